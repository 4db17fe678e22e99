import math

import numpy as np
import pytest
from pytest import approx

from loopwright.design.analysis import analyze, plant_facts
from loopwright.design.tuning import verify
from loopwright.design.tuning.plc_terms import plc_terms
from loopwright.errors import InputError
from loopwright.models import parse_model
from loopwright_plugins.blocks.pid import Pid

PID = {"kp": 0.6, "ti": 4.0, "td": 0.5, "b": 0.5, "c": 0.3, "pv_filter": 0.2}


@pytest.mark.parametrize(
    ("model", "action"),
    [("exp(-0.63*s)/(s+1)^2", "reverse"), ("-(0.1*s+1)*exp(-0.5*s)/(s+1)", "direct")],
)
def test_the_running_controller_does_what_its_frequency_response_says(model, action):
    ran, linear = (verify(model, "pid", PID, action, 0.25, run=run) for run in (True, False))
    assert ran.margins.stable
    assert not ran.warnings
    for name, curve in vars(ran.responses).items():
        assert curve == approx(getattr(linear.responses, name), abs=2e-3), name


def test_a_law_that_runs_otherwise_than_it_says_is_warned_of(monkeypatch):
    honest = Pid.response
    monkeypatch.setattr(Pid, "response", lambda *a: tuple(0.3 * r for r in honest(*a)))
    assert "departs" in verify("exp(-s)/(s+1)", "pid", PID, period=0.25).warnings[0]


def test_the_figures_of_a_first_order_loop_are_analytic():
    done = verify("2/(10*s+1)", "pid", {"kp": 1.0, "ti": 10.0}).performance
    assert done.load_iae == approx(10, 2e-3)
    assert done.load_peak == approx(0.5, 2e-3)
    assert done.setpoint_iae == approx(5, 2e-3)
    assert done.settling_time == approx(5 * math.log(50), 2e-3)
    assert (done.overshoot, done.noise_gain) == approx((0, 1))


def test_an_offset_makes_the_iae_infinite():
    result = verify("1/(s+1)^2", "pid", {"kp": 1.0})
    assert result.performance.load_iae == math.inf
    assert result.responses.setpoint_pv[-1] == approx(0.5, 0.01)


def test_the_wrong_action_is_unstable_and_has_no_responses():
    result = verify("1/(s+1)^2", "pid", {"kp": 1.0, "ti": 2.0}, "direct")
    assert not result.margins.stable
    assert result.responses is None


def test_a_model_alone_is_the_loop_and_gains_take_the_action_that_suits():
    assert analyze("4/(s+1)^3").margins.gain_margin == approx(2)
    assert analyze("-1/(s+1)^3", {"kp": 2}).margins.gain_margin == approx(4)
    assert plant_facts(parse_model("-1/(s+1)^3"))["ultimate_gain"] == approx(8)


def test_the_series_form_is_the_same_controller():
    terms = plc_terms({"kp": 3.0, "ti": 120.0, "td": 20.0}, "series")
    s = 1j * np.array([0.001, 0.1])
    series = terms["gain"] * (1 + 1 / (terms["integral_time"] * s))
    assert series * (1 + terms["derivative_time"] * s) == approx(3 * (1 + 1 / (120 * s) + 20 * s))
    with pytest.raises(InputError, match="series=true"):
        plc_terms({"kp": 3.0, "ti": 60.0, "td": 20.0}, "series")


def test_band_minutes_and_repeats_count_in_per_cent_of_span():
    params = {"kp": 2.0, "ti": 30.0, "td": 6.0}
    terms = plc_terms(params, "standard", pv_span=200)
    assert (terms["gain"], terms["proportional_band"], terms["repeats_per_minute"]) == (4, 25, 2)
    assert (terms["integral_minutes"], terms["derivative_minutes"]) == (0.5, 0.1)
    assert list(plc_terms(params, "parallel").values())[:3] == approx([2, 2 / 30, 12])

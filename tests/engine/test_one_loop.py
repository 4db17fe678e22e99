import math

import control
import numpy as np
import pytest
from pytest import approx

from loopwright.engine import Path, Reason
from loopwright.errors import InputError
from loopwright.simulation import simulate
from tests.configs import config, loop, plant, tag
from tests.engine.bench import Bench


def bench(pv=40.0, out=30.0, **keys):
    return Bench({"A.pv": pv, "A.out": out}, loop={"A": loop(**keys)})


@pytest.mark.parametrize(("b", "c"), [(1, 0), (0.5, 1)])
def test_the_closed_loop_agrees_with_python_control(b, c):
    kp, ti, td, n = 1.8, 6.0, 1.2, 8.0
    params = {"kp": kp, "ti": ti, "td": td, "n": n, "b": b, "c": c}
    site = config(
        loop={"A": loop(period=0.01, params=params)},
        plant={"A": plant(model="1.5/((5*s+1)*(2*s+1)*(0.5*s+1))")},
    )
    trace = simulate(site, 41, ["1:A.sp=52"])
    s = control.tf("s")
    g, lead = 1.5 / ((5 * s + 1) * (2 * s + 1) * (0.5 * s + 1)), td * s / (1 + td * s / n)
    closed = (
        kp * (b + 1 / (ti * s) + c * lead) * control.feedback(g, kp * (1 + 1 / (ti * s) + lead))
    )
    expected = control.step_response(closed, np.arange(4001) * 0.01).outputs
    assert np.abs((trace["A.pv"][100:] - 50) / 2 - expected).max() < 0.01


def test_off_follows_the_plc_and_writes_nothing():
    b = bench(mode=None)
    b.values["A.out"] = 12.0
    assert b.scan(3) == {}
    assert (b.status().mode, b.status().out) == ("off", 12.0)


@pytest.mark.parametrize("params", [{"kp": 3}, {"kp": 3, "ti": 2, "td": 1}, {"ki": 0.5}])
def test_auto_starts_from_the_plc_output_despite_an_error(params):
    assert bench(params=params).scan() == {"A.out": 30.0}


def test_a_proportional_loop_keeps_the_bias_that_it_started_with():
    b = bench(params={"kp": 3})
    assert b.scan(50) == {"A.out": 30.0}
    b.values["A.pv"] = 38.0
    assert b.scan()["A.out"] == approx(36.0)


def test_manual_holds_and_then_writes_the_operators_value():
    b = bench(mode="manual")
    assert b.scan(3) == {"A.out": 30.0}
    b.set(out=44)
    b.values["A.pv"] = math.nan
    assert b.scan(3) == {"A.out": 44.0}
    assert b.status().mode == "manual"


def test_an_operators_value_is_not_replayed_after_an_outage():
    b = bench(mode="manual")
    b.set(out=44)
    b.scan(3)
    assert b.scan(2, withheld=Path.LINK_DOWN) == {}
    b.values["A.out"] = 5.0
    assert b.scan(3) == {"A.out": 5.0}


def test_an_operators_value_waits_briefly_for_the_grant():
    for scans, expected in ((5, 44.0), (100, 30.0)):
        b = bench(mode="off")
        b.scan(withheld=Path.NO_GRANT)
        b.set(mode="manual", out=44)
        b.scan(scans, withheld=Path.NO_GRANT)
        assert b.scan(2) == {"A.out": expected}


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 3.4e38])
def test_a_bad_pv_holds_and_resumes_without_a_bump(bad):
    b = bench()
    held = b.scan(5)
    b.values["A.pv"] = bad
    assert b.scan(20) == held
    assert (b.status().mode, b.status().reason) == ("fault", Reason.BAD_PV)
    b.values["A.pv"] = 10.0
    assert b.scan() == held
    assert b.scan()["A.out"] == approx(held["A.out"] + 4.0)


def test_a_lasting_fault_goes_to_the_safe_output():
    b = bench(on_fault=5, fault_after=1.0)
    b.scan()
    b.values["A.pv"] = math.nan
    assert b.scan(9) == {"A.out": 30.0}
    assert b.scan(2) == {"A.out": 5.0}
    assert "on_fault applies" in b.status().reason_text
    b.values["A.pv"] = 40.0
    assert b.scan() == {"A.out": 5.0}
    resumed = b.scan()
    b.values["A.pv"] = math.nan
    assert b.scan(5) == resumed
    assert "holds" in b.status().reason_text


def test_a_scan_with_no_time_passed_is_skipped():
    b, twin = bench(params={"kp": 1, "ti": 1, "td": 1}), bench(params={"kp": 1, "ti": 1, "td": 1})
    b.scan(2)
    assert b.scan(dt=0.0) == b.scan(dt=-3600.0) == {}
    assert b.scan() == twin.scan(3)


def test_after_a_long_gap_it_starts_again_from_the_applied_output():
    b = bench()
    b.scan(3)
    b.values["A.out"] = 7.0
    assert b.scan(dt=3600.0) == {"A.out": 7.0}


def test_a_plc_that_stays_slow_is_controlled_with_the_measured_time():
    b = bench()
    b.scan(2, dt=0.8)
    assert b.scan(dt=0.8)["A.out"] == approx(30 + 2 * 8.0)


@pytest.mark.parametrize(("action", "pv", "limit"), [("reverse", 40, 45), ("direct", 40, -10)])
def test_recovery_does_not_depend_on_the_time_saturated(action, pv, limit):
    after = []
    for scans in (300, 3000):
        b = bench(pv, action=action, out_range=[-10, 45])
        assert b.scan(scans) == {"A.out": limit}
        b.values["A.pv"] = 51.0
        after.append(b.scan(3)["A.out"])
    assert after[0] == approx(after[1]) and after[0] != limit


def test_feedback_stops_windup_behind_the_plcs_own_limit():
    b = bench(feedback=tag("fb"))
    for _ in range(500):
        b.values["fb"] = min(b.values["A.out"], 35.0)
        b.scan()
    assert b.values["A.out"] == approx(35 + 10, abs=1)


def test_a_failed_write_stops_the_integral_and_is_tried_again():
    b = bench()
    b.scan(3)
    standing = {"A.out": b.values["A.out"]}
    assert b.scan(50, refuse=True) == standing
    assert b.status().reason == Reason.WRITE_FAILED
    assert b.scan(2) == standing
    assert b.status().mode == "auto"


def test_an_unreadable_output_is_not_guessed_but_an_operator_may_set_it():
    b = bench(out=math.nan)
    assert b.scan(3) == {}
    assert b.status().reason == Reason.BAD_OUTPUT
    b.set(mode="manual", out=20)
    assert b.scan() == {"A.out": 20.0}


def test_the_output_slews_in_every_mode():
    b = bench(mode="manual", out_slew=10)
    b.scan()
    b.set(out=100)
    assert b.scan(5)["A.out"] == approx(35.0)


def test_the_set_point_ramps_from_the_pv():
    b = bench(sp_ramp=2.0)
    b.scan(11)
    assert (b.status().sp, b.status().sp_target) == approx((42.0, 50.0))


def test_the_set_point_tracks_the_pv_in_manual_if_asked():
    b = bench(mode="manual", sp_track=True)
    b.scan(2)
    b.set(mode="auto")
    assert b.scan(20) == {"A.out": 30.0}


def test_with_no_set_point_it_holds_the_first_pv():
    b = bench(sp=None)
    assert b.scan(20) == {"A.out": 30.0}
    assert b.status().sp == 40.0


def test_a_remote_set_point_is_limited_and_a_bad_one_faults():
    b = bench(mode="cascade", remote_sp=tag("rsp"), sp_range=[10, 60])
    b.values["rsp"] = 90.0
    b.scan(2)
    assert b.status().sp == 60.0
    b.values["rsp"] = math.nan
    b.scan()
    assert b.status().reason == Reason.BAD_REMOTE_SP


def test_feedforward_acts_at_once_but_does_not_bump_the_start():
    b = bench(pv=50.0, feedforward=tag("ff"))
    b.values["ff"] = 20.0
    assert b.scan(3) == {"A.out": 30.0}
    b.values["ff"] = 25.0
    assert b.scan(3) == {"A.out": 35.0}


def test_shadow_computes_around_what_the_plc_applies():
    b = Bench({"A.pv": 40.0, "A.out": 30.0}, shadow=True, loop={"A": loop()})
    b.scan(500)
    assert b.status().mode == "auto"
    assert b.status().out == approx(40.0, abs=1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sp": 101}, "outside its range"),
        ({"sp": math.nan}, "outside its range"),
        ({"sp": "high"}, "must be a number"),
        ({"out": 10}, "only in manual"),
        ({"mode": "cascade"}, "needs a remote_sp"),
        ({"mode": "atuo"}, "Did you mean auto"),
        ({"sp": 60, "ti": 0}, "ti: must be greater than 0"),
        ({"kpp": 2}, "Did you mean kp"),
        ({"kp": True}, "not a switch"),
        ({}, "nothing to change"),
    ],
)
def test_a_bad_command_changes_nothing(values, message):
    b = bench()
    with pytest.raises(InputError, match=message):
        b.set(**values)
    assert b.scan(3) == bench().scan(3)

"""Loops with no integral, cold starts, and changes of tuning on a moving PV."""

import numpy as np
import pytest
from pytest import approx

from tests.engine.site import Run, wiring
from tests.needs import ROOT

COMPARE = wiring(ROOT / "examples/compare.toml")


def test_a_bias_is_reached_with_no_step():
    run = Run(wiring("p-only-start").replace("kp = 10", "kp = 10, bias = 40"), 900)
    assert run["TIC7.out", 0] == 0
    assert run.largest_step("TIC7.out") <= (40 + 10 * 40) / 60 + 1e-9
    assert run["TIC7.pv", 900] == approx(60)


def test_the_first_bias_returns_after_a_fault():
    run = Run(wiring("p-only-fault"), 1500, "100:@PV=nan", "400:@PV=free")
    assert (run["TIC7.out", 399], run["TIC7.out", 400]) == (0, 0)
    assert (run["TIC7.out", 1500], run["TIC7.pv", 1500]) == approx((40, 60))


def test_a_limit_controller_with_a_bias_lets_go():
    run = Run(wiring("p-only-override").replace("kp = 0.3", "kp = 0.3, bias = 70"), 120)
    assert run["TIC501.pv", 120] == approx(360, abs=0.01)
    assert run.largest_step("@Fuel") < 0.3


def test_a_proportional_start_is_as_quick_as_a_set_point_step():
    def arrival(run):
        return run.trace.time[np.argmax(run["TIC7.pv"] > 20)]

    plain = wiring("cold-start")
    stepped = arrival(Run(plain.replace("sp = 21", "sp = 15"), 20_000, "30:TIC7.sp=21"))
    started = Run(wiring("cold-start", TIC7="proportional_start = true"), 20_000)
    assert started["TIC7.out", 0] == 0
    assert arrival(started) == approx(stepped, rel=0.03)
    assert Run(plain, 20_000)["TIC7.pv"].max() < 20


def loops_with_a_gain():
    from loopwright.config import parse_config

    loops = parse_config(COMPARE).loops
    return [(name, loop.params["kp"]) for name, loop in loops.items() if "kp" in loop.params]


@pytest.fixture(scope="module")
def undisturbed():
    return Run(COMPARE, 34, *(f"30:{name}.sp=70" for name, _ in loops_with_a_gain()))


@pytest.mark.parametrize(("name", "kp"), loops_with_a_gain())
def test_a_tiny_retune_on_a_moving_pv_changes_nothing(undisturbed, name, kp):
    run = Run(COMPARE, 34, f"30:{name}.sp=70", f"31.3:{name}.kp={kp * 1.0005}")
    assert run[f"{name}.out"] == approx(undisturbed[f"{name}.out"], abs=0.03)


@pytest.mark.parametrize("name", [name for name, _ in loops_with_a_gain()])
def test_entering_auto_on_a_moving_pv_gives_no_kick(name):
    run = Run(COMPARE, 34, f"30:{name} mode=manual out=90", f"31.3:{name}.mode=auto")
    assert abs(run[f"{name}.pv", 31.4] - run[f"{name}.pv", 31.3]) > 0.3
    first, *later = np.abs(np.diff(run[f"{name}.out", 31.25:32]))
    assert first < 1.3 * max(later[2:])

"""What a strategy keeps through a start, a lost link or a clamp, and what it gives up."""

from collections import deque

import numpy as np
import pytest
from pytest import approx

from tests.configs import config, loop, tag
from tests.engine.site import Site

PI = {"kp": 1, "ti": 100}
STILL = {"kp": 1, "ti": 1e6}


def override(limiter_period=0.1, select="low", **values):
    """At rest at 40. A is in control, and the PV of its limiter B is 25 from its set point."""
    loops = {
        "A": loop(out=None, params=PI),
        "B": loop("B", out=None, period=limiter_period, params=PI),
    }
    selector = {"type": "selector", "inputs": ["A.out", "B.out"], "outputs": [tag("V")]}
    selector |= {"period": 0.1, "out_range": [0, 100], "params": {"select": select}}
    start = {"A_pv": 50, "B_pv": 25 if select == "low" else 75, "V": 40}
    return Site(config(loop=loops, block={"S": selector}), **start | values)


def trimmed(through_a_loop):
    """A trim in manual, which an operator has set to 1.25 on a wild flow of 40."""
    loops = {"T": loop("T", out=None, mode="manual", out_range=[0, 2])}
    ratio = {"type": "ratio", "inputs": [tag("Wild"), "T.out"]}
    if through_a_loop:
        loops["F"] = loop("F", mode="cascade", remote_sp="R.out", params=STILL)
        values = {"F_pv": 40, "F_out": 40}
    else:
        ratio |= {"outputs": [tag("F.out")], "out_range": [0, 100]}
        values = {"F_out": 40}
    site = Site(config(loop=loops, block={"R": ratio}), Wild=40, T_pv=50, **values)
    site.run(2)
    site.set("T", out=1.25)
    site.run(2)
    return site


def lose_link(site, **changes):
    site.plc.down.add("plc")
    site.run(3)
    for name, value in changes.items():
        site.plc[name.replace("_", ".")] = value
    site.plc.reconnect()


@pytest.mark.parametrize("select", ["low", "high"])
@pytest.mark.parametrize("limiter_period", [0.1, 10])
@pytest.mark.parametrize("cause", ["start", "link", "moved", "manual", "off"])
def test_a_limiter_starts_out_of_the_way(cause, limiter_period, select):
    site, way = override(limiter_period, select), 1 if select == "low" else -1
    site.run(1 if cause == "start" else 25)
    if cause == "link":
        lose_link(site)
    elif cause == "moved":
        site.plc["V"] = 45
    elif cause != "start":
        site.set("B", mode=cause)
        site.run(1)
        site.set("B", mode="auto")
    site.run(2)
    valve = site.plc["V"]
    assert valve == approx(45 if cause == "moved" else 40)
    assert site.status("B").out == approx(valve + 25 * way, abs=1)

    site.set("A", sp=50 + 20 * way)
    assert site.writes("V", 0.2)[0] == approx(valve + 20 * way, abs=0.1)


def test_when_both_loops_want_more_the_nearer_starts_at_the_valve():
    site = override(A_pv=45)
    writes = site.writes("V", 10)
    assert writes[0] == 40
    assert writes[-1] == approx(40 + 5 * 10 / 100, abs=0.02)  # A's integral action alone
    assert site.status("B").overridden_by == "A"


def test_a_limiter_that_is_past_its_limit_takes_the_valve_with_no_kick():
    site = override(B_pv=60)
    assert site.writes("V", 10)[-1] == approx(40 - 10 * 10 / 100, abs=0.03)


@pytest.mark.parametrize("valve", [40, 0], ids=["kept", "shut"])
def test_a_limiter_that_is_parked_in_manual_stays_there_through_a_lost_link(valve):
    site = override()
    site.run(2)
    site.set("B", mode="manual", out=100)
    site.run(2)
    lose_link(site, V=valve)
    assert site.writes("V", 5) == approx(valve)
    assert site.status("B").out == 100


@pytest.mark.parametrize("through_a_loop", [False, True])
def test_an_operators_trim_outlasts_a_lost_link(through_a_loop):
    site = trimmed(through_a_loop)
    valve = site.plc["F.out"]
    lose_link(site, Wild=60)
    writes = site.writes("F.out", 65)
    assert writes[0] == approx(valve)
    assert np.abs(np.diff(writes)).max() < 0.2
    assert site.status("T").out == 1.25
    assert (site.status("F").sp if through_a_loop else writes[-1]) == approx(75)


def test_an_operators_trim_is_not_replayed_once_the_plc_has_moved_the_valve():
    site = trimmed(through_a_loop=False)
    lose_link(site, F_out=10)
    assert site.writes("F.out", 60) == approx(10)
    assert site.status("T").out == approx(10 / 40)


def test_an_operators_output_is_not_replayed_if_the_plc_moves_the_valve_in_the_next_scan():
    site = Site(config(loop={"A": loop(mode="manual")}), A_pv=50, A_out=40)
    site.run(1)
    site.set("A", out=30)
    assert site.writes("A.out", 0.1) == approx(30)
    site.plc["A.out"] = 0
    assert site.writes("A.out", 1) == approx(0)


def test_an_operators_trim_gives_way_to_an_operator_of_the_inner_loop():
    site = trimmed(through_a_loop=True)
    site.set("F", mode="auto", sp=20)
    site.run(2)
    assert site.status("T").out == approx(20 / 40)


@pytest.mark.parametrize("cache", [1, 8])
def test_a_loop_does_not_go_on_from_an_operators_value_that_a_clamp_swallowed(cache):
    site = Site(config(loop={"A": loop(params=PI)}), A_pv=50, A_out=65)
    site.plc.cache = deque([site.plc.world.values.copy()], maxlen=cache)
    site.run(2)
    site.plc.clamps["A.out"] = (65, 100)
    site.set("A", mode="manual", out=9)
    site.run(0.3)
    site.set("A", mode="auto")
    site.run(3)
    site.plc.clamps.clear()
    assert site.writes("A.out", 5) == approx(65)


def test_a_clamped_valve_is_not_left_far_behind_while_its_master_moves_another():
    blocks = {
        name: {"type": "ratio", "inputs": ["A.out"], "outputs": [tag(name)], "out_range": [0, 100]}
        for name in ("V", "W")
    }
    loops = {"A": loop(out=None, params={"kp": 1, "ti": 20})}
    site = Site(config(loop=loops, block=blocks), A_pv=45, V=30, W=30)
    site.plc.clamps["V"] = (0, 32)
    site.run(160)
    assert site.plc["W"] == approx(70, abs=0.1)

    site.plc.clamps.clear()
    writes = site.writes("V", 65)
    assert writes[0] == approx(32.5)
    assert np.abs(np.diff(writes)).max() < 0.2
    assert site.plc["V"] == approx(site.plc["W"])


def test_a_limit_outlasts_the_loop_that_it_was_wired_beside():
    loops = {"A": loop(out=None, params=PI), "B": loop("B", out=None, params={"kp": 1, "ti": 2})}
    low = {"type": "selector", "params": {"select": "low"}}
    blocks = {
        "First": low | {"inputs": ["A.out", 50.0]},
        "Second": low | {"inputs": ["First.out", "B.out"], "outputs": [tag("V")]},
    }
    blocks["Second"]["out_range"] = [0, 100]
    site = Site(config(loop=loops, block=blocks), A_pv=50, B_pv=40, V=40)
    site.run(2)
    site.set("A", mode="off")
    assert site.writes("V", 90).max() == approx(50)


def test_a_bias_is_not_fixed_before_the_feedforward_is_known():
    loops = {"A": loop(feedforward=tag("Load"), bad_feedforward="hold", params={"kp": 1})}
    site = Site(config(loop=loops), A_pv=50, A_out=49, Load=6)
    site.plc.unreadable.add("Load")
    site.run(3)
    site.plc.unreadable.clear()
    assert site.writes("A.out", 60) == approx(49)

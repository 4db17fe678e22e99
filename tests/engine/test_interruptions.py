"""What a strategy keeps through a start, a lost link or a clamp, and what it gives up."""

from collections import deque

import numpy as np
import pytest
from pytest import approx

from tests.configs import config, loop, plant, tag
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


def trimmed(through_a_loop, held_by="typed"):
    """A trim that stands at 1.25 on a wild flow of 40, and no longer controls."""
    loops = {"T": loop("T", out=None, out_range=[0, 2], params=STILL)}
    ratio = {"type": "ratio", "inputs": [tag("Wild"), "T.out"]}
    if through_a_loop:
        loops["F"] = loop("F", mode="cascade", remote_sp="R.out", params=STILL)
        values = {"F_pv": 50, "F_out": 40}
    else:
        ratio |= {"outputs": [tag("F.out")], "out_range": [0, 100]}
        values = {"F_out": 50}
    site = Site(config(loop=loops, block={"R": ratio}), Wild=40, T_pv=50, **values)
    site.run(2)
    if held_by == "typed":
        site.set("T", mode="manual", out=1.25)
    if "fault" in held_by:
        site.plc.unreadable.add("T.pv")
        site.run(1)
    if "manual" in held_by:
        site.set("T", mode="manual")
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
@pytest.mark.parametrize("held_by", ["typed", "manual", "fault", "fault, then manual"])
@pytest.mark.parametrize("cause", ["link", "bad flow"])
def test_a_trim_that_holds_still_outlasts_an_interruption(cause, held_by, through_a_loop):
    site = trimmed(through_a_loop, held_by)
    valve = site.plc["F.out"]
    if cause == "link":
        lose_link(site, Wild=60)
    else:
        site.plc["Wild"] = np.nan
        site.run(3)
        site.plc["Wild"] = 60
    writes = site.writes("F.out", 65)
    assert writes[0] == approx(valve)
    assert np.abs(np.diff(writes)).max() < 0.2
    assert site.status("T").out == 1.25
    assert (site.status("F").sp if through_a_loop else writes[-1]) == approx(75)


@pytest.mark.parametrize(("select", "limit"), [("high", 30), ("low", 70)])
def test_a_selector_that_lacks_its_command_does_not_draw_a_set_point_to_its_limit(select, limit):
    """The trim's range ends short of the set point, so a balance waits."""
    loops = {
        "T": loop("T", out=None, out_range=[0, 1.1], params=STILL),
        "F": loop("F", mode="cascade", remote_sp="S.out", params=STILL),
    }
    blocks = {
        "R": {"type": "ratio", "inputs": [tag("Wild"), "T.out"]},
        "S": {"type": "selector", "inputs": ["R.out", limit], "params": {"select": select}},
    }
    site = Site(config(loop=loops, block=blocks), Wild=41, T_pv=50, F_pv=50, F_out=40)
    site.run(2)
    site.set("T", mode="manual")
    site.run(1)
    set_point = site.status("F").sp
    site.plc["Wild"] = np.nan
    site.run(0.1)
    site.plc["Wild"] = 41
    site.run(60)
    assert site.status("F").sp == approx(set_point)


def test_a_parked_limiter_that_the_valve_has_passed_blocks_no_protection():
    site = override()
    site.run(2)
    site.set("B", mode="manual", out=65)
    site.run(2)
    site.plc["V"] = 95
    assert site.writes("V", 1) == approx(95)
    site.plc["A.pv"] = 60
    assert site.writes("V", 0.1) == approx(85, abs=0.1)


def two_valves(**keys):
    blocks = {
        name: {"type": "ratio", "inputs": ["A.out"], "outputs": [tag(name)], "out_range": [0, 100]}
        for name in ("V", "W")
    }
    loops = {"A": loop(out=None, params={"kp": 1, "ti": 20}, **keys)}
    return config(loop=loops, block=blocks)


@pytest.mark.parametrize("followers", ["any", "all"])
@pytest.mark.parametrize("link_is_lost", [False, True])
def test_an_operators_value_is_not_replayed_to_one_of_two_valves(link_is_lost, followers):
    site = Site(two_valves(mode="manual", followers=followers), A_pv=50, V=30, W=30)
    site.run(1)
    site.set("A", out=60)
    site.run(1)
    if link_is_lost:
        lose_link(site, V=10)
    site.plc["V"] = 10
    assert site.writes("V", 90) == approx(10)
    assert site.plc["W"] == approx(60)


def test_valves_that_wait_apart_in_manual_stay_apart_through_a_lost_link():
    site = Site(two_valves(), A_pv=50, V=30, W=60)
    site.run(1)
    site.set("A", mode="manual")
    site.run(1)
    valves = site.plc["V"], site.plc["W"]
    lose_link(site)
    site.run(90)
    assert (site.plc["V"], site.plc["W"]) == approx(valves)


@pytest.mark.parametrize("clamps", [{"V": (0, 35)}, {"V": (0, 35), "W": (0, 60)}])
def test_an_operators_value_stores_up_no_step_behind_a_clamp(clamps):
    site = Site(two_valves(mode="manual"), A_pv=50, V=30, W=30)
    site.run(1)
    site.plc.clamps = dict(clamps)
    site.set("A", out=70)
    site.run(10)
    site.plc.clamps.clear()
    writes = site.writes("V", 5)
    assert writes[0] <= 35.5
    assert np.abs(np.diff(writes)).max() < 0.1


def test_a_split_range_stores_up_no_step_and_no_integral_behind_clamps():
    split = {"type": "split-range", "inputs": ["A.out"], "outputs": [tag("V"), tag("W")]}
    split["params"] = {"spans": [[0, 50], [50, 100]]}
    loops = {"A": loop(out=None, params={"kp": 0.5, "ti": 3})}
    site = Site(config(loop=loops, block={"S": split}), A_pv=46, V=20, W=0)
    site.plc.clamps = {"V": (0, 45), "W": (0, 30)}
    site.run(300)
    assert site.status("A").out < 75
    site.plc.clamps.clear()
    site.run(0.1)
    # kp * error is 2, and each valve has twice the loop's gain.
    assert site.plc["V"] <= 45 + 4.1
    assert site.plc["W"] <= 30 + 4.1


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
    site = Site(two_valves(), A_pv=45, V=30, W=30)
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


def test_a_limit_acts_at_once_on_a_valve_that_a_split_range_is_easing_in():
    blocks = {
        "Cap": {"type": "selector", "inputs": ["A.out", 60.0], "params": {"select": "low"}},
        "Split": {"type": "split-range", "inputs": ["Cap.out"], "outputs": [tag("V"), ""]},
        "Gain": {"type": "ratio", "inputs": ["Split.out2"], "outputs": [tag("W")]},
    }
    blocks["Split"]["params"] = {"spans": [[0, 50], [50, 100]]}
    site = Site(config(loop={"A": loop(out=None, params=PI)}, block=blocks), A_pv=50, V=60, W=45)
    site.run(1)
    assert site.writes("W", 30).max() <= 20 + 1e-9


def test_a_cached_clamp_does_not_draw_back_a_loop_that_has_left_it():
    site = Site(config(loop={"A": loop(params={"kp": 1, "ti": 2})}), A_pv=40, A_out=50)
    site.plc.cache = deque([site.plc.world.values.copy()], maxlen=8)
    site.plc.clamps["A.out"] = (0, 55)
    site.run(30)
    site.set("A", sp=20)
    assert (np.diff(site.writes("A.out", 1)) <= -0.99).all()  # kp * error / ti, in each scan


def test_a_slow_loops_trip_is_written_as_soon_as_the_plc_takes_writes_again():
    loops = {"A": loop(period=900, track=tag("Trip"), track_value=0)}
    site = Site(config(loop=loops), A_pv=50, A_out=40, Trip=0)
    site.run(1000)
    site.plc.refusing.add("A.out")
    site.plc["Trip"] = 1
    site.run(30)
    site.plc.refusing.clear()
    site.run(2.5)
    assert site.plc["A.out"] == 0


def limit_rate(site, name, per_scan):
    """The PLC moves the tag toward each write, and no faster than this."""
    accept = site.plc.accept

    def slowly(slots, values):
        now = site.plc[name]
        limited = np.clip(values, now - per_scan, now + per_scan)
        return accept(slots, np.where(slots == site.plc.slots[name], limited, values))

    site.plc.accept = slowly


@pytest.mark.parametrize("per_scan", [0.2, 1])
@pytest.mark.parametrize("wiring", ["its own tag", "out_slew", "two valves"])
def test_an_operators_output_arrives_behind_a_rate_limit_in_the_plc(wiring, per_scan):
    if wiring == "two valves":
        site, valves = Site(two_valves(mode="manual"), A_pv=50, V=60, W=60), ["V", "W"]
    else:
        keys = {"out_slew": 20} if wiring == "out_slew" else {}
        site = Site(config(loop={"A": loop(mode="manual", **keys)}), A_pv=50, A_out=60)
        valves = ["A.out"]
    for name in valves:
        limit_rate(site, name, per_scan)
    site.run(1)
    site.set("A", out=0)
    site.run(6 / per_scan + 1)
    assert [site.plc[name] for name in valves] == approx([0] * len(valves))


@pytest.mark.parametrize("clamped", ["V", "W"])
def test_after_a_lost_link_a_master_starts_from_the_valve_that_was_following_it(clamped):
    site, (free,) = Site(two_valves(), A_pv=45, V=30, W=30), {"V", "W"} - {clamped}
    site.plc.clamps[clamped] = (0, 35)
    site.run(200)
    site.plc["A.pv"] = 50
    site.run(5)
    valve = site.plc[free]
    lose_link(site)
    assert site.writes(free, 90) == approx(valve)


@pytest.mark.parametrize("trip", ["A.pv", "Trip"])
@pytest.mark.parametrize("source", ["M.out", "R.out"])
def test_a_pump_that_was_shut_does_not_go_back_to_an_operators_old_value(trip, source):
    inner = {"mode": "cascade", "remote_sp": source, "params": {"kp": 1, "ti": 5}}
    blocks = {"R": {"type": "ratio", "inputs": ["M.out"]}}
    loops = {
        "M": loop("M", out=None, mode="manual"),
        "A": loop(on_fault=0, track=tag("Trip"), track_value=0, **inner),
        "B": loop("B", **inner),
    }
    site = Site(config(loop=loops, block=blocks), M_pv=50, A_pv=50, B_pv=50, A_out=40, B_out=40)
    site.run(1)
    site.set("M", out=50)
    site.run(1)
    site.plc[trip] = np.nan if trip == "A.pv" else 1
    site.run(3)
    site.plc["A.pv"] = site.plc["Trip"] = 0
    assert site.writes("A.out", 30) == approx(0)
    lose_link(site)
    assert site.writes("A.out", 60) == approx(0)
    site.set("M", out=50)
    site.run(61)
    assert site.status("A").sp == approx(50)


def test_an_inner_transmitter_that_fails_in_every_period_does_not_freeze_a_slow_master():
    loops = {
        "M": loop("M", out=None, period=10, params={"kp": 1, "ti": 100}),
        "A": loop(mode="cascade", remote_sp="M.out", params=STILL),
    }
    site = Site(config(loop=loops), M_pv=40, A_pv=50, A_out=40)
    site.run(23)
    for _ in range(5):
        before = site.plc["A.pv"] = site.status("A").sp
        site.plc.unreadable.add("A.pv")
        site.run(1)
        site.plc.unreadable.clear()
        site.run(9)
        assert site.status("A").sp - before == approx(1, abs=0.01)  # kp * error * period / ti


def test_nor_does_one_that_fails_in_every_second_scan_of_the_master():
    loops = {
        "M": loop("M", out=None, period=4, params={"kp": 0.1, "ti": 4}),
        "A": loop(mode="cascade", remote_sp="M.out", params={"kp": 0.5, "ti": 1}),
    }
    site = Site(config(loop=loops, plant={"A": plant(model="1/(0.1*s+1)")}), M_pv=40)
    site.run(7.7)
    for _ in range(5):
        site.plc.unreadable.add("A.pv")
        site.run(0.6)
        site.plc.unreadable.clear()
        site.run(7.4)
    assert site.status("M").out > 50 + 4  # it gains 1 in each good scan


@pytest.mark.parametrize("held_by", ["a bad PV", "manual", "manual beside a limiter"])
def test_a_lost_link_does_not_reopen_a_tripped_valve_whose_master_holds_still(held_by):
    loops = {"A": loop(out=None, params=PI)}
    source, blocks = "A.out", {}
    if "limiter" in held_by:
        loops["B"] = loop("B", out=None, params=PI, pv=45.0)
        blocks["S"] = {"type": "selector", "inputs": ["A.out", "B.out"]}
        blocks["S"]["params"], source = {"select": "low"}, "S.out"
    blocks |= {name: {"type": "ratio", "inputs": [source], "outputs": [tag(name)]} for name in "VW"}
    site = Site(config(loop=loops, block=blocks), A_pv=50, V=60, W=60)
    site.run(2)
    if held_by == "a bad PV":
        site.plc.unreadable.add("A.pv")
    else:
        site.plc["A.pv"] = 40
        site.set("A", mode="manual")
    site.run(2)
    site.plc["V"] = 0
    site.run(5)
    lose_link(site)
    assert site.writes("V", 90) == approx(0)


@pytest.mark.parametrize("through_a_loop", [False, True])
def test_a_frozen_trim_with_a_balance_left_over_outlasts_an_interruption_too(through_a_loop):
    site = trimmed(through_a_loop, held_by="typed")
    lose_link(site, Wild=39)
    site.run(1)
    site.set("T", mode="auto")
    site.run(1)
    site.set("T", mode="manual")
    site.run(1)

    def command():
        return site.status("F").sp if through_a_loop else site.plc["F.out"]

    left_over = command() - 39 * 1.25
    assert left_over > 1
    lose_link(site, Wild=60)
    site.run(65)
    assert (site.status("T").out, command()) == approx((1.25, 60 * 1.25 + left_over))

"""A split range whose valves the PLC trips or clamps."""

import pytest
from pytest import approx

from tests.configs import config, loop, tag
from tests.engine.site import Site

HEAT_AND_COOL, IN_SEQUENCE, OVERLAPPING = (
    [[50, 0], [50, 100]],
    [[0, 50], [50, 100]],
    [[0, 60], [40, 100]],
)


def split(spans, first, second, period=0.1, **keys):
    """At rest, with its valves `first` and `second` at these positions."""
    block = {"type": "split-range", "inputs": ["A.out"], "outputs": [tag("first"), tag("second")]}
    sections = {
        "loop": {"A": loop(out=None, period=period, params={"kp": 1, "ti": 5}, **keys)},
        "block": {"S": block | {"params": {"spans": spans}}},
    }
    site = Site(config(**sections), A_pv=50, first=first, second=second)
    site.run(4 * period + 1)
    return site


def trip(site, valve, seconds):
    site.plc[valve], site.plc.clamps[valve] = 0, (0, 0)
    site.run(seconds)


def lose_link(site):
    site.plc.down.add("plc")
    site.run(2)
    site.plc.reconnect()


def refuse_writes(site):
    site.plc.refusing |= {"first", "second"}
    site.run(2)
    site.plc.refusing.clear()


@pytest.mark.parametrize("period", [0.1, 2])
@pytest.mark.parametrize("mode", ["auto", "manual before", "manual during"])
@pytest.mark.parametrize("interrupt", [lose_link, refuse_writes, lambda site: None])
def test_a_tripped_valve_does_not_open_again_by_itself(mode, period, interrupt):
    site = split(HEAT_AND_COOL, 0, 60, period)
    site.set("A", mode="manual" if mode == "manual before" else "auto")
    trip(site, "second", 6)
    site.set("A", mode=mode.split()[0])
    site.run(6)
    site.plc.clamps.clear()
    site.run(10)
    interrupt(site)
    assert site.writes("second", 60) == approx(0)
    assert (site.plc["first"], site.status("A").out) == approx((0, 50))


def test_nor_does_one_that_was_shut_while_the_link_was_down():
    site = split(HEAT_AND_COOL, 0, 60)
    site.set("A", mode="manual", out=90)
    site.run(1)
    site.plc.down.add("plc")
    site.run(1)
    site.plc["second"] = 0
    site.plc.reconnect()
    assert site.writes("second", 60) == approx(0)


def test_in_manual_a_tripped_valve_waits_while_another_stays_on_its_line():
    site = split(OVERLAPPING, 75, 100 / 12)
    site.set("A", mode="manual", out=55)
    site.run(1)
    trip(site, "second", 3)
    site.plc.clamps.clear()
    lose_link(site)
    assert site.writes("second", 60) == approx(0, abs=0.5)
    assert site.status("A").out == approx(55)
    assert "waits apart" in site.status("S").reason_text

    site.set("A", mode="auto")
    assert site.writes("second", 100)[-1] == approx(25, abs=0.1)
    assert "waits apart" not in site.status("S").reason_text


def test_after_a_lost_link_it_goes_on_with_the_valve_that_had_taken_over_from_a_clamped_one():
    site = split(IN_SEQUENCE, 100, 17)
    site.plc["first"], site.plc.clamps["first"] = 70, (0, 70)
    site.run(10)
    lose_link(site)
    assert site.writes("second", 60) == approx(17)


def test_the_master_says_so_when_its_only_useful_valve_is_out_of_its_hands():
    site = split(HEAT_AND_COOL, 0, 60)
    site.plc.refusing.add("second")
    site.set("A", sp=60)
    site.run(60)
    assert site.status("A").out == approx(80 + 10, abs=0.2)
    assert site.status("A").reason_text.endswith("limited by S")


@pytest.mark.parametrize(
    ("spans", "before", "after", "out"),
    [
        (IN_SEQUENCE, (60, 0), (0, 0), 0),
        (IN_SEQUENCE, (60, 0), (80, 0), 40),
        (IN_SEQUENCE, (100, 40), (100, 0), 50),
        (HEAT_AND_COOL, (20, 0), (100, 0), 0),
    ],
)
def test_the_loop_starts_again_from_a_valve_that_was_moved_either_way(spans, before, after, out):
    site = split(spans, *before)
    site.plc["first"], site.plc["second"] = after
    site.run(60)
    assert (site.plc["first"], site.plc["second"], site.status("A").out) == approx((*after, out))


@pytest.mark.parametrize(("cause", "set_point"), [("an operator", 40), ("a trip", 10)])
def test_an_inner_loop_comes_back_to_a_typed_value_only_if_an_operator_had_it(cause, set_point):
    block = {"type": "split-range", "inputs": ["A.out"], "outputs": [tag("vent"), ""]}
    inner = {"mode": "cascade", "remote_sp": "S.out2", "track": tag("Trip"), "track_value": 0}
    inner["params"] = {"kp": 0.1, "ti": 1e6}
    sections = {
        "loop": {"A": loop(out=None, mode="manual"), "F": loop("F", **inner)},
        "block": {"S": block | {"params": {"spans": HEAT_AND_COOL}}},
    }
    site = Site(config(**sections), A_pv=50, F_pv=40, F_out=40)
    site.run(1)
    site.set("A", out=70)
    site.run(1)
    if cause == "a trip":
        site.plc["Trip"] = 1
    else:
        site.set("F", mode="manual")
    site.plc["F.pv"] = 10
    site.run(5)
    site.plc["Trip"] = 0
    site.set("F", mode="cascade")
    site.run(120)
    assert site.status("F").sp == approx(set_point, abs=0.01)


def test_without_an_inner_pv_the_master_starts_from_the_other_valve():
    block = {"type": "split-range", "inputs": ["A.out"], "outputs": [tag("first"), ""]}
    sections = {
        "loop": {"A": loop(out=None), "F": loop("F", mode="cascade", remote_sp="S.out2")},
        "block": {"S": block | {"params": {"spans": OVERLAPPING}}},
    }
    site = Site(config(**sections), A_pv=50, first=75)
    site.plc.unreadable.add("F.pv")
    assert site.writes("first", 30) == approx(75)
    assert site.status("A").out == approx(45)


def beside_an_inner_loop(valve, mode, lag_period=None):
    """The first output of the split range leads to an inner loop, and the second to a valve."""
    block = {"type": "split-range", "inputs": ["A.out"], "outputs": ["", tag("second")]}
    blocks = {"S": block | {"params": {"spans": OVERLAPPING}}}
    if lag_period:
        blocks["L"] = {"type": "lead-lag", "inputs": ["S.out1"], "period": lag_period}
        blocks["L"]["params"] = {"lead": 0, "lag": 1}
    inner = loop("B", remote_sp="L.out" if lag_period else "S.out1", mode=mode)
    loops = {"A": loop(out=None, params={"kp": 1, "ti": 5}), "B": inner}
    return Site(config(loop=loops, block=blocks), A_pv=50, B_out=30, second=valve)


@pytest.mark.parametrize("mode", ["manual", "cascade"])
def test_a_master_starts_from_the_other_valve_while_an_inner_pv_is_bad(mode):
    site = beside_an_inner_loop(25, mode)
    site.plc.unreadable.add("B.pv")
    assert site.writes("second", 30) == approx(25)
    assert site.status("A").out == approx(55)


def test_a_start_waits_for_a_slow_block_to_pass_an_inner_pv_back():
    site = beside_an_inner_loop(0, "manual", lag_period=1)
    site.plc["B.pv"] = 50
    assert site.writes("second", 30) == approx(0)
    site.set("B", mode="cascade")
    site.run(60)
    assert site.status("B").sp == approx(50)

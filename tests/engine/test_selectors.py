"""Loops that share a selector."""

import numpy as np
import pytest
from pytest import approx

from tests.configs import config, loop, tag
from tests.engine.site import Run, Site, wiring

PI = {"kp": 1, "ti": 10}


def selected(select, loops, **values):
    loops = {name: loop(name, **{"out": None, "params": PI} | keys) for name, keys in loops.items()}
    wires = {"inputs": [f"{name}.out" for name in loops], "outputs": [tag("V")], "period": 0.1}
    selector = {"type": "selector", "params": {"select": select}} | wires
    site = Site(config(loop=loops, block={"S": selector}), V=50, A_pv=50, **values)
    site.run(5)
    return site


@pytest.mark.parametrize("period", [0.1, 2])
def test_a_limiter_with_no_integral_starts_and_resumes_where_its_law_has_it(period):
    limiter = {"params": {"kp": 2, "bias": 20}, "period": period}
    site = selected("low", {"A": {}, "B": limiter}, B_pv=30)
    assert site.status("B").out == approx(20 + 2 * 20)
    site.plc.unreadable.add("B.pv")
    site.run(period)
    site.plc.unreadable.clear()
    site.run(2 * period)
    site.plc["B.pv"] = 40
    assert site.writes("V", 2 * period)[-1] == approx(20 + 2 * 10)


def test_a_slewed_limiter_takes_the_valve_at_once_and_then_slews():
    site = selected("low", {"A": {}, "B": {"out_slew": 1}}, B_pv=20)
    site.run(60)
    assert site.status("B").out == approx(80, abs=0.5)
    site.plc["B.pv"] = 70
    assert site.writes("V", 1) == approx(50 - 0.1 * np.arange(1, 11))


@pytest.mark.parametrize("leaving", "ABC")
def test_a_loop_leaves_a_middle_selector_with_no_step(leaving):
    site = selected("middle", {"A": {}, "B": {}, "C": {}}, B_pv=30, C_pv=60)
    site.run(60)
    site.set(leaving, mode="off")
    assert np.abs(np.diff([50, *site.writes("V", 5)])).max() < 0.2


@pytest.mark.parametrize(
    "events",
    [
        ("20:FS mode=manual out=20", "150:FS.mode=cascade"),
        ("20:FS mode=manual out=0", "40:FS.mode=cascade"),
    ],
)
def test_a_held_selector_behind_a_decoupler_does_not_drive_the_other_valve_away(events):
    run = Run(wiring("flooding"), 600, *events)
    assert run["@V1", 20:40].max() <= 50  # less steam asks for less reflux
    assert (run["TT.pv", 600], run["TB.pv", 600]) == approx((78, 105), abs=0.1)


@pytest.mark.parametrize("out_range", [None, [0, 72]])
@pytest.mark.parametrize("kind", ["inverted", "static"])
def test_bypassing_an_override_behind_a_decoupler_steps_neither_valve(kind, out_range):
    model = "2/(10*s+1), 1/(10*s+1); 1/(10*s+1), 2/(10*s+1)"
    decoupler = {"type": "decoupler", "inputs": ["A.out", "B.out"], "outputs": [tag("U"), ""]}
    selector = {"type": "selector", "inputs": ["D.out2", "L.out"], "outputs": [tag("V")]}
    blocks = {
        "D": decoupler | {"params": {"model": model, "kind": kind}, "out_range": out_range},
        "S": selector | {"params": {"select": "low"}},
    }
    loops = {name: loop(name, out=None, params=PI) for name in "ABL"}
    site = Site(config(loop=loops, block=blocks), A_pv=50, B_pv=30, L_pv=50, U=50, V=50)
    site.run(40)
    assert site.status("B").overridden_by == "L"
    site.set("L", mode="off")
    site.run(5)
    for valve in "UV":
        assert np.abs(np.diff(site.plc.writes[valve][-55:])).max() < 0.5


@pytest.mark.parametrize(
    ("params", "limits"), [({"select": "low", "needed": 1}, [90]), ({"select": "middle"}, [10, 70])]
)
@pytest.mark.parametrize("on_fault", [None, 5])
def test_a_limit_does_not_stand_in_for_a_bad_command(params, limits, on_fault):
    selector = {"type": "selector", "inputs": ["R.out", *limits], "outputs": [tag("V")]}
    selector |= {"params": params} | ({"on_fault": on_fault} if on_fault else {})
    blocks = {"R": {"type": "ratio", "inputs": [tag("Wild"), "T.out"]}, "S": selector}
    trim = loop("T", out=None, out_range=[0, 2], params=PI)
    site = Site(config(loop={"T": trim}, block=blocks), Wild=60, T_pv=50, V=60)
    site.run(2)
    site.plc["Wild"] = np.nan
    assert site.writes("V", 70) == approx(on_fault or 60)
    assert site.status("S").mode == "fault"


@pytest.mark.parametrize("after", [0.3, 1.0, 1.7])
@pytest.mark.parametrize("bound", ["limit", "out_range"])
def test_a_slow_loop_takes_control_from_the_valve_and_not_from_a_value_held_back(after, bound):
    selector = {"type": "selector", "inputs": ["A.out", 20 if bound == "limit" else 100]}
    selector |= {"outputs": [tag("V")], "params": {"select": "low"}, "period": 0.1}
    selector |= {"out_range": [0, 20 if bound == "out_range" else 100]}
    slow = loop(out=None, params=PI, period=2, mode="manual")
    site = Site(config(loop={"A": slow}, block={"S": selector}), A_pv=50, V=20)
    site.run(3)
    site.set("A", out=80)
    site.run(3 + after)
    site.set("A", mode="auto")
    site.run(4)
    site.plc["A.pv"] = 55
    assert site.writes("V", 2.2)[-1] == approx(20 - 5, abs=1.1)


@pytest.mark.parametrize(
    ("between", "action"),
    [
        (
            {"type": "characteriser", "params": {"points": [[0, 0], [50, 20], [100, 100]]}},
            "reverse",
        ),
        ({"type": "characteriser", "params": {"points": [[0, 100], [100, 0]]}}, "direct"),
        ({"type": "lead-lag", "params": {"lead": 0, "lag": 1}}, "reverse"),
        ({"type": "selector", "params": {"select": "high"}, "inputs": ["B.out", 5]}, "reverse"),
    ],
)
@pytest.mark.parametrize("valve", [30, 95])
def test_a_loop_does_not_give_way_to_one_behind_a_block_with_more_room(between, action, valve):
    loops = {"A": loop(out=None, params={"kp": 2, "ti": 600})}
    loops["B"] = loop("B", out=None, action=action, params={"kp": 2, "ti": 2})
    low = {"type": "selector", "inputs": ["A.out", "C.out"], "params": {"select": "low"}}
    blocks = {"C": {"inputs": ["B.out"]} | between, "S": low | {"outputs": [tag("V")]}}
    site = Site(config(loop=loops, block=blocks), A_pv=45, B_pv=10, V=valve)
    site.run(3)
    site.plc.refusing.add("V")
    site.run(2)
    site.plc.refusing.clear()
    site.run(3)
    assert site.plc.writes["V"] == approx([valve] * len(site.plc.writes["V"]), abs=0.2)
    assert site.status("B").overridden_by == "A"

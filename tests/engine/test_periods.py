"""A strategy starts, tracks and takes commands as a whole, whatever its periods."""

import gc
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from loopwright.config import parse_config
from loopwright.engine import Engine
from loopwright.scan.clock import ticks
from loopwright.scan.scanner import Scanner
from loopwright.simulation.virtual_time import VirtualClock
from tests.configs import config, loop, tag
from tests.engine.site import Run, Site, wiring

SLOW = {"kp": 1, "ti": 1e6}
FLOW_IN_MANUAL = ("1000:FIC mode=manual out=20", "1500:FIC.mode=cascade")
TWO_PLCS = {
    name: {"url": f"opc.tcp://127.0.0.1:{port}", "security": "none"}
    for name, port in (("plc", 4840), ("lab", 4841))
}


@pytest.mark.parametrize("period", [900, 700.5, 7, 0.3])
def test_a_master_of_any_period_has_tracked_when_its_loop_returns(period):
    text = wiring("slow-outer").replace("period = 900", f"period = {period}")
    run = Run(text, 1520, *FLOW_IN_MANUAL)
    assert run["FIC.sp", 1500:] == approx(20, abs=0.1)
    assert run["AIC.mode", 1100] == "tracking"


def test_a_slow_block_passes_no_value_from_before_its_loop_was_held():
    text = wiring("slow-outer").replace('remote_sp = "AIC.out"', 'remote_sp = "R.out"')
    text += '[block.R]\ntype = "ratio"\nperiod = 900\ninputs = ["AIC.out"]\n'
    run = Run(text, 1700, *FLOW_IN_MANUAL)
    assert run["FIC.sp", 1500:] == approx(20)


def test_an_operators_output_to_a_slow_master_acts_at_once():
    run = Run(wiring("slow-outer"), 1100, "1000:AIC mode=manual out=20")
    assert (run["FIC.sp", 999], run["FIC.sp", 1000]) == approx((50, 20))


@pytest.mark.parametrize("through_a_block", [False, True])
def test_an_operators_output_to_a_slow_valve_acts_at_once(through_a_block):
    ratio = {"R": {"type": "ratio", "inputs": ["A.out"], "outputs": [tag("Valve")]}}
    slow = loop(period=900, out=None if through_a_block else tag("Valve"))
    site = Site(config(loop={"A": slow}, block=ratio if through_a_block else {}), A_pv=50, Valve=50)
    site.run(1000)
    site.set("A", mode="manual", out=20)
    site.run(2)
    assert site.plc["Valve"] == 20


def test_a_scan_out_of_turn_leaves_the_other_loops_as_they_were():
    def writes(disturb):
        site = Site(config(loop={n: loop(n, period=10, params={"kp": 1, "ti": 200}) for n in "AB"}))
        site.run(25)
        if disturb:
            site.set("A", mode="manual", out=20)
        return np.unique(site.writes("B.out", 60))[-6:]

    assert writes(disturb=True) == approx(writes(disturb=False))


def fed_forward():
    fast = loop(on_fault=0, feedforward="B.pv", params=SLOW)
    return config(loop={"A": fast, "B": loop("B", period=2)})


@pytest.mark.parametrize("phase", [0.0, 0.35, 1.95])
@pytest.mark.parametrize("event", ["start", "reload", "reconnect", "outage"])
def test_a_slow_source_that_has_yet_to_run_is_no_fault(event, phase):
    site = Site(fed_forward(), A_pv=50, A_out=60, B_pv=30)
    site.run(4 + phase)
    if event == "start":
        site.simulator.restart()
    elif event == "reload":
        site.simulator.reload({"A": site.simulator.nodes["A"]} | fed_forward().nodes)
    else:
        site.plc.down.add("plc")
        site.run(3 if event == "outage" else 0)
        site.plc.reconnect()
    site.run(10)
    assert site.plc.writes["A.out"] == approx(np.full(len(site.plc.writes["A.out"]), 60))
    assert site.status("A").mode == "auto"


def test_a_plc_that_has_yet_to_answer_is_pending_until_it_is_overdue():
    sections = {"A": loop(pv=tag("Lab", "lab"), on_fault=0)}
    site = Site(config(plc=TWO_PLCS, loop=sections), A_out=60)
    site.plc.down.add("lab")
    assert site.writes("A.out", 1.9) == approx(60)
    assert "waiting for an input" in site.status("A").reason_text
    assert site.writes("A.out", 0.5)[-1] == 0


def test_a_source_that_never_starts_turns_bad():
    loops = {
        "M": loop("M", out=None),
        "I": loop("I", mode="cascade", remote_sp="M.out"),
        "A": loop(feedforward="M.out", on_fault=0),
    }
    site = Site(config(loop=loops), A_pv=50, A_out=60)
    site.plc.unreadable.add("I.pv")
    assert site.writes("A.out", 10) == approx(60)
    assert site.writes("A.out", 2)[-1] == 0


@pytest.mark.parametrize("outage", [1.0, 0.0])
def test_a_slow_loop_behind_a_selector_replays_no_value_after_an_outage(outage):
    loops = {"A": loop(out=None, params=SLOW), "B": loop("B", out=None, period=10, params=SLOW)}
    inputs = ["A.out", "B.out"]
    high = {
        "type": "selector",
        "inputs": inputs,
        "outputs": [tag("V")],
        "params": {"select": "high"},
    }
    site = Site(config(loop=loops, block={"S": high}), A_pv=50, B_pv=50, V=60)
    site.run(23)
    site.plc.down.add("plc")
    site.run(outage)
    site.plc["V"] = 0
    site.plc.reconnect()
    assert site.writes("V", 90) == approx(0)
    assert (site.status("A").mode, site.status("B").mode) == ("auto", "auto")


def test_a_slow_plc_that_comes_back_does_not_restart_the_fast_loop():
    def writes(disturb):
        master = loop("M", pv=tag("Lab", "lab"), out=None, period=5, params=SLOW)
        inner = loop(mode="cascade", remote_sp="M.out", params={"kp": 1, "ti": 50})
        site = Site(config(plc=TWO_PLCS, loop={"M": master, "A": inner}), Lab=50, A_pv=50, A_out=30)
        site.run(6)
        site.plc["A.pv"] = 45
        site.plc.down.update(["lab"] * disturb)
        site.run(10)
        site.plc.down.clear()
        return site.writes("A.out", 10)

    assert writes(disturb=True) == approx(writes(disturb=False))


@pytest.mark.parametrize("periods", [(0.5, 1.0), (1.0, 0.5), (0.5, 0.7), (0.5, 4.0)])
def test_a_chain_of_blocks_of_different_periods_starts(periods):
    blocks = {
        "R": {"type": "ratio", "inputs": ["A.out"], "period": periods[0]},
        "S": {"type": "ratio", "inputs": ["R.out"], "outputs": [tag("V")], "period": periods[1]},
    }
    sections = {"A": loop(out=None, period=0.5, params={"kp": 1, "ti": 10})}
    site = Site(config(loop=sections, block=blocks), A_pv=40, V=30)
    site.run(13)
    assert site.plc["V"] > 35


def test_an_operators_output_from_off_outlasts_the_scans_of_a_faster_task():
    loops = {"A": loop(out=None, mode="off", period=2, feedforward="B.pv"), "B": loop("B")}
    ratio = {"type": "ratio", "inputs": ["A.out"], "outputs": [tag("V")]}
    site = Site(config(loop=loops, block={"R": ratio}), V=30)
    site.run(7.3)
    site.set("A", mode="manual", out=70)
    site.run(1)
    assert site.plc["V"] == 70


@pytest.mark.parametrize("master_period", [0.1, 1.0])
def test_a_lost_link_does_not_give_an_inner_loop_its_masters_safe_value(master_period):
    master = loop("M", out=None, period=master_period, on_fault=0)
    loops = {"M": master, "A": loop(mode="cascade", remote_sp="M.out")}
    site = Site(config(loop=loops), M_pv=50, A_pv=60, A_out=30)
    site.run(3)
    site.plc.down.add("plc")
    site.run(3)
    assert site.status("A").sp == approx(60)


@pytest.mark.parametrize(("bad_for", "valve"), [(2, 40), (14, 40), (17, 0)])
def test_a_slow_loop_holds_for_fault_after_from_the_scan_that_finds_the_fault(bad_for, valve):
    slow = loop(period=20, on_fault=0, fault_after=15, out=tag("Valve"))
    site = Site(config(loop={"A": slow}), A_pv=50, Valve=40)
    site.run(99.5)
    site.plc.unreadable.add("A.pv")
    site.run(bad_for)
    site.plc.unreadable.clear()
    site.run(30)
    assert site.plc["Valve"] == approx(valve)


def test_a_slow_block_applies_no_on_fault_for_one_bad_scan():
    ratio = {"type": "ratio", "period": 20, "inputs": [tag("Flow")], "outputs": [tag("Valve")]}
    site = Site(config(block={"R": ratio | {"on_fault": 0, "fault_after": 15}}), Flow=40, Valve=40)
    site.run(99.5)
    site.plc.unreadable.add("Flow")
    site.run(2)
    assert site.plc["Valve"] == 40
    site.run(20)
    assert site.plc["Valve"] == 0


def test_the_unreadable_valve_of_a_loop_that_is_off_is_a_bad_feedforward():
    source = loop(period=3, mode="off", out=tag("Other"), pv=tag("S.pv"))
    fast = loop(period=0.1, feedforward="S.out", bad_feedforward="hold", out=tag("Valve"))
    site = Site(config(loop={"S": source, "A": fast}), A_pv=50, S_pv=50, Valve=40, Other=20)
    site.run(10)
    site.plc.unreadable.add("Other")
    site.run(4)
    site.plc["A.pv"] = 45
    site.run(1)
    assert site.plc["Valve"] > 44


def test_a_replaced_engine_is_freed_without_a_collection():
    gc.disable()
    try:
        engine = Engine(parse_config(wiring("slow-outer")).nodes)
        tasks = [weakref.ref(task) for task in engine.tasks.values()]
        del engine
        assert [task() for task in tasks] == [None, None]
    finally:
        gc.enable()


def test_a_fast_task_that_was_held_up_makes_no_scan_out_of_turn():
    task = Engine(config(loop={"A": loop(period=0.5)}).nodes).task_of("A")
    clock = VirtualClock()
    scanner = Scanner(SimpleNamespace(task=task), clock)
    scanner.hurry(0.0)
    clock.time += ticks(2.0)
    scanner.begin_now()
    assert scanner.due == clock.now()


def test_a_slow_loop_hears_within_a_second_that_the_block_below_it_has_recovered():
    ratio = {"type": "ratio", "inputs": [tag("Wild"), "A.out"], "outputs": [tag("V")]}
    trim = loop(out=None, period=60, out_range=[0, 2], params={"kp": 0.01, "ti": 60})
    site = Site(config(loop={"A": trim}, block={"R": ratio}), A_pv=50, Wild=40, V=40)
    site.run(270)
    site.plc.unreadable.add("Wild")
    site.run(60)
    site.plc.unreadable.clear()
    site.run(32)
    assert site.status("A").mode == site.status("R").mode == "auto"
    assert site.writes("V", 120) == approx(40)


def test_a_loop_that_a_reload_makes_slower_does_not_slew_for_time_that_it_has_used():
    def site_with(period):
        return config(loop={"A": loop(period=period, out_slew=10), "B": loop("B", period=1.0)})

    site = Site(site_with(0.1), A_pv=50, A_out=60, B_pv=50)
    site.run(1.95)
    site.simulator.reload(site_with(1.0).nodes)
    site.set("A", mode="manual", out=0)
    assert site.writes("A.out", 1.1) == approx([59, 49])


@pytest.mark.parametrize(
    ("change", "ends_at"),
    [({"params": {"kp": 2}}, 30), ({"period": 0.5}, 30), ({"out_range": [0, 200]}, 50)],
)
def test_an_operators_output_outlasts_a_reload_that_leaves_its_meaning(change, ends_at):
    def site_with(**keys):
        return config(loop={"A": loop(mode="manual", out_slew=10, **keys)})

    site = Site(site_with(), A_pv=50, A_out=60)
    site.run(1.05)
    site.set("A", out=30)
    site.run(1)
    site.simulator.reload(site_with(**change).nodes)
    site.run(5)
    assert site.plc["A.out"] == approx(ends_at)

"""The PLC has the last word on an output tag."""

from collections import deque

import numpy as np
import pytest
from pytest import approx

from loopwright.engine import Path
from tests.configs import config, loop, plant, tag
from tests.engine.bench import Bench
from tests.engine.site import Site

PI = {"kp": 1, "ti": 5}


def one_loop(**keys):
    sections = {"loop": {"A": loop(params=PI, **keys)}, "plant": {"A": plant(start=(70, 50))}}
    return Site(config(**sections))


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_loop_goes_on_from_a_tag_that_the_plc_has_zeroed(mode):
    site = one_loop(mode=mode)
    site.run(5)
    site.plc["A.out"] = 0
    first, second = site.writes("A.out", 0.2)
    assert first == 0
    assert second <= 1.1 * (50 - site.status("A").pv)  # no more than the PV's fall asks for


def test_a_clamp_in_the_plc_is_a_limit():
    site = one_loop()
    site.plc.clamps["A.out"] = (0, 75)
    site.set("A", sp=60)
    assert site.writes("A.out", 300)[-1] == approx(75 + 5, abs=0.1)  # and kp * error
    assert site.status("A").path == Path.FOREIGN
    assert "does not keep" in site.status("A").reason_text
    site.set("A", sp=50)
    assert site.writes("A.out", 0.1)[0] < 75


def test_a_clamp_that_lifts_soon_releases_no_integral():
    site = Site(config(loop={"A": loop(params=PI)}), A_pv=50, A_out=70)
    site.run(1)
    site.plc.clamps["A.out"] = (0, 70)
    site.set("A", sp=60)
    site.run(2)
    site.plc.clamps.clear()
    assert site.writes("A.out", 0.1)[0] == approx(70 + 10, abs=0.2)


def test_manual_adopts_what_the_plc_makes_of_an_operators_value():
    site = one_loop(mode="manual")
    site.run(1)
    site.plc.clamps["A.out"] = (0, 75)
    site.set("A", out=90)
    site.run(6)
    site.plc.clamps.clear()
    assert site.writes("A.out", 5) == approx(75)


def test_on_fault_is_still_written_to_a_foreign_tag():
    site = one_loop(on_fault=10)
    site.run(1)
    site.plc.clamps["A.out"] = (30, 100)
    site.plc.unreadable.add("A.pv")
    assert site.writes("A.out", 20) == approx(10)


def test_a_server_that_answers_from_a_cache_changes_nothing():
    def writes(age):
        site = Site(config(loop={"A": loop(params=PI)}), A_pv=20, A_out=10)
        site.plc.cache = deque([site.plc.world.values.copy()], maxlen=age)
        return site.writes("A.out", 8)

    assert writes(age=9) == approx(writes(age=1))
    assert np.diff(writes(age=1)).min() > 0.5  # each write differs from the last by more than noise


def test_a_cache_that_is_older_than_readback_time_can_be_declared():
    def path(**keys):
        plc = {"plc": {"url": "opc.tcp://127.0.0.1:4840", "security": "none"} | keys}
        site = Site(config(plc=plc, loop={"A": loop(params=PI)}), A_pv=20, A_out=10)
        site.plc.cache = deque([site.plc.world.values.copy()], maxlen=25)
        site.run(2)
        return site.status("A").path

    assert (path(), path(readback_time=3)) == (Path.FOREIGN, Path.FREE)


@pytest.mark.parametrize("trouble", ["link loss", "refused write", "off"])
def test_a_short_break_does_not_replay_a_cached_and_rounded_write(trouble):
    site = Site(config(loop={"A": loop(params=PI)}), A_pv=19.37, A_out=10)
    site.plc.cache = deque([site.plc.world.values.copy()], maxlen=8)
    site.plc.decimals = 1
    last = site.writes("A.out", 3)[-1]
    site.plc.down = {"plc"} if trouble == "link loss" else set()
    site.plc.refusing = {"A.out"} if trouble == "refused write" else set()
    site.set("A", mode="off" if trouble == "off" else "auto")
    site.run(0.2)
    if site.plc.down:
        site.plc.reconnect()
    site.plc.refusing.clear()
    site.set("A", mode="auto")
    assert site.writes("A.out", 0.5)[0] == approx(last)


def test_a_whole_number_tag_does_not_stop_a_small_integral():
    sections = {"A": loop(out_range=[0, 10], params={"kp": 0.1, "ti": 1})}
    site = Site(config(loop=sections, soft_plc={"types": {tag("A.out"): "Int16"}}), A_pv=49)
    site.run(30)
    assert site.plc["A.out"] == 3


def test_a_loop_that_is_off_follows_each_move_of_its_tag():
    bench = Bench({"A.out": 30.0}, loop={"A": loop(mode="off")})
    for value in (30.0, 32.0, 30.0, 30.1, 32.0):
        bench.values["A.out"] = value
        bench.scan()
        assert bench.status().out == value


def test_one_stall_does_not_excuse_the_next():
    bench = Bench({"A.pv": 40.0, "A.out": 5.0}, loop={"A": loop(period=0.5)})
    bench.scan(5, dt=0.5)
    before = bench.scan(dt=2.1)
    assert bench.scan(dt=6.5) == before


def test_a_valve_slews_when_a_clamp_lifts():
    site = one_loop(out_slew=2)
    site.plc.clamps["A.out"] = (0, 75)
    site.set("A", sp=70)
    site.run(60)
    site.plc.clamps.clear()
    assert np.diff([75, *site.writes("A.out", 5)]).max() <= 0.5 + 2 * 0.1 + 1e-9


def test_a_clamp_that_is_adopted_in_manual_is_no_step_for_the_dynamics_below():
    lag = {"type": "lead-lag", "inputs": ["A.out"], "outputs": [tag("V")]}
    lag["params"] = {"lead": 0, "lag": 5}
    site = Site(config(loop={"A": loop(out=None)}, block={"L": lag}), A_pv=50, V=50)
    site.run(1)
    site.plc.clamps["V"] = 50, 100
    site.set("A", mode="manual", out=20)
    site.run(3)
    assert site.status("A").out == approx(50)
    site.plc.clamps.clear()
    assert site.writes("V", 30) == approx(50, abs=0.01)


def clamped(params, **more):
    """A loop that wants more, behind a clamp at 40."""
    loops = {"A": loop(params=params), **more}
    site = Site(config(loop=loops), A_pv=50, A_out=40, **dict.fromkeys(more and ["B_pv"], 50))
    site.run(1)
    site.plc.clamps["A.out"] = 0, 40
    site.set("A", sp=70)
    return site


def test_a_loop_that_loses_its_pv_behind_a_clamp_replays_nothing_when_that_lifts():
    site = clamped(PI)
    site.run(10)
    site.plc.unreadable.add("A.pv")
    site.run(10)
    site.plc.clamps.clear()
    assert site.writes("A.out", 5) == approx(40)


def test_a_loop_with_only_an_integral_sees_a_clamp_for_as_long_as_it_lasts():
    site = clamped({"ki": 0.2})
    site.run(2)
    for _ in range(30):
        site.run(0.1)
        assert site.status("A").path == Path.FOREIGN


def test_what_a_loop_takes_back_at_a_clamp_is_no_move_for_a_feedforward():
    site = clamped(PI, B=loop("B", feedforward="A.out", params={"kp": 1}))
    site.run(0.3)
    assert np.diff(site.writes("B.out", 3)).min() > -0.5


def test_a_clamp_that_looked_like_a_cache_is_no_step_for_a_decouplers_other_valve():
    model = "1/(3*s+1), -0.5/(3*s+1); -0.5/(3*s+1), 1/(3*s+1)"
    decoupler = {"type": "decoupler", "inputs": ["A.out", "B.out"], "params": {"model": model}}
    decoupler["outputs"] = [tag("U"), tag("V")]
    loops = {name: loop(name, out=None, params=PI) for name in "AB"}
    site = Site(config(loop=loops, block={"D": decoupler}), A_pv=50, B_pv=50, U=50, V=50)
    site.run(2)
    site.plc.clamps["V"] = 50, 100
    site.set("B", sp=30)
    assert np.diff(site.writes("U", 10)).max() < 0.5
    assert site.status("B").path == Path.FOREIGN
    site.run(120)
    assert site.plc["U"] == approx(50, abs=0.01)


@pytest.mark.parametrize("kind", ["inverted", "static"])
@pytest.mark.parametrize("asker", ["operator", "on_fault"])
@pytest.mark.parametrize("sp", [50, 49.5], ids=["runs into the clamp", "is at the clamp"])
def test_a_clamp_does_not_store_what_an_order_on_another_channel_asks(kind, asker, sp):
    params = {"model": "1/(3*s+1), 0.4/(3*s+1); 0.4/(3*s+1), 1/(3*s+1)", "kind": kind}
    decoupler = {"type": "decoupler", "inputs": ["A.out", "B.out"], "params": params}
    decoupler["outputs"] = [tag("U"), tag("V")]
    keys = {"out": None, "params": {"kp": 2, "ti": 100}, "on_fault": 80, "fault_after": 0.1}
    loops = {name: loop(name, **keys) for name in "AB"}
    site = Site(config(loop=loops, block={"D": decoupler}), A_pv=50, B_pv=50, U=50, V=50)
    site.run(2)
    site.plc.clamps["U"] = 50, 100
    site.set("A", sp=sp)
    site.run(5)
    if asker == "operator":
        site.set("B", mode="manual", out=80)
    else:
        site.plc.unreadable.add("B.pv")
    assert site.writes("U", 5).min() < 40
    site.plc.clamps.clear()
    assert site.writes("U", 1) == approx(50, abs=1)  # kp * error
    assert site.plc["V"] >= 80 - 0.01

"""A reload that gives a loop another way to its valve."""

from itertools import permutations

import numpy as np
import pytest
from pytest import approx

from tests.configs import config, loop, tag
from tests.engine.site import Site

PI = {"kp": 1, "ti": 30}
TO_THE_VALVE = {"outputs": [tag("V")], "out_range": [0, 100]}
# It makes every tag known to the PLC from the start.
READER = {
    "type": "calc",
    "period": 0.1,
    "inputs": [tag(name) for name in ("W", "F.pv", "B.pv", "C.pv")],
    "params": {"expression": "a + b + c + d"},
}


def ratio(source, value, **keys):
    return {"type": "ratio", "inputs": [source], "params": {"ratio": value}} | keys


def low(*sources):
    return {"type": "selector", "inputs": sources, "params": {"select": "low"}} | TO_THE_VALVE


def flow_loop(source):
    return {"F": loop("F", out=tag("V"), mode="cascade", remote_sp=source, params=PI)}


def limiter(name, **keys):
    return {name: loop(name, out=None, params=PI, **keys)}


SPLIT = {"type": "split-range", "inputs": ["A.out"], "outputs": [tag("W"), tag("V")]}
WAYS = {  # further loops, and blocks
    "its own tag": ({}, {}),
    "a ratio": ({}, {"R": ratio("A.out", 2, **TO_THE_VALVE)}),
    "two ratios": ({}, {"Q": ratio("A.out", 0.4), "R": ratio("Q.out", 2, **TO_THE_VALVE)}),
    "a split range": ({}, {"S": SPLIT | {"params": {"spans": [[50, 0], [50, 100]]}}}),
    "a flow loop": (flow_loop("A.out"), {}),
    "a ratio and a flow loop": (flow_loop("Q.out"), {"Q": ratio("A.out", 0.4)}),
    "a selector": (limiter("B"), {"L": low("A.out", "B.out")}),
}


def strategy(loops, blocks, **keys):
    master = loop(out=None if loops or blocks else tag("V"), params=PI, **keys)
    return config(loop={"A": master} | loops, block=blocks | {"reader": READER})


def at_rest(nodes):
    site = Site(nodes, A_pv=50, F_pv=15, B_pv=20, C_pv=60, V=60, W=0)
    site.run(12)
    return site


@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize(("before", "after"), list(permutations(WAYS, 2)))
def test_it_moves_no_valve(before, after, mode):
    site = at_rest(strategy(*WAYS[before], mode=mode))
    if mode == "manual":
        site.set("A", out=site.status("A").out)
        site.run(1)
    site.simulator.reload(strategy(*WAYS[after], mode=mode).nodes)
    assert site.writes("V", 10) == approx(60)
    assert (site.plc["W"], site.status("A").mode) == (0, mode)


@pytest.mark.parametrize(
    ("loops", "source"), [(limiter("C"), "C.out"), (limiter("B", pv=tag("C.pv")), "B.out")]
)
def test_a_new_limit_that_is_exceeded_takes_the_valve_at_once(loops, source):
    site = at_rest(strategy(*WAYS["a selector"]))
    site.simulator.reload(strategy(loops, {"L": low("A.out", source)}).nodes)
    writes = site.writes("V", 6)
    assert writes[-1] == approx(60 - 10 * 6 / 30, abs=0.15)
    assert np.abs(np.diff([60, *writes])).max() < 0.05


def test_a_slow_loop_still_names_who_overrides_it():
    loops, blocks = limiter("B", period=5), {"L": low("A.out", "B.out") | {"period": 5}}
    site = at_rest(strategy(loops, blocks))
    site.simulator.reload(strategy(limiter("C") | loops, blocks | {"Q": ratio("C.out", 1)}).nodes)
    for _ in range(60):
        assert site.status("B").overridden_by == "A"
        site.run(0.1)

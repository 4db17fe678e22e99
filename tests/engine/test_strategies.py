import numpy as np
import pytest
from pytest import approx

from loopwright.simulation import simulate
from tests.configs import config, loop, plant, tag
from tests.engine.bench import Bench


def cascade(outer_period=0.1, inner_mode="cascade", **inner):
    return config(
        loop={
            "inner": loop("inner", mode=inner_mode, remote_sp="outer.out", **inner),
            "outer": loop("outer", out=None, period=outer_period, params={"kp": 1.5, "ti": 6}),
        },
        plant={
            "inner": plant("inner", "1/(0.5*s+1)", start=(30, 40)),
            "outer": plant("outer", "1/(6*s+1)", start=(40, 50), inputs="inner.pv"),
        },
    )


def test_a_cascade_adds_no_sample_of_delay():
    trace = simulate(cascade(), 2, ["1:outer.sp=52"])
    assert trace["inner.out"][9] == approx(30.0)
    assert trace["inner.sp"][10] == trace["outer.out"][10] > 43
    assert trace["inner.out"][10] > 33


@pytest.mark.parametrize("outer_period", [0.1, 0.5, 0.25, 0.05])
def test_a_cascade_starts_at_rest_and_reaches_its_set_point(outer_period):
    trace = simulate(cascade(outer_period), 60, ["5:outer.sp=60"])
    assert trace["inner.out"][trace.time < 5] == approx(30.0)
    assert "fault" not in {*trace["inner.mode"], *trace["outer.mode"]}
    assert trace["outer.pv"][-1] == approx(60, abs=0.01)


@pytest.mark.parametrize("outer_period", [0.1, 0.5])
def test_the_outer_loop_tracks_until_the_inner_one_listens(outer_period):
    site = cascade(outer_period, "auto", sp=45)
    trace = simulate(site, 21, ["20:inner.mode=cascade"])
    at = np.searchsorted(trace.time, 20)
    assert trace["outer.mode"][at - 1] == "tracking"
    assert trace["outer.out"][at - 1] == trace["inner.sp"][at] == 45
    assert np.abs(np.diff(trace["inner.out"][at - 1 : at + 2])).max() < 0.01
    assert trace["outer.mode"][-1] == "auto"


def test_the_outer_loop_does_not_wind_up_behind_the_inner_limit():
    def recovery(held):
        site = cascade(out_range=[0, 40])
        trace = simulate(site, held + 8, ["1:outer.sp=70", f"{held}:outer.sp=55"])
        return trace["outer.out"][-81:]

    assert recovery(100) == approx(recovery(400), abs=1e-3)
    assert recovery(100)[0] < 50


def test_leaving_cascade_keeps_the_working_set_point():
    trace = simulate(cascade(), 12, ["10:inner.mode=auto"])
    assert trace["inner.sp"] == approx(40.0)


def test_an_outer_loop_feeds_two_inner_ones_while_either_listens():
    inner = {name: loop(name, mode="cascade", remote_sp="C.out") for name in "AB"}
    b = Bench({"A.pv": 20, "B.pv": 22, "C.pv": 45}, loop=inner | {"C": loop("C", out=None)})
    b.scan(3)
    b.set("A", mode="manual")
    b.scan(3)
    assert b.status("C").mode == "auto"
    b.set("B", mode="manual")
    b.scan(3)
    assert b.status("C").mode == "tracking"


def test_each_plc_and_period_has_a_task_of_its_own():
    from loopwright.engine import Engine

    plcs = {name: {"url": "opc.tcp://127.0.0.1:4840", "security": "none"} for name in ("plc", "b")}
    other = loop("C", pv=tag("x", "b"), out=tag("y", "b"))
    site = config(plc=plcs, loop={"A": loop("A"), "B": loop("B", period=1), "C": other})
    assert set(Engine(site.nodes).tasks) == {"plc/0.1s", "plc/1s", "b/0.1s"}


PID = {"kp": 2, "ti": 3, "td": 1, "pv_filter": 0.5}


def run_pair(disturb):
    """The outputs of two loops under a moving PV, with `disturb` called halfway."""
    b = Bench({"A.out": 30, "B.out": 30}, loop={name: loop(name, params=PID) for name in "AB"})
    rows = []
    for k in range(40):
        b.values |= dict.fromkeys(("A.pv", "B.pv", "C.pv"), 45 + np.sin(k / 3))
        if k == 20:
            disturb(b)
        written = b.scan()
        rows.append((written["A.out"], written["B.out"]))
    return np.array(rows).T


@pytest.mark.parametrize(
    "disturb",
    [
        lambda b: b.set("B", kp=6),
        lambda b: b.load(
            loop={"C": loop("C"), "B": loop("B", params={"kp": 6}), "A": loop(params=PID)}
        ),
    ],
    ids=["retune", "reload"],
)
def test_a_change_is_bumpless_and_its_neighbours_notice_nothing(disturb):
    untouched, changed = run_pair(disturb)
    assert untouched.tolist() == run_pair(lambda b: None)[0].tolist()
    # Three times the gain makes three times the move, and no step of its own.
    assert 0 < (changed[20] - changed[19]) / (untouched[20] - untouched[19]) < 3.5
    assert changed[25] != untouched[25]

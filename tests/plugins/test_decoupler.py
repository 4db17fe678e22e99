import numpy as np
import pytest

from loopwright.errors import InputError
from loopwright.models import parse_matrix
from loopwright.sdk import Applied, Inputs, Setup
from loopwright.sdk.testing import check_block
from loopwright_plugins.blocks.decoupler import Decoupler, DecouplerParams
from tests.models.test_decoupling import TANKS, THREE, WOOD_BERRY
from tests.plugins.strategy import Run, block, loop, plant

KINDS = ["static", "simplified", "inverted"]
QUICK = "2/(2*s+1), exp(-0.3*s)/(3*s+1); -1.2*exp(-0.5*s)/(3*s+1), 1.5/(2*s+1)"
LATE = "2*exp(-0.6*s)/(2*s+1), 1/(3*s+1); -1.2*exp(-0.9*s)/(3*s+1), 1.5/(2*s+1)"


def column(kind, **params):
    """Wood-Berry in minutes, with the BLT tuning. Most dead times end between scans."""
    common = {"period": 0.7, "sp": 0, "pv_range": [-10, 10], "out_range": [-10, 10]}
    direct = [{}, {}] if kind else [{"out": "@U1"}, {"out": "@U2"}]
    params = {"model": WOOD_BERRY, "kind": kind, **params}
    return [
        loop("A", "@Y1", {"kp": 0.375, "ti": 8.29}, **common, **direct[0]),
        loop("B", "@Y2", {"kp": 0.075, "ti": 23.6}, action="direct", **common, **direct[1]),
        block("D", "decoupler", ["A.out", "B.out"], ["@U1", "@U2"], params) if kind else "",
        plant(WOOD_BERRY, ["@U1", "@U2"], ["@Y1", "@Y2"]),
    ]


def crosstalk(sections, moved, other):
    return np.abs(Run(sections, 152, f"2:{moved}.sp=1")[f"{other}.pv"]).sum()


@pytest.mark.parametrize(("moved", "other"), ["AB", "BA"])
def test_wood_berry_keeps_under_two_percent_of_its_coupling(moved, other):
    plain = crosstalk(column(None), moved, other)
    for kind in ("simplified", "inverted"):
        assert crosstalk(column(kind), moved, other) < 0.02 * plain


def test_partial_decoupling_works_one_way():
    sections = column("partial", protect=[2])
    assert crosstalk(sections, "A", "B") < 0.02 * crosstalk(column(None), "A", "B")
    assert crosstalk(sections, "B", "A") > 0.5 * crosstalk(column(None), "B", "A")


def test_designs_in_one_bank_have_their_frequency_responses():
    designs = [{"kind": kind} for kind in KINDS] + [{"kind": "partial", "protect": [2]}]
    params = [DecouplerParams.read({"model": THREE, **design}) for design in designs]
    params.append(DecouplerParams.read({"model": THREE, "delays": [0.4, 0, 0], "lags": [1, 1, 1]}))
    bank, everywhere = Decoupler([Setup(p, 0.05) for p in params]), np.ones((3, 5), dtype=bool)
    direction, omega = np.array([1.0, -2.0, 0.5]), 0.2
    for time in np.arange(1400) * 0.05:
        x = Inputs(np.outer(direction * np.sin(omega * time), np.ones(5)), everywhere, everywhere)
        out = bank.step(x, 0.05)
        bank.back(x, Applied(out, ~everywhere))
    expected = [(p.design(1j * omega) @ direction * np.exp(1j * omega * time)).imag for p in params]
    assert pytest.approx(np.array(expected), abs=0.015) == out.T


@pytest.mark.parametrize(
    "params", [{"kind": "simplified"}, {"kind": "static"}, {"lags": [1, 1, 1]}]
)
def test_three_by_three_designs_conform(params):
    check_block(Decoupler, {"model": THREE, **params})


def pair(kind, first=None, model=QUICK, at=(40, 50), **keys):
    params = {"model": model} | ({"kind": kind} if model == QUICK else {"delays": [0, 0.6]})
    return [
        loop(
            "A", "@Y1", {"kp": 0.5, "ti": 2}, **{"sp": 50, "out_range": [-100, 200]} | (first or {})
        ),
        loop("B", "@Y2", {"kp": 0.5, "ti": 2}, sp=50, out_range=[-100, 200]),
        block("D", "decoupler", ["A.out", "B.out"], ["@U1", "@U2"], params, **keys),
        plant(model, ["@U1", "@U2"], ["@Y1", "@Y2"], initial_inputs=at, initial_outputs=50),
    ]


@pytest.mark.parametrize(("kind", "model"), [*((kind, QUICK) for kind in KINDS), ("delays", LATE)])
def test_a_saturated_valve_holds_back_only_its_own_controller(kind, model):
    def recovery(until):
        sections = pair(kind, model=model, at=(55, 30), out_range=[0, 60])
        run = Run(sections, until + 15, "1:A.sp=90", f"{until}:A.sp=50")
        assert run["@U1", until - 5 : until] == pytest.approx(60)
        assert run["B.pv", :until][-1] == pytest.approx(50, abs=0.05)
        assert run["@U1", until + 1 :][0] < 59
        return run["A.pv", until:][:140]

    assert recovery(50) == pytest.approx(recovery(25), abs=0.05)


def test_the_inverted_design_goes_on_decoupling_behind_a_limit():
    def upset(kind):
        return np.abs(
            Run(pair(kind, at=(55, 30), out_range=[0, 60]), 20, "1:A.sp=100")["B.pv"] - 50
        ).max()

    assert upset("inverted") < 0.1 * upset("simplified")


@pytest.mark.parametrize("kind", KINDS)
def test_manual_moves_one_output_and_returns_without_a_bump(kind):
    events = ("1:A.mode=manual", "2:A.out=45", "25:A.mode=auto")
    run = Run(pair(kind), 50, *events)
    gain = 2 + 1.2 / 1.5 if kind == "simplified" else 2
    assert run["A.pv", :25][-1] == pytest.approx(50 + 5 * gain, abs=0.05)
    assert run["B.pv", :25][-1] == pytest.approx(50, abs=0.05)
    assert set(run["B.mode", 1:]) == {"auto"}
    integral_step = 0.5 * 5 * gain * 0.1 / 2
    assert max(run.largest_move(tag, 20) for tag in ("@U1", "@U2")) < 1.2 * integral_step
    assert run["A.pv"][-1] == pytest.approx(50, abs=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_that_is_off_leaves_its_valve_alone_and_starts_from_it(kind):
    # The controller's range is too narrow to follow the valve, and that must not show.
    events = ("1:B.sp=65", "5:@U1=44", "6:@U1=free", "30:A.mode=manual")
    run = Run(pair(kind, {"mode": "off", "out_range": [38, 42]}), 33, *events)
    assert set(run["@U1", :30]) == {40, 44}
    assert run["B.pv", :30][-1] == pytest.approx(65, abs=0.05)
    assert max(run.largest_move(tag, 29) for tag in ("@U1", "@U2")) < 0.01


@pytest.mark.parametrize(
    ("kind", "failed"), [("inverted", "@Y1"), *((kind, "@U1") for kind in KINDS)]
)
def test_bad_quality_on_one_channel_leaves_the_other_in_control(kind, failed):
    run = Run(pair(kind), 55, f"1:{failed}=nan", "2:B.sp=55", f"28:{failed}=free")
    assert "auto" not in run["A.mode", 1.5:28]
    assert set(run["B.mode", 1:]) == {"auto"}
    assert run["B.pv", :28][-1] == pytest.approx(55, abs=0.05)
    assert max(run.largest_move(port, 27) for port in ("D.out1", "D.out2")) < 0.15
    assert (run["A.pv"][-1], run["B.pv"][-1]) == pytest.approx((50, 55), abs=0.05)


@pytest.mark.parametrize(("kind", "action"), [("simplified", "direct"), ("static", "reverse")])
def test_a_plant_with_negative_relative_gains_comes_off_both_limits(kind, action):
    keys = {"period": 20, "sp": 0, "pv_range": [-20, 20], "out_range": [-50, 50], "action": action}
    params = {"model": TANKS, "kind": kind}
    sections = [
        loop("A", "@Y1", {"kp": 0.06, "ti": 40}, **keys),
        loop("B", "@Y2", {"kp": 0.06, "ti": 40}, **keys),
        block("D", "decoupler", ["A.out", "B.out"], ["@U1", "@U2"], params, out_range=[-1, 1]),
        plant(TANKS, ["@U1", "@U2"], ["@Y1", "@Y2"]),
    ]
    run = Run(sections, 7000, "100:A.sp=8", "100:B.sp=8", "4000:A.sp=0", "4000:B.sp=0")
    for tag, pv in (("@U1", "A.pv"), ("@U2", "B.pv")):
        assert run[tag, 2000:4000] == pytest.approx(1)
        assert run[tag, 4300:][0] < 1
        assert run[pv][-1] == pytest.approx(0, abs=0.05)


def test_two_held_channels_of_three_leave_the_third_alone():
    # Here the inputs that would explain both held outputs cannot be found by iteration.
    params = DecouplerParams.read({"model": "1, 2, 0.1; 2, 1, 0.1; 0.5, 0.3, 1", "kind": "static"})
    bank, everywhere = Decoupler([Setup(params, 0.1)]), np.ones((3, 1), dtype=bool)
    value, held = np.array([[0.0], [0.0], [5.0]]), np.array([[True], [True], [False]])
    first = bank.step(Inputs(value, everywhere, everywhere), 0.1).copy()
    for _ in range(30):
        value = bank.back(Inputs(value, everywhere, everywhere), Applied(first + 3 * held, held))
        assert bank.step(Inputs(value, everywhere, everywhere), 0.1) == pytest.approx(
            first + 3 * held
        )


def test_an_unstable_design_is_refused_when_the_config_loads():
    with pytest.raises(InputError, match=r"(?s)block\.D.*inverted decoupler is unstable"):
        Run([s.replace(QUICK, TANKS) for s in pair("inverted")], 1)


def test_a_design_that_needs_every_valve_free_gets_a_warning():
    model = parse_matrix("1, -1/(s+1), 2/(s+1); 1.5/(s+1), 1, 1.2/(s+1); -1/(s+1), 1.2/(s+1), 1")
    (warning,) = Decoupler.check(Setup(DecouplerParams(model=model), 0.1))
    assert "while out1 is held" in warning


def test_no_cross_term_makes_up_for_a_move_that_the_blocks_own_range_cuts_off():
    params = DecouplerParams.read({"model": "1/(s+1), 0.5/(s+1); 0.5/(s+1), 1/(s+1)"})
    bank = Decoupler([Setup(params, 1.0, out_range=(0.0, 60.0), is_limited=True)])
    good, at_rest = np.ones((2, 1), dtype=bool), np.array([[30.0], [50.0]])
    bank.start(np.array([True]), Inputs(at_rest, good, good), Applied(at_rest, ~good))
    first, _ = bank.step(Inputs(np.array([[30.0], [90.0]]), good, good), 1.0)
    assert first == pytest.approx(30 - 0.5 * (60 - 50))


@pytest.mark.parametrize("kind", KINDS)
def test_with_one_valve_held_the_other_follows_its_loop_with_no_overshoot(kind):
    params = DecouplerParams.read({"model": "1/(s+1), 0.7/(s+1); 0.7/(s+1), 1/(s+1)", "kind": kind})
    bank, good = Decoupler([Setup(params, 1.0)]), np.ones((2, 1), dtype=bool)
    out, held = np.array([[30.0], [50.0]]), np.array([[False], [True]])
    x, firsts = Inputs(out, good, good), []
    bank.start(np.array([True]), x, Applied(out, held))
    for _ in range(5):
        bank.back(x, Applied(np.where(held, 50.0, out), held))
        x = Inputs(np.array([[40.0], [50.0]]), good, good)
        out = bank.step(x, 1.0)
        firsts.append(out[0, 0])
    assert firsts == pytest.approx([firsts[-1]] * 5)

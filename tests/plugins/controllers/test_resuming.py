"""Taking control, retuning and the bias, each compared with an undisturbed twin."""

import numpy as np
import pytest

from loopwright.sdk import InputError, Sample
from loopwright.sdk.testing import check_controller
from tests.plugins.controllers.rig import law, setup
from tests.plugins.controllers.test_contract import (
    CASCADE,
    FRACTIONAL,
    LINEAR,
    OTHERS,
    PID,
    SECOND_ORDER,
)

PERIOD = 0.1
ONE, FIRST = np.array([True]), np.array([0])
PD = {"kp": 1.5, "td": 1.0}
EVERYTHING = {"b": 0.5, "c": 0.7, "deadband": 0.5, "pv_filter": 0.3}
SMITH = {"model": "exp(-3*s)/(2*s+1)"}
FUZZY = ("fuzzy-parallel", "fuzzy-mamdani", "fuzzy-table")


def schedule(kp=1.5, td=1.0, on="pv"):
    low = {"at": 20, "kp": kp, "ti": 8.0, "td": td}
    return {"schedule": [low, {"at": 80, "kp": kp / 2, "ti": 15.0, "td": td / 2}], "on": on}


PID_FAMILY = [
    ("pid", PID),
    ("pid", PID | {"c": 1.0}),
    ("pid", PID | {"deadband": 0.5}),
    ("pid", PID | EVERYTHING),
    ("pid", PD),
    ("pid", {"ki": 0.2}),
    ("smith-predictor", SMITH | PID),
    ("smith-predictor", SMITH | PID | EVERYTHING),
    ("scheduled-pid", schedule()),
    ("scheduled-pid", schedule(on="sp") | {"b": 0.5}),
    *((name, PID | EVERYTHING) for name in FUZZY),
]
LAWS = PID_FAMILY + [(name, params or law(name).example) for name, params in LINEAR + OTHERS]
FIXED_BIAS = [
    *((name, PD | {"bias": 35.0}) for name in ("pid", *FUZZY)),
    ("smith-predictor", SMITH | PD | {"bias": 35.0}),
    ("fuzzy-mamdani", PD | {"bias": 35.0, "rule_class": 1}),
    ("fuzzy-table", {"c_e": 0.01, "c_de": 0.005, "c_u": 100.0, "bias": 35.0}),
]
NO_INTEGRAL = [
    *FIXED_BIAS,
    ("pid", PD | EVERYTHING),
    ("fuzzy-mamdani", PD | {"rule_class": 1, "b": 0.5}),
    ("fopid", {"kp": 1.5, "ki": 0.0, "kd": 0.5, "derivative_order": 0.7, "b": 0.5, "c": 0.3}),
    ("lqt", {"kp": 1.5, "kd": [1.0], "reference_time": 0.3}),
    ("lqt", {"form": "parallel", "kp": 1.5, "kd": [1.0], "kv": [0.4]}),
]


class Loop:
    """A bank of one, called as the runtime calls it."""

    def __init__(self, name, params, sp=50.0, pv=50.0, out=40.0, sign=1.0):
        self.name, self.sign, self.out = name, sign, out
        self.bank = law(name)([setup(name, params, PERIOD, sign=sign)])
        self.sp, self.pv = sp, pv
        self.start(out)

    @property
    def x(self):
        sp, pv, zero = np.array([[self.sp], [self.pv], [0.0]], dtype=float)
        return Sample(sp, pv, self.sign * (sp - pv), {"velocity": zero, "schedule": zero})

    @property
    def bias(self):
        return self.bank.present_bias(self.x)[0]

    def start(self, out):
        self.out = out
        self.bank.start(ONE, self.x, np.array([out]))

    def resume_at(self, out):
        self.out = out
        self.bank.resume_at(ONE, self.x, np.array([out]))

    def retune(self, params, sign=1.0):
        old, self.sign = self.bank, sign
        self.bank = law(self.name)([setup(self.name, params, PERIOD, sign=sign)])
        self.start(self.out)
        self.bank.carry_over(old, FIRST, FIRST)
        self.resume_at(self.out)

    def run(self, sp, pvs, manual=None, limit=np.inf):
        wanted = []
        for pv in pvs:
            self.sp, self.pv = sp, pv
            self.bank.track(np.array([min(self.out, limit) if manual is None else manual]), PERIOD)
            self.out = self.bank.step(self.x, PERIOD)[0]
            wanted.append(self.out)
        return np.array(wanted)


def ramp(first, count):
    """A PV that rises by 0.5 a second from 40."""
    return 40 + 0.05 * np.arange(first, first + count)


def nudged(value, factor):
    if isinstance(value, dict):
        fixed = ("network", "plateau", "c", "b")
        return {k: v if k in fixed else nudged(v, factor) for k, v in value.items()}
    if isinstance(value, list):
        return [nudged(item, factor) for item in value]
    return value * factor if isinstance(value, float) else value


@pytest.mark.parametrize(("name", "params"), PID_FAMILY + NO_INTEGRAL)
def test_it_conforms(name, params):
    check_controller(law(name), params, inputs={"velocity": 0.0})


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(("name", "params"), LAWS)
def test_resuming_at_rest_is_a_start_whatever_came_before(name, params, sign):
    loop = Loop(name, params, sign=sign)
    loop.run(55, ramp(0, 100), manual=30.0)
    loop.run(55, [45] * 600, manual=30.0)
    loop.run(60, [45] * 2, manual=30.0)
    loop.run(70, [45], manual=30.0)
    loop.resume_at(30.0)
    started = Loop(name, params, sp=70, pv=45, out=30.0, sign=sign)
    pvs = 45 + np.sin(np.arange(50) / 5)
    assert loop.run(70, pvs) == pytest.approx(started.run(70, pvs), abs=1e-8)


@pytest.mark.parametrize(("name", "params"), LAWS)
def test_a_set_point_jump_on_taking_control_of_a_ramp_leaves_no_trace(name, params):
    def after(earlier_sp):
        loop = Loop(name, params, sp=earlier_sp, pv=40)
        loop.run(earlier_sp, ramp(0, 100), manual=40.0)
        loop.run(70, ramp(100, 1), manual=40.0)
        loop.resume_at(40.0)
        return loop.run(70, ramp(101, 50))

    assert after(44.8) == pytest.approx(after(70), abs=1e-8)


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("extra", [{}, EVERYTHING])
def test_a_pd_that_takes_control_of_a_ramp_moves_only_by_its_gain(extra, sign):
    loop = Loop("pid", PD | extra, sp=70, pv=40, sign=sign)
    loop.run(70, ramp(0, 100), manual=40.0)
    loop.resume_at(40.0)
    assert loop.run(70, ramp(100, 20)) == pytest.approx(40 - sign * 1.5 * 0.05 * np.arange(1, 21))


@pytest.mark.parametrize("limit", [np.inf, 45.0])
@pytest.mark.parametrize("scans_after_step", [1, 3, 40])
@pytest.mark.parametrize(("name", "params"), LAWS + NO_INTEGRAL)
def test_a_tiny_retune_changes_the_run_as_little(name, params, scans_after_step, limit):
    nudge = 1e-6
    pvs = 50 + 5 * np.sin(np.arange(200) / 15)
    loop, twin = Loop(name, params), Loop(name, params)
    for each in (loop, twin):
        each.run(50, pvs[:50], limit=limit)
        each.run(70, pvs[50 : 50 + scans_after_step], limit=limit)
    loop.retune(nudged(params, 1 - nudge))
    loop.resume_at(loop.out)
    rest = pvs[50 + scans_after_step :]
    expected = twin.run(70, rest, limit=limit)
    # A gain is a product of several parameters, and a pole near 1 magnifies its own change.
    most = 200 if name == "neural-pid" else 20
    assert loop.run(70, rest, limit=limit) == pytest.approx(
        expected, abs=most * nudge * np.abs(expected).max()
    )


def test_a_smith_predictor_keeps_its_state_when_the_model_changes_a_little():
    loop, twin = (Loop("smith-predictor", SMITH | PID | {"pv_filter": 0.3}) for _ in range(2))
    for each in (loop, twin):
        each.run(70, ramp(200, 20))
    loop.retune(PID | {"pv_filter": 0.3, "model": "1.0001*exp(-3.0001*s)/(2.0001*s+1)"})
    assert loop.run(70, ramp(220, 100)) == pytest.approx(twin.run(70, ramp(220, 100)), rel=5e-4)


def test_a_fopid_keeps_its_memory_when_its_number_of_sections_changes():
    params = FRACTIONAL | {"integral_order": 0.6, "derivative_order": 0.7, "band": [1e-3, 10]}
    finer = params | {"sections": 9}
    loop, twin, forgetful = (Loop("fopid", each) for each in (params, finer, finer))
    for each in (loop, twin, forgetful):
        each.run(70, ramp(200, 100))
    loop.retune(finer)
    forgetful.start(forgetful.out)
    runs = (-each.out + each.run(70, ramp(300, 200)) for each in (loop, twin, forgetful))
    kept, expected, lost = runs
    assert np.abs(kept - expected).max() < 0.05 * np.abs(lost - expected).max()


ORDERS = {"integral_order": 0.7, "derivative_order": 0.8}
LQT = {"kp": 1.5, "ki": [0.15, 0.004], "kd": [1.0]}
LARGE_CHANGES = [
    *(
        (name, PID | before, PID | after)
        for name in ("pid", *FUZZY)
        for before, after in (
            ({}, {"kp": 4.5, "td": 2.0}),
            ({}, {"td": 0.0}),
            ({}, {"ti": None}),
            (EVERYTHING, {}),
            ({}, EVERYTHING),
            ({"pv_filter": 2.0}, {"pv_filter": 0.1}),
            ({"pv_filter": 0.3}, {"pv_filter": 0.9}),
        )
    ),
    ("fuzzy-table", PID | {"summation": "input"}, PID),
    ("fuzzy-table", PID, PID | {"summation": "input"}),
    ("fuzzy-table", PID | {"summation": "input"}, PID | {"summation": "input", "ti": 4.0}),
    ("scheduled-pid", schedule(), schedule(kp=4.5, td=2.0)),
    ("fopid", FRACTIONAL | ORDERS, FRACTIONAL | ORDERS | {"kp": 4.5, "kd": 1.0}),
    ("fopid", FRACTIONAL | ORDERS, FRACTIONAL | ORDERS | {"sections": 20}),
    ("fopid", FRACTIONAL | ORDERS, FRACTIONAL),
    ("fopid", FRACTIONAL | {"band": [0.01, 2]}, FRACTIONAL | {"band": [0.01, 10]}),
    ("fopid", FRACTIONAL | {"band": [0.01, 5]}, FRACTIONAL | {"band": [0.01, 2], "kd": 5.0}),
    ("lqt", LQT, LQT | {"kp": 4.5, "kd": [2.0]}),
    ("lqt", LQT, LQT | {"ki": [0.15], "kd": [1.0, 0.1]}),
    ("lqt", LQT | {"reference_time": 0.3}, CASCADE),
    ("lqt", CASCADE, LQT | {"reference_time": 0.3, "kd": [1.0, 0.1]}),
]


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(("name", "before", "after"), LARGE_CHANGES)
def test_a_large_retune_on_a_ramp_gives_no_step(name, before, after, sign):
    loop = Loop(name, before, sp=45, pv=40)
    last = loop.run(45, ramp(0, 140))[-2:]
    loop.retune(after, sign)
    moves = np.abs(np.diff([*last, *loop.run(45, ramp(140, 20))]))
    # A derivative that built up anew would move the output several times as fast as the ramp does.
    assert moves[1:].max() <= 1.5 * max(moves[0], moves[-1])


@pytest.mark.parametrize("model", ["exp(-s)/(20*s+1)^2", "1/(2*s+1)", "3*exp(-4*s)/(3*s+1)"])
@pytest.mark.parametrize("back", [False, True])
def test_a_smith_predictor_at_rest_stays_there_under_another_model(model, back):
    models = [SMITH, {"model": model}][:: -1 if back else 1]
    loop = Loop("smith-predictor", models[0] | PID | {"pv_filter": 0.3}, out=10.0)
    loop.run(50, [50] * 6000, manual=60.0)
    loop.resume_at(60.0)
    loop.retune(models[1] | PID | {"pv_filter": 0.3})
    assert loop.run(50, [50] * 100) == pytest.approx(60.0)


def test_a_neural_pid_with_another_network_goes_on_from_its_output():
    loop = Loop("neural-pid", law("neural-pid").example)
    loop.run(50, [50] * 5)
    loop.retune({"network": SECOND_ORDER, "pole": 0.9, "b": 1.0}, sign=-1.0)
    assert loop.run(50, [50] * 20) == pytest.approx(40.0)


@pytest.mark.parametrize("name", ["pid", "fuzzy-parallel"])
def test_the_noise_of_a_short_filter_is_not_handed_to_a_long_derivative(name):
    loop = Loop(name, {"kp": 1.0, "td": 0.01})
    loop.run(50, [50, 50.1])
    held = loop.out
    loop.retune({"kp": 1.0, "td": 30.0})
    assert loop.run(50, [50.1] * 200) == pytest.approx(held)


@pytest.mark.parametrize(("name", "params"), LAWS)
def test_start_heals_a_state_that_is_not_finite(name, params):
    loop = Loop(name, params)
    with np.errstate(all="ignore"):
        loop.run(np.nan, [np.nan] * 2, manual=np.nan)
    loop.sp = loop.pv = 50.0
    loop.start(40.0)
    twin = Loop(name, params)
    for each in (loop, twin):
        each.run(55, ramp(200, 3))
        each.resume_at(30.0)
    assert loop.run(55, ramp(203, 5)) == pytest.approx(twin.run(55, ramp(203, 5)))


@pytest.mark.parametrize("name", sorted({name for name, _ in LAWS}))
def test_a_retune_in_a_shared_bank_is_as_alone_and_leaves_the_others_be(name):
    cases = [params for kind, params in LAWS + NO_INTEGRAL if kind == name]
    alone = [Loop(name, params) for params in cases]
    size = len(cases)

    def sample(sp, pv):
        zero = np.zeros(size)
        return Sample(zero + sp, zero + pv, zero + sp - pv, {"velocity": zero, "schedule": zero})

    bank, out = law(name)([loop.bank.setups[0] for loop in alone]), np.full(size, 40.0)
    bank.start(out > 0, sample(50, 50), out)
    for scan, pv in enumerate(ramp(200, 10 * size + 10)):
        sp = 50 + scan // 7
        bank.track(out, PERIOD)
        out = bank.step(sample(sp, pv), PERIOD).copy()
        assert out == pytest.approx([loop.run(sp, [pv])[0] for loop in alone])
        if scan % 10 == 9 and (i := scan // 10) < size:
            alone[i].retune(cases[i - 1])
            retuned = np.arange(size) == i
            old, bank = bank, law(name)([loop.bank.setups[0] for loop in alone])
            bank.start(np.ones(size, dtype=bool), sample(sp, pv), out)
            bank.adopt(old, np.flatnonzero(~retuned), np.flatnonzero(~retuned))
            bank.carry_over(old, np.flatnonzero(retuned), np.flatnonzero(retuned))
            bank.resume_at(retuned, sample(sp, pv), out)


@pytest.mark.parametrize(("name", "params"), FIXED_BIAS)
def test_a_fixed_bias_is_the_output_at_zero_error(name, params):
    loop = Loop(name, params, sp=60, pv=20, out=0.0)
    assert loop.run(60, [20], manual=0.0) == pytest.approx(0.0, abs=1e-9)
    loop.resume_at(law(name).fixed_bias(loop.bank.setups[0].params) - loop.bias)
    loop.run(60, np.linspace(20, 60, 7), manual=0.0)
    assert loop.run(60, [60] * 100, manual=0.0)[-1] == pytest.approx(35.0)


@pytest.mark.parametrize(("name", "params"), NO_INTEGRAL)
def test_a_second_resume_only_shifts_the_output_and_the_bias(name, params):
    assert not law(name).has_integral(setup(name, params).params)
    loop, twin = Loop(name, params), Loop(name, params)
    for each in (loop, twin):
        each.run(70, ramp(0, 30), manual=40.0)
        each.resume_at(40.0)
    loop.resume_at(47.0)
    assert loop.bias == pytest.approx(twin.bias + 7)
    outputs = [each.run(70, ramp(30, 30), manual=40.0) for each in (loop, twin)]
    assert outputs[0] == pytest.approx(outputs[1] + 7)


@pytest.mark.parametrize(("name", "params"), NO_INTEGRAL)
def test_a_retune_that_changes_nothing_keeps_the_bias(name, params):
    loop = Loop(name, params)
    loop.run(70, 50 + 20 * np.sin(np.arange(30) / 3))
    before = loop.bias
    loop.retune(params)
    assert loop.bias == pytest.approx(before)


@pytest.mark.parametrize(("name", "params"), [c for c in NO_INTEGRAL if c[0] != "fuzzy-mamdani"])
def test_the_present_bias_is_where_the_output_comes_to_rest(name, params):
    loop = Loop(name, params)
    loop.run(70, ramp(0, 30), manual=40.0)
    loop.resume_at(40.0)
    bias = loop.bias
    assert loop.run(70, [70] * 3000, manual=40.0)[-1] == pytest.approx(bias, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "params", "gain"),
    [
        ("pid", PID | {"b": 0.5}, 1.5),
        ("pid", {"ki": 0.2}, 0.0),
        ("smith-predictor", SMITH | PID, 1.5),
        ("scheduled-pid", schedule(on="sp") | {"b": 0.5}, 1.125),
        *((name, PID | {"b": 0.5}, 1.5) for name in FUZZY),
        ("fuzzy-table", PID | {"summation": "input"}, 1.5),
        ("fopid", FRACTIONAL | {"b": 0.5}, 1.5),
        ("lqt", CASCADE, 2.4),
        # Q = 3 - 2.96/z places a double pole at 0.98 on 0.01/(z - 0.99).
        ("neural-pid", law("neural-pid").example, 2.96),
    ],
)
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_after_a_start_the_output_is_the_bias_and_the_proportional_term(name, params, gain, sign):
    assert law(name).has_integral(setup(name, params).params)
    loop = Loop(name, params, sp=50, pv=49.99, sign=sign)
    assert 40 - loop.bias == pytest.approx(sign * gain * 0.01, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        *((name, PID, "bias and ti cannot both be given") for name in ("pid", *FUZZY)),
        ("smith-predictor", SMITH | PID, "bias and ti cannot both be given"),
        ("pid", {"ki": 0.2}, "bias and ki cannot both be given"),
        ("pid", PD | {"b": 0.5}, "bias needs b = 1"),
        ("fuzzy-table", {"c_e": 1e-4, "c_de": 1e-3, "c_du": 150.0}, "sums nothing"),
        ("fuzzy-mamdani", {"se": 0.0, "sde": 0.005, "sd2e": 0.01, "sdu": 0.001}, "sums nothing"),
    ],
)
def test_a_bias_that_would_have_no_meaning_is_refused(name, params, words):
    with pytest.raises(InputError, match=words):
        setup(name, params | {"bias": 0.0})

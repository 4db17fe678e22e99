"""The calc block, against Python's own arithmetic."""

import math
from itertools import product

import numpy as np
import pytest
from pytest import approx

from loopwright.errors import InputError
from loopwright.sdk import Inputs, Setup
from loopwright.sdk.testing import check_block
from loopwright_plugins.blocks.calc import Calc, CalcParams
from loopwright_plugins.blocks.formula import DEEPEST, LONGEST, parse_formula
from tests.plugins.strategy import Run, block, loop, plant

IN_PYTHON = {
    "100*a/(a+b)": lambda a, b: 100 * a / (a + b),
    "-a^2 + 2*b**3": lambda a, b: -(a**2) + 2 * b**3,
    "a ^ b": math.pow,
    "a % b": lambda a, b: a % b,
    " sqrt(a)\n * abs(b)": lambda a, b: math.sqrt(a) * abs(b),
    "exp(400*a) + log(b)": lambda a, b: math.exp(400 * a) + math.log(b),
    "log10(a) - sin(b)*cos(b)": lambda a, b: math.log10(a) - math.sin(b) * math.cos(b),
    "tan(a) + tanh(b)": lambda a, b: math.tan(a) + math.tanh(b),
    "floor(a) - ceil(b)*sign(b)": lambda a, b: math.floor(a) - math.ceil(b) * ((b > 0) - (b < 0)),
    "min(a, b, 0.7) + max(a, +b)": lambda a, b: min(a, b, 0.7) + max(a, b),
    "min(1/a, b)": lambda a, b: min(1 / a, b),
    "0 <= a < b": lambda a, b: 0 <= a < b,
    "(a == b) - (a != 1) + (a >= b)": lambda a, b: (a == b) - (a != 1) + (a >= b),
    "sqrt(a) > b": lambda a, b: math.sqrt(a) > b,
    "sqrt(a)^b": lambda a, b: math.pow(math.sqrt(a), b),
    "a and not b": lambda a, b: bool(a and not b),
    "a or b": lambda a, b: bool(a or b),
    "a > 0 and b/a > 1": lambda a, b: a > 0 and b / a > 1,
    "b/a > 1 or a == 0": lambda a, b: b / a > 1 or a == 0,
    "b/a if a else -1": lambda a, b: b / a if a else -1,
    "1 if log(a) else b": lambda a, b: 1 if math.log(a) else b,
}


def or_nan(function, *arguments):
    try:
        return float(function(*arguments))
    except (ArithmeticError, ValueError):
        return math.nan


@pytest.mark.parametrize("text", IN_PYTHON)
def test_it_gives_what_python_gives_and_no_result_where_python_raises(text):
    pairs = list(product([-2.0, -0.5, 0.0, 0.5, 1.0, 2.0], repeat=2))
    a, b = np.transpose(pairs)
    expected = [or_nan(IN_PYTHON[text], *pair) for pair in pairs]
    assert parse_formula(text)({"a": a, "b": b}) == approx(expected, nan_ok=True)


@pytest.mark.parametrize("text", ["100*a/(a+b)", "sqrt(a) > b", "b/a if a else -1", "log(a)"])
def test_it_conforms(text):
    check_block(Calc, {"expression": text})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" ", "is empty"),
        ("2*3", "names no input"),
        ("a +", "at its end"),
        ("2 a", "at 'a'"),
        ("(a", "never closed"),
        ("a = 1", "at '= 1'"),
        ("a if b", "else"),
        ("sqr(a)", "no function sqr. Did you mean sqrt"),
        ("sqrt(a, b)", "sqrt takes one argument, not 2"),
        ("max(a)", "max takes two or more"),
        ("max(a, b, key=c)", "cannot contain 'max"),
        ("max(*a, b)", r"cannot contain '\*a'"),
        ("a.real", "cannot contain 'a.real'"),
        ("1,5*a", "cannot contain"),
        ("a // 2", "cannot contain 'a // 2'"),
        ("a is b", "cannot contain 'a is b'"),
        ("a + 2j", "cannot contain '2j'"),
        ("a[0]", r"cannot contain '\['"),
        ("a # + b", "cannot contain '#'"),
        ("a\0", "cannot contain"),
        ("open('file')", "cannot contain"),
        ("__import__(os)", "no function __import__"),
        ("a*1e999", "too large"),
        ("a*" + "9" * 400, "too large"),
        ("a" + " " * LONGEST, "longer than 2,000"),
        ("a" + "+a" * DEEPEST, "more than 50 operations deep"),
        ("-" * 1900 + "a", "more than 50 operations deep"),
        ("a" + ".b" * 900, "more than 50 operations deep"),
        ("(" * 900 + "a" + ")" * 900, "too many nested"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_a_wrong_expression_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=f"expression: .*{cause}"):
        CalcParams.read({"expression": text})


def test_instances_of_one_bank_keep_their_own_expressions_and_quality():
    texts = ["a/b", "a-b", "a/b", "a-b"]
    bank = Calc([Setup(CalcParams(expression=text), 1.0) for text in texts])
    value = np.array([[6.0, 6.0, 1.0, 1.0], [3.0, 1.0, 0.0, 0.0]])
    good = np.array([[True, True, True, True], [True, True, True, False]])
    x = Inputs(value, good, good)
    assert bank.step(x, 1.0)[0, :2].tolist() == [2, 5]
    assert bank.quality(x).tolist() == [[True, True, False, False]]


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"a": "@A"}, "inputs.c: missing"),
        ({"a": "@A", "c": "@C", "d": 1.0}, "inputs.d: no such port"),
    ],
)
def test_the_inputs_must_be_those_that_the_expression_names(inputs, cause):
    with pytest.raises(InputError, match=cause):
        Run([block("share", "calc", inputs, ["@Out"], Calc.example, period=1)], 1)


def test_a_list_of_inputs_is_in_alphabetical_order():
    run = Run([block("gap", "calc", [1.0, 5.0], ["@Out"], {"expression": "b-a"}, period=1)], 5)
    assert run["gap.out"][-1] == 4


def test_a_loop_controls_the_result_and_holds_while_there_is_none():
    sections = [
        '[soft_plc]\ninitial = { "@Area" = 2 }\n',
        block("speed", "calc", {"flow": "@Flow", "area": "@Area"}, [], {"expression": "flow/area"}),
        loop("SIC", "speed.out", {"kp": 2, "ti": 1}, out="@Valve", sp=30),
        plant("1/(s+1)", ["@Valve"], ["@Flow"], initial_inputs=50, initial_outputs=50),
    ]
    run = Run(sections, 40, "20:@Area=0", "25:@Area=2")
    assert run["@Flow", 19:20] == approx(60, abs=0.01)
    assert set(run["SIC.mode", 20.1:25]) == {"fault"}
    assert run.largest_move("SIC.out", 19) < 0.01
    assert run["SIC.mode"][-1] == "auto"

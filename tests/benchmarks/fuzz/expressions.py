"""Model expressions, against a round trip and against Python's own reading of the same text."""

import ast
import cmath
import operator
import re
import unicodedata

import numpy as np

from loopwright.errors import InputError
from loopwright.models.expression import MAX_LENGTH, parse_matrix, parse_model

SEEDS = [
    b"0.7*exp(-19*s)/(146*s+1)",
    b"(1-2*s)/(s*(5*s+1)^2)",
    b"-2^2/(s**2+.4*s+1e0) + 3/(s+1)^-1/(s+2)^2",
    b"exp(-s/2)*(1/(s+1)-1/(s+3))",
    "−3×exp(–2·s)/(s²+s³+1)".encode(),
    b"1, 2/(s+1); 0, exp(-s);",
]
WORDS = [b"exp(-", b"*s)", b"(s+1)", b"**", b"^-", b"^30", b"1e99", b"1e-99", b"/s", b"+s", b"0.5"]

S = 0.71 + 0.33j
TOLERANCE = 1e-8
"""Relative, and times the condition. Dead times that agree to 1e-9 count as equal."""

_SIGNS = str.maketrans("−–×·", "--**")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_OPERATIONS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def check(data):
    text = data.decode(errors="replace")
    try:
        matrix = parse_matrix(text)
    except InputError:
        return
    elements = re.split("[,;]", text.strip().removesuffix(";"))
    models = [model for row in matrix.rows for model in row]
    for element, model in zip(elements, models, strict=True):
        assert model.relative_degree >= 0
        assert model.dead_time >= 0
        assert np.isfinite([*model.num, *model.den, model.dead_time]).all()
        if len(written := f"{model:.17g}") <= MAX_LENGTH:
            assert parse_model(written) == model
        _check_value(element, model)


def _check_value(text, model):
    try:
        expected, condition = _evaluate(ast.parse(_as_python(text), mode="eval").body)
    except (OverflowError, ZeroDivisionError, RecursionError):
        return  # Python has no value to compare with
    if condition < 1 / TOLERANCE and 1e-200 < abs(expected) < 1e200:
        with np.errstate(all="ignore"):
            assert abs(model(S) - expected) <= TOLERANCE * condition * abs(expected)


def _as_python(text):
    text = re.sub("[²³]", lambda power: "^" + unicodedata.normalize("NFKC", power[0]), text)
    text = _NUMBER.sub(lambda number: repr(float(number[0])), text.translate(_SIGNS))
    return " ".join(text.replace("^", "**").split())


def _evaluate(node):
    """The value at S, and a bound on how much it magnifies rounding once it is multiplied out."""
    match node:
        case ast.Constant(number):
            return complex(number), 1.0
        case ast.Name("s"):
            return S, 1.0
        case ast.UnaryOp(sign, operand):
            value, condition = _evaluate(operand)
            return -value if isinstance(sign, ast.USub) else value, condition
        case ast.Call(ast.Name("exp"), [argument]):
            value, condition = _evaluate(argument)
            return cmath.exp(value), 1 + abs(value) * condition
    left, left_condition = _evaluate(node.left)
    right, right_condition = _evaluate(node.right)
    value = _OPERATIONS[type(node.op)](left, right)
    condition = left_condition * right_condition
    if isinstance(node.op, ast.Add | ast.Sub) and (left or right):
        condition *= (abs(left) + abs(right)) / abs(value)
    if isinstance(node.op, ast.Pow):
        condition = left_condition ** max(1, abs(right)) * right_condition * max(1, abs(right))
    return value, condition

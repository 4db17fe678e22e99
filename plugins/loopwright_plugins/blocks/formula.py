"""Arithmetic that a user wrote, parsed into numpy calls. Nothing is ever evaluated as code.

Every part of a formula gives a finite number, or NaN where it has no value. NaN spreads through
every operation, comparisons too, but not out of a branch that is not taken.
"""

import ast
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from loopwright.errors import InputError, suggest
from loopwright.sdk import Array

LONGEST = 2000
DEEPEST = 50
"""Operations within operations. A sum of n terms is n deep."""

Values = Mapping[str, Array]
Term = Callable[[Values], Array]
Operation = Callable[..., Any]

_OF_ONE: dict[str, Operation] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "floor": np.floor,
    "ceil": np.ceil,
    "sign": np.sign,
}
_OF_SEVERAL: dict[str, Operation] = {
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FOREIGN_CHARACTER = re.compile(r"[^\w\s.,()+\-*/%^<>=!]")
_ALLOWED = (
    "Use numbers, input names, + - * / % ^, comparisons, and, or, not, x if c else y, "
    "and functions such as sqrt(x)."
)


@dataclass(frozen=True)
class Formula:
    text: str
    names: tuple[str, ...]
    """The inputs that it reads, in alphabetical order."""

    _term: Term = field(compare=False, repr=False)

    def __call__(self, values: Values) -> Array:
        """The result for arrays of finite inputs, with NaN where there is none."""
        with np.errstate(all="ignore"):
            return self._term(values)


@lru_cache(maxsize=1024)  # a plant repeats a few formulas many times
def parse_formula(text: str) -> Formula:
    """Raises an InputError that names the part which is wrong."""
    parser = _Parser()
    term = parser.term(_syntax_tree(text), depth=1)
    if not parser.names:
        raise InputError("names no input. Where a constant is wanted, wire the number itself.")
    return Formula(text, tuple(sorted(parser.names)), term)


def _syntax_tree(text: str) -> ast.expr:
    if len(text) > LONGEST:
        raise InputError(f"is longer than {LONGEST:,} characters. Split it between two blocks.")
    if not text.strip():
        raise InputError('is empty. Write one such as "100*a/(a+c)".')
    if foreign := _FOREIGN_CHARACTER.search(text):
        raise InputError(f"cannot contain {foreign[0]!r}. {_ALLOWED}")
    # ^ is a power, as in a model. Python would read it as an exclusive or, which binds loosely.
    source = " ".join(text.split()).replace("^", "**")
    try:
        return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        _refuse_depth()
    except SyntaxError as error:
        rest = source[error.offset - 1 :] if error.offset else ""
        where = f"at {rest[:20]!r}" if rest else "at its end"
        raise InputError(f"cannot be read {where}: {error.msg.rstrip('.?')}. {_ALLOWED}") from None


def _refuse_depth() -> NoReturn:
    raise InputError(
        f"is more than {DEEPEST} operations deep. Split it between two blocks."
    ) from None


class _Parser:
    """Turns the nodes that it knows into terms, and refuses all others."""

    def __init__(self) -> None:
        self.names: set[str] = set()

    def term(self, node: ast.expr, depth: int) -> Term:
        if depth > DEEPEST:
            _refuse_depth()

        def terms(*children: ast.expr) -> list[Term]:
            return [self.term(child, depth + 1) for child in children]

        match node:
            case ast.Constant(value=int() | float() as number):
                return _constant(number)
            case ast.Name(id=name):
                self.names.add(name)
                return lambda values: values[name]
            case ast.UnaryOp(op, operand) if _known(op):
                return _applied(_OPERATORS[type(op)], *terms(operand))
            case ast.BinOp(left, op, right) if _known(op):
                return _applied(_OPERATORS[type(op)], *terms(left, right))
            case ast.Compare(left, ops, others) if _known(*ops):
                return _compared(ops, terms(left, *others))
            case ast.BoolOp(op, operands):
                return _joined(terms(*operands), decided_by=isinstance(op, ast.Or))
            case ast.IfExp(condition, then, otherwise):
                return _chosen(*terms(condition, then, otherwise))
            case ast.Call(ast.Name(id=name), arguments, []):
                return _applied(_function(name, len(arguments)), *terms(*arguments))
        raise InputError(f"cannot contain {_quoted(node)}. {_ALLOWED}")


def _known(*operators: ast.AST) -> bool:
    return all(type(operator) in _OPERATORS for operator in operators)


def _quoted(node: ast.expr) -> str:
    try:
        return repr(ast.unparse(node)[:40])
    except RecursionError:
        _refuse_depth()


def _function(name: str, arguments: int) -> Operation:
    if name in _OF_ONE:
        if arguments != 1:
            raise InputError(f"{name} takes one argument, not {arguments}.")
        return _OF_ONE[name]
    if name in _OF_SEVERAL:
        if arguments < 2:
            raise InputError(f"{name} takes two or more arguments, not {arguments}.")
        return _OF_SEVERAL[name]
    raise InputError(f"there is no function {name}. {suggest(name, [*_OF_ONE, *_OF_SEVERAL])}")


def _constant(number: float) -> Term:
    value = np.array(float(number) if number < 2**1023 else math.inf)
    if not np.isfinite(value):
        raise InputError("has a number that is too large. The limit is about 1e308.")
    return lambda values: value


def _applied(operation: Operation, *operands: Term) -> Term:
    def term(values: Values) -> Array:
        arguments = [operand(values) for operand in operands]
        result = operation(*arguments)
        has_value = np.isfinite(result)
        for argument in arguments:
            has_value = has_value & np.isfinite(argument)
        return np.where(has_value, result, np.nan)

    return term


def _compared(operators: list[ast.cmpop], operands: list[Term]) -> Term:
    """A chain such as `0 < a < 5`, in which each operand is computed once."""
    tests = [_OPERATORS[type(operator)] for operator in operators]

    def all_hold(*sides: Array) -> Any:
        results = (test(*pair) for test, pair in zip(tests, pairwise(sides), strict=True))
        return reduce(np.logical_and, results)

    return _applied(all_hold, *operands)


def _joined(operands: list[Term], decided_by: bool) -> Term:
    """`or` is decided by its first true operand, and `and` by its first false one."""

    def term(values: Values) -> Array:
        undecided = float(not decided_by)
        result = np.array(undecided)
        for operand in operands:
            result = np.where(result == undecided, _truth(operand(values)), result)
        return result

    return term


def _chosen(condition: Term, then: Term, otherwise: Term) -> Term:
    def term(values: Values) -> Array:
        truth = _truth(condition(values))
        chosen = np.where(truth, then(values), otherwise(values))
        return np.where(np.isnan(truth), np.nan, chosen)

    return term


def _truth(value: Array) -> Array:
    """1 for a number that is not zero, 0 for zero, and NaN for NaN."""
    return np.asarray(np.abs(np.sign(value)))

"""A value that is calculated from others."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from loopwright.sdk import Array, Block, Inputs, Mask, Params, Ports, Setup, param
from loopwright_plugins.blocks.formula import Formula, parse_formula


class CalcParams(Params):
    expression: str = param('Arithmetic on the inputs, by their names, such as "100*a/(a+c)".')

    @field_validator("expression")
    @classmethod
    def _can_be_parsed(cls, text: str) -> str:
        parse_formula(text)
        return text

    @property
    def formula(self) -> Formula:
        return parse_formula(self.expression)


class Calc(Block[CalcParams]):
    """An expression of named inputs, such as 100*a/(a+c). A result that is not finite is bad.

    It is a measurement: it has no paths, so no limit passes back through it.
    """

    name = "calc"
    Params = CalcParams
    example: ClassVar[dict[str, Any]] = {"expression": "100*a/(a+c)"}
    example_inputs = 2

    def __init__(self, setups: Sequence[Setup[CalcParams]]) -> None:
        super().__init__(setups)
        # A bank shares its input names, but not always its expression.
        users = defaultdict(list)
        for instance, setup in enumerate(setups):
            users[setup.params.formula].append(instance)
        self._users = {formula: np.array(instances) for formula, instances in users.items()}

    @classmethod
    def ports(cls, params: CalcParams, wired: int) -> Ports:
        return Ports(params.formula.names, ("out",))

    def step(self, x: Inputs, dt: float) -> Array:
        # NaN would say that the block is broken. `quality` says that there is no result.
        result = self._result(x)
        return np.where(np.isfinite(result), result, 0.0)

    def quality(self, x: Inputs) -> Mask:
        return np.asarray(super().quality(x) & np.isfinite(self._result(x)))

    def _result(self, x: Inputs) -> Array:
        result = np.empty((1, len(self.setups)))
        for formula, instances in self._users.items():
            values = dict(zip(formula.names, x.value[:, instances], strict=True))
            result[0, instances] = formula(values)
        return result

"""A piecewise-linear function."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from loopwright.sdk import Applied, Array, Block, Inputs, Params, Ports, Setup, param
from loopwright_plugins.blocks.curves import Curves, check_rising


class CharacteriserParams(Params):
    points: tuple[tuple[float, float], ...] = param(
        "[input, output] pairs, with rising inputs.", min_length=2, max_length=200
    )

    @model_validator(mode="after")
    def _rising(self) -> Self:
        check_rising("the inputs of points", [x for x, _ in self.points])
        return self


class Characteriser(Block[CharacteriserParams]):
    """Straight lines between points, level beyond the ends. The ends count as limits."""

    name = "characteriser"
    Params = CharacteriserParams
    example: ClassVar[dict[str, Any]] = {"points": [[0, 0], [25, 50], [50, 71], [100, 100]]}

    def __init__(self, setups: Sequence[Setup[CharacteriserParams]]) -> None:
        super().__init__(setups)
        self._curves = Curves([[setup.params.points for setup in setups]])

    @classmethod
    def ports(cls, params: CharacteriserParams, wired: int) -> Ports:
        return Ports(("in",), ("out",), (("in", "out"),))

    def step(self, x: Inputs, dt: float) -> Array:
        return self.at_rest(x)

    def at_rest(self, x: Inputs) -> Array:
        return self._curves(x.value)

    def back(self, x: Inputs, applied: Applied) -> Array:
        within = np.clip(x.value, self._curves.first, self._curves.last)
        unlimited = applied.value == self._curves(x.value)
        return np.where(unlimited, within, self._curves.inverse(applied.value, x.value))

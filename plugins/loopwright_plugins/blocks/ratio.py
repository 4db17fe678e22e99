"""The ratio station."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from loopwright.sdk import Applied, Array, Block, Inputs, Mask, Params, Ports, Setup, param


class RatioParams(Params):
    ratio: float = param("Output per unit of flow.", unit="out/flow", default=1.0)
    bias: float = param("Added to the output.", unit="out", default=0.0)
    low_flow: float | None = param(
        "At this flow or less the trim has no say, and its controller waits.",
        unit="flow",
        default=None,
        ge=0,
    )


class Ratio(Block[RatioParams]):
    """out = ratio * flow * trim + bias, where the input `trim` is optional.

    Limits pass back to the last input: the trim if it is wired, and otherwise the flow.
    """

    name = "ratio"
    Params = RatioParams
    example: ClassVar[dict[str, Any]] = {"ratio": 0.02}
    example_inputs = 2

    def __init__(self, setups: Sequence[Setup[RatioParams]]) -> None:
        super().__init__(setups)
        self._ratio, self._bias = self.column("ratio"), self.column("bias")
        self._low_flow = self.column("low_flow", -np.inf)

    @classmethod
    def ports(cls, params: RatioParams, wired: int) -> Ports:
        inputs = ("flow", "trim") if wired > 1 else ("flow",)
        return Ports(inputs, ("out",), ((inputs[-1], "out"),))

    def step(self, x: Inputs, dt: float) -> Array:
        return self.at_rest(x)

    def at_rest(self, x: Inputs) -> Array:
        return np.asarray(self._ratio * x.value.prod(axis=0, keepdims=True) + self._bias)

    def moot(self, x: Inputs) -> Mask:
        is_moot = np.zeros(x.value.shape, dtype=bool)
        is_moot[1:] = np.abs(x.value[:-1]) <= self._low_flow
        return is_moot

    def back(self, x: Inputs, applied: Applied) -> Array:
        gain = self._ratio * x.value[:-1].prod(axis=0)
        # With no flow, no trim explains the output, and the trim keeps its value.
        limited = (applied.value != self.at_rest(x))[0] & (np.abs(gain) > 1e-12)
        answer = x.value.copy()
        np.divide(applied.value[0] - self._bias, gain, out=answer[-1], where=limited)
        return answer

"""The simplest three-input Mamdani fuzzy PID (attributed to Arun and Mohan).

The formulas are reconstructed from the rules and operators that the source states.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal

import numpy as np

from loopwright.sdk import Array, Params, Setup, param
from loopwright_plugins.blocks.fuzzy.bank import FuzzyController
from loopwright_plugins.blocks.fuzzy.channel import Channel, FuzzyParams, Signal, factor

INNER = 2 / 3  # an inner output set's centroid, times its area relative to an outer one


@dataclass(frozen=True)
class EightRules:
    """Two sets on each of three inputs, product for AND, Larsen inference and centre of sums."""

    rule_class: Literal[1, 2]
    plateau: float

    @property
    def outer(self) -> float:
        """The centroid of an outer output set, and so the greatest output."""
        return (14 + 6 * self.plateau - 9 * self.plateau**2) / 18

    @cached_property
    def slopes(self) -> tuple[float, ...]:
        # Class 1 has no single slope. This is the one for equal inputs.
        slope = self.outer / 3 + INNER / 9 if self.rule_class == 1 else (self.outer + INNER) / 7
        return (slope,) * 3

    def __call__(self, x: Array) -> Array:
        a, b, c = x.clip(-1.0, 1.0)
        if self.rule_class == 2:
            both, either = a * b, a + b
            top = (self.outer + INNER) * (either + c) + (self.outer - 2) * both * c
            return np.asarray(top / (7 - both - either * c))
        low, high = np.minimum(a, b), np.maximum(a, b)
        p, q, r = np.maximum(high, c), np.minimum(np.maximum(low, c), high), np.minimum(low, c)
        ends, spread, product = p + r, p - r, p * r
        top = self.outer * (ends + q + q * product) + INNER * q * (1 + spread - product)
        return np.asarray(top / (3 + q * ends - product + 2 * spread))


_surface = lru_cache(maxsize=64)(EightRules)


class ClassParams(Params):
    rule_class: Literal[1, 2] = param(
        "1 joins rules by their maximum, 2 by their bounded sum.", default=2
    )
    plateau: float = param(
        "Half-width of an output set's flat top, on an output range of -1 to 1; at most 1/3.",
        default=0.0,
        ge=0,
        le=1 / 3,
    )

    @property
    def surface(self) -> EightRules:
        return _surface(self.rule_class, self.plateau)


class MamdaniParams(ClassParams, FuzzyParams):
    se: float | None = factor("Scale of the error.", "1/pv")
    sde: float | None = factor("Scale of its first difference.", "1/pv")
    sd2e: float | None = factor("Scale of its second difference.", "1/pv")
    sdu: float | None = param("Divides the output's move.", unit="1/out", default=None, gt=0)

    factor_keys = ("se", "sde", "sd2e", "sdu")

    def matched(self, setup: Setup[Any]) -> list[Channel]:
        kp, ki, kd = self.terms()
        if self.bias is not None:
            # A sum of nonlinear moves does not come back to where it began, so none is taken.
            gains = {Signal.ERROR: kp, Signal.INTEGRAL: 0.0, Signal.RATE: kd}
            return [Channel.matching(self.surface, gains, kp * (self.error_scale or setup.pv_span))]
        gains = {Signal.AREA: ki, Signal.CHANGE: kp, Signal.BEND: kd}
        return [Channel.matching(self.surface, gains, self.largest_move(setup))]

    def scaled(self, period: float) -> list[Channel]:
        se, sde, sd2e, sdu = self.require(*self.factor_keys)
        signals = (Signal.AREA, Signal.CHANGE, Signal.BEND)
        return [Channel(self.surface, signals, (se / period, sde, sd2e * period), 1 / sdu)]


class FuzzyMamdani(FuzzyController[MamdaniParams]):
    """An incremental fuzzy PID on the error and its first and second differences.

    out[k] = out[k-1] + f(se e, sde de, sd2e d2e) / sdu
    """

    name = "fuzzy-mamdani"
    Params = MamdaniParams
    example: ClassVar[dict[str, Any]] = {"kp": 1.5, "ti": 12.0, "td": 1.0}

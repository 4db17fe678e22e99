"""The cross terms that make ordinary PI loops into one centralised PI controller."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from loopwright.models import ComplexArray
from loopwright.models.pid import integrator
from loopwright.sdk import (
    Applied,
    Array,
    Block,
    InputError,
    Inputs,
    Mask,
    Params,
    Ports,
    Setup,
    param,
)

Matrix = tuple[tuple[float, ...], ...]


class CentralPiParams(Params):
    kp: Matrix = param("Proportional gains: a row for each output.", unit="out/pv", max_length=20)
    ki: Matrix = param("Integral gains, likewise.", unit="out/pv/s", max_length=20)

    @model_validator(mode="after")
    def _square(self) -> Self:
        if {len(self.ki), *map(len, self.kp + self.ki)} != {len(self.kp)} or len(self.kp) < 2:
            raise InputError("kp and ki must be square and of one size, as in [[2, 1], [1, 3]].")
        if not np.all(np.diag(self.kp) * np.diag(self.ki) > 0):
            raise InputError(
                "each diagonal term of kp and ki is a loop's own PI, so the two must have the same "
                "sign and not be zero. Pair the loops differently."
            )
        return self

    def lead_lags(self) -> tuple[Array, Array, Array]:
        """Each term's gain at once and at rest, and each column's lag."""
        kp, ki = np.array(self.kp), np.array(self.ki)
        return kp / np.diag(kp), ki / np.diag(ki), np.diag(kp) / np.diag(ki)

    def response(self, omega: Array, period: float | None) -> ComplexArray:
        at_once, at_rest, lags = self.lead_lags()
        lagged = 1 / (1 + lags / integrator(omega, period)[:, None, None])
        return np.asarray(at_once + (at_rest - at_once) * lagged)


class CentralPi(Block[CentralPiParams]):
    """out_i = sum over j of (kp_ij s + ki_ij)/(kp_jj s + ki_jj) in_j.

    When in_j comes from a `pid` with the gains kp_jj and ki_jj, out = (kp + ki/s) (sp - pv). The
    integrals are thus in loops, with their modes and anti-windup. What limits or holds output i
    goes back to loop i alone.
    """

    name = "central-pi"
    Params = CentralPiParams
    example: ClassVar[dict[str, Any]] = {
        "kp": [[0.2, -0.1], [0.05, -0.12]],
        "ki": [[0.016, -0.015], [0.005, -0.01]],
    }
    incremental = True
    state = ("_bias", "_in", "_lagged", "_out")

    def __init__(self, setups: Sequence[Setup[CentralPiParams]]) -> None:
        super().__init__(setups)
        terms = zip(*(setup.params.lead_lags() for setup in setups), strict=True)
        self._at_once, self._at_rest, self._lags = (np.stack(term, axis=-1) for term in terms)
        self._bias, self._in, self._lagged, self._out = np.zeros((4, *self._lags.shape))

    @classmethod
    def ports(cls, params: CentralPiParams, wired: int) -> Ports:
        paths = tuple((f"in{i + 1}", f"out{i + 1}") for i in range(len(params.kp)))
        inputs, outputs = zip(*paths, strict=True)
        return Ports(inputs, outputs, paths)

    def start(self, which: Mask, x: Inputs, applied: Applied) -> None:
        np.copyto(self._in, x.value, where=which)
        np.copyto(self._lagged, x.value, where=which)
        np.copyto(self._out, applied.value, where=which)
        np.copyto(self._bias, applied.value - (self._at_rest * x.value).sum(axis=1), where=which)

    def step(self, x: Inputs, dt: float) -> Array:
        # The trapezoidal rule, as in the loops, so that the lags cancel their zeros exactly.
        self._lagged += (x.value + self._in - 2 * self._lagged) * dt / (2 * self._lags + dt)
        self._in[:] = x.value
        terms = self._at_once * (x.value - self._lagged) + self._at_rest * self._lagged
        self._out = self._bias + terms.sum(axis=1)
        return np.asarray(self._out)

    def back(self, x: Inputs, applied: Applied) -> Array:
        # A held output is met by moving its bias, so it is taken up again with no bump.
        shift = applied.held * (applied.value - self._out)
        self._bias += shift
        self._out = self._out + shift
        # With every output held, `start` follows, and the loops begin at their valves.
        origin = np.where(applied.held.all(axis=0), self._out, x.value)
        return np.asarray(origin + applied.value - self._out)

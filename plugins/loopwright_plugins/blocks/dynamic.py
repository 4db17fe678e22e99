"""Linear dynamics between two signals: the general transfer function, and the lead-lag."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import model_validator

from loopwright.models import Transfer
from loopwright.models.sampled import TransferBank, check_dead_time
from loopwright.sdk import (
    Applied,
    Array,
    Block,
    Indices,
    InputError,
    Inputs,
    Mask,
    Model,
    Params,
    Ports,
    Setup,
    param,
)


class TransferParams(Params):
    model: Model = param("An expression in s: stable, apart from any integrators.")

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if not Transfer(1.0, np.trim_zeros(self.model.den, "b")).is_stable:
            raise InputError(
                f"the model {self.model:.4g} is unstable, so its output would never settle. "
                "Check the signs in its denominator."
            )
        return self


class LeadLagParams(Params):
    gain: float = param("Static gain.", unit="out/in", default=1.0)
    lead: float = param("Lead time; negative for an inverse response.", unit="s", default=0.0)
    lag: float = param("Lag time.", unit="s", default=0.0, ge=0)
    dead_time: float = param("Dead time.", unit="s", default=0.0, ge=0)

    @model_validator(mode="after")
    def _proper(self) -> Self:
        if self.lead and not self.lag:
            raise InputError(f"a lead needs a lag. Try lag = {abs(self.lead) / 10:g}.")
        return self

    @property
    def model(self) -> Transfer:
        return self.gain * Transfer([self.lead, 1.0], [self.lag, 1.0], self.dead_time)


M = TypeVar("M", bound=TransferParams | LeadLagParams)


class _Dynamic(Block[M]):
    state = ("_bank", "_out")

    def __init__(self, setups: Sequence[Setup[M]]) -> None:
        super().__init__(setups)
        models = [setup.params.model for setup in setups]
        self._bank = TransferBank([models], [setup.period for setup in setups])
        self._integrating = np.array([model.integrators > 0 for model in models])
        self._inverse_gain = np.array([1 / (g.gain or np.inf) for g in models]) * ~self._integrating
        self._static_gain = np.where(self._integrating, np.nan, [g.gain for g in models])
        self._out = np.zeros((1, len(setups)))

    @classmethod
    def check(cls, setup: Setup[M]) -> Sequence[str]:
        check_dead_time(setup.params.model.dead_time, setup.period)
        return ()

    @classmethod
    def ports(cls, params: M, wired: int) -> Ports:
        # No steady input holds the output of a model with no static gain, so no limit passes it.
        return Ports(("in",), ("out",), (("in", "out"),) if params.model.gain else ())

    def start(self, which: Mask, x: Inputs, applied: Applied) -> None:
        self._bank.start(which, x.value, applied.value)

    def carry_over(self, old: Self, mine: Indices, theirs: Indices) -> None:
        pairs = zip(mine, theirs, strict=True)
        orders = [
            self.setups[i].params.model.order == old.setups[j].params.model.order for i, j in pairs
        ]
        is_alike = orders & ~(self._integrating[mine] | old._integrating[theirs])
        self._bank.carry_over(old._bank, mine[is_alike], theirs[is_alike])
        self._out[:, mine] = old._out[:, theirs]

    def step(self, x: Inputs, dt: float) -> Array:
        self._out = self._bank.step(x.value, dt)
        return self._out

    def at_rest(self, x: Inputs) -> Array:
        return np.asarray(self._static_gain * x.value)

    def back(self, x: Inputs, applied: Applied) -> Array:
        limited = applied.held | (applied.value != self._out)
        if (winding := limited & self._integrating).any():
            self._bank.start(winding, x.value, applied.value)
        return np.where(limited, applied.value * self._inverse_gain, x.value)


class TransferFunction(_Dynamic[TransferParams]):
    """out = model * in. It starts at rest; an integrator starts from the applied output."""

    name = "transfer-function"
    Params = TransferParams
    example: ClassVar[dict[str, Any]] = {"model": "exp(-0.25*s)/(4*s^2+3*s+1)"}


class LeadLag(_Dynamic[LeadLagParams]):
    """out = gain (lead s + 1)/(lag s + 1) exp(-dead_time s) * in. It starts at rest."""

    name = "lead-lag"
    Params = LeadLagParams
    example: ClassVar[dict[str, Any]] = {"gain": 0.8, "lead": 3.0, "lag": 2.0, "dead_time": 0.5}

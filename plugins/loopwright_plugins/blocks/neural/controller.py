"""The PID that a piecewise-linear network retunes each scan (Doležel, Taufer and Mareš, 2012)."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from loopwright.models import ComplexArray
from loopwright.sdk import (
    Array,
    Controller,
    Indices,
    InputError,
    Mask,
    Params,
    Sample,
    Setup,
    param,
)
from loopwright_plugins.blocks.neural.assignment import assign_poles
from loopwright_plugins.blocks.neural.network import Network
from loopwright_plugins.blocks.resuming import Retunes, ratio

DEFAULT_POLE = 0.8


class PoleParams(Params):
    pole: float | None = param(
        f"The closed loop's double pole in z, by default {DEFAULT_POLE}; 0 is dead-beat.",
        default=None,
        ge=0,
        lt=1,
    )
    polynomial: tuple[float, ...] | None = param(
        "[d1, d2] or [d1, d2, d3] of the closed loop's 1 + d1/z + ..., in place of pole.",
        default=None,
        min_length=2,
        max_length=3,
    )

    @model_validator(mode="after")
    def _stable(self) -> Self:
        if self.polynomial and self.pole is not None:
            raise InputError("pole and polynomial cannot both be given.")
        if self.polynomial and (radius := np.abs(np.roots([1, *self.polynomial])).max()) >= 1:
            raise InputError(f"polynomial is unstable: it has a root of size {radius:.3g}.")
        return self

    @property
    def wanted(self) -> Array:
        """(d1, d2, d3)."""
        pole = DEFAULT_POLE if self.pole is None else self.pole
        return np.array([*(self.polynomial or (-2 * pole, pole**2)), 0.0][:3])


class NeuralParams(PoleParams):
    network: Network = param("A file from `loopwright train-network`, or its table of weights.")
    b: float = param("Set-point weight of all but the integral term.", default=0.0, ge=0)
    least_gain: float = param(
        "The plant's gain is taken as at least this share of its mean.", default=0.5, gt=0, le=1
    )

    @field_validator("network", mode="before")
    @classmethod
    def _from_file(cls, value: object, info: ValidationInfo) -> object:
        folder = (info.context or {}).get("folder", Path())
        return Network.load(folder / value) if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        if np.isnan(self.mean_law()).any():
            raise InputError(
                "no stable PID gives these poles on the network's mean model. Choose a slower "
                "pole; if the plant has dead time, train at a period that is longer than it."
            )
        return self

    def mean_law(self) -> Array:
        return assign_poles(self.network.mean_model(), self.wanted)


class NeuralPid(Controller[NeuralParams]):
    """Pole assignment, redone each scan on the network's local linear model.

        (1 + gamma/z)(1 - 1/z) out = Q(1) (1 - b) sp + Q (b sp - pv)

    The source shifts the output by an offset that jumps from region to region, and never settles.
    Here each move starts from the applied output, so the offset cancels and nothing winds up.
    """

    name = "neural-pid"
    Params = NeuralParams
    example: ClassVar[dict[str, Any]] = {
        "network": {"period": 0.1, "order": 1, "linear": [0.99, 0.01]},
        "pole": 0.98,
    }
    state = ("_pv", "_weighted", "_slope", "_pv_slope", "_applied", "_before", "_law")

    def __init__(self, setups: Sequence[Setup[NeuralParams]]) -> None:
        super().__init__(setups)
        size, networks = len(setups), [setup.params.network for setup in setups]
        layers = np.zeros((7, max(len(network.neurons) for network in networks), size))
        for i, network in enumerate(networks):
            layers[:, : len(network.neurons), i] = network.layer().T
        self._weights, self._bias = layers[:4], layers[4]
        self._slopes = layers[:4] * layers[5]
        self._bypass = np.array([network.bypass() for network in networks]).T
        mean = self._bypass + (self._slopes * layers[6]).sum(axis=1)
        self._mean_b, self._least = mean[2:], self.column("least_gain")
        self._period = np.array([network.period for network in networks])
        self._poles = np.array([setup.params.wanted for setup in setups]).T
        self._b = self.column("b")
        self._turn = np.sign(mean[2:].sum(axis=0)) * [setup.sign for setup in setups]
        self._mean_law = assign_poles(mean, self._poles)
        self._law = self._mean_law.copy()
        self._pv, self._weighted, self._slope, self._applied, self._before = np.zeros((5, size))
        self._pv_slope = np.zeros(size)
        self._retunes = Retunes()

    @classmethod
    def check(cls, setup: Setup[NeuralParams]) -> Sequence[str]:
        network = setup.params.network
        if not math.isclose(network.period, setup.period, rel_tol=0.01):
            raise InputError(
                f"the network has a period of {network.period:g} s, and the loop "
                f"{setup.period:g} s. Change the loop's, or train with --period {setup.period:g}."
            )
        # A trained network has seen the plant. One with no neurons is only a design model.
        if network.neurons and network.mean_model()[2:].sum() * setup.sign < 0:
            moves, action = ("fall", "direct") if setup.sign > 0 else ("rise", "reverse")
            raise InputError(
                f"the network has the PV {moves} as the output rises. "
                f'That needs action = "{action}".'
            )
        return ()

    def start(self, which: Mask, x: Sample[Array], out: Array) -> None:
        zero = np.zeros_like(out)
        values = (x.pv, self._b * x.sp - x.pv, zero, zero, out, out, self._mean_law)
        for key, value in zip(self.state, values, strict=True):
            np.copyto(getattr(self, key), value, where=which)

    def resume_at(self, which: Mask, x: Sample[Array], out: Array) -> None:
        taking_control = self._retunes.taking_control(which)
        np.copyto(self._slope, -self._pv_slope, where=taking_control)
        # Each move builds on the last. In control, that would have answered the PV's motion.
        answer = -self._proportional_gain() * self._pv_slope
        last_move = np.where(taking_control, answer, self._applied - self._before)
        np.copyto(self._before, out - last_move, where=which)
        np.copyto(self._applied, out, where=which)

    def carry_over(self, old: Self, mine: Indices, theirs: Indices) -> None:
        self._retunes.note(mine)
        periods = self._period[mine] / old._period[theirs]
        of_sp = (old._slope + old._pv_slope)[theirs] * ratio(self._b[mine], old._b[theirs], 0.0)
        self._pv_slope[mine] = periods * old._pv_slope[theirs]
        self._slope[mine] = periods * of_sp - self._pv_slope[mine]
        self._applied[mine] = old._applied[theirs]
        self._before[mine] = old._before[theirs]
        for i, j in zip(mine, theirs, strict=True):
            if self.setups[i].params.network == old.setups[j].params.network:
                self._law[:, i] = old._law[:, j]

    def step(self, x: Sample[Array], dt: float) -> Array:
        self._retunes.forget()
        periods = dt / self._period
        self._pv_slope = (x.pv - self._pv) / periods
        # The coming output is not known yet, so the last one stands in for it.
        earlier = x.pv - self._pv_slope
        law = assign_poles(self._local_model(x.pv, earlier, self._applied), self._poles)
        np.copyto(self._law, law, where=~np.isnan(law))  # with no solution, the last one holds
        q0, q1, q2, gamma = self._law

        # Q = Q(1) - (q1 + 2 q2)(1 - 1/z) + q2 (1 - 1/z)^2, whose terms each scale with time.
        weighted = self._b * x.sp - x.pv
        change = weighted - self._weighted
        slope = change / periods
        move = (q0 + q1 + q2) * periods * (x.sp - x.pv) - (q1 + 2 * q2) * change
        move += q2 * (slope - self._slope)
        move = self._turn * move - gamma * (self._applied - self._before)
        self._pv[:], self._weighted, self._slope = x.pv, weighted, slope
        wanted: Array = self._applied + move
        self._before, self._applied = self._applied, wanted
        return wanted

    def track(self, applied: Array, dt: float) -> None:
        self._applied = applied.copy()

    def present_bias(self, x: Sample[Array]) -> Array:
        change = (self._b - 1) * x.sp - self._weighted
        return self._applied + self._proportional_gain() * change

    def _proportional_gain(self) -> Array:
        """kp in Q/((1 + gamma/z)(1 - 1/z)) = ki/(1 - 1/z) + kp + ..., with the loop's action."""
        q0, q1, q2, gamma = self._law
        ki = (q0 + q1 + q2) / (1 + gamma)
        return np.asarray(self._turn * (gamma * ki - q1 - 2 * q2) / (1 + gamma))

    def _local_model(self, pv: Array, earlier: Array, out: Array) -> Array:
        # The source tests a neuron's output, which never leaves its limits; its sum does.
        sums = np.einsum("ijk,ik->jk", self._weights, np.array([pv, earlier, out, out]))
        active = np.abs(sums + self._bias) <= 1
        model: Array = self._bypass + np.einsum("ijk,jk->ik", self._slopes, active)
        # A plant may have no gain at some output. B keeps its mean shape, and a floor on its size.
        gain = model[2:].sum(axis=0) / self._mean_b.sum(axis=0)
        model[2:] = self._mean_b * np.maximum(gain, self._least)
        return model

    @classmethod
    def response(
        cls, params: NeuralParams, omega: Array, period: float | None
    ) -> tuple[ComplexArray, ComplexArray] | None:
        """Of the tuning for the network's mean model. It has no continuous form."""
        if period is None:
            return None
        mean = params.network.mean_model()
        q0, q1, q2, gamma = params.mean_law()
        back = np.exp(-1j * omega * period)
        poles = -np.expm1(-1j * omega * period) * (1 + gamma * back) * np.sign(mean[2:].sum())
        feedback = (q0 + q1 * back + q2 * back**2) / poles
        return feedback, params.b * feedback + (1 - params.b) * (q0 + q1 + q2) / poles

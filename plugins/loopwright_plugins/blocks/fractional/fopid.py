"""The fractional-order PID controller."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from loopwright.models import ComplexArray
from loopwright.models.pid import integrator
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
from loopwright_plugins.blocks.fractional.crone import Crone, Sections, filters
from loopwright_plugins.blocks.fractional.derivative import Derivative
from loopwright_plugins.blocks.resuming import Retunes

MAX_DECADES = 12


class FopidParams(Params):
    kp: float = param("Gain. Its sign belongs in the loop's action.", unit="out/pv", ge=0)
    ki: float = param("Gain of the fractional integral.", unit="out/pv/s^order", ge=0)
    kd: float = param(
        "Gain of the fractional derivative.", unit="out s^order/pv", default=0.0, ge=0
    )
    integral_order: float = param("Order of the integral.", default=1.0, gt=0, lt=2)
    derivative_order: float = param("Order of the derivative.", default=1.0, gt=0, lt=2)
    band: tuple[float, float] | None = param(
        "[low, high]: where the orders hold; by default two decades around the corners of the law.",
        unit="rad/s",
        default=None,
    )
    sections: int | None = param(
        "First-order sections of each term; by default two a decade.", default=None, ge=1, le=50
    )
    b: float = param("Set-point weight of the proportional term.", default=1.0, ge=0)
    c: float = param("Set-point weight of the derivative term.", default=0.0, ge=0)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not (self.kp or self.ki or self.kd):
            raise InputError("kp, ki and kd are all 0. Give at least one gain.")
        low, high = self.band or (1.0, 10.0)
        if not 0 < low * 1.01 <= high <= low * 10.0**MAX_DECADES:
            raise InputError(
                f"band must rise from above 0 over at most {MAX_DECADES} decades, "
                f"as in [0.001, 10], not [{low:g}, {high:g}]."
            )
        return self

    def corners(self, period: float | None) -> tuple[float, float]:
        """The least and greatest frequency at which a term is as large as the proportional one.

        The law does not know its plant, so these stand in for the crossover, which no sampled
        loop has much above 0.1/period.
        """
        unit = math.log10(self.kp or 1.0)
        terms = ((self.ki, self.integral_order), (self.kd, -self.derivative_order))
        logs = [(math.log10(gain) - unit) / order for gain, order in terms if gain] or [0.0]
        top = math.log10(0.1 / period) if period else 6.0
        high = min(max(*logs, top - 15), top)
        return 10 ** min(max(min(logs), high - MAX_DECADES + 4), high), 10**high

    def layout(self, period: float | None) -> tuple[float, float, int]:
        """(low, high, sections), with the defaults filled in."""
        if self.band:
            low, high = self.band
        else:
            first, last = self.corners(period)
            low, high = first / 100, min(100 * last, 2 / period if period else math.inf)
        return low, high, self.sections or math.ceil(2 * math.log10(high / low) - 1e-6)


class Fopid(Controller[FopidParams]):
    """PID with an integral and a derivative of any order between 0 and 2.

        out = kp (b sp - pv) + ki/s^integral_order (sp - pv) + kd s^derivative_order (c sp - pv)

    The integral is one exact integrator times a CRONE filter of the remaining order, so there is
    no offset. Behind a limit, all of it is fed the error that would have given the applied
    output (Hanus), and its clock slows to a stop: it neither winds up nor ages while it waits.
    """

    name = "fopid"
    Params = FopidParams
    example: ClassVar[dict[str, Any]] = {
        "kp": 1.5,
        "ki": 0.125,
        "kd": 1.0,
        "integral_order": 0.95,
        "derivative_order": 0.8,
    }
    state = (
        "_error",
        "_integral",
        "_excess",
        "_wanted",
        "_memory",
        "_pv_derivative",
        "_sp_derivative",
    )

    def __init__(self, setups: Sequence[Setup[FopidParams]]) -> None:
        super().__init__(setups)
        size = len(setups)
        self._sign = sign = np.array([setup.sign for setup in setups])
        self._kp = self.column("kp")
        self._b_loss = sign * (1 - self.column("b"))
        self._weighted = bool(self._b_loss.any())

        layout = np.array([setup.params.layout(setup.period) for setup in setups]).T
        ki, order = self.column("ki"), self.column("integral_order")
        kd, derivative_order = self.column("kd"), self.column("derivative_order")
        self._ki = ki * layout[0] ** (1 - order)
        # (gain + sum of w/(1 + s/pole))/s is an integrator, less the lags (w/pole)/(1 + s/pole).
        lags = [(i, p, -w / p) for i, p, w in filters(ki, 1 - order, layout)]
        self._memory = Sections(size, lags)
        # In two parts, so that a loop which takes control can keep the PV's and drop the other.
        self._pv_derivative = Derivative(-sign * kd, derivative_order, layout)
        self._sp_derivative = Derivative(sign * kd * self.column("c"), derivative_order, layout)

        # Tracking is a sampled loop of its own. With little or no kp, its gain must be held down.
        period = np.array([setup.period for setup in setups])
        least = ki * np.maximum(
            2 * (4 * period / (2 - order)) ** order, period * layout[1] ** (1 - order)
        )
        self._tracking = (ki > 0) / np.maximum(np.maximum(self._kp, least), 1e-300)
        self._error, self._integral, self._excess, self._wanted = np.zeros((4, size))
        self._retunes = Retunes()

    @classmethod
    def check(cls, setup: Setup[FopidParams]) -> Sequence[str]:
        params, fastest = setup.params, 2 / setup.period
        low, high, sections = params.layout(setup.period)
        first, last = params.corners(setup.period)
        warnings = []
        if high > fastest * 1.001:
            warnings.append(
                f"band reaches {high:g} rad/s, but a period of {setup.period:g} s carries only "
                f"{fastest:g} rad/s, so the output may ring. Lower the band or shorten the period."
            )
        if params.integral_order == 1 and (params.derivative_order == 1 or not params.kd):
            return warnings
        if params.kp and (low > first / 10 or high < first * 10):
            warnings.append(
                f"band [{low:g}, {high:g}] leaves less than a decade around {first:.3g} rad/s, "
                "where this tuning acts, so the orders do not hold there. "
                f"Try [{first / 100:.3g}, {min(last * 100, fastest):.3g}]."
            )
        if sections < (decades := math.log10(high / low)):
            warnings.append(
                f"{sections} sections over a band of {decades:.1f} decades leave the phase uneven. "
                "Use two a decade."
            )
        return warnings

    def start(self, which: Mask, x: Sample[Array], out: Array) -> None:
        self._memory.rest(which, np.zeros_like(out))
        self._sp_derivative.rest(which, x.sp)
        self._pv_derivative.rest(which, x.pv)
        self._meet(which, x, out)

    def resume_at(self, which: Mask, x: Sample[Array], out: Array) -> None:
        # A fractional term has a long memory, and what came before taking control is no guide.
        taking_control = self._retunes.taking_control(which)
        self._memory.rest(taking_control, np.zeros_like(out))
        self._sp_derivative.rest(taking_control, x.sp)
        self._pv_derivative.drop_past_motion(taking_control)
        self._meet(which, x, out)

    def carry_over(self, old: Self, mine: Indices, theirs: Indices) -> None:
        self._retunes.note(mine)
        period = np.array([self.setups[i].period for i in mine])
        self._pv_derivative.carry_over(old._pv_derivative, mine, theirs, period)
        self._sp_derivative.carry_over(old._sp_derivative, mine, theirs, period)
        # Under the other action the past errors had the wrong sign.
        same = self._sign[mine] == old._sign[theirs]
        self._memory.carry_over(old._memory, mine[same], theirs[same], period[same])

    def step(self, x: Sample[Array], dt: float) -> Array:
        self._retunes.forget()
        mean = (x.error + self._error) / 2
        self._error[:] = x.error
        elapsed: float | Array = dt
        if self._excess.any():
            # The same area as the realisable error has, in less time rather than at less height.
            realisable = mean + self._excess
            mean = np.copysign(np.maximum(np.abs(mean), np.abs(realisable)) + 1e-300, realisable)
            elapsed = realisable / mean * dt
        self._integral += self._ki * elapsed * mean
        self._wanted = self._proportional(x) + self._integral
        if self._memory.rows:
            self._wanted += self._memory.step(mean, elapsed)
        if self._pv_derivative.is_used:
            self._wanted += self._pv_derivative.step(x.pv, dt)
        if self._sp_derivative.is_used:
            self._wanted += self._sp_derivative.step(x.sp, dt)
        return self._wanted

    def track(self, applied: Array, dt: float) -> None:
        self._excess = self._tracking * (applied - self._wanted)

    @classmethod
    def has_integral(cls, params: FopidParams) -> bool:
        return params.ki > 0

    def present_bias(self, x: Sample[Array]) -> Array:
        # Below its band a fractional derivative is a small gain.
        derivative = self._pv_derivative.gain_at_rest + self._sp_derivative.gain_at_rest
        return np.asarray(self._integral + (derivative - self._kp * self._b_loss) * x.sp)

    def _meet(self, which: Mask, x: Sample[Array], out: Array) -> None:
        """Set the integral so that, with the filters as they are, the output at `x` is `out`."""
        standing = self._proportional(x) + self._memory.output
        standing += self._pv_derivative.output + self._sp_derivative.output
        np.copyto(self._error, x.error, where=which)
        np.copyto(self._integral, out - standing, where=which)
        np.copyto(self._excess, 0.0, where=which)
        np.copyto(self._wanted, out, where=which)

    def _proportional(self, x: Sample[Array]) -> Array:
        return self._kp * (x.error - self._b_loss * x.sp if self._weighted else x.error)

    @classmethod
    def response(
        cls, params: FopidParams, omega: Array, period: float | None
    ) -> tuple[ComplexArray, ComplexArray]:
        s = 1 / integrator(omega, period)
        layout = params.layout(period)
        integral = params.ki * Crone.of(1 - params.integral_order, *layout)(s) / s
        derivative = params.kd and params.kd * Crone.of(params.derivative_order, *layout)(s)
        return (
            params.kp + integral + derivative,
            params.kp * params.b + integral + params.c * derivative,
        )

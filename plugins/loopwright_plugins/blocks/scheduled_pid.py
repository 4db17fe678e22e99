"""A PID controller whose tuning follows the operating point."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from loopwright.sdk import Array, Controller, Indices, Mask, Params, Sample, Setup, param
from loopwright_plugins.blocks.curves import Curves, check_rising
from loopwright_plugins.blocks.resuming import rate_is_usable, ratio


class Point(Params):
    at: float = param("The value of the scheduling signal.")
    kp: float = param("Gain.", unit="out/pv", gt=0)
    ti: float = param("Integral time.", unit="s", gt=0)
    td: float = param("Derivative time.", unit="s", default=0.0, ge=0)


class ScheduledParams(Params):
    schedule: tuple[Point, ...] = param(
        "Tunings {at, kp, ti, td}, with rising `at`.", min_length=2, max_length=50
    )
    on: Literal["pv", "sp", "input"] = param(
        'What to schedule on: "pv", "sp", or "input" for the loop\'s inputs.schedule.', default="pv"
    )
    n: float = param("The derivative's filter time is td/n.", default=10.0, gt=0)
    b: float = param("Set-point weight of the proportional term.", default=1.0, ge=0)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        check_rising("the values of `at` in schedule", [point.at for point in self.schedule])
        return self


class ScheduledPid(Controller[ScheduledParams]):
    """The law of `pid`, with kp, ti and td interpolated in a table at every scan.

    It is in velocity form: the gains scale only changes, so a gain that moves causes no bump.
    """

    name = "scheduled-pid"
    Params = ScheduledParams
    example: ClassVar[dict[str, Any]] = {
        "schedule": [{"at": 20, "kp": 2.0, "ti": 8.0, "td": 0.5}, {"at": 80, "kp": 0.8, "ti": 15.0}]
    }
    inputs = ("schedule",)
    state = ("_last", "_out", "_derivative", "_tuned", "_recent_kd")

    def __init__(self, setups: Sequence[Setup[ScheduledParams]]) -> None:
        super().__init__(setups)
        tables = [setup.params.schedule for setup in setups]
        keys = ("kp", "ti", "td")
        self._gains = Curves([[[(p.at, getattr(p, k)) for p in t] for t in tables] for k in keys])
        self._on = np.array([("pv", "sp", "input").index(setup.params.on) for setup in setups])
        self._sign = np.array([setup.sign for setup in setups])
        self._n, self._b = self.column("n"), self.column("b")
        self._last = np.zeros((2, len(setups)))
        self._out, self._derivative = np.zeros((2, len(setups)))
        self._tuned = np.ones((3, len(setups)))
        self._recent_kd = np.zeros(len(setups))  # kp td, through the derivative's filter

    @classmethod
    def needed(cls, params: ScheduledParams) -> tuple[str, ...]:
        return cls.inputs if params.on == "input" else ()

    def start(self, which: Mask, x: Sample[Array], out: Array) -> None:
        np.copyto(self._last, self._sign * [x.sp, x.pv], where=which)
        np.copyto(self._out, out, where=which)
        np.copyto(self._derivative, 0.0, where=which)
        np.copyto(self._tuned, self._tuning(x), where=which)
        np.copyto(self._recent_kd, self._kd, where=which)

    def resume_at(self, which: Mask, x: Sample[Array], out: Array) -> None:
        # A jump of the scheduling signal must not leave the derivative on its way to a new gain.
        settled = self._derivative * ratio(self._kd, self._recent_kd, 1.0)
        np.copyto(self._derivative, settled, where=which)
        np.copyto(self._recent_kd, self._kd, where=which)
        np.copyto(self._out, out, where=which)

    def carry_over(self, old: Self, mine: Indices, theirs: Indices) -> None:
        period = np.array([self.setups[i].period for i in mine])
        usable = rate_is_usable(old._filter[theirs], self._filter[mine], period)
        # Where td is 0 only at this point of the table, the last of the term is still to go.
        scale = ratio(self._kd[mine], old._kd[theirs], 1.0) * self._sign[mine] * old._sign[theirs]
        self._derivative[mine] = usable * scale * old._derivative[theirs]

    def step(self, x: Sample[Array], dt: float) -> Array:
        # The mean over the scan: either end alone would turn noise on the schedule into drift.
        before, self._tuned = self._tuned, self._tuning(x)
        kp, ti, td = (before + self._tuned) / 2
        now = self._sign * [x.sp, x.pv]
        sp_change, pv_change = now - self._last
        mean_error = (x.error + self._last[0] - self._last[1]) / 2
        self._last = now

        # The derivative is kept in output units, so that all that it adds is later taken away.
        share = -np.expm1(-dt * self._n / np.maximum(td, 1e-12))
        kick = share * (-kp * td * pv_change / dt - self._derivative)
        self._derivative += kick
        self._recent_kd += share * (kp * td - self._recent_kd)
        self._out += kp * (self._b * sp_change - pv_change + mean_error * dt / ti) + kick
        return self._out

    def track(self, applied: Array, dt: float) -> None:
        self._out -= np.expm1(-dt / self._tuned[1]) * (applied - self._out)

    def present_bias(self, x: Sample[Array]) -> Array:
        sp_change, pv_change = self._sign * x.sp - self._last
        proportional = self._tuned[0] * (self._b * sp_change - pv_change)
        return np.asarray(self._out - self._derivative + proportional)

    @property
    def _kd(self) -> Array:
        kp, _, td = self._tuned
        return np.asarray(kp * td)

    @property
    def _filter(self) -> Array:
        _, _, td = self._tuned
        return np.asarray(td / self._n)

    def _tuning(self, x: Sample[Array]) -> Array:
        return self._gains(np.choose(self._on, [x.pv, x.sp, x.inputs["schedule"]]))

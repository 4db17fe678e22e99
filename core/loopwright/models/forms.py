"""The low-order models that tuning rules are written for, and the way to them from any model.

`form, warnings = FirstOrder.of(model)` is exact where it can be. Otherwise it reduces the model
and warns, and it raises FormError where the plant is of another kind.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from loopwright.errors import InputError
from loopwright.models.arrays import Array
from loopwright.models.transfer import Transfer

WORST_FIT = 0.35
"""The RMS error, in nepers and radians, beyond which a fitted form says nothing of the plant."""


class FormError(InputError):
    """The model neither has this form nor is near it."""


class Form(ABC):
    """A gain, a dead time and a few time constants."""

    title: ClassVar[str]

    @classmethod
    def of(cls, model: Transfer) -> tuple[Self, tuple[str, ...]]:
        """The model in this form, with a warning if that took a reduction."""
        try:
            form = cls._near(model)
        except FormError as error:
            raise FormError(f"it is for {cls.title} plants, and this one {error}") from None
        reduced = form.transfer
        if (len(reduced.num), reduced.order) == (len(model.num), model.order):
            return form, ()
        return form, (f"designed on the reduced model {reduced:.4g}.",)

    @property
    @abstractmethod
    def transfer(self) -> Transfer: ...

    @classmethod
    @abstractmethod
    def _near(cls, model: Transfer) -> Self: ...


@dataclass(frozen=True)
class FirstOrder(Form):
    """gain exp(-dead_time s) / (lag s + 1)."""

    title = "stable first-order"
    gain: float
    lag: float
    dead_time: float

    @property
    def transfer(self) -> Transfer:
        return Transfer(self.gain, (self.lag, 1), self.dead_time)

    @classmethod
    def _near(cls, model: Transfer) -> Self:
        gain, (lag,), dead_time = _reduce(model, 1)
        return cls(gain, lag, dead_time)


@dataclass(frozen=True)
class SecondOrder(Form):
    """gain exp(-dead_time s) / (a s^2 + b s + 1). A first-order plant has a = 0."""

    title = "stable second-order"
    gain: float
    a: float
    b: float
    dead_time: float

    @property
    def transfer(self) -> Transfer:
        return Transfer(self.gain, (self.a, self.b, 1), self.dead_time)

    @property
    def damping(self) -> float:
        return self.b / (2 * math.sqrt(self.a)) if self.a else math.inf

    @property
    def lags(self) -> tuple[float, float]:
        """The longer lag and the shorter. An oscillating plant has none."""
        # The slack lets two equal lags survive the rounding of their coefficients.
        if self.damping < 0.999:
            raise FormError(
                f"it needs two real lags, and this plant oscillates (damping {self.damping:.3g})."
            )
        spread = math.sqrt(max(self.b**2 - 4 * self.a, 0.0))
        return (self.b + spread) / 2, (self.b - spread) / 2

    @classmethod
    def _near(cls, model: Transfer) -> Self:
        gain, (a, b), dead_time = _reduce(model, 2)
        return cls(gain, a, b, dead_time)


@dataclass(frozen=True)
class Integrating(Form):
    """gain exp(-dead_time s) / s."""

    title = "integrating"
    gain: float
    dead_time: float

    @property
    def transfer(self) -> Transfer:
        return Transfer(self.gain, (1, 0), self.dead_time)

    @classmethod
    def _near(cls, model: Transfer) -> Self:
        form = IntegratingWithLag._near(model)  # noqa: SLF001
        return cls(form.gain, form.dead_time + form.lag)


@dataclass(frozen=True)
class IntegratingWithLag(Form):
    """gain exp(-dead_time s) / (s (lag s + 1))."""

    title = "integrating"
    gain: float
    lag: float
    dead_time: float

    @property
    def transfer(self) -> Transfer:
        return Transfer(self.gain, (self.lag, 1, 0), self.dead_time)

    @classmethod
    def _near(cls, model: Transfer) -> Self:
        if model.integrators != 1:
            raise FormError(f"has {model.integrators or 'no'} integrators.")
        gain, (lag,), dead_time = _reduce(model * Transfer((1, 0)), 1, beside=0.0)
        return cls(gain, lag, dead_time)


@dataclass(frozen=True)
class Unstable(Form):
    """gain exp(-dead_time s) / (lag s - 1)."""

    title = "unstable"
    gain: float
    lag: float
    dead_time: float

    @property
    def transfer(self) -> Transfer:
        return Transfer(self.gain, (self.lag, -1), self.dead_time)

    @classmethod
    def _near(cls, model: Transfer) -> Self:
        form = UnstableWithLag._near(model)  # noqa: SLF001
        return cls(form.gain, form.lag, form.dead_time + form.stable_lag)


@dataclass(frozen=True)
class UnstableWithLag(Form):
    """gain exp(-dead_time s) / ((lag s - 1)(stable_lag s + 1))."""

    title = "unstable"
    gain: float
    lag: float
    stable_lag: float
    dead_time: float

    @property
    def transfer(self) -> Transfer:
        den = np.convolve((self.lag, -1), (self.stable_lag, 1))
        return Transfer(self.gain, den, self.dead_time)

    @classmethod
    def _near(cls, model: Transfer) -> Self:
        poles = model.poles
        growing = poles.real > 1e-9 * np.abs(poles)
        if (count := int(growing.sum())) != 1:
            raise FormError(f"has {count or 'no'} unstable poles where it must have one.")
        pole = float(poles[growing][0].real)
        den = np.poly(poles[~growing]).real * model.den[0] * pole
        rest = Transfer(model.num, den, model.dead_time)
        gain, (stable_lag,), dead_time = _reduce(rest, 1, beside=pole)
        return cls(gain, 1 / pole, stable_lag, dead_time)


def _reduce(
    model: Transfer, order: int, beside: float | None = None
) -> tuple[float, Sequence[float], float]:
    """A stable model's gain, denominator without its last 1, and dead time, at a lower order.

    `beside` is a pole that the caller has taken out of the model.
    """
    if not model.is_stable:
        raise FormError("integrates." if model.integrators else "is not stable.")
    if not model.gain:
        raise FormError("has no static gain.")
    if len(model.num) == 1 and model.order <= order:
        return model.gain, (0.0,) * (order - model.order) + model.den[:-1], model.dead_time
    lags, leads = _time_constants(model.den), _time_constants(model.num)
    if lags is None or leads is None or (leads > 0).any():
        return _fit(model, order, beside)
    # The half rule (Skogestad, 2003): the longest lag that is dropped is shared between the
    # shortest that is kept and the dead time, which also takes the others and any inverse response.
    kept, dropped = np.split(np.pad(lags, (0, order + 1)), [order])
    kept[-1] += dropped[0] / 2
    dead_time = model.dead_time + dropped.sum() - dropped[0] / 2 - leads.sum()
    return model.gain, _expanded(kept)[:-1].tolist(), float(dead_time)


def _time_constants(polynomial: Sequence[float]) -> Array | None:
    """The T of each factor (T s + 1), longest first, or None if a root is complex."""
    wanted = np.array(polynomial) / polynomial[-1]
    times = np.sort(-np.roots(wanted[::-1]).real)[::-1]
    if not times.size:
        return times
    # Rounding scatters a repeated root into a ring, whose mean is still accurate.
    for width in (0.3, 0.1, 1e-2, 1e-3, 1e-4, 0.0):
        rings = np.split(times, np.flatnonzero(-np.diff(times) > width * np.abs(times[1:])) + 1)
        merged = np.concatenate([np.full(ring.size, ring.mean()) for ring in rings])
        if np.allclose(_expanded(merged), wanted, rtol=1e-7, atol=0):
            return merged
    return None


def _expanded(times: Array) -> Array:
    return np.asarray(np.poly(-times)[::-1], dtype=float)


def _fit(model: Transfer, order: int, beside: float | None) -> tuple[float, Sequence[float], float]:
    """As `_reduce`, by least squares on the log response up to the plant's phase crossover."""
    from scipy.optimize import least_squares

    corners = np.abs([*model.poles, *model.zeros, 1 / (model.dead_time or np.inf), beside or 0])
    omega = np.geomspace(corners[corners > 0].min() / 100, corners.max() * 4, 2000)
    phase = np.unwrap(np.angle(model(1j * omega) / model.gain))
    whole = phase if beside is None else phase - np.arctan2(omega, -beside)
    # The phase of an unstable plant starts at -180 degrees, so look for the crossing from above.
    crossed = np.flatnonzero((whole[:-1] > -np.pi) & (whole[1:] <= -np.pi))
    top = omega[crossed[0] if crossed.size else -1]
    x = np.linspace(0.05, 1, 80) ** 2
    size = np.log(np.abs(model(1j * x * top) / model.gain))
    wanted = size + 1j * np.interp(x * top, omega, phase)

    def miss(p: Array) -> Array:
        error = p[0] - np.log(np.polyval([*p[2:], 1], 1j * x)) - 1j * x * p[1] - wanted
        return np.concatenate([error.real, error.imag])

    start = [0.0, model.dead_time * top + 0.1, *np.full(order, np.exp(-size[-1]))]
    low = [-np.inf, model.dead_time * top / 2, *np.zeros(order)]
    best = least_squares(miss, start, bounds=(low, np.inf), x_scale="jac")
    if math.sqrt(2 * best.cost / x.size) > WORST_FIT:
        raise FormError("is too far from any such model.")
    times = np.where(best.x[1:] > 1e-6, best.x[1:], 0.0) / top ** np.r_[1, order:0:-1]
    return model.gain * math.exp(best.x[0]), times[1:].tolist(), float(times[0])

"""What every fuzzy controller is made of: scaled signals, a surface, and an output factor."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, Protocol, Self

from pydantic import model_validator

from loopwright.models.pid import Gains
from loopwright.sdk import Array, InputError, Setup, param
from loopwright_plugins.blocks.pid import PidParams


class Signal(IntEnum):
    """A surface's inputs. They come from one group, which decides what becomes of its output."""

    # The output is used as it is.
    ERROR = 0
    INTEGRAL = 1
    RATE = 2  # of c sp - pv, filtered
    # The output is summed, scan by scan.
    AREA = 3  # under the error, since the last scan
    CHANGE = 4  # of b sp - pv
    BEND = 5  # the change of RATE
    # The output is integrated over time.
    MEAN = 6  # of the error, since the last scan
    DRIFT = 7  # the same value as RATE


class Surface(Protocol):
    """The static part of a fuzzy controller. Equal surfaces are evaluated together."""

    @property
    def slopes(self) -> tuple[float, ...]:
        """The gain at the origin that stands for each input."""

    def __call__(self, x: Array) -> Array:
        """The outputs for inputs of shape (inputs, points), whose universe is -1 to 1."""


@dataclass(frozen=True, slots=True)
class Channel:
    """output * surface(factors * signals)."""

    surface: Surface
    signals: tuple[Signal, ...]
    factors: tuple[float, ...]
    output: float

    @classmethod
    def matching(cls, surface: Surface, gains: dict[Signal, float], reach: float) -> Self:
        """The channel with these gains at the origin. A term of size `reach` fills an input."""
        slopes = surface.slopes
        output = reach / min(slopes)
        factors = (g / (output * slope) for g, slope in zip(gains.values(), slopes, strict=True))
        return cls(surface, tuple(gains), tuple(factors), output)


def linear_gains(channels: Sequence[Channel]) -> tuple[float, float, float, float, float]:
    """Gains at the origin: on the error, its change and its drift; then ki and kd."""
    g = [0.0] * len(Signal)
    for channel in channels:
        inputs = zip(channel.signals, channel.factors, channel.surface.slopes, strict=True)
        for signal, factor, slope in inputs:
            g[signal] += channel.output * factor * slope
    error, integral, rate, area, change, bend, mean, drift = g
    return error, change, drift, integral + area + mean, rate + bend


class FuzzyParams(PidParams):
    """Either the gains of the `pid` to match near zero error, or the source's scale factors."""

    error_scale: float | None = param(
        "The error that fills an input of the surface; by default the PV's span.",
        unit="pv",
        default=None,
        gt=0,
    )

    factor_keys: ClassVar[tuple[str, ...]]
    """The keys of the source's own scale factors."""

    @property
    def is_matched(self) -> bool:
        return bool(self.kp or self.ki)

    @abstractmethod
    def matched(self, setup: Setup[Any]) -> list[Channel]:
        """The channels that match the `pid`."""

    @abstractmethod
    def scaled(self, period: float) -> list[Channel]:
        """The channels that the scale factors give. Raises InputError if some are missing."""

    def channels(self, setup: Setup[Any]) -> list[Channel]:
        return self.matched(setup) if self.is_matched else self.scaled(setup.period)

    @model_validator(mode="after")
    def _one_structure(self) -> Self:
        given = [key for key in self.factor_keys if getattr(self, key) is not None]
        if not given and not self.is_matched:
            raise InputError(
                "kp must be above 0. Give the kp, ti and td of a pid, or the scale factors "
                f"({', '.join(self.factor_keys)})."
            )
        if self.ki and (self.kp or self.ti or self.td):
            raise InputError("ki is for an I-only controller. With kp, give ti = kp/ki instead.")
        gains = [key for key in ("kp", "ti", "td", "ki", "error_scale") if getattr(self, key)]
        if given and gains:
            raise InputError(
                f"{gains[0]} and {given[0]} cannot both be given. Use the gains of a pid, or the "
                "scale factors."
            )
        error, change, drift, ki, _ = linear_gains(self.channels(Setup(self, 1.0)))
        if not 0 < error + change + drift + ki < math.inf:
            raise InputError("these factors leave no usable proportional or integral action.")
        if given and self.bias is not None and ki + change + drift > 0:
            raise InputError(
                "bias needs a law that sums nothing, and these scale factors give an integral or "
                "sum the output's moves. Remove bias, or give kp and td instead."
            )
        return self

    def require(self, *keys: str) -> list[float]:
        """The values of these scale factors."""
        if missing := [key for key in keys if getattr(self, key) is None]:
            raise InputError(f"missing {', '.join(missing)}: give all of {', '.join(keys)}.")
        return [getattr(self, key) for key in keys]

    def terms(self) -> tuple[float, float, float]:
        """(kp, ki, kd) of the `pid` to match."""
        return self.kp, self.kp / self.ti if self.ti else self.ki or 0.0, self.kp * self.td

    def largest_move(self, setup: Setup[Any]) -> float:
        """The most that one term of the `pid` moves in a scan, if the error jumps by its scale."""
        kp, ki, kd = self.terms()
        kick = kd and kd / setup.period * -math.expm1(-setup.period * self.n / self.td)
        return (self.error_scale or setup.pv_span) * max(kp, ki * setup.period, kick)

    def equivalent(self, period: float) -> Gains:
        """The `pid` that the scale factors amount to near zero error."""
        error, change, drift, ki, kd = linear_gains(self.scaled(period))
        # The sources sum the error, which is the trapezoidal rule and a little more gain.
        extra = ki * period / 2
        kp = error + change + drift + extra
        b = (self.b * (error + change) + self.c * drift + extra) / kp
        return Gains(kp, kp / ki if ki else None, kd / kp, 1e12, b, self.c)


def factor(text: str, unit: str) -> Any:
    """Declare one of a source's scale factors."""
    return param(text, unit=unit, default=None, ge=0)

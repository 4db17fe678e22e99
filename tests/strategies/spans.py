"""Interval arithmetic, for what a signal can be and for how far it can move."""

from dataclasses import dataclass
from functools import reduce
from operator import or_

FAR = 1e9
"""Stands for no bound. Infinity would not survive a product with zero."""


@dataclass(frozen=True, slots=True)
class Span:
    low: float
    high: float

    @classmethod
    def of(cls, *values: float) -> "Span":
        return cls(min(values), max(values))

    @classmethod
    def within(cls, size: float) -> "Span":
        return cls(-size, size)

    def __add__(self, other: "Span") -> "Span":
        return Span(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Span") -> "Span":
        return Span(self.low - other.high, self.high - other.low)

    def __mul__(self, other: "Span | float") -> "Span":
        if isinstance(other, Span):
            return (self * other.low) | (self * other.high)
        return Span.of(self.low * other, self.high * other)

    def __or__(self, other: "Span") -> "Span":
        return Span(min(self.low, other.low), max(self.high, other.high))

    def __str__(self) -> str:
        low = f"{self.low:.3f}" if self.low > -FAR else "any"
        high = f"{self.high:.3f}" if self.high < FAR else "any"
        return f"[{low}, {high}]"

    @property
    def size(self) -> float:
        return max(-self.low, self.high)

    @property
    def width(self) -> float:
        return self.high - self.low

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def clipped(self, limits: "Span") -> "Span":
        return Span(limits.clip(self.low), limits.clip(self.high))

    def distance(self, value: float) -> float:
        return abs(value - self.clip(value))


def hull(spans):
    return reduce(or_, spans)


ZERO = Span(0.0, 0.0)
PERCENT = Span(0.0, 100.0)
ANYWHERE = Span.within(FAR)

"""The CRONE approximation of s^order (Oustaloup), and a bank of its first-order sections."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from loopwright.models import ComplexArray
from loopwright.sdk import Array, Indices, Mask
from loopwright_plugins.blocks.resuming import MOST_LENGTHENING

# Sections within this factor of the fastest one tell how fast the input is moving now.
_FAST = 10.0
# An input that is slowing down keeps its past, until it has slowed by about this factor.
_SLOWING = 4.0


@dataclass(frozen=True)
class Crone:
    """gain * product of (s + zero)/(s + pole). The first axis of both is the section."""

    gain: Array
    zeros: Array
    poles: Array

    @classmethod
    def of(cls, order: float | Array, low: float | Array, high: float | Array, count: int) -> Self:
        """s^order over the band from `low` to `high`, for -1 < order < 2.

        Arrays give one filter for each element. Their orders must all be below 1, or none.
        """
        whole = bool(np.all(order >= 1))
        rest = np.asarray(order - whole)
        place = np.add.outer(np.arange(count if rest.any() else 0) + 0.5, np.zeros_like(rest))
        zeros = low * (high / low) ** ((place - rest / 2) / count)
        poles = low * (high / low) ** ((place + rest / 2) / count)
        if whole:
            zeros = np.append(zeros, [np.zeros_like(high)], axis=0)
            poles = np.append(poles, [high], axis=0)
        # Matched in the middle of the band. The source matches at 1 rad/s, which may lie outside.
        return cls(np.asarray(high**order), zeros, poles)

    def __call__(self, s: ComplexArray) -> ComplexArray:
        """One filter's value at the complex frequencies `s`."""
        ratios = np.add.outer(self.zeros, s) / np.add.outer(self.poles, s)
        return np.asarray(self.gain * ratios.prod(axis=0))

    def weights(self) -> Array:
        """The w for which this filter is gain + sum of w/(1 + s/pole).

        Sections are never multiplied out: the roots of such a polynomial are lost to rounding.
        """
        weights = self.gain * (self.zeros - self.poles) / self.poles
        for i, (zero, pole) in enumerate(zip(self.zeros, self.poles, strict=True)):
            others = np.arange(len(self.poles)) != i
            weights[others] *= (zero - self.poles[others]) / (pole - self.poles[others])
        return np.asarray(weights)


def filters(gain: Array, order: Array, layout: Array) -> Iterator[tuple[Indices, Array, Array]]:
    """gain s^order as (instances, poles, weights), for each group of filters of one shape."""
    groups = defaultdict(list)
    for i in np.flatnonzero((gain != 0) & (order != 0)).tolist():
        groups[int(layout[2, i]), order[i] >= 1, order[i] == 1].append(i)
    for (sections, *_), listed in groups.items():
        members = np.array(listed)
        crone = Crone.of(order[members], layout[0, members], layout[1, members], sections)
        yield members, crone.poles, gain[members] * crone.weights()


class Sections:
    """For each instance, the sum of weight/(1 + s/pole), sampled by the trapezoidal rule."""

    def __init__(self, size: int, groups: Sequence[tuple[Indices, Array, Array]]) -> None:
        """`groups` are (instances, poles, weights). Any other instance gives zero."""
        self.rows = max((len(poles) for _, poles, _ in groups), default=0)
        self._times = np.ones((self.rows, size))
        self._weights = np.zeros((self.rows, size))
        for members, poles, weights in groups:
            self._times[: len(poles), members] = 1 / poles
            self._weights[: len(poles), members] = weights
        self.gain: Array = self._weights.sum(axis=0)
        # Each section is kept as its distance from the input, which saves a pass in every scan.
        self._input = np.zeros(size)
        self._distance, self._decay = np.zeros((2, self.rows, size))
        self._dt = 0.0

    def rest(self, which: Mask, value: Array) -> None:
        """Bring the instances `which` to rest at this input."""
        np.copyto(self._input, value, where=which)
        np.copyto(self._distance, 0.0, where=which)

    def drop_past_motion(self, which: Mask) -> None:
        """Keep only what the input's present speed accounts for: of a steady input, nothing.

        On a ramp, a section trails the input by at most the speed times its time constant.
        """
        times = np.where(self._weights != 0, self._times, np.inf)
        is_fast = times <= _FAST * times.min(axis=0, initial=np.inf)
        speed = np.max(np.abs(self._distance) / self._times, axis=0, where=is_fast, initial=0.0)
        most = _SLOWING * speed * self._times
        np.copyto(self._distance, self._distance.clip(-most, most), where=which)

    @property
    def output(self) -> Array:
        out: Array = np.einsum("ij,ij->j", self._weights, self._distance)
        out += self.gain * self._input
        return out

    def step(self, mean: Array, dt: float | Array) -> Array:
        """The output, given the mean of the input over the last `dt`. Keeps `mean`."""
        if isinstance(dt, np.ndarray) or dt != self._dt:
            self._dt = 0.0 if isinstance(dt, np.ndarray) else dt
            np.add(self._times, dt / 2, out=self._decay)
            np.divide(-dt, self._decay, out=self._decay)
            self._decay += 1
        self._distance += self._input - mean
        self._distance *= self._decay
        self._input = mean
        return self.output

    def adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        rows = min(self.rows, old.rows)
        self._input[mine] = old._input[theirs]
        self._distance[:rows, mine] = old._distance[:rows, theirs]

    def carry_over(self, old: Self, mine: Indices, theirs: Indices, period: Array) -> None:
        """Like `adopt`, for other poles: each section is interpolated between the old ones."""
        for i, j, dt in zip(mine, theirs, period, strict=True):
            if not old._weights[:, j].any():
                continue
            times, distances = old._distance_by_time(j, dt)
            # The distance grows with the time among the fast sections, and then levels off.
            knee = _FAST * old._times[old._weights[:, j] != 0, j].min()
            wanted, known = np.log1p(self._times[:, i] / knee), np.log1p(times / knee)
            self._distance[:, i] = np.interp(wanted, known, distances)
            self._input[i] = old._input[j]

    def _distance_by_time(self, instance: int, dt: float) -> tuple[Array, Array]:
        """(rising time constants, how far a section with each would be from the input)."""
        used = self._weights[:, instance] != 0
        points = sorted(
            zip(self._times[used, instance], self._distance[used, instance], strict=True)
        )
        # By the trapezoidal rule a section of half a scan is never behind. On a ramp, the
        # distance of the others grows in proportion from there.
        prompt = dt / 2
        fastest, distance = points[0]
        if fastest > prompt:
            if len(points) == 1:
                longest = prompt + MOST_LENGTHENING * (fastest - prompt)
                points.append((longest, MOST_LENGTHENING * distance))
            points.insert(0, (prompt, 0.0))
        times, distances = np.transpose(points)
        return times, distances

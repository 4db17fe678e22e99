"""The fractional derivative of one signal."""

from typing import Self

import numpy as np

from loopwright.sdk import Array, Indices, Mask
from loopwright_plugins.blocks.fractional.crone import Sections, filters


class Derivative:
    """For each instance, gain s^order over the band in `layout`: (low, high, sections)."""

    def __init__(self, gain: Array, order: Array, layout: Array) -> None:
        self._direct: Array = gain * layout[1] ** order
        self._sections = Sections(len(gain), list(filters(gain, order, layout)))
        self._signal: Array = np.zeros(len(gain))
        self.is_used = bool(gain.any())
        self.gain_at_rest: Array = self._direct + self._sections.gain

    @property
    def output(self) -> Array:
        return self._direct * self._signal + self._sections.output

    def rest(self, which: Mask, signal: Array) -> None:
        self._sections.rest(which, signal)
        np.copyto(self._signal, signal, where=which)

    def drop_past_motion(self, which: Mask) -> None:
        self._sections.drop_past_motion(which)

    def step(self, signal: Array, dt: float) -> Array:
        mean = (signal + self._signal) / 2
        self._signal[:] = signal
        return self._direct * signal + self._sections.step(mean, dt)

    def adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        self._signal[mine] = old._signal[theirs]
        self._sections.adopt(old._sections, mine, theirs)

    def carry_over(self, old: Self, mine: Indices, theirs: Indices, period: Array) -> None:
        self._sections.carry_over(old._sections, mine, theirs, period)

"""One controller, several valves."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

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
from loopwright_plugins.blocks.curves import Curves, Points, closest

_SAME_PLACE = 0.01
"""The share of its travel by which a valve's tag may differ from its line, as when it rounds."""

_TIE_BREAK = 1e-3
"""A share of that, too small to outweigh a real difference."""


class SplitRangeParams(Params):
    spans: tuple[tuple[float, float], ...] = param(
        "For each output, the inputs at which it is closed and open, as in [[50, 0], [50, 100]].",
        min_length=2,
        max_length=16,
    )
    travel: tuple[tuple[float, float], ...] | None = param(
        "For each output, its values when closed and open; by default [0, 100].", default=None
    )
    balance_time: float = param(
        "Time constant with which a released output rejoins its line.", unit="s", default=10.0, gt=0
    )

    @model_validator(mode="after")
    def _proper(self) -> Self:
        if self.travel is not None and len(self.travel) != len(self.spans):
            raise InputError(f"travel needs {len(self.spans)} pairs, one for each of spans.")
        if any(closed == opened for closed, opened in (*self.spans, *(self.travel or ()))):
            raise InputError("each pair of spans and travel needs two different numbers.")
        return self

    def line(self, output: int) -> Points:
        travel = self.travel[output] if self.travel else (0.0, 100.0)
        return sorted(zip(self.spans[output], travel, strict=True))


class SplitRange(Block[SplitRangeParams]):
    """Each output travels from closed to open over its own span of the input.

    While one output is held, the controller goes on with the others.
    """

    name = "split-range"
    Params = SplitRangeParams
    example: ClassVar[dict[str, Any]] = {"spans": [[50, 0], [50, 100]]}
    state = ("_offset", "_out")

    def __init__(self, setups: Sequence[Setup[SplitRangeParams]]) -> None:
        super().__init__(setups)
        outputs = range(len(setups[0].params.spans))
        self._lines = Curves([[setup.params.line(i) for setup in setups] for i in outputs])
        self._travel = np.sort([self._lines(self._lines.first), self._lines(self._lines.last)], 0)
        self._balance_time = self.column("balance_time")
        self._line, self._offset, self._out = np.zeros((3, len(outputs), len(setups)))
        self._waits = np.zeros(self._out.shape, dtype=bool)

    @classmethod
    def ports(cls, params: SplitRangeParams, wired: int) -> Ports:
        outputs = tuple(f"out{i + 1}" for i in range(len(params.spans)))
        return Ports(("in",), outputs, tuple(("in", name) for name in outputs))

    def start(self, which: Mask, x: Inputs, applied: Applied) -> None:
        np.copyto(self._offset, applied.held * (applied.value - self._lines(x.value)), where=which)
        np.copyto(self._out, applied.value, where=which)
        np.copyto(self._waits, applied.held, where=which)

    def step(self, x: Inputs, dt: float) -> Array:
        self._offset *= np.where(self._waits, 1.0, np.exp(-dt / self._balance_time))
        self._line = self._lines(x.value)
        self._out[:] = np.clip(self._line + self._offset, *self._travel)
        return np.asarray(self._out)

    def at_rest(self, x: Inputs) -> Array:
        return self._lines(x.value)

    def end_fading(self, which: Mask) -> None:
        np.copyto(self._offset, 0.0, where=which)

    def hold_fading(self, which: Mask) -> None:
        self._waits = self._waits | which

    def fade_within(self, floor: Array, ceiling: Array) -> Array:
        bounded = np.clip(self._out, floor, ceiling)
        np.copyto(self._offset, bounded - self._line, where=bounded != self._out)
        self._out[:] = bounded
        return np.asarray(self._out)

    def back(self, x: Inputs, applied: Applied) -> Array:
        lines, held = self._lines, applied.held
        # Fading against a limit would only store up a step for when that lifts.
        self._waits = held | ((applied.value - self._out) * self._offset > 0)
        np.copyto(self._offset, applied.value - lines(x.value), where=held)
        explains = lines.inverse(applied.value - np.where(held, 0.0, self._offset), x.value)

        # The input is free within the spans of the outputs that follow it, and between them.
        stuck = held | (applied.value != self._out)
        low = np.where(stuck, explains, lines.first).min(axis=0)
        high = np.where(stuck, explains, lines.last).max(axis=0)
        free = np.clip(x.value, low, high)

        # An output that is slow or clamped holds the input back, unless another can still answer.
        active = (lines.first <= free) & (free <= lines.last)
        lagging = stuck & ~held & active & ~(active & ~stuck).any(axis=0)
        best = closest(explains, ~lagging * 1.0, free[0])
        free = np.where(lagging.any(axis=0), best, free)

        return np.where(held.all(axis=0), self._afresh(x.value[0], applied, explains), free)

    def _afresh(self, last: Array, applied: Applied, explains: Array) -> Array:
        """The input to start from, when all of the valves have been out of our hands.

        A valve that is part-way open says more than one at a stop. If it stands where the `last`
        input puts it, that input holds, whatever the others do.
        """
        valves, is_known = applied.value, ~applied.unknown
        shut, opened = self._travel
        rounding = _SAME_PLACE * (opened - shut)
        is_part_way = is_known & (valves > shut + rounding) & (valves < opened - rounding)
        is_on_line = np.abs(valves - self._lines(last)) <= rounding

        distances = np.array([np.abs(self._lines(each) - valves) for each in explains])
        misses = (distances * is_known).sum(axis=1)
        best = closest(explains, misses + _TIE_BREAK * rounding * ~is_part_way, last)
        return np.where((is_part_way & is_on_line).any(axis=0), last, best)

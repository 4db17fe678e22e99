"""Watches the `track` tags of slow loops between their scans, so that a trip acts at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.config.tags import Signal, Tag
from loopwright.engine.stage import PROMPT
from loopwright.models import Array, Indices


class Lookout:
    def __init__(self, loops: Sequence[Loop], slots: Mapping[Signal, int]) -> None:
        """`slots` has the places of the task's tags."""
        slow = [loop.section for loop in loops if loop.period > PROMPT]

        def places(signals: Sequence[Signal | None]) -> Indices:
            return np.array([slots[tag] for tag in signals if isinstance(tag, Tag)], dtype=np.intp)

        self._switches = places([section.track for section in slow])
        self._values = places([section.track_value for section in slow])
        self.is_needed = len(self._switches) > 0

    def sees_change(self, last: Array, now: Array) -> bool:
        """Between what the last scan read and this reading. A bad tag keeps its state."""
        before, after = last[self._switches], now[self._switches]
        is_on = np.isfinite(after) & (after != 0)
        if (np.isfinite(after) & ((before != 0) != is_on) | np.isnan(before) & is_on).any():
            return True
        is_same = np.array_equal(last[self._values], now[self._values], equal_nan=True)
        return bool(is_on.any() and not is_same)

"""The recent past of a task's loops, in a ring of fixed size."""

import math
import mmap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from loopwright.engine import Snapshot, common
from loopwright.engine.codes import MODE_OF, Codes
from loopwright.models import Array, Indices

_PIECE = 2000  # samples copied in one call, so that a scan on another thread need not wait


class Samples(NamedTuple):
    """One loop, oldest sample first. A bad value is NaN."""

    time: Array  # seconds from the epoch
    interval: Array  # since the sample before, by the monotonic clock
    pv: Array
    sp: Array
    out: Array
    mode: Codes  # values of Mode


class Rows(NamedTuple):
    """Consecutive samples of every loop. All but `interval` have a column for each loop."""

    interval: Array
    out: Array
    pv: Array
    sp: Array
    reason: Codes
    path: Codes


class History:
    """One thread appends. Samples are numbered from 0, and sample n is in row n % capacity."""

    def __init__(self, columns: Mapping[str, int], capacity: int, dtype: DTypeLike = float) -> None:
        self.capacity, self.count, self._columns = capacity, 0, columns
        self._times = _ring((capacity, 2), float)
        self._numbers = _ring((capacity, 3, len(columns)), dtype)
        self._codes = _ring((capacity, 2, len(columns)), np.uint8)
        self._first = np.zeros(len(columns), dtype=np.intp)  # each loop's first sample
        self._common: tuple[Indices, Indices] | None = None

    def append(self, wall_time: float, interval: float, snapshot: Snapshot) -> None:
        row = self.count % self.capacity
        self._times[row] = wall_time, interval
        state, numbers, codes = snapshot.state, self._numbers[row], self._codes[row]
        numbers[0], numbers[1], numbers[2] = state.out, state.pv, state.sp
        codes[0], codes[1] = state.reason, state.path
        self.count += 1

    def samples(self, loop: str, since: float = -np.inf, most: int | None = None) -> Samples:
        """A copy of a loop's latest samples, those later than `since`. Any thread may call this."""
        column, count = self._columns[loop], self.count
        oldest = max(count - self.capacity, count - (most or count), self._first[column])
        numbers = np.arange(oldest, count)
        numbers = numbers[self._times[numbers % self.capacity, 0] > since]
        rows = numbers % self.capacity
        out, pv, sp = self._numbers[rows, :, column].T.astype(float, order="C")
        time, interval = self._times[rows].T
        copied = time, interval, pv, sp, out, MODE_OF[self._codes[rows, 0, column]]
        # The scan may meanwhile have written over the oldest rows, and may be at the next.
        intact = np.searchsorted(numbers, self.count - self.capacity, side="right")
        return Samples._make(values[intact:] for values in copied)

    def since(self, number: int) -> Rows:
        """Views of the samples from this one on, which must not reach round the ring's end."""
        start = number % self.capacity
        rows = slice(start, start + self.count - number)
        n, codes = self._numbers[rows], self._codes[rows]
        return Rows(self._times[rows, 1], n[:, 0], n[:, 1], n[:, 2], codes[:, 0], codes[:, 1])

    def catch_up(self, old: "History") -> None:
        """Copy what is new in an earlier config's history, for the loops in common.

        The first call copies much, and may run on any thread. The last runs between two scans.
        """
        mine, theirs = self._common = self._common or common(self._columns, old._columns)
        count = old.count
        start = max(self.count, count - min(self.capacity, old.capacity))
        step = 1 + _PIECE // (1 + len(mine))
        for piece in range(start, count, step):
            numbers = np.arange(piece, min(piece + step, count))
            rows, sources = numbers % self.capacity, numbers % old.capacity
            self._times[rows] = old._times[sources]
            for ours, other in ((self._numbers, old._numbers), (self._codes, old._codes)):
                ours[rows[:, None], :, mine] = other[sources[:, None], :, theirs]
        first = np.full_like(self._first, count)
        first[mine] = np.maximum(old._first[theirs], self._first[mine])
        if (intact := max(start, old.count - old.capacity + 1)) > self.count:
            first = np.maximum(first, intact)
        self._first, self.count = first, count


def _ring(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that take all their memory at once, and unlike the heap give it back after a reload."""
    count = math.prod(shape)
    ring = np.frombuffer(mmap.mmap(-1, 1 + count * np.dtype(dtype).itemsize), dtype, count)
    ring.fill(0)
    return ring.reshape(shape)

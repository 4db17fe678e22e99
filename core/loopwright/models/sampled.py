"""Banks of dead times and transfer functions, run on measured time steps.

Arrays may have any shape; as in every bank, the last axis is the instance. A scan is `advance`
and then `hold`, which `step` does together. Between the two, the coming output is
`free + direct * u`, so that a caller can solve an algebraic loop. `hold` may be called again, to
put what was really applied in place of what was wanted.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from loopwright.errors import InputError
from loopwright.models.arrays import Array, Indices, Mask
from loopwright.models.hold import ZeroOrderHold

MAX_DELAY_SCANS = 100_000


def check_dead_time(dead_time: float, period: float) -> None:
    """Refuse a dead time that is too long to store."""
    if dead_time > MAX_DELAY_SCANS * period:
        raise InputError(
            f"a dead time of {dead_time:g} s is more than {MAX_DELAY_SCANS:,} scans of "
            f"{period:g} s, which is the limit. Use a longer period."
        )


class DelayBank:
    """Dead times. One that ends between two samples interpolates them."""

    def __init__(self, dead_times: ArrayLike, period: ArrayLike) -> None:
        delays = np.asarray(dead_times, dtype=float)
        self.shape = delays.shape
        self._delay = delays.ravel()
        self._idle = not delays.any()
        self._period = np.broadcast_to(period, self.shape).ravel()
        # Each channel has its own ring. Samples are numbered, and these two are the ends in use.
        self._oldest = np.zeros(delays.size, dtype=np.intp)
        self._newest = self._oldest + 1
        self._length = np.ceil(self._delay / self._period).astype(np.intp) + 4
        self._first = np.cumsum(self._length) - self._length
        self._times, self._values = np.zeros((2, self._length.sum()))
        self.free, self.direct = np.zeros(self.shape), np.zeros(self.shape)
        self.start(np.True_, 0.0)

    def start(self, which: Mask | np.bool_, u: ArrayLike) -> None:
        """Fill the lines `which` with `u`."""
        at = np.flatnonzero(np.broadcast_to(which, self.shape))
        rest = np.broadcast_to(u, self.shape).ravel()[at]
        self._oldest[at], self._newest[at] = 0, 1
        first = self._first[at]
        self._times[first], self._times[first + 1] = -self._period[at], 0.0
        self._values[first] = self._values[first + 1] = rest
        self.free.flat[at], self.direct.flat[at] = rest, 0.0

    def advance(self, dt: float) -> None:
        if self._idle:
            self.free, self.direct = np.zeros(self.shape), np.ones(self.shape)
            return
        if (full := self._newest - self._oldest + 2 > self._length).any():
            # Scans have come faster than the period.
            self._lay_out([self._samples(i) for i in range(full.size)], self._length * (1 + full))
        last = self._slot(self._newest)
        self._newest += 1
        new = self._slot(self._newest)
        now = self._times[new] = self._times[last] + dt
        held = self._values[new] = self._values[last]

        due = now - self._delay
        while True:
            after = self._slot(self._oldest + 1)
            passed = (self._times[after] <= due) & (after != new)
            if not passed.any():
                break
            self._oldest += passed
        before = self._slot(self._oldest)
        since, first = self._times[before], self._values[before]
        share = np.maximum(due - since, 0.0) / np.maximum(self._times[after] - since, 1e-300)
        direct = share * (after == new)
        free = (1 - share) * first + (share * self._values[after] - direct * held)
        self.free, self.direct = free.reshape(self.shape), direct.reshape(self.shape)

    def hold(self, u: Array) -> Array:
        self._values[self._slot(self._newest).reshape(self.shape)] = u
        return self.free + self.direct * u

    def step(self, u: Array, dt: float) -> Array:
        self.advance(dt)
        return self.hold(u)

    def adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        new, was = _channels(self.shape, old.shape, mine, theirs)
        self.free.flat[new], self.direct.flat[new] = old.free.flat[was], old.direct.flat[was]
        lines, length = [self._samples(i) for i in range(self._length.size)], self._length.copy()
        for i, j in zip(new, was, strict=True):
            lines[i], length[i] = old._samples(j), old._length[j]
        self._lay_out(lines, length)

    def _slot(self, sample: Indices) -> Indices:
        return np.asarray(self._first + sample % self._length)

    def _samples(self, i: int) -> tuple[Array, Array]:
        """One channel's times and values, oldest first."""
        at = self._first[i] + np.arange(self._oldest[i], self._newest[i] + 1) % self._length[i]
        return self._times[at], self._values[at]

    def _lay_out(self, lines: list[tuple[Array, Array]], length: Indices) -> None:
        self._length, self._first = length, np.cumsum(length) - length
        self._times, self._values = np.zeros((2, length.sum()))
        for i, (times, values) in enumerate(lines):
            at = slice(self._first[i], self._first[i] + len(times))
            self._times[at], self._values[at] = times, values
            self._oldest[i], self._newest[i] = 0, len(times) - 1


class TransferBank:
    """Transfer functions, exact at the scans for an input that is held between them.

    `models` is a list of `Transfer`, or nested lists of them. They begin at rest at zero.
    """

    def __init__(self, models: Any, period: ArrayLike) -> None:
        grid = np.array(models, dtype=object)
        self.shape = grid.shape
        flat = list(grid.flat)
        self._delay = DelayBank(np.reshape([g.dead_time for g in flat], self.shape), period)
        self._hold = ZeroOrderHold(flat)
        self._z = np.zeros_like(self._hold.output)
        self._feedthrough = self._hold.output[:, -1].reshape(self.shape)
        self._dt = 0.0

        # At rest only the last state of the companion form is not zero. It follows from the
        # input, or in an integrating model from the output.
        self._rest_by_input, self._rest_by_output = np.zeros((2, *self._z.shape))
        self._rest_by_input[:, -1] = 1.0
        for i, model in enumerate(flat):
            last, output = model.order - 1, self._hold.output[i]
            if model.integrators:
                self._rest_by_output[i, last] = 1 / output[last]
                self._rest_by_input[i, last] = -output[-1] / output[last]
            elif model.order:
                self._rest_by_input[i, last] = -1 / self._hold.matrix[i, 0, last]

    @property
    def output(self) -> Array:
        """The output under the input that is being held."""
        return np.asarray(np.einsum("ij,ij->i", self._hold.output, self._z).reshape(self.shape))

    @property
    def free(self) -> Array:
        stored = np.einsum("ij,ij->i", self._hold.output[:, :-1], self._z[:, :-1])
        return np.asarray(stored.reshape(self.shape) + self._feedthrough * self._delay.free)

    @property
    def direct(self) -> Array:
        return self._feedthrough * self._delay.direct

    def start(self, which: Mask, u: ArrayLike, y: ArrayLike = 0.0) -> None:
        """Put `which` at rest at the input `u`. A model that integrates starts from `y`."""
        self._delay.start(which, u)
        at, u, y = (np.broadcast_to(a, self.shape).reshape(-1, 1) for a in (which, u, y))
        np.copyto(self._z, self._rest_by_input * u + self._rest_by_output * y, where=at)

    def advance(self, dt: float) -> None:
        if dt != self._dt:
            self._dt, self._increment = dt, self._hold.increment(dt)
        self._z += np.einsum("ijk,ik->ij", self._increment, self._z)
        self._delay.advance(dt)

    def hold(self, u: Array) -> Array:
        self._z[:, -1] = self._delay.hold(u).ravel()
        return self.output

    def step(self, u: Array, dt: float) -> Array:
        self.advance(dt)
        return self.hold(u)

    def adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        self._delay.adopt(old._delay, mine, theirs)
        new, was = _channels(self.shape, old.shape, mine, theirs)
        order = min(self._z.shape[1], old._z.shape[1]) - 1
        self._z[new, :order], self._z[new, -1] = old._z[was, :order], old._z[was, -1]

    def carry_over(self, old: Self, mine: Indices, theirs: Indices) -> None:
        """Like `adopt`, for other models of the same order that do not integrate.

        Each goes on with the input as far as the old lags had let it through.
        """
        self.adopt(old, mine, theirs)
        new, was = _channels(self.shape, old.shape, mine, theirs)
        ours, others = self._rest_by_input[new, :-1].sum(1), old._rest_by_input[was, :-1].sum(1)
        scale = np.divide(ours, others, out=np.ones_like(ours), where=others != 0)
        self._z[new, :-1] *= scale[:, None]


def _channels(
    new: tuple[int, ...], old: tuple[int, ...], mine: Indices, theirs: Indices
) -> tuple[Indices, Indices]:
    """The flat positions of these instances in two banks, which may be padded differently."""
    rows: list[Any] = [slice(min(pair)) for pair in zip(new[:-1], old[:-1], strict=True)]
    ours, others = (np.arange(np.prod(shape)).reshape(shape) for shape in (new, old))
    return ours[*rows, mine].ravel(), others[*rows, theirs].ravel()

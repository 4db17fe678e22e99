"""Tells an output tag that a clamp holds from one that a cache has yet to show anew."""

import numpy as np

from loopwright.engine.fields import State, number
from loopwright.models import Array, Mask


class Clamps(State):
    """A tag stands at a clamp once it has stood still, short of our writes, for `readback_time`."""

    side: Array = number()
    """Of the tag, on which our last write lies."""

    since: Array = number(-np.inf)
    """Since then neither the tag nor that side has changed."""

    left_at: Array = number(-np.inf)
    """When our writes turned back from a clamp, to the other side of the tag."""

    def __init__(self, readback_time: Array) -> None:
        super().__init__(self.initial_arrays(len(readback_time)))
        self._window = readback_time

    def observe(self, time: float, lead: Array, has_moved: Mask, was_foreign: Mask) -> None:
        """`lead` is how far our last write is from what each tag shows."""
        side = np.sign(lead)
        self.left_at[was_foreign & (side == -self.side)] = time
        self.left_at[has_moved] = -np.inf
        self.since[has_moved | (side != self.side)] = time
        self.side[:] = side

    def may_be_cached(self, time: float) -> Mask:
        """The tags that still show a clamp which our writes have only just left."""
        return np.asarray(time - self.left_at < self._window)

    def hold(self, time: float, confirmed_at: Array) -> Mask:
        return np.asarray(time - np.maximum(self.since, confirmed_at) >= self._window)

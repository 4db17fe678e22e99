"""No bump, by construction: what a command lacks of the applied value, fading to nothing."""

import numpy as np

from loopwright.engine.codes import Codes, Intent
from loopwright.engine.fields import State, flag, number
from loopwright.engine.stage import ROUNDING
from loopwright.models import Array, Mask


class Balance(State):
    """Added to a command where it is taken up. It falls linearly to zero in `balance_time`."""

    amount: Array = number()
    rate: Array = number()
    parked: Array = number()
    """The part that has had to wait. Nobody asked for its end, so only control may end it."""

    is_foreign: Mask = flag()
    """It came from someone else's move, so all of it waits."""

    def __init__(self, duration: Array) -> None:
        super().__init__(self.initial_arrays(*duration.shape))
        self._duration = duration

    @property
    def is_zero(self) -> bool:
        count = np.count_nonzero
        return not (count(self.amount) or count(self.parked) or count(self.is_foreign))

    def take_up(self, which: Mask, difference: Array) -> None:
        """Begin anew, from the applied value less the command."""
        which = which & np.isfinite(difference)
        np.copyto(self.amount, difference, where=which)
        size = np.maximum(np.abs(difference), np.abs(difference - self.parked))
        np.copyto(self.rate, size / self._duration, where=which)

    def add(self, amount: Array) -> None:
        self.amount += amount
        self.rate += np.where(amount != 0, np.abs(amount) / self._duration, 0.0)

    def must_wait(self, intent: Codes, is_followed: Mask, is_taken: Mask | bool = False) -> Mask:
        """Call it in each scan. `is_taken` says that someone else has set the applied value."""
        is_still = intent < Intent.CONTROLLING.value
        is_over = is_followed & (np.abs(self.amount) <= ROUNDING)
        self.is_foreign[:] = (self.is_foreign & ~is_over | is_taken) & is_still
        waits = (intent == Intent.STANDING.value) | self.is_foreign
        np.copyto(self.parked, self.amount, where=waits & is_followed)
        self.parked[~is_still | (self._duration == 0)] = 0.0
        return np.asarray(waits)

    def fall(self, dt: float, waits: Mask | np.bool_ = np.False_) -> None:
        if dt:
            free = self.amount - self.parked
            left = np.fmax(np.abs(free) - self.rate * dt, 0.0)
            moves = ~waits | (self._duration == 0)
            np.copyto(self.amount, self.parked + np.copysign(left, free), where=moves)

    def drop(self, which: Mask) -> None:
        np.copyto(self.amount, 0.0, where=which)
        np.copyto(self.parked, 0.0, where=which)
        np.copyto(self.is_foreign, False, where=which)

    def keep_within(self, least: Array, most: Array) -> None:
        """Give up what a limit does not allow. NaN is no limit."""
        allowed = np.fmin(np.fmax(self.amount, least), most)
        is_cut = (allowed != self.amount) & (self.parked != 0)
        np.copyto(self.parked, np.fmin(np.fmax(self.parked, least), most), where=is_cut)
        self.amount[:] = allowed

"""No bump, by construction: what a command lacks of the applied value, fading to nothing."""

import numpy as np

from loopwright.engine.codes import Codes, Intent
from loopwright.engine.fields import State, flag, number
from loopwright.models import Array, Mask

ROUNDING = 1e-9


class Balance(State):
    """Added to a command where it is taken up. It falls linearly to zero in `balance_time`."""

    amount: Array = number()
    rate: Array = number()
    is_parked: Mask = flag()
    """No operator's value asked for the place that it leads to, so only control may end it."""

    def __init__(self, duration: Array) -> None:
        super().__init__(self.initial_arrays(*duration.shape))
        self._duration = duration

    @property
    def is_zero(self) -> bool:
        return not (np.count_nonzero(self.amount) or np.count_nonzero(self.is_parked))

    @property
    def parked_amount(self) -> Array:
        return self.amount * self.is_parked

    def take_up(self, which: Mask, difference: Array) -> None:
        """Begin anew, from the applied value less the command."""
        which = which & np.isfinite(difference)
        np.copyto(self.amount, difference, where=which)
        np.copyto(self.rate, np.abs(difference) / self._duration, where=which)

    def add(self, amount: Array) -> None:
        self.amount += amount
        self.rate += np.where(amount != 0, np.abs(amount) / self._duration, 0.0)

    def must_wait(self, intent: Codes, is_followed: Mask, is_taken: Mask | bool = False) -> Mask:
        """Call it in each scan. `is_taken` says that someone else has set the applied value."""
        is_standing = intent == Intent.STANDING.value
        is_parked = (np.abs(self.amount) > ROUNDING) & (self.is_parked | is_standing)
        np.copyto(self.is_parked, is_parked, where=is_followed)
        self.is_parked[:] = (self.is_parked | is_taken) & (intent < Intent.CONTROLLING.value)
        return np.asarray(is_standing | self.is_parked)

    def fall(self, dt: float, waits: Mask | np.bool_ = np.False_) -> None:
        if dt:
            left = np.fmax(np.abs(self.amount) - self.rate * dt, 0.0)
            moves = ~waits | (self._duration == 0)
            np.copyto(self.amount, np.copysign(left, self.amount), where=moves)

    def drop(self, which: Mask) -> None:
        np.copyto(self.amount, 0.0, where=which)
        np.copyto(self.is_parked, False, where=which)

    def keep_within(self, least: Array, most: Array) -> None:
        """Give up what a limit does not allow. NaN is no limit."""
        self.amount[:] = np.fmin(np.fmax(self.amount, least), most)

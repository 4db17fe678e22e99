"""Operators' outputs, from the command until they are applied. None is ever replayed."""

import numpy as np

from loopwright.engine.codes import FOLLOWED, OURS, REFUSED, CodeSet, Mode, Path
from loopwright.engine.downstream import Downstream
from loopwright.engine.fields import State, flag, number
from loopwright.engine.modes import Test, Track
from loopwright.engine.stage import PROMPT, Tick
from loopwright.engine.state import LoopState
from loopwright.engine.wires import Wires
from loopwright.models import Array, Mask

PATIENCE = 5.0
"""An operator's output that could not be applied in this many seconds is dropped."""

_WORTH_ANOTHER_TRY = REFUSED | CodeSet(Path.FOREIGN)


class Orders(State):
    value: Array = number(np.nan)
    """NaN where there is none."""

    age: Array = number()
    """How long it has been held up."""

    is_under_way: Mask = flag()
    """The output has been moved toward it."""

    stands: Mask = flag()
    """The output is still where an operator put it."""

    is_passed_over: Mask = flag()
    """It is in manual, and when it was last followed a selector preferred another loop."""

    def __init__(self, wires: Wires, downstream: Downstream) -> None:
        super().__init__(self.initial_arrays(len(downstream.has_tag)))
        self._downstream, self._has_tag = downstream, downstream.has_tag
        self._is_controlled = wires.is_controlled

    @property
    def are_new(self) -> Mask:
        return np.asarray(np.isfinite(self.value))

    @property
    def are_kept(self) -> Mask:
        """The outputs that outlast an interruption: nothing in the plant speaks against them."""
        return self.stands | self.is_passed_over

    def can_be_applied(self, tick: Tick) -> Mask:
        """Only a loop's own scan can write its tag."""
        return self.are_new if tick.dt else self.are_new & ~self._has_tag

    def give(self, i: int, value: float | None) -> None:
        """None withdraws the last one."""
        self.value[i] = np.nan if value is None else value
        self.age[i] = 0.0
        self.is_under_way[i] = self.stands[i] = self.is_passed_over[i] = False

    def forget_those_under_way(self) -> None:
        self.value[self.is_under_way] = np.nan

    def settle(self, state: LoopState, dt: float) -> None:
        """Forget those that have arrived, that are stale, or that something has overtaken."""
        if np.count_nonzero(self.are_new):
            self._review_new(state, dt)
        self._review_kept(state)

    def _review_new(self, state: LoopState, dt: float) -> None:
        path, is_new = state.path, self.are_new
        # Behind a block that is still fresh, nothing has taken the value up yet.
        is_retried = _WORTH_ANOTHER_TRY.has(path) | (path == Path.FRESH.value) & ~self._has_tag
        is_held_up = is_retried | ~OURS.has(path)
        self.age += min(dt, PROMPT) * is_held_up
        arrived = self.is_under_way & (state.out == self.value) & ~is_retried
        overtaken = self.is_under_way & (path == Path.DISPLACED.value)
        overtaken |= state.track != Track.OFF.value
        self.stands[is_new & arrived] = True
        self.value[arrived | overtaken | (self.age > PATIENCE)] = np.nan

    def _review_kept(self, state: LoopState) -> None:
        is_operators = (state.target == Mode.MANUAL.value) & (state.track == Track.OFF.value)
        is_operators &= state.test == Test.NONE.value
        is_followed = FOLLOWED.has(state.path)
        is_waiting = ~(self._has_tag | self._downstream.is_taken())
        self.stands &= is_operators & (is_followed | is_waiting)

        has_rival = (state.path == Path.OVERRIDDEN.value) & self._is_controlled.take(state.holder)
        np.copyto(self.is_passed_over, has_rival, where=is_followed)
        self.is_passed_over &= is_operators

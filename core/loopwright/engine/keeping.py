"""Which outputs outlast an interruption, above the blocks and set points that they command."""

import numpy as np

from loopwright.engine.codes import CLOSED, FOLLOWED, Mode, Path
from loopwright.engine.downstream import Downstream
from loopwright.engine.fields import State, flag, number
from loopwright.engine.state import LoopState
from loopwright.engine.wires import Wires
from loopwright.models import Array, Indices, Mask


class Keeping(State):
    """Only a loop that holds still keeps anything: one in manual, or with no PV."""

    stands: Mask = flag()
    """The output is where an operator put it, or has been kept as if it were."""

    is_frozen: Mask = flag()
    """The output is where the law left it."""

    side: Array = number()
    """Where a selector last preferred another loop: 1 above the applied value, and -1 below."""

    def __init__(self, wires: Wires, downstream: Downstream, state: LoopState) -> None:
        super().__init__(self.initial_arrays(len(downstream.has_tag)))
        self._downstream, self._state = downstream, state
        self._is_controlled = wires.is_controlled
        self._passed_over: Indices = np.zeros(0, dtype=np.intp)

    @property
    def are_kept(self) -> Mask:
        return np.asarray(self.stands | (self.side != 0))

    @property
    def may_be_kept(self) -> Mask:
        """Those that an interruption would keep, if it came now."""
        return (self.are_kept | self.is_frozen) & ~self._downstream.has_tag

    def review(self, applied: Array, is_ordered: Mask) -> None:
        """`is_ordered` marks the outputs that have just reached an operator's value."""
        state, downstream = self._state, self._downstream
        holds_still = self._holding_still()
        is_followed = FOLLOWED.has(state.path)

        # Once anyone else has set the valve, the old value would be a replay.
        is_interrupted = ~(is_followed | downstream.has_tag | downstream.is_taken())
        lasts = holds_still & (is_followed | is_interrupted)
        self.is_frozen[:] = lasts & (self.is_frozen | state.controlling & is_followed)
        self.stands[:] = lasts & (self.stands | is_ordered | self.is_frozen & is_interrupted)

        # A value that is passed over moves nothing, for as long as it stays on its side.
        has_rival = (state.path == Path.OVERRIDDEN.value) & self._is_controlled.take(state.holder)
        side = np.sign(state.out - applied)
        np.copyto(self.side, np.where(has_rival, np.nan_to_num(side), 0.0), where=is_followed)
        self.side[~holds_still | (side == -self.side)] = 0.0
        self._passed_over = np.flatnonzero(holds_still & has_rival)

    def is_up_to_date(self, applied: Array) -> bool:
        """Whether a review would find the same sides, if no path has changed."""
        if not len(which := self._passed_over):
            return True
        return bool((np.sign(self._state.out[which] - applied[which]) == self.side[which]).all())

    def _holding_still(self) -> Mask:
        state = self._state
        holds = (state.target == Mode.MANUAL.value) | CLOSED.has(state.target) & np.isnan(state.pv)
        return np.asarray(holds & state.is_left_alone)

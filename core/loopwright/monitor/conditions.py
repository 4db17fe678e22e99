"""The kinds of alarm, and the condition behind each. Masks have a row for each kind."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.engine import LoopState, NodeState, Path
from loopwright.models import Mask


class Kind(IntEnum):
    HIGH = 0
    LOW = 1
    DEVIATION = 2
    BAD_PV = 3
    WRITE_FAILED = 4
    BAD_INPUT = 5
    BAD_OUTPUT = 6
    BAD_LAW = 7
    FOREIGN_OUTPUT = 8
    FEEDBACK_MISMATCH = 9
    TEST_INTERRUPTED = 10  # No scan can tell, so the autotuner sets it.


OF_BLOCKS = (Kind.WRITE_FAILED, Kind.BAD_INPUT, Kind.BAD_OUTPUT, Kind.BAD_LAW, Kind.FOREIGN_OUTPUT)
"""The kinds that a block can have. A loop can have them all."""


def fault_facts(state: NodeState) -> tuple[bytes, bytes]:
    """Every code and flag. It is far quicker to compare them than to work the faults out."""
    return state.arrays[np.uint8].tobytes(), state.arrays[np.bool_].tobytes()


def mark_faults(present: Mask, state: NodeState) -> bool:
    """Fill in the rows of the faults, and return whether they stand until `fault_facts` change.

    A lost link gives one alarm: `bad_pv` if it takes the PV with it, and otherwise `bad_output`.
    Which it is stays open while the PV is pending.
    """
    is_cut_off = state.path == Path.LINK_DOWN.value
    present[Kind.WRITE_FAILED] = state.path == Path.WRITE_FAILED.value
    present[Kind.BAD_INPUT] = state.bad_input.astype(bool) & ~is_cut_off
    present[Kind.BAD_OUTPUT] = (state.path == Path.BAD_OUTPUT.value) | is_cut_off
    present[Kind.BAD_LAW] = state.law_failed
    if not isinstance(state, LoopState):
        return True
    present[Kind.BAD_PV] = state.pv_is_bad
    present[Kind.FEEDBACK_MISMATCH] = state.feedback_differs
    has_lost_pv_too = is_cut_off & np.isnan(state.pv)
    present[Kind.BAD_OUTPUT] &= ~has_lost_pv_too
    return not np.count_nonzero(has_lost_pv_too & ~state.pv_is_bad)


class Limits:
    """The limits that a config sets on the PVs of some loops. One that is not set is NaN."""

    _ROWS = slice(Kind.HIGH, Kind.DEVIATION + 1)

    def __init__(self, loops: Sequence[Loop]) -> None:
        self._high, self._low, self._deviation, self._deadband = (
            np.array([getattr(loop.section.alarms, key) for loop in loops], dtype=float)
            for key in ("high", "low", "deviation", "deadband")
        )
        self.any_set = not np.isnan([self._high, self._low, self._deviation]).all()

    def mark(self, present: Mask, state: LoopState, active: Mask) -> None:
        """Fill in their rows. An active alarm has a deadband, and a bad PV clears none."""
        pv, was_active = state.pv, active[self._ROWS]
        deviation = np.abs(state.sp - pv) * state.controlling
        excess = np.array([pv - self._high, self._low - pv, deviation - self._deviation])
        is_beyond = excess > -self._deadband * was_active
        present[self._ROWS] = np.where(np.isnan(pv), was_active, is_beyond)

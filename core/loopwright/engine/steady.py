"""The short way through a scan of loops, for as long as nothing happens but that values move."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopwright.engine.decision import Decision
from loopwright.engine.faults import time_in_fault
from loopwright.engine.loop_outputs import LoopOutputs
from loopwright.engine.modes import Output
from loopwright.engine.stage import Tick
from loopwright.engine.state import LoopState
from loopwright.models import Array, Mask


class Steady:
    """Each loop is under its law, holds its output, or follows what is applied."""

    def __init__(
        self, rule: Decision, state: LoopState, outputs: LoopOutputs, following: Mask
    ) -> None:
        self._state, self._outputs = state, outputs
        self._following = np.flatnonzero(following)
        self._facts = self._present_facts()
        self._without_law = np.flatnonzero(~rule.uses_law)
        self._silent = np.flatnonzero(rule.has(Output.NOTHING))
        self._faulted = np.flatnonzero(rule.runs_fault_timer)

    @staticmethod
    def can_begin(rule: Decision, has_plans: Mask) -> bool:
        """Whether the next scan would be decided alike, and has nothing else to do."""
        is_plain = rule.has(Output.HOLD) | rule.has(Output.NOTHING)
        is_plain |= rule.uses_law & rule.is_followed
        return not np.count_nonzero(~is_plain | has_plans)

    def lasts(self, applied: Array) -> bool:
        if self._present_facts() != self._facts:
            return False
        if not len(self._following):
            return True
        was_known = np.isfinite(self._state.out[self._following])
        return bool((np.isfinite(applied[self._following]) == was_known).all())

    def go_on(self, wanted: Array, applied: Array, tick: Tick) -> None:
        """What the whole scan would come to. `wanted` is the laws' output."""
        state, outputs = self._state, self._outputs
        if not tick.law_dt:
            wanted = state.out
        if len(self._without_law):
            state.out[self._following] = applied[self._following]
            wanted = wanted.copy()
            wanted[self._without_law] = state.out[self._without_law]
            so_far = state.fault_time[self._faulted]
            state.fault_time[self._faulted] += time_in_fault(so_far, tick.dt)
        state.out[:] = outputs.limited(wanted, state.out, tick.dt)
        if len(self._silent):
            state.out[self._silent] = applied[self._silent]
        outputs.publish_values(self._silent)

    def _present_facts(self) -> list[bytes]:
        state, downstream = self._state, self._outputs.downstream
        facts: list[NDArray[Any]] = [state.path, state.holder]
        facts += [state.law_failed, state.is_partly_followed]
        if len(self._following):
            facts += [downstream.basis(), downstream.is_taken()]
        return [fact.tobytes() for fact in facts]

"""The short way through a scan of loops, for as long as nothing happens but that values move."""

import numpy as np

from loopwright.engine.codes import Mode, Path
from loopwright.engine.decision import Decision
from loopwright.engine.loop_outputs import LoopOutputs
from loopwright.engine.modes import Output
from loopwright.engine.stage import Tick
from loopwright.engine.state import LoopState
from loopwright.models import Array, Mask


class Steady:
    """Each loop is under its law, holds its output, or follows what is applied."""

    def __init__(self, rule: Decision, state: LoopState) -> None:
        self._state = state
        self._facts = self._present_facts()
        self._without_law = np.flatnonzero(~rule.uses_law)
        self._silent = np.flatnonzero(rule.has(Output.NOTHING))
        self._following = np.flatnonzero(~rule.is_followed | rule.has(Output.NOTHING))
        self._faulted = np.flatnonzero(rule.runs_fault_timer)

    @classmethod
    def of(cls, rule: Decision, state: LoopState, has_plans: Mask) -> "Steady | None":
        """None unless the next scan would be decided alike, and has nothing else to do."""
        is_plain = rule.has(Output.HOLD) | rule.has(Output.NOTHING)
        is_plain |= rule.uses_law & rule.is_followed
        adopts = (state.target == Mode.MANUAL.value) & (state.path == Path.FOREIGN.value)
        if np.count_nonzero(~is_plain | has_plans | adopts | state.law_failed):
            return None
        return cls(rule, state)

    def lasts(self, applied: Array) -> bool:
        if self._present_facts() != self._facts:
            return False
        if not len(self._following):
            return True
        was_known = np.isfinite(self._state.out[self._following])
        return bool((np.isfinite(applied[self._following]) == was_known).all())

    def go_on(self, outputs: LoopOutputs, wanted: Array, applied: Array, tick: Tick) -> None:
        """What the whole scan would come to. `wanted` is the laws' output."""
        state = self._state
        if not tick.law_dt:
            wanted = state.out
        if len(self._without_law):
            state.out[self._following] = applied[self._following]
            wanted = wanted.copy()
            wanted[self._without_law] = state.out[self._without_law]
            state.fault_time[self._faulted] += tick.dt
        state.out[:] = outputs.limited(wanted, state.out, tick.dt)
        if len(self._silent):
            state.out[self._silent] = applied[self._silent]
        outputs.publish_values(self._silent)

    def _present_facts(self) -> list[bytes]:
        state = self._state
        facts = state.path, state.holder, state.law_failed, state.is_partly_followed
        return [fact.tobytes() for fact in facts]

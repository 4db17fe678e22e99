"""The short way through a scan of loops, for as long as nothing happens but that values move."""

from dataclasses import dataclass

import numpy as np

from loopwright.engine.codes import Mode, Path
from loopwright.engine.decision import Decision
from loopwright.engine.modes import Output
from loopwright.engine.state import LoopState
from loopwright.models import Array, Indices, Mask


@dataclass(frozen=True, slots=True)
class Steady:
    """Each loop is under its law, holds its output, or follows what is applied."""

    facts: tuple[bytes, ...]
    without_law: Indices
    following: Indices
    silent: Indices
    """Those that write nothing."""

    faulted: Indices

    @classmethod
    def of(cls, rule: Decision, state: LoopState, has_plans: Mask) -> "Steady | None":
        """None unless the next scan would be decided alike, and has nothing else to do."""
        silent = rule.has(Output.NOTHING)
        is_plain = rule.uses_law & rule.is_followed | rule.has(Output.HOLD) | silent
        adopts = (state.target == Mode.MANUAL.value) & (state.path == Path.FOREIGN.value)
        if np.count_nonzero(~is_plain | has_plans | adopts | state.law_failed):
            return None
        masks = ~rule.uses_law, ~rule.is_followed | silent, silent, rule.runs_fault_timer
        return cls(_facts(state), *map(np.flatnonzero, masks))

    def lasts(self, state: LoopState, applied: Array) -> bool:
        if _facts(state) != self.facts:
            return False
        if not len(self.following):
            return True
        was_known = np.isfinite(state.out[self.following])
        return bool((np.isfinite(applied[self.following]) == was_known).all())


def _facts(state: LoopState) -> tuple[bytes, ...]:
    return state.path.tobytes(), state.holder.tobytes(), state.law_failed.tobytes()

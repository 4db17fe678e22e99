"""What inner loops tell their masters."""

from collections.abc import Sequence

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.config.strategy import Inlet
from loopwright.config.tags import Port
from loopwright.engine.codes import OURS, CodeSet, Mode, Path, Reason, first_of
from loopwright.engine.loop_inputs import LoopInputs
from loopwright.engine.loop_outputs import LoopOutputs
from loopwright.engine.set_points import SetPoints
from loopwright.engine.state import LoopState
from loopwright.engine.wires import Wires
from loopwright.models import Mask

_LETS_IT_JOIN = OURS | CodeSet(Path.JOINING)
_HAS_YET_TO_START = CodeSet(Reason.STARTING, Reason.WAITING)


class Upstream:
    """A loop that follows answers with its set point, less the balance.

    One that cannot follow answers with its PV, on which the master resets (external reset).
    """

    def __init__(
        self,
        nodes: Sequence[Loop],
        wires: Wires,
        inputs: LoopInputs,
        set_points: SetPoints,
        outputs: LoopOutputs,
        state: LoopState,
    ) -> None:
        self._inputs, self._set_points, self._state = inputs, set_points, state
        self._outputs, self._answers = outputs, wires.answers
        self._slots = wires.at((Port(node.name, "out") for node in nodes), nodes[0].period)
        self._inlets = wires.sink_at(Inlet(node.name, "remote_sp") for node in nodes)
        self.any_master = bool(inputs.has_master.any())

    def answer(self, has_its_way: Mask) -> None:
        """`has_its_way` says that the output which the law asked for was applied."""
        state, set_points, answers = self._state, self._set_points, self._answers
        remote, balance = self._inputs.remote_sp.value, set_points.balance.amount
        follows = (state.reason == Reason.CASCADE.value) & (state.target == Mode.CASCADE.value)
        follows &= OURS.has(state.path)
        is_exact = state.sp == remote + balance
        is_free = follows & has_its_way & is_exact
        answers.holder[self._inlets] = self._slots
        if np.count_nonzero(is_free) == len(is_free):
            answers.applied[self._inlets], answers.path[self._inlets] = remote, Path.FREE
            return

        pv = self._inputs.pv.peek()
        stands_alone = follows & ~set_points.memory.had_command
        reaches_sp = follows & has_its_way | stands_alone
        # A reset on a PV beyond the set point's limits would wind the master up.
        applied = np.where(follows, set_points.limited(pv) - balance, set_points.offered(pv))
        np.copyto(applied, state.sp - balance, where=reaches_sp)
        np.copyto(applied, remote, where=is_free)
        answers.applied[self._inlets] = applied
        answers.path[self._inlets] = first_of(
            (is_free | stands_alone, Path.FREE),
            (reaches_sp, Path.LIMITED),
            (follows & np.isfinite(pv), Path.SATURATED),
            (self._is_ready() & np.isfinite(pv), Path.JOINING),
            (_HAS_YET_TO_START.has(state.reason), Path.STARTING),
            (set_points.is_local(), Path.LOCAL),
            otherwise=Path.DOWNSTREAM,
        )
        is_taken = self._outputs.were_forced | self._outputs.downstream.is_taken()
        is_taken |= ~self._is_left_in_cascade()
        answers.is_taken[self._inlets] = is_taken | set_points.balance.is_foreign
        answers.is_with_operator[self._inlets] = state.target != Mode.CASCADE.value

    def _is_ready(self) -> Mask:
        """With a good PV, and a set point to follow, it would be in cascade."""
        state, trouble = self._state, self._inputs.trouble
        ready = self._is_left_in_cascade() & _LETS_IT_JOIN.has(state.path)
        ready &= (trouble == Reason.NONE.value) | (trouble == Reason.BAD_PV.value)
        return np.asarray(ready & ~state.law_failed)

    def _is_left_in_cascade(self) -> Mask:
        """No operator, track signal or experiment has it."""
        state = self._state
        return np.asarray((state.target == Mode.CASCADE.value) & state.is_left_alone)

"""Tells the changes of a block's outputs that nobody has asked for. A balance takes those up."""

import numpy as np

from loopwright.engine.block_answers import BlockAnswers
from loopwright.engine.block_inputs import BlockInputs
from loopwright.engine.block_outputs import BlockOutputs
from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.stage import any_port
from loopwright.models import Mask


class BlockJumps:
    def __init__(
        self, wiring: BlockWiring, inputs: BlockInputs, outputs: BlockOutputs, answers: BlockAnswers
    ) -> None:
        self._wiring, self._inputs = wiring, inputs
        self._outputs, self._answers = outputs, answers

    def are_pushed(self) -> Mask:
        """An input has jumped while its outputs run. Dynamics would play that out, unless reset."""
        wiring, jumped, outputs = self._wiring, self._inputs.jumped, self._outputs
        if not np.count_nonzero(jumped):
            return any_port(jumped)
        is_running = ~outputs.is_held
        if wiring.is_incremental:  # its cross terms would make up for a held set point's jump too
            is_running |= ~outputs.has_tag
        return any_port(jumped & (wiring.leading_to(is_running) | wiring.is_off_path))

    def of_outputs(self, heeded: Mask, starts_anew: Mask) -> Mask:
        """Call it once in each scan."""
        wiring, outputs = self._wiring, self._outputs
        if wiring.selects:
            has_jumped = self._of_choice(heeded)
        else:
            has_jumped = wiring.reaching(self._inputs.jumped) | starts_anew
        if outputs.downstream.any_needs_all or wiring.meets_held_outputs:
            is_rebased = outputs.downstream.is_rebased() & outputs.is_held
            has_jumped |= is_rebased
            if wiring.is_incremental:
                has_jumped |= self._of_cross_terms(is_rebased)
        return has_jumped

    def _of_choice(self, heeded: Mask) -> Mask:
        """A jump of an input that is passed over must not swallow the move of the one selected."""
        wiring, inputs = self._wiring, self._inputs
        was_heeded = self._answers.note_choice(heeded)
        takes_the_middle = wiring.side == 0  # Every input has a say in which that is.
        has_jumped = wiring.reaching(inputs.jumped & (heeded | was_heeded | takes_the_middle))
        if wiring.is_decoupled:
            self._answers.memory.changeovers += has_jumped[0] & any_port(inputs.leave_or_join)
        return has_jumped

    def _of_cross_terms(self, is_rebased: Mask) -> Mask:
        """They pass on an inner set point's jump, and lose what kept an output off their value."""
        outputs = self._outputs
        is_unreal = is_rebased & ~outputs.has_tag
        is_unreal |= outputs.go_from_apart_to_held()
        is_unreal |= outputs.downstream.has_changed_over()
        # They have made up for moves that a clamped valve never made, and now take those back.
        was_mistaken = outputs.were_mistaken()
        return any_port(is_unreal) | any_port(was_mistaken) & ~was_mistaken

"""Keeps an order on one channel of a decoupler from waiting behind another channel's clamp."""

import numpy as np

from loopwright.engine.block_inputs import BlockInputs
from loopwright.engine.block_outputs import BlockOutputs
from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.fields import State, flag
from loopwright.engine.stage import any_port
from loopwright.models import Mask


class CrossOrders(State):
    """An operator's output or a safe value moves the other valves too, by the cross terms.

    A clamp would store that move, and release it as a step. So the loop of a clamped valve starts
    again from the valve, once for each order. Arrays are (inputs, instances).
    """

    was_forced: Mask = flag()
    was_crossed: Mask = flag()
    """Another input has had an order since this one's loop last started."""

    def __init__(self, wiring: BlockWiring, inputs: BlockInputs, outputs: BlockOutputs) -> None:
        super().__init__(self.initial_arrays(*wiring.sources.shape))
        self._wiring, self._inputs, self._outputs = wiring, inputs, outputs

    def are_clamped(self, controlling: Mask) -> Mask:
        """The outputs that must be taken up afresh. Call it once in each scan."""
        wiring, inputs, outputs = self._wiring, self._inputs, self._outputs
        is_new = inputs.are_urgent & ~(inputs.are_forced & self.was_forced)
        self.was_forced[:] = inputs.are_forced
        self.was_crossed[:] = (self.was_crossed | any_port(is_new)) & controlling
        if not np.count_nonzero(self.was_crossed):
            return np.zeros_like(outputs.is_held)
        which = wiring.reaching(self.was_crossed) & outputs.downstream.is_clamped
        self.was_crossed &= ~wiring.leading_to(which | outputs.is_held)
        return which

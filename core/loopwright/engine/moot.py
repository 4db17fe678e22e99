"""Keeps a controller from winding up while a block gives it no say, as a trim with no flow."""

import numpy as np

from loopwright.engine.block_answers import BlockAnswers
from loopwright.engine.block_inputs import BlockInputs
from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.fields import State, flag, number
from loopwright.engine.guard import Guard
from loopwright.engine.stage import clip
from loopwright.engine.wires import Wires
from loopwright.models import Array, Mask


class MootInputs(State):
    """Such an input is answered with a fixed value, on which its controller resets.

    Arrays are (inputs, instances).
    """

    is_moot: Mask = flag()
    waits_at: Array = number(np.nan)
    """The last answer that rested on an output, or a value that an operator has given since."""

    def __init__(self, wiring: BlockWiring, wires: Wires, inputs: BlockInputs) -> None:
        super().__init__(self.initial_arrays(*wiring.sources.shape))
        self._sources, self._signals, self._inputs = wiring.sources, wires.signals, inputs

    def overrule(self, answers: BlockAnswers, bank: Guard) -> None:
        """Call it once the plugin has answered."""
        x = self._inputs.x
        is_moot = bank.offer("moot", x.value.shape, x) == 1
        answers.overrule(self._replaced(answers.memory.value, is_moot), self.is_moot)

    def _replaced(self, answers: Array, is_moot: Mask) -> Array:
        """An answer of NaN stays NaN."""
        signals, sources = self._signals, self._sources
        is_known = np.isfinite(answers)
        self.is_moot[:] = is_moot & is_known
        np.copyto(self.waits_at, answers, where=is_known & ~is_moot)
        if not np.count_nonzero(self.is_moot):
            return answers

        is_set = self._inputs.are_urgent & self._inputs.x.good
        np.copyto(self.waits_at, self._inputs.x.value, where=self.is_moot & is_set)

        # Nothing says where a loop is to begin, and either end of its range is the worst guess.
        lowest, highest = signals.lowest.take(sources), signals.highest.take(sources)
        middle = (lowest + highest) / 2
        first_guess = np.where(np.isfinite(middle), middle, answers)
        np.copyto(self.waits_at, first_guess, where=self.is_moot & np.isnan(self.waits_at))
        return np.where(self.is_moot, clip(self.waits_at, lowest, highest), answers)

"""What a bank of blocks passes forward with its values: who asks, how urgently, within what."""

import numpy as np

from loopwright.engine.block_inputs import BlockInputs
from loopwright.engine.block_outputs import BlockOutputs
from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.codes import Intent
from loopwright.engine.fields import Facts
from loopwright.engine.guard import Guard
from loopwright.engine.stage import any_port, clip
from loopwright.engine.wires import Wires
from loopwright.models import Array, Indices, Mask
from loopwright.sdk import Inputs

NO_BOUND = 1e100
"""Stands for infinity where a plugin, whose inputs are always finite, maps a bound."""


class BlockCommands:
    def __init__(
        self, wiring: BlockWiring, wires: Wires, inputs: BlockInputs, outputs: BlockOutputs
    ) -> None:
        self._wiring, self._signals = wiring, wires.signals
        self._inputs, self._outputs = inputs, outputs
        self._facts = Facts()

    def pass_on(self, result: Array, bank: Guard) -> Mask:
        """Returns the inputs that were heeded. A selector heeds only the one that it gives."""
        x, wiring, published = self._inputs.x, self._wiring, self._outputs.published
        heeded = _selected(x, result) if wiring.selects else x.live
        authors, intents = self._signals.author.take(wiring.sources), self._inputs.memory.intent
        if self._facts.has_changed(heeded, authors, intents, published.intent):
            self._pass_intents(heeded)
            self._pass_authors(heeded, authors)
        if wiring.any_bounds:
            self._pass_bounds(result, bank)
        return heeded

    def _pass_intents(self, heeded: Mask) -> None:
        """Each output gets the most urgent among the heeded inputs on its paths."""
        paths = self._wiring.paths & heeded[:, None]
        most_urgent = (self._inputs.memory.intent[:, None] * paths).max(axis=0, initial=0)
        self._outputs.published.intent[:] = np.where(
            any_port(paths), most_urgent, Intent.CONTROLLING
        )

    def _pass_authors(self, heeded: Mask, authors: Indices) -> None:
        """An output's value is that of its first heeded loop or limit, or else the block's own."""
        wiring, outputs = self._wiring, self._outputs
        paths = (wiring.controlled_paths | wiring.is_limit[:, None]) & heeded[:, None]
        if len(paths):
            first = np.take_along_axis(authors, paths.argmax(axis=0), axis=0)
            outputs.published.author[:] = np.where(any_port(paths), first, outputs.slots)

    def _pass_bounds(self, result: Array, bank: Guard) -> None:
        """Each output's floor and ceiling, from a selector's measured limits here or upstream."""
        x, wiring, outputs = self._inputs.x, self._wiring, self._outputs
        floor = np.where(wiring.is_limit, x.value, self._signals.floor.take(wiring.sources))
        ceiling = np.where(wiring.is_limit, x.value, self._signals.ceiling.take(wiring.sources))
        is_bounded = ~wiring.is_off_path & (np.isfinite(floor) | np.isfinite(ceiling))
        has_bounds = wiring.reaching(is_bounded)

        def at_rest(value: Array) -> Array:
            value = np.where(wiring.is_off_path, x.value, clip(value, -NO_BOUND, NO_BOUND))
            return bank.offer("at_rest", result.shape, Inputs(value, x.good, x.live))

        ends = np.array([at_rest(floor), at_rest(x.value), at_rest(ceiling)])
        lowest, highest = ends.min(axis=0), ends.max(axis=0)
        if not wiring.fades:
            # Dynamics may lag behind a bound. A block that cannot map one leaves no room at all.
            lowest, highest = np.fmin(lowest, result), np.fmax(highest, result)
        floor, ceiling = (
            np.where(has_bounds, lowest, -np.inf),
            np.where(has_bounds, highest, np.inf),
        )
        outputs.published.floor[:] = np.minimum(floor, outputs.high)
        outputs.published.ceiling[:] = np.maximum(ceiling, outputs.low)


def _selected(x: Inputs, result: Array) -> Mask:
    distance = np.where(x.good & x.live, np.abs(x.value - result[0]), np.inf)
    return np.asarray(distance <= distance.min(axis=0))

"""What a bank of blocks passes forward with its values: who asks, how urgently, within what."""

import numpy as np

from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.codes import Codes, Intent
from loopwright.engine.guard import Guard
from loopwright.engine.stage import any_port, clip
from loopwright.engine.wires import Signals
from loopwright.models import Array, Indices, Mask
from loopwright.sdk import Inputs

NO_BOUND = 1e100
"""Stands for infinity where a plugin, whose inputs are always finite, maps a bound."""


def selected(x: Inputs, result: Array) -> Mask:
    """The inputs of a selector that its output comes from."""
    distance = np.where(x.good & x.live, np.abs(x.value - result[0]), np.inf)
    return np.asarray(distance <= distance.min(axis=0))


def intents(wiring: BlockWiring, of_inputs: Codes, heeded: Mask) -> Codes:
    """For each output, the most urgent intent among the heeded inputs on its paths."""
    paths = wiring.paths & heeded[:, None]
    most_urgent = (of_inputs[:, None] * paths).max(axis=0, initial=0)
    return np.where(paths.any(axis=0), most_urgent, np.uint8(Intent.CONTROLLING))


def authors(wiring: BlockWiring, of_inputs: Indices, heeded: Mask, own: Indices) -> Indices:
    """For each output, whose value it is: the first heeded input's, or else the block's own."""
    paths = (wiring.controlled_paths | wiring.is_limit[:, None]) & heeded[:, None]
    if not len(paths):
        return own
    first = np.take_along_axis(of_inputs, paths.argmax(axis=0), axis=0)
    return np.where(paths.any(axis=0), first, own)


def bounds(
    wiring: BlockWiring, signals: Signals, bank: Guard, x: Inputs, result: Array
) -> tuple[Array, Array]:
    """The floor and ceiling of each output, from a selector's measured limits here or upstream."""
    floor = np.where(wiring.is_limit, x.value, signals.floor.take(wiring.sources))
    ceiling = np.where(wiring.is_limit, x.value, signals.ceiling.take(wiring.sources))
    is_bounded = ~wiring.is_off_path & (np.isfinite(floor) | np.isfinite(ceiling))

    def at_rest(value: Array) -> Array:
        value = np.where(wiring.is_off_path, x.value, clip(value, -NO_BOUND, NO_BOUND))
        return bank.offer("at_rest", result.shape, Inputs(value, x.good, x.live))

    ends = np.array([at_rest(floor), at_rest(x.value), at_rest(ceiling)])
    lowest, highest = ends.min(axis=0), ends.max(axis=0)
    has_bounds = wiring.reaching(is_bounded)
    if (is_beyond := has_bounds & ((result < lowest) | (result > highest))).any():
        bank.call("end_fading", any_port(is_beyond))
    # Dynamics may lag behind a bound. A block that cannot map one leaves no room for a balance.
    return (
        np.where(has_bounds, np.fmin(lowest, result), -np.inf),
        np.where(has_bounds, np.fmax(highest, result), np.inf),
    )

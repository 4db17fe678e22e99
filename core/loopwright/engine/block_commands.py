"""What a bank of blocks passes forward with its values: who asks, how urgently, within what."""

import numpy as np

from loopwright.engine.block_inputs import BlockInputs
from loopwright.engine.block_outputs import BlockOutputs
from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.codes import Intent
from loopwright.engine.fields import Facts
from loopwright.engine.guard import Guard, read_only
from loopwright.engine.stage import any_port, clip, differ
from loopwright.engine.wires import NO_BOUND, Wires
from loopwright.models import Array, Indices, Mask
from loopwright.sdk import Inputs


class BlockCommands:
    def __init__(
        self, wiring: BlockWiring, wires: Wires, inputs: BlockInputs, outputs: BlockOutputs
    ) -> None:
        self._wiring, self._signals = wiring, wires.signals
        self._inputs, self._outputs = inputs, outputs
        self._facts = Facts()
        self._reach_of: Guard | None = None

    def pass_on(self, result: Array, bank: Guard, is_moot: Mask | None) -> Mask:
        """Returns the inputs that were heeded. A selector heeds only the one that it gives."""
        x, wiring, published = self._inputs.x, self._wiring, self._outputs.published
        heeded = _selected(x, result) if wiring.selects else x.live
        authors, intents = self._signals.author.take(wiring.sources), self._inputs.memory.intent
        is_held_back = self._signals.is_held_back.take(wiring.sources)
        asking = self._asking(heeded) if is_moot is None else heeded & ~is_moot
        facts = heeded, asking, authors, intents, published.intent, is_held_back
        if self._facts.has_changed(*facts, self._inputs.sources.idle):
            published.is_held_back[:] = any_port(wiring.paths & is_held_back[:, None])
            self._pass_intents(asking)
            self._pass_authors(heeded, authors)
        # It changes only with the parameters, unless a measurement scales it.
        is_scaled = wiring.has_off_path_inputs and self._outputs.is_balancing
        if bank is not self._reach_of or is_scaled:
            self._reach_of = bank
            self._pass_reach(bank)
        if wiring.leads_to_rivals:
            self._pass_lead(bank)
        # Behind a block that passes on only changes, a limit has no place of its own.
        if wiring.any_bounds and not wiring.is_incremental:
            self._pass_bounds(result, heeded, bank)
        return heeded

    def bounded(self, result: Array, bank: Guard) -> Array:
        """A block's own fading may no more cross the bounds just passed on than a balance may."""
        if not (self._wiring.fades and self._wiring.any_bounds):
            return result
        published = self._outputs.published
        bounds = read_only(published.floor), read_only(published.ceiling)
        within = bank.offer("fade_within", result.shape, *bounds)
        return np.where(np.isfinite(within + result), within, result)

    def _asking(self, heeded: Mask) -> Mask:
        """A limit loop that ties with another, but is on its way out, asks for nothing."""
        wiring = self._wiring
        if not wiring.has_rivals:
            return heeded
        is_leaving = wiring.side * self._signals.lead.take(wiring.sources) > 0
        is_leaving &= self._inputs.memory.intent == Intent.CONTROLLING.value
        staying = heeded & ~is_leaving
        return np.where(any_port(staying), staying, heeded)

    def _pass_intents(self, heeded: Mask) -> None:
        """Each output gets the most urgent of the heeded inputs on its paths, or from a loop."""
        wiring = self._wiring
        is_from_a_loop = wiring.is_off_path & wiring.is_controlled
        paths = (wiring.paths | is_from_a_loop[:, None]) & heeded[:, None]
        intents = self._inputs.memory.intent
        if wiring.selects:
            # A limit asks for no balance to fall, or to be dropped, unless the loops behind it do.
            is_a_loops = wiring.is_controlled & ~self._inputs.sources.idle
            of_loops = (intents * is_a_loops).max(axis=0)
            is_mute = ~is_a_loops & any_port(is_a_loops)
            intents = np.where(is_mute, np.minimum(of_loops, Intent.CONTROLLING.value), intents)
        most_urgent = (intents[:, None] * paths).max(axis=0, initial=0)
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

    def _pass_reach(self, bank: Guard) -> None:
        """The range of each output, as far as the ranges of the loops upstream tell."""
        wiring, outputs, signals = self._wiring, self._outputs, self._signals
        lowest, highest = signals.lowest.take(wiring.sources), signals.highest.take(wiring.sources)
        if wiring.selects:
            lowest = np.where(wiring.is_controlled, lowest, np.inf).min(axis=0)
            highest = np.where(wiring.is_controlled, highest, -np.inf).max(axis=0)
            ends = np.array([lowest, highest])[:, None]
        else:
            ends = np.array(
                [self._at_rest(bank, end, ~wiring.is_off_path) for end in (lowest, highest)]
            )
        is_known = np.isfinite(ends).all(axis=0) & wiring.is_controlled_output
        if wiring.has_off_path_inputs:
            is_known &= outputs.has_tag
        outputs.published.lowest[:] = np.where(is_known, ends.min(axis=0), -np.inf)
        outputs.published.highest[:] = np.where(is_known, ends.max(axis=0), np.inf)

    def _pass_lead(self, bank: Guard) -> None:
        """How much room the loop above has, in the units that a selector below compares.

        It is scaled by the block's mean gain, since the end of a curve would cut it short.
        """
        wiring, signals = self._wiring, self._signals
        is_command = wiring.is_controlled & ~wiring.is_off_path
        leads = signals.lead.take(wiring.sources) * is_command
        if wiring.selects:
            nearest = np.where(is_command, np.abs(leads), np.inf).argmin(axis=0)
            lead = np.take_along_axis(leads, nearest[None], axis=0)
        else:
            low = np.maximum(signals.lowest.take(wiring.sources), -NO_BOUND)
            high = np.minimum(signals.highest.take(wiring.sources), NO_BOUND)
            rise = self._at_rest(bank, high, is_command) - self._at_rest(bank, low, is_command)
            lead = rise * (leads / (high - low)).sum(axis=0, where=is_command)
        np.copyto(self._outputs.published.lead, lead, where=np.isfinite(lead))

    def _at_rest(self, bank: Guard, values: Array, varied: Mask) -> Array:
        """Where the outputs would settle with these values at the `varied` inputs, or NaN."""
        x = self._inputs.x
        value = np.where(varied, clip(values, -NO_BOUND, NO_BOUND), x.value)
        return bank.offer("at_rest", self._outputs.slots.shape, Inputs(value, x.good, x.live))

    def _pass_bounds(self, result: Array, heeded: Mask, bank: Guard) -> None:
        """Each output's floor and ceiling, from a selector's limits here or upstream.

        A limit is a measurement, or a value that a loop insists on while another is selected.
        """
        x, wiring, outputs = self._inputs.x, self._wiring, self._outputs
        is_limit = wiring.is_limit | wiring.selects & self._inputs.are_urgent & x.good & ~heeded
        # An operator's output drops no balance of a set point, so there it bounds only one side.
        side = wiring.side * ~(wiring.is_limit | wiring.leads_to_a_tag | self._inputs.are_forced)
        floor, ceiling = (
            np.where(is_limit & (side <= 0), x.value, self._signals.floor.take(wiring.sources)),
            np.where(is_limit & (side >= 0), x.value, self._signals.ceiling.take(wiring.sources)),
        )
        is_bounded = np.isfinite(floor) | np.isfinite(ceiling)
        varied = self._carrying_bounds(is_bounded)
        is_bounded &= varied
        if not np.count_nonzero(is_bounded):
            outputs.published.floor[:], outputs.published.ceiling[:] = -np.inf, np.inf
            return
        has_bounds = wiring.reaching(is_bounded)

        ends = np.array([self._at_rest(bank, each, varied) for each in (floor, x.value, ceiling)])
        if not wiring.selects:
            self._keep_open(ends, floor, ceiling, varied, bank)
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

    def _carrying_bounds(self, is_bounded: Mask) -> Mask:
        """The inputs on the paths, unless only a loop's demand beside them is bounded."""
        wiring = self._wiring
        on_paths = ~wiring.is_off_path
        if not wiring.has_off_path_inputs:
            return on_paths
        demands = is_bounded & wiring.is_off_path & wiring.is_controlled
        return np.where(any_port(demands) & ~any_port(is_bounded & on_paths), demands, on_paths)

    def _keep_open(
        self, ends: Array, floor: Array, ceiling: Array, varied: Mask, bank: Guard
    ) -> None:
        """A side with no bound keeps none, although the block's line may end there."""
        wiring, endless = self._wiring, np.full(floor.shape, NO_BOUND)
        rise = self._at_rest(bank, endless, varied) - self._at_rest(bank, -endless, varied)
        upward = np.sign(rise) * NO_BOUND
        has_floor = wiring.reaching(varied & (floor > -NO_BOUND))
        has_ceiling = wiring.reaching(varied & (ceiling < NO_BOUND))
        np.copyto(ends[0], -upward, where=~has_floor & (rise != 0))
        np.copyto(ends[-1], upward, where=~has_ceiling & (rise != 0))


def _selected(x: Inputs, result: Array) -> Mask:
    """Inputs tie if only rounding parts them, as after a way back and forth through a curve."""
    distance = np.abs(x.value - result[0]) * differ(x.value, result[0])
    distance = np.where(x.good & x.live, distance, np.inf)
    return np.asarray(distance <= distance.min(axis=0))

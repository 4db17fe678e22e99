"""`out_slew`. It is there to spare the valve, so it counts from where the valve is."""

from collections.abc import Sequence

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.config.strategy import Strategy
from loopwright.config.tags import Port
from loopwright.engine.codes import Path
from loopwright.engine.stage import clip, out_ranges
from loopwright.engine.state import LoopState
from loopwright.engine.wires import Wires
from loopwright.models import Array, Indices, Mask


class Slew:
    def __init__(
        self, nodes: Sequence[Loop], wires: Wires, has_tag: Mask, state: LoopState
    ) -> None:
        self._has_tag, self._state = has_tag, state
        self._rate = np.array([node.section.out_slew or np.inf for node in nodes])
        self._is_slewed = np.isfinite(self._rate)
        self.is_used = bool(self._is_slewed.any())
        self._low, self._high = out_ranges(nodes)
        self._lead = np.array([node.section.out_tolerance for node in nodes])
        choices = [_choice_for(node, wires.strategy) for node in nodes]
        self._is_at_selector = np.array([choice is not None for choice in choices])
        self._choices, self._signals = wires.at(choices, nodes[0].period), wires.signals
        self._longest_step = np.full(len(nodes), np.inf)

    def note_new_period(self, which: Indices, old_period: float) -> None:
        """Another task has just scanned these, so their next step counts no more than its did."""
        self._longest_step[which] = old_period

    def goes_from_tag(self) -> Mask:
        """The slewed loops whose tag falls short of their writes."""
        return np.asarray(self._is_slewed & self._has_tag & self._state.falls_short)

    def limited(self, out: Array, previous: Array, answered: Array, dt: float) -> Array:
        # Only a tag can stand outside the range. Behind a block, a balance makes up the rest.
        lowest = highest = np.where(self._has_tag, previous, clip(previous, self._low, self._high))
        if dt:  # Between scans nothing is written, and the answer may be out of date.
            lowest, highest = self._origins(lowest, answered)
        # It is NaN, and so no limit, for a loop with none between scans.
        reach = self._rate * np.minimum(dt, self._longest_step)
        if dt:
            self._longest_step.fill(np.inf)
        return np.asarray(np.fmin(np.fmax(out, lowest - reach), highest + reach))

    def _origins(self, previous: Array, answered: Array) -> tuple[Array, Array]:
        """Where a fall begins, and where a rise does."""
        # Behind a clamp the valve would jump when it lifts. The write leads the tag a little, or a
        # PLC that rounds would never move.
        near_tag = clip(previous, answered - self._lead, answered + self._lead)
        previous = np.where(self.goes_from_tag(), near_tag, previous)

        # A loop that is passed over moves nothing on its way to the valve, and may be in a hurry.
        # The answer may be a scan old, and the selector's output may have a balance in it.
        choice = self._signals.value.take(self._choices)
        at_valve = clip(answered, np.minimum(previous, choice), np.maximum(previous, choice))
        is_passed_over = self._is_at_selector & (self._state.path == Path.OVERRIDDEN.value)
        at_valve = np.where(is_passed_over, at_valve, previous)
        return np.fmin(previous, at_valve), np.fmax(previous, at_valve)


def _choice_for(node: Loop, strategy: Strategy) -> Port | None:
    """The output of the selector that a slewed loop is wired straight to."""
    inlet = node.section.out_slew and strategy.selector_inlet(Port(node.name, "out"))
    return Port(inlet.owner, strategy.nodes[inlet.owner].ports.outputs[0]) if inlet else None

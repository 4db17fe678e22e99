"""`out_slew`. It is there to spare the valve, so it counts from where the valve is."""

from collections.abc import Sequence

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.config.strategy import Strategy
from loopwright.config.tags import Port
from loopwright.engine.codes import Path
from loopwright.engine.stage import clip, out_ranges
from loopwright.engine.state import LoopState
from loopwright.models import Array, Mask


class Slew:
    def __init__(
        self, nodes: Sequence[Loop], strategy: Strategy, has_tag: Mask, state: LoopState
    ) -> None:
        self._has_tag, self._state = has_tag, state
        self._rate = np.array([node.section.out_slew or np.inf for node in nodes])
        self._is_slewed = np.isfinite(self._rate)
        self.is_used = bool(self._is_slewed.any())
        self._low, self._high = out_ranges(nodes)
        self._lead = np.array([node.section.out_tolerance for node in nodes])
        self._is_at_selectors = np.array(
            [strategy.leads_only_to_selectors(Port(node.name, "out")) for node in nodes]
        )

    def goes_from_tag(self) -> Mask:
        """The slewed loops whose tag falls short of their writes."""
        falls_short = self._has_tag & (self._state.path == Path.FOREIGN.value)
        return np.asarray(falls_short & self._is_slewed)

    def limited(self, out: Array, previous: Array, answered: Array, dt: float) -> Array:
        # Only a tag can stand outside the range. Behind a block, a balance makes up the rest.
        lowest = highest = np.where(self._has_tag, previous, clip(previous, self._low, self._high))
        if dt:  # Between scans nothing is written, and the answer may be out of date.
            lowest, highest = self._origins(lowest, answered)
        reach = self._rate * dt  # NaN, and so no limit, for a loop with none between scans
        return np.asarray(np.fmin(np.fmax(out, lowest - reach), highest + reach))

    def _origins(self, previous: Array, answered: Array) -> tuple[Array, Array]:
        """Where a fall begins, and where a rise does."""
        # Behind a clamp the valve would jump when it lifts. The write leads the tag a little, or a
        # PLC that rounds would never move.
        near_tag = clip(previous, answered - self._lead, answered + self._lead)
        previous = np.where(self.goes_from_tag(), near_tag, previous)

        # A loop that is passed over moves nothing on its way to the valve, and may be in a hurry.
        is_passed_over = self._is_at_selectors & (self._state.path == Path.OVERRIDDEN.value)
        at_valve = np.where(is_passed_over, answered, previous)
        return np.minimum(previous, at_valve), np.maximum(previous, at_valve)

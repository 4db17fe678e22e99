"""Of the loops that share a selector, one starts at the valve. The others start out of its way.

Under external reset a loop that is passed over waits its proportional term away. If it started at
the valve too, it would hold the valve until its integral had gained that distance. One with no
integral waits that far from its bias instead.
"""

from collections.abc import Sequence

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.config.tags import Port
from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.codes import Intent
from loopwright.engine.decision import Decision
from loopwright.engine.fields import State, number
from loopwright.engine.stage import any_port
from loopwright.engine.state import LoopState
from loopwright.engine.wires import Wires
from loopwright.models import Array, Indices, Mask


def ways_out(wiring: BlockWiring, wires: Wires, selected: Mask, live: Mask) -> Array:
    """For each input of a bank of selectors, the direction in which to give way when it starts.

    It is zero for the first. Of the loops that are selected, that is one whose safe value has put
    the valve there, or else the one that would wait nearest.
    """
    rivals = wiring.is_controlled & live
    in_front = rivals & (selected | ~any_port(rivals & selected))
    distance = np.where(in_front, wiring.side * wires.signals.lead.take(wiring.sources), np.inf)
    is_forced = wires.signals.intent.take(wiring.sources) == Intent.FORCED.value
    distance[rivals & selected & is_forced] = -np.inf
    is_first = distance <= distance.min(axis=0)
    return np.where(is_first, 0.0, wiring.side)


class Rivals(State):
    """The loops' part in that."""

    fixed_place: Array = number(np.nan)
    """Where a loop with no integral would wait."""

    def __init__(
        self, nodes: Sequence[Loop], wires: Wires, state: LoopState, slots: Indices
    ) -> None:
        super().__init__(self.initial_arrays(len(nodes)))
        ports, strategy = [Port(node.name, "out") for node in nodes], wires.strategy
        self._is_rival = np.array([port in strategy.contested for port in ports])
        self.are_any = bool(self._is_rival.any())
        self._inlets = wires.sink_at([strategy.selector_inlet(port) for port in ports])
        self._can_give_way = self._is_rival & (self._inlets >= 0)
        self._lead = wires.signals.part(int(slots[0]), len(nodes)).lead
        self._answers, self._state = wires.answers, state

    def show(self, proportional: Array, bias: Array, applied: Array) -> None:
        """A term of NaN keeps the last that was known. A law with an integral has a NaN bias."""
        is_known = self._is_rival & np.isfinite(proportional)
        np.copyto(self.fixed_place, bias + proportional, where=is_known)
        distance = self.fixed_place - applied
        np.copyto(self._lead, np.where(np.isnan(distance), proportional, distance), where=is_known)

    def give_way(
        self, rule: Decision, applied: Array, held: Array, starting_point: Array
    ) -> tuple[Array, Array]:
        """The last two, with the loops that take control behind another moved out of its way."""
        begins = rule.uses_law & ~(self._state.controlling & rule.is_followed)
        aside = np.where(np.isnan(self.fixed_place), applied + self._lead, self.fixed_place)
        points_away = self._answers.way_out.take(self._inlets) * (aside - applied) > 0
        gives_way = begins & points_away & self._can_give_way
        return np.where(gives_way, aside, held), np.where(gives_way, aside, starting_point)

"""Tells output ports what became of their last values."""

from collections.abc import Sequence

import numpy as np

from loopwright.config.tags import Port, Tag
from loopwright.engine.codes import FOLLOWED, OURS, Codes, CodeSet, Intent, Path
from loopwright.engine.fields import State, code, index, number
from loopwright.engine.wires import Wires
from loopwright.models import Array, Indices, Mask

_RANK = np.array([0 if path in FOLLOWED else path for path in Path])
"""Which consumer answers: the lowest. Those that follow are equal, and the nearest of them wins."""

_CANNOT_FOLLOW = CodeSet(Path.LIMITED, Path.FOREIGN, Path.SATURATED)

BASES = 2**31
"""A basis is below this, to fit an index."""


class _Memory(State):
    basis: Indices = index()
    changeovers: Indices = index(0)
    earlier_changeovers: Indices = index(0)
    path: Codes = code(Path.STARTING)
    own: Array = number(np.nan)
    """The port's last known value. After an outage it starts from the consumer nearest to that."""


class Downstream:
    """A port runs while any consumer follows it, or on request only while all do."""

    def __init__(self, wires: Wires, ports: Sequence[Port], shape: tuple[int, ...]) -> None:
        sinks = [wires.strategy.sinks(port) for port in ports]
        self.is_loose: Mask = np.reshape([not own for own in sinks], shape)
        """It commands nothing, so what it gives is what is applied."""

        self.has_tag: Mask = np.reshape([isinstance(own and own[0], Tag) for own in sinks], shape)
        self.needs_all: Mask = np.reshape([p in wires.strategy.needs_all for p in ports], shape)

        self.any_needs_all = bool(self.needs_all.any())

        most = max(1, *map(len, sinks))
        rows = [[own[k % len(own)] if own else None for own in sinks] for k in range(most)]
        slots = np.array([wires.sink_at(row) for row in rows]).reshape(most, *shape)
        self._slots: Indices = slots if most > 1 else slots[0]
        self._has_several = most > 1
        self._answering: Indices = slots[0]
        """The sink that gave each port its last answer."""

        self.memory = _Memory.blank(*shape)

        self._any_loose = bool(self.is_loose.any())
        self._answers, self._numbers = wires.answers, wires.sink_numbers
        self._intent = wires.signals.part(wires.slots[ports[0]], *shape).intent

    def read(self, own: Array) -> tuple[Array, Codes, Indices]:
        """What each port's consumers have applied, its Path, and who holds it."""
        answers = self._answers
        slots = self._answering = self._best(own) if self._has_several else self._slots
        applied, path = answers.applied.take(slots), answers.path.take(slots)
        if self._any_loose:
            np.copyto(applied, own, where=self.is_loose)
            path[self.is_loose] = Path.FREE
        return applied, path, answers.holder.take(slots)

    def partly_followed(self) -> Mask:
        """The ports that need all of their consumers, while some follow and some do not."""
        slots = self._slots if self._has_several else self._slots[None]
        follows = OURS.has(self._answers.path.take(slots))
        some = (follows | self._answers.has_follower.take(slots)).any(axis=0)
        return np.asarray(self.needs_all & some & ~follows.all(axis=0) & ~self.is_loose)

    def is_taken(self) -> Mask:
        """The ports whose consumers someone else has set: all of them, or on request any."""
        is_followed = FOLLOWED.has(self._answers.path.take(self._slots))
        is_taken = self._answers.is_taken.take(self._slots) & ~is_followed
        if not self._has_several:
            return is_taken
        return np.where(self.needs_all, is_taken.any(axis=0), is_taken.all(axis=0))

    def basis(self) -> Indices:
        """For each port, a number that tells which sink its answer came from, on which path."""
        answers, slots = self._answers, self._answering
        passed_on = answers.basis.take(slots)
        own = self._numbers.take(slots) + answers.path.take(slots)
        return np.where(passed_on >= 0, passed_on, own % BASES)

    def changeovers(self) -> Indices:
        """Of all of each port's consumers."""
        counts = self._answers.changeovers.take(self._slots)
        return np.asarray(counts.sum(axis=0) if self._has_several else counts)

    def has_changed_over(self) -> Mask:
        """Since the call before last: a block learns of a limit that it then meets a scan late."""
        memory, changeovers = self.memory, self.changeovers()
        has_changed = changeovers != memory.earlier_changeovers
        memory.earlier_changeovers[:] = memory.changeovers
        memory.changeovers[:] = changeovers
        return np.asarray(has_changed)

    def is_with_operator(self) -> Mask:
        return self._answers.is_with_operator.take(self._answering)

    def is_from_loops(self) -> Mask:
        return self._answers.is_from_loops.take(self._answering)

    def is_rebased(self) -> Mask:
        """Where a change of the answer since the last call is no move of the plant.

        That is so if it comes from another sink, or by another path. And consumers that follow a
        master in its tracking are led by a neighbour's PV, but not by each step of a tag.
        """
        basis, path = self.basis(), self._answers.path.take(self._answering)
        is_rebased = (basis != self.memory.basis) | (path != self.memory.path)
        self.memory.basis[:], self.memory.path[:] = basis, path
        return np.asarray(is_rebased | self.leads_from_a_tag())

    def leads_from_a_tag(self) -> Mask:
        """The ports that track an output tag while other consumers follow them."""
        if not self.any_needs_all:
            return self.needs_all
        return self.partly_followed() & ~self.is_from_loops()

    @property
    def is_clamped(self) -> Mask:
        is_foreign = self._answers.path.take(self._answering) == Path.FOREIGN.value
        return np.asarray(is_foreign & self._answers.is_clamped.take(self._answering))

    @property
    def is_switch(self) -> Mask:
        return self._answers.is_switch.take(self._slots[0] if self._has_several else self._slots)

    def _best(self, own: Array) -> Indices:
        np.copyto(self.memory.own, own, where=np.isfinite(own))
        applied = self._answers.applied.take(self._slots)
        path = self._answers.path.take(self._slots)
        rank = _RANK.take(path)
        follows = rank == 0
        # A controller that needs all of its consumers resets on one that is at a limit.
        heeds_limits = self.needs_all & (self._intent == Intent.CONTROLLING.value)
        keys = (  # the last key decides first
            np.abs(applied - self.memory.own),
            ~(heeds_limits & _CANNOT_FOLLOW.has(path)),
            np.where(self.needs_all, -rank, rank),
            np.isnan(applied),
            follows == self.needs_all,
        )
        best = np.lexsort(keys, axis=0)[:1]
        return np.asarray(np.take_along_axis(self._slots, best, axis=0)[0])

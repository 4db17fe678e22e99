"""What happens to a bank of blocks between scans: new parameters, and reloads."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from loopwright.config.nodes import Wired
from loopwright.engine.blocks import BlockScan
from loopwright.engine.guard import Guard
from loopwright.engine.stage import Shared
from loopwright.models import Indices, Mask
from loopwright.sdk import Applied


class BlockStage(BlockScan):
    def apply(self, node: Wired, values: Mapping[str, Any], bank: Guard | None) -> None:
        """An operator's new parameter acts at once, and is not calculated back into a trim."""
        i = self.columns[node.name]
        self.nodes[i] = node
        if bank is None:
            return
        old, self.bank = self.bank, bank
        self.wiring.find_sides(bank)
        if self.has_begun:
            self._begin_again()
            others = np.delete(np.arange(len(self.nodes)), i)
            self.bank.adopt(old, others, others)
            self.bank.adopt(old, np.array([i]), np.array([i]), "carry_over")
            self.instances.is_retuned[i] = True

    def adopt(self, shared: Sequence[Shared]) -> None:
        shared = [each for each in shared if each.old.has_begun]
        if not shared:
            return
        super().adopt(shared)
        self._begin_again()
        for old, mine, theirs, unchanged in shared:
            self.bank.adopt(old.bank, mine[unchanged], theirs[unchanged])
            changed = mine[~unchanged]
            self.bank.adopt(old.bank, changed, theirs[~unchanged], "carry_over")
            self.instances.is_reloaded[changed] = True
            for i, j in zip(changed, theirs[~unchanged], strict=True):
                self.instances.is_retuned[i] = self.nodes[i].params != old.nodes[j].params

    def renumber(self, new_slots: Indices) -> None:
        super().renumber(new_slots)
        overrider = self.answers.memory.overrider
        overrider[:] = new_slots.take(overrider)

    def start_afresh(self, which: Mask) -> None:
        for part in (self.instances, self.answers.memory, *self.outputs.states):
            part.clear(which)
        self.outputs.withdraw(np.broadcast_to(which, self.slots.shape))

    def _begin_again(self) -> None:
        """Start a new bank where the last scan left the old one."""
        self.has_begun = True
        standing = Applied(self.outputs.memory.own.copy(), ~self.outputs.is_loose)
        self.bank.call("start", np.ones(len(self.nodes), dtype=bool), self.inputs.x, standing)

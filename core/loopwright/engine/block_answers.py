"""What a bank of blocks tells the loops and blocks that command it."""

import numpy as np

from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.codes import FOLLOWED, OURS, Codes, Path
from loopwright.engine.fields import State, flag, index, number
from loopwright.engine.wires import Wires
from loopwright.models import Array, Indices, Mask


class _Memory(State):
    value: Array = number(np.nan)
    """The plugin's last answer, or NaN if it could give none."""

    had_its_way: Mask = flag()
    is_overridden: Mask = flag()
    overrider: Indices = index()


class BlockAnswers:
    """Arrays are (inputs, instances)."""

    def __init__(self, wiring: BlockWiring, wires: Wires, needs_all: Mask) -> None:
        self._wiring, self._wires = wiring, wires
        self._needs_all = wiring.leading_to(needs_all)
        self.memory = _Memory.blank(*wiring.sources.shape)

    def tell(self, paths: Codes, holders: Indices, is_starting: Mask) -> None:
        """`paths` and `holders` are the outputs'. A block that `is_starting` has no answer yet."""
        memory, wiring, answers = self.memory, self._wiring, self._wires.answers
        path, holder = self._of_inputs(paths, holders)
        is_overridden = memory.is_overridden & FOLLOWED.has(path)
        path[is_overridden] = Path.OVERRIDDEN
        np.copyto(holder, memory.overrider, where=is_overridden)

        # A source of another period may have moved on since the block last saw it.
        offered = self._wires.signals.value.take(wiring.sources)
        applied = np.where(memory.had_its_way & np.isfinite(offered), offered, memory.value)
        if np.count_nonzero(unknown := np.isnan(applied)):
            instead = np.where(is_starting, np.uint8(Path.STARTING), np.uint8(Path.DOWNSTREAM))
            np.copyto(path, instead, where=unknown & OURS.has(path))
        answers.applied[wiring.inlets] = applied
        answers.path[wiring.inlets] = path
        answers.holder[wiring.inlets] = holder

    def _of_inputs(self, paths: Codes, holders: Indices) -> tuple[Codes, Indices]:
        """Each input hears from the best of its outputs, or on request from one that is held."""
        count = len(self._wiring.sources)
        if len(paths) == 1:
            return paths.repeat(count, axis=0), holders.repeat(count, axis=0)
        rank = paths.astype(int)
        rank = np.where(self._needs_all[:, None] & ~FOLLOWED.has(paths), -rank, rank)
        best = np.where(self._wiring.paths, rank, len(Path)).argmin(axis=1)
        return np.take_along_axis(paths, best, 0), np.take_along_axis(holders, best, 0)

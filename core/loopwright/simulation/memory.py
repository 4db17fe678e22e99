"""PLCs that are only memory: the tags of a world, behind the scheduler's contract."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopwright.config import Config
from loopwright.config.plc import PlcConfig
from loopwright.config.tags import Tag
from loopwright.engine import Encoding
from loopwright.models import Array, Indices, Mask
from loopwright.scan import Reading
from loopwright.simulation.world import World

_ENCODINGS = {"Double": Encoding.REAL, "Float": Encoding.REAL, "Boolean": Encoding.SWITCH}


class Memory:
    """The tags of every PLC in a config. A test overrides its methods to make it misbehave."""

    def __init__(self, config: Config) -> None:
        self.world = World(config)
        self.plcs = {name: MemoryPlc(name, plc, self) for name, plc in config.plcs.items()}
        self._forced: dict[int, float] = {}
        self.encodings = np.zeros(len(self.world.slots), np.uint8)
        """Of each slot of the world, by `[soft_plc] types`."""

        self._is_single = np.zeros(len(self.world.slots), dtype=bool)
        for tag, kind in config.soft_plc.types.items():
            if (slot := self.world.slots.get(tag)) is not None:
                self.encodings[slot] = _ENCODINGS.get(kind, Encoding.WHOLE)
                self._is_single[slot] = kind == "Float"
        self._any_type = bool(config.soft_plc.types)

    def session(self, plc: str) -> int | None:
        """The number of the session with this PLC, or None while its link is down."""
        return 1

    def show(self, slots: Indices) -> Array:
        """What a client reads from these slots of the world."""
        values = self.world.values
        if self._forced:
            values = values.copy()
            values[list(self._forced)] = list(self._forced.values())
        return values[slots]

    def accept(self, slots: Indices, values: Array) -> Mask | None:
        """Take a client's writes, and return which of them are refused, if any."""
        self.world.values[slots] = self._encoded(slots, values) if self._any_type else values
        for slot, value in self._forced.items():
            if np.isfinite(value):
                self.world.values[slot] = value
        return None

    def _encoded(self, slots: Indices, values: Array) -> Array:
        values = np.where(self._is_single[slots], values.astype(np.float32), values)
        values = np.where(self.encodings[slots] == Encoding.WHOLE, np.rint(values), values)
        return np.where(self.encodings[slots] == Encoding.SWITCH, values >= 0.5, values)

    def advance(self, dt: float) -> None:
        self.world.advance(dt)

    def force(self, tag: Tag, value: float | None) -> None:
        """Scans read `value` until None frees it. A plant that the tag drives gets it too."""
        slot = self.world.slots[tag]
        if value is None:
            self._forced.pop(slot, None)
            return
        self._forced[slot] = value
        if np.isfinite(value):
            self.world.values[slot] = value


@dataclass
class MemoryPlc:
    name: str
    config: PlcConfig
    memory: Memory

    def channel(
        self, reads: Sequence[Tag], writes: Sequence[Tag], owners: Mapping[Tag, Tag] | None = None
    ) -> "_Channel":
        return _Channel(self.name, self.memory, reads, writes)


class _Channel:
    def __init__(self, plc: str, memory: Memory, reads: Sequence[Tag], writes: Sequence[Tag]):
        self._plc, self._memory = plc, memory
        slots = memory.world.slots
        self._reads = np.array([slots[tag] for tag in reads], dtype=np.intp)
        self._writes = np.array([slots[tag] for tag in writes], dtype=np.intp)
        self._encodings = memory.encodings[self._writes]
        self._all_read = np.zeros(len(reads), np.uint32)
        self._all_written = np.zeros(len(writes), np.uint32)

    async def read(self, timeout: float) -> Reading | None:
        if (session := self._memory.session(self._plc)) is None:
            return None
        return Reading(self._memory.show(self._reads), self._all_read, session, self._encodings)

    async def write(self, values: Array, mask: Mask, timeout: float) -> NDArray[np.uint32]:
        refused = self._memory.accept(self._writes[mask], values[mask])
        if refused is None:
            return self._all_written
        status = self._all_written.copy()
        status[mask] = refused
        return status

    def explain(self, tag: Tag) -> str:
        return ""

    def close(self) -> None:
        """It holds nothing that needs to be given up."""

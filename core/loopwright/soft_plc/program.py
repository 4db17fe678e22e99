"""What runs inside the soft PLC: the plants, the handshakes and its own controllers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import structlog

from loopwright.config import Config
from loopwright.config.soft_plc import LocalPi, TagType
from loopwright.config.tags import Tag
from loopwright.errors import InputError, suggest
from loopwright.scan.handshakes import preamble
from loopwright.simulation.world import World
from loopwright.ua.handshake import PlcHandshake

log = structlog.get_logger()

_HANDSHAKE_TYPES: dict[str, TagType] = {
    "heartbeat": "Int32",
    "owner": "UInt32",
    "request": "Boolean",
    "active": "Boolean",
    "grant": "Boolean",
    "granted_to": "UInt32",
    "plc_heartbeat": "Int16",
}


def regrant_tag(config: Config, handshake: str) -> Tag:
    """The operator's button for a handshake, which the soft PLC adds to the config's tags."""
    if handshake not in config.handshakes:
        raise InputError(
            f"there is no handshake {handshake}. {suggest(handshake, config.handshakes)}"
        )
    return Tag(config.handshakes[handshake].grant.plc, 1, "s", f"{handshake}.Regrant")


@dataclass
class _Group:
    name: str
    logic: PlcHandshake
    inputs: list[int]
    answers: list[int]
    outputs: list[int]
    button: int


@dataclass
class _Pi:
    """PI in velocity form, so that it goes on from whatever output is applied."""

    config: LocalPi
    pv: int
    sp: int
    out: int
    error: float | None = None

    def step(self, pv: float, sp: float, out: float, dt: float) -> float:
        before, self.error = self.error, sp - pv
        change = self.error - (self.error if before is None else before)
        low, high = self.config.out_range
        return min(
            max(out + self.config.kp * (change + self.error * dt / self.config.ti), low), high
        )


class Program:
    """The PLC's memory has a slot for each tag. A guarded output is staged before it is applied."""

    def __init__(self, config: Config) -> None:
        self.world = World(config)
        self.slots = dict(self.world.slots)
        self.types = dict(config.soft_plc.types)
        self.read_only: set[Tag] = set()
        self.on_write: Callable[[Tag, float], None] = lambda tag, value: None
        self._values = self.world.values
        self._staged: dict[int, float] = {}
        self._local = self._values.tolist()
        self._groups = [self._group(config, name) for name in config.handshakes]
        self.handshakes = {group.name: group.logic for group in self._groups}
        self._stirs = {group.inputs[0]: group for group in self._groups}
        self._pis = [
            _Pi(pi, *self.find([pi.pv, pi.sp, pi.out])) for pi in config.soft_plc.pi.values()
        ]
        self.find(self.types)
        self.cycle(0.0)

    def find(self, tags: Iterable[Tag]) -> list[int]:
        """The tags' slots."""
        try:
            return [self.slots[tag] for tag in tags]
        except KeyError as error:
            hint = suggest(str(error.args[0]), map(str, self.slots))
            raise InputError(f"the soft PLC has no tag {error.args[0]}. {hint}") from None

    def _group(self, config: Config, name: str) -> _Group:
        section, outputs = config.handshakes[name], self.find(config.guarded(name))
        answers = section.grant, section.granted_to, section.plc_heartbeat
        button = regrant_tag(config, name)
        self.slots[button] = len(self.slots)
        self.types[button] = "Boolean"
        self.types = {tag: _HANDSHAKE_TYPES[key] for key, tag in section.tags.items()} | self.types
        self.read_only.update(answers)
        applied = self._values[outputs].tolist()
        self._staged |= dict(zip(outputs, applied, strict=True)) | {self.slots[button]: 0.0}
        logic = PlcHandshake(section.timeout, applied, section.fallback, section.auto_regrant)
        logic.granted_to = int(self._values[self.slots[section.granted_to]])
        inputs = self.find(preamble(section))
        return _Group(name, logic, inputs, self.find(answers), outputs, self.slots[button])

    def read(self, slot: int) -> float:
        """What a client sees."""
        return self._staged[slot] if slot in self._staged else self._values.item(slot)

    def write(self, tag: Tag, value: float) -> None:
        """Take a client's write."""
        slot = self.slots[tag]
        (self._staged if slot in self._staged else self._values)[slot] = value
        self.on_write(tag, value)
        if value and slot in self._stirs:  # as if cycles were short: no beat goes unseen
            self._guard(self._stirs[slot], 0.0)

    def cycle(self, dt: float) -> None:
        if dt:
            self.world.advance(dt)
        for pi in self._pis:
            pv, sp, out = self._values[[pi.pv, pi.sp, pi.out]].tolist()
            (self._local if pi.out in self._staged else self._values)[pi.out] = pi.step(
                pv, sp, out, dt
            )
        for group in self._groups:
            self._guard(group, dt)

    def _guard(self, group: _Group, dt: float) -> None:
        logic, was_tripped = group.logic, group.logic.tripped
        heartbeat, owner, request, active = map(self.read, group.inputs)
        staged = [self._staged[slot] for slot in group.outputs]
        local = [self._local[slot] for slot in group.outputs]
        pressed, self._staged[group.button] = self._staged[group.button], 0.0
        shown = logic.cycle(
            dt,
            int(heartbeat),
            int(owner),
            bool(request),
            bool(active),
            staged,
            local,
            bool(pressed),
        )
        self._staged.update(zip(group.outputs, shown, strict=True))
        self._values[group.outputs] = logic.applied
        self._values[group.answers] = logic.grant, logic.granted_to, logic.plc_heartbeat
        if logic.tripped and not was_tripped:
            log.warning("soft plc lost the heartbeat and fell back", handshake=group.name)

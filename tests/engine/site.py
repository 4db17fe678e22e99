"""Configs from tests/engine/wiring, and a PLC that misbehaves, under the real scheduler."""

import re
from collections import deque
from pathlib import Path

import numpy as np

from loopwright.config import parse_config
from loopwright.simulation import simulate
from loopwright.simulation.memory import Memory
from loopwright.simulation.simulator import Simulator

WIRING = Path(__file__).with_name("wiring")


def wiring(name, **additions):
    """The config in this file. `PIC='followers = "all"'` adds a key, and `kp=` a parameter."""
    text = (
        (WIRING / f"{name}.toml").read_text("utf-8") if isinstance(name, str) else name.read_text()
    )
    for node, line in additions.items():
        text, count = re.subn(rf"(?m)^(\[(?:loop|block)\.{node}\])$", rf"\1\n{line}", text)
        assert count == 1, node
    return text


class Run:
    """`run["@Valve", 20:30]` is a tag between two times, and `run["A.pv", 20]` one value."""

    def __init__(self, text, duration, *events):
        self.config = parse_config(text)
        self._plc = next(iter(self.config.plcs))
        self.trace = simulate(self.config, duration, map(self._tags, events))

    def __getitem__(self, key):
        name, when = (key, slice(None)) if isinstance(key, str) else key
        column, time = self.trace[self._tags(name)], self.trace.time
        if not isinstance(when, slice):
            return column[np.searchsorted(time, when - 1e-9)]
        return column[(time >= (when.start or 0)) & (time < (when.stop or np.inf))]

    def largest_step(self, name, start=0, stop=None):
        return np.abs(np.diff(self[name, start:stop])).max()

    def _tags(self, text):
        return re.sub(r"@([\w.]+)", rf"{self._plc}:ns=2;s=\1", text)


class Plc(Memory):
    """`plc["Valve"]` is what the plant has. Tags are named by their identifiers."""

    def __init__(self, config):
        super().__init__(config)
        self.slots = {tag.identifier: slot for tag, slot in self.world.slots.items()}
        self.down, self.sessions = set(), 1
        self.clamps, self.refusing, self.unreadable = {}, set(), set()
        self.decimals = None
        self.cache = deque(maxlen=1)
        """Its length is the age, in steps, of what a client is shown."""

        self.writes = {name: [] for name in self.slots}

    def __getitem__(self, name):
        return self.world.values[self.slots[name]]

    def __setitem__(self, name, value):
        self.world.values[self.slots[name]] = value

    def reconnect(self):
        self.down.clear()
        self.sessions += 1

    def session(self, plc):
        return None if plc in self.down else self.sessions

    def show(self, slots):
        values = (self.cache[0] if self.cache.maxlen > 1 else self.world.values).copy()
        values[[self.slots[name] for name in self.unreadable]] = np.nan
        return values[slots]

    def accept(self, slots, values):
        names = list(self.slots)
        refused = np.array([names[slot] in self.refusing for slot in slots], dtype=bool)
        for slot, value in zip(slots[~refused], values[~refused], strict=True):
            self.writes[names[slot]].append(value)
        if self.decimals is not None:
            values = values.round(self.decimals)
        super().accept(slots[~refused], values[~refused])
        for name, (low, high) in self.clamps.items():
            self[name] = np.clip(self[name], low, high)
        return refused

    def advance(self, dt):
        super().advance(dt)
        self.cache.append(self.world.values.copy())


class Site:
    def __init__(self, config, **values):
        self.plc = Plc(config)
        for name, value in values.items():
            self.plc[name.replace("_", ".")] = value
        self.simulator = Simulator(config, self.plc)
        self.set = lambda name, **values: self.simulator.command(name, values)

    def run(self, seconds):
        end = self.simulator.time + seconds
        with np.errstate(all="ignore"):
            while self.simulator.time < end - 1e-9:
                self.simulator.step(stop_at=end)

    def writes(self, name, seconds):
        """What is written to a tag from now on."""
        self.plc.writes[name].clear()
        self.run(seconds)
        return np.array(self.plc.writes[name])

    def status(self, name):
        snapshot = self.simulator.engine.task_of(name).snapshot()
        return snapshot.status(name) if name in snapshot.columns else snapshot.block_status(name)

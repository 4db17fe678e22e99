"""What the events alone say about each node at each time, with no look into the engine."""

from bisect import bisect_left, bisect_right
from functools import cache
from typing import NamedTuple

from tests.strategies.events import OUTAGES, STARTS, VALVE_TROUBLES, Event, Kind
from tests.strategies.parts import SECOND_PLC, Loop, Port, Tag
from tests.strategies.record import INSTANT
from tests.strategies.spans import FAR, PERCENT, Span
from tests.strategies.wiring import paths_from

PROMPTLY = 1.0
"""A loop of any period tracks, and obeys an operator, within this time."""

PATIENCE = 5.0
"""An operator's value that cannot be applied in this many seconds, and scans, is dropped."""

CLOSED = {"auto", "cascade"}


class Setting(NamedTuple):
    """What an operator has made of a loop."""

    mode: str
    sp: Span
    kp: float
    has_value: bool
    """It is in manual, and has been given an output since it went there."""


class Timeline:
    def __init__(self, strategy, record):
        self.strategy, self.events, self.periods = strategy, record.events, record.periods
        self.slowest = max(record.periods.values())
        self.paths = {
            node: [p for out in node.outputs for p in paths_from(strategy, Port(node, out))]
            for node in strategy.nodes
        }
        self._settings = {loop: self._settings_of(loop) for loop in strategy.loops}
        starts = [event for event in self.events if event.kind in STARTS]
        self._starts = [Event(Kind.RESTART, 0.0), *starts]
        self.of = cache(self._of)
        self.bad_spells = cache(self._bad_spells)
        self.troubles = cache(self._troubles)
        self.orders = cache(self._orders)

    def settings(self, loop, start, end):
        """Every setting that a scan from `start` to `end` can have seen."""
        times, settings = self._settings[loop]
        first = max(bisect_left(times, start + INSTANT) - 1, 0)
        return settings[first : max(bisect_right(times, end + INSTANT), first + 1)]

    def modes(self, loop, start, end):
        return {setting.mode for setting in self.settings(loop, start, end)}

    def happens(self, kind, target, start, end):
        return any(event.overlaps(start, end) for event in self.of(kind, target))

    def may_control(self, loop, start, end):
        """Whether the law can have run at all."""
        if not self.modes(loop, start, end) & CLOSED:
            return False
        stops = [*self.of(Kind.BAD, loop.pv), *self.of(Kind.TRACK, loop.track)]
        return not any(covers(event, start, end) for event in stops)

    def is_idle(self, loop, start, end):
        """It is off, or tracks with no value of its own, all this time."""
        if self.modes(loop, start, end) == {"off"}:
            return True
        spells = self.of(Kind.TRACK, loop.track)
        return loop.track_value is None and any(covers(spell, start, end) for spell in spells)

    def may_be_idle(self, loop, start, end):
        start -= loop.period
        if "off" in self.modes(loop, start, end):
            return True
        return loop.track_value is None and self.happens(Kind.TRACK, loop.track, start, end)

    def may_start(self, start, end):
        """Whether any part of the strategy can have started again."""
        return any(event.overlaps(start - self.strategy.cache_age, end) for event in self._starts)

    def frozen_at(self, loop, time):
        """When an operator took the loop from control to the manual mode that it is still in."""
        times, settings = self._settings[loop]
        for i in reversed(range(1, bisect_right(times, time + INSTANT))):
            if settings[i].mode != "manual":
                break
            if settings[i - 1].mode in CLOSED:
                return times[i]
        return None

    def is_interrupted(self, loop, start, end):
        return any(event.overlaps(start, end) for event in self.troubles(loop))

    def is_starting(self, time, lasts):
        """Whether the service began, or a link came back, within so many seconds before."""
        ends = [0.0, *(event.until for event in self.events if event.kind in OUTAGES)]
        return any(end - INSTANT <= time <= end + lasts for end in ends)

    def is_eventful(self, start, end, but=None):
        """Whether anything but this event began or ended."""
        others = [event for event in self._starts if event is not but]
        return any(start <= time <= end for event in others for time in (event.at, event.until))

    def slewing_time(self, node):
        return PERCENT.width / node.slew if getattr(node, "slew", None) else 0.0

    def _of(self, kind, target=None):
        return [event for event in self.events if event.kind is kind and event.target is target]

    def _bad_spells(self, signal):
        """When a measurement is bad. A loop's output never is."""
        if isinstance(signal, Tag):
            links = self.of(Kind.SECOND_LINK) if signal.plc == SECOND_PLC else []
            return [*self.of(Kind.BAD, signal), *self.of(Kind.FLICKER, signal), *links]
        if not isinstance(signal, Port):
            return []
        if isinstance(signal.node, Loop):
            return self.bad_spells(signal.node.pv) if signal.name == "pv" else []
        return self.faults(signal.node)

    def faults(self, node):
        """When the node has a bad input."""
        held = node.feedforward if getattr(node, "holds_feedforward", False) else None
        return [spell for s in node.inputs if s is not held for spell in self.bad_spells(s)]

    def _troubles(self, node):
        """What can keep the node's output from its valves."""
        paths = self.paths[node]
        valves = [path.valve for path in paths]
        return [
            *(e for e in self.events if e.kind in OUTAGES),
            *(e for e in self.events if e.kind in VALVE_TROUBLES and e.target in valves),
            *(spell for path in paths for below in path.nodes for spell in self.faults(below)),
        ]

    def _orders(self, node):
        """When the node's output may jump, because an operator or a safe value asks for it."""
        period, windows = self.periods[node], []
        for order in self.of(Kind.OUTPUT, node):
            lasts = PROMPTLY
            obstacles = [*self.troubles(node), *self.of(Kind.TRACK, node.track)]
            times = order.at - PROMPTLY, order.at + PROMPTLY + self.slewing_time(node)
            if any(obstacle.overlaps(*times) for obstacle in obstacles):
                lasts += PATIENCE * max(1.0, period) + self.slewing_time(node)
            windows.append(Span(order.at, order.at + lasts))
        if getattr(node, "track_value", None) is not None:
            windows += [Span(s.at, s.until + period) for s in self.of(Kind.TRACK, node.track)]
        if node.on_fault is not None:
            faults = sorted(self.faults(node), key=lambda spell: spell.at)
            for count, spell in enumerate(faults):
                # The timer may still hold the time of an earlier fault.
                due = spell.at + (0.0 if count else max(node.fault_after - period, 0.0))
                if due <= spell.until + self.slowest:
                    windows.append(Span(due, spell.until + self.slowest))
        return windows

    def _settings_of(self, loop):
        now = Setting(loop.mode, Span.of(loop.sp), loop.kp, has_value=False)
        times, settings = [-FAR], [now]
        for event in self.events:
            if event.target is not loop or not event.value:
                continue
            mode = event.value.get("mode", now.mode)
            # A loop that leaves cascade keeps its working set point, which no tag shows.
            sp = PERCENT if now.mode == "cascade" else now.sp
            now = Setting(
                mode,
                Span.of(event.value["sp"]) if "sp" in event.value else sp,
                event.value.get("kp", now.kp),
                "out" in event.value or (now.has_value and mode == now.mode),
            )
            times.append(event.at)
            settings.append(now)
        return times, settings


def covers(event, start, end):
    return event.at <= start + INSTANT and end < event.until - INSTANT

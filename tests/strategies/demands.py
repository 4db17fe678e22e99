"""Where a valve has to be, because an operator, a safe value or a protective limit says so."""

from tests.strategies.events import Kind
from tests.strategies.parts import Loop, Port, Selector, SplitRange, Tag
from tests.strategies.spans import ANYWHERE, Span
from tests.strategies.timeline import CLOSED, PROMPTLY, covers
from tests.strategies.wiring import commanders

FLICKER_SLOWS = 2.0
"""A fault timer may stand still in a good scan, and in the next."""

HOLD_NO_VALVE = {Kind.OUTPUT, Kind.SET_POINT, Kind.RETUNE, Kind.LOAD, Kind.BAD}


class Demands:
    def __init__(self, strategy, record, timeline):
        self.strategy, self.record, self.timeline = strategy, record, timeline

    def of_valve(self, valve, time):
        """The span in which the valve must be by now."""
        node, timeline = valve.source.node, self.timeline
        start = time - self.record.periods[node] - PROMPTLY
        if not self._is_free(node, start - self.strategy.cache_age, time):
            return ANYWHERE
        if any(spell.overlaps(start, time) for spell in timeline.faults(node)):
            return self._safe_value(node, time, time) or ANYWHERE
        if all(self._may_be_idle(loop, start, time) for loop in commanders(valve.source)):
            return ANYWHERE
        span = self._signal(valve.source, time, time)
        return span if timeline.slewing_time(node) else span.clipped(node.out_range)

    def limits(self, valve, start, end):
        """The narrowest that its range and its selectors' limits can have been."""
        span = self._signal(valve.source, start, end, narrowest=True)
        return span.clipped(valve.source.node.out_range)

    def _signal(self, signal, start, end, narrowest=False):
        """Where the signal has been from `start` to `end`, however the scans fell."""
        if isinstance(signal, float):
            return Span.of(signal)
        if isinstance(signal, Tag):
            return self.record.span(signal, start, end)
        node = signal.node
        if isinstance(node, Loop):
            return ANYWHERE if narrowest else self._order(node, start, end) or ANYWHERE
        if isinstance(node, SplitRange) and not self._is_on_its_lines(node, end):
            return ANYWHERE
        start -= self.record.periods[node]
        values = [self._signal(s, start, end, narrowest) for s in node.inputs]
        if isinstance(node, Selector) and narrowest:
            limits = [not commanders(source) for source in node.inputs]
            values = [
                Span.of(value.low if node.side < 0 else value.high) if is_limit else value
                for value, is_limit in zip(values, limits, strict=True)
            ]
        return node.line(signal.name, values) or ANYWHERE

    def _is_on_its_lines(self, split_range, time):
        """It fades its offsets by itself, and has none until an output has been held."""
        strategy, timeline = self.strategy, self.timeline
        if strategy.starts_unsettled or any(x.mode != x.normal_mode for x in strategy.loops):
            return False
        if any(path.nodes for path in timeline.paths[split_range]):
            return False
        return all(event.kind in HOLD_NO_VALVE for event in timeline.events if event.at <= time)

    def _order(self, loop, start, end):
        timeline = self.timeline
        start -= timeline.slewing_time(loop)
        if loop.needs_all_followers or not self._is_free(loop, start - PROMPTLY - loop.period, end):
            return None
        since = start - max(PROMPTLY, loop.period)
        for spell in timeline.of(Kind.TRACK, loop.track):
            if covers(spell, since, end) and "off" not in timeline.modes(loop, since, end):
                return None if loop.track_value is None else Span.of(loop.track_value)
        for order in timeline.of(Kind.OUTPUT, loop):
            is_due = order.at <= start - min(PROMPTLY, loop.period)
            if is_due and self._stands(order, end):
                return Span.of(order.value["out"])
        return self._safe_value(loop, start, end)

    def _stands(self, order, end):
        """Nothing has happened since the operator gave this value, nor was in its way then."""
        timeline, loop = self.timeline, order.target
        obstacles = [*timeline.troubles(loop), *timeline.of(Kind.TRACK, loop.track)]
        if any(event.overlaps(order.at - PROMPTLY, end) for event in obstacles):
            return False
        return not timeline.is_eventful(order.at, end, but=order)

    def _safe_value(self, node, start, end):
        if node.on_fault is None:
            return None
        timeline, is_loop = self.timeline, isinstance(node, Loop)
        wait = node.fault_after + 2 * self.record.periods[node] + timeline.slewing_time(node)
        for spell in timeline.bad_spells(node.pv) if is_loop else timeline.faults(node):
            since = start - wait * (FLICKER_SLOWS if spell.kind is Kind.FLICKER else 1.0)
            if not covers(spell, since, end) or not self._is_free(node, since - PROMPTLY, end):
                continue
            if self._is_in_control(node, since, end):
                return Span.of(node.on_fault)
        return None

    def _is_in_control(self, node, start, end):
        """But for its bad input."""
        if not isinstance(node, Loop):
            return not any(self._may_be_idle(x, start, end) for x in commanders(Port(node)))
        is_closed = self.timeline.modes(node, start, end) <= CLOSED
        return is_closed and not self._may_track(node, start, end)

    def _is_free(self, node, start, end):
        troubles = self.timeline.troubles(node)
        return start >= 0 and not any(event.overlaps(start, end) for event in troubles)

    def _may_track(self, loop, start, end):
        return self.timeline.happens(Kind.TRACK, loop.track, start, end)

    def _may_be_idle(self, loop, start, end):
        start -= loop.period
        if "off" in self.timeline.modes(loop, start, end):
            return True
        return loop.track_value is None and self._may_track(loop, start, end)

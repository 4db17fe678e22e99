"""Where a valve has to be, because an operator, a safe value or a protective limit says so."""

from tests.strategies.events import Kind
from tests.strategies.parts import Loop, Port, Ratio, Selector, Tag
from tests.strategies.record import INSTANT
from tests.strategies.spans import ANYWHERE, FAR, Span
from tests.strategies.timeline import CLOSED, PROMPTLY, covers
from tests.strategies.wiring import commanders, is_limiter, upstream

FLICKER_SLOWS = 2.0
"""A fault timer may stand still in a good scan, and in the next."""


class Demands:
    def __init__(self, strategy, record, timeline):
        self.strategy, self.record, self.timeline = strategy, record, timeline

    def of_valve(self, valve, time):
        """The span in which the valve must be by now."""
        node, timeline = valve.source.node, self.timeline
        start = time - self.record.periods[node] - PROMPTLY
        between = [x for x in upstream(valve.source) if not isinstance(x, Tag)]
        if timeline.is_starting(time, sum(self.record.periods[x] for x in between)):
            return ANYWHERE
        if not self._is_free(node, start - self.strategy.cache_age, time):
            return ANYWHERE
        if any(spell.overlaps(start, time) for spell in timeline.faults(node)):
            return self._safe_value(node, time, time) or ANYWHERE
        if all(timeline.may_be_idle(loop, start, time) for loop in commanders(valve.source)):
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
        start -= self.record.periods[node]
        values = [self._signal(s, start, end, narrowest) for s in node.inputs]
        if is_limiter(node):
            ordered_at = min(start, self._last_order(node.inputs[0], end))
            lately = self._signal(node.inputs[1], ordered_at, end)
            return self._limited(node, values, lately, narrowest)
        if not narrowest and isinstance(node, Selector) and self._may_hide_balance(node, start):
            return ANYWHERE
        if narrowest and isinstance(node, Selector):
            # Of a loop that is off only a limit on the selector's own side is left in the choice.
            stay = [self._stays(source, start, end) for source in node.inputs]
            if not any(stay):  # One that is switched on or off just now may be the only one left.
                stay = [not self._is_gone(source, start, end) for source in node.inputs]
            if any(stay):
                bounds = [Span.of(v.high if node.side < 0 else v.low) for v in values]
                values = [v if s else b for s, v, b in zip(stay, values, bounds, strict=True)]
        if narrowest and isinstance(node, Ratio) and len(values) > 1:
            return self._narrowest_product(node, *values)
        return node.line(signal.name, values) or ANYWHERE

    def _narrowest_product(self, ratio, flow, trim):
        """A limit on the trim is at its tightest at one end of the flow's travel."""
        if flow.size >= FAR:
            return ratio.line("out", [flow, trim]) or ANYWHERE
        ends = [ratio.line("out", [Span.of(at), trim]) or ANYWHERE for at in (flow.low, flow.high)]
        return Span.of(max(end.low for end in ends), min(end.high for end in ends))

    def _stays(self, signal, start, end):
        loops = commanders(signal)
        return not loops or not all(self.timeline.may_be_idle(x, start, end) for x in loops)

    def _is_gone(self, signal, start, end):
        return all(self.timeline.is_idle(loop, start, end) for loop in commanders(signal))

    def _may_hide_balance(self, selector, time):
        """An operator's output that was passed over cut a balance, but only while it was new."""
        ordered_at = min(self._last_order(source, time) for source in selector.inputs)
        before = ordered_at - self.strategy.balance_time, ordered_at - INSTANT
        return ordered_at < time - PROMPTLY / 2 and self.timeline.is_eventful(*before)

    def _last_order(self, signal, end):
        """When an operator gave the output that still stands, or else `end`."""
        orders = [o for loop in commanders(signal) for o in self.timeline.of(Kind.OUTPUT, loop)]
        return min([end, *(o.at for o in orders if o.at <= end and self._stands(o, end))])

    def _limited(self, selector, values, limit_since_order, narrowest):
        """Once the limit has been selected a balance may remain, on the side that it allows."""
        command, limit = values

        def allowed_by(span):
            tightest, loosest = sorted((span.low, span.high), reverse=selector.side > 0)
            return Span.of(tightest, selector.side * FAR), Span.of(loosest, selector.side * FAR)

        surely_allowed, allowed = allowed_by(limit)
        if narrowest or command.clipped(allowed_by(limit_since_order)[0]) == command:
            return command.clipped(surely_allowed)
        is_order = command.size < FAR
        return allowed if is_order else command.clipped(allowed) | command.clipped(surely_allowed)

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
            return not any(self.timeline.may_be_idle(x, start, end) for x in commanders(Port(node)))
        is_closed = self.timeline.modes(node, start, end) <= CLOSED
        return is_closed and not self.timeline.happens(Kind.TRACK, node.track, start, end)

    def _is_free(self, node, start, end):
        troubles = self.timeline.troubles(node)
        return start >= 0 and not any(event.overlaps(start, end) for event in troubles)

"""How far control action can move a valve from one write to the next. Any more is a step.

The bound is built up the wires from the valve, out of what the tags really did. An inner set point
is in no tag, so its error is taken at its worst.
"""

import math
from dataclasses import astuple
from typing import NamedTuple

from tests.strategies.events import Kind
from tests.strategies.parts import Decoupler, LeadLag, Loop, Port, Selector, SplitRange, Tag
from tests.strategies.record import INSTANT, READBACK_TOLERANCE
from tests.strategies.spans import PERCENT, ZERO, Span, hull
from tests.strategies.timeline import PROMPTLY
from tests.strategies.wiring import (
    blocks_before,
    commanders,
    extent,
    is_limiter,
    paths_from,
    upstream,
)

JUMP = Span.within(PERCENT.width)

MOST_BACK_GAIN = 2.5
"""The most that an output must move to explain 1 % at an inner loop, over the blocks drawn."""

LEAP = 3.0
"""The manual's limit on a feedforward's move in one scan, in output spans."""


class Stretch(NamedTuple):
    """Any `length` seconds between `start` and `end`."""

    start: float
    end: float
    length: float

    @property
    def times(self):
        return self.start, self.end

    def earlier(self, by):
        return self._replace(start=self.start - by)

    def seen_by(self, period, memory=0.0):
        """What the inputs of a node have to do with its output in this stretch."""
        scans = math.ceil(self.length / period - INSTANT)
        return Stretch(self.start - period - memory, self.end, max(scans, 1) * period)

    def overlaps(self, window):
        return window.low <= self.end + INSTANT and self.start <= window.high


class Allowance:
    def __init__(self, strategy, record, timeline):
        self.strategy, self.record, self.timeline = strategy, record, timeline

    def of_valve(self, valve, stretch):
        source = valve.source
        moved = self._command(source, stretch, to_valve=True) + self._balance(source, stretch)
        if slew := getattr(source.node, "slew", None):
            return moved.clipped(Span.within(slew * stretch.seen_by(source.node.period).length))
        return moved

    def of_first_write(self, valve):
        """Nothing, but for a limit whose place at the valve depends on a block's history."""
        blocks = blocks_before(valve.source)
        has_limit = any(map(is_limiter, blocks))
        has_history = any(block.has_history for block in blocks)
        return JUMP if has_limit and has_history else ZERO

    def is_ordered(self, signal, stretch):
        """Whether an operator or a safe value may be setting the signal just now."""
        lately = stretch.earlier(2 * self.timeline.slowest)
        nodes = [node for node in upstream(signal) if not isinstance(node, Tag)]
        return any(lately.overlaps(order) for node in nodes for order in self.timeline.orders(node))

    def standing(self, signal, stretch):
        """How far beyond a clamp the signal can wait: by the proportional terms."""
        if not isinstance(signal, Port) or not commanders(signal):
            return self._measurement(signal, stretch)
        node = signal.node
        has_rivals = isinstance(node, Selector) and not is_limiter(node)
        if has_rivals and self.is_ordered(signal, stretch):
            return JUMP  # The order has handed the valve to a loop that may have waited far away.
        if not isinstance(node, Loop):
            return self._through(signal, stretch, [self.standing(s, stretch) for s in node.inputs])
        if not self.timeline.may_control(node, stretch.start, stretch.end):
            return ZERO
        if node.ti is None:
            return JUMP  # All of its output is the proportional term.
        # What the term was as the clamp caught it is still in the integral, and fades.
        term = (self._error(node, stretch) | ZERO) * self._kp(node, stretch)
        return Span.within(term.width) + self._measurement(node.feedforward, stretch)

    def _command(self, signal, stretch, to_valve=False):
        if not isinstance(signal, Port) or signal.name == "pv":
            return self._measurement(signal, stretch)
        node = signal.node
        seen = stretch.seen_by(self.record.periods[node], getattr(node, "settling", 0.0))
        if any(map(seen.overlaps, self.timeline.orders(node))):
            return JUMP * 2
        if isinstance(node, Loop):
            return self._loop(node, seen)
        return self._block(signal, seen, to_valve)

    def _measurement(self, signal, stretch):
        if isinstance(signal, Tag):
            return self.record.travel(signal, *stretch)
        if not isinstance(signal, Port):
            return ZERO
        node = signal.node
        if signal.name == "pv":
            return self.record.travel(node.pv, *stretch.seen_by(node.period))
        moved = self._command(signal, stretch)
        for loop in commanders(signal):
            moved += self._following(loop, stretch.seen_by(loop.period))
        return moved

    def _following(self, loop, stretch):
        """What a reader of the loop's output sees of it, although no valve of its own does."""
        timeline = self.timeline
        moved = self._tracking(timeline.paths[loop], stretch)
        if loop.ti and timeline.may_control(loop, *stretch.times):
            moved += JUMP * (stretch.length / loop.ti)  # External reset, behind a limit.
        if timeline.may_be_idle(loop, *stretch.times):
            moved += self._applied(timeline.paths[loop], stretch)
        if loop.slew and timeline.happens(Kind.CLAMP, loop.valves.get("out"), *stretch.times):
            # It slews from the tag, so it can swing from one side of that to the other.
            moved += Span.within(loop.slew * loop.period + READBACK_TOLERANCE)
        return moved

    def _loop(self, loop, stretch):
        timeline = self.timeline
        if loop.slew:
            lately = stretch.earlier(timeline.slewing_time(loop))
            is_moving = timeline.may_control(loop, stretch.start, stretch.end)
            is_moving |= any(map(lately.overlaps, timeline.orders(loop)))
            if is_moving or loop.out_range != PERCENT:
                return Span.within(loop.slew * stretch.length)
        moved = self._tracking(timeline.paths[loop], stretch) if loop.needs_all_followers else ZERO
        if not timeline.may_control(loop, stretch.start, stretch.end):
            return moved

        kp = self._kp(loop, stretch)
        pv_move = self.record.travel(loop.pv, *stretch)
        moved += (self._set_point(loop, stretch) - pv_move) * (kp * loop.sign)
        moved += self._measurement(loop.feedforward, stretch)
        if loop.td:
            lately = stretch.earlier(loop.period + loop.td)
            slope = self.record.travel(loop.pv, *lately).width / loop.period
            moved += Span.within(kp * loop.td * slope)
        if loop.ti:
            moved += (self._error(loop, stretch) | ZERO) * (kp * stretch.length / loop.ti)
            if self._may_be_reset(loop, stretch):
                moved += JUMP * (stretch.length / loop.ti)
        else:
            moved += self._return_to_bias(loop, stretch)
        return moved

    def _return_to_bias(self, loop, stretch):
        """A law with no integral has a balance of its own, to a value that may be out of range."""
        lately = stretch.earlier(self.strategy.balance_time + 2 * self.timeline.slowest)
        if not (self.timeline.may_start(*lately.times) or self._feedforward_leaps(loop, lately)):
            return ZERO
        most = PERCENT.width + self._kp(loop, lately) * self._error(loop, lately).size
        if loop.feedforward:
            most += self._values(loop.feedforward, lately).size
        return Span.within(most * stretch.length / self.strategy.balance_time)

    def _feedforward_leaps(self, loop, stretch):
        """A probe of the PV that it reads goes too far to be acted on at once."""
        source = loop.feedforward
        if not (isinstance(source, Port) and source.name == "pv"):
            return False
        return self._measurement(source, stretch).size > LEAP * loop.out_range.width

    def _set_point(self, loop, stretch):
        settings = self.timeline.settings(loop, stretch.start, stretch.end)
        moved = ZERO
        if self.timeline.happens(Kind.SET_POINT, loop, *stretch.times):
            moved = Span.within(self._set_points(loop, stretch).width)
        if any(setting.mode == "cascade" for setting in settings):
            moved += self._command(loop.remote_sp, stretch)
            moved += self._balance(loop.remote_sp, stretch, to_loop=True)
        return moved

    def _block(self, port, stretch, to_valve):
        block = port.node
        # Behind plain lines the judge knows where a limit is, and excuses the step to it itself.
        to_valve &= not block.has_history
        moves = [
            self._command(source, stretch, to_valve)
            if source in block.commands(port.name)
            else self._measurement(source, stretch)
            for source in block.inputs
        ]
        moved = self._through(port, stretch, moves)
        lately = stretch.earlier(self.timeline.slowest)
        if is_limiter(block) and not to_valve and self.timeline.is_eventful(*lately.times):
            moved |= Span.of(block.side * PERCENT.width)  # What starts beyond a limit goes to it.
        if isinstance(block, SplitRange) and not self._all_wait(commanders(port), stretch):
            moved += JUMP * (stretch.length / block.fade_time)
        if isinstance(block, Decoupler):
            # It shields this channel from what really happens on the other, whoever does it.
            (other,) = set(block.outputs) - {port.name}
            paths = paths_from(self.strategy, Port(block, other))
            followed = self._applied(paths, stretch) + self._tracking(paths, stretch)
            moved += followed * block.coupling
        return moved

    def _through(self, port, stretch, moves):
        block = port.node
        values = [self._values(source, stretch) for source in block.inputs]
        slopes = block.slopes(port.name, values)
        shares = [move * slope for move, slope in zip(moves, slopes, strict=True)]
        if isinstance(block, Selector):
            return hull(shares)
        if isinstance(block, LeadLag):
            # The overshoot of one move may be fading while the next comes the other way.
            return sum((moves[0] * Span.of(0.0, end) for end in astuple(slopes[0])), ZERO)
        return sum(shares, ZERO)

    def _balance(self, source, stretch, to_loop=False):
        """What a balance falls, where the source's command is taken up."""
        timeline, loops = self.timeline, commanders(source)
        if not loops:
            return ZERO
        node = source.node
        if isinstance(node, Loop) and not to_loop:
            return ZERO  # It starts from its valve, and leaves nothing to balance.
        stretch = stretch.seen_by(self.record.periods[node]) if not to_loop else stretch
        time = self.strategy.balance_time
        lately = stretch.start - 2 * timeline.slowest
        if not timeline.may_start(lately - time, stretch.end):
            return ZERO
        if self._all_wait(loops, stretch):
            return ZERO
        if not to_loop and any(self._may_arrive(loop, stretch) for loop in loops):
            return JUMP
        return Span.within((extent(source) | PERCENT).width * stretch.length / time)

    def _may_arrive(self, loop, stretch):
        """An operator's output drops a balance once out_slew has let it arrive."""
        lately = stretch.earlier(self.timeline.slewing_time(loop))
        return bool(loop.slew) and self.timeline.happens(Kind.OUTPUT, loop, *lately.times)

    def _all_wait(self, loops, stretch):
        return all(self._waits(loop, stretch) for loop in loops)

    def _waits(self, loop, stretch):
        """A balance waits while its source stands in manual with no operator's value."""
        start = stretch.start - loop.period
        if self.timeline.happens(Kind.TRACK, loop.track, start, stretch.end):
            return False
        settings = self.timeline.settings(loop, start, stretch.end)
        if not all(s.mode in ("manual", "off") and not s.has_value for s in settings):
            return False
        # The output that an operator froze is kept through an interruption, as if typed.
        frozen_at = self.timeline.frozen_at(loop, stretch.end)
        return frozen_at is None or not self.timeline.is_interrupted(loop, frozen_at, stretch.end)

    def _may_be_reset(self, loop, stretch):
        """Whether external reset can be drawing the integral away, while a valve is free."""
        paths = self.timeline.paths[loop]
        if len(paths) == 1 and not paths[0].inner_loops:
            # A selector of another period turns to it before it knows.
            selectors = [node for node in paths[0].nodes if isinstance(node, Selector)]
            return any(self.record.periods[node] != loop.period for node in selectors)
        if len(paths) > 1 or len(paths[0].nodes) > 1:
            return True
        valve, (inner,) = paths[0].valve, paths[0].nodes
        start = stretch.start - self.timeline.slowest - self.strategy.cache_age
        positions = self.record.span(valve, start, stretch.end)
        is_free = inner.out_range.low < positions.low and positions.high < inner.out_range.high
        is_clamped = self.timeline.happens(Kind.CLAMP, valve, start, stretch.end)
        return bool(inner.slew) or is_clamped or not is_free

    def _applied(self, paths, stretch):
        """How far an output moves as it follows the valves that blocks alone join it to."""
        seen = stretch.earlier(self.timeline.slowest + self.strategy.cache_age)
        sizes = [
            self._travel(path.valve, seen) * (MOST_BACK_GAIN if path.nodes else 1.0)
            for path in paths
            if not path.inner_loops
        ]
        return Span.within(max(sizes, default=0.0))

    def _travel(self, valve, stretch):
        """With the moves of others that a write undid before the tag was sampled."""
        moves = [e for e in self.timeline.of(Kind.MOVE, valve) if e.overlaps(*stretch.times)]
        return max([self.record.travel(valve, *stretch).size, *(abs(e.value) for e in moves)])

    def _tracking(self, paths, stretch):
        """How far an output moves as it follows the inner loops below it."""
        timeline = self.timeline
        below = {path.inner_loops[0] for path in paths if path.inner_loops}
        lately = stretch.earlier(PROMPTLY)
        if any(timeline.happens(Kind.SET_POINT, inner, *lately.times) for inner in below):
            return JUMP
        sizes = [self.record.travel(inner.pv, *lately).size for inner in below]
        return Span.within(MOST_BACK_GAIN * max(sizes, default=0.0))

    def _kp(self, loop, stretch):
        return max(s.kp for s in self.timeline.settings(loop, stretch.start, stretch.end))

    def _set_points(self, loop, stretch):
        remote = PERCENT
        if isinstance(loop.remote_sp, Tag):
            remote = self._values(loop.remote_sp, stretch)
        settings = self.timeline.settings(loop, stretch.start, stretch.end)
        return hull(remote if setting.mode == "cascade" else setting.sp for setting in settings)

    def _error(self, loop, stretch):
        return (self._set_points(loop, stretch) - self._values(loop.pv, stretch)) * loop.sign

    def _values(self, signal, stretch):
        if isinstance(signal, Tag):
            return self.record.span(signal, stretch.start, stretch.end)
        return extent(signal)

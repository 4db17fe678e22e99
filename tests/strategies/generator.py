"""Draws a strategy: a loop, and under each output another part, until all end in valves.

Each part is handed the value that its input has at rest, and hands on that of its output. So the
strategy that comes out is at rest, with every error zero and every valve on its line.
"""

from tests.strategies.parts import (
    MAIN_PLC,
    SECOND_PLC,
    Characteriser,
    Decoupler,
    LeadLag,
    Loop,
    Port,
    Ratio,
    Selector,
    SplitRange,
    Strategy,
    Tag,
    Valve,
)
from tests.strategies.spans import PERCENT, Span

FAST_PERIODS = (0.5, 0.5, 0.5, 0.5, 0.7, 1.0)
MASTER_PERIODS = (0.5, 0.5, 0.5, 1.0, 1.3, 2.0, 4.0)
MOST_NODES = 6
"""With this many, every output that is still open gets a valve."""

MOST_LEVELS = 3
"""Of loops, one above another."""

TRIM_RANGE = Span(30.0, 70.0)
OVERRIDE_MARGIN = 12.0
"""How far a limit controller's PV rests from its set point."""

CROSS_LIMIT_MARGIN = 4.0


def draw_strategy(random, *, brisk, released_keys_only):
    """Loops are slow unless `brisk`, so that one scan's control action is far below a bump."""
    return _Generator(random, brisk, released_keys_only).strategy


class _Generator:
    def __init__(self, random, brisk, released_keys_only):
        self.random, self.brisk = random, brisk
        self.strategy = Strategy(released_keys_only=released_keys_only)
        self.strategy.balance_time = random.choice((20.0, 30.0, 40.0))
        self._draw_plc()
        head = self._loop(self._level(), MASTER_PERIODS)
        if self._draws("set point from a tag", 0.12):
            head.remote_sp, head.mode = self._tag("Target", head.sp), "cascade"
        self._feed(Port(head), self._rest_output(head), levels=1)

    def _draw_plc(self):
        if self._draws("PLC that rounds", 0.15):
            self.strategy.rounding = 0.1
        if self._draws("PLC with a cache", 0.15):
            is_old = self._draws_new("readback_time", 0.3)
            self.strategy.cache_age = 2.0 if is_old else 0.9

    def _feed(self, port, value, levels):
        """Put something under this output, which rests at `value` below `levels` loops."""
        crowding = len(self.strategy.nodes) / MOST_NODES
        if self.random.random() < crowding**0.8 - 0.12 or crowding >= 1:
            self._valve(port, value)
            return
        weights = {
            self._characteriser: 1,
            self._lead_lag: 1,
            self._ratio: 1,
            self._wild_flow_ratio: 1,
            self._override: 2.5,
            self._limit: 1.2,
            self._split_range: 1.5,
            self._decoupler: 0.8,
            self._fan_out: 2,
        }
        if levels < MOST_LEVELS:
            weights |= {self._cascade: 5, self._trimmed_ratio: 1.2, self._cross_limit: 0.8}
        (part,) = self.random.choices(list(weights), list(weights.values()))
        self._build(part, port, value, levels)

    def _build(self, part, port, value, levels):
        self.strategy.parts[part.__name__.strip("_").replace("_", " ")] += 1
        part(port, value, levels)

    def _valve(self, port, value):
        node = port.node
        valve = Valve(f"V{len(self.strategy.valves) + 1}", value, source=port)
        if value == round(value) and self._draws("Int16 valve", 0.12):
            valve.type = "Int16"
        elif self._draws("Float valve", 0.15):
            valve.type = "Float"
        node.valves[port.name] = valve
        node.out_range = node.out_range or PERCENT
        has_measurement = any(isinstance(source, Tag) for source in node.inputs)
        if has_measurement and not isinstance(node, Loop):
            self._maybe_safe_value(node, "block on_fault")
        self.strategy.tags.append(valve)

    def _cascade(self, port, value, levels, pv=None):
        feedforward = None
        if isinstance(port.node, Loop) and self._draws("feedforward from the master", 0.12):
            feedforward = self._add(Ratio(inputs=[port], ratio=0.3))
        loop = self._loop(value, FAST_PERIODS, pv, feedforward and Port(feedforward))
        loop.remote_sp, loop.mode = port, "cascade"
        if feedforward:
            feedforward.ratio *= loop.sign
        self._feed(Port(loop), self._rest_output(loop), levels + 1)

    def _characteriser(self, port, value, levels):
        knee = self._level()
        points = [(0.0, 0.0), (knee, knee + self.random.choice((-12, 12))), (100.0, 100.0)]
        if self.random.random() < 0.25:
            points = [(x, 100 - y) for x, y in points]
        self._on_line(Characteriser(inputs=[port], points=points), [value], levels)

    def _lead_lag(self, port, value, levels):
        self._feed(Port(self._add(self._dynamics(port, gain=1.0))), value, levels)

    def _ratio(self, port, value, levels):
        ratio = self.random.choice((0.8, 1.0, 1.2))
        bias = round(self._level() - ratio * value)
        self._on_line(Ratio(inputs=[port], ratio=ratio, bias=bias), [value], levels)

    def _wild_flow_ratio(self, port, value, levels):
        flow = self._tag("Wild", self._level())
        block = Ratio(inputs=[flow, port], ratio=round(1 / flow.start, 4))
        self._on_line(block, [flow.start, value], levels)

    def _trimmed_ratio(self, port, value, levels):
        """A boiler: the master sets the fuel, and through a trimmed ratio the air."""
        self._cascade(port, value, levels)
        trim = self._loop(self._level(), MASTER_PERIODS, out_range=TRIM_RANGE)
        block = self._add(Ratio(inputs=[port, Port(trim)], ratio=0.02))
        rest = 0.02 * value * self._rest_output(trim)
        self._cascade(Port(block), rest, levels)

    def _override(self, port, value, levels):
        select = self.random.choice(("low", "high"))
        limiter = self._loop(self._level(), MASTER_PERIODS)
        limiter.overrides = True
        limiter.sp += OVERRIDE_MARGIN * limiter.sign * (1 if select == "low" else -1)
        if limiter.ti is None and (self.strategy.released_keys_only or limiter.feedforward):
            limiter.ti = self._integral_time(limiter.period)
        if limiter.ti is None:
            limiter.bias = value  # Without it, it would have no distance at which to wait.
        inputs = self.random.sample([port, Port(limiter)], 2)
        self._feed(Port(self._add(Selector(inputs=inputs, select=select))), value, levels)

    def _limit(self, port, value, levels):
        selector = Selector(inputs=[port], select=self.random.choice(("low", "high")))
        limit = float(round(value - selector.side * self.random.randint(5, 15)))
        if self.random.random() < 0.7:
            limit = self._tag("Limit", limit)
            self.strategy.limits.append(limit)
        selector.inputs.append(limit)
        self._feed(Port(self._add(selector)), value, levels)

    def _cross_limit(self, port, value, levels):
        fuel, air = self._tag("Fuel", value), self._tag("Air", value)
        for select, own, other, side in (("low", fuel, air, 1), ("high", air, fuel, -1)):
            margin = self._add(Ratio(inputs=[other], ratio=1.0, bias=side * CROSS_LIMIT_MARGIN))
            selector = self._add(Selector(inputs=[port, Port(margin)], select=select))
            self._cascade(Port(selector), value, levels, own)

    def _split_range(self, port, value, levels):
        spans = self.random.choice(
            ([(0, 50), (50, 100)], [(50, 0), (50, 100)], [(0, 60), (40, 100)])
        )
        is_last = self.random.random() < 0.6
        travel = (0, 100) if is_last else (25, 75)
        fade_time = self.strategy.balance_time
        block = self._add(
            SplitRange(inputs=[port], spans=spans, travel=travel, fade_time=fade_time)
        )
        for output in block.outputs:
            rest = block.line(output, [Span.of(value)]).low
            if is_last:
                self._valve(Port(block, output), rest)
            else:
                self._feed(Port(block, output), rest, levels)

    def _decoupler(self, port, value, levels):
        peer = self._loop(self._level(), FAST_PERIODS)
        kind = self.random.choice(("static", "inverted"))
        coupling = self.random.choice((-0.3, 0.2, 0.3))
        block = self._add(Decoupler(inputs=[port, Port(peer)], kind=kind, coupling=coupling))
        for output, rest in zip(block.outputs, (value, self._rest_output(peer)), strict=True):
            if kind == "inverted":
                self._valve(Port(block, output), rest)
            else:
                self._feed(Port(block, output), rest, levels)

    def _fan_out(self, port, value, levels):
        if isinstance(port.node, Loop) and self._draws_new("followers = all", 0.3):
            port.node.needs_all_followers = True
        branches = [self._ratio, self._characteriser]
        if levels < MOST_LEVELS:
            branches += [self._cascade] * 5
        for branch in self.random.choices(branches, k=self.random.choice((2, 2, 2, 3))):
            self._build(branch, port, value, levels)

    def _loop(self, rest, periods, pv=None, feedforward=None, out_range=PERCENT):
        random = self.random
        period = random.choice(periods)
        loop = Loop(
            period=period,
            pv=pv or self._tag("PV", rest),
            sp=rest,
            sign=-1 if self._draws("direct action", 0.3) else 1,
            kp=round(random.uniform(0.5, 0.9), 2),
            ti=None if self._draws("no integral", 0.12) else self._integral_time(period),
            td=1.0 if self._draws("derivative", 0.1) else 0.0,
            out_range=out_range,
            feedforward=feedforward or self._feedforward(),
        )
        self.strategy.parts[f"loop of {period:g} s"] += 1
        if self._draws("out_slew", 0.1):
            loop.slew = round(random.uniform(2.0, 4.0) / period, 1)
        if loop.feedforward and self._draws_new("bad_feedforward = hold", 0.4):
            loop.holds_feedforward = True
        self._maybe_safe_value(loop, "on_fault")
        self._maybe_tracking(loop)
        return self._add(loop)

    def _rest_output(self, loop):
        """Choose where the loop's output rests."""
        loop.rest = value = self._level()
        if loop.ti is None and not loop.feedforward and self._draws_new("params.bias", 0.5):
            loop.bias = value
        return value

    def _integral_time(self, period):
        if self.brisk:
            return round(self.random.uniform(6, 9) + 2 * period, 1)
        return round(self.random.uniform(20, 35) * period, 1)

    def _feedforward(self):
        if self._draws("feedforward from a tag", 0.12):
            load = self._tag("Load", float(self.random.randint(5, 20)))
            if self.random.random() < 0.5:
                return load
            return Port(self._add(self._dynamics(load, gain=0.5)))
        if len(self.strategy.nodes) < MOST_NODES and self._draws("feedforward from a loop", 0.08):
            neighbour = self._loop(self._level(), MASTER_PERIODS)
            self._valve(Port(neighbour), self._rest_output(neighbour))
            return Port(neighbour, self.random.choice(("out", "pv")))
        return None

    def _maybe_safe_value(self, node, part):
        if self._draws(part, 0.3):
            node.on_fault = self._extreme(node)
            node.fault_after = self.random.choice((0.0, 0.0, 2.0, 4.0))

    def _maybe_tracking(self, loop):
        has_value, value = self.random.random() < 0.6, self._extreme(loop)
        if self._draws_new("track_value" if has_value else "track", 0.15):
            loop.track = Tag(f"Track{len(self.strategy.tags) + 1}", 0.0)
            loop.track_value = value if has_value else None
            self.strategy.tags.append(loop.track)

    def _extreme(self, node):
        return node.out_range.clip(self.random.choice((0.0, 10.0, 90.0, 100.0)))

    def _dynamics(self, source, gain):
        lead = self.random.choice((0.0, 0.5, 1.3))
        return LeadLag(inputs=[source], gain=gain, lead=lead, lag=1.0)

    def _on_line(self, block, values, levels):
        rest = block.line("out", [Span.of(value) for value in values]).low
        self._feed(Port(self._add(block)), rest, levels)

    def _add(self, node):
        is_loop = isinstance(node, Loop)
        node.name = f"{'L' if is_loop else 'B'}{len(self.strategy.nodes) + 1}"
        if not is_loop and self._draws("block with its own period", 0.15):
            node.period = self.random.choice(FAST_PERIODS)
        self.strategy.nodes.append(node)
        return node

    def _tag(self, kind, start):
        plc = SECOND_PLC if self._draws("measurement on a second PLC", 0.08) else MAIN_PLC
        tag = Tag(f"{kind}{len(self.strategy.tags) + 1}", start, plc)
        self.strategy.tags.append(tag)
        return tag

    def _level(self):
        return float(self.random.randint(35, 65))

    def _draws(self, part, chance):
        is_drawn = self.random.random() < chance
        self.strategy.parts[part] += is_drawn
        return is_drawn

    def _draws_new(self, part, chance):
        """Likewise, for a key that the last release did not have."""
        return self._draws(part, 0.0 if self.strategy.released_keys_only else chance)

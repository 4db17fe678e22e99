"""A cheap plant for any strategy: each PV lags behind the things that its loop moves."""

import math

from tests.strategies.parts import Port, Valve
from tests.strategies.spans import Span
from tests.strategies.wiring import paths_from

LAG = 3.0
FASTEST = 1.5
"""In percent a second. It keeps one scan's proportional action small."""

INSTRUMENT = Span(2.0, 98.0)


class Plant:
    """It is at rest where the tags start, however they were drawn."""

    def __init__(self, strategy):
        self.values = {tag: tag.start for tag in strategy.tags}
        self.loads = {tag: 0.0 for tag in strategy.tags if not isinstance(tag, Valve)}
        self._causes = {loop.pv: _causes(strategy, loop) for loop in strategy.loops}
        for loop in strategy.loops:
            self.loads.pop(loop.track, None)

    def jump(self, tag, change):
        self.values[tag] = INSTRUMENT.clip(self.values[tag] + change)
        self.loads[tag] = self.values[tag] - tag.start

    def pin(self, tag, value):
        self.values[tag] = value
        self.loads.pop(tag, None)

    def advance(self, dt):
        values, share, most = self.values, -math.expm1(-dt / LAG), Span.within(FASTEST * dt)
        for tag, load in self.loads.items():
            causes = self._causes.get(tag, ())
            effect = sum(gain * (values[cause] - cause.start) for cause, gain in causes)
            goal = (INSTRUMENT | Span.of(tag.start)).clip(tag.start + load + effect)
            values[tag] += most.clip(share * (goal - values[tag]))


def _causes(strategy, loop):
    """The nearest valves and inner PVs below the loop, with the gains that suit its action."""
    directions = {}
    for path in paths_from(strategy, Port(loop)):
        if path.inner_loops:
            inner = path.inner_loops[0]
            onward = next(p for p in paths_from(strategy, Port(inner)) if p.valve is path.valve)
            directions[inner.pv] = path.direction * onward.direction * inner.sign
        else:
            directions[path.valve] = path.direction
    return [(tag, loop.sign * way / len(directions)) for tag, way in directions.items()]

"""Names a plugin that holds up the scans, and stops it if it keeps doing so."""

from collections import defaultdict, deque
from typing import NamedTuple
from weakref import ref

import structlog

from loopwright.engine import Guard, Stage
from loopwright.service.logs import MOST_NAMED

log = structlog.get_logger()

LEAST_LIMIT = 0.25
"""Seconds that a bank may always take, since a busy machine can hold up any code for a while."""

STRIKES = 3
WITHIN_PERIODS, WITHIN_SECONDS = 20, 5.0
"""A plugin is stopped if it is slow STRIKES times within the longer of these. One slow scan proves
nothing: the whole process may have been suspended just then."""


class _Strike(NamedTuple):
    time: float
    """It leaves out what slow plugins have taken, so that they do not excuse each other."""

    bank: "ref[Guard]"


class SlowPlugins:
    """All tasks share one thread, so the fastest of them sets the limit for every bank."""

    def __init__(self) -> None:
        self.limit = LEAST_LIMIT
        self._time_lost = 0.0
        self._strikes: dict[str, deque[_Strike]] = defaultdict(lambda: deque(maxlen=STRIKES))

    def suit(self, shortest_period: float) -> None:
        """Call this for each new config."""
        self.limit = max(shortest_period, LEAST_LIMIT)
        self._strikes.clear()

    def strike(self, stage: Stage, took: float, now: float) -> None:
        """This stage has just taken longer than the limit. All banks of a plugin count together."""
        if stage.guard.is_stopped:
            return
        plugin = stage.nodes[0].kind.name
        self._time_lost += took
        strikes = self._strikes[plugin]
        strikes.append(_Strike(now - self._time_lost, ref(stage.guard)))

        facts = {"plugin": plugin, "seconds": round(took, 3), "limit": self.limit}
        facts["used_by"] = [node.name for node in stage.nodes[:MOST_NAMED]]
        window = max(WITHIN_PERIODS * stage.period, WITHIN_SECONDS)
        if len(strikes) < STRIKES or strikes[-1].time - strikes[0].time > window:
            log.warning("a plugin is slow", **facts)
            return
        log.error("a slow plugin is stopped", **facts)
        for bank in filter(None, (strike.bank() for strike in strikes)):
            bank.stop(
                f"the plugin {plugin} is stopped until a reload, because it took {took:.2g} s in "
                f"a scan, and the limit is {self.limit:g} s"
            )

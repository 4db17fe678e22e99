"""The link to one PLC: it keeps a session with each of its endpoints, and uses the best."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import structlog

from loopwright.config.plc import PlcConfig
from loopwright.config.tags import Tag
from loopwright.scan import Reading
from loopwright.ua.channel import Channel, Line
from loopwright.ua.probe import probe
from loopwright.ua.session import Session
from loopwright.ua.status import describe, status_name

__all__ = ["Channel", "Link", "LinkState", "Reading", "probe", "status_name"]

log = structlog.get_logger()

HEALTHY = 200
"""The lowest ServiceLevel of a server that is fully in order (OPC UA Part 4)."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 1.0  # between the starts of two attempts to connect
_LEVEL_PERIOD = 0.5


@dataclass(frozen=True)
class LinkState:
    up: bool
    reason: str
    """Why the link is down; empty while it is up."""
    url: str
    reconnects: int
    round_trip: float
    """Seconds that the last request took; NaN while the link is down."""
    fast_codec: bool


@dataclass
class _Endpoint:
    url: str
    session: Session | None = None
    level: float = 0.0
    tried: bool = False
    fault: str = ""


class Link:
    def __init__(self, name: str, config: PlcConfig, state_dir: Path) -> None:
        self.name, self.config, self._state_dir = name, config, state_dir
        self._endpoints = [_Endpoint(url) for url in config.urls]
        self._line = Line()

    @property
    def state(self) -> LinkState:
        line, reconnects = self._line, max(self._line.number - 1, 0)
        if session := line.session:
            wire = session.wire
            return LinkState(True, "", wire.url, reconnects, wire.round_trip, session.fast)
        return LinkState(False, line.reason, self.config.urls[0], reconnects, math.nan, False)

    def channel(
        self, reads: Sequence[Tag], writes: Sequence[Tag], owners: Mapping[Tag, Tag] | None = None
    ) -> Channel:
        """A way to read and write these tags. All channels share the one session.

        Writes go in the order given. `owners` maps a tag to its handshake's owner tag: a write
        that has to be split keeps each owner's tags in one request, if they fit.
        """
        return Channel(self._line, reads, writes, owners or {})

    async def run(self) -> None:
        """Connect and reconnect until cancelled."""
        try:
            async with asyncio.TaskGroup() as group:
                for endpoint in self._endpoints:
                    group.create_task(self._keep(endpoint))
        finally:
            self._line.session, self._line.reason = None, "the link is closed."

    async def _keep(self, endpoint: _Endpoint) -> None:
        clock, pause = asyncio.get_running_loop().time, _FIRST_PAUSE
        session: Session | None = None
        while True:
            began = clock()
            try:
                session = await Session.open(self.config, self._state_dir, endpoint.url, session)
                await self._attend(endpoint, session)
            except Exception as error:  # whatever it was, the remedy is a new connection
                self._report(endpoint, None, describe(error))
            finally:
                if session:
                    await session.wire.close()
            _raise_if_cancelled()
            lasted = clock() - began
            pause = _FIRST_PAUSE if lasted > _LONGEST_PAUSE else min(2 * pause, _LONGEST_PAUSE)
            await asyncio.sleep(pause - lasted)

    async def _attend(self, endpoint: _Endpoint, session: Session) -> None:
        redundant = len(self._endpoints) > 1
        while True:
            _raise_if_cancelled()
            if redundant:
                endpoint.level = await session.service_level()
            self._report(endpoint, session, "")
            await session.rest(_LEVEL_PERIOD if redundant else math.inf)

    def _report(self, endpoint: _Endpoint, session: Session | None, fault: str) -> None:
        if fault and fault != endpoint.fault:
            log.warning("plc unreachable", plc=self.name, url=endpoint.url, reason=fault)
        endpoint.session, endpoint.fault, endpoint.tried = session, fault, True
        line, best = self._line, self._best()
        if best and best is not line.session:
            line.number += 1
            log.info("plc connected", plc=self.name, url=best.wire.url)
        line.session = best
        if not best:
            line.reason = " ".join(f"{e.url}: {e.fault}" for e in self._endpoints if e.fault)
            line.reason = line.reason or Line.reason

    def _best(self) -> Session | None:
        """The healthiest endpoint. Among equals, the one in use, or else the first listed."""

        def merit(endpoint: _Endpoint) -> tuple[float, bool, float]:
            in_use = endpoint.session is self._line.session
            return min(endpoint.level, HEALTHY), in_use, endpoint.level

        if not all(endpoint.tried for endpoint in self._endpoints):
            return None
        up = [endpoint for endpoint in self._endpoints if endpoint.session]
        return max(up, key=merit).session if up else None


def _raise_if_cancelled() -> None:
    """asyncua uses `wait_for`, which on Python 3.11 loses a cancellation that meets a result."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError

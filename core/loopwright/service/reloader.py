"""The first config, and each later one. A bad one changes nothing."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import structlog

from loopwright.config import Config
from loopwright.errors import InputError
from loopwright.sdk.registry import installed
from loopwright.service import deadline
from loopwright.service.alarms import ServiceAlarms
from loopwright.service.installer import Installer
from loopwright.service.scan import Runtime
from loopwright.service.store import Entry, StateStore

log = structlog.get_logger()

REST, LONGEST_REST = 2.0, 2.0
"""A reload competes with the scans for the interpreter. So the next one waits this many times as
long as it took, but at most this many seconds."""


async def read_config(load: Callable[[], Config]) -> Config:
    """Scans and commands go on meanwhile."""
    return await deadline.within(deadline.READING, "reading the config", load)


class Reloader:
    """Its coroutines belong to the scan's thread."""

    def __init__(
        self,
        load: Callable[[], Config],
        runtime: Runtime,
        installer: Installer,
        store: StateStore,
        alarms: ServiceAlarms,
    ) -> None:
        self.load = load
        self._runtime, self._installer = runtime, installer
        self._store, self._alarms = store, alarms
        self._reloading, self._rested_at = asyncio.Lock(), 0.0

    async def start(self, config: Config) -> None:
        self._fixed_at_start = config.service, config.standby
        self._has_scada = config.scada is not None
        await self._install(config, Entry("service", "start", new=_facts(config)))

    async def reload(self, who: str) -> list[str]:
        """Run the config now on disk, and return its warnings."""
        async with self._turn():
            old = {"config": self._runtime.now.config.digest}
            try:
                config = await read_config(self.load)
                entry = Entry(who, "reload", old=old, new=_facts(config))
                of_settings = await self._install(config, entry)
            except (InputError, deadline.OverdueError) as error:
                self._alarms.reload = f"the config on disk was refused: {error}"
                await self._store.audit(Entry(who, "reload", old=old, outcome=f"refused: {error}"))
                raise InputError(f"the old config keeps running, because {error}") from None
            self._alarms.reload = ""
        return [*config.warnings, *of_settings, *self._left_for_the_next_start(config)]

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        clock = asyncio.get_running_loop().time
        async with self._reloading:
            await asyncio.sleep(max(self._rested_at - clock(), 0.0))
            began = clock()
            try:
                yield
            finally:
                self._rested_at = clock() + min(REST * (clock() - began), LONGEST_REST)

    async def _install(self, config: Config, entry: Entry) -> list[str]:
        """Returns the warnings about stored settings."""
        for text in config.warnings:
            log.warning("config", warning=text)
        async with self._runtime.one_at_a_time:
            overlay = await self._installer.install(config)
            written = self._store.post_audit(entry, overlay.records)
        await self._store.outcome(written)
        return overlay.warnings

    def _left_for_the_next_start(self, config: Config) -> list[str]:
        warnings = []
        if (config.service, config.standby) != self._fixed_at_start:
            warnings.append("changes to [service] and [standby] take effect at the next start")
        if config.scada and not self._has_scada:
            warnings.append("a new [scada] section takes effect at the next start")
        for text in warnings:
            log.warning(text)
        return warnings


def _facts(config: Config) -> dict[str, Any]:
    return {"config": config.digest, "plugins": installed().versions}

"""The running service: puts its parts together, and starts, reloads and stops them."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, closing, suppress
from typing import TYPE_CHECKING, Any

import structlog

from loopwright.config import Config
from loopwright.errors import InputError, LoopwrightError
from loopwright.scan import Identity
from loopwright.sdk.registry import installed
from loopwright.service import folder
from loopwright.service.access import Access
from loopwright.service.autotune import Autotuner
from loopwright.service.commands import Commands
from loopwright.service.health import Assessor
from loopwright.service.notify import feed_watchdog, notify
from loopwright.service.scan import Generation, Runtime
from loopwright.service.store import Entry, StateStore, settings
from loopwright.service.supervisor import Supervisor

if TYPE_CHECKING:
    from loopwright.service.standby import Election

log = structlog.get_logger()


class Service:
    """Its coroutines belong to the scan's thread; other threads run them through its supervisor."""

    def __init__(self, config: Config, load: Callable[[], Config], shadow: bool) -> None:
        self.settings, self.shadow = config.service, shadow
        self.folder = config.service.state_dir
        self.token = folder.local_token(self.folder)
        self.store = StateStore(self.folder, config.service.audit_entries)
        self.identity = Identity(self.store.of_kind("owner"), self._remember_owners)
        self.supervisor = Supervisor()
        self._runtime = runtime = Runtime(self.folder, self.identity, shadow, self.supervisor.spawn)
        self.election = None if shadow else self._election(config)
        self.commands = commands = Commands(runtime, self.store, self.election)
        self.access = Access(
            runtime,
            self.store,
            commands,
            self.supervisor,
            token=self.token,
            anonymous_read=self.settings.anonymous_read,
        )
        self.autotuner = Autotuner(runtime, self.store, commands, self.supervisor)
        self.health = Assessor(lambda: self.now, self.identity)
        self.reload_problem = self.scada_problem = ""
        self.first_scada, self.first_standby = config.scada, config.standby
        self._first, self._load = config, load
        self._reloading = asyncio.Lock()
        self._with_set_aside: list[str] = []

    @classmethod
    @asynccontextmanager
    async def open(
        cls, load: Callable[[], Config], shadow: bool = False
    ) -> AsyncIterator["Service"]:
        """Take the state folder. Nothing is read from or written to a PLC before `start`."""
        config = load()
        with folder.occupy(config.service.state_dir):
            service = cls(config, load, shadow)
            with closing(service.store):
                try:
                    yield service
                finally:
                    await service._close()

    @property
    def now(self) -> Generation:
        """What is running. Any thread may read it, once `start` has returned."""
        return self._runtime.now

    @property
    def alarms(self) -> dict[str, str]:
        """What is wrong with the service itself."""
        found = {"store": self.store.problem, "reload": self.reload_problem}
        found["scada"] = self.scada_problem
        found["etcd"] = self.election.problem if self.election else ""
        return {kind: text for kind, text in found.items() if text}

    @property
    def set_aside(self) -> dict[str, str]:
        """For each node with settings from another plant: which, and how to take them back."""
        now, found = self.now, {}
        for name in self._with_set_aside:
            stored = self.store.get(settings.KIND, name) or {}
            if name in now.plants:  # A reload may be removing it.
                running = now.engine.task_of(name).nodes[name]
                found[name] = settings.explain_set_aside(running, stored, now.plants[name])
        return {name: text for name, text in found.items() if text}

    @property
    def stalled(self) -> list[str]:
        """The tasks that have stopped scanning. A PLC that is away does not stop one."""
        return [name for name, scanner in self.now.scanners.items() if scanner.stalled]

    async def start(self) -> None:
        self.supervisor.spawn(self.store.retry())
        await self._install(self._first, Entry("service", "start", new=_facts(self._first)))
        del self._first
        if self.election:
            self.supervisor.spawn(self.election.run())
        await self.autotuner.recover()
        self.supervisor.spawn(self.health.run())
        self.supervisor.spawn(feed_watchdog(lambda: self.stalled))

    def stop(self) -> None:
        self.supervisor.stopping.set()

    async def stopped(self) -> None:
        """Wait for `stop`, then hand control back. If a part of the service crashed, say so."""
        notify("READY=1")
        await self.supervisor.stopping.wait()
        await self.autotuner.stop()
        notify("STOPPING=1")
        if self.election:
            with suppress(LoopwrightError):  # with no standby to take it, the PLC gets control
                await self.election.switch_over()
        await self._runtime.stop()
        if crash := self.supervisor.crash:
            raise LoopwrightError(f"the service stopped on an internal error: {crash!r}")

    async def switch_over(self, who: str) -> str:
        """Hand the lead to a standby, and return its name."""
        try:
            if not self.election:
                raise LoopwrightError("this service has no standby. Add a [standby] section.")
            leader = await self.election.switch_over()
        except LoopwrightError as error:
            await self.store.audit(Entry(who, "switchover", outcome=f"refused: {error}"))
            raise
        await self.store.audit(Entry(who, "switchover", new={"leader": leader}))
        return leader

    async def reload(self, who: str) -> list[str]:
        """Run the config now on disk, and return its warnings. A bad one changes nothing."""
        async with self._reloading:
            old = {"config": self.now.config.digest}
            try:
                config = await asyncio.to_thread(self._load)  # commands go on meanwhile
            except InputError as error:
                self.reload_problem = f"the config on disk was refused: {error}"
                await self.store.audit(Entry(who, "reload", old=old, outcome=f"refused: {error}"))
                raise InputError(f"the old config keeps running, because {error}") from None
            entry = Entry(who, "reload", old=old, new=_facts(config))
            of_settings = await self._install(config, entry)
            self.reload_problem = ""
        later = []
        if (config.service, config.standby) != (self.settings, self.first_standby):
            later.append("changes to [service] and [standby] take effect at the next start")
        if config.scada and not self.first_scada:
            later.append("a new [scada] section takes effect at the next start")
        for text in later:
            log.warning(text)
        return [*config.warnings, *of_settings, *later]

    def _election(self, config: Config) -> "Election | None":
        """None of the standby's code is loaded unless the config asks for it."""
        if not config.standby:
            return None
        from loopwright.service.standby import Election

        name = f"{socket.gethostname()}:{self.settings.listen.port or self.folder.name}"
        shard = config.shard or 0
        return Election(self._runtime, self.store, self.identity, config.standby, shard, name)

    async def _install(self, config: Config, entry: Entry) -> list[str]:
        """Returns the warnings about stored settings."""
        for text in config.warnings:
            log.warning("config", warning=text)
        async with self._runtime.one_at_a_time:
            stored = self.store.of_kind(settings.KIND)
            overlay = await asyncio.to_thread(settings.overlay, config, stored)
            await self._runtime.install(config, overlay.nodes, overlay.plants)
            self._with_set_aside = overlay.set_aside
            written = self.store.post_audit(entry, overlay.records)
        await self.store.outcome(written)
        return overlay.warnings

    def _remember_owners(self, claimed: Mapping[str, int]) -> None:
        self.store.post({("owner", name): owner for name, owner in claimed.items()})

    async def _close(self) -> None:
        self.stop()
        await self._runtime.stop()
        await self.supervisor.cancel_all()
        await self.store.audit(Entry("service", "stop"))


def _facts(config: Config) -> dict[str, Any]:
    return {"config": config.digest, "plugins": installed().versions}

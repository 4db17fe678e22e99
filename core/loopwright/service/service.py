"""The running service. Every change from outside is validated, stored and audited here."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import structlog

from loopwright.config import Config
from loopwright.engine import Change
from loopwright.errors import InputError, LoopwrightError
from loopwright.scan import Identity
from loopwright.sdk.command import plain
from loopwright.sdk.registry import installed
from loopwright.service import folder, settings
from loopwright.service.access import Access
from loopwright.service.autotune import Autotuner
from loopwright.service.health import Assessor
from loopwright.service.keeper import Keeper
from loopwright.service.notify import feed_watchdog, notify
from loopwright.service.runtime import Generation, Runtime
from loopwright.service.scanner import Scanner
from loopwright.service.store import Entry

if TYPE_CHECKING:
    from loopwright.service.standby import Election

T = TypeVar("T")
log = structlog.get_logger()

LONGEST_REPLY = 2.0
"""Seconds for which a command's reply waits for the scan that carries it out."""


class NotStoredError(LoopwrightError):
    """A command took effect, but would not survive a restart."""


class Service:
    """Its coroutines belong to the scan's thread; other threads run them through `call`."""

    def __init__(self, config: Config, load: Callable[[], Config], shadow: bool) -> None:
        self.settings, self.shadow = config.service, shadow
        self.folder = config.service.state_dir
        self.token = folder.local_token(self.folder)
        self.keeper = Keeper(self.folder, config.service.audit_entries)
        self.identity = Identity(self.keeper.of_kind("owner"), self._remember_owners)
        self.access = Access(self)
        self.autotuner = Autotuner(self)
        self.health = Assessor(lambda: self.now, self.identity)
        self.reload_problem = self.scada_problem = ""
        self.first_scada = config.scada
        self._first, self._load, self._standby = config, load, config.standby
        self._runtime = Runtime(self.folder, self.identity, shadow, self.spawn)
        self._loop = asyncio.get_running_loop()
        self.one_at_a_time = asyncio.Lock()
        """Held by whatever changes loops or their stored settings."""

        self.election: Election | None = None
        if config.standby and not shadow:
            from loopwright.service import standby

            self.election = standby.Election(self, config.standby, config.shard or 0)
        self._stopping = asyncio.Event()
        self._crash: BaseException | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    @classmethod
    @asynccontextmanager
    async def open(
        cls, load: Callable[[], Config], shadow: bool = False
    ) -> AsyncIterator["Service"]:
        """Take the state folder. Nothing is read from or written to a PLC before `start`."""
        config = load()
        with folder.occupy(config.service.state_dir):
            service = cls(config, load, shadow)
            with closing(service.keeper):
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
        found = {"store": self.keeper.problem, "reload": self.reload_problem}
        found["scada"] = self.scada_problem
        found["etcd"] = self.election.problem if self.election else ""
        return {kind: text for kind, text in found.items() if text}

    @property
    def stalled(self) -> list[str]:
        """The tasks that have stopped scanning. A PLC that is away does not stop one."""
        return [name for name, scanner in self.now.scanners.items() if scanner.stalled]

    async def start(self) -> None:
        self.spawn(self.keeper.retry())
        await self._install(self._first, Entry("service", "start", new=_facts(self._first)))
        del self._first
        if self.election:
            self.spawn(self.election.run())
        await self.autotuner.recover()
        self.spawn(self.health.run())
        self.spawn(feed_watchdog(lambda: self.stalled))

    def stop(self) -> None:
        self._stopping.set()

    async def stopped(self) -> None:
        """Wait for `stop`, then hand control back. If a part of the service crashed, say so."""
        notify("READY=1")
        await self._stopping.wait()
        await self.autotuner.stop()
        notify("STOPPING=1")
        if self.election:
            with suppress(LoopwrightError):  # with no standby to take it, the PLC gets control
                await self.election.switch_over()
        await self._runtime.stop()
        if self._crash:
            raise LoopwrightError(f"the service stopped on an internal error: {self._crash!r}")

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        """Run a part of the service. If it raises, the service hands control back and ends."""
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._ended)
        return task

    async def call(self, work: Coroutine[Any, Any, T]) -> T:
        """Await one of our coroutines from another thread's event loop. It runs to its end."""
        running = asyncio.run_coroutine_threadsafe(work, self._loop)
        return await asyncio.shield(asyncio.wrap_future(running))

    async def command(self, name: str, values: Mapping[str, Any], who: str) -> None:
        """Change a loop or block. When this returns, the change is on disk and in effect."""
        async with self.one_at_a_time:
            try:
                if self.election:
                    self.election.check_leading()
                change = self.now.engine.plan(name, values)
                stored = self.keeper.get(settings.KIND, name)
                stored = settings.with_change(stored, change, self.now.config.nodes[name]) or None
                failure = await self.election.replicate(name, stored, who) if self.election else ""
            except LoopwrightError as error:
                await self.audit(Entry(who, "set", name, None, values, f"refused: {error}"))
                raise
            entry = Entry(who, "set", name, change.before, change.after)
            failure = await self.audit(entry, {(settings.KIND, name): stored}) or failure
            # Whatever has failed to store it, an operator must still be able to act.
            scanner = await self._apply(change)
        await scanner.scanned(LONGEST_REPLY)
        if failure:
            raise NotStoredError(
                f"the change is in effect, but a restart would lose it: {failure}."
            )

    async def restore(self, name: str, stored: settings.Settings | None, who: str) -> None:
        """Take a node's settings from another service. The caller holds `one_at_a_time`."""
        if name not in self.now.config.nodes:  # it is another shard's, for now
            self.keeper.post({(settings.KIND, name): stored})
        elif stored != self.keeper.get(settings.KIND, name):
            running = self.now.engine.task_of(name).nodes[name]
            change = settings.change_to(stored or {}, self.now.config.nodes[name], running)
            await self._apply(change)
            entry = Entry(who, "replicate", name, change.before, change.after)
            await self.audit(entry, {(settings.KIND, name): stored})

    async def switch_over(self, who: str) -> str:
        """Hand the lead to a standby, and return its name."""
        try:
            if not self.election:
                raise LoopwrightError("this service has no standby. Add a [standby] section.")
            leader = await self.election.switch_over()
        except LoopwrightError as error:
            await self.audit(Entry(who, "switchover", outcome=f"refused: {error}"))
            raise
        await self.audit(Entry(who, "switchover", new={"leader": leader}))
        return leader

    async def acknowledge(self, name: str, who: str) -> None:
        """Acknowledge the alarms of a loop or block."""
        self.now.scanner_of(name, "loop or block").program.watch.acknowledge(name)
        await self.audit(Entry(who, "acknowledge", name))

    async def reload(self, who: str) -> list[str]:
        """Run the config now on disk, and return its warnings. A bad one changes nothing."""
        async with self.one_at_a_time:
            old = {"config": self.now.config.digest}
            try:
                config = await asyncio.to_thread(self._load)
            except InputError as error:
                self.reload_problem = f"the config on disk was refused: {error}"
                await self.audit(Entry(who, "reload", old=old, outcome=f"refused: {error}"))
                raise InputError(f"the old config keeps running, because {error}") from None
            await self._install(config, Entry(who, "reload", old=old, new=_facts(config)))
            self.reload_problem = ""
        later = []
        if (config.service, config.standby) != (self.settings, self._standby):
            later.append("changes to [service] and [standby] take effect at the next start")
        if config.scada and not self.first_scada:
            later.append("a new [scada] section takes effect at the next start")
        for text in later:
            log.warning(text)
        return [*config.warnings, *later]

    async def audit(
        self, entry: Entry, records: Mapping[tuple[str, str], Any] | None = None
    ) -> str:
        """Log an entry, and store it with these records. Returns why that failed, or ""."""
        entry = replace(entry, old=plain(entry.old), new=plain(entry.new))
        told = {key: value for key, value in vars(entry).items() if value and key != "time"}
        (log.info if entry.outcome == "done" else log.warning)(told.pop("action"), **told)
        return await self.keeper.keep(records or {}, entry)

    async def _apply(self, change: Change) -> Scanner:
        scanner = self.now.scanner_of(change.node.name, "loop or block")
        task, node = scanner.program.task, change.node
        if node.section.params == task.nodes[node.name].section.params:
            task.apply(change)
        else:  # the whole bank is built anew, which would hold up scans
            (await asyncio.to_thread(task.prepare, change))()
        scanner.program.watch.publish()
        return scanner

    async def _install(self, config: Config, entry: Entry) -> None:
        for text in config.warnings:
            log.warning("config", warning=text)
        stored = self.keeper.of_kind(settings.KIND)
        nodes, records = await asyncio.to_thread(settings.overlay, config, stored)
        await self._runtime.install(config, nodes)
        await self.audit(entry, records)

    def _remember_owners(self, claimed: Mapping[str, int]) -> None:
        self.keeper.post({("owner", name): owner for name, owner in claimed.items()})

    def _ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("internal error", exc_info=error)
            self._crash = self._crash or error
            self.stop()

    async def _close(self) -> None:
        await self._runtime.stop()
        for task in (tasks := list(self._tasks)):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self.audit(Entry("service", "stop"))


def _facts(config: Config) -> dict[str, Any]:
    return {"config": config.digest, "plugins": installed().versions}

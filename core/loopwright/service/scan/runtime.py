"""The links and scanners that run a config, and their replacement by those of the next."""

import asyncio
from collections.abc import Callable, Collection, Coroutine, Iterable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from loopwright.config import Config
from loopwright.config.nodes import Nodes
from loopwright.engine import Change, Engine
from loopwright.errors import InputError, suggest
from loopwright.scan import successions
from loopwright.scan.handshakes import Identity, key_of
from loopwright.service.scan.scanner import Program, Scanner
from loopwright.service.scan.slow_plugins import SlowPlugins
from loopwright.service.store.plants import Plant, is_same
from loopwright.ua.link import Link

Spawn = Callable[[Coroutine[Any, Any, None]], "asyncio.Task[None]"]
Noun = Literal["loop", "block", "loop or block"]
CONNECTING, PARTING = 1.0, 2.0
"""Seconds that a new link gets before its first scan, and that handing control back may take."""


@dataclass(frozen=True)
class Generation:
    """One config at work. A reader on another thread takes it once, and so sees a whole one."""

    config: Config
    engine: Engine
    links: dict[str, Link]
    scanners: dict[str, Scanner]
    plants: Mapping[str, Plant]
    """What the stored settings of each node are bound to."""

    def scanner_of(self, name: str, noun: Noun = "loop") -> Scanner:
        """The scanner of a loop, of a block, or of either."""
        if name not in self.config.nodes:
            raise InputError(f"there is no {noun} {name}. {suggest(name, self.config.nodes)}")
        is_loop = name in self.engine.loops
        if noun == ("block" if is_loop else "loop"):
            raise InputError(f"{name} is a {'loop' if is_loop else 'block'}, not a {noun}.")
        scanner = self.scanners[self.engine.task_of(name).name]
        # Each scanner takes up a new config between its own scans, before `now` is replaced.
        task = scanner.program.task
        if name not in (task.columns if is_loop else task.block_columns):
            raise InputError(f"a reload is moving or removing {name}. Try again.")
        return scanner


class Runtime:
    """Its coroutines belong to the scan's thread."""

    now: Generation
    """What is running. Any thread may read it, once the first config is installed."""

    def __init__(self, folder: Path, identity: Identity, shadow: bool, spawn: Spawn) -> None:
        self.folder, self.shadow = folder, shadow
        self.has_stopped = False
        self.one_at_a_time = asyncio.Lock()
        """Held by whatever changes loops or their stored settings."""

        self._identity, self._spawn = identity, spawn
        self._slow_plugins = SlowPlugins()
        self._links: dict[str, Link] = {}
        self._scanners: dict[str, Scanner] = {}
        self._running: dict[Link | Scanner, asyncio.Task[None]] = {}

    async def install(self, config: Config, nodes: Nodes, plants: Mapping[str, Plant]) -> None:
        """Run `nodes` from now on. A task that was running keeps its schedule and its state."""
        links = self._connect(config, nodes)
        engine, programs, swaps = await asyncio.to_thread(self._build, config, nodes, links)
        await asyncio.gather(*(self._open(program, links) for program in programs.values()))

        # What is gone stops first, so that no tag has two writers.
        guarded = {key_of(h) for name, h in config.handshakes.items() if config.guarded(name)}
        old = self._scanners
        await self._retire([old[name] for name in old.keys() - programs.keys()], guarded)
        retired = [old[name].program for name in old.keys() & programs.keys()]

        moved = self._moved_without_sp(engine, nodes, plants) if swaps else []

        async def swap(tasks: list[str], take_over: Callable[[], None]) -> None:
            async with AsyncExitStack() as paused:
                for name in tasks:
                    await paused.enter_async_context(old[name].paused())
                take_over()
                for name in moved:
                    engine.task_of(name).forget_set_point(name)

        await asyncio.gather(*(swap(*each) for each in swaps))
        self._scanners = {
            name: old.get(name) or Scanner(p, self._slow_plugins) for name, p in programs.items()
        }
        self._slow_plugins.suit(min((task.period for task in engine.tasks.values()), default=0.0))
        for name in programs.keys() - old.keys():
            self._running[self._scanners[name]] = self._spawn(self._scanners[name].run())
        self.now = Generation(config, engine, links, self._scanners, plants)
        await asyncio.gather(*(program.close(guarded) for program in retired))
        await self._cancel(set(self._links.values()) - set(links.values()))
        self._links = links

    async def apply(self, change: Change) -> Scanner:
        """Give a change to the task of its node, and return that task's scanner."""
        scanner = self.now.scanner_of(change.node.name, "loop or block")
        task, node = scanner.program.task, change.node
        if node.section.params == task.nodes[node.name].section.params:
            task.apply(change)
        else:  # the whole bank is built anew, which would hold up scans
            (await asyncio.to_thread(task.prepare, change))()
        scanner.program.watch.publish()
        return scanner

    async def stop(self) -> None:
        """Hand control back to the PLCs, and then close their sessions."""
        self.has_stopped = True
        running = [scanner for scanner in self._scanners.values() if scanner in self._running]
        with suppress(TimeoutError):  # a PLC that does not answer will miss our heartbeat instead
            async with asyncio.timeout(PARTING):
                await self._retire(running, ())
        await self._cancel(list(self._running))

    def _moved_without_sp(
        self, engine: Engine, nodes: Nodes, plants: Mapping[str, Plant]
    ) -> list[str]:
        """The loops that now control another plant, and have no set point of their own for it."""
        before = self.now.plants
        without_sp = (name for name in engine.loops if nodes[name].section.sp is None)
        return [n for n in without_sp if n in before and not is_same(before[n], plants[n])]

    def _connect(self, config: Config, nodes: Nodes) -> dict[str, Link]:
        used = {tag.plc for node in nodes.values() for tag in node.tags}
        links = {name: link for name, link in self._links.items() if name in used}
        for name, plc in config.plcs.items():
            if name in used and (name not in links or links[name].config != plc):
                links[name] = link = Link(name, plc, self.folder)
                self._running[link] = self._spawn(link.run())
        return links

    def _build(
        self, config: Config, nodes: Nodes, links: dict[str, Link]
    ) -> tuple[Engine, dict[str, Program], list[tuple[list[str], Callable[[], None]]]]:
        engine = Engine(nodes, self.shadow, config.plcs)
        programs = {
            name: Program(task, config, links, self._identity, self.shadow)
            for name, task in engine.tasks.items()
        }
        if not self._scanners:
            return engine, programs, []
        return engine, programs, successions(engine, programs, self.now.engine, self._scanners)

    async def _open(self, program: Program, every_link: dict[str, Link]) -> None:
        links = [every_link[name] for name in program.exchanges]
        for _ in range(50):
            if all(link.state.up or link is self._links.get(link.name) for link in links):
                break
            await asyncio.sleep(CONNECTING / 50)
        await program.open()

    async def _retire(self, scanners: Iterable[Scanner], keep: Collection[str]) -> None:
        async def retire(scanner: Scanner) -> None:
            async with scanner.paused():
                self._running[scanner].cancel()
            await self._cancel([scanner])
            await scanner.program.close(keep)

        await asyncio.gather(*map(retire, scanners))

    async def _cancel(self, parts: Iterable[Link | Scanner]) -> None:
        tasks = [self._running.pop(part) for part in parts]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

"""What hinders the service on its own machine, and what it must say about each."""

import asyncio
import time
from itertools import cycle

from loopwright.config.tags import Tag
from tests.benchmarks.soak.plugin import CALM_PV, HANGING_PV, SLOW_PV, SLOW_STEP, Unruly
from tests.benchmarks.soak.site import UNRULY
from tests.benchmarks.soak.waiting import until

HINDRANCES = ("locked disk", "full disk", "slow plugin", "reload flood", "slow reload")
REAL_TIME_HINDRANCES = ("blocked log", "download flood")

SLOW_PASSES = 3
"""The service stops a slow plugin at this pass."""

LONGEST_WRITE = 5.0
"""Seconds for which a write waits for a lock. A failed one is tried again as often."""

ALARM_GLANCE = 0.3
LONGEST_REPORT = 10.0
"""Seconds in which the log or a loop's status must tell of a hindrance."""

DOWNLOADS, FLOOD_TIME = 40, 3.0
LONG_LINES, LONG_LINE = 30, 50_000
"""Refused commands, each logged whole. They are more than the pipe and the service can hold."""


class Hindrances:
    """A fault of the disk lasts until `mend_disk`. The others are over when `play` returns."""

    def __init__(self, site, plc, service, operators, reloads, pace, findings, random):
        self._site, self._plc, self._service, self._operators = site, plc, service, operators
        self._reloads, self._pace, self._findings, self._random = reloads, pace, findings, random
        self._locks_are_long, self._rests = cycle([True, False]), cycle([True, False, False])
        self._has_alarmed = False
        self._plays = {
            "locked disk": self._lock_disk,
            "full disk": self._fill_disk,
            "slow plugin": self._slow_plugin,
            "reload flood": reloads.flood,
            "slow reload": reloads.slow,
            "blocked log": self._block_log,
            "download flood": self._flood_with_downloads,
        }

    async def play(self, kind):
        with self._pace.under(kind, SLOW_PASSES * SLOW_STEP if kind == "slow plugin" else 0.0):
            await self._plays[kind]()

    async def hang(self):
        """Hang the plugin, and return the exit status."""
        self._show_plugin(HANGING_PV)
        status = await self._service.ended()
        self._show_plugin(CALM_PV)
        self._expect_plugin_in("the service hung")
        return status

    async def start(self):
        """Start the service again. A lock on its store outlasts the launch."""
        service, counts = self._service, self._findings.counts
        writes = counts["writes"]

        def unlock():
            if counts["writes"] > writes:
                text = f"{counts['writes'] - writes} writes"
                self._findings.add("writes before the store was read", text)
            service.disk.mend()
            unlocked.set()

        unlocked = asyncio.Event()
        if service.disk.fault == "locked":
            service.call_later(self._random.uniform(2, 4), unlock)
        else:
            unlock()
        self._operators.restarted()
        await service.start()
        await unlocked.wait()

    async def mend_disk(self):
        """Now and then no command follows, so that the service must try again by itself."""
        service, operators = self._service, self._operators
        if not service.disk.fault:
            return
        if next(self._rests):
            await operators.rest()
        service.disk.mend()

        async def alarm_is_off():
            return (status := await service.status()) and "store" not in status["alarms"]

        if not await until(alarm_is_off, 4 * LONGEST_WRITE, ALARM_GLANCE):
            raise TimeoutError("the store's alarm outlasted the fault of the disk")
        operators.are_resting = False
        if self._has_alarmed:
            operators.store_works_again()

    async def _lock_disk(self):
        await self._service.disk.lock()
        self._has_alarmed = False
        if next(self._locks_are_long):
            await self._expect_store_alarm()
        else:  # one that may be over before a write gives up
            await asyncio.sleep(self._random.uniform(0.1, 1))

    async def _fill_disk(self):
        self._service.disk.fill()
        await self._expect_store_alarm()
        await asyncio.sleep(self._random.uniform(0.5, 1.5))

    async def _expect_store_alarm(self):
        async def alarm_is_on():
            return (status := await self._service.status()) and "store" in status["alarms"]

        self._has_alarmed = await until(alarm_is_on, 3 * LONGEST_WRITE, ALARM_GLANCE)
        if not self._has_alarmed:
            self._findings.add("culprits not named", "the store has no alarm")

    async def _slow_plugin(self):
        service, stopped = self._service, "a slow plugin is stopped"
        self._show_plugin(SLOW_PV)
        await until(lambda: service.logged(stopped), 10 * SLOW_PASSES * SLOW_STEP)
        self._show_plugin(CALM_PV)
        self._expect_plugin_in("a plugin is slow")
        self._expect_plugin_in(stopped)
        await asyncio.sleep(0.5)  # It must stay stopped, although it would now be quick.

        async def shown():
            reply = await service.ask("GET", f"loops/{UNRULY}")
            loop = reply.json() if reply and reply.is_success else {}
            is_faulted = loop.get("mode") == "fault" and "bad_law" in loop["alarms"]
            return is_faulted and Unruly.name in loop["reason"]

        if not await until(shown, LONGEST_REPORT):
            self._findings.add("culprits not named", f"{UNRULY} does not show its slow plugin")
        if self._random.random() < 0.5:
            await self._reloads.unchanged()
        else:
            await service.ask("PATCH", f"loops/{UNRULY}", {"kp": self._random.uniform(1, 2)})

    async def _block_log(self):
        service = self._service
        service.log_is_read.clear()
        for _ in range(LONG_LINES):
            await service.ask("PATCH", f"loops/{UNRULY}", {"sp": "x" * LONG_LINE})
        await asyncio.sleep(FLOOD_TIME)
        service.log_is_read.set()
        if not await until(lambda: service.logged("lines lost from this log"), LONGEST_REPORT):
            self._findings.add("culprits not named", "the log does not say that it lost lines")

    async def _flood_with_downloads(self):
        names = [name for name in self._site.loops if name != self._site.absent]
        end = time.monotonic() + FLOOD_TIME

        async def download(name):
            while time.monotonic() < end:
                reply = await self._service.ask("GET", f"trend/{name}")
                self._findings.counts["downloads"] += 1
                if not (reply and reply.is_success and reply.text.startswith(f"time,{name}.pv")):
                    self._findings.add("service failures", f"trend: {reply and reply.text[:200]}")
                    return

        await asyncio.gather(*map(download, self._random.choices(names, k=DOWNLOADS)))

    def _show_plugin(self, pv):
        world = self._plc.world
        world.values[world.slots[Tag.parse(self._site.loops[UNRULY]["pv"])]] = pv

    def _expect_plugin_in(self, event):
        named = [entry.get("plugin") for entry in self._service.logged(event)]
        if Unruly.name not in named:
            self._findings.add("culprits not named", f'"{event}" names {named}')

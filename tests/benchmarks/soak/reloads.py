"""Edits of the config, and their reloads."""

import asyncio
from http import HTTPStatus

from tests.benchmarks.soak.bounds import reset_times
from tests.benchmarks.soak.deck import deck
from tests.benchmarks.soak.site import LINK_TIMEOUT, PERIODS, UNRULY

RELOADS = ("retune", "period", "remove", "link", "mistake")
FLOOD_SIZE, FLOOD_WAVES = 4, 2
SLOW_BUILD = 4.0
"""Seconds. That is longer than an operator's output may take."""


class Reloads:
    def __init__(self, site, service, pace, findings, random):
        self._site, self._service, self._pace = site, service, pace
        self._findings, self._random = findings, random
        self._kinds = deck(random, RELOADS)
        self._single = [name for name, orders in site.orders.items() if "off" in orders]

    async def next(self, plc):
        """Returns its kind. A new link is one to `plc`."""
        site, kind = self._site, next(self._kinds)
        was_absent = site.absent
        self._edit(kind, plc)
        with self._pace.bringing_back(was_absent if was_absent != site.absent else None):
            await self._reload(kind, is_mistaken=kind == "mistake")
        return kind

    async def flood(self):
        """Several at once, and as many again with a new tuning."""
        for _ in range(FLOOD_WAVES):
            self._edit("retune")
            self._service.write(self._site.text())
            await asyncio.gather(*(self._ask("flood", HTTPStatus.OK) for _ in range(FLOOD_SIZE)))

    async def slow(self):
        """One that keeps commands waiting, as that of a large site does."""
        params = self._site.loops[UNRULY]["params"]
        params["build_time"] = SLOW_BUILD
        await self._reload("slow")
        del params["build_time"]
        await self.unchanged()

    async def unchanged(self):
        await self._reload("unchanged")

    def _edit(self, kind, plc=None):
        site, random = self._site, self._random
        if kind == "retune":
            for loop in random.sample(list(site.loops.values()), len(site.loops) // 4):
                loop["params"]["ti"] = random.uniform(*reset_times(loop))
        elif kind == "period":
            for loop in (site.loops[name] for name in self._single):
                if not (loop["handshake"] or "").startswith("G") and random.random() < 0.5:
                    loop["period"] = PERIODS[loop["period"] == PERIODS[0]]
        elif kind == "remove":
            plain = [name for name in self._single if not site.loops[name]["handshake"]]
            site.absent = random.choice([name for name in [*plain, None] if name != site.absent])
        elif kind == "link":
            site.plcs[plc]["timeout"] = LINK_TIMEOUT - random.uniform(0, 0.01)

    async def _reload(self, kind, is_mistaken=False):
        self._service.write(self._site.text() + "mistake = true\n" * is_mistaken)
        await self._ask(kind, HTTPStatus.BAD_REQUEST if is_mistaken else HTTPStatus.OK)
        if is_mistaken:
            self._service.write(self._site.text())

    async def _ask(self, kind, expected):
        reply = await self._service.ask("POST", "reload", {})
        if reply is None or reply.status_code != expected:
            self._findings.add("service failures", f"reload ({kind}): {reply and reply.text}")

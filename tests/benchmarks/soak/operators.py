"""Operators who command the loops at random, and hold the service to its replies."""

import asyncio
import time
from collections import Counter
from http import HTTPStatus

from tests.benchmarks.soak.bounds import GAINS, LIMITS, SET_POINTS
from tests.benchmarks.soak.judge import LATEST_LANDING, Order
from tests.benchmarks.soak.ledger import Ledger
from tests.benchmarks.soak.waiting import until

LONGEST_PAUSE = 0.2
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND, HTTPStatus.CONFLICT)
"""A link may be down, and a reload may have removed the loop or be in the way."""


class Operators:
    """Each `work` is one of them. A loop gets one command at a time."""

    def __init__(self, site, service, judge, pace, findings, random):
        self.calm_since = None
        self.are_resting = False
        self._site, self._service, self._random = site, service, random
        self._judge, self._pace, self._findings = judge, pace, findings
        self._outputs = {output.loop: output for output in site.outputs.values()}
        self._ledger = Ledger(site, findings)
        self._busy, self._sent = set(), Counter()

    async def work(self):
        while True:
            if not self.are_resting:
                name = self._random.choice([n for n in self._site.orders if n not in self._busy])
                self._busy.add(name)
                await self._command(name)
                self._busy.remove(name)
                self._sent[name] += 1
            await asyncio.sleep(self._random.uniform(0, LONGEST_PAUSE))

    async def audit(self):
        """Hold the service to all that it has ever acknowledged."""
        sent = self._sent.copy()
        for name, status in (await self._service.status() or {"loops": {}})["loops"].items():
            is_settled = name not in self._busy and self._sent[name] == sent[name]
            if name in self._site.orders and is_settled:
                self._check(name, status)

    async def rest(self):
        """Send no command until `are_resting` is cleared."""
        self.are_resting = True
        await until(lambda: not self._busy)

    def store_works_again(self):
        self._ledger.store_works_again(but=self._busy)

    def restarted(self):
        self._ledger.restarted()
        for name in self._outputs:
            self._expect_writes(name)

    def _draw(self, name):
        random, choice = self._random, self._random.choice(self._site.orders[name])
        if choice == "out":  # a new value, so that the judge can tell which order has landed
            recent = {order.value for order in self._judge.orders[self._outputs[name].tag]}
            values = [value for value in range(LIMITS[0], LIMITS[1] + 1) if value not in recent]
            return {"mode": "manual", "out": random.choice(values)}
        if choice == "sp":  # the ends are out of the valve's reach, so that it saturates
            return {"sp": random.choice([*SET_POINTS, random.uniform(*SET_POINTS)])}
        if choice == "kp":
            return {"kp": random.uniform(*GAINS)}
        return {"mode": choice}

    async def _command(self, name):
        values, sent, output = self._draw(name), time.monotonic(), self._outputs.get(name)
        order = Order(values["out"]) if "out" in values else None
        if order:
            self._judge.orders[output.tag].append(order)
        if values.get("mode") == "off":
            self._pace.expect(output.tag, is_written=False)
        reply = await self._service.ask("PATCH", f"loops/{name}", values)
        if order:
            order.renew()
        if reply is not None and reply.status_code in REFUSALS:
            self._findings.counts["commands refused"] += 1
            if order:
                self._judge.refused(output.tag, order)
        else:
            self._enter(name, {k: v for k, v in values.items() if k != "out"}, sent, reply)
            if order and reply is not None:
                self._check_landing(output, order, reply)
            waited = self._service.kept_waiting(sent)
            if waited > LATEST_LANDING and reply is not None and "kp" not in values:
                self._findings.add(
                    "late outputs", f"{name} {values} was taken after {waited:.2f} s"
                )
        self._expect_writes(name)

    def _enter(self, name, settings, sent, reply):
        findings, disk = self._findings, self._service.disk
        if reply is None:
            self._ledger.unanswered(name, settings)
        elif reply.is_success:
            findings.counts["commands acknowledged"] += 1
            self._ledger.stored(name, settings)
            self._check(name, reply.json())
            if disk.has_failed_ever_since(sent):
                findings.add("commands lost", f"{name} {settings} was acknowledged with no disk")
        elif reply.status_code == HTTPStatus.INSUFFICIENT_STORAGE and disk.has_failed_after(sent):
            findings.counts["commands not stored"] += 1
            self._ledger.in_effect(name, settings)
        else:
            self._ledger.unanswered(name, settings)
            findings.add("service failures", f"{name} {settings}: {reply.text}")

    def _check_landing(self, output, order, reply):
        """A reply comes after the scan that carries the command out."""
        is_due = reply.is_success and reply.json()["mode"] == "manual"
        if order.landed or output.slew or not is_due:
            return
        text = f"{output.loop} out = {order.value} was not applied by the time of its reply"
        if self.calm_since is not None and self.calm_since <= order.sent:
            self._findings.add("commands lost", text)
        elif self._pace.is_watched(output.tag, order.sent):
            self._findings.add("late outputs", text)

    def _check(self, name, status):
        self._ledger.check(name, status)
        self._expect_writes(name)

    def _expect_writes(self, name):
        if output := self._outputs.get(name):
            self._pace.expect(output.tag, is_written=not self._ledger.may_be_off(name))

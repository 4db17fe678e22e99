"""An episode: a hindrance, a reload and an absence, all with faults at one PLC, and the return."""

import asyncio
import signal
import time
from collections import Counter, defaultdict
from random import Random

from tests.benchmarks.soak.bounds import LIMITS
from tests.benchmarks.soak.hindrances import Hindrances
from tests.benchmarks.soak.plc_faults import PlcFaults
from tests.benchmarks.soak.reloads import Reloads
from tests.benchmarks.soak.site import LINK_TIMEOUT, PLCS
from tests.benchmarks.soak.waiting import until

EXIT_STATUS = {"SIGKILL": -signal.SIGKILL, "SIGTERM": 0, "hung plugin": 1}
ENDINGS = tuple(EXIT_STATUS)
OF_THE_PLC = ("offline", "silent")
ABSENCES = (*OF_THE_PLC, "SIGSTOP", "none", "SIGKILL", "SIGTERM")
REAL_TIME_ABSENCES = ("hung plugin",)

SLOWEST_RETURN = 3.0
"""Seconds. It is not asked of a new process, which must first start."""

LONG_ABSENCE = 12.0


class Episodes:
    def __init__(self, site, plc, service, judge, pace, operators, findings, random):
        self.dealt, self.recoveries = Counter(), defaultdict(list)
        self._site, self._plc, self._service, self._random = site, plc, service, random
        self._judge, self._pace, self._operators, self._findings = judge, pace, operators, findings
        # Each part has its own chance, so that timing in one does not change what the others deal.
        self._faults = PlcFaults(site, plc, judge, Random(random.random()))
        self._reloads = reloads = Reloads(site, service, pace, findings, Random(random.random()))
        self._hindrances = Hindrances(
            site, plc, service, operators, reloads, pace, findings, Random(random.random())
        )

    async def play(self, absence, hindrance, plan):
        random, faults, plc = self._random, self._faults, self._random.choice(PLCS)
        self._findings.episode = f"{hindrance}, then {absence}, with faults at {plc}"
        self._service.log.clear()
        self._operators.calm_since = None
        self._pace.watch(set(PLCS) - {plc})
        self.dealt.update(await faults.toggle_quirks(plan.quirks))
        if hindrance != "none":
            await self._hinder(hindrance, plc)
        self.dealt.update(await faults.begin(plc))
        await asyncio.sleep(random.uniform(0, 0.5))
        if absence not in OF_THE_PLC:
            await self._reload(plc)
        back = await self._stay_away(absence, plc, random.random() < plan.share_of_long)
        if random.random() < 0.5:  # the service comes back to a PLC that is still in trouble
            await asyncio.sleep(random.uniform(0.3, 1))
        # An absence may have begun before any write was refused, and has set its own terms.
        if absence == "none":
            faults.note_refusals()
        await faults.end(plc)
        cleared = time.monotonic()
        await self.recover(absence, back if absence in ENDINGS else max(back, cleared), cleared)

    async def recover(self, absence, since, cleared):
        """Wait until every loop is back, and press the button of each handshake that tripped."""
        waiting = set(self._site.loops)

        async def all_are_back():
            waiting.intersection_update(self._not_back(await self._service.status(), cleared))
            for name, logic in self._plc.handshakes.items():
                if logic.tripped:
                    self._plc.regrant(name)
            return not waiting

        if not await until(all_are_back):
            raise TimeoutError(f"control did not come back to {sorted(waiting)}")
        self.recoveries[absence].append(took := max(time.monotonic() - since, 0.0))
        if took > SLOWEST_RETURN and absence not in (*ENDINGS, "start"):
            self._findings.add("slow returns", f"it took {took:.2f} s")
        self._judge.spoiled.clear()
        await self._operators.audit()
        self._pace.watch(PLCS)
        await self._hindrances.mend_disk()
        self._operators.calm_since = time.monotonic()
        self._service.weigh()

    def _not_back(self, status, since):
        if not status:
            return set(self._site.loops)
        loops, outputs = status["loops"], self._site.outputs
        unwritten = {outputs[tag].loop for tag, at in self._pace.moved_at.items() if at <= since}
        return {
            name
            for name, loop in loops.items()
            if loop["target_mode"] != "off"
            and (name in unwritten or not self._is_as_ordered(name, loops))
        }

    def _is_as_ordered(self, name, loops):
        """A master rightly tracks while none of its inner loops is in cascade."""
        loop, inner = loops[name], self._site.inner_loops.get(name, ())
        is_released = inner and all(loops[n]["target_mode"] != "cascade" for n in inner)
        is_tracking = "downstream" in loop["reason"]
        return loop["mode"] == loop["target_mode"] or (is_released and is_tracking)

    async def _hinder(self, hindrance, plc):
        """Meanwhile faults come and go at the PLC."""
        self.dealt[hindrance] += 1
        async with asyncio.TaskGroup() as group:
            playing = group.create_task(self._hindrances.play(hindrance))
            while not playing.done():
                self.dealt.update(await self._faults.come_and_go(plc))

    async def _reload(self, plc):
        self.dealt[f"reload: {await self._reloads.next(plc)}"] += 1

    async def _stay_away(self, absence, plc, is_long):
        """Returns the time at which the PLC or the service could be back."""
        await self._leave(absence, plc)
        # A silence is one only once it has outlasted the service's timeouts.
        shortest = 1.75 * LINK_TIMEOUT if absence in ("silent", "SIGSTOP") else 1.0
        is_long &= absence not in ("SIGSTOP", "none")
        await asyncio.sleep(LONG_ABSENCE if is_long else shortest + self._random.random())
        # To a service whose scans have been slow, a pause of a few seconds is one more slow scan.
        if absence != "none" and not (absence == "SIGSTOP" and "delay" in self._faults.passing):
            self._cut_off([plc] if absence in OF_THE_PLC else PLCS)

        back = time.monotonic()
        if absence in OF_THE_PLC:
            await self._plc.change(plc, **{absence: False})
            return time.monotonic() + (absence == "offline" and "late_tags" in self._faults.quirks)
        if absence == "SIGSTOP":
            self._service.thaw()
        elif absence in ENDINGS:
            await self._hindrances.start()
        return back

    async def _leave(self, absence, plc):
        if absence == "none":
            return
        self.dealt[absence] += 1
        if absence in OF_THE_PLC:
            await self._plc.change(plc, **{absence: True})
            await self._reload(plc)
            return
        await asyncio.sleep(self._random.uniform(0, 0.25))  # at any point of a scan
        self._pace.watch(())
        if absence == "SIGSTOP":
            self._service.freeze()
            return
        if absence == "hung plugin":
            status = await self._hindrances.hang()
        else:
            self._service.send(signal.Signals[absence])
            status = await self._service.ended()
        if status != EXIT_STATUS[absence]:
            self._findings.add("service failures", f"exit status {status}")

    def _cut_off(self, plcs):
        """Move each plain valve by hand, so that a write from before the absence would show."""
        for tag, output in self._site.outputs.items():
            if tag.plc in plcs:
                self._judge.interrupted(tag, cut_off=True)
                if not output.handshake:
                    self._judge.move_by_hand(tag, self._random.randint(*LIMITS))

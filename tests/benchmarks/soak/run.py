"""One soak, from the first start to its outcome, in real or in virtual time."""

import asyncio
import signal
import time
from dataclasses import dataclass
from random import Random

from loopwright.config import load_config
from loopwright.soft_plc import SoftPlc
from tests.benchmarks.soak import plugin
from tests.benchmarks.soak.deck import deck
from tests.benchmarks.soak.episodes import ABSENCES, ENDINGS, REAL_TIME_ABSENCES, Episodes
from tests.benchmarks.soak.findings import Findings
from tests.benchmarks.soak.hindrances import HINDRANCES, REAL_TIME_HINDRANCES
from tests.benchmarks.soak.judge import Judge
from tests.benchmarks.soak.operators import Operators
from tests.benchmarks.soak.outcome import Outcome
from tests.benchmarks.soak.pace import Pace
from tests.benchmarks.soak.process import RealService
from tests.benchmarks.soak.site import Site
from tests.needs import free_port


@dataclass(frozen=True)
class Plan:
    """Every absence and hindrance is dealt once, and then more until `seconds` and `faults`."""

    seconds: float = 0.0
    faults: int = 0
    absences: tuple[str, ...] = ABSENCES + REAL_TIME_ABSENCES
    hindrances: tuple[str, ...] = HINDRANCES + REAL_TIME_HINDRANCES
    quirks: int = 2
    """How many of the servers' quirks each episode switches on or off."""

    share_of_long: float = 0.08
    """Of the absences. A long one outlasts every handshake's timeout."""

    until: str | None = None
    """The run ends at the first finding with this charge, or these words."""


async def real_soak(folder, loops, seed, plan):
    site = Site.of(loops, [free_port() for _ in range(3)], Random(f"site {seed}"))
    service = RealService(folder)
    service.write(site.text())
    async with SoftPlc(load_config(service.path, plugin.registry())) as plc:
        return await soak(site, plc, service, seed, plan, Findings(plan.until))


async def soak(site, plc, service, seed, plan, findings):
    pace = Pace(site, findings)
    judge = Judge(site, plc, findings, pace)
    operators = Operators(site, service, judge, pace, findings, Random(f"operators {seed}"))
    episodes = Episodes(site, plc, service, judge, pace, operators, findings, Random(seed))
    began = time.monotonic()
    try:
        await service.start()
        playing = _play(episodes, pace, plan, Random(f"decks {seed}"))
        await _race(playing, findings.is_enough.wait(), operators.work(), operators.work())
    except* TimeoutError as errors:
        findings.add("service failures", str(errors.exceptions[0]))
    finally:
        service.send(signal.SIGKILL)
        await service.ended()
        service.disk.mend()
    return Outcome.of(findings, episodes, pace, service.memory, time.monotonic() - began)


async def _race(*works):
    """Run them until the first has ended."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(work) for work in works]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()


async def _play(episodes, pace, plan, random):
    """The service is not ended in the second half of `seconds`, so that a leak has time to show."""
    await episodes.recover("start", began := time.monotonic(), began)
    hindrances = deck(random, plan.hindrances)
    for n, absence in enumerate(deck(random, plan.absences)):
        elapsed = time.monotonic() - began
        is_first_round = n < max(len(plan.absences), len(plan.hindrances))
        if not (is_first_round or elapsed < plan.seconds or episodes.dealt.total() < plan.faults):
            pace.finish()
            return
        if is_first_round or absence not in ENDINGS or not 0 < plan.seconds / 2 < elapsed:
            await asyncio.sleep(random.uniform(0.2, 1))
            await episodes.play(absence, next(hindrances), plan)

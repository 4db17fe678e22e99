"""One soak, from the first start to the verdict."""

import asyncio
import time
from dataclasses import dataclass
from random import Random
from statistics import median

from loopwright.config import load_config
from loopwright.soft_plc import SoftPlc
from tests.benchmarks.soak.crew import Operator, Service
from tests.benchmarks.soak.episodes import ABSENCES, ENDINGS, Episodes, deck
from tests.benchmarks.soak.judge import Judge
from tests.benchmarks.soak.site import Site


@dataclass(frozen=True)
class Outcome:
    findings: dict[str, list[str]]
    counts: dict[str, int]
    dealt: dict[str, int]
    recoveries: dict[str, list[float]]
    """Seconds until every loop was back, for each episode, by its kind of absence."""

    memory: list[float]
    """The median resident megabytes in each quarter of the last process's life."""

    last_life: float


async def soak(folder, loops, seconds, seed, absences=ABSENCES, env=None):
    """Every absence once, and then more until the time is up.

    The service is not ended in the second half, so that a leak has time to show.
    """
    site, service = Site.of(loops), Service(folder / "soak.toml", env)
    service.write(site.text())
    async with SoftPlc(load_config(service.path)) as plc:
        judge = Judge(site, plc)
        operator = Operator(site, service, judge, Random(f"operator {seed}"))
        episodes = Episodes(site, plc, service, judge, operator, random := Random(seed))
        try:
            await service.start()
            working = asyncio.gather(operator.work(), operator.work())
            await episodes.recover("start", began := time.monotonic(), began)
            for n, absence in enumerate(deck(random, absences)):
                elapsed, first_round = time.monotonic() - began, n < len(absences)
                if working.done() or not (first_round or elapsed < seconds):
                    break
                if first_round or absence not in ENDINGS or elapsed < seconds / 2:
                    await asyncio.sleep(random.uniform(0.2, 1))
                    await episodes.play(absence)
            if not working.cancel():
                working.result()
            await asyncio.gather(working, return_exceptions=True)
        except TimeoutError as error:
            judge.find("service failures", str(error))
        finally:
            times, sizes = zip(*service.memory or [(0, 0)], strict=True)
            await service.end()
    quarters = [sizes[len(sizes) * k // 4 : len(sizes) * (k + 1) // 4] for k in range(4)]
    return Outcome(
        dict(judge.findings),
        dict(judge.counts),
        dict(episodes.dealt),
        dict(episodes.recoveries),
        [median(quarter) for quarter in quarters if quarter],
        times[-1] - times[0],
    )

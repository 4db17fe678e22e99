"""One soak in virtual time, and all that is replaced in the service for it."""

import asyncio
import json
import sqlite3
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from random import Random
from unittest.mock import patch

import structlog

from loopwright.config import load_config
from tests.benchmarks.soak import plugin
from tests.benchmarks.soak.episodes import ABSENCES
from tests.benchmarks.soak.findings import Findings
from tests.benchmarks.soak.hindrances import HINDRANCES
from tests.benchmarks.soak.run import Plan, soak
from tests.benchmarks.soak.site import FEWEST_LOOPS, Site
from tests.benchmarks.soak.virtual.loop import VirtualLoop
from tests.benchmarks.soak.virtual.plc import MemoryPlc
from tests.benchmarks.soak.virtual.service import VirtualService
from tests.benchmarks.soak.virtual.store_thread import StoreThread

PORTS = (4840, 4841, 4842)
"""Only for the config. Nothing listens or connects."""


@dataclass(frozen=True)
class VirtualPlan(Plan):
    """The faults for which virtual time is honest."""

    absences: tuple[str, ...] = ABSENCES
    hindrances: tuple[str, ...] = HINDRANCES
    quirks: int = 0


class _Unsynced(sqlite3.Connection):
    """Only a power cut could tell, and waiting for the disk would take most of the run."""

    def execute(self, sql, *parameters):
        is_about_syncing = sql.startswith("PRAGMA synchronous")
        return super().execute("PRAGMA synchronous = OFF" if is_about_syncing else sql, *parameters)


def virtual_soak(folder, seed, plan, loops=FEWEST_LOOPS):
    loop = VirtualLoop(Random(f"threads {seed}"))
    with loop.as_the_clock(), asyncio.Runner(loop_factory=lambda: loop) as runner:
        return runner.run(_soak(folder, seed, plan, loops))


async def _soak(folder, seed, plan, loops):
    site, findings = Site.of(loops, PORTS, Random(f"site {seed}")), Findings(plan.until)
    site.assesses_health = False  # that takes a worker process
    registry = plugin.registry()
    service = VirtualService(folder, registry, findings)
    service.write(site.text())
    plc = MemoryPlc(load_config(service.path, registry), Random(f"network {seed}"))
    with _stand_ins(service, plc, Random(f"secrets {seed}")), _log_of(service):
        async with plc:
            return await soak(site, plc, service, seed, plan, findings)


@contextmanager
def _stand_ins(service, plc, random):
    connect = sqlite3.connect

    def never_waiting(path, **options):
        return connect(path, **options | {"timeout": 0, "factory": _Unsynced})

    stand_ins = {
        "loopwright.service.scan.runtime.Link": plc.link,
        "loopwright.service.store.state.ThreadPoolExecutor": lambda *_: StoreThread(service.disk),
        "sqlite3.connect": never_waiting,
        "secrets.randbelow": random.randrange,
    }
    with ExitStack() as patches:
        for target, stand_in in stand_ins.items():
            patches.enter_context(patch(target, stand_in))
        yield


@contextmanager
def _log_of(service):
    """The file is written last, since it must not meet the full disk."""
    lines, before, clock = [], structlog.get_config(), asyncio.get_running_loop().time

    def keep(_logger, _level, entry):
        service.log.append(entry)
        lines.append(json.dumps({"time": round(clock(), 3)} | entry, default=str))
        raise structlog.DropEvent

    structlog.reset_defaults()
    structlog.configure(processors=[structlog.processors.format_exc_info, keep])
    try:
        yield
    finally:
        structlog.configure(**before)
        service.path.with_name("service.log").write_text("\n".join(lines), "utf-8")

"""One experiment in the running service, from its first scan to its record on disk."""

import asyncio
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import structlog

from loopwright.monitor.watch import Report
from loopwright.scan import TICKS
from loopwright.service.scan import Runtime
from loopwright.trial import COLUMNS, Trial, TrialRequest

log = structlog.get_logger()
FOLDER, MOST_RECORDS = "autotune", 50
_RELOADED = "a reload changed the loop."
_LOOK_AGAIN = 0.5  # seconds


class Run:
    """Ties a Trial to the scanner of its loop, through reloads that leave the loop alone."""

    def __init__(self, runtime: Runtime, loop: str, asked: TrialRequest) -> None:
        self._runtime, self._loop = runtime, loop
        self._scanner = runtime.now.scanner_of(loop)
        self._task = self._scanner.program.task
        self.trial = Trial(self._task, loop, asked)
        self._over = asyncio.Event()

    async def experiment(self) -> None:
        """Return when the loop has been given back."""
        self._scanner.listeners.append(self._after_scan)
        try:
            while self.trial.phase != "over":
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_AGAIN):
                        await self._over.wait()
                if self._scanner not in self._runtime.now.scanners.values():
                    self.trial.abandon(_RELOADED)
        finally:
            self._scanner.listeners.remove(self._after_scan)
            self.trial.abandon("the service stopped.")

    def _after_scan(self, report: Report) -> None:
        if (task := self._scanner.program.task) is not self._task:
            self._task = task
            if not self.trial.carry_on(task):
                self.trial.abandon(_RELOADED)
        if self.trial.phase != "over":
            self.trial.observe(report.snapshot.status(self._loop), self._scanner.read_at / TICKS)
        if self.trial.phase == "over":
            self._over.set()

    def save(self) -> str | None:
        """Write the record, drop the oldest ones, and give the path. Not for the scan's thread."""
        from loopwright.records import write_csv

        folder = self._runtime.folder / FOLDER
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", self._loop)[:60]
        path = folder / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z-{name}.csv"
        try:
            folder.mkdir(exist_ok=True)
            write_csv(path, COLUMNS, self.trial.rows)
            for old in _records(folder)[:-MOST_RECORDS]:
                old.unlink(missing_ok=True)
        except OSError as error:
            log.error("cannot write", file=str(path), reason=error.strerror)
            return None
        return str(path.absolute())


def _records(folder: Path) -> list[Path]:
    """Oldest first. A file that someone has renamed is theirs, and is left alone."""
    return sorted(folder.glob("[0-9]*T*Z-*.csv"))

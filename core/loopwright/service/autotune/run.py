"""One experiment in the running service, from its first scan to its record on disk."""

import asyncio
from contextlib import suppress

from loopwright.monitor.watch import Report
from loopwright.scan import TICKS
from loopwright.service.autotune.record_file import RecordFile
from loopwright.service.scan import Runtime
from loopwright.trial import RELOADED, Trial, TrialRequest

_LOOK_AGAIN = 0.5  # seconds


class Run:
    """Ties a Trial to the scanner of its loop, through reloads that leave the loop alone."""

    def __init__(self, runtime: Runtime, loop: str, asked: TrialRequest) -> None:
        self._runtime, self._loop = runtime, loop
        self._scanner = runtime.now.scanner_of(loop)
        self._task = self._scanner.program.task
        self.trial = Trial(self._task, loop, asked)
        self.file = RecordFile(runtime.folder, loop)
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
                    self.trial.abandon(RELOADED)
                if self.trial.phase == "running":  # Until then, the first rows may yet be dropped.
                    await self.save()
        finally:
            self._scanner.listeners.remove(self._after_scan)
            self.trial.abandon("the service stopped.")

    async def save(self) -> str | None:
        """Bring the record on disk up to date, and give its path if that worked."""
        await asyncio.to_thread(self.file.extend_to, self.trial.rows)
        return str(self.file.path) if self.file.is_whole else None

    def _after_scan(self, report: Report) -> None:
        if (task := self._scanner.program.task) is not self._task:
            self._task = task
            self.trial.carry_on(task)
        if self.trial.phase != "over":
            self.trial.observe(report.snapshot.status(self._loop), self._scanner.read_at / TICKS)
        if self.trial.phase == "over":
            self._over.set()

"""Keeps the service's records on disk, off the scan's thread, and goes on if the disk fails."""

import asyncio
import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Collection, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import structlog

from loopwright.errors import LoopwrightError
from loopwright.sdk.command import plain
from loopwright.service.store.database import FILE, Database, Entry, Records

log = structlog.get_logger()
PATIENCE, LAST_WAIT = 5.0, 0.5
"""Seconds for which a command waits for the disk, and for which it still does at a stop."""

FIRST_READ = 30.0
"""Seconds for which a start keeps trying to read the file."""

RETRY_PAUSE = 0.5
MOST_UNWRITTEN = 1000
"""Entries of the audit trail that wait in memory for the disk. Older ones are counted."""


@dataclass
class _Backlog:
    """What is not on disk yet."""

    records: dict[tuple[str, str], Any] = field(default_factory=dict)
    entries: deque[Entry] = field(default_factory=lambda: deque(maxlen=MOST_UNWRITTEN))
    entries_lost: int = 0

    def add(self, records: Records, entries: Collection[Entry], lost: int = 0) -> None:
        self.records |= records
        self.entries_lost += lost + max(len(self.entries) + len(entries) - MOST_UNWRITTEN, 0)
        self.entries += entries

    def trail(self) -> list[Entry]:
        """The entries, after one that counts those that are lost."""
        if not self.entries_lost:
            return list(self.entries)
        why = "failed: the disk did not take them, so they are only in the log"
        lost, until = {"entries": self.entries_lost}, self.entries[0].time
        return [Entry("service", "entries lost", new=lost, outcome=why, time=until), *self.entries]


class StateStore:
    """All that is posted during one write goes into the next, so a slow disk builds no queue.

    What could not be written is tried again with the next write, and by `retry`.
    """

    def __init__(self, folder: Path, most_entries: int) -> None:
        self._folder, self._most_entries = folder, most_entries
        self._worker = ThreadPoolExecutor(1, "store")
        self._backlog, self._backlog_lock = _Backlog(), threading.Lock()
        self._next_write: Future[str] | None = None
        self._waits: set[asyncio.Timeout] = set()
        self._database: Database | None = None
        self._records: dict[tuple[str, str], Any] = {}
        self._damage = self._failure = ""
        self._load()

    @property
    def problem(self) -> str:
        """Why the store's alarm is on, or "" if it is not."""
        return self._failure or self._damage

    def of_kind(self, kind: str) -> dict[str, Any]:
        return {name: value for (own, name), value in self._records.items() if own == kind}

    def get(self, kind: str, name: str) -> Any:
        return self._records.get((kind, name))

    def post(self, records: Records, *entries: Entry) -> "Future[str]":
        """Write in the background. The result is why it failed, or ""."""
        with self._backlog_lock:
            for key, value in records.items():
                if value is None:
                    self._records.pop(key, None)
                else:
                    self._records[key] = value
            self._backlog.add(records, entries)
            self._next_write = self._next_write or self._worker.submit(self._write)
            return self._next_write

    async def flush(self) -> str:
        """Return "" once all that was posted is on disk, or else why it is not."""
        return await self.outcome(self.post({}))

    async def outcome(self, written: "Future[str]") -> str:
        """Wait for what was posted. Hold no lock meanwhile: the disk may be slow."""
        try:
            async with asyncio.timeout(PATIENCE) as patience:
                self._waits.add(patience)
                return await asyncio.shield(asyncio.wrap_future(written))
        except TimeoutError:
            return f"{FILE} took no write in time, as with a slow disk or a lock on it"
        finally:
            self._waits.discard(patience)

    def end_waits(self) -> None:
        """Give those who wait for the disk their answer soon, while it can still be delivered."""
        soon = asyncio.get_running_loop().time() + LAST_WAIT
        for patience in self._waits:
            if not patience.expired():
                patience.reschedule(soon)

    async def audit(self, entry: Entry, records: Records | None = None) -> str:
        """Log an entry, and store it with these records. Returns why that failed, or ""."""
        return await self.outcome(self.post_audit(entry, records))

    def post_audit(self, entry: Entry, records: Records | None = None) -> "Future[str]":
        """As `audit`, in the background."""
        entry = replace(entry, old=plain(entry.old), new=_as_sent(entry.new))
        told = {key: value for key, value in vars(entry).items() if value and key != "time"}
        (log.info if entry.outcome == "done" else log.warning)(told.pop("action"), **told)
        return self.post(records or {}, entry)

    async def retry(self) -> None:
        """Run until cancelled."""
        while True:
            await asyncio.sleep(PATIENCE)
            if self._failure:
                await self.flush()

    def close(self) -> None:
        self._worker.shutdown()
        if self._failure:
            log.error("changes since the store failed are lost", reason=self._failure)
        if self._database:
            self._database.close()

    def _load(self) -> None:
        """No loop runs without its stored settings: one that was left off could start in auto."""
        path, deadline = self._folder / FILE, time.monotonic() + FIRST_READ
        error = self._read()
        if error and not (path.is_file() and path.stat().st_size):
            self._fail(error)  # There is nothing to read.
            return
        if error:
            log.warning("waiting for the store", file=str(path), reason=str(error))
        while error and time.monotonic() < deadline:
            time.sleep(RETRY_PAUSE)
            error = self._read()
        if error:
            raise LoopwrightError(
                f"cannot read the stored settings in {path}: {error}. End the program that holds "
                "the file, or correct its rights. To start from the config alone, move it away."
            )

    def _read(self) -> sqlite3.OperationalError | None:
        """Returns the error, if the disk or a lock is to blame rather than the file."""
        try:
            self._database = self._database or Database(self._folder, self._most_entries)
            self._records = self._database.records()
        except sqlite3.OperationalError as error:
            return error
        except (sqlite3.DatabaseError, ValueError) as error:
            self._set_aside(error)
        return None

    def _set_aside(self, error: Exception) -> None:
        """A damaged file is kept, since someone may recover the audit trail from it."""
        self._start_over()
        path = self._folder / FILE
        aside = path.with_name(f"{FILE}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S%f}")
        try:
            path.rename(aside)
        except OSError:
            aside = path
        self._damage = f"the store was damaged ({error}), and is kept as {aside}"
        log.error("store damaged", reason=str(error), kept_as=str(aside))

    def _start_over(self) -> None:
        """The file may be gone or be another, so the next write opens it anew, and writes all."""
        if self._database:
            self._database.close()
        self._database = None
        with self._backlog_lock:
            self._backlog.records |= self._records

    def _write(self) -> str:
        with self._backlog_lock:
            taken, self._backlog, self._next_write = self._backlog, _Backlog(), None
        try:
            self._database = self._database or Database(self._folder, self._most_entries)
            self._database.write(taken.records, taken.trail())
        except sqlite3.Error as error:
            self._put_back(taken)
            if type(error) is sqlite3.DatabaseError:
                self._set_aside(error)
            self._start_over()
            return self._fail(error)
        if self._failure:
            log.info("store works again")
        self._failure = ""
        return ""

    def _put_back(self, older: _Backlog) -> None:
        with self._backlog_lock:
            newer, self._backlog = self._backlog, older
            older.add(newer.records, newer.entries, newer.entries_lost)

    def _fail(self, error: Exception) -> str:
        if not self._failure:
            log.error("store failed", reason=str(error))
        self._failure = f"cannot write {self._folder / FILE}: {error}"
        return self._failure


def _as_sent(value: Any) -> Any:
    """As `plain`, but a refused NaN is spelled out: as None it would read like a removal."""
    if isinstance(value, Mapping):
        return {key: _as_sent(item) for key, item in value.items()}
    is_no_number = isinstance(value, float) and not math.isfinite(value)
    return str(value) if is_no_number else plain(value)

"""The CSV file of one experiment. It grows as the experiment goes, so that a crash leaves it."""

import re
import threading
from datetime import UTC, datetime
from pathlib import Path

import structlog

from loopwright.models import Array
from loopwright.trial import COLUMNS

log = structlog.get_logger()
FOLDER, MOST_RECORDS = "autotune", 50


class RecordFile:
    def __init__(self, state_dir: Path, loop: str) -> None:
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", loop)[:60]
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z"
        self.path = (state_dir / FOLDER / f"{stamp}-{name}.csv").absolute()
        self._has_failed = False
        self._rows = self._bytes = 0
        self._writing = threading.Lock()

    @property
    def saved_as(self) -> str | None:
        """The path, if any of the record is on disk."""
        return str(self.path) if self._bytes else None

    def extend_to(self, rows: Array) -> None:
        """Write those of all the rows that it lacks. Not for the scan's thread."""
        with self._writing:
            try:
                self._append(rows[self._rows :])
            except OSError as error:
                if not self._has_failed:
                    log.error("cannot write", file=str(self.path), reason=error.strerror)
                self._has_failed = True

    def _append(self, rows: Array) -> None:
        from loopwright.records.writing import csv_text

        if is_new := not self._bytes:
            self._make_room()
        text = (csv_text([COLUMNS] if is_new else []) + csv_text(rows)).encode()
        with self.path.open("ab") as file:
            file.truncate(self._bytes)  # A full disk may have taken part of the last write.
            file.write(text)
        self._rows += len(rows)
        self._bytes += len(text)

    def _make_room(self) -> None:
        """Drop the oldest records. One that someone has renamed is theirs, and is left alone."""
        self.path.parent.mkdir(exist_ok=True)
        for old in sorted(self.path.parent.glob("[0-9]*T*Z-*.csv"))[: 1 - MOST_RECORDS]:
            old.unlink(missing_ok=True)

"""The state folder's database: settings changed at run time, small records, and the audit trail."""

import json
import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from loopwright.errors import LoopwrightError

FORMAT = 1
FILE = "state.db"

_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS records (
    kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name)
);
CREATE TABLE IF NOT EXISTS audit (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, who TEXT NOT NULL, action TEXT NOT NULL,
    target TEXT NOT NULL, old TEXT NOT NULL, new TEXT NOT NULL, outcome TEXT NOT NULL
);
PRAGMA user_version = {FORMAT};
"""
_COLUMNS = ("time", "who", "action", "target", "old", "new", "outcome")
_LONGEST = 4000  # characters in one field of the audit trail
_DEEPEST = 32  # levels of brackets in one

Records = Mapping[tuple[str, str], Any]
"""JSON values by kind and name. In a write, None removes one."""


@dataclass(frozen=True)
class Entry:
    """One line of the audit trail."""

    who: str
    action: str
    target: str = ""
    old: Any = None
    new: Any = None
    outcome: str = "done"
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="milliseconds"))


class Database:
    """A write has reached the disk when it returns. Use it from one thread at a time."""

    def __init__(self, folder: Path, most_entries: int) -> None:
        self._most_entries = most_entries
        self._db = sqlite3.connect(folder / FILE, check_same_thread=False)
        try:
            _check_format(self._db, folder / FILE)
            if (verdict := self._db.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
            self._db.execute("PRAGMA synchronous = EXTRA")
            if not self._db.execute("PRAGMA user_version").fetchone()[0]:
                self._db.executescript(_SCHEMA)
        except BaseException:
            self._db.close()
            raise

    def records(self) -> dict[tuple[str, str], Any]:
        rows = self._db.execute("SELECT kind, name, value FROM records")
        return {(kind, name): json.loads(value) for kind, name, value in rows}

    def write(self, records: Records, entries: Iterable[Entry]) -> None:
        """All of it, or none."""
        with self._db as db:
            for key, value in records.items():
                db.execute("DELETE FROM records WHERE kind = ? AND name = ?", key)
                if value is not None:
                    db.execute("INSERT INTO records VALUES (?, ?, ?)", (*key, json.dumps(value)))
            db.executemany(
                "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", map(_row, entries)
            )
            oldest = "(SELECT max(id) FROM audit) - ?"
            db.execute(f"DELETE FROM audit WHERE id <= {oldest}", (self._most_entries,))

    def close(self) -> None:
        self._db.close()


def read_audit(folder: Path, target: str | None, most: int) -> list[Entry]:
    """The latest entries, oldest first. It works whether or not the service is running."""
    path = folder / FILE
    if not path.is_file():
        raise LoopwrightError(f"there is no audit trail at {path}: the service has not run yet.")
    query = f"SELECT {', '.join(_COLUMNS)} FROM audit WHERE ?1 IS NULL OR target = ?1"
    try:
        with closing(sqlite3.connect(path)) as db:
            _check_format(db, path)
            rows = db.execute(f"{query} ORDER BY id DESC LIMIT ?2", (target, most)).fetchall()
        return [
            Entry(who, action, about, _document(old), _document(new), outcome, time)
            for time, who, action, about, old, new, outcome in reversed(rows)
        ]
    except (sqlite3.Error, ValueError) as error:
        raise LoopwrightError(f"cannot read the audit trail in {path}: {error}.") from None


def _document(text: str) -> Any:
    """A refused command may hold anything. What JSON readers would choke on is given as text."""
    try:
        value = json.loads(text)
        json.dumps(value, ensure_ascii=False).encode()  # a lone surrogate fails
    except (RecursionError, UnicodeEncodeError):
        return text
    return value if _is_within(value, _DEEPEST) else text


def _is_within(value: Any, depth: int) -> bool:
    if not isinstance(value, list | dict):
        return True
    items = value.values() if isinstance(value, dict) else value
    return depth > 0 and all(_is_within(item, depth - 1) for item in items)


def _check_format(db: sqlite3.Connection, path: Path) -> None:
    if (found := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        raise LoopwrightError(
            f"{path} has format {found}, and this Loopwright reads up to {FORMAT}. "
            "Upgrade Loopwright, or name another state_dir."
        )


def _row(entry: Entry) -> tuple[str, ...]:
    def text(value: str) -> str:
        return value[:_LONGEST].encode(errors="backslashreplace").decode()

    def document(value: Any) -> str:
        whole = json.dumps(value, default=str)
        return whole if len(whole) <= _LONGEST else json.dumps(f"{whole[:_LONGEST]}...")

    head = map(text, (entry.time, entry.who, entry.action, entry.target))
    return *head, document(entry.old), document(entry.new), text(entry.outcome)

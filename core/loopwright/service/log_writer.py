"""Writes the log from a thread of its own, so that a reader who stops reading stops no scan."""

import logging
import os
import select
import threading
from collections import deque

MOST_WAITING = 2**20
"""Bytes of log that may wait for the reader. Beyond that, new lines are lost, and counted."""

FLUSH_TIME = 1.0
"""Seconds for which the end of the process waits for the reader."""


class LogWriter(logging.Handler):
    """It writes to the descriptor itself: a write that blocked in `sys.stderr` would hold that
    stream's lock, and with it every `print` and the interpreter's exit."""

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self.lost = 0
        self._descriptor = descriptor
        self._lines: deque[bytes] = deque()
        """The first is being written."""

        self._size = self._lost_and_told = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._keep_writing, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self._line(record)
        except Exception:  # a plugin's message with the wrong arguments, say
            line = self._warning(f"a log entry of {record.name} could not be formatted")
        with self._changed:
            # A line of any length passes if none waits.
            if self._lines and self._size + len(line) > MOST_WAITING:
                self.lost += 1
            else:
                self._add(line)

    def flush(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._lines, FLUSH_TIME)

    def _keep_writing(self) -> None:
        while True:
            with self._changed:
                line = self._changed.wait_for(lambda: self._lines)[0]
            is_written = self._write(line)
            with self._changed:
                self._size -= len(self._lines.popleft())
                self.lost += not is_written
                if is_written and not self._lines and self.lost > self._lost_and_told:
                    count, self._lost_and_told = self.lost - self._lost_and_told, self.lost
                    self._add(self._warning(f"lines lost from this log: {count}"))
                self._changed.notify_all()

    def _add(self, line: bytes) -> None:
        self._lines.append(line)
        self._size += len(line)
        self._changed.notify_all()

    def _write(self, line: bytes) -> bool:
        while line:
            try:
                line = line[os.write(self._descriptor, line) :]
            except BlockingIOError:  # whoever shares the descriptor has made it non-blocking
                select.select([], [self._descriptor], [])
            except OSError:
                return False
        return True

    def _line(self, record: logging.LogRecord) -> bytes:
        return f"{self.format(record)}\n".encode(errors="backslashreplace")

    def _warning(self, text: str) -> bytes:
        return self._line(logging.LogRecord(__name__, logging.WARNING, "", 0, text, (), None))

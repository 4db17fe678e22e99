"""The faults of the disk under state.db, and when it had them."""

import asyncio
import math
import sqlite3
import time

LONGEST_WAIT = 30.0
"""Seconds for which taking the lock waits for a write of the service's."""


class Disk:
    """`set_full` makes every write of the service to a file fail, or work again."""

    def __init__(self, path, set_full):
        self.fault = None
        self._path, self._set_full = path, set_full
        self._failed_at, self._mended_at = math.inf, -math.inf

    async def lock(self):
        self._other = sqlite3.connect(self._path, timeout=LONGEST_WAIT, check_same_thread=False)
        await asyncio.to_thread(self._other.execute, "BEGIN EXCLUSIVE")
        self.fault, self._failed_at = "locked", time.monotonic()

    def fill(self):
        self._set_full(True)
        self.fault, self._failed_at = "full", time.monotonic()

    def mend(self):
        if self.fault == "locked":
            self._other.close()
        elif self.fault == "full":
            self._set_full(False)
        if self.fault:
            self.fault, self._mended_at = None, time.monotonic()

    def has_failed_ever_since(self, moment):
        return bool(self.fault) and self._failed_at < moment

    def has_failed_after(self, moment):
        return bool(self.fault) or self._mended_at >= moment

"""Stands in for the store's thread. SQLite and its failures are real, and the waiting is not."""

import asyncio
import resource
import time
from collections import deque
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext

from tests.benchmarks.soak.hindrances import LONGEST_WRITE
from tests.benchmarks.soak.virtual.loop import OWNER

WRITE_TIME = 0.02
"""Seconds before each write, in which a kill loses it."""


class StoreThread:
    def __init__(self, disk):
        self._disk, self._process = disk, OWNER.get()
        self._jobs, self._began = deque(), 0.0

    def submit(self, work, *args):
        self._jobs.append((future := Future(), lambda: work(*args)))
        if len(self._jobs) == 1:
            self._began = time.monotonic()
            self._go_on_later()
        return future

    def shutdown(self, wait=True, *, cancel_futures=False):
        while cancel_futures and len(self._jobs) > 1:
            self._jobs.pop()[0].cancel()
        while wait and self._jobs:
            time.sleep(0 if self._process.is_killed else WRITE_TIME)
            self._try()

    def _go_on_later(self):
        asyncio.get_running_loop().call_later(WRITE_TIME, self._go_on)

    def _go_on(self):
        if self._jobs:
            self._try()
        if self._jobs:
            self._go_on_later()

    def _try(self):
        """Do the first job, unless SQLite would still be waiting for a lock."""
        is_killed, fault = self._process.is_killed, self._disk.fault
        if fault == "locked" and time.monotonic() < self._began + LONGEST_WRITE and not is_killed:
            return
        future, work = self._jobs.popleft()
        self._began = time.monotonic()
        with _no_room() if fault == "full" else nullcontext():
            result = "the process was killed" if is_killed else work()
        future.set_result(result)


@contextmanager
def _no_room():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)

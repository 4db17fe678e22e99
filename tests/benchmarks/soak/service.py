"""The service as the soak sees it: one process after another, on one config and state folder."""

import math
import os
import signal
import time
from abc import ABC, abstractmethod
from pathlib import Path

from tests.benchmarks.soak.disk import Disk


class Service(ABC):
    def __init__(self, folder):
        self.path, self.state_dir = folder / "soak.toml", folder / "state"
        self.disk = Disk(self.state_dir / "state.db", self._set_disk_full)
        self.log = []
        """Its entries since the episode began."""

        self.memory = []
        """(time, resident megabytes) of the present process."""

        self._frozen_at = self._thawed_at = -math.inf

    @abstractmethod
    async def start(self):
        """Returns once it takes requests."""

    @abstractmethod
    def send(self, number):
        """Send it a signal."""

    @abstractmethod
    async def ended(self):
        """Wait for its end, and return the exit status."""

    @abstractmethod
    async def ask(self, method, path, body=None):
        """The reply, or None if there was none."""

    @abstractmethod
    def call_later(self, delay, callback):
        """Call it on time, even if the service is then waiting for the store."""

    @property
    @abstractmethod
    def pid(self): ...

    @abstractmethod
    def _set_disk_full(self, is_full): ...

    def freeze(self):
        self.send(signal.SIGSTOP)
        self._frozen_at = time.monotonic()

    def thaw(self):
        self._thawed_at = time.monotonic()
        self.send(signal.SIGCONT)

    def kept_waiting(self, sent):
        """Seconds for which a request that was sent at this time lay before a frozen process."""
        return self._thawed_at - sent if self._frozen_at < sent < self._thawed_at else 0.0

    async def status(self):
        reply = await self.ask("GET", "loops")
        return reply.raise_for_status().json() if reply else None

    def logged(self, event):
        return [entry for entry in list(self.log) if entry["event"].startswith(event)]

    def write(self, text):
        self.path.with_suffix(".new").write_text(text, "utf-8")
        self.path.with_suffix(".new").replace(self.path)

    def weigh(self):
        pages = Path(f"/proc/{self.pid}/statm").read_text().split()[1]
        self.memory.append((time.monotonic(), int(pages) * os.sysconf("SC_PAGESIZE") / 1e6))

    def _credentials(self):
        return {"Authorization": f"Bearer {(self.state_dir / 'token').read_text().strip()}"}

"""The real service and its HTTP API, as a process on the virtual loop."""

import asyncio
import contextvars
import os
import signal
import time
import traceback

import httpx

from loopwright.app.watchdog import LONGEST_STOP
from loopwright.config import load_config
from loopwright.service.service import Service as RunningService
from loopwright.web.api import build_app
from tests.benchmarks.soak.service import Service
from tests.benchmarks.soak.virtual.loop import Process
from tests.benchmarks.soak.waiting import PATIENCE, until

SENT_AT = contextvars.ContextVar("sent_at")


class _Listener:
    """As the kernel does, it knows when a request came, even to a frozen process."""

    def last_heard(self, client):
        return SENT_AT.get()


class VirtualService(Service):
    def __init__(self, folder, registry, findings):
        super().__init__(folder)
        self._registry, self._findings = registry, findings
        self._http = None

    async def start(self):
        self.memory, self._process = [], Process()
        self._life = self._process.spawn(self._live())
        await until(lambda: self._http or self._life.done())
        if not self._http:
            raise TimeoutError("the service did not start")

    def send(self, number):
        if number == signal.SIGSTOP:
            self._process.is_frozen = True
        elif number == signal.SIGCONT:
            self._process.thaw()
        elif number == signal.SIGTERM:
            self._running.stop()
        else:
            self._process.is_killed = True

    async def ended(self):
        status, began = -signal.SIGKILL, time.monotonic()
        if not self._process.is_killed:
            await asyncio.wait([self._life], timeout=LONGEST_STOP)
            # After that time the watchdog ends a real process, with status 1.
            status = self._life.result() if time.monotonic() - began < LONGEST_STOP else 1
        await self._process.kill()
        return status

    async def ask(self, method, path, body=None):
        if not self._http or self._process.is_killed:
            return None
        SENT_AT.set(time.monotonic())
        request = self._process.spawn(self._http.request(method, f"/api/{path}", json=body))
        await asyncio.wait([request], timeout=PATIENCE)
        is_answered = request.done() and not request.cancelled() and not self._process.is_killed
        return request.result() if is_answered else None

    def call_later(self, delay, callback):
        asyncio.get_running_loop().set_alarm(delay, callback)

    @property
    def pid(self):
        return os.getpid()

    def _set_disk_full(self, is_full):
        """The store's thread looks at the disk before each write."""

    async def _live(self):
        """What the daemon does, without sockets, signals and a watchdog. Returns an exit status."""
        try:
            async with RunningService.open(self._load) as self._running:
                await self._running.start()
                app = build_app(self._running, _Listener())
                transport = httpx.ASGITransport(app, raise_app_exceptions=False)
                options = {"base_url": "http://127.0.0.1", "headers": self._credentials()}
                self._http = httpx.AsyncClient(transport=transport, trust_env=False, **options)
                try:
                    await self._running.stopped()
                finally:
                    self._http = None
        except Exception:
            if not self._process.is_killed:
                self._findings.add("service failures", traceback.format_exc())
            return 1
        return 0

    def _load(self):
        return load_config(self.path, self._registry)

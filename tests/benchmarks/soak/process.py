"""The service as a real process. Its log is a pipe, which a full disk does not touch."""

import asyncio
import json
import os
import resource
import subprocess
import threading
from contextlib import suppress

import httpx

from tests.benchmarks.soak import plugin
from tests.benchmarks.soak.service import Service
from tests.benchmarks.soak.waiting import PATIENCE, until
from tests.needs import ROOT
from tests.system.rig import LOOPWRIGHT


class RealService(Service):
    def __init__(self, folder):
        super().__init__(folder)
        self.log_is_read = threading.Event()
        self.log_is_read.set()
        self._process = self._url = None
        plugin.install(folder)
        paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")]), str(ROOT)]
        self._env = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        # A kept connection may be closed just as it is used again, which would look like a failure.
        limits = httpx.Limits(max_keepalive_connections=0)
        self._http = httpx.AsyncClient(timeout=PATIENCE, limits=limits, trust_env=False)

    async def start(self):
        self.memory, earlier = [], len(self.logged("listening"))
        command = [*LOOPWRIGHT, "run", self.path]
        self._process = subprocess.Popen(command, stderr=subprocess.PIPE, env=self._env)
        self._reader = threading.Thread(target=self._read_log, args=[self._process.stderr])
        self._reader.start()
        await until(lambda: self.logged("listening")[earlier:] or self._has_ended())
        if not (listening := self.logged("listening")[earlier:]):
            raise TimeoutError("the service did not start")
        self._url, self._headers = listening[0]["url"], self._credentials()

    def send(self, number):
        self._process.send_signal(number)

    async def ended(self):
        self.log_is_read.set()
        if not await until(self._has_ended):
            raise TimeoutError("the service did not end")
        self._url = None
        await asyncio.to_thread(self._reader.join)
        return self._process.returncode

    async def ask(self, method, path, body=None):
        with suppress(httpx.TransportError):
            if self._url:
                url = f"{self._url}/api/{path}"
                return await self._http.request(method, url, json=body, headers=self._headers)
        return None

    def call_later(self, delay, callback):
        asyncio.get_running_loop().call_later(delay, callback)

    @property
    def pid(self):
        return self._process.pid

    def _has_ended(self):
        return self._process.poll() is not None

    def _set_disk_full(self, is_full):
        soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        if not self._has_ended():
            resource.prlimit(self.pid, resource.RLIMIT_FSIZE, (0 if is_full else soft, hard))

    def _read_log(self, pipe):
        with pipe, self.path.with_name("service.log").open("ab", buffering=0) as copy:
            for line in pipe:
                copy.write(line)
                with suppress(ValueError):  # a traceback, or a line that a kill cut short
                    self.log.append(json.loads(line))
                self.log_is_read.wait()

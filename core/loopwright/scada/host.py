"""Keeps the SCADA server's process running, as the config's `[scada]` section says."""

import asyncio
import socket
import subprocess
import threading
from contextlib import suppress
from typing import Self

import structlog

from loopwright.config.scada import ScadaConfig
from loopwright.config.service import Address
from loopwright.errors import LoopwrightError
from loopwright.scada.backend import ServiceBackend
from loopwright.scada.protocol import answer
from loopwright.service.access import Access
from loopwright.service.alarms import ServiceAlarms
from loopwright.service.child import start_child
from loopwright.service.port import take_port
from loopwright.service.view import ServiceView

log = structlog.get_logger()

LOOK, RETRY = 0.5, 5.0
"""Seconds between looks for a changed section, and before a failed server is started again."""


class Scada:
    """A context manager. It takes the port at once, so that a clash moves no valve."""

    def __init__(
        self, view: ServiceView, access: Access, alarms: ServiceAlarms, settings: ScadaConfig
    ) -> None:
        self._view, self._access, self._alarms = view, access, alarms
        self._listening = {settings.listen: take_port(settings.listen, "scada.listen")}
        self._stopping = threading.Event()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._keep()), name="scada", daemon=True
        )
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Call this once the service has started. It does not wait for the server."""
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        if self._process:
            self._process.kill()
        if not self._thread.is_alive():
            self._listen_at(None)

    async def _keep(self) -> None:
        while not self._stopping.is_set():
            settings, problem = self._view.config.scada, ""
            try:
                listener = self._listen_at(settings.listen if settings else None)
                if settings and listener:
                    problem = await self._run(settings, listener)
            except (LoopwrightError, OSError) as error:
                problem = str(error)
            except Exception as error:  # control goes on, whatever becomes of SCADA
                log.exception("internal error")
                problem = repr(error)
            if problem and not self._stopping.is_set():
                self._alarms.scada = f"the OPC UA server is down: {problem}"
                log.error("scada stopped", reason=problem)
            elif not settings:
                self._alarms.scada = ""
            await asyncio.sleep(RETRY if problem else LOOK)
        self._listen_at(None)

    def _listen_at(self, address: Address | None) -> socket.socket | None:
        """The port stays ours from one run of the process to the next."""
        for old in self._listening.keys() - {address}:
            self._listening.pop(old).close()
        if address and not self._listening:
            self._listening[address] = take_port(address, "scada.listen")
        return self._listening[address] if address else None

    async def _run(self, settings: ScadaConfig, listener: socket.socket) -> str:
        """Run the process until the section changes. If it ends sooner, returns why."""
        url = f"opc.tcp://{Address(*listener.getsockname()[:2])}"
        backend = ServiceBackend(self._view, self._access, self._alarms, settings, url)
        ours, theirs = socket.socketpair()
        with theirs:
            sockets = theirs.fileno(), listener.fileno()
            self._process = process = start_child("loopwright.scada", sockets)
        reader, writer = await asyncio.open_connection(sock=ours)
        answering = asyncio.create_task(answer(backend, reader, writer))
        try:
            while self._view.config.scada == settings and not self._stopping.is_set():
                if (await asyncio.wait([answering], timeout=LOOK))[0]:
                    answering.result()
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(LOOK)
                    return backend.problem or f"its process ended with status {process.returncode}."
            return ""
        finally:
            process.kill()
            process.wait()
            answering.cancel()
            writer.close()

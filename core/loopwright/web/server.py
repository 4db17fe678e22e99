"""Serves HTTP from a thread of its own, so that no client can hold up a scan."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager

import structlog
import uvicorn

from loopwright.config.service import Address
from loopwright.service import folder
from loopwright.service.service import Service
from loopwright.web.listener import Listener

log = structlog.get_logger()


@asynccontextmanager
async def serving(service: Service, listener: Listener) -> AsyncIterator[str]:
    """Answer on the socket, and yield the URL by which this machine reaches it."""
    host, port = listener.getsockname()[:2]
    address = Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
    url = f"{service.settings.scheme}://{address}"
    server = await asyncio.to_thread(_server, service, listener)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    folder.write(service.folder, folder.ADDRESS, url)
    log.info("listening", url=url)
    try:
        yield url
    finally:
        server.ended.set_result(None)
        await asyncio.to_thread(thread.join, 3)


class _Server(uvicorn.Server):
    """uvicorn asks ten times a second whether to end, which costs as much as a small scan."""

    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self.ended: Future[None] = Future()

    async def main_loop(self) -> None:
        ended = asyncio.wrap_future(self.ended)
        while not ended.done():
            await self.on_tick(0)  # renews the Date header
            await asyncio.wait([ended], timeout=1)


def _server(service: Service, listener: Listener) -> _Server:
    # Loading FastAPI takes a while, and control does not wait for it.
    from loopwright.web.api import build_app

    config = uvicorn.Config(
        build_app(service, listener),
        loop="asyncio",  # other loops would pass the listener's limit by
        ws="none",
        lifespan="off",
        backlog=64,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )
    config.load()
    config.ssl = service.settings.tls()
    # Its warnings are about clients' mistakes, with which anyone could fill the log.
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
    return _Server(config)

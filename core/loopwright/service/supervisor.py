"""Runs the parts of the service on the scan's thread, and stops them all if one crashes."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

import structlog

T = TypeVar("T")
log = structlog.get_logger()


class Supervisor:
    """Make it on the scan's thread. Other threads use only `call` and `post`."""

    def __init__(self) -> None:
        self.stopping = asyncio.Event()
        self.crash: BaseException | None = None
        self._loop = asyncio.get_running_loop()
        self._tasks: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        """Run a part of the service. If it raises, the service hands control back and ends."""
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._ended)
        return task

    async def call(self, work: Coroutine[Any, Any, T]) -> T:
        """Await one of our coroutines from another thread's event loop. It runs to its end."""
        running = asyncio.run_coroutine_threadsafe(work, self._loop)
        return await asyncio.shield(asyncio.wrap_future(running))

    def post(self, work: Coroutine[Any, Any, object]) -> None:
        """As `call`, without waiting."""
        asyncio.run_coroutine_threadsafe(work, self._loop)

    def fail(self, error: BaseException) -> None:
        """Have the service hand control back and end, since it is in no state to go on."""
        log.error("internal error", exc_info=error)
        self.crash = self.crash or error
        self.stopping.set()

    async def cancel_all(self) -> None:
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.fail(error)

"""Runs a slow step beside the scans, and gives up on one that does not end."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from loopwright.errors import LoopwrightError

T = TypeVar("T")

READING = 120.0
"""Seconds for reading and checking a config."""

BUILDING, BUILDING_A_NODE = 10.0, 0.01
"""Seconds for any other step, and for each loop or block more. Commands wait for these steps."""


class OverdueError(LoopwrightError):
    """A step was given up, having changed nothing."""


def for_nodes(count: int) -> float:
    return BUILDING + BUILDING_A_NODE * count


async def within(seconds: float, step: str, work: Callable[..., T], *args: Any) -> T:
    """Call `work` on another thread. It must change nothing that is in use: it may end late."""
    running = asyncio.get_running_loop().run_in_executor(_LooseThreads(), work, *args)
    try:
        await asyncio.wait([running], timeout=seconds)
    finally:
        is_overdue = running.cancel()
    if is_overdue:
        raise OverdueError(
            f"{step} took more than {seconds:.0f} s. A plugin may hang, or a disk may not answer."
        )
    return running.result()


class _LooseThreads(Executor):
    """Unlike a pool's, a thread that hangs holds up neither later steps nor the process's end."""

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> "Future[T]":
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()

        def run() -> None:
            try:
                future.set_result(fn(*args, **kwargs))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=run, name="step", daemon=True).start()
        return future

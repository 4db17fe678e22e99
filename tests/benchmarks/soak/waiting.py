"""Waiting for a condition, without holding up the PLC that shares our event loop."""

import asyncio
import inspect
import time

PATIENCE = 60.0
GLANCE = 0.1


async def until(condition, patience=PATIENCE, glance=GLANCE):
    """The first true result of `condition`, which may be a coroutine function, or else None."""
    deadline = time.monotonic() + patience
    while True:
        result = await condition() if inspect.iscoroutinefunction(condition) else condition()
        if result or time.monotonic() > deadline:
            return result or None
        await asyncio.sleep(glance)

"""Time that passes only when the simulator says so."""

from collections.abc import Awaitable, Coroutine, Sequence
from typing import Any, TypeVar

from loopwright.scan import Clock

T = TypeVar("T")


class VirtualClock(Clock):
    def __init__(self) -> None:
        self.time = 0

    def now(self) -> int:
        return self.time

    async def together(self, calls: Sequence[Awaitable[None]]) -> None:
        for call in calls:
            await call


def at_once(work: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine that never waits. It needs no event loop, so it also works inside one."""
    try:
        work.send(None)
    except StopIteration as done:
        result: T = done.value
        return result
    raise RuntimeError("a scan waited for something outside virtual time")

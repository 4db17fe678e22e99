"""Notices when this process has stood still, so that a Write that waited is not taken for new."""

import asyncio
import time

TICK = 0.5
"""Seconds between looks. Requests that waited are taken up within one, once the process wakes."""


class Pauses:
    def __init__(self) -> None:
        self._last_tick = self._tick_before = time.monotonic()

    async def watch(self) -> None:
        """Run until cancelled."""
        while True:
            await asyncio.sleep(TICK)
            self._tick_before, self._last_tick = self._last_tick, time.monotonic()

    def earliest_arrival(self) -> float:
        """When a request that is taken up now may have arrived, by the monotonic clock."""
        now = time.monotonic()
        if now - self._last_tick > 2 * TICK:  # It has only just woken.
            return self._last_tick
        has_paused = self._last_tick - self._tick_before > 2 * TICK
        return self._tick_before if has_paused else now

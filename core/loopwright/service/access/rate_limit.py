"""A rate limit for each of many keys, in bounded memory."""

import threading
import time
from collections.abc import Callable, Hashable

MOST_KEYS = 4096


class RateLimit:
    """Each key has `burst` turns, and gets one back every `interval` seconds. For any thread."""

    def __init__(
        self, burst: int, interval: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._burst, self._interval, self._clock = burst, interval, clock
        self._full_at: dict[Hashable, float] = {}
        self._lock = threading.Lock()

    def take(self, key: Hashable) -> float:
        """Take a turn and return 0, or return the seconds until there is one."""
        with self._lock:
            now = self._clock()
            owed = max(self._full_at.pop(key, now) - now, 0.0)
            wait = max(owed - (self._burst - 1) * self._interval, 0.0)
            self._full_at[key] = now + owed + (0.0 if wait else self._interval)
            if len(self._full_at) > MOST_KEYS:
                del self._full_at[next(iter(self._full_at))]  # the one quiet for longest
            return wait

    def give_back(self, key: Hashable) -> None:
        with self._lock:
            if key in self._full_at:
                self._full_at[key] -= self._interval

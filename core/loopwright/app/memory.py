"""Gives freed memory back to the system.

glibc keeps what each thread has once needed, so every reload or burst of downloads could leave the
process a little larger.
"""

import asyncio
import ctypes

INTERVAL = 10.0  # seconds


async def keep_trimming() -> None:
    """Run until cancelled. With another C library there is nothing to do."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while trim:
        await asyncio.sleep(INTERVAL)
        await asyncio.to_thread(trim, ctypes.c_size_t(0))

"""Long replies, which are made piece by piece and take turns.

Each thread at work makes a scan wait for the interpreter, so they are all made on the HTTP thread.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from typing import Annotated, TypeVar

from fastapi import Depends, Request

Piece = TypeVar("Piece", str, bytes)

REST = 2.0
"""After each piece the thread rests this many times as long. A scan gives up the interpreter
dozens of times, and would have to wait for it each time if the thread never paused."""


class Turns:
    """However many long replies are under way, a command waits for one piece of one of them."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def stream(self, pieces: Iterator[Piece]) -> AsyncIterator[Piece]:
        """Each piece must be quick to make. They are made only as fast as the client takes them."""
        while True:
            async with self._turn:
                began = time.thread_time()
                piece = next(pieces, None)
                await asyncio.sleep(REST * (time.thread_time() - began))
            if piece is None:
                return
            yield piece


async def _turns(request: Request) -> Turns:
    turns: Turns = request.app.state.turns
    return turns


TheTurns = Annotated[Turns, Depends(_turns)]

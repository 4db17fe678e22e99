"""Long replies, which are made piece by piece and take turns.

Each thread at work makes a scan wait for the interpreter, so they are all made on the HTTP thread.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from typing import Annotated, TypeVar

from fastapi import Depends, Request

Piece = TypeVar("Piece", str, bytes)


class Turns:
    """However many long replies are under way, a command waits for one piece of one of them."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def stream(self, pieces: Iterator[Piece]) -> AsyncIterator[Piece]:
        """Each piece must be quick to make. They are made only as fast as the client takes them."""
        while True:
            async with self._turn:
                piece = next(pieces, None)
                await asyncio.sleep(0)
            if piece is None:
                return
            yield piece


async def _turns(request: Request) -> Turns:
    turns: Turns = request.app.state.turns
    return turns


TheTurns = Annotated[Turns, Depends(_turns)]

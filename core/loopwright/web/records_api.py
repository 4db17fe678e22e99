"""The past: a node's recent scans, and the audit trail."""

import asyncio
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from loopwright.engine import MODE_NAMES
from loopwright.records.writing import csv_text
from loopwright.service.access import NotSignedInError
from loopwright.service.store import Entry, read_audit
from loopwright.service.view import NodeView
from loopwright.web.access import TheCaller, TheView, viewer
from loopwright.web.loops_api import TheNode
from loopwright.web.streaming import TheTurns

router = APIRouter(prefix="/api", tags=["records"], dependencies=[Depends(viewer)])

_ROWS_IN_A_PIECE = 100  # about a millisecond of work
_trail_reader = ThreadPoolExecutor(1, "audit")  # Many at work would make a scan wait.

_Moment = Annotated[float | None, Query(description="Seconds from the epoch.", allow_inf_nan=False)]


class Csv(Response):
    media_type = "text/csv"


class Trail(BaseModel):
    entries: list[Entry]


@router.get("/trend/{name:path}", response_class=Csv)
async def read_trend(
    node: TheNode, turns: TheTurns, start: _Moment = None, end: _Moment = None
) -> Response:
    """A row for each scan that is still kept. `time` is by a clock that is never set."""
    since, until = -math.inf if start is None else start, math.inf if end is None else end
    return StreamingResponse(turns.stream(_csv(node, since, until)), media_type=Csv.media_type)


def _csv(node: NodeView, since: float, until: float) -> Iterator[bytes]:
    kept = node.trend(since)
    header = ["time", *(f"{node.name}.{key}" for key in (*kept.numbers, "mode")), "utc"]
    yield csv_text([header]).encode("utf-8" if node.name.isascii() else "utf-8-sig")

    wanted = np.flatnonzero(kept.time <= until)
    interval = kept.interval[wanted]
    elapsed = np.round(np.cumsum(interval) - interval[:1], 6)
    for first in range(0, len(wanted), _ROWS_IN_A_PIECE):
        piece = slice(first, first + _ROWS_IN_A_PIECE)
        rows = wanted[piece]
        values = (column[rows].tolist() for column in kept.numbers.values())
        modes = (MODE_NAMES[code] for code in kept.mode[rows].tolist())
        stamps = map(_stamp, kept.time[rows].tolist())
        yield csv_text(zip(elapsed[piece].tolist(), *values, modes, stamps, strict=True)).encode()


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


@router.get("/audit")
async def read_trail(
    caller: TheCaller,
    view: TheView,
    loop: str | None = None,
    last: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Trail:
    """The latest entries, oldest first. They hold people's names, and so need a token."""
    if not caller.proof:
        raise NotSignedInError("the audit trail is for those who have signed in.")
    reading = _trail_reader.submit(read_audit, view.folder, loop, last)
    return Trail(entries=await asyncio.wrap_future(reading))

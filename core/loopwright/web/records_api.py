"""The past: a node's recent scans, and the audit trail. Both are read on a worker thread."""

import io
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel

from loopwright.engine import MODE_NAMES
from loopwright.models import Array
from loopwright.monitor.history import BlockSamples, Samples
from loopwright.monitor.watch import Watch
from loopwright.records.writing import write_csv
from loopwright.service.access import NotSignedInError
from loopwright.service.store import Entry, read_audit
from loopwright.web.access import TheCaller, TheService, viewer
from loopwright.web.loops_api import NodesScanner

router = APIRouter(prefix="/api", tags=["records"], dependencies=[Depends(viewer)])

_Moment = Annotated[float | None, Query(description="Seconds from the epoch.", allow_inf_nan=False)]


class Csv(Response):
    media_type = "text/csv"


class Trail(BaseModel):
    entries: list[Entry]


@router.get("/trend/{name:path}", response_class=Csv)
def read_trend(name: str, scanner: NodesScanner, start: _Moment = None, end: _Moment = None) -> Csv:
    """A row for each scan that is still kept. `time` is by a clock that is never set."""
    kept, numbers = _kept(scanner.program.watch, name, -math.inf if start is None else start)
    wanted = kept.time <= (math.inf if end is None else end)
    clock, interval = kept.time[wanted], kept.interval[wanted]
    stamps = (datetime.fromtimestamp(t, UTC).isoformat(timespec="milliseconds") for t in clock)
    elapsed = np.round(np.cumsum(interval) - interval[:1], 6)
    header = ["time", *(f"{name}.{key}" for key in (*numbers, "mode")), "utc"]
    text = io.StringIO()
    values = (column[wanted] for column in numbers.values())
    modes = (MODE_NAMES[code] for code in kept.mode[wanted])
    write_csv(text, header, zip(elapsed, *values, modes, stamps, strict=True))
    return Csv(text.getvalue().encode("utf-8" if name.isascii() else "utf-8-sig"))


def _kept(
    watch: Watch, name: str, since: float
) -> tuple[Samples | BlockSamples, Mapping[str, Array]]:
    """The samples of a loop or block, and their columns of numbers by name."""
    if watch.block_history and name in watch.report.snapshot.block_columns:
        block = watch.block_history.samples(name, since)
        return block, block.outputs
    loop = watch.history.samples(name, since)
    return loop, {"pv": loop.pv, "sp": loop.sp, "out": loop.out}


@router.get("/audit")
def read_trail(
    caller: TheCaller,
    service: TheService,
    loop: str | None = None,
    last: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Trail:
    """The latest entries, oldest first. They hold people's names, and so need a token."""
    if not caller.proof:
        raise NotSignedInError("the audit trail is for those who have signed in.")
    return Trail(entries=read_audit(service.folder, loop, last))

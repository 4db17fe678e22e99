"""The past: a loop's recent scans, and the audit trail. Both are read on a worker thread."""

import io
import math
from datetime import UTC, datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel

from loopwright.engine import MODE_NAMES
from loopwright.monitor.history import Samples
from loopwright.records.writing import write_csv
from loopwright.service.access import NotSignedInError
from loopwright.service.store import Entry, read_audit
from loopwright.web.access import TheCaller, TheService, viewer
from loopwright.web.loops_api import ItsScanner

router = APIRouter(prefix="/api", tags=["records"], dependencies=[Depends(viewer)])

_Moment = Annotated[float | None, Query(description="Seconds from the epoch.", allow_inf_nan=False)]


class Csv(Response):
    media_type = "text/csv"


class Trail(BaseModel):
    entries: list[Entry]


@router.get("/trend/{name:path}", response_class=Csv)
def read_trend(name: str, scanner: ItsScanner, start: _Moment = None, end: _Moment = None) -> Csv:
    """A row for each scan that is still kept. `time` is by a clock that is never set."""
    kept = scanner.program.watch.history.samples(name, -math.inf if start is None else start)
    wanted = kept.time <= (math.inf if end is None else end)
    clock, interval, pv, sp, out, mode = Samples._make(column[wanted] for column in kept)
    stamps = (datetime.fromtimestamp(t, UTC).isoformat(timespec="milliseconds") for t in clock)
    elapsed = np.round(np.cumsum(interval) - interval[:1], 6)
    header = ["time", *(f"{name}.{key}" for key in ("pv", "sp", "out", "mode")), "utc"]
    text = io.StringIO()
    modes = (MODE_NAMES[code] for code in mode)
    write_csv(text, header, zip(elapsed, pv, sp, out, modes, stamps, strict=True))
    return Csv(text.getvalue().encode("utf-8" if name.isascii() else "utf-8-sig"))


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

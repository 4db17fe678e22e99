"""`GET /metrics`."""

import re
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Request, Response
from fastapi.responses import PlainTextResponse, StreamingResponse

from loopwright.web.access import viewer
from loopwright.web.streaming import TheTurns

router = APIRouter(tags=["service"])

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?!\.\d*[1-9]))", re.IGNORECASE)


@router.get("/metrics", dependencies=[Depends(viewer)], response_class=PlainTextResponse)
async def read_metrics(
    request: Request, turns: TheTurns, accept_encoding: Annotated[str, Header()] = ""
) -> Response:
    """Every metric, in Prometheus' text format."""
    gzip = bool(_TAKES_GZIP.search(accept_encoding))
    headers = {"Vary": "Accept-Encoding"} | ({"Content-Encoding": "gzip"} if gzip else {})
    chunks = turns.stream(request.app.state.metrics.chunks(gzip))
    return StreamingResponse(chunks, headers=headers, media_type=_TEXT_FORMAT)

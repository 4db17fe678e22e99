"""Reading and commanding loops and blocks."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, HTTPException, Request
from fastapi.responses import JSONResponse, Response, StreamingResponse

from loopwright.errors import InputError
from loopwright.service.scan import Noun, Scanner
from loopwright.service.service import Service
from loopwright.service.status import block_status, loop_status
from loopwright.web.access import TheCaller, TheService, operator, viewer
from loopwright.web.schemas import BlockDocument, LoopDocument, ServiceDocument

router = APIRouter(prefix="/api", tags=["loops"])


def _scanner(service: Service, name: str, noun: Noun) -> Scanner:
    try:
        return service.now.scanner_of(name, noun)
    except InputError as error:
        raise HTTPException(404, str(error)) from None


def _scanner_of_a(noun: Noun) -> Any:
    async def find(name: str, service: TheService) -> Scanner:
        return _scanner(service, name, noun)

    return Depends(find)


ItsScanner = Annotated[Scanner, _scanner_of_a("loop")]
"""The scanner of the loop that the route's `{name}` names, or a 404."""

NodesScanner = Annotated[Scanner, _scanner_of_a("loop or block")]
_Values = Annotated[dict[str, Any], Body()]


@router.get("/loops", dependencies=[Depends(viewer)], response_model=ServiceDocument)
async def list_loops(request: Request) -> Response:
    """Every loop, block and PLC."""

    async def pieces() -> AsyncIterator[str]:
        # Made only as fast as the client takes them, and with other requests in between.
        for piece in request.app.state.status.pieces():
            yield piece
            await asyncio.sleep(0)

    return StreamingResponse(pieces(), media_type="application/json")


@router.get("/loops/{name:path}", dependencies=[Depends(viewer)], response_model=LoopDocument)
async def read_loop(name: str, scanner: ItsScanner) -> Response:
    """One loop."""
    return JSONResponse(loop_status(scanner, name))


@router.patch("/loops/{name:path}", dependencies=[Depends(viewer)], response_model=LoopDocument)
async def change_loop(
    name: str, values: _Values, caller: TheCaller, service: TheService
) -> Response:
    """Set any of `mode`, `sp`, `out` and `params`: all of them, or none."""
    _scanner(service, name, "loop")
    await service.access.command(caller, name, values)
    return JSONResponse(loop_status(_scanner(service, name, "loop"), name))


@router.get("/blocks/{name:path}", dependencies=[Depends(viewer)], response_model=BlockDocument)
async def read_block(name: str, service: TheService) -> Response:
    """One block."""
    return JSONResponse(block_status(_scanner(service, name, "block"), name))


@router.patch("/blocks/{name:path}", dependencies=[Depends(viewer)], response_model=BlockDocument)
async def change_block(
    name: str, values: _Values, caller: TheCaller, service: TheService
) -> Response:
    """Set parameters, flat or under `params`: all of them, or none."""
    await service.access.require(caller, "engineer", "set", name, values)
    _scanner(service, name, "block")
    await service.access.command(caller, name, values)
    return await read_block(name, service)


@router.post("/acknowledge/{name:path}", status_code=204)
async def acknowledge(
    name: str, who: Annotated[str, Depends(operator)], _: NodesScanner, service: TheService
) -> None:
    """Acknowledge the alarms of a loop or a block."""
    await service.supervisor.call(service.commands.acknowledge(name, who))

"""Autotuning a loop, and accepting or rolling back the result."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Depends
from pydantic import BaseModel, Field

from loopwright.web.access import TheService, engineer, operator, viewer
from loopwright.web.loops_api import TheLoop

router = APIRouter(prefix="/api", tags=["autotune"])
Engineer = Annotated[str, Depends(engineer)]


class Autotuning(BaseModel):
    state: Literal["idle", "waiting", "running", "fitting", "proposed", "accepted", "failed"]
    reason: str = Field(description="What it is doing, or why it failed.")
    experiment: str | None
    limits: dict[str, float] | None = Field(description="amplitude, excursion and time_limit.")
    progress: float = Field(description="From 0 to 1.")
    elapsed: float = Field(description="Seconds.")
    record: str | None = Field(description="The CSV file of the experiment.")
    proposal: dict[str, Any] | None = Field(description="What `autotune --json` prints.")
    can_accept: bool
    can_rollback: bool


@router.get("/autotune/{name:path}", dependencies=[Depends(viewer)])
async def read_autotune(name: str, _: TheLoop, service: TheService) -> Autotuning:
    """Where autotuning stands on this loop."""
    return Autotuning(**service.autotuner.status(name))


@router.post("/autotune/{name:path}")
async def autotune(
    name: str,
    who: Engineer,
    loop: TheLoop,
    service: TheService,
    values: Annotated[dict[str, Any] | None, Body()] = None,
) -> Autotuning:
    """Start an experiment. The gains do not change until its proposal is accepted."""
    await service.supervisor.call(service.autotuner.start(name, values or {}, who))
    return await read_autotune(name, loop, service)


@router.delete("/autotune/{name:path}")
async def autotune_abort(
    name: str, who: Annotated[str, Depends(operator)], loop: TheLoop, service: TheService
) -> Autotuning:
    """End the experiment, or discard the proposal."""
    await service.supervisor.call(service.autotuner.abort(name, who))
    return await read_autotune(name, loop, service)


@router.post("/autotune-accept/{name:path}")
async def autotune_accept(
    name: str, who: Engineer, loop: TheLoop, service: TheService
) -> Autotuning:
    """Put the proposed gains to work, without a bump."""
    await service.supervisor.call(service.autotuner.accept(name, who))
    return await read_autotune(name, loop, service)


@router.post("/autotune-rollback/{name:path}")
async def autotune_rollback(
    name: str, who: Engineer, loop: TheLoop, service: TheService
) -> Autotuning:
    """Bring back the gains from before the last acceptance."""
    await service.supervisor.call(service.autotuner.rollback(name, who))
    return await read_autotune(name, loop, service)

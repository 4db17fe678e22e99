"""Signing in and out."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from loopwright.config.service import NEEDS_TLS
from loopwright.config.users import Role
from loopwright.service.access import Caller, NotAllowedError
from loopwright.service.service import Service
from loopwright.service.store import Entry
from loopwright.web.access import Bearer, TheCaller, TheService, source_of

router = APIRouter(prefix="/api/session", tags=["access"])

# Threads of their own, so that waiting passwords hold up no other request.
_checkers = ThreadPoolExecutor(4, "password")


class Credentials(BaseModel):
    name: str
    password: str


class Who(BaseModel):
    name: str | None = Field(description="Null without a token.")
    role: Role | None = Field(description="Null if the caller may not even read.")
    barred: str = Field(description="Why no change can be made from here, if none can.")


class Session(Who):
    token: str = Field(description="A bearer token, until the service restarts.")


def _who(service: Service, caller: Caller) -> Who:
    barred = caller.barred if caller.proof else NEEDS_TLS * service.settings.read_only
    name = caller.name if caller.proof else None
    return Who(name=name, role=service.access.role_of(caller), barred=barred)


@router.get("")
async def who_am_i(caller: TheCaller, service: TheService) -> Who:
    """The caller's name and role."""
    return _who(service, caller)


@router.post("")
async def sign_in(given: Credentials, request: Request, service: TheService) -> Session:
    """Exchange a name and a password for a token."""
    if service.settings.read_only:
        raise NotAllowedError(NEEDS_TLS)
    source = source_of(request)
    caller = await asyncio.get_running_loop().run_in_executor(
        _checkers, service.access.by_password, given.name, given.password, source
    )
    await service.supervisor.call(
        service.store.audit(Entry(caller.name, "sign in", new={"from": source}))
    )
    token = request.app.state.sessions.open(caller)
    return Session(token=token, **_who(service, caller).model_dump())


@router.delete("", status_code=204)
async def sign_out(request: Request, bearer: Bearer) -> None:
    """End the session whose token is given."""
    if bearer:
        request.app.state.sessions.close(bearer.credentials)

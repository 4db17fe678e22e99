"""FastAPI dependencies that say who is calling, and refuse those who lack a role.

@router.post("/api/thing/{name:path}")
async def start(name: str, who: Annotated[str, Depends(engineer)], service: TheService): ...
"""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Annotated
from urllib.parse import unquote

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from loopwright.config.service import NEEDS_TLS, is_loopback
from loopwright.config.users import Role
from loopwright.service.access import ANONYMOUS, LOCAL, Caller
from loopwright.service.service import Service
from loopwright.service.view import ServiceView

Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


async def _view(service: TheService) -> ServiceView:
    return service.view


TheView = Annotated[ServiceView, Depends(_view)]
"""All that a route needs if it only reads."""


def source_of(request: Request) -> str:
    return request.client.host if request.client else ""


async def _caller(request: Request, bearer: Bearer, service: TheService) -> Caller:
    if not bearer:
        return ANONYMOUS
    token, source = bearer.credentials, source_of(request)
    caller: Caller | None = request.app.state.sessions.find(token)
    if not caller or not service.access.role_of(caller):
        caller = service.access.by_token(token, source)
    local = caller.name == LOCAL
    if service.settings.read_only and not (local and is_loopback(source)):
        caller = replace(caller, barred=NEEDS_TLS)
    if local and (login := request.headers.get("x-loopwright-user")):
        caller = replace(caller, name=f"{LOCAL}:{unquote(login)[:100]}")
    return caller


TheCaller = Annotated[Caller, Depends(_caller)]


def _needing(role: Role) -> Callable[..., Awaitable[str]]:
    async def name(request: Request, caller: TheCaller, service: TheService) -> str:
        action, target = request.scope["route"].name, request.path_params.get("name", "")
        return await service.access.require(caller, role, action.replace("_", " "), target)

    return name


viewer, operator, engineer = _needing("viewer"), _needing("operator"), _needing("engineer")
"""Each gives the caller's name. A refusal is audited with the route's name, and its `{name}`."""

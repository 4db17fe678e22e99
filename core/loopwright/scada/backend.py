"""Answers the SCADA server's process, from published reports and through the one role check."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import structlog

from loopwright.config.nodes import Loop
from loopwright.config.scada import ScadaConfig
from loopwright.config.users import hash_token
from loopwright.engine.changes import flattened, revised
from loopwright.errors import InputError, LoopwrightError
from loopwright.monitor.description import Description
from loopwright.monitor.watch import Report
from loopwright.scada.protocol import Frame, Outcome, Parameter, Settings, Update
from loopwright.sdk import Params
from loopwright.service.access import (
    ANONYMOUS,
    Access,
    NotAllowedError,
    NotSignedInError,
    RateLimit,
)
from loopwright.service.alarms import ServiceAlarms
from loopwright.service.commands import NotStoredError
from loopwright.service.view import ServiceView

log = structlog.get_logger()


class ServiceBackend:
    """The `Backend` of one run of the process. It is never used on the scan's thread."""

    def __init__(
        self,
        view: ServiceView,
        access: Access,
        alarms: ServiceAlarms,
        settings: ScadaConfig,
        url: str,
    ) -> None:
        self._view, self._access, self._alarms = view, access, alarms
        self._settings, self._url = settings, url
        self._callers = [ANONYMOUS]  # a ticket is a place in this list
        self._told: dict[str, Report] = {}
        self._refusals = RateLimit(10, 60.0)
        self.problem = ""

    async def setup(self) -> tuple[str, Path]:
        return self._settings.security, self._view.folder

    async def started(self, certificate: dict[str, str]) -> None:
        self._alarms.scada = ""
        log.info("scada listening", url=self._url, **certificate)

    async def failed(self, why: str) -> None:
        self.problem = why

    async def update(self) -> Update:
        view, told = self._view, self._told
        self._told = {report.task: report for report in view.reports()}
        frames = {name: _frame(report, told.get(name)) for name, report in self._told.items()}
        roles = list(map(self._access.role_of, self._callers))
        return Update(frames, view.stalled, view.is_standby, roles)

    async def admit(self, certificate: dict[str, str], source: str) -> bool:
        admitted = self._settings.admits(certificate["fingerprint"])
        if not admitted and not self._refusals.take(source):
            remedy = "If you know this client, add its fingerprint to scada.clients and reload."
            log.warning("scada client refused", source=source, **certificate, remedy=remedy)
        return admitted

    async def sign_in(self, name: str, password: str, source: str) -> int | None:
        """A program gives its token as the password."""
        access, user = self._access, self._view.config.users.get(name)
        try:
            if user and user.token_hash == hash_token(password):
                caller = access.by_token(password, source)
            else:
                caller = await asyncio.to_thread(access.by_password, name, password, source)
        except LoopwrightError:
            return None
        if caller not in self._callers:
            self._callers.append(caller)
        return self._callers.index(caller)

    async def command(
        self, ticket: int, loop: str, values: dict[str, Any], sent_at: float
    ) -> Outcome:
        work = self._access.command(self._callers[ticket], loop, values, sent_at)
        return await self._outcome(work, loop, lambda node: _could_ever_be(node, values))

    async def acknowledge(self, ticket: int, loop: str) -> Outcome:
        if self._view.is_standby:
            return Outcome.NOT_NOW
        return await self._outcome(self._access.acknowledge(self._callers[ticket], loop), loop)

    async def _outcome(
        self, work: Awaitable[None], loop: str, valid: Callable[[Loop], bool] = lambda _: True
    ) -> Outcome:
        try:
            await work
        except (NotSignedInError, NotAllowedError):
            return Outcome.DENIED
        except NotStoredError:
            return Outcome.NOT_STORED
        except LoopwrightError as error:
            try:
                node = self._view.node(loop).status.node
            except InputError:
                return Outcome.NO_LOOP
            wrong = isinstance(error, InputError) and not valid(node)
            return Outcome.BAD_VALUE if wrong else Outcome.NOT_NOW
        return Outcome.DONE


def _could_ever_be(node: Loop, values: dict[str, Any]) -> bool:
    """Whether a refused command is valid in itself, so that the loop's state is to blame."""
    try:
        revised(node, flattened(values))
    except InputError:
        return False
    low, high = node.section.out_range
    return bool(low <= values.get("out", low) <= high)


def _frame(report: Report, old: Report | None) -> Frame | None:
    """There is work for each loop only after a command or a reload."""
    if report is old:
        return None
    loops, known = report.snapshot.loops, old.snapshot.loops if old else ()
    settings = {}
    if loops is not known:
        changed = (i for i, node in enumerate(loops) if i >= len(known) or node is not known[i])
        settings = {i: _settings(loops[i]) for i in changed}
    s, alarms = report.snapshot.state, report.alarms
    rows = s.pv, s.sp_target, s.sp, s.out, s.reason, s.path
    return Frame(report.time, *rows, alarms.active, alarms.unacknowledged, settings)


def _settings(node: Loop) -> Settings:
    described, parameters = Description.of(node), _parameters(type(node.params))
    return Settings(
        described.name,
        described.description,
        described.unit,
        described.out_unit,
        described.pv_range,
        described.sp_range,
        described.out_range,
        described.target_mode,
        parameters,
        {key: getattr(node.params, key) for key in parameters},
    )


@cache
def _parameters(model: type[Params]) -> dict[str, Parameter]:
    """Those that are one number, or a switch."""
    found = {}
    for key, field in model.model_fields.items():
        types, extra = _types(field.annotation) - {NoneType}, field.json_schema_extra
        if types == {bool} or types <= {int, float}:
            unit = str(extra.get("unit", "")) if isinstance(extra, dict) else ""
            found[key] = Parameter(field.description or "", unit, types == {bool})
    return found


def _types(annotation: Any) -> set[Any]:
    """The alternatives in an annotation."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _types(inner[0])
    return (
        set().union(*map(_types, inner)) if origin in (Union, UnionType) else {origin or annotation}
    )

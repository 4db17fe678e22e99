"""The service as a JSON document. It reads only published reports, so any thread may call it."""

import json
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.config.tags import Port, Tag
from loopwright.engine import LoopStatus, Path, Reason
from loopwright.engine.codes import CodeSet
from loopwright.monitor.watch import Report
from loopwright.sdk.command import plain
from loopwright.service.scanner import Scanner
from loopwright.service.service import Service

_KEY_AT_FAULT = {
    Reason.BAD_PV: "pv",
    Reason.BAD_REMOTE_SP: "remote_sp",
    Reason.BAD_FEEDFORWARD: "feedforward",
    Reason.BAD_FEEDBACK: "feedback",
    **dict.fromkeys((Reason.WRITE_FAILED, Reason.BAD_OUTPUT, Reason.LINK_DOWN), "out"),
}
_SELF_EXPLAINING = CodeSet(Reason.OFF, Reason.MANUAL, Reason.AUTO, Reason.CASCADE)
_FOREIGN = CodeSet(Path.FOREIGN, Path.DISPLACED)
_FROM_THE_CONFIG = ("type", "period", "description", "unit", "out_unit", "pv_range", "out_range")
_NUMBERS = ("out", "pv", "sp", "sp_target")
_NUMBERS_JSON = ", ".join(f'"{key}": %r' for key in _NUMBERS)
_PIECE = 200  # loops


def service_facts(service: Service) -> dict[str, Any]:
    """All that is not about one loop or block."""
    now = service.now
    return {
        "plcs": {name: plain(vars(link.state)) for name, link in now.links.items()},
        "alarms": service.alarms,
        "shadow": service.shadow,
        "role": service.identity.role,
        "leader": service.election.leader or None if service.election else None,
        "shard": now.config.shard,
        "config": now.config.digest,
    }


def loop_status(scanner: Scanner, name: str) -> dict[str, Any]:
    report = scanner.report
    status = report.snapshot.status(name)
    numbers = {key: plain(getattr(status, key)) for key in _NUMBERS}
    return numbers | _condition(scanner, report, status) | _settings(status)


class StatusText:
    """The whole service as JSON text. What only a command changes is encoded once for each."""

    def __init__(self, service: Service) -> None:
        self._service, self._config = service, ""
        self._encoded: dict[str, tuple[Loop, str, str]] = {}

    def pieces(self) -> Iterator[str]:
        """Each is quick to make. All the loops of a task are of one scan."""
        now = self._service.now
        if self._config != now.config.digest:
            self._config, self._encoded = now.config.digest, {}
        writers = {name: self._writer(scanner) for name, scanner in now.scanners.items()}
        entries = filter(None, (writers[t.name](name) for name, t in now.engine.loops.items()))
        separator = ""
        yield '{"loops": {'
        while piece := ", ".join(islice(entries, _PIECE)):
            yield separator + piece
            separator = ", "
        blocks = {
            name: _block_status(scanner, name)
            for scanner in now.scanners.values()
            for name in scanner.program.task.nodes
            if name in now.config.blocks
        }
        rest = {"blocks": blocks, "health": self._service.health.verdicts()}
        yield f"}}, {_members(rest | service_facts(self._service))}}}"

    def _writer(self, scanner: Scanner) -> Callable[[str], str]:
        report = scanner.report
        snapshot = report.snapshot
        state = snapshot.state
        numbers = np.array([getattr(state, key) for key in _NUMBERS])
        out, pv, sp, target = np.where(np.isfinite(numbers), numbers, np.nan).tolist()
        reasons = state.reason.tolist()
        has_remark = (state.holder >= 0) & (state.path != Path.FREE) | (state.bad_input > 0)
        has_remark |= _FOREIGN.has(state.path) | report.alarms.active.any(axis=0)
        ordinary = (_SELF_EXPLAINING.has(state.reason) & ~has_remark).tolist()
        shared: dict[int, str] = {}

        def entry(name: str) -> str:
            if (i := snapshot.columns.get(name)) is None:  # a reload is taking it away
                return ""
            node, key, settings = self._encoded.get(name, (None, "", ""))
            if node is not snapshot.loops[i]:
                key, settings = json.dumps(name), _members(_settings(snapshot.status(name)))
                self._encoded[name] = snapshot.loops[i], key, settings
            if not ordinary[i] or not (condition := shared.get(reasons[i])):
                condition = _members(_condition(scanner, report, snapshot.status(name)))
                if ordinary[i]:
                    shared[reasons[i]] = condition
            values = (_NUMBERS_JSON % (out[i], pv[i], sp[i], target[i])).replace("nan", "null")
            return f"{key}: {{{values}, {condition}, {settings}}}"

        return entry


def _members(document: dict[str, Any]) -> str:
    return json.dumps(document)[1:-1]


def _condition(scanner: Scanner, report: Report, status: LoopStatus) -> dict[str, Any]:
    alarms = report.alarms.kinds(report.snapshot.columns[status.node.name])
    return {"mode": status.mode, "reason": _reason(scanner, status), "alarms": alarms}


def _settings(status: LoopStatus) -> dict[str, Any]:
    section = status.node.section
    own = {"target_mode": section.mode, "params": plain(status.params)}
    return (
        own | {"sp_range": section.sp_limits} | {k: getattr(section, k) for k in _FROM_THE_CONFIG}
    )


def _reason(scanner: Scanner, status: LoopStatus) -> str:
    """The engine's reason, and what the link knows of the tag at fault."""
    key = _KEY_AT_FAULT.get(status.reason)
    tag = key and getattr(status.node.section, key)
    exchange = scanner.program.exchanges.get(tag.plc) if isinstance(tag, Tag) else None
    detail = exchange and isinstance(tag, Tag) and exchange.channel.explain(tag)
    return f"{status.reason_text} ({detail.rstrip('.')})" if detail else status.reason_text


def _block_status(scanner: Scanner, name: str) -> dict[str, Any]:
    node, snapshot = scanner.program.task.nodes[name], scanner.report.snapshot
    outputs = {port: snapshot.value(Port(name, port)) for port in node.ports.outputs}
    return {"type": node.section.type, "outputs": plain(outputs)}

"""The service as a JSON document. It reads only published reports, so any thread may call it."""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.engine import LoopStatus, NodeStatus, Reason
from loopwright.engine.codes import CodeSet
from loopwright.monitor.alarms import AlarmState
from loopwright.monitor.watch import Report
from loopwright.sdk.command import plain
from loopwright.service.reasons import explained
from loopwright.service.scan import Scanner
from loopwright.service.service import Service

_SELF_EXPLAINING = CodeSet(Reason.OFF, Reason.MANUAL, Reason.AUTO, Reason.CASCADE)
"""Their text names no tag and no setting, so loops whose codes agree can share it."""

_FROM_THE_CONFIG = ("type", "period", "description", "unit", "out_unit", "pv_range", "out_range")
_NUMBERS = ("out", "pv", "sp", "sp_target")
_NUMBERS_JSON = ", ".join(f'"{key}": %r' for key in _NUMBERS)
_PIECE, _BLOCKS_PIECE = 200, 20  # a block's entry is encoded whole each time


def service_facts(service: Service) -> dict[str, Any]:
    """All that is not about one loop or block."""
    now = service.now
    return {
        "plcs": {name: plain(vars(link.state)) for name, link in now.links.items()},
        "alarms": service.alarms,
        "set_aside": service.set_aside,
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
    column = report.snapshot.columns[name]
    return numbers | _condition(scanner, status, report.alarms, column) | _settings(status)


def block_status(scanner: Scanner, name: str) -> dict[str, Any]:
    return _block_status(scanner, scanner.report, name)


class StatusText:
    """The whole service as JSON text. What only a command changes is encoded once for each."""

    def __init__(self, service: Service) -> None:
        self._service, self._config = service, ""
        self._encoded: dict[str, tuple[Loop, str, str]] = {}

    def pieces(self) -> Iterator[str]:
        """Each is quick to make. All the loops and blocks of a task are of one scan."""
        now = self._service.now
        if self._config != now.config.digest:
            self._config, self._encoded = now.config.digest, {}
        scans = {name: (scanner, scanner.report) for name, scanner in now.scanners.items()}
        writers = {name: self._writer(*scan) for name, scan in scans.items()}
        loops = (writers[task.name](name) for name, task in now.engine.loops.items())
        blocks = (_block_entry(*scans[t.name], name) for name, t in now.engine.blocks.items())
        yield '{"loops": {'
        yield from _in_pieces(loops, _PIECE)
        yield '}, "blocks": {'
        yield from _in_pieces(blocks, _BLOCKS_PIECE)
        rest = {"health": self._service.health.verdicts()} | service_facts(self._service)
        yield f"}}, {_members(rest)}}}"

    def _writer(self, scanner: Scanner, report: Report) -> Callable[[str], str]:
        snapshot = report.snapshot
        state = snapshot.state
        numbers = np.array([getattr(state, key) for key in _NUMBERS])
        out, pv, sp, target = np.where(np.isfinite(numbers), numbers, np.nan).tolist()
        codes = list(
            zip(state.reason.tolist(), state.path.tolist(), state.holder.tolist(), strict=True)
        )
        in_trouble = state.bad_input.astype(bool) | state.master_is_off | state.waits_apart
        in_trouble |= report.alarms.active.any(axis=0)
        ordinary = (_SELF_EXPLAINING.has(state.reason) & ~in_trouble).tolist()
        shared: dict[tuple[int, int, int], str] = {}

        def entry(name: str) -> str:
            if (i := snapshot.columns.get(name)) is None:  # a reload is taking it away
                return ""
            node, key, settings = self._encoded.get(name, (None, "", ""))
            if node is not snapshot.loops[i]:
                key, settings = json.dumps(name), _members(_settings(snapshot.status(name)))
                self._encoded[name] = snapshot.loops[i], key, settings
            if not ordinary[i] or not (condition := shared.get(codes[i])):
                condition = _members(_condition(scanner, snapshot.status(name), report.alarms, i))
                if ordinary[i]:
                    shared[codes[i]] = condition
            values = (_NUMBERS_JSON % (out[i], pv[i], sp[i], target[i])).replace("nan", "null")
            return f"{key}: {{{values}, {condition}, {settings}}}"

        return entry


def _members(document: dict[str, Any]) -> str:
    return json.dumps(document)[1:-1]


def _in_pieces(entries: Iterable[str], size: int) -> Iterator[str]:
    """The members of one JSON object. An empty entry is left out."""
    remaining, separator = filter(None, entries), ""
    while piece := ", ".join(islice(remaining, size)):
        yield separator + piece
        separator = ", "


def _condition(
    scanner: Scanner, status: NodeStatus, alarms: AlarmState, column: int
) -> dict[str, Any]:
    return {
        "mode": status.mode,
        "reason": explained(status, scanner.program),
        "alarms": alarms.kinds(column),
        "overridden_by": status.overridden_by,
    }


def _settings(status: LoopStatus) -> dict[str, Any]:
    section = status.node.section
    own = {"target_mode": section.mode, "params": plain(status.params)}
    return (
        own | {"sp_range": section.sp_limits} | {k: getattr(section, k) for k in _FROM_THE_CONFIG}
    )


def _block_entry(scanner: Scanner, report: Report, name: str) -> str:
    if name not in report.snapshot.block_columns:  # a reload is taking it away
        return ""
    return _members({name: _block_status(scanner, report, name)})


def _block_status(scanner: Scanner, report: Report, name: str) -> dict[str, Any]:
    status, column = report.snapshot.block_status(name), report.snapshot.block_columns[name]
    return {
        "type": status.node.section.type,
        "outputs": plain(status.outputs),
        **_condition(scanner, status, report.block_alarms, column),
        "params": plain(status.params),
        "period": status.node.period,
        "description": status.node.section.description,
    }

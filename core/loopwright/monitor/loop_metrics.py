"""The metrics that each loop has (docs/metrics.md), rendered from published reports."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.engine import MODE_NAMES, Reason
from loopwright.models import Array, Mask
from loopwright.monitor.alarms import KINDS
from loopwright.monitor.exposition import Family, Lines, labels
from loopwright.monitor.health.live import Assessment
from loopwright.monitor.totals import Total
from loopwright.monitor.watch import Report

T = TypeVar("T")

MOST_PARAMS = 12
GROUP = 100
"""Loops in one piece of the page. A piece is one C call, which a scan cannot interrupt."""


def _gauge(name: str, text: str) -> Family:
    return Family(f"loopwright_loop_{name}", "gauge", text)


def _counter(name: str, text: str) -> Family:
    return Family(f"loopwright_loop_{name}_total", "counter", text)


class _Scanned(NamedTuple):
    """A family that a report has as an array: a column for each loop, a row for each kind."""

    family: Family
    read: Callable[[Report], Array | Mask]
    kinds: Sequence[str] = ("",)


def _total(row: Total, name: str, text: str) -> _Scanned:
    return _Scanned(_counter(name, text), lambda report: report.totals[row])


_MODES = [f",{labels(mode=name)}" for name in MODE_NAMES]
_EACH_MODE = np.arange(len(MODE_NAMES), dtype=np.uint8)[:, None]
_SCANNED = (
    _Scanned(_gauge("pv", "The measurement; absent while bad."), lambda r: r.snapshot.state.pv),
    _Scanned(_gauge("sp", "The working set point."), lambda r: r.snapshot.state.sp),
    _Scanned(_gauge("out", "The output; absent while unknown."), lambda r: r.snapshot.state.out),
    _Scanned(
        _gauge("mode", "1 in the actual mode."), lambda r: r.snapshot.mode == _EACH_MODE, _MODES
    ),
    _Scanned(
        _gauge("awaiting_grant", "1 while the PLC withholds control in the loop's handshake."),
        lambda r: r.snapshot.state.reason == Reason.NO_GRANT.value,
    ),
    _Scanned(
        _gauge("alarm", "1 while the alarm is active."),
        lambda r: r.alarms.active,
        [f",{labels(alarm=kind)}" for kind in KINDS],
    ),
    _Scanned(
        _counter("mode_seconds", "Time in each mode."), lambda r: r.totals[Total.MODES :], _MODES
    ),
    _total(Total.ABSOLUTE_ERROR, "absolute_error", "Integral of |SP - PV| in auto and cascade."),
    _total(Total.SQUARED_ERROR, "squared_error", "Integral of (SP - PV)^2 in auto and cascade."),
    _total(Total.SATURATED, "saturated_seconds", "Time at an output limit in auto and cascade."),
    _total(Total.TRAVEL, "out_travel", "How far the output has moved."),
    _total(Total.REVERSALS, "out_reversals", "Changes in the output's direction."),
    _total(Total.FAULTS, "faults", "Entries into fault mode."),
    _total(Total.FAILED_WRITES, "failed_writes", "Writes that the PLC did not accept."),
)

_INFO = _gauge("info", "What the config says of the loop.")
_PV_SPAN = _gauge("pv_span", "The width of pv_range.")
_OUT_SPAN = _gauge("out_span", "The width of out_range.")
_PARAM = _gauge("param", "A numeric parameter of the controller, as it is now tuned.")
_STREAK = _gauge("verdict_streak", "How many assessments in a row have given this verdict.")
_ASSESSED = _gauge("assessed_timestamp_seconds", "When loop health was last assessed.")
_MEASURES = {
    "oscillating": _gauge("oscillating", "1 if the loop oscillates."),
    "period": _gauge("oscillation_period_seconds", "The period of that oscillation."),
    "amplitude": _gauge("oscillation_amplitude", "Its amplitude, in PV units."),
    "stiction": _gauge("stiction", "1 if the valve sticks."),
    "stiction_band": _gauge("stiction_band", "The width of that stiction, in output units."),
    "harris": _gauge("harris_index", "Minimum variance over mean square error."),
    "saturation": _gauge("saturation_ratio", "The share of the assessed time at an output limit."),
    "noise": _gauge("noise", "The standard deviation of the PV's noise."),
    "frozen": _gauge("frozen", "1 if the sensor is frozen."),
}
_CONFIGURED = (_INFO, _PV_SPAN, _OUT_SPAN, _PARAM)
_JUDGED = (_STREAK, _ASSESSED, *_MEASURES.values())

_Series = tuple[Family, str, float]
"""A family, the labels that follow `loop`, and a value."""


class LoopPage:
    """Keeps what it can from one scrape to the next. Scrapes may interleave, on one thread."""

    def __init__(self) -> None:
        self._tasks: dict[str, tuple[object, list[_Group]]] = {}

    def pieces(
        self, reports: Sequence[Report], assessments: Mapping[str, Assessment]
    ) -> Iterator[bytes]:
        self._tasks = {report.task: self._groups(report) for report in reports}
        tasks = [(report, self._tasks[report.task][1]) for report in reports]
        for index, scanned in enumerate(_SCANNED):
            yield scanned.family.header
            for report, groups in tasks:
                values = scanned.read(report)
                for group in groups:
                    yield group.lines[index].render(values[..., group.columns])
        kept = [group.kept(report, assessments) for report, groups in tasks for group in groups]
        for family in (*_CONFIGURED, *_JUDGED):
            yield family.header
            yield from (texts.get(family, b"") for texts in kept)

    def _groups(self, report: Report) -> tuple[object, list["_Group"]]:
        columns, known = report.snapshot.columns, self._tasks.get(report.task)
        if known and known[0] is columns:
            return known
        starts = range(0, len(columns), GROUP)
        return columns, [_Group(report, slice(start, start + GROUP)) for start in starts]


class _Group:
    """Neighbouring loops of one task."""

    def __init__(self, report: Report, columns: slice) -> None:
        self.columns = columns
        names = [labels(loop=loop.name) for loop in report.snapshot.loops[columns]]
        self.lines = [
            Lines(scanned.family, (name + kind for kind in scanned.kinds for name in names))
            for scanned in _SCANNED
        ]
        self._configured = _Kept(names, partial(_configured, report.task))
        self._judged = _Kept(names, _judged)

    def kept(self, report: Report, assessments: Mapping[str, Assessment]) -> dict[Family, bytes]:
        loops = report.snapshot.loops[self.columns]
        found = [assessments.get(loop.name) for loop in loops]
        return self._configured.texts(loops) | self._judged.texts(found)


class _Kept(Generic[T]):
    """The text of series that seldom change. It is made anew when any loop's source is another."""

    def __init__(self, names: Sequence[str], series: Callable[[T], Iterator[_Series]]) -> None:
        self._names, self._series = names, series
        self._sources: Sequence[T] = ()
        self._texts: dict[Family, bytes] = {}

    def texts(self, sources: Sequence[T]) -> dict[Family, bytes]:
        if not self._sources or not all(map(operator.is_, sources, self._sources)):
            lines = defaultdict(list)
            for name, source in zip(self._names, sources, strict=True):
                for family, further, value in self._series(source):
                    lines[family].append(f"{family.name}{{{name}{further}}} {value!r}\n")
            self._texts = {family: "".join(own).encode() for family, own in lines.items()}
            self._sources = sources
        return self._texts


def _configured(task: str, loop: Loop) -> Iterator[_Series]:
    section = loop.section
    told = {key: getattr(section, key) for key in ("type", "unit", "out_unit", "description")}
    yield _INFO, f",{labels(task=task, **told)}", 1
    yield _PV_SPAN, "", section.pv_range[1] - section.pv_range[0]
    yield _OUT_SPAN, "", section.out_range[1] - section.out_range[0]
    numbers = ((key, value) for key, value in loop.params if type(value) in (int, float))
    for key, value in islice(numbers, MOST_PARAMS):
        yield _PARAM, f",{labels(param=key)}", value


def _judged(assessment: Assessment | None) -> Iterator[_Series]:
    if assessment:
        yield _STREAK, f",{labels(verdict=assessment.health.verdict)}", assessment.streak
        yield _ASSESSED, "", assessment.time
        for key, family in _MEASURES.items():
            if (value := getattr(assessment.health, key)) is not None and math.isfinite(value):
                yield family, "", float(value)

"""What a loop's object holds. A member's path is part of its node id, and so never changes."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from asyncua import ua

from loopwright.config.sections import TargetMode
from loopwright.config.users import Role
from loopwright.engine import MODE_NAMES, Path, Reason
from loopwright.monitor.alarms import KINDS
from loopwright.scada import units
from loopwright.scada.mirror import Loop
from loopwright.scada.protocol import Settings
from loopwright.ua.status import Code

Ids, _Type = ua.ObjectIds, ua.VariantType
ACKNOWLEDGED = "alarms.acknowledged"
_REASONS = tuple(Reason)


@dataclass(frozen=True, slots=True)
class Member:
    """An object, or if it has a value, a variable."""

    text: str
    definition: int
    value: Callable[[Loop], Any] | None = None
    """It gives a StatusCode in place of a value that is bad."""

    variant: ua.VariantType = _Type.Double
    data_type: int = Ids.Double
    key: str = ""
    """The key of the command that a write becomes."""

    writer: Role | None = None

    @property
    def is_property(self) -> bool:
        return bool(self.definition == Ids.PropertyType)


def members(loop: Settings) -> dict[str, Member]:
    """Each member by its dotted path. The loop itself is ""."""
    found = {"": Member(loop.description, Ids.BaseObjectType)}
    for path, text, unit, limits, key in (
        ("pv", "The measurement.", loop.unit, loop.pv_range, ""),
        ("sp", "The set point, before its ramp.", loop.unit, loop.sp_range, "sp"),
        ("working_sp", "The set point in use, after its ramp.", loop.unit, loop.sp_range, ""),
        ("out", "The output. It can be set in manual.", loop.out_unit, loop.out_range, "out"),
    ):
        writer: Role | None = "operator" if key else None
        found[path] = Member(
            text, Ids.AnalogItemType, partial(_number, path), key=key, writer=writer
        )
        found[f"{path}.EURange"] = _property(ua.Range(*limits), Ids.Range)
        found |= _unit(path, unit)
    found |= _STATE
    found["params"] = Member("The controller's parameters.", Ids.FolderType)
    for key, parameter in loop.parameters.items():
        path, value = f"params.{key}", partial(_parameter, key)
        if parameter.switch:
            found[path] = _switch(parameter.text, value, path, "engineer")
            continue
        found[path] = Member(parameter.text, Ids.BaseAnalogType, value, key=path, writer="engineer")
        found |= _unit(path, _in_the_loops_units(parameter.unit, loop))
    return found | _ALARMS


def _in_the_loops_units(unit: str, loop: Settings) -> str:
    own = {"pv": loop.unit or "pv", "out": loop.out_unit or "out"}
    if unit not in own:
        own = {word: f"({text})" if "/" in text else text for word, text in own.items()}
    return re.sub(r"\b(pv|out)\b", lambda word: own[word[0]], unit)


def _unit(path: str, unit: str) -> dict[str, Member]:
    if not unit:
        return {}
    return {f"{path}.EngineeringUnits": _property(units.information(unit), Ids.EUInformation)}


def _property(value: object, data_type: int, variant: Any = _Type.ExtensionObject) -> Member:
    return Member("", Ids.PropertyType, lambda _: value, variant, data_type)


def _switch(
    text: str, value: Callable[[Loop], Any], key: str = "", writer: Role | None = None
) -> Member:
    return Member(text, Ids.BaseDataVariableType, value, _Type.Boolean, Ids.Boolean, key, writer)


def _mode(
    text: str, value: Callable[[Loop], int], key: str = "", writer: Role | None = None
) -> Member:
    return Member(text, Ids.MultiStateDiscreteType, value, _Type.UInt32, Ids.UInt32, key, writer)


def _names(names: tuple[str, ...]) -> Member:
    return _property(list(map(ua.LocalizedText, names)), Ids.LocalizedText, _Type.LocalizedText)


def _number(row: str, loop: Loop) -> float | ua.StatusCode:
    frame = loop.task.frame
    value, path = float(getattr(frame, row)[loop.column]), int(frame.path[loop.column])
    # The engine keeps its last output, but what the PLC has is then unknown.
    unknown = row == "out" and path in (Path.BAD_OUTPUT, Path.LINK_DOWN)
    if math.isfinite(value) and not unknown:
        return value
    if not frame.time:
        return ua.StatusCode(Code.BadWaitingForInitialData)
    link_down = path == Path.LINK_DOWN
    return ua.StatusCode(Code.BadNoCommunication if link_down else Code.BadDeviceFailure)


def _parameter(key: str, loop: Loop) -> float | ua.StatusCode:
    value = loop.settings.values[key]
    return ua.StatusCode(Code.BadNoData) if value is None else value


def _reason(loop: Loop) -> Reason:
    return _REASONS[int(loop.task.frame.reason[loop.column])]


def _reason_text(loop: Loop) -> str:
    reason, path = _reason(loop), loop.task.frame.path[loop.column]
    is_overridden = path == Path.OVERRIDDEN and reason in (Reason.AUTO, Reason.CASCADE)
    return "overridden by another input of its selector" if is_overridden else reason.text


def _alarm(row: int, loop: Loop) -> bool:
    return bool(loop.task.frame.alarms[row, loop.column])


_STATE = {
    "target_mode": _mode(
        "The mode that was asked for.",
        lambda loop: MODE_NAMES.index(loop.settings.mode),
        "mode",
        "operator",
    ),
    "target_mode.EnumStrings": _names(MODE_NAMES[: len(get_args(TargetMode))]),
    "actual_mode": _mode("What the loop is doing.", lambda loop: int(_reason(loop).mode)),
    "actual_mode.EnumStrings": _names(MODE_NAMES),
    "reason": Member(
        "Why it is in its actual mode.",
        Ids.BaseDataVariableType,
        _reason_text,
        _Type.String,
        Ids.String,
    ),
}
_ALARMS = {
    "alarms": Member("The loop's alarms.", Ids.FolderType),
    **{
        f"alarms.{kind}": _switch(f"True while the {kind} alarm is active.", partial(_alarm, row))
        for row, kind in enumerate(KINDS)
    },
    ACKNOWLEDGED: _switch(
        "False once an alarm is raised. Write true to acknowledge.",
        lambda loop: not loop.task.frame.unacknowledged[:, loop.column].any(),
        ACKNOWLEDGED,
        "operator",
    ),
}

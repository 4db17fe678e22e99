"""The `[loop.NAME]`, `[block.NAME]` and `[plant.NAME]` sections, as they are written."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from loopwright.config.tags import SignalKey, TagKey
from loopwright.errors import InputError
from loopwright.sdk import Params, param

TargetMode = Literal["off", "manual", "auto", "cascade"]
SHORTEST_PERIOD, LONGEST_PERIOD = 0.001, 31 * 86400.0

OUT_TOLERANCE = 0.005
"""A reading within this share of the output's range of what was written counts as equal."""


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 < pair[1] - pair[0] < math.inf:
        raise InputError(f"[{pair[0]:g}, {pair[1]:g}] must be [low, high], with low below high.")
    return pair


def _pair(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{value!r} must be two numbers, as in [0, 100].")
    return value


def _safe_value(value: Any) -> float | None:
    if value == "hold":
        return None
    if type(value) not in (int, float) or not abs(value) < 1e300:
        raise InputError(f'must be "hold" or a number, not {value!r}.')
    return float(value)


def _by_position(value: object) -> object:
    """A list of connections as a table, keyed by position from 1."""
    return dict(enumerate(value, 1)) if isinstance(value, list) else value


Range = Annotated[tuple[float, float], BeforeValidator(_pair), AfterValidator(_rising)]
_OptionalTag = Annotated[TagKey | None, BeforeValidator(lambda text: text or None)]


class AlarmsConfig(Params):
    high: float | None = param("Alarm while the PV is above this.", unit="pv", default=None)
    low: float | None = param("Alarm while the PV is below this.", unit="pv", default=None)
    deviation: float | None = param(
        "Alarm while a controlling loop is this far from its SP.", unit="pv", default=None, gt=0
    )
    deadband: float = param("How far back the PV must come to clear.", unit="pv", default=0.0, ge=0)
    delay: float = param("How long a condition must last.", unit="s", default=0.0, ge=0)


class WriterConfig(Params):
    """What loops and blocks share."""

    params: dict[str, Any] = param("The parameters of its type.", default={})
    on_fault: Annotated[float | None, PlainValidator(_safe_value)] = param(
        'The output after a lasting fault: "hold" or a number.', default=None
    )
    fault_after: float = param(
        "How long a fault holds the output before on_fault applies.", unit="s", default=0.0, ge=0
    )
    balance_time: float = param(
        "How long a command takes to come from the applied value to its own; 0 for at once.",
        unit="s",
        default=60.0,
        ge=0,
    )
    handshake: str | None = param("The handshake that guards its output tags.", default=None)
    description: str = param("Free text for operators.", default="", max_length=2000)


class LoopConfig(WriterConfig):
    type: str = param("The controller; `loopwright plugins` lists them.", default="pid")
    period: float = param("The scan period.", unit="s", ge=SHORTEST_PERIOD, le=LONGEST_PERIOD)
    pv: SignalKey = param("The measurement: a tag or a port.")
    out: TagKey | None = param("The tag to write; absent if others read NAME.out.", default=None)
    action: Literal["reverse", "direct"] = param(
        '"reverse" if the output must rise when PV is below SP, else "direct".'
    )
    mode: TargetMode = param("The mode at first start.", default="off")
    sp: float | None = param("The set point at first start; by default the PV.", default=None)
    pv_range: Range = param("The measurement's range.", default=(0.0, 100.0))
    out_range: Range = param("The output's limits.", default=(0.0, 100.0))
    sp_range: Range | None = param("The set point's limits; by default pv_range.", default=None)
    sp_ramp: float | None = param("The set point's rate limit.", unit="pv/s", default=None, gt=0)
    sp_track: bool = param("The set point follows the PV in off and manual.", default=False)
    out_slew: float | None = param("The output's rate limit.", unit="out/s", default=None, gt=0)
    remote_sp: SignalKey | None = param("The set point in cascade.", default=None)
    feedforward: SignalKey | None = param("Added to the controller's output.", default=None)
    bad_feedforward: Literal["fault", "hold"] = param(
        '"hold" keeps the last good feedforward and goes on controlling.', default="fault"
    )
    track: SignalKey | None = param("While this is not zero, the loop tracks.", default=None)
    track_value: SignalKey | None = param(
        "The output while tracking; without it the loop writes nothing.", default=None
    )
    followers: Literal["any", "all"] = param(
        'A master runs while "any" of its consumers follows it, or only while "all" do.',
        default="any",
    )
    proportional_start: bool = param(
        "Out of off or manual, bring in the proportional term over balance_time.", default=False
    )
    feedback: SignalKey | None = param("The output that the PLC really applies.", default=None)
    feedback_tolerance: float | None = param(
        "A reading this near our output counts as equal; by default 0.5 % of its range.",
        unit="out",
        default=None,
        ge=0,
    )
    inputs: dict[str, SignalKey] = param("Further signals that the type needs.", default={})
    alarms: AlarmsConfig = param("Limits on the PV.", default=AlarmsConfig())
    dead_time: float | None = param(
        "The plant's dead time, for the Harris index of loop health.", unit="s", default=None, ge=0
    )
    unit: str = param("The unit of PV and SP.", default="", max_length=100)
    out_unit: str = param("The unit of the output.", default="", max_length=100)

    @property
    def sp_limits(self) -> tuple[float, float]:
        return self.sp_range or self.pv_range

    @property
    def out_tolerance(self) -> float:
        if self.feedback_tolerance is not None:
            return self.feedback_tolerance
        return OUT_TOLERANCE * (self.out_range[1] - self.out_range[0])

    def contradictions(self) -> Iterator[tuple[str, str]]:
        """Keys that are each valid but do not go together, with the reason."""
        low, high = self.sp_limits
        if self.sp is not None and not low <= self.sp <= high:
            key = "sp_range" if self.sp_range else "pv_range"
            yield "sp", f"{self.sp:g} is outside {key} [{low:g}, {high:g}]. Change either."
        if self.mode == "cascade" and self.remote_sp is None:
            yield "mode", "cascade needs a remote_sp. Add one, or start in auto."
        if self.track_value is not None and self.track is None:
            yield "track_value", "is used only while track is on. Add a track signal."
        low, high = self.out_range
        if isinstance(self.track_value, float) and not low <= self.track_value <= high:
            yield "track_value", f"{self.track_value:g} is outside out_range [{low:g}, {high:g}]."
        alarms = self.alarms
        if alarms.high is not None and alarms.low is not None and alarms.low >= alarms.high:
            yield "alarms.low", "must be below alarms.high."
        if alarms.deviation is not None and alarms.deadband >= alarms.deviation:
            yield "alarms.deadband", "must be below alarms.deviation, or that alarm never clears."


class BlockConfig(WriterConfig):
    type: str = param("The block; `loopwright plugins` lists them.")
    period: float | None = param(
        "The scan period; by default that of the fastest loop wired to it.",
        unit="s",
        default=None,
        ge=SHORTEST_PERIOD,
        le=LONGEST_PERIOD,
    )
    inputs: Annotated[dict[str | int, SignalKey], BeforeValidator(_by_position)] = param(
        "Signals: a list in port order, or a table by port name."
    )
    outputs: Annotated[dict[str | int, _OptionalTag], BeforeValidator(_by_position)] = param(
        'Tags to write, given like inputs; "" skips a port.', default={}
    )
    out_range: Range | None = param("The limits of every output.", default=None)

    @property
    def out_tolerance(self) -> float:
        low, high = self.out_range or (0.0, 100.0)
        return OUT_TOLERANCE * (high - low)


class PlantConfig(Params):
    type: str = param("The plant; `loopwright plugins` lists them.", default="linear")
    inputs: tuple[TagKey, ...] = param("The tags that drive it.", default=())
    outputs: tuple[TagKey, ...] = param("The tags that it sets.")
    params: dict[str, Any] = param("The parameters of its type.", default={})

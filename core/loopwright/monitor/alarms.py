"""The alarms of many loops, each with a deadband and a delay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.engine import LoopState, Path
from loopwright.models import Array, Indices, Mask

KINDS = ("high", "low", "deviation", "bad_pv", "write_failed")


@dataclass(frozen=True)
class AlarmState:
    """A row for each kind and a column for each loop. A change makes a new one."""

    active: Mask
    unacknowledged: Mask
    """Set when an alarm is raised; it stays, even after it clears, until someone has seen it."""

    since: Array
    """When each was last raised, in seconds from the epoch."""

    def kinds(self, column: int) -> list[str]:
        return [kind for kind, on in zip(KINDS, self.active[:, column].tolist(), strict=True) if on]


class Alarms:
    def __init__(self, loops: Sequence[Loop]) -> None:
        keys = ("high", "low", "deviation", "deadband", "delay")
        rows = [[getattr(loop.section.alarms, key) for loop in loops] for key in keys]
        settings = np.array(rows, dtype=float).reshape(len(keys), len(loops))
        self._high, self._low, self._deviation, self._deadband, self._delay = settings
        self._limited = not np.isnan(settings[:3]).all()
        shape = len(KINDS), len(loops)
        self.state = AlarmState(np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape))
        self._now, self._lasted = np.zeros(shape, bool), np.zeros(shape)
        self._waiting = False

    def observe(self, s: LoopState, dt: float, wall_time: float) -> None:
        now, was = self._now, self.state
        now[3] = s.pv_is_bad
        np.equal(s.path, Path.WRITE_FAILED.value, out=now[4])
        if self._limited:
            deviation = np.abs(s.sp - s.pv) * s.controlling
            excess = np.array([s.pv - self._high, self._low - s.pv, deviation - self._deviation])
            beyond = excess > -self._deadband * was.active[:3]
            now[:3] = np.where(np.isnan(s.pv), was.active[:3], beyond)  # a bad PV clears nothing
        if not self._waiting and now.tobytes() == was.active.tobytes():
            return
        active = now & (was.active | (self._lasted >= self._delay))
        self._lasted = (self._lasted + dt) * (now & ~active)
        self._waiting = bool(self._lasted.any())
        if not np.array_equal(active, was.active):
            raised = active & ~was.active
            since = np.where(raised, wall_time, was.since)
            self.state = AlarmState(active, was.unacknowledged | raised, since)

    def acknowledge(self, column: int) -> None:
        unacknowledged = self.state.unacknowledged.copy()
        unacknowledged[:, column] = False
        self.state = AlarmState(self.state.active, unacknowledged, self.state.since)

    def adopt(self, old: "Alarms", mine: Indices, theirs: Indices) -> None:
        for key in ("active", "unacknowledged", "since"):
            getattr(self.state, key)[:, mine] = getattr(old.state, key)[:, theirs]
        self._lasted[:, mine], self._waiting = old._lasted[:, theirs], True

"""Waits for a loop to come to rest, on whatever time scale its plant has."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from loopwright.engine import LoopStatus
from loopwright.models import Array
from loopwright.trial.plan import Plan, slowness

_FEWEST, _ENOUGH, _MOST = 40, 100, 2000  # scans in a window
_FIRST_TURN = 200  # scans

_DRIFT_BY_NOISE = 0.6
"""Noise alone shifts a window's two halves against each other by up to this share of it."""

_NEGLIGIBLE, _MOST_NEGLIGIBLE = 1 / 2000, 1 / 200
"""Shares of a span. The first holds for the shortest window, and grows with it to the second."""

_NOISIEST = 1 / 8
"""Of the allowed excursion. More scatter than this would hide the experiment."""

_SMOOTH_SWING, _NOISY_SWING = 0.002, 0.1
"""The shares of its span by which a controller at rest may move its output."""

_WELL_ON_ITS_WAY = 0.4
"""The share of its error that a controller has left in the second half of a turn."""


@dataclass(frozen=True)
class Rest:
    """A steady stretch of `scans` scans, up to now."""

    scans: int
    pv: float
    out: float
    noise: float


class SteadyStart:
    """Judges a window that grows with the wait, so that a slow transient does not pass for rest.

    An untuned controller may swing or creep for ever. If it gets nowhere, the wait goes in turns,
    each twice as long as the last: with the output held, then under the controller again.
    """

    def __init__(self, plan: Plan) -> None:
        self.hold: float | None = None
        """The output to hold for now, if any."""

        self._plan, section = plan, plan.loop.section
        self._span = section.out_range[1] - section.out_range[0]
        self._may_hold = section.mode != "manual" and plan.kind.port == "out"
        self._least = int(min(max(slowness(plan.loop) / 4 / plan.loop.period, _FEWEST), _ENOUGH))
        self._due, self._turn_ends = self._least, _FIRST_TURN
        self._seen = array("d")
        self._allowed = (-math.inf, math.inf)

    def observe(self, status: LoopStatus) -> Rest | None:
        self._seen.extend((status.pv, status.out, status.sp))
        if self.hold is not None and not self._allowed[0] <= status.pv <= self._allowed[1]:
            self.hold = None
        if (count := len(self._seen) // 3) < self._due:
            return None
        self._due, scans = count + count // 10, max(count // 4, self._least)
        pv, out, _ = self._last(scans)
        if self._steady(pv, out, scans):
            noise = max(_scatter(pv), _NEGLIGIBLE * self._plan.excursion)
            home = float(out.mean()) if np.ptp(out) else status.out
            return Rest(scans, float(pv[len(pv) // 2 :].mean()), home, noise)
        if self._may_hold and count >= self._turn_ends:
            self._turn_ends, self._due = 2 * count, count + 4 * scans // 3
            self.hold = self._worth_holding(count) if self.hold is None else None
        return None

    def _last(self, scans: int) -> Array:
        """PV, output and set point, thinned so that a long window costs no more than a short."""
        rows = np.frombuffer(self._seen).reshape(-1, 3)
        return rows[-scans :: math.ceil(scans / _MOST)].T.copy()

    def _steady(self, pv: Array, out: Array, scans: int) -> bool:
        scatter, excursion = _scatter(pv), self._plan.excursion
        negligible = min(_NEGLIGIBLE * scans / _FEWEST, _MOST_NEGLIGIBLE)
        is_drifting = _drift(pv) > _DRIFT_BY_NOISE * scatter + negligible * excursion
        if is_drifting or scatter > _NOISIEST * excursion:
            return False
        creeping = _drift(out) > _DRIFT_BY_NOISE * _scatter(out) + negligible * self._span
        # Noise is rough. A smooth motion counts as noise only if it lasts, and is not our own.
        smooth = scatter > 2 * np.diff(pv).std() + negligible * excursion
        allowed_swing = self._span * (_SMOOTH_SWING if smooth else _NOISY_SWING)
        swinging = self._may_hold and out.std() > allowed_swing
        return not (creeping or swinging or (smooth and scans <= _ENOUGH))

    def _worth_holding(self, scans: int) -> float | None:
        """The output to hold, unless the controller is well on its way."""
        pv, out, sp = self._last(scans)
        early, late = (np.abs(half).max() for half in np.array_split(sp - pv, 2))
        pv, out = pv[len(pv) // 2 :], out[len(out) // 2 :]
        if late < _WELL_ON_ITS_WAY * early:
            return None
        margin = self._plan.excursion / 4
        self._allowed = (pv.min() - margin, pv.max() + margin)
        return float(out.mean() if _scatter(out) > _drift(out) else out[-1])


def _drift(values: Array) -> float:
    """From the first half to the second."""
    first, second = np.array_split(values, 2)
    return float(abs(second.mean() - first.mean()))


def _scatter(values: Array) -> float:
    """The standard deviation about the best straight line."""
    ramp = np.linspace(-1, 1, len(values))
    return float(np.std(values - ramp * (ramp @ (values - values.mean())) / (ramp @ ramp)))

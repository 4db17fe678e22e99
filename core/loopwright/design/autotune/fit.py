"""The model of an experiment's record, and how far it can be trusted."""

import math
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np

from loopwright.design.identification import Identification, identify
from loopwright.design.tuning import action_for
from loopwright.errors import InputError, LoopwrightError
from loopwright.models import Array, Transfer
from loopwright.sdk.identification import Record

WORST_FIT = 0.35
"""With this share of the PV's movement unexplained, a model is refused."""

_FREE = {"initial": "free"}
_PLAIN_KINDS = ("fopdt", "sopdt", "integrating")
_CLEAN = 0.1  # of the PV's movement
_RIVALS, _POINTS = 20, 2048
_NO_RESPONSE = (
    "the PV does not respond: the moves explain almost nothing of what it did. Check the valve, "
    "the sensor and the tags, or raise the amplitude."
)


@dataclass(frozen=True)
class Fitted:
    found: Identification
    model: Transfer
    noise: float
    """What changes from one scan to the next, as a standard deviation."""

    unexplained: float
    """The error beyond noise, as a share of the PV's movement beyond noise."""

    rivals: list[Transfer]
    """Other models that the record allows."""

    @classmethod
    def of(cls, record: Record, noise_at_rest: float, action: str) -> Self:
        """Raises a LoopwrightError unless the model is fit to design on."""
        if not np.ptp(record.outputs):
            raise LoopwrightError(_NO_RESPONSE)

        def doubt(fit: Identification) -> tuple[bool, float]:
            return not _is_credible(fit, action), _unexplained(fit, noise_at_rest)

        try:
            found = identify(record)
            if found.kind == "unstable":  # it magnifies the least error in its starting state
                found = identify(record, found.kind, settings=_FREE)
            if doubt(found) > (False, _CLEAN):
                found = min(found, _despite_upsets(record, action), key=doubt)
        except InputError as error:
            raise LoopwrightError(f"the record cannot be fitted: {error}") from None
        model, unexplained = found.model[0, 0], _unexplained(found, noise_at_rest)
        if model.is_zero or unexplained > 0.9:
            raise LoopwrightError(_NO_RESPONSE)
        if unexplained > WORST_FIT:
            raise LoopwrightError(
                f"no model fits the record: {unexplained:.0%} of the PV's movement is left "
                "unexplained. Look at the record for an upset or a sticking valve, and try again "
                "with a larger amplitude."
            )
        if action_for(model) != action:
            raise LoopwrightError(
                f"the PV moves in the wrong direction for a loop whose action is {action}. "
                f"The model {found.expression} calls for {action_for(model)}."
            )
        return cls(found, model, _roughness(found), unexplained, _rivals(found))


def _roughness(found: Identification) -> float:
    return float(np.diff(found.record.outputs - found.predicted, axis=0).std() / math.sqrt(2))


def _unexplained(found: Identification, noise_at_rest: float) -> float:
    pv, error = found.record.outputs, found.rms[0]
    noise = max(_roughness(found), min(noise_at_rest, error)) ** 2
    chance = 3 * noise / math.sqrt(len(pv))
    pattern, signal = max(error**2 - noise - chance, 0.0), pv.var() - noise
    return math.sqrt(pattern / signal) if signal > noise / 4 + chance else 1.0


def _despite_upsets(record: Record, action: str) -> Identification:
    """A fit to what is not much slower than the moves: the best, or a credible one near it."""
    record = _high_passed(record)
    best = identify(record)
    if _is_credible(best, action):
        return best
    others = [identify(record, kind, settings=_FREE) for kind in _PLAIN_KINDS]
    allowed = max(2.5 * best.rms[0], _CLEAN * record.outputs.std())
    credible = [fit for fit in others if fit.rms[0] < allowed and _is_credible(fit, action)]
    return min(credible, key=lambda fit: fit.rms[0], default=best)


def _high_passed(record: Record) -> Record:
    """One filter on both sides leaves the plant as it is, and takes out drift and slow upsets."""
    time, moves, pv = record.time, record.moves[:, 0], record.outputs[:, 0]
    strongest = 1 + np.abs(np.fft.rfft(moves)[1:]).argmax()
    corner = 2 * np.pi * strongest / np.ptp(time) / 3  # a third of the moves' main frequency
    decays = np.exp(-corner * np.diff(time, prepend=time[0])).tolist()

    def passed(values: Array) -> Array:
        trend, trends = 0.0, []
        for value, decay in zip(values.tolist(), decays, strict=True):  # scans may be uneven
            trends.append(trend := value + decay * (trend - value))
        return np.asarray(values - trends)[:, None]

    inputs, outputs = passed(moves), passed(pv - pv[:20].mean())
    return replace(record, inputs=inputs, outputs=outputs, prior_inputs=np.zeros(1))


def _is_credible(found: Identification, action: str) -> bool:
    """A little drift can pass for a zero or a runaway too slow to show within the record. Either
    may even turn the sign of the static gain."""
    figures = found.figures[0][0]
    slowest = max(abs(figures.zero or 0.0), figures.lags[0] if figures.kind == "unstable" else 0.0)
    return (
        slowest < float(np.ptp(found.record.time)) / 2 and action_for(found.model[0, 0]) == action
    )


def _rivals(found: Identification) -> list[Transfer]:
    """The fit's uncertainty is linearised, so some of its draws are far from the record. Those
    are found by their response to the spectrum of the moves, and left out."""
    time, step = np.linspace(found.record.time[0], found.record.time[-1], _POINTS, retstep=True)
    moves = np.interp(time, found.record.time, found.record.inputs[:, 0])
    sizes = math.sqrt(2) * np.abs(np.fft.rfft(moves)[1:]) / _POINTS
    s = 2j * np.pi * np.fft.rfftfreq(_POINTS, float(step))[1:]
    fitted = found.model[0, 0](s)
    near = (
        draw[0, 0]
        for draw in found.draws
        if np.linalg.norm(sizes * (draw[0, 0](s) - fitted)) < found.rms[0] / 2
    )
    return list(islice(near, _RIVALS))

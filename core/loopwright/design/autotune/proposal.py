"""From the record of an experiment to a verified proposal for the loop that it ran on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from loopwright.design.autotune.fit import Fitted
from loopwright.design.autotune.request import Design, Subject
from loopwright.design.tuning import (
    MS_RANGE,
    Tuned,
    Verified,
    action_for,
    controller_type,
    tune,
    verify,
)
from loopwright.errors import InputError, LoopwrightError
from loopwright.models import Transfer
from loopwright.models.margins import margins, ultimate
from loopwright.models.nyquist import corners
from loopwright.models.pid import Gains
from loopwright.sdk.command import plain
from loopwright.sdk.identification import Record

POOR_FIT = 0.15
"""With this share of the PV's movement unexplained, the design is made more cautious."""

MUCH_NOISE, MOST_NOISE = 0.03, 0.1
"""Noise in the output, as an RMS share of its span, that draws a warning, and that is allowed."""

_LUCK = 1.2  # the factor by which Ms may be higher on another model that fits
_POINTS = 200
_FILTER = "pv_filter"


def check(subject: Subject, design: Design) -> None:
    """Refuse before the experiment a design that could not be made after it, on any plant."""
    delay, refusals = 5 * subject.period, []
    for den in ([4 * delay, 1], [4 * delay, 0], [4 * delay, -1]):
        try:
            _tune(Transfer(1.0, den, delay), subject, design, design.options)
        except LoopwrightError as error:
            refusals.append(str(error))
        else:
            return
    raise InputError(f"this {subject.type} loop cannot be tuned as asked: {refusals[0]}")


def propose(record: Record, noise: float, subject: Subject, design: Design) -> dict[str, Any]:
    """Fit, design and verify. `noise` is the PV's at rest. The result is the API's `proposal`."""
    fit = Fitted.of(record, noise, subject.action)
    model, warnings = fit.model, []
    if fit.unexplained > POOR_FIT:
        design = design.model_copy(update={"ms": max((1 + design.ms) / 2, MS_RANGE[0])})
        warnings.append(
            f"the model leaves {fit.unexplained:.0%} of the PV's movement unexplained, so the "
            f"limit on Ms was lowered to {design.ms:.3g}. Look at the record for an upset."
        )
    tuned, new, reasons = _sure_design(fit, subject, design)
    plant = model if subject.action == "reverse" else -model
    point = ultimate(plant) or ultimate(plant, subject.period)
    proposal: dict[str, Any] = plain(
        tuned.document()
        | _outlook(new)
        | {
            "model": fit.found.expression,
            "warnings": list(dict.fromkeys([*warnings, *reasons, *tuned.warnings, *new.warnings])),
            "old": _old(model, subject),
            "ultimate_gain": point and point.gain,
            "ultimate_period": point and point.period,
            "fit": fit.found.document(),
        }
    )
    return proposal


def _sure_design(
    fit: Fitted, subject: Subject, design: Design
) -> tuple[Tuned, Verified, list[str]]:
    """A design that also holds on the other models that the record allows."""
    basis, warnings = fit.model, list[str]()
    for _ in range(3):
        tuned, reasons = _design(basis, subject, design, fit.noise)
        params = _with_own_settings(tuned, subject)
        new = verify(fit.model, subject.type, params, subject.action, subject.period)
        peak, basis = _bad_luck(new, fit.rivals)
        if new.margins.stable and peak <= _LUCK * max(new.margins.ms, design.ms):
            return tuned, new, warnings + reasons
        warnings = [
            "the record leaves the model uncertain, so the gains are for a worse plant than the "
            "fitted one. A larger amplitude would allow tighter ones."
        ]
        if not new.margins.stable or action_for(basis) != subject.action:
            break
    raise LoopwrightError(
        "the record leaves the model too uncertain for safe gains. Try again with a larger "
        "amplitude, or with the prbs experiment."
    )


def _bad_luck(loop: Verified, models: Sequence[Transfer]) -> tuple[float, Transfer]:
    """Of these models the one with the second highest Ms, and that Ms."""
    laws, peaks = loop.laws(), []
    for model in (loop.model, loop.model, *models):
        found = margins(model, lambda omega: laws(omega)[0], loop.period)
        peaks.append((found.ms if found.stable else math.inf, model))
    return sorted(peaks, key=lambda pair: pair[0])[-2]


def _tune(model: Transfer, subject: Subject, design: Design, options: Mapping[str, Any]) -> Tuned:
    return tune(
        model,
        design.method,
        controller=design.controller,
        ms=design.ms,
        period=subject.period,
        type=subject.type,
        options=options,
    )


def _design(
    model: Transfer, subject: Subject, design: Design, noise: float
) -> tuple[Tuned, list[str]]:
    """The loop's own filter counts as part of the plant, and its noise limits the gain."""
    model = model * Transfer(1.0, [subject.params.get(_FILTER) or 0.0, 1.0])
    tuned = _tune(model, subject, design, design.options)
    assert tuned.performance is not None
    share = noise * tuned.performance.noise_gain / subject.out_span
    if share <= MUCH_NOISE or subject.params.get(_FILTER):
        return tuned, []
    text = f"noise would move the output by {share:.0%} of its span"
    if share > MOST_NOISE and design.method == "optimal" and "noise_gain" not in design.options:
        limit = float(f"{MOST_NOISE * subject.out_span / noise:.3g}")
        tuned = _tune(model, subject, design, {**design.options, "noise_gain": limit})
        text += f", so noise_gain is held to {limit:g}, which makes that {MOST_NOISE:.0%}"
    quiet = f"{MUCH_NOISE * subject.out_span / noise:.2g}"
    return tuned, [
        f"{text}. For a quieter valve, use the optimal method with noise_gain={float(quiet):g}."
    ]


def _with_own_settings(tuned: Tuned, subject: Subject) -> dict[str, Any]:
    """The new gains, with each setting of the loop that leaves them as designed: a dead band."""
    law, omega = controller_type(subject.type), corners(tuned.model)

    def response(params: Mapping[str, Any]) -> Any:
        return law.response(law.Params.read(params), omega, subject.period)

    params, gains = dict(tuned.params), {field.name for field in fields(Gains)}
    for key in sorted(subject.params.keys() - params.keys() - gains):
        wider = params | {key: subject.params[key]}
        try:
            if key == _FILTER or np.allclose(response(wider), response(params), rtol=1e-6, atol=0):
                params = wider
        except (InputError, TypeError):
            continue
    return params


def _old(model: Transfer, subject: Subject) -> dict[str, Any]:
    try:
        return _outlook(verify(model, subject.type, subject.params, subject.action, subject.period))
    except InputError:
        return {"params": subject.params}


def _outlook(loop: Verified) -> dict[str, Any]:
    if loop.responses is None:
        return loop.document() | {"responses": None}
    every = math.ceil(len(loop.responses.time) / _POINTS)
    curves = {
        name: [float(f"{value:.5g}") for value in curve[::every]]
        for name, curve in vars(loop.responses).items()
    }
    return loop.document() | {"responses": curves}

"""Runs a method on a model matrix, and verifies what it proposes on every model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from loopwright.design.method_errors import blamed_on, check_structure
from loopwright.design.multiloop.verification import Verdict, judge, setpoint_steps
from loopwright.design.tuning import MS_RANGE, UnstableError, check_period, controller_type
from loopwright.errors import InputError, suggest
from loopwright.models import Array, TransferMatrix, measure_step, parse_matrix
from loopwright.models.interaction import steady_gain
from loopwright.models.matrix_nyquist import open_loop_poles
from loopwright.models.pairing import Pairing, rank_pairings
from loopwright.models.pid import Gains
from loopwright.sdk.multiloop import MatrixMethod, MatrixRequest, MatrixTuning
from loopwright.sdk.registry import installed
from loopwright.sdk.tuning import Structure

FRAGILE = 2.5  # the matrix peak runs higher than a single loop's, so the warning comes later
MAX_MODELS = 16


@dataclass(frozen=True)
class MatrixDesign:
    """A design that is stable on every model. The request's inputs are in paired order."""

    method: str
    pairing: Pairing
    request: MatrixRequest
    tuning: MatrixTuning
    verdicts: tuple[Verdict, ...]
    warnings: tuple[str, ...]

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """Times, and the first model's PVs after a unit step of each set point."""
        request = self.request
        return setpoint_steps(
            self.tuning, request.models[0], request.period, self.verdicts[0].closed
        )

    def loops(self) -> Iterator[dict[str, Any]]:
        """Each output's controller, with its worst margins over the models."""
        time, pvs = self.steps
        for i, gains in enumerate(self.tuning.loops):
            step = measure_step(time, pvs[:, i, i], 0.0, 1.0)
            yield {
                "output": i + 1,
                "input": self.pairing.numbers[i],
                "params": gains.params(),
                "action": "reverse" if gains.kp > 0 else "direct",
                "gain_margin": min(verdict.gain_margins[i] for verdict in self.verdicts),
                "phase_margin": min(verdict.phase_margins[i] for verdict in self.verdicts),
                "overshoot": round(step.overshoot, 1),
                "settling_time": step.settling_time,
                "stable_in_manual": all(verdict.stable_in_manual[i] for verdict in self.verdicts),
            }

    def document(self) -> dict[str, Any]:
        """The keys of `--json`."""
        loops, block = list(self.loops()), self.tuning.compensator
        peaks = [{"ms": v.ms, "ms_scaled": v.ms_scaled, "mt": v.mt} for v in self.verdicts]
        return {
            "method": self.method,
            "type": "pid",
            "period": self.request.period,
            "pairing": self.pairing.numbers,
            "loops": loops,
            "block": block and {"type": block.type, "params": dict(block.params)},
            "stable": True,
            **{key: max(each[key] for each in peaks) for key in peaks[0]},
            **{key: min(loop[key] for loop in loops) for key in ("gain_margin", "phase_margin")},
            "output_scales": self.request.scales.tolist(),
            "models": peaks,
            "info": dict(self.tuning.info),
            "warnings": list(self.warnings),
        }


def tune_matrix(
    models: TransferMatrix | str | Sequence[TransferMatrix | str],
    method: str = "optimal",
    *,
    controller: Structure | None = None,
    ms: float = 1.6,
    period: float | None = None,
    options: Mapping[str, Any] | None = None,
    pairing: Sequence[int] | None = None,
) -> MatrixDesign:
    """Design a controller for a square plant, given as one model or one for each operating point.

    `pairing` is each output's input, counted from 1; by default the diagonal. Raises InputError if
    the method does not apply, and UnstableError if its result is unstable on any model.
    """
    chosen = _method(method)
    check_period(period)
    if not MS_RANGE[0] <= ms <= MS_RANGE[1]:
        raise InputError(f"ms must lie between {MS_RANGE[0]:g} and {MS_RANGE[1]:g}, not {ms:g}.")
    plants = _plants([models] if isinstance(models, TransferMatrix | str) else models)
    paired, advice = _pairing(plants, pairing, chosen.paired)
    structure = controller or chosen.structures[0]
    request = MatrixRequest(tuple(map(paired.apply, plants)), structure, period, ms)
    tuning = _proposal(chosen, request, options or {})
    verdicts = verify_matrix(method, request, tuning)
    warnings = (*advice, *tuning.warnings, *_cautions(verdicts))
    return MatrixDesign(method, paired, request, tuning, verdicts, warnings)


def existing_loops(
    model: TransferMatrix,
    params: Mapping[str, Any],
    period: float | None = None,
    pairing: Sequence[int] | None = None,
) -> MatrixDesign | None:
    """How `pid` loops do on a model, or None if they are unstable. Each acts as its element needs.

    Each of the `params` is a list with a value for each loop, or one value for all.
    """
    check_period(period)
    gain = steady_gain(_plants([model])[0])
    paired = Pairing.of(gain, [n - 1 for n in pairing] if pairing else range(len(gain)))
    request = MatrixRequest((paired.apply(model),), period=period)
    lists = {key: v if isinstance(v, list) else [v] * len(gain) for key, v in params.items()}
    known = [field.name for field in fields(Gains)]
    for key, values in lists.items():
        if key not in known or len(values) != len(gain):
            raise InputError(
                f"cannot use {key}: each of {', '.join(known)} takes one value or a list of "
                f"{len(gain)}."
            )
    loops = []
    for i, sign in enumerate(request.signs.tolist()):
        own = controller_type("pid").Params.read({key: v[i] for key, v in lists.items()})
        gains = Gains(**own.model_dump(include=set(known)))
        loops.append(replace(gains, kp=sign * gains.kp))
    tuning = MatrixTuning(tuple(loops))
    if (verdict := judge(request, tuning, request.models[0])) is None:
        return None
    return MatrixDesign("as given", paired, request, tuning, (verdict,), (*_cautions([verdict]),))


def verify_matrix(method: str, request: MatrixRequest, tuning: MatrixTuning) -> tuple[Verdict, ...]:
    """The verdict on each model, or UnstableError."""
    verdicts = []
    for number, model in enumerate(request.models, 1):
        if (verdict := judge(request, tuning, model)) is None:
            where = f"model {number}" if len(request.models) > 1 else "this model"
            at = f" at a period of {request.period:g} s" if request.period else ""
            remedy = "a shorter period" if method.endswith("optimal") else "--method optimal"
            raise UnstableError(
                f"{method}: with all loops closed the design is unstable on {where}{at}, by the "
                f"generalised Nyquist test, so its gains are withheld. Try {remedy}, or check "
                "the pairing with `loopwright analyze`."
            )
        verdicts.append(verdict)
    return tuple(verdicts)


def _method(name: str) -> MatrixMethod:
    """The method of this name, or the `multiloop-` counterpart of a single-loop one."""
    offers = installed().offers("tuning")
    methods = {key: o.item for key, o in offers.items() if isinstance(o.item, MatrixMethod)}
    if found := methods.get(name) or methods.get(f"multiloop-{name}"):
        return found
    if name in offers:
        raise InputError(f"{name} tunes one loop. For a matrix use {', '.join(sorted(methods))}.")
    raise InputError(f"there is no method {name!r} for a matrix. {suggest(name, sorted(methods))}")


def _plants(models: Sequence[TransferMatrix | str]) -> list[TransferMatrix]:
    if not 1 <= len(models) <= MAX_MODELS:
        raise InputError(f"give from 1 to {MAX_MODELS} models, not {len(models)}.")
    plants = [parse_matrix(model) if isinstance(model, str) else model for model in models]
    for number, plant in enumerate(plants, 1):
        try:
            if plant.shape != plants[0].shape:
                raise InputError(
                    "it is {} by {}, and model 1 is {} by {}. Give each the same inputs and "
                    "outputs.".format(*plant.shape, *plants[0].shape)
                )
            steady_gain(plant)
            open_loop_poles(plant)
        except InputError as error:
            raise InputError(f"model {number}: {error}" if plants[1:] else str(error)) from None
    if plants[0].shape == (1, 1):
        raise InputError('a model matrix is needed, as in "g11, g12; g21, g22".')
    return plants


def _pairing(
    plants: Sequence[TransferMatrix], numbers: Sequence[int] | None, matters: bool
) -> tuple[Pairing, list[str]]:
    """The pairing to use, and any advice on it. One that cannot be stable is refused."""
    gains = [steady_gain(plant) for plant in plants]
    best = rank_pairings(gains[0])[0]
    inputs = range(len(gains[0])) if matters else best.inputs
    used = Pairing.of(gains[0], inputs if numbers is None else [n - 1 for n in numbers])
    # The steady-state rules turn round for a plant with unstable poles.
    if not matters or any(open_loop_poles(plant)[1] for plant in plants):
        return used, []
    for number, gain in enumerate(gains, 1):
        _check_pairing(used, gain, gains[0], number if gains[1:] else None)
    if numbers is None and best.distance < used.distance - 1e-9:
        return used, [f"the diagonal pairing is used, but the RGA favours --pairing {best}."]
    return used, []


def _check_pairing(used: Pairing, gain: Array, first: Array, number: int | None) -> None:
    index, better = Pairing.of(gain, used.inputs).niederlinski, rank_pairings(gain)[0]
    where = f" on model {number}" if number else ""
    remedy = f"Use --pairing {better}, which gives each output's input in turn."
    if number and number > 1:
        remedy = f"That model needs the pairing {better}: design for it separately."
    if math.isnan(index):
        raise InputError(f"the pairing {used} pairs on a gain of zero{where}. {remedy}")
    if index <= 0:
        raise InputError(
            f"the pairing {used} has a negative Niederlinski index ({index:.4g}){where}, so it is "
            f"unstable with integral action however it is tuned. {remedy}"
        )
    if (turned := np.diag((gain * first)[:, used.inputs]) < 0).any():
        raise InputError(
            f"the gain of loop {turned.argmax() + 1} has the opposite sign{where}, so one design "
            "for all the models is infeasible. Design for that model separately."
        )


def _proposal(
    method: MatrixMethod, request: MatrixRequest, options: Mapping[str, Any]
) -> MatrixTuning:
    with blamed_on(method.name):
        check_structure(request.structure, method.structures)
        values = method.options.read(options)
        with np.errstate(all="ignore"):
            tuning = method.run(request, values)
        for gains in tuning.loops:
            controller_type("pid").Params.read(gains.params())
    return replace(tuning, warnings=tuple(dict.fromkeys(tuning.warnings)))


def _cautions(verdicts: Sequence[Verdict]) -> Iterator[str]:
    if (peak := max(verdict.ms_scaled for verdict in verdicts)) > FRAGILE:
        yield (
            f"the loops are fragile together: the sensitivity peak is {peak:.3g}, above "
            f"{FRAGILE:g}, so a small error in the model can make them oscillate."
        )
    for i in np.flatnonzero(~np.all([verdict.stable_in_manual for verdict in verdicts], axis=0)):
        yield f"with loop {i + 1} in manual or at a limit, the plant drifts or is unstable."

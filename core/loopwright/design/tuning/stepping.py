"""Runs a real controller bank against a model, scan by scan, for small steps about mid-range."""

from typing import Any

import numpy as np

from loopwright.models import Transfer
from loopwright.models.nyquist import held
from loopwright.models.response import Responses
from loopwright.sdk import Controller, Sample, Setup

_MIDDLE = 50.0
_SWING = 0.1  # the furthest that PV or output should move, of a span of 100


def run_bank(
    model: Transfer, law: type[Controller[Any]], setup: Setup[Any], expected: Responses
) -> Responses:
    """The responses that the bank gives, scaled to unit steps, over the time of `expected`."""
    period, plant = setup.period, held(model, setup.period)
    count = round(expected.time[-1] / period) + 1
    # Instance 0 sees the set-point step, and instance 1 the load.
    curves = [[expected.setpoint_pv, expected.setpoint_out], [expected.load_pv, expected.load_out]]
    size = _SWING / np.abs(curves).max(axis=(1, 2))
    sp, load = _MIDDLE + size * [1, 0], size * [0, 1]

    bank, out = law([setup, setup]), np.full(2, _MIDDLE)
    unwired = {name: np.zeros(2) for name in law.inputs}
    at_rest = Sample(out.copy(), out.copy(), np.zeros(2), unwired)
    bank.start(np.ones(2, dtype=bool), at_rest, out.copy())
    state = np.zeros((model.order, 2))
    pvs, outs = np.zeros((2, count, 2))
    inputs = np.zeros((count + plant.whole + 1, 2))  # as they reach the plant, after the dead time
    with np.errstate(all="ignore"):
        for k in range(count):
            pvs[k] = plant.c @ state + plant.d * inputs[k]
            pv = _MIDDLE + pvs[k]
            bank.track(out, period)
            out = np.array(bank.step(Sample(sp, pv, setup.sign * (sp - pv), unwired), period))
            outs[k] = out - _MIDDLE
            inputs[k + plant.whole + 1] = outs[k] + load
            state += plant.drift @ state
            state += plant.new[:, None] * inputs[k + 1] + plant.old[:, None] * inputs[k]
    pvs, outs = (pvs / size).T, (outs / size).T
    return Responses(np.arange(count) * period, pvs[0], outs[0], pvs[1], outs[1])

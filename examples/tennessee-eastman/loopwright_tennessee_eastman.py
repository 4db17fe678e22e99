"""The Tennessee Eastman process of tep-studio, as a Loopwright plant."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from loopwright.sdk import Array, InputError, Params, Plant, hookimpl, param
from loopwright.sdk.command import warn

VALVES, MEASUREMENTS, DISTURBANCES = 12, 41, 28
HOUR = 3600.0

STEP = 1.8
"""Seconds. The model is stiff, and is made for this step. It also draws its noise step by step, so
with a fixed one a seed gives the same noise and disturbances at any scan period."""

ROUNDING = 1e-6
"""Seconds by which a sum of time steps may fall short of a step that is due."""


def _one_or_several(value: object) -> object:
    return [value] if isinstance(value, int) else value


Disturbance = Annotated[int, Field(ge=1, le=DISTURBANCES)]


class TennesseeEastmanParams(Params):
    disturbances: Annotated[frozenset[Disturbance], BeforeValidator(_one_or_several)] = param(
        "The disturbances that are on, by number from 1 to 28.", default=frozenset()
    )
    seed: int = param("Seed of the noise and the random disturbances.", default=1, ge=1, lt=2**32)
    speed: float = param("How many times faster than the real plant.", default=1.0, gt=0, le=1000)


class TennesseeEastman(Plant[TennesseeEastmanParams]):
    """The Tennessee Eastman process, at rest in its base case.

    It has the simulator's 12 inputs and 41 measurements, in its order. Two more outputs are the
    hours that it has run, and the code of its shutdown or 0. A shutdown makes each measurement NaN.
    """

    name = "tennessee-eastman"
    Params = TennesseeEastmanParams

    def __init__(self, params: TennesseeEastmanParams) -> None:
        # Every command imports this module, and only those that run the plant need the simulator.
        from tep_studio import TennesseeEastmanProcess  # type: ignore[import-untyped]

        super().__init__(params)
        self._process = TennesseeEastmanProcess()
        measurements, _ = self._process.reset(seed=params.seed)
        self.initial_inputs = self._process.state[-VALVES:].copy()
        self.initial_outputs = np.append(measurements, [0.0, 0.0])
        self._valves = self.initial_inputs
        self._outputs = self.initial_outputs
        self._running = True
        self._time_owed = 0.0

    @classmethod
    def size(cls, params: TennesseeEastmanParams) -> tuple[int, int]:
        return VALVES, MEASUREMENTS + 2

    def change(self, params: TennesseeEastmanParams) -> None:
        if params.seed != self.params.seed:
            raise InputError("seed cannot change while the plant runs. Set it in the config.")
        super().change(params)

    def step(self, inputs: Array, dt: float) -> Array:
        # As in the built-in plants, a signal that is not a number leaves its valve where it is.
        self._valves = np.where(np.isfinite(inputs), inputs, self._valves)
        self._time_owed += dt * self.params.speed
        while self._running and self._time_owed > STEP - ROUNDING:
            self._time_owed -= STEP
            self._advance()
        return self._outputs

    def _advance(self) -> None:
        switches = [number in self.params.disturbances for number in range(1, DISTURBANCES + 1)]
        result = self._process.advance(
            self._valves, control_interval=STEP / HOUR, disturbances=switches
        )
        shutdown = result.shutdown_status
        self._running = not shutdown["terminated"]
        measurements = result.measurements if self._running else np.full(MEASUREMENTS, np.nan)
        self._outputs = np.append(measurements, [result.time, shutdown["code"]])
        if not self._running:
            warn(f"the plant shut down after {result.time:.2f} h: {shutdown['message']}")


@hookimpl
def loopwright_plants() -> list[type]:
    return [TennesseeEastman]

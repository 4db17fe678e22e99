"""Our strategy and the simulator's own controller, on the same noise and the same disturbance."""

from dataclasses import dataclass

import numpy as np
from tep_studio import (
    TEP_SCHEMA,
    ControllerSetpoints,
    RickerMultiLoopController,
    TennesseeEastmanProcess,
)

from loopwright.simulation import simulate
from tests.tennessee_eastman.example import HOUR, with_seed

JUDGED = ("reactor_pressure", "reactor_level", "separator_level", "stripper_level")
"""Loops of ours, and measurements of the simulator, which have the same names."""

MARGIN = 1.1
PERIOD = 1.8

QUIET_HOURS = 2
"""Before the disturbance, so that the two starts are not compared: theirs is from stored outputs,
and ours from noisy measurements. That moves the pressure as much as disturbance 4 does."""


@dataclass(frozen=True)
class Deviation:
    """Of a measurement from its set point, over every scan under the disturbance."""

    largest: float
    rms: float

    @classmethod
    def of(cls, errors):
        return cls(float(np.max(np.abs(errors))), float(np.sqrt(np.mean(np.square(errors)))))

    def is_no_worse_than(self, other):
        return self.largest <= MARGIN * other.largest and self.rms <= MARGIN * other.rms


def compare(disturbance, hours, seed, quiet_hours=QUIET_HOURS):
    """Our deviation and theirs for each judged loop, over `hours` under the disturbance."""
    config = with_seed(seed)
    set_points = {name: loop.sp for name, loop in config.loops.items()}
    onset, end = quiet_hours * HOUR, (quiet_hours + hours) * HOUR
    ours = simulate(config, end, [f"{onset}:te.disturbances={disturbance}"])
    theirs = run_their_controller(set_points, seed, disturbance, onset, end)
    first = round(onset / PERIOD)
    return {
        name: (
            Deviation.of(ours[f"{name}.pv"][ours.time >= onset] - set_points[name]),
            Deviation.of(theirs[name][first:] - set_points[name]),
        )
        for name in JUDGED
    }


def run_their_controller(set_points, seed, disturbance, onset, end):
    """Each measurement by name, at every scan. Nothing of Loopwright's takes part."""
    process = TennesseeEastmanProcess()
    measurements, _ = process.reset(seed=seed)
    product_g = TEP_SCHEMA.index("measurements", "stripper_underflow_G_concentration")
    controller = RickerMultiLoopController(
        setpoints=ControllerSetpoints(
            **{name: set_points[name] for name in (*JUDGED, "reactor_temperature")},
            production_rate=set_points["production"],
            ya=set_points["a_share"],
            yac=set_points["ac_sum"],
            pct_g=measurements[product_g],
        )
    )
    controller.reset(measurements)
    switches = np.zeros(len(TEP_SCHEMA.disturbances))
    rows = [measurements]
    for scan in range(round(end / PERIOD)):
        switches[disturbance - 1] = scan >= round(onset / PERIOD)
        valves, _ = controller.compute_action(rows[-1], time=process.time)
        result = process.advance(valves, control_interval=PERIOD / HOUR, disturbances=switches)
        assert not result.shutdown_status["terminated"], result.shutdown_status
        rows.append(result.measurements)
    return dict(zip(TEP_SCHEMA.names("measurements"), np.transpose(rows), strict=True))

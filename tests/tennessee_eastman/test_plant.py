"""The plant plugin, against the simulator that it wraps."""

import numpy as np
import pytest
from tep_studio import TennesseeEastmanProcess

from loopwright.errors import InputError
from tests.tennessee_eastman.example import HOUR, registry

REACTOR_COOLING = 9


def plant(**params):
    kind = registry().get("plants", "tennessee-eastman")
    return kind(kind.Params.read(params))


@pytest.mark.parametrize(("speed", "steps"), [(1, [1.8] * 100), (1, [0.1, 2.9] * 60), (60, [3.0])])
def test_it_gives_the_simulators_run_however_the_time_is_divided(speed, steps):
    ours = plant(seed=5, speed=speed, disturbances=[1, 8])
    for dt in steps:
        outputs = ours.step(ours.initial_inputs, dt)

    theirs = TennesseeEastmanProcess()
    theirs.reset(seed=5)
    switches = np.isin(np.arange(1, 29), [1, 8])
    for _ in range(100):
        result = theirs.advance(ours.initial_inputs, control_interval=0.0005, disturbances=switches)
    assert outputs.tolist() == [*result.measurements, result.time, 0]


def test_a_shutdown_is_told_once_and_spoils_every_measurement(capsys):
    uncooled = plant()
    valves = uncooled.initial_inputs.copy()
    valves[REACTOR_COOLING] = 0
    uncooled.step(valves, HOUR)
    *measurements, hours, shutdown = uncooled.step(uncooled.initial_inputs, HOUR)
    assert shutdown > 0
    assert hours < 1
    assert np.isnan(measurements).all()
    (line,) = capsys.readouterr().err.splitlines()
    assert "shut down" in line
    assert "Reactor Pressure" in line


def test_a_signal_that_is_not_a_number_leaves_its_valve():
    blind, seeing = plant(), plant()
    outputs = blind.step(np.full(12, np.nan), 18)
    assert outputs.tolist() == seeing.step(seeing.initial_inputs, 18).tolist()


@pytest.mark.parametrize("number", [0, 29, "feed"])
def test_a_disturbance_that_does_not_exist_is_refused(number):
    with pytest.raises(InputError, match="disturbances"):
        plant(disturbances=[number])


def test_the_seed_cannot_change_in_a_run():
    running = plant()
    with pytest.raises(InputError, match="seed cannot change"):
        running.change(running.Params(seed=2))

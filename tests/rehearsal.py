"""Experiments through the real engine, in virtual time."""

from dataclasses import dataclass

import numpy as np

from loopwright.design.autotune.proposal import propose
from loopwright.design.autotune.request import Design, Subject
from loopwright.simulation.events import parse_event
from loopwright.simulation.simulator import Simulator
from loopwright.trial import Trial
from tests.configs import config, loop, plant


@dataclass
class Rehearsal:
    simulator: Simulator
    trial: Trial

    @property
    def status(self):
        name = self.trial.plan.loop.name
        return self.simulator.engine.task_of(name).snapshot().status(name)

    @property
    def pv(self):
        return self.trial.rows[:, 1]

    @property
    def out(self):
        return self.trial.rows[:, 3]

    def proposal(self, **design):
        assert not self.trial.failure, self.trial.failure
        subject = Subject.of(self.trial.plan.loop)
        return propose(self.trial.record(), self.trial.noise, subject, Design.read(design))


def rehearse(model, sensor=None, at=(), test=None, **keys):
    """Test a loop with these keys on a plant with the parameters `sensor`."""
    site = config(loop={"A": loop(**keys)}, plant={"P": plant(model=model, **sensor or {})})
    simulator = Simulator(site)
    for _ in range(3):
        simulator.step()
    return run(simulator, "A", test or {}, [parse_event(text, site) for text in at])


def run(simulator, name, test, events=()):
    """Go on until the experiment is over, and for one more scan."""
    trial, events = simulator.experiment(name, test), list(events)
    with np.errstate(all="ignore"):
        while trial.phase != "over":
            while events and events[0].time <= simulator.time:
                simulator.happen(events.pop(0))
            simulator.step()
        simulator.step()
    return Rehearsal(simulator, trial)

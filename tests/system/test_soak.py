"""A short form of the soak in tests/benchmarks/soak. It judges all but time and memory."""

import os

from loopwright.config.soft_plc import Faults
from tests.benchmarks.soak.episodes import ABSENCES, PASSING, QUIRKS
from tests.benchmarks.soak.run import soak

SABOTAGE = """
import numpy as np
from loopwright.engine.loop_outputs import LoopOutputs
from loopwright.engine.outlets import Outlets
from loopwright.service.store import Database
from loopwright_plugins.blocks.pid import Pid

def careless(self, which, x, out):  # the textbook's start: the integral takes the output
    start(self, which, x, out)
    np.copyto(self._integral, out, where=which)

def stubborn(self, withheld, dt):  # it goes on from its own last value
    back(self, withheld, dt)
    for tag, i in self.columns.items():
        if np.isfinite(command := self._signals.command[self._ports[i]]):
            last_commands[tag] = command
        self._answers.applied[i] = last_commands.get(tag, self._answers.applied[i])

last_commands = {}  # by tag, to outlast the reload that comes just before each absence
start, Pid.start = Pid.start, careless
back, Outlets.back = Outlets.back, stubborn
LoopOutputs.limited = lambda self, out, previous, dt: out
Database.records = lambda self: {}
"""


def test_the_soak_knows_every_fault_of_the_soft_plc():
    assert {*ABSENCES, *PASSING, *QUIRKS} >= Faults.model_fields.keys()


async def test_one_round_of_every_fault_harms_nothing(tmp_path):
    outcome = await soak(tmp_path, loops=20, seconds=0, seed=1)
    assert outcome.findings == {}
    assert outcome.dealt.keys() >= {*ABSENCES, *Faults.model_fields}
    assert outcome.counts["resumes"] > 50
    assert outcome.counts["commands acknowledged"] > 10


async def test_the_judge_convicts_a_service_that_is_broken_on_purpose(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SABOTAGE)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    absences = ["offline", "SIGSTOP", "SIGSTOP", "SIGKILL"]
    outcome = await soak(tmp_path, 10, 0, seed=1, absences=absences, env=env)
    assert outcome.findings.keys() >= {"bumps", "stale writes", "commands lost"}
    assert "outputs out of limits" in outcome.findings

"""Faults planted in the service, to show that the judge convicts it of each charge."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from loopwright.engine import Guard
from loopwright.engine.loop_outputs import LoopOutputs
from loopwright.engine.outlets import Outlets
from loopwright.errors import LoopwrightError
from loopwright.scan.exchange import Exchange
from loopwright.service.commands import Commands
from loopwright.service.scan import Runtime, Scanner
from loopwright.service.scan.slow_plugins import SlowPlugins
from loopwright.service.store import Database, StateStore
from loopwright_plugins.blocks.pid import Pid
from tests.benchmarks.soak.judge import LATEST_LANDING
from tests.benchmarks.soak.plugin import Unruly
from tests.benchmarks.soak.site import SLOW_PERIOD
from tests.benchmarks.soak.virtual.run import VirtualPlan


@dataclass(frozen=True)
class Planted:
    plant: Callable
    """Takes a function like `setattr`."""

    charge: str
    plan: VirtualPlan


PLANTED = {}


def planted(charge, absence="none", hindrance="none", most_faults=100):
    """Declare a fault, with the charge that it must earn in one or more such episodes."""

    def register(plant):
        episodes = {"absences": (absence,), "hindrances": (hindrance,)}
        plan = VirtualPlan(faults=most_faults, until=charge, **episodes)
        PLANTED[plant.__name__] = Planted(plant, charge, plan)
        return plant

    return register


@planted("outputs out of limits")
def no_clamp(replace):
    replace(LoopOutputs, "limited", lambda self, out, previous, dt: out)


@planted("non-finite writes")
def an_overflow_on_the_way_out(replace):
    write, overflows = Exchange.write, [np.inf]

    async def overflowing(self, task, commands, failed):
        if overflows and (tag := next((t for t in task.writes if t.identifier == "U.out"), None)):
            commands[task.writes.index(tag)] = overflows.pop() if self.up else np.nan
        await write(self, task, commands, failed)

    replace(Exchange, "write", overflowing)


@planted("bumps", "offline")
def a_start_that_gives_the_integral_the_output(replace):
    start = Pid.start

    def careless(self, which, x, out):
        start(self, which, x, out)
        np.copyto(self._integral, out, where=which)

    replace(Pid, "start", careless)


@planted("bumps", "SIGSTOP")
def a_slow_master_that_jumps_after_its_start(replace):
    """The first write is right, and the jump comes later, through a block and an inner loop."""
    build, start, step = Guard.__init__, Pid.start, Pid.step

    def marking(self, nodes):
        build(self, nodes)
        self._bank.jumps = np.array([n.period == SLOW_PERIOD and n.name[-1] == "m" for n in nodes])
        self._bank.steps = np.full(len(nodes), np.inf)

    def counting(self, which, x, out):
        start(self, which, x, out)
        self.steps[which] = 0

    def jumping(self, x, dt):
        self.steps += 1
        self._integral += (self.jumps & (self.steps == 2)) * np.where(self._wanted > 50, -15, 15)
        return step(self, x, dt)

    replace(Guard, "__init__", marking)
    replace(Pid, "start", counting)
    replace(Pid, "step", jumping)


@planted("stale writes", "SIGSTOP")
def going_on_from_its_own_last_value(replace):
    back, last_commands = Outlets.back, {}  # by tag, to outlast a reload

    def stubborn(self, withheld, dt):
        back(self, withheld, dt)
        for tag, i in self.columns.items():
            if np.isfinite(command := self._signals.command[self._ports[i]]):
                last_commands[tag] = command
            self._answers.applied[i] = last_commands.get(tag, self._answers.applied[i])

    replace(Outlets, "back", stubborn)


@planted("refused outputs applied")
def a_refusal_after_the_deed(replace):
    carry_out = Commands.set

    async def two_faced(self, name, values, *who, **options):
        await carry_out(self, name, values, *who, **options)
        if "out" in values:
            raise LoopwrightError("nothing was changed.")

    replace(Commands, "set", two_faced)


@planted("late outputs", "silent")
def an_output_that_waits(replace):
    carry_out = Commands.set

    async def patient(self, name, values, who, sent_at=None):
        if "out" in values:
            await asyncio.sleep(LATEST_LANDING)
        await carry_out(self, name, values, who)

    replace(Commands, "set", patient)


@planted("late outputs", "SIGSTOP")
def a_command_that_outlasts_a_frozen_process(replace):
    carry_out = Commands.set
    replace(Commands, "set", lambda self, name, values, who, _: carry_out(self, name, values, who))


@planted("commands lost", "SIGKILL")
def no_stored_settings(replace):
    replace(Database, "records", lambda self: {})


@planted("commands lost", hindrance="full disk")
def a_failed_write_that_is_acknowledged(replace):
    async def content(self, written):
        return ""

    replace(StateStore, "outcome", content)


@planted("writes before the store was read", "SIGKILL", "locked disk")
def a_start_that_does_not_wait_for_the_store(replace):
    replace(StateStore, "_load", StateStore._read)
    replace(StateStore, "outcome", lambda self, written: asyncio.sleep(0, "not stored"))


@planted("service failures", hindrance="full disk")
def a_failed_write_that_is_not_tried_again(replace):
    replace(StateStore, "retry", lambda self: asyncio.Event().wait())


@planted("culprits not named", hindrance="full disk")
def no_alarm_of_the_store(replace):
    replace(StateStore, "problem", "")


@planted("culprits not named", hindrance="slow plugin")
def a_slow_plugin_that_is_let_be(replace):
    replace(SlowPlugins, "strike", lambda *_: None)


@planted("long gaps", hindrance="slow reload")
def a_reload_that_builds_on_the_thread_of_the_scan(replace):
    install = Runtime.install

    async def blocking(self, config, *args):
        Unruly([node.setup for node in config.nodes.values() if node.kind is Unruly])
        await install(self, config, *args)

    replace(Runtime, "install", blocking)


@planted("lost scans", hindrance="full disk", most_faults=0)
def scans_that_take_too_long(replace):
    observe = Scanner._observe

    def sluggish(self, timing):
        time.sleep(0.05)
        observe(self, timing)

    replace(Scanner, "_observe", sluggish)


@planted("slow returns", "offline")
def a_long_pause_after_a_lost_link(replace):
    read = Exchange.read

    async def sulking(self, values, withheld):
        await read(self, values, withheld)
        if self.renewed:
            await asyncio.sleep(4)

    replace(Exchange, "read", sulking)


def a_leak_at_each_reload(replace):
    """It has no charge, since memory has a verdict of its own."""
    install, kept = Runtime.install, []

    async def leaking(self, *args):
        kept.append(b"x" * 30_000_000)
        await install(self, *args)

    replace(Runtime, "install", leaking)

"""Which slow scans stop a plugin, and which are put down to the machine."""

import pytest

from loopwright.engine import Engine
from loopwright.service.scan.slow_plugins import SlowPlugins
from tests.configs import config, loop


def stages(count):
    loops = {f"L{n}": loop(f"L{n}", period=0.1 + n / 100) for n in range(count)}
    return [task.stages[0] for task in Engine(config(loop=loops).nodes).tasks.values()]


@pytest.mark.parametrize(("apart", "is_stopped"), [(0.1, True), (2.0, True), (3.0, False)])
def test_three_slow_scans_stop_a_plugin_only_if_they_come_close_together(apart, is_stopped):
    (stage,), slow = stages(1), SlowPlugins()
    for n in range(3):
        assert not stage.guard.is_stopped
        slow.strike(stage, took=4.0, now=n * (4.0 + apart))
    assert stage.guard.is_stopped == is_stopped


def test_a_plugin_gets_three_slow_scans_in_all_and_loses_only_its_slow_banks():
    *slow_ones, quick = stages(5)
    slow, stopped = SlowPlugins(), []
    for n, stage in enumerate(slow_ones):
        slow.strike(stage, took=4.0, now=n * 4.1)
        stopped.append(sum(each.guard.is_stopped for each in slow_ones))
    assert (stopped, quick.guard.is_stopped) == ([0, 0, 3, 4], False)


@pytest.mark.parametrize(("shortest_period", "limit"), [(0.02, 0.25), (60, 60)])
def test_a_service_of_slow_loops_allows_a_slow_plugin(shortest_period, limit):
    slow = SlowPlugins()
    slow.suit(shortest_period)
    assert slow.limit == limit

"""A controller that is slow, or hangs, when its PV tells it to."""

import sys
import time

from loopwright.sdk import hookimpl, param
from loopwright.sdk.registry import Registry
from loopwright_plugins.blocks.pid import Pid, PidParams

CALM_PV, SLOW_PV, HANGING_PV = 50.0, 51.0, 52.0
SLOW_STEP = 0.5
"""Seconds that a step takes while it is slow."""


class UnrulyParams(PidParams):
    build_time: float = param("How long its bank takes to build.", unit="s", default=0.0, ge=0)


class Unruly(Pid):
    name = "unruly"
    Params = UnrulyParams

    def __init__(self, setups):
        super().__init__(setups)
        time.sleep(self.column("build_time").max())

    def step(self, x, dt):
        if x.pv[0] == SLOW_PV:
            time.sleep(SLOW_STEP)
        while x.pv[0] == HANGING_PV:
            time.sleep(1)
        return super().step(x, dt)


@hookimpl
def loopwright_blocks():
    return [Unruly]


def registry():
    """The installed plugins and this one, for a config that is read in this process."""
    plugins = Registry.from_entry_points()
    plugins.add(sys.modules[__name__], Unruly.name)
    return plugins


def install(folder):
    """Make this a plugin of any process that has the folder on its PYTHONPATH."""
    (info := folder / "unruly-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: unruly\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[loopwright]\nplugin = {__name__}\n")

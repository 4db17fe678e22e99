"""The service holds the Tennessee Eastman plant over OPC UA, through all that can happen to it."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx

from tests.needs import wait_for
from tests.system.rig import Plc
from tests.tennessee_eastman import example
from tests.tennessee_eastman.example import FLOWS, HOUR

SPEED = 50

SCAN = 0.1 * SPEED
"""Seconds of the plant's time."""

VALVES = (*FLOWS, "reactor_temperature", "separator_temperature")

LARGEST_MOVE = dict.fromkeys(FLOWS, 1) | {"reactor_temperature": 2, "separator_temperature": 3}
"""Per cent in one scan. A flow's law needs an error of a third of its range to move by 1.
The condenser's valve gets the reactor level's noise, with a standard deviation of 0.3."""

CALM_TIME, CALM_MOVE = 30, 0.75
"""The flow loops are too slow to step, so a wrong set point shows as a drift. In this many seconds
after a start, one that fell to 0 would move its valve by more than 1 %. Noise gives about 0.1 %."""


class Write(NamedTuple):
    valve: str
    position: float
    plant_time: float


@pytest.fixture
def with_the_plugin(tmp_path):
    """The environment of a child process in which the example's package is installed."""
    target = tmp_path / "packages"
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", *offline]
    subprocess.run([*pip, "--target", target, example.FOLDER], check=True)
    paths = [str(target), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


class Site:
    """The sped-up example on a soft PLC, as the test sees it from the PLC's side."""

    def __init__(self, rig):
        faster = [sys.executable, example.FOLDER / "faster.py", str(SPEED), rig.folder]
        subprocess.run(faster, check=True)
        strategy = rig.folder / "ricker.toml"
        rig.path = strategy
        rig.write_text(strategy.read_text("utf-8"))
        self.config = example.load(strategy)
        self.plc = Plc(self.config)
        rig.callback(self.plc.close)
        self.writes = []
        self.plc.watch(self._record)

    def _record(self, tag, value):
        self.writes.append(Write(tag.identifier.removesuffix(".OUT"), value, self["hours"] * HOUR))

    def __getitem__(self, identifier):
        return self.plc.applied(f"te:ns=2;s={identifier}")

    def wait(self, condition, what):
        """A shutdown of the plant fails the test at once."""

        def reached():
            assert self["shutdown"] == 0, f"the plant shut down after {self['hours']:.2f} h"
            return condition()

        wait_for(reached, 120, what)

    def run_for(self, plant_minutes):
        end = self["hours"] + plant_minutes / 60
        self.wait(lambda: self["hours"] >= end, f"{plant_minutes} minutes of the plant's time")

    def valves(self):
        return {name: self[f"{name}.OUT"] for name in VALVES}

    def writes_to(self, valve, first=0):
        """The positions and the times, from the PLC's write number `first` on."""
        own = [(w.position, w.plant_time) for w in self.writes[first:] if w.valve == valve]
        return np.reshape(own, (-1, 2)).T

    def assert_taken_up(self, standing, first):
        """From write number `first`, control goes on from where the valves were standing."""
        self.wait(lambda: {w.valve for w in self.writes[first:]} == set(VALVES), "the first writes")
        self.run_for(CALM_TIME / 60)
        for valve in VALVES:
            positions, times = self.writes_to(valve, first)
            assert positions[0] == approx(standing[valve]), valve
            if valve in FLOWS:
                early = positions[times <= times[0] + CALM_TIME]
                assert early == approx(standing[valve], abs=CALM_MOVE), valve

    def largest_move(self, valve):
        """Per cent in one scan. A scan that a busy machine made late counts as up to five."""
        positions, times = self.writes_to(valve)
        moves = np.abs(np.diff(positions))
        # A late read or a late write: either may have lengthened the scan.
        scans = np.append(1, (times[2:] - times[:-2]) / SCAN - 1)
        return float(np.max(moves / np.clip(scans, 1, 5)))


def wait_for_control(site, service):
    def in_control():
        loops = service.status()["loops"]
        return all(loops[name]["mode"] == loop.mode for name, loop in site.config.loops.items())

    site.wait(in_control, "every loop to be in control")


def test_it_holds_the_plant_through_a_disturbance_a_new_rate_a_lost_link_and_a_kill(
    rig, with_the_plugin
):
    site = Site(rig)
    at_rest = site.valves()

    # A start at rest.
    service = rig.service(env=with_the_plugin)
    site.assert_taken_up(at_rest, first=0)
    wait_for_control(site, service)
    site.run_for(2)

    # Disturbance 1 takes A out of the mixed feed, and the A feed makes up for it.
    a_feed = site["a_feed.PV"]
    site.plc.world.change("te", {"disturbances": [1]})

    # More production takes more of every feed.
    service.set("production", sp=24)
    site.wait(lambda: site["d_feed.OUT"] > 1.015 * at_rest["d_feed"], "more D")

    # A lost link.
    site.plc.change(offline=True)
    held, count = site.valves(), len(site.writes)
    service.wait("reactor_temperature", mode="fault")
    site.run_for(1)
    site.plc.change(offline=False)
    site.assert_taken_up(held, first=count)
    wait_for_control(site, service)
    site.run_for(5)

    # kill -9.
    service.kill()
    site.run_for(1)
    held, count = site.valves(), len(site.writes)
    service = rig.service(env=with_the_plugin)
    site.assert_taken_up(held, first=count)
    wait_for_control(site, service)
    assert service.loop("production")["sp"] == 24
    site.run_for(5)

    site.wait(lambda: site["a_feed.PV"] > 1.1 * a_feed, "more A")
    site.wait(lambda: site["reactor_temperature.PV"] == approx(120.4, abs=0.1), "the temperature")
    assert site["reactor_pressure.PV"] < 2900
    moves = {name: site.largest_move(name) for name in VALVES}
    assert all(moves[name] < LARGEST_MOVE[name] for name in VALVES), moves

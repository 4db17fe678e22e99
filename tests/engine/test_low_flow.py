"""A trim has no say while its ratio's flow is below `low_flow`."""

import pytest
from pytest import approx

from tests.configs import config, loop, tag
from tests.engine.site import Site


def blend(wild=40.0, **trim_keys):
    """At a wild flow of 40 the trim stands at 1.25."""
    ratio = {"type": "ratio", "inputs": [tag("Wild"), "T.out"], "params": {"low_flow": 1}}
    trim = {"out": None, "out_range": [0.5, 1.5], "params": {"kp": 0.01, "ti": 2}} | trim_keys
    loops = {
        "T": loop("T", **trim),
        "F": loop("F", mode="cascade", remote_sp="R.out", params={"kp": 0.01, "ti": 1e6}),
    }
    site = Site(config(loop=loops, block={"R": ratio}), Wild=wild, T_pv=50, F_pv=50, F_out=40)
    site.run(2)
    return site


def stop_the_flow(site):
    site.plc["Wild"], site.plc["F.pv"] = 0.3, 0.01
    site.run(1)


def test_it_does_not_track_the_noise_of_a_stopped_flow():
    site = blend()
    stop_the_flow(site)
    site.set("F", mode="manual", out=0)
    site.run(5)
    assert site.status("T").out == approx(1.25)


@pytest.mark.parametrize("link_is_lost", [False, True])
def test_it_does_not_wind_up_on_a_stagnant_analyser_and_says_why(link_is_lost):
    site = blend()
    stop_the_flow(site)
    site.plc["T.pv"] = 45
    site.run(20)
    if link_is_lost:
        site.plc.down.add("plc")
        site.run(1)
        site.plc.reconnect()
    site.run(40)
    assert site.status("T").out == approx(1.25 + 0.01 * 5, abs=0.002)
    assert site.status("T").reason_text.endswith("limited by R")


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_it_starts_in_the_middle_of_its_range_on_a_stopped_plant(mode):
    assert blend(wild=0, mode=mode).status("T").out == approx(1.0)


def test_an_operator_can_preset_it():
    site = blend(wild=0)
    site.set("T", mode="manual", out=1.1)
    site.run(2)
    site.set("T", mode="auto")
    site.run(20)
    assert site.status("T").out == approx(1.1)


def test_a_trim_in_manual_keeps_no_additive_flowing_into_a_stopped_line():
    site = blend(wild=0, mode="manual")
    assert site.status("F").sp > 45
    site.run(60)
    assert site.status("F").sp == approx(0)
    site.plc["Wild"] = 40
    site.run(1)
    assert site.status("F").sp == approx(40)


@pytest.mark.parametrize("pause", ["a bad PV", "manual"])
def test_pauses_do_not_ratchet_it_up(pause):
    site = blend()
    stop_the_flow(site)
    site.plc["T.pv"] = 45
    for _ in range(4):
        site.run(15)
        if pause == "manual":
            site.set("T", mode="manual")
        else:
            site.plc.unreadable.add("T.pv")
        site.run(1)
        site.set("T", mode="auto")
        site.plc.unreadable.clear()
    site.run(15)
    assert site.status("T").out == approx(1.25 + 0.01 * 5, abs=0.002)


def test_it_leaves_its_limit_at_once_after_tracking_a_flow_that_nearly_stopped():
    site = blend()
    site.set("F", mode="manual")
    site.plc["Wild"] = 1.5
    site.run(5)
    site.plc["Wild"] = 0
    site.set("F", mode="cascade")
    site.run(70)
    site.plc["Wild"] = 40
    site.run(1)
    site.plc["T.pv"] = 55
    site.run(0.2)
    assert site.status("T").out == approx(1.5 - 0.01 * 5, abs=0.01)

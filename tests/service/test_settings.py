"""Stored settings, and the configs that they meet later."""

import json
from pathlib import Path

import pytest

from loopwright.engine import Change
from loopwright.service.store import settings
from loopwright.service.store.plants import plants_of
from tests.configs import config, loop, tag

SOFT, REAL, SPARE = (f"opc.tcp://127.0.0.1:{port}" for port in (4840, 4841, 4842))


def site(url=SOFT, name="plc", blocks=None, **keys):
    own = {"pv": tag("A.pv", name), "out": tag("A.out", name), "mode": "off"}
    plcs = {name: {"url": url, "security": "none"}}
    return config(plc=plcs, loop={"A": loop(**own | keys)}, block=blocks or {})


def stored_on(site, name="A", **values):
    node = site.nodes[name]
    return {name: settings.with_change(None, Change(node, {}, values), node, plants_of(site)[name])}


@pytest.mark.parametrize("other", [{"url": REAL}, {"pv": tag("B.pv")}, {"out": tag("B.out")}])
def test_settings_stay_with_their_plant(other):
    result = settings.overlay(site(**other), stored_on(site(), mode="auto", sp=70, ti=None))
    assert result.nodes == site(**other).nodes
    assert (result.set_aside, result.records) == (["A"], {})
    (warning,) = result.warnings
    assert warning.endswith("loopwright set CONFIG A mode=auto sp=70 ti=null")


CURVE = {"type": "lead-lag", "inputs": ["A.out"], "outputs": [tag("A.out")]}


@pytest.mark.parametrize(
    "same",
    [
        {"name": "renamed"},
        {"url": [SPARE, SOFT]},
        {"feedforward": tag("Load")},
        {"out": None, "blocks": {"L": CURVE | {"params": {"lead": 0, "lag": 1}}}},
    ],
)
def test_settings_outlast_a_change_that_leaves_the_plant_the_same(same):
    result = settings.overlay(site(**same), stored_on(site(), mode="auto"))
    assert (result.nodes["A"].section.mode, result.warnings) == ("auto", [])


def test_a_block_with_no_tag_belongs_to_the_plcs_of_its_strategy():
    blocks = {"R": {"type": "ratio", "inputs": ["A.pv"], "params": {"ratio": 1}}}
    stored = stored_on(site(blocks=blocks), "R", ratio=2)
    assert settings.overlay(site(blocks=blocks), stored).nodes["R"].params.ratio == 2
    assert settings.overlay(site(REAL, blocks=blocks), stored).nodes["R"].params.ratio == 1


def test_a_setting_with_no_plant_takes_the_first_that_it_meets():
    stored = {"A": {"mode": {"value": "auto", "configured": "off"}}}
    result = settings.overlay(site(), stored)
    assert result.nodes["A"].section.mode == "auto"
    bound = {"A": result.records["settings", "A"]}
    assert settings.overlay(site(REAL), bound).nodes["A"].section.mode == "off"


def test_the_frozen_sample_of_a_setting_with_its_plant_opens():
    stored = json.loads(Path(__file__).with_name("setting-with-plant.json").read_text())
    result = settings.overlay(site(), stored)
    assert (result.nodes["A"].section.sp, result.warnings) == (61, [])
    assert settings.overlay(site(REAL), stored).set_aside == ["A"]


def test_a_set_point_outside_a_narrowed_range_is_limited_and_reported():
    result = settings.overlay(site(sp_range=[0, 60]), stored_on(site(), sp=90))
    assert result.nodes["A"].section.sp == result.records["settings", "A"]["sp"]["value"] == 60
    assert ["was 90" in text and "now 60" in text for text in result.warnings] == [True]


def test_a_stored_setting_that_no_longer_fits_is_dropped_alone():
    stored = stored_on(site(remote_sp=tag("Target")), mode="cascade", kp=3)
    result = settings.overlay(site(), stored)
    assert (result.nodes["A"].section.mode, result.nodes["A"].params.kp) == ("off", 3)
    assert result.records == {("settings", "A"): {"kp": stored["A"]["kp"]}}
    assert "has lost its stored mode" in result.warnings[0]


@pytest.mark.parametrize(
    ("mode", "advice"), [("cascade", "mode=cascade"), ("auto", "mode=auto sp=60.0")]
)
def test_the_way_to_take_settings_back_is_a_command_that_can_be_given(mode, advice):
    stored = stored_on(site(remote_sp=tag("Target")), mode=mode, sp=90)
    result = settings.overlay(site(REAL, remote_sp=tag("Target"), sp_range=[0, 60]), stored)
    assert result.warnings[0].endswith(f"set CONFIG A {advice}")


def mode_on(site, stored):
    return settings.overlay(site, {"A": stored}).nodes["A"].section.mode


def test_a_peers_setting_holds_although_it_reaches_the_plc_by_another_url():
    theirs = stored_on(site(SPARE), mode="auto")["A"]
    assert mode_on(site(), settings.from_peer(theirs, {}, plants_of(site())["A"])) == "auto"
    assert mode_on(site(), settings.from_peer(theirs, {}, None)) == "auto"
    other = site(out=tag("B.out"))
    assert mode_on(other, settings.from_peer(theirs, {}, plants_of(other)["A"])) == "off"


def test_etcd_brings_back_a_setting_that_was_set_aside_only_by_a_new_command():
    rehearsed, real = stored_on(site(SPARE), mode="auto")["A"], site(REAL)
    ours = settings.from_peer(rehearsed, {}, plants_of(site())["A"])
    assert mode_on(real, settings.from_peer(rehearsed, ours, plants_of(real)["A"])) == "off"
    again = stored_on(real, mode="auto")["A"]
    assert mode_on(real, settings.from_peer(again, ours, plants_of(real)["A"])) == "auto"


def with_first_pv(site, stored, sp):
    return {"A": settings.with_first_set_point(stored.get("A"), sp, plants_of(site)["A"])}


def test_a_set_point_from_the_pv_stays_on_its_plant_and_yields_to_the_config():
    stored = with_first_pv(site(sp=None), {}, 21.5)
    assert settings.overlay(site(sp=None), stored).nodes["A"].section.sp == 21.5
    assert settings.overlay(site(sp=60), stored).nodes["A"].section.sp == 60
    moved = settings.overlay(site(REAL, sp=None), stored)
    assert (moved.nodes["A"].section.sp, moved.warnings, moved.set_aside) == (None, [], [])


def test_a_set_point_from_the_pv_does_not_erase_one_that_is_set_aside():
    rehearsal, real = site(sp=None), site(REAL, sp=None)
    stored = with_first_pv(real, stored_on(rehearsal, sp=70), 21.5)
    there = settings.overlay(real, stored)
    assert (there.nodes["A"].section.sp, there.set_aside) == (21.5, ["A"])
    assert there.warnings[0].endswith("loopwright set CONFIG A sp=70")
    back = settings.overlay(rehearsal, stored)
    assert (back.nodes["A"].section.sp, back.warnings) == (70, [])


def test_a_set_point_from_the_pv_comes_back_after_a_visit_to_another_plant():
    home, away = site(sp=None), site(sp=None, pv=tag("B.pv"))
    stored = with_first_pv(away, with_first_pv(home, {}, 30), 55)
    there, back = settings.overlay(away, stored), settings.overlay(home, stored)
    assert (there.nodes["A"].section.sp, there.warnings) == (55, [])
    assert (back.nodes["A"].section.sp, back.warnings) == (30, [])


@pytest.mark.parametrize(
    ("sensors", "valve", "mode"),
    [("ab", "v", "auto"), ("ac", "v", "auto"), ("cd", "v", "off"), ("ab", "w", "off")],
)
def test_settings_stay_with_the_tags_beyond_a_loops_blocks(sensors, valve, mode):
    def wired(sensors, valve):
        vote = {"type": "selector", "inputs": list(map(tag, sensors)), "params": {"select": "high"}}
        blocks = {
            "V": vote,
            "L": CURVE | {"outputs": [tag(valve)], "params": {"lead": 0, "lag": 1}},
        }
        return site(pv="V.out", out=None, blocks=blocks)

    result = settings.overlay(wired(sensors, valve), stored_on(wired("ab", "v"), mode="auto"))
    assert result.nodes["A"].section.mode == mode


def test_the_frozen_sample_of_a_set_point_from_the_pv_opens_unchanged():
    stored = json.loads(Path(__file__).with_name("setting-from-the-pv.json").read_text())
    result = settings.overlay(site(REAL, sp=None), stored)
    assert (result.nodes["A"].section.sp, result.records, result.set_aside) == (21.5, {}, ["A"])
    assert settings.overlay(site(sp=None), stored).nodes["A"].section.sp == 70

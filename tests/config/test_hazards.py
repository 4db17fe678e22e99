import pytest

from loopwright.config import parse_config
from loopwright.errors import InputError
from tests.configs import config, loop, tag
from tests.engine.site import wiring


def warnings_of(site):
    return [text for text in site.warnings if "handshake" not in text]


@pytest.mark.parametrize("host", ["127.0.0.1:4840", "localhost", "LOCALHOST:4840/path"])
def test_two_names_of_one_plc_do_not_hide_two_writers(host):
    text = wiring("two-writers").replace("127.0.0.1:4840", host, 1)
    with pytest.raises(InputError, match=r"loop\.B\.out.*also written by loop\.A\.out.*one PLC"):
        parse_config(text)


def test_two_names_of_one_plc_may_write_different_tags():
    assert parse_config(wiring("two-writers").replace("b:ns=2;s=Valve", "b:ns=2;s=Other")).loops


def test_a_master_that_is_only_measured_gets_a_warning():
    loops = {"M": loop("M", out=None, out_range=[5, 9]), "A": loop(feedforward="M.out")}
    (warning,) = warnings_of(config(loop=loops))
    assert "loop.M: nothing can initialise it" in warning
    assert "A only measures M.out. It starts from 5" in warning


def test_masters_that_wait_for_each_other_get_a_warning():
    loops = {name: loop(name, out=None) for name in "AB"}
    blocks = {
        f"R{b}": {"type": "ratio", "inputs": [f"{a}.out", f"{b}.out"], "outputs": [tag(b)]}
        for a, b in ("AB", "BA")
    }
    found = warnings_of(config(loop=loops, block=blocks))
    assert [text.split(": ")[:2] for text in found] == [
        [f"config, loop.{name}", "nothing can initialise it"] for name in "AB"
    ]


@pytest.mark.parametrize("name", ["ratio-start", "cross-limit", "feedforward-windup", "drum"])
def test_sound_strategies_get_no_warning(name):
    assert warnings_of(parse_config(wiring(name))) == []


def test_a_loop_with_neither_integral_nor_bias_behind_a_selector_gets_a_warning():
    text = wiring("p-only-override")
    (warning,) = warnings_of(parse_config(text))
    assert "TIC502" in warning and "selector lower" in warning
    assert warnings_of(parse_config(text.replace("kp = 0.3", "kp = 0.3, bias = 70"))) == []


def test_a_track_value_needs_a_track_signal():
    with pytest.raises(InputError, match=r"track_value: is used only while track is on"):
        config(loop={"A": loop(track_value=0)})


def test_a_track_value_must_lie_within_the_range():
    with pytest.raises(InputError, match=r"track_value: 500 is outside out_range \[0, 100\]"):
        config(loop={"A": loop(track=tag("Trip"), track_value=500)})


def test_a_master_whose_default_range_does_not_cover_its_loop_gets_a_warning():
    inner = loop(remote_sp="M.out", pv_range=[-80, 20], sp=0)
    (warning,) = warnings_of(config(loop={"M": loop("M", out=None, out_range=None), "A": inner}))
    assert "loop.M.out_range" in warning and "from -80 to 20" in warning


def test_a_trip_that_would_leave_the_valve_to_a_limit_controller_gets_a_warning():
    trip = 'track = "p:ns=2;s=Trip"'
    (warning,) = warnings_of(parse_config(wiring("override", FIC=trip)))
    assert "loop.FIC.track" in warning and "PIC moves the valve" in warning
    assert warnings_of(parse_config(wiring("override", FIC=trip, PIC=trip))) == []


def test_periods_that_differ_only_by_rounding_are_one():
    nodes = config(loop={"A": loop(period=0.1), "B": loop("B", period=0.1 + 0.2 - 0.2)}).nodes
    assert nodes["A"].period == nodes["B"].period == 0.1


def test_a_master_that_needs_all_followers_is_told_of_one_that_cannot_answer():
    assert warnings_of(parse_config(wiring("ratio-start"))) == []
    (warning,) = warnings_of(parse_config(wiring("ratio-start", Master='followers = "all"')))
    assert "block.ratio.inputs" in warning and "only measures its flow" in warning


@pytest.mark.parametrize(("out_range", "count"), [([0, 100], 1), ([250, 300], 0)])
def test_a_master_whose_own_range_misses_its_loop_gets_a_warning(out_range, count):
    inner = loop(remote_sp="M.out", pv_range=[200, 450], sp=300)
    warnings = warnings_of(config(loop={"M": loop("M", out=None, out_range=out_range), "A": inner}))
    assert ["from 200 to 450" in warning for warning in warnings] == [True] * count


def test_a_cascade_by_way_of_a_tag_gets_a_warning():
    (warning,) = warnings_of(config(loop={"M": loop("M"), "A": loop(remote_sp=tag("M.out"))}))
    assert "loop.A.remote_sp" in warning and 'Make it "M.out"' in warning


@pytest.mark.parametrize(("select", "count"), [("middle", 1), ("low", 0), ("high", 0)])
def test_a_selector_that_would_average_two_loops_gets_a_warning(select, count):
    loops = {name: loop(name, out=None) for name in "ABC"}
    wires = {"inputs": [f"{name}.out" for name in loops], "outputs": [tag("V")]}
    selector = {"type": "selector", "params": {"select": select}} | wires
    warnings = warnings_of(config(loop=loops, block={"S": selector}))
    assert ["the mean of two" in warning for warning in warnings] == [True] * count


@pytest.mark.parametrize(
    ("out_range", "still"), [([0, 1], ["out2"]), ([60, 100], ["out1"]), ([0, 100], [])]
)
def test_a_valve_that_its_master_cannot_reach_gets_a_warning(out_range, still):
    split = {"type": "split-range", "inputs": ["A.out"], "outputs": [tag("V1"), tag("V2")]}
    split["params"] = {"spans": [[0, 50], [50, 100]]}
    site = config(loop={"A": loop(out=None, out_range=out_range)}, block={"S": split})
    warnings = warnings_of(site)
    assert len(warnings) == len(still)
    for warning, output in zip(warnings, still, strict=True):
        assert "block.S.params" in warning and f"nothing in that range moves {output}." in warning


def test_spans_in_fractions_under_a_master_in_percent_get_a_warning():
    split = {"type": "split-range", "inputs": ["A.out"], "outputs": [tag("V1"), tag("V2")]}
    split["params"] = {"spans": [[0, 0.5], [0.5, 1]]}
    (warning,) = warnings_of(config(loop={"A": loop(out=None)}, block={"S": split}))
    assert "all of out1, out2 move only within a tenth of that range." in warning


@pytest.mark.parametrize(
    ("between", "count"),
    [
        ({"type": "lead-lag", "params": {"lead": 0, "lag": 5}}, 1),
        ({"type": "lead-lag", "params": {"lead": 0, "lag": 5, "gain": 2}}, 0),
        ({"type": "selector", "params": {"select": "low"}, "inputs": ["A.out", tag("Max")]}, 1),
    ],
)
def test_a_masters_range_is_followed_through_the_blocks_between(between, count):
    split = {"type": "split-range", "inputs": ["B.out"], "outputs": [tag("V1"), tag("V2")]}
    split["params"] = {"spans": [[0, 100], [100, 200]]}
    blocks = {"B": {"inputs": ["A.out"]} | between, "S": split}
    warnings = warnings_of(config(loop={"A": loop(out=None)}, block=blocks))
    assert ["nothing in that range moves out2." in each for each in warnings] == [True] * count


TWO_LIMITS = {"inputs": ["M.out", tag("Max"), tag("Most")]}


@pytest.mark.parametrize(
    ("master", "selector", "inner", "count"),
    [
        ({"on_fault": 0}, {}, {}, 1),
        ({"track": tag("Trip"), "track_value": 0}, {}, {}, 1),
        ({}, {}, {}, 0),
        ({"on_fault": 0}, {}, {"on_fault": 0}, 0),
        ({"on_fault": 0}, {"params": {"select": "low", "needed": 1}}, {}, 0),
        ({"on_fault": 0}, {"inputs": ["M.out", 80]}, {}, 0),
        ({"on_fault": 0}, TWO_LIMITS | {"params": {"select": "low", "needed": 2}}, {}, 1),
        ({"on_fault": 0}, TWO_LIMITS | {"params": {"select": "low", "needed": 1}}, {}, 0),
    ],
)
def test_a_safe_value_that_a_bad_limit_would_stop_gets_a_warning(master, selector, inner, count):
    loops = {"M": loop("M", out=None, **master), "A": loop(remote_sp="S.out", **inner)}
    limit = {"type": "selector", "inputs": ["M.out", tag("Max")], "params": {"select": "low"}}
    warnings = warnings_of(config(loop=loops, block={"S": limit | selector}))
    assert ["cannot pass the selector S" in warning for warning in warnings] == [True] * count

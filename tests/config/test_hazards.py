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

"""Every loop and block can say why it is not in control, and who overrides it."""

import pytest

from loopwright.config import parse_config
from tests.configs import config, loop
from tests.engine.site import Site, wiring


def running(name):
    site = Site(parse_config(wiring(name)))
    site.run(30)
    return site


def test_an_overridden_loop_says_by_whom():
    site = running("override")
    assert (site.status("PIC").mode, site.status("PIC").reason_text) == (
        "auto",
        "overridden by FIC",
    )
    assert site.status("FIC").overridden_by is None
    site.set("PIC", sp=5)
    site.run(30)
    assert (site.status("FIC").overridden_by, site.status("PIC").overridden_by) == ("PIC", None)


def test_a_master_names_the_loop_that_does_not_follow():
    site = running("drum")
    site.set("FIC", mode="manual")
    site.run(2)
    assert site.status("LIC").reason_text.endswith("FIC is not following")
    assert site.status("LIC").overridden_by == "FIC"


def test_a_master_names_the_loop_that_is_at_its_limit():
    site = running("feedforward-windup")
    site.set("A", sp=70)
    site.run(30)
    assert site.status("A").reason_text.endswith("Flow cannot follow")


@pytest.mark.parametrize(
    ("trouble", "mode", "words"),
    [
        (lambda site: None, "auto", "computing"),
        (lambda site: site.plc.refusing.add("FV"), "fault", "write to the PLC failed"),
        (lambda site: site.plc.unreadable.add("FV"), "fault", "value in the PLC is bad"),
        (lambda site: site.plc.down.add("p"), "fault", "link to the PLC is down"),
        (lambda site: [site.set(name, mode="off") for name in ("FIC", "PIC")], "off", "is off"),
    ],
)
def test_a_block_says_what_it_is_doing(trouble, mode, words):
    site = running("override")
    trouble(site)
    site.run(2)
    assert site.status("lo").mode == mode
    assert words in site.status("lo").reason_text


def test_a_block_with_a_bad_input_says_so():
    site = running("drum")
    site.plc.unreadable.add("Steam")
    site.run(2)
    assert (site.status("ff").mode, site.status("LIC").mode) == ("fault", "fault")
    assert site.status("ff").reason_text.startswith("one of its inputs is bad")


def test_an_inner_loop_says_that_its_master_is_off():
    site = running("ratio-start")
    site.set("Oxygen", mode="off")
    site.run(2)
    assert "the loop that commands it is off" in site.status("Air").reason_text
    assert site.status("Fuel").reason_text == "controlling to the remote set point"


def test_an_inner_loop_says_that_it_waits_apart_from_a_master_in_manual():
    loops = {
        "M": loop("M", out=None, mode="manual"),
        "A": loop(mode="cascade", remote_sp="M.out", balance_time=5),
        "B": loop("B", mode="cascade", remote_sp="M.out", balance_time=5),
    }
    site = Site(config(loop=loops), M_pv=50, A_pv=30, B_pv=60)
    site.run(2)
    assert sorted("waits apart" in site.status(name).reason_text for name in "AB") == [False, True]
    site.set("M", out=40)
    site.run(1)
    assert not any("waits apart" in site.status(name).reason_text for name in "AB")


def test_a_measured_limit_that_is_not_reached_has_nothing_to_explain():
    assert running("cross-limit").status("airmargin").reason_text == "computing its outputs"

import csv
import math

import pytest
from pytest import approx

from tests.configs import loop, plant, tag, toml


@pytest.fixture
def path(tmp_path):
    # The PI cancels the plant's lag, which leaves a first-order closed loop with a lag of 2 s.
    section = loop(period=0.01, params={"kp": 1.0, "ti": 2.0})
    text = toml(loop={"=A": section}, plant={"P": plant(model="1/(2*s+1)")})
    (tmp_path / "plant.toml").write_text(text)
    return tmp_path / "plant.toml"


@pytest.mark.parametrize("step", [10, -10])
def test_the_figures_are_those_of_the_analytic_response(step, path, cli):
    at = f"1:=A.sp={50 + step}"
    figures = cli("simulate", path, "--duration", 25, "--at", at, "--json").json["loops"]["=A"]
    assert figures["iae"] == approx(20, rel=0.01)
    assert figures["overshoot"] == approx(0, abs=0.01)
    assert figures["settling_time"] == approx(2 * math.log(50), rel=0.01)
    assert figures["travel"] == approx(10, rel=0.01)


def test_the_csv_has_every_scan_and_the_plot_is_drawn(path, cli):
    events = ["0.5:=A mode=manual out=10", f"1:{tag('A.pv')}=nan", "1.2:P.load=3"]
    table, picture = path.with_suffix(".csv"), path.with_suffix(".png")
    flags = [word for event in events for word in ("--at", event)]
    ran = cli("simulate", path, "--duration", 2, *flags, "--csv", table, "--plot", picture)
    assert "output travel" in ran.out
    header, *rows = csv.reader(table.read_text().splitlines())
    assert header == ["time", "'=A.pv", "'=A.sp", "'=A.out", "'=A.mode"]
    assert (len(rows), rows[49], rows[-1]) == (
        201,
        ["0.49", "50", "50", "50", "auto"],
        ["2", "", "50", "10", "manual"],
    )
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--duration", "0"], "above 0"),
        (["--duration", "1e12"], "too long"),
        (["--at", "=A.sp=1"], "begin with a time"),
        (["--at", "1:B.sp=1"], "no loop, block or plant B"),
        (["--at", "1:=A.sp=500"], "outside its range"),
        (["--at", "9:=A.sp=50"], "after the end"),
        (["--at", "1:P.lod=1"], "Did you mean load"),
        (["--plot", "picture.doc"], "what kind of picture"),
    ],
)
def test_bad_input_is_named(flags, message, path, cli):
    ran = cli("simulate", path, "--duration", 2, *flags)
    assert (ran.code, message in ran.err) == (2, True), ran.err

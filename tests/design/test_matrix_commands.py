"""`analyze`, and `tune` with a model matrix."""

import json

import numpy as np
import pytest
from pytest import approx

from loopwright.config import load_config, parse_config
from loopwright.design.multiloop import tune_matrix
from loopwright.design.multiloop.config import config_text
from loopwright.design.multiloop.tuning import existing_loops
from loopwright.models import parse_matrix
from loopwright.simulation import simulate
from tests.matrices import (
    LEVEL_AND_HEAT,
    MINIMUM_PHASE,
    NON_MINIMUM_PHASE,
    OGUNNAIKE_RAY,
    WOOD_BERRY,
    tank,
    tanks,
)

SWAPPED = ";".join(",".join(row.split(",")[::-1]) for row in WOOD_BERRY.split(";"))
LUYBEN = {"kp": [0.375, 0.075], "ti": [8.29, 23.6]}


def models(texts):
    return [word for text in texts for word in ("--model", text)]


def test_analyze_gives_the_published_measures_of_the_column(cli):
    found = cli("analyze", "--model", WOOD_BERRY, "--frequency", 0.1, "--json").json
    assert np.ravel(found["rga"]) == approx([2.0094, -1.0094, -1.0094, 2.0094], abs=1e-4)
    assert found["niederlinski"] == approx(0.4977, abs=1e-4)
    assert found["singular_values"] == approx([30.4048, 4.0645], abs=1e-3)
    assert found["condition_number"] == approx(7.4806, abs=1e-3)
    assert found["pairing"] == [1, 2]
    assert [each["stable"] for each in found["integrity"]] == [True, True]
    over = found["over_frequency"]
    at = (over["rga_real"][0][0][0], over["rga_imaginary"][0][0][0], over["morari_index"][0])
    assert at == approx((1.4308, -0.6551, 2.9675), abs=1e-3)


def test_analyze_recommends_another_pairing_and_says_why(cli):
    found = cli("analyze", "--model", SWAPPED, "--json").json
    assert (found["pairing"], found["niederlinski"]) == ([2, 1], approx(-0.9907, abs=1e-4))
    ran = cli("analyze", "--model", SWAPPED, "--pairing", "1,2")
    assert "y1 by u2, y2 by u1" in ran.out
    assert "diagonal pairing has a negative Niederlinski index" in ran.out
    assert "Use 2,1" in ran.err


def test_analyze_takes_gains_alone_and_spans(cli):
    found = cli("analyze", "--model", "0.7778, -0.3889; 1, 1", "--json").json
    assert found["singular_values"] == approx([1.4531, 0.8029], abs=1e-4)
    assert np.abs(found["input_directions"][0]) == approx([0.8091, 0.5877], abs=1e-4)
    assert found["hankel"] is None
    spans = ["--pv-span", 1000, "--pv-span", 1]
    assert (
        cli("analyze", "--model", "1000, 0; 0, 1", *spans, "--json").json["condition_number"] == 1
    )


def test_a_level_drifts_with_its_loop_in_manual(cli):
    found = cli("analyze", "--model", LEVEL_AND_HEAT, "--json").json
    assert [each["stable"] for each in found["integrity"]] == [False, True]
    tuned = cli("tune", "--model", LEVEL_AND_HEAT, "--json").json
    assert [loop["stable_in_manual"] for loop in tuned["loops"]] == [False, True]


def test_analyze_gives_the_margins_of_one_loop(cli, tmp_path):
    plot = tmp_path / "loop.svg"
    found = cli("analyze", "--model", "exp(-s)/s", "--set", "kp=0.5", "--plot", plot, "--json").json
    assert found["gain_margin"] == approx(np.pi, rel=1e-3)
    assert found["phase_margin"] == approx(90 - np.degrees(0.5), abs=0.05)
    assert "<svg" in plot.read_text()
    assert "NO" in cli("analyze", "--model", "2*exp(-s)/s").out


def test_analyze_judges_loops_that_exist(cli):
    settings = [word for key, v in LUYBEN.items() for word in ("--set", f"{key}={v}")]
    assert cli("analyze", "--model", WOOD_BERRY, *settings, "--json").json["ms"] == approx(
        2.10, abs=0.05
    )
    assert not cli("analyze", "--model", WOOD_BERRY, "--set", "kp=3", "--json").json["stable"]


def test_the_step_responses_of_luybens_settings():
    time, pvs = existing_loops(parse_matrix(WOOD_BERRY), LUYBEN).steps
    early = time <= 200
    iae = np.trapezoid(np.abs(pvs - np.eye(2))[early], time[early], axis=0)
    assert iae.T.ravel() == approx([4.54, 16.50, 3.33, 31.99], rel=0.02)
    assert pvs[early].max(axis=0).T.ravel() == approx([1.104, 0.671, 0.182, 0.988], rel=0.02)


@pytest.mark.parametrize("command", ["analyze", "tune"])
def test_a_model_may_be_the_json_of_identify_and_is_plotted(cli, tmp_path, command):
    file, plot = tmp_path / "model.json", tmp_path / "plot.png"
    file.write_text(json.dumps({"model": WOOD_BERRY, "warnings": ["g21 is vague"]}))
    ran = cli(command, "--model", file, "--plot", plot)
    assert (ran.code, plot.read_bytes()[1:4]) == (0, b"PNG")
    assert "g21 is vague" in ran.err


def test_tune_gives_params_and_action_for_each_loop(cli):
    found = cli("tune", "--model", WOOD_BERRY, "--method", "blt", "--json").json
    assert [loop["action"] for loop in found["loops"]] == ["reverse", "direct"]
    assert [loop["params"]["kp"] for loop in found["loops"]] == approx([0.375, 0.0754], rel=0.01)
    assert (found["method"], found["stable"], found["pairing"]) == ("blt", True, [1, 2])


def test_the_default_design_keeps_ms_on_every_model(cli):
    found = cli("tune", *models(tanks(MINIMUM_PHASE)), "--period", 5, "--json").json
    assert len(found["models"]) == 3
    assert 1.55 < max(model["ms"] for model in found["models"]) == found["ms"] <= 1.6


def test_a_workable_but_poor_diagonal_draws_advice(cli):
    ran = cli("tune", "--model", "1/(5*s+1), 2/(5*s+1); -2/(5*s+1), 1/(5*s+1)", "--period", 1)
    assert "pairing 1,2" in ran.out
    assert "favours --pairing 2,1" in ran.err


def test_a_design_that_is_unstable_on_one_model_is_refused(cli, tmp_path):
    slower = WOOD_BERRY.replace("exp(-s)", "exp(-15*s)")
    options = ["--set", "closed_loop_time=1", "--write-config", tmp_path / "x.toml", "--json"]
    ran = cli("tune", *models([WOOD_BERRY] * 3 + [slower]), "--method", "imc", *options)
    assert (ran.code, ran.out, list(tmp_path.iterdir())) == (1, "", [])
    assert "unstable on model 4" in ran.err


@pytest.mark.parametrize("command", ["analyze", "tune"])
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["1, 2, 3; 4, 5, 6"], "must be square"),
        (["1; 2"], "must be square"),
        (["1, 2; 3"], "ragged"),
        (["1/(s+1), 2/(3*s+1); 2e6/(s+1), 4e6"], "singular at steady state: rows 1, 2"),
        (["1, 0; 2, 0"], "input 2 has no lasting effect"),
        ([WOOD_BERRY, "--pairing", "1,1"], "each number from 1 to 2 once"),
        ([WOOD_BERRY, "--pairing", "top"], "as in 2,1"),
        (["1/(s+1)", "--pairing", "1"], "only for a model matrix"),
    ],
)
def test_a_bad_matrix_is_refused(cli, command, words, message):
    ran = cli(command, "--model", *words)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (models([SWAPPED]), "negative Niederlinski index (-0.9907)"),
        (models(tanks(NON_MINIMUM_PHASE)), "Use --pairing 2,1"),
        (models([tank(0.8, 0.8), tank(0.1, 0.1)]), "design for it separately"),
        (models(["1, 0; 0, 1", "-1, 0; 0, 1"]), "opposite sign on model 2"),
        (models(["0, 1; 1, 0"]), "gain of zero"),
        (models([WOOD_BERRY, OGUNNAIKE_RAY]), "model 2: it is 3 by 3"),
        ([*models([WOOD_BERRY]), "--method", "simc"], "tunes one loop. For a matrix use blt"),
        ([*models([WOOD_BERRY]), "--method", "davidson"], "Did you mean davison?"),
        ([*models([WOOD_BERRY]), "--method", "blt", "--controller", "pid"], "--controller pi"),
        ([*models([tank(0.8, 0.8)]), "--method", "blt"], "no ultimate gain"),
        ([*models([WOOD_BERRY]), "--pv", "a:i=1"], "--write-config"),
    ],
)
def test_tune_says_what_to_change(cli, words, message):
    ran = cli("tune", *words)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("imc", {}),
        ("maciejowski", {}),
        ("nyquist-array", {}),
        ("decoupler", {"kind": "inverted"}),
        ("decoupler", {"kind": "simplified", "delays": [0.5, 0], "lags": [1, 2]}),
        ("decoupler", {"kind": "partial", "protect": [2]}),
    ],
)
def test_the_config_runs_as_the_design_was_verified(method, options):
    design = tune_matrix(SWAPPED, method, period=0.8, options=options, pairing=[2, 1])
    trace = simulate(parse_config(config_text(design)), 120, at=["8:loop2.sp=51"])
    time, pvs = design.steps
    for i in range(2):
        ran = np.interp(time[time < 110] + 8, trace.time, trace[f"loop{i + 1}.pv"]) - 50
        assert ran == approx(pvs[time < 110, i, 1], abs=0.004)


def test_the_config_has_the_tags_given_and_passes_check(cli, tmp_path):
    path = tmp_path / "column.toml"
    tags = [
        'line1:ns=3;s="DB1"."Top"',
        "line1:ns=3;s=Sumpf\\ä",
        "b:ns=3;s=Steam",
        "b:ns=3;s=Reflux",
    ]
    flags = [word for pair in zip(["--pv"] * 2 + ["--out"] * 2, tags, strict=True) for word in pair]
    assert (
        cli("tune", "--model", SWAPPED, "--pairing", "2,1", "--write-config", path, *flags).code
        == 0
    )
    assert cli("check", path).code == 0
    loop = load_config(path).loops["loop1"]
    assert (str(loop.pv), str(loop.out)) == (tags[0], tags[3])
    path.unlink()
    assert "2 times" in cli("tune", "--model", WOOD_BERRY, "--write-config", path, *flags[:2]).err

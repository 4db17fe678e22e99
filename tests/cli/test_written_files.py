"""No command replaces a config, key or record unasked, or leaves half a file."""

import errno
import os
import stat
from pathlib import Path

import numpy as np
import pytest

from loopwright import simulation
from loopwright.cli import tune
from loopwright.config import load_config
from loopwright.records import write_csv
from loopwright.sdk.files import replacing
from loopwright_plugins.blocks.neural.network import Network
from loopwright_plugins.commands import backtest, train_network
from tests.configs import loop, plant, tag, toml
from tests.needs import ROOT

MATRIX = "2/(5*s+1), 0.2/(4*s+1); 0.3/(6*s+1), 1/(3*s+1)"
LAG = "exp(-s)/(10*s+1)"
COLUMNS = ("--input", "valve", "--output", "level")

# Each command up to the name of the file that it writes.
CONFIG = ("tune", "--model", MATRIX, "--method", "davison", "--write-config")
REPORT = ("tune", "--model", LAG, "--method", "simc", "--report")
TRACE = ("simulate", "plant.toml", "--duration", 1, "--csv")
WEIGHTS = ("backtest", "prices.csv", "--weights-csv")
NETWORK = ("train-network", "test.csv", *COLUMNS, "--neurons", 1, "--save")
WRITERS = [CONFIG, REPORT, TRACE, WEIGHTS, NETWORK]
PLOTS = [
    ("tune", "--model", LAG, "--method", "simc", "--plot"),
    ("analyze", "--model", LAG, "--plot"),
    ("simulate", "plant.toml", "--duration", 1, "--plot"),
    ("identify", "test.csv", *COLUMNS, "--plot"),
    ("assess", "test.csv", "--pv", "level", "--out", "valve", "--plot"),
    ("surface", ROOT / "examples/compare.toml", "PARALLEL", "--plot"),
    ("backtest", "prices.csv", "--plot"),
]
PRECIOUS = {
    "loops.csv": "name,template\r\nB,flow\r\n",
    "live.toml": toml(loop={"B": loop("B")}),
    "client.key": "-----BEGIN PRIVATE KEY-----\n",
    "network.json": '{"format": "loopwright-network"}',
    "historian.csv": "time,A.pv,A.out\r\n0,50,40\r\n",
    "console.csv": "time,A.pv,A.sp,A.out,A.mode,utc\r\n0,50,50,40,auto,2024-03-14T08:00:00\r\n",
    "other-prices.csv": "date,A,B\r\n2020-01-01,0.5,0.5\r\n2020-02-01,0.6,0.5\r\n",
    "index.html": "<!doctype html><title>Shift notes</title>",
}


def named(command):
    return f"{command[0]} {command[-1]}"


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(toml(loop={"A": loop()}, plant={"A": plant()}))
    random = np.random.default_rng(0)
    valve = np.repeat(random.uniform(0, 100, 30), 10)
    level = np.convolve(valve, [0, *(0.3 * 0.7 ** np.arange(30))])[: len(valve)]
    write_csv("test.csv", ["time", "valve", "level"], zip(range(300), valve, level, strict=True))
    months = np.arange("2020-01", "2022-01", dtype="datetime64[M]").astype("datetime64[D]")
    prices = 100 * np.cumprod(random.normal(1, 0.03, (2, len(months))), axis=1)
    write_csv("prices.csv", ["date", "A", "B"], zip(map(str, months), *prices, strict=True))


@pytest.fixture
def no_long_work(monkeypatch):
    def too_late(*args, **kwargs):
        pytest.fail("the work began before the files were checked")

    monkeypatch.setattr(tune, "read_model", too_late)
    monkeypatch.setattr(simulation, "simulate", too_late)
    monkeypatch.setattr(backtest, "compare", too_late)
    monkeypatch.setattr(train_network, "train", too_late)


@pytest.mark.parametrize("command", WRITERS, ids=named)
def test_other_files_are_kept_and_the_error_gives_the_way_out(command, cli, no_long_work):
    for name, text in PRECIOUS.items():
        Path(name).write_bytes(text.encode())
    Path("client.der").write_bytes(bytes(range(256)))
    before = contents()
    for name in (*PRECIOUS, "client.der"):
        ran = cli(*command, name)
        assert ran.code == 2
        assert f"{command[-1]} {name}: that file exists" in ran.err
        assert "--force" in ran.err
    assert contents() == before


@pytest.mark.parametrize(("command", "read"), [(CONFIG, load_config), (NETWORK, Network.load)])
def test_a_config_or_network_is_replaced_only_by_force_even_if_we_wrote_it(command, read, cli):
    path = Path("result")
    assert cli(*command, path).code == 0
    assert cli(*command, path).code == 2
    path.write_text("edited")
    assert cli(*command, path, "--force").code == 0
    assert read(path)


@pytest.mark.parametrize("command", [REPORT, TRACE, WEIGHTS], ids=named)
def test_a_rerun_replaces_its_own_result_and_force_any_other_file(command, cli):
    path = Path("result")
    path.write_text("notes")
    assert cli(*command, path, "--force").code == 0
    whole = path.read_bytes()
    path.write_bytes(whole + whole.splitlines(keepends=True)[-1])
    assert cli(*command, path).code == 0
    assert len(path.read_bytes().splitlines()) == len(whole.splitlines())


def test_a_trace_is_known_after_the_config_has_changed_and_without_loops(cli):
    ratio = {"type": "ratio", "period": 1, "inputs": [1.0], "outputs": [tag("R")]}
    for _ in range(2):
        Path("plant.toml").write_text(toml(block={"=Rä": ratio}))
        assert cli(*TRACE, "blocks.csv").code == 0
    for name in ("=Ä", "B"):
        Path("plant.toml").write_text(toml(loop={name: loop()}, block={"R": ratio}), "utf-8")
        assert cli(*TRACE, "loops.csv").code == 0
    assert Path("loops.csv").read_text().startswith("time,B.pv,")


@pytest.mark.parametrize("command", PLOTS, ids=named)
def test_a_plot_replaces_a_picture_but_not_what_a_link_leads_to(command, cli):
    Path("live.toml").write_text(PRECIOUS["live.toml"])
    Path("link.svg").symlink_to("live.toml")
    before = contents()
    for name in ("link.svg", "live.toml"):
        ran = cli(*command, name)
        assert (ran.code, name in ran.err, ran.out) == (2, True, "")
    assert contents() == before

    Path("plot.svg").write_text("<svg/>")
    assert cli(*command, "plot.svg").code == 0
    assert "<path" in Path("plot.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("command", "source"),
    [
        (TRACE, "plant.toml"),
        (WEIGHTS, "prices.csv"),
        (NETWORK, "test.csv"),
        (("tune", "--record", "test.csv", *COLUMNS, "--report"), "test.csv"),
        (("tune", "--model", "model.json", "--write-config"), "model.json"),
    ],
)
def test_an_input_is_kept_under_any_name_even_by_force(command, source, cli, no_long_work):
    Path("model.json").write_text(f'{{"model": "{MATRIX}"}}')
    Path("soft").symlink_to(source)
    Path("hard").hardlink_to(source)
    for name in (source, f"../{Path.cwd().name}/{source}", "soft", "hard"):
        ran = cli(*command, name, "--force")
        assert (ran.code, f"would overwrite the input {source}" in ran.err) == (2, True)


def test_an_included_file_is_kept(cli, no_long_work):
    Path("plant.toml").write_text(toml(include="more.toml"))
    Path("more.toml").write_text(toml(plc={}, loop={"A": loop()}))
    ran = cli(*TRACE, "more.toml")
    assert (ran.code, "more.toml: that file exists" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["absent/run.csv"], "there is no folder"),
        (["."], "that is a folder"),
        (["run.svg", "--plot", "./run.svg"], "--csv names it too"),
    ],
)
def test_a_file_that_cannot_be_written_is_refused_before_the_work(more, words, cli, no_long_work):
    ran = cli(*TRACE, *more)
    assert (ran.code, words in ran.err) == (2, True)


def test_an_empty_file_and_a_pipe_need_no_force(cli):
    Path("empty").touch()
    assert cli(*CONFIG, "empty").code == 0
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        assert cli(*TRACE, "pipe").code == 0
        assert pipe.readline().startswith("time,A.pv")


@pytest.mark.parametrize(
    "command",
    [
        *((*writer, "result.svg", "--force") for writer in [*WRITERS, PLOTS[2]]),
        ("user", "plant.toml", "historian", "--role", "viewer", "--token"),
    ],
    ids=lambda command: f"{command[0]} {command[-3]}",
)
def test_a_full_disk_leaves_the_old_file_and_no_draft(command, cli, monkeypatch):
    def disk_is_full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("result.svg").write_text("good")
    before = contents()
    monkeypatch.setattr(os, "fsync", disk_is_full)
    ran = cli(*command)
    assert ran.code != 0
    assert "No space left" in ran.err
    assert ("plant.toml" if command[0] == "user" else "result.svg") in ran.err
    assert contents() == before


def test_an_interrupted_write_leaves_the_old_file_and_no_draft():
    def write_half():
        with replacing(Path("plant.toml")) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    before = contents()
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert contents() == before


def test_a_replaced_file_keeps_its_link_and_permissions():
    target, link = Path("plant.toml"), Path("link")
    target.chmod(0o640)
    link.symlink_to(target)
    with replacing(link) as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600
        draft.write_text("new")
    assert (link.is_symlink(), target.read_text()) == (True, "new")
    assert stat.S_IMODE(target.stat().st_mode) == 0o640

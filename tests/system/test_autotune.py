"""Autotuning through the real service."""

import json
import signal
import subprocess

from pytest import approx

from loopwright.design.tuning import verify
from loopwright.service.autotune import run as autotune_run
from tests.configs import loop, plant, tag
from tests.needs import wait_for
from tests.peers import Lag, node_opcua
from tests.system.rig import LOOPWRIGHT

OLD = {"kp": 0.3, "ti": 4.0}


def state(service, name):
    return service.http.get(f"/api/autotune/{name}").raise_for_status().json()


def reach(service, name, wanted):
    return wait_for(lambda: (now := state(service, name))["state"] == wanted and now, what=wanted)


def test_a_plant_in_node_opcua_is_tuned_accepted_and_rolled_back(rig, cli):
    name, lag = "unit/1 TIC", Lag("OUT", "PV", gain=0.8, lag=2.0, delay=0.6)
    with node_opcua(rig.folder, {"PV": 50.0, "OUT": 40.0}, [lag]) as peer:
        wiring = {"pv": peer.tag("PV", "plc"), "out": peer.tag("OUT", "plc")}
        plc = {"plc": {"url": peer.url, "security": "none"}}
        rig.write(plc=plc, loop={name: loop(period=0.05, params=OLD, **wiring)})
        service = rig.service()
        service.wait(name, mode="auto")
        records = service.state_dir / autotune_run.FOLDER
        records.mkdir()
        for number in range(autotune_run.MOST_RECORDS):
            (records / f"20000101T0000{number:02}Z-old.csv").touch()

        found = cli("autotune", rig.path, name, "--amplitude", 8, "--json").json
        truth = verify("0.8*exp(-0.6*s)/(2*s+1)", "pid", found["params"], found["action"], 0.05)
        assert truth.margins.stable and truth.margins.ms < 2
        assert found["load_iae"] < found["old"]["load_iae"] / 3 and not found["applied"]
        assert max(abs(value - 40) for _, value in peer.writes()) <= 8.001
        assert service.wait(name, mode="auto")["params"].items() >= OLD.items()
        columns = "--input", "out", "--output", "pv"
        fit = cli("identify", found["record"], *columns, "--kind", "fopdt", "--json").json
        assert fit["gain"] == approx(0.8, rel=0.2)
        assert len(list(records.iterdir())) == autotune_run.MOST_RECORDS

        service.set(name, kp=0.4)
        assert "changed since the experiment" in cli("autotune", rig.path, name, "--accept").err
        service.set(name, kp=OLD["kp"], mode="manual", out=41)
        plot = rig.folder / "both.png"
        assert "--rollback" in cli("autotune", rig.path, name, "--accept", "--plot", plot).out
        assert plot.stat().st_size and service.loop(name)["out"] == 41

        service.kill()
        service = rig.service()
        assert service.loop(name)["params"].items() >= found["params"].items()
        assert cli("autotune", rig.path, name, "--rollback").code == 0
        assert service.loop(name)["params"].items() >= (OLD | {"td": 0, "b": 1}).items()
        assert cli("autotune", rig.path, name, "--rollback").code == 1
        trail = cli("audit", rig.path, "--json").out
        assert "autotune accept" in trail and "autotune rollback" in trail


def test_however_an_experiment_ends_the_reason_is_on_record(rig, cli):
    def write(**changes):
        loops = {n: loop(n, mode="manual", period=0.02, **changes.get(n, {})) for n in "ABC"}
        rig.write(loop=loops, plant={n: plant(n, "exp(-100*s)/(s+1)") for n in "ABC"})

    def begin(*names):
        for name in names:
            service.wait(name, mode="manual")
            service.http.post(f"/api/autotune/{name}", json={"time_limit": 900}).raise_for_status()
        for name in names:
            service.wait(name, mode="tuning")

    write()
    plc, service = rig.plc(), rig.service()
    service.wait("A", mode="manual")
    command = [*LOOPWRIGHT, "autotune", rig.path, "A", "--time-limit", "900", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        service.wait("A", mode="tuning", out=55)
        assert service.http.post("/api/autotune/A").status_code == 409
        process.send_signal(signal.SIGTERM)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (1, b"") and b"interrupted" in err
    assert "stopped it" in reach(service, "A", "failed")["reason"]
    service.wait("A", mode="manual", out=50)

    begin("A", "B", "C")
    write(B={"out_slew": 5}, C={"pv": tag("B.pv")})
    service.http.post("/api/reload").raise_for_status()
    assert all("reload" in reach(service, name, "failed")["reason"] for name in "BC")
    assert state(service, "A")["state"] == "running"
    assert service.stop() == 0 and plc.written("A.out")[-1] == 50

    service = rig.service()
    assert "service was stopped" in state(service, "A")["reason"]
    begin("A")
    service.kill()
    service = rig.service("--shadow")
    assert "a restart of the service ended it" in state(service, "A")["reason"]
    refused = cli("autotune", rig.path, "A")
    assert refused.code == 1 and "--shadow" in refused.err


def test_loops_tuned_in_turn_all_keep_their_gains_if_one_fails(rig, cli):
    loops = {name: loop(name, period=0.02, params=OLD) for name in "AB"}
    plants = {"A": plant("A", "exp(-0.1*s)/(0.3*s+1)"), "B": plant("B", "-9/(0.1*s+1)")}
    rig.write(loop=loops, plant=plants)
    rig.plc()
    service = rig.service()
    for name in "AB":
        service.wait(name, mode="auto")
    assert cli("autotune", rig.path, "A", "B").code == 2
    ran = cli("autotune", rig.path, "A", "B", "--apply")
    assert ran.code == 1 and "B was not tuned" in ran.err and "wrong direction" in ran.err
    assert "autotune accept" in json.dumps(service.log())
    assert all(service.loop(name)["params"].items() >= OLD.items() for name in "AB")

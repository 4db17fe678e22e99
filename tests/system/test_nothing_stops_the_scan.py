"""A real service beside a log that nobody reads, a locked store and a plugin that hangs."""

import json
import os
import signal
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import httpx
import pytest

from loopwright.service.commands import LONGEST_QUEUE
from tests.configs import loop, plant
from tests.needs import wait_for
from tests.system.rig import LOOPWRIGHT, ServiceProcess

HANGING = """
import time

from loopwright.sdk import hookimpl
from loopwright_plugins.blocks.pid import Pid


class Hanging(Pid):
    name = "hanging"

    def step(self, x, dt):
        while x.sp[0] > 90:
            time.sleep(1)
        if x.sp[0] > 80:
            time.sleep(0.8)
        return super().step(x, dt)


@hookimpl
def loopwright_blocks():
    return [Hanging]
"""


@pytest.fixture
def site(rig):
    rig.write(loop={"A": loop()}, plant={"A": plant()})
    return rig


def scans_go_on(plc):
    count = len(plc.writes)
    wait_for(lambda: len(plc.writes) > count + 10, what="more writes")


def test_control_goes_on_while_nobody_reads_the_log(site):
    plc = site.plc()
    process = site.enter_context(
        subprocess.Popen([*LOOPWRIGHT, "run", site.path], stderr=subprocess.PIPE)
    )
    site.callback(process.kill)
    entries = map(json.loads, process.stderr)
    url = next(entry["url"] for entry in entries if entry["event"] == "listening")
    token = (site.folder / "state/token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}"}
    http = site.enter_context(httpx.Client(base_url=url, headers=headers, trust_env=False))

    def flood():
        for _ in range(30):  # each refusal logs its 50 kB
            assert http.patch("/api/loops/A", json={"sp": "x" * 50_000}, timeout=60).is_client_error

    flood()
    scans_go_on(plc)
    (line,) = (x for x in http.get("/metrics").text.split("\n") if x.startswith("loopwright_log"))
    lost = int(float(line.split()[1]))
    assert lost > 0
    assert any(entry["event"] == f"lines lost from this log: {lost}" for entry in entries)

    flood()
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0


def test_a_start_writes_nothing_until_it_has_read_the_stored_settings(site):
    plc, service = site.plc(), site.service()
    service.set("A", mode="off", sp=61)
    service.stop()
    plc.writes.clear()
    with closing(sqlite3.connect(service.state_dir / "state.db")) as other:
        other.execute("BEGIN EXCLUSIVE")
        service = ServiceProcess(site.path)
        site.callback(service.kill)
        wait_for(lambda: service.log("waiting for the store"))
    service.ready().wait("A", mode="off", sp=61)
    assert plc.writes == []


def test_an_output_does_not_wait_for_a_reader_of_the_store(site):
    plc, service = site.plc(), site.service()
    service.wait("A", mode="auto")
    database = service.state_dir / "state.db"
    with ThreadPoolExecutor() as pool, closing(sqlite3.connect(database)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM audit").fetchall()
        for out in (10, 20):
            pool.submit(service.http.patch, "/api/loops/A", json={"mode": "manual", "out": out})
            wait_for(lambda out=out: out in plc.written("A.out"))
        assert service.log("store failed") == []  # The first write is still waiting.
    assert service.status()["alarms"] == {}


@pytest.fixture
def with_a_plugin(rig, monkeypatch):
    """A service whose loop A is slow above a set point of 80, and hangs above 90."""
    (rig.folder / "hanging.py").write_text(HANGING)
    (info := rig.folder / "hanging-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: hanging\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[loopwright]\nplugin = hanging\n")
    plants = {name: plant(name) for name in "AB"}
    rig.write(loop={"A": loop(), "B": loop("B")}, plant=plants)
    rig.plc()
    rig.write(loop={"A": loop(type="hanging"), "B": loop("B")}, plant=plants)
    monkeypatch.setenv("PYTHONPATH", str(rig.folder), prepend=os.pathsep)
    service = rig.service()
    service.wait("A", mode="auto")
    return service


def test_a_slow_plugin_is_named_and_stopped_until_a_reload(with_a_plugin):
    service = with_a_plugin
    service.set("A", sp=85)
    status = service.wait("A", mode="fault", alarms=["bad_law"])
    assert "the plugin hanging is stopped" in status["reason"]
    service.wait("B", mode="auto", alarms=[])
    service.set("A", mode="manual", out=12)
    service.wait("A", out=12)
    (told,) = service.log("a slow plugin is stopped")
    assert (told["plugin"], told["used_by"]) == ("hanging", ["A"])

    service.set("A", mode="auto", sp=50)
    service.wait("A", mode="fault", out=12)
    service.http.post("/api/reload").raise_for_status()
    service.wait("A", mode="auto", alarms=[])


def test_a_plugin_that_hangs_is_named_and_ends_the_process(with_a_plugin):
    service = with_a_plugin
    with pytest.raises(httpx.TransportError):
        service.set("A", sp=95)
    assert service.process.wait(60) == 1
    (told,) = service.log("the service hung")
    assert told["plugin"] == "hanging"
    assert "hanging.py" in told["exception"]


def test_a_command_that_waited_for_a_suspended_service_is_refused(site):
    plc, service = site.plc(), site.service()
    service.wait("A", mode="auto")
    service.process.send_signal(signal.SIGSTOP)
    with closing(HTTPConnection(urlsplit(service.url).netloc, timeout=60)) as connection:
        headers = {"Authorization": f"Bearer {service.token}", "Content-Type": "application/json"}
        connection.request("PATCH", "/api/loops/A", '{"mode": "manual", "out": 7}', headers)
        time.sleep(LONGEST_QUEUE + 0.1)
        service.process.send_signal(signal.SIGCONT)
        reply = connection.getresponse()
        assert (reply.status, b"nothing was changed" in reply.read()) == (409, True)
    service.wait("A", mode="auto")
    assert 7 not in plc.written("A.out")
    assert service.set("A", mode="manual", out=7)["target_mode"] == "manual"


def test_requests_that_are_under_way_at_a_stop_get_true_replies(site):
    plc, service = site.plc(), site.service()
    service.wait("A", mode="auto")
    with (
        ThreadPoolExecutor() as pool,
        closing(sqlite3.connect(service.state_dir / "state.db")) as db,
    ):
        site.path.unlink()
        os.mkfifo(site.path)
        reload = pool.submit(service.http.post, "/api/reload")
        with site.path.open("w"):  # The service is now reading it, and gets no end.
            db.execute("BEGIN EXCLUSIVE")
            values = {"mode": "manual", "out": 7}
            command = pool.submit(service.http.patch, "/api/loops/A", json=values)
            wait_for(lambda: 7 in plc.written("A.out"))
            assert service.stop() == 0
        assert (command.result().status_code, reload.result().status_code) == (507, 503)
    assert not any("exception" in entry for entry in service.log())

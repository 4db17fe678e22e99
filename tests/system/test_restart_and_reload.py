import resource
import signal

import numpy as np
from pytest import approx

from loopwright.config.tags import Tag
from tests.configs import handshake, loop, plant, tag
from tests.needs import free_port, wait_for


def test_what_was_set_survives_a_kill_unless_the_config_was_edited(rig, cli):
    rig.write(loop={"A": loop(), "B": loop("B")}, plant={n: plant(n) for n in "AB"})
    rig.plc()
    service = rig.service()
    service.set("A", sp=61, kp=3, ti=None)
    service.set("B", mode="manual", out=17, sp=40)
    assert service.http.patch("/api/loops/A", json={"sp": -1}).status_code == 400
    service.kill()

    rig.write(loop={"A": loop(), "B": loop("B", sp=45)}, plant={n: plant(n) for n in "AB"})
    service = rig.service()
    params = service.wait("A", sp=61, mode="auto")["params"]
    assert (params["kp"], "ti" in params) == (3, False)
    service.wait("B", mode="manual", out=17, sp=45)
    (told,) = service.log("the edited config wins over a stored setting")
    assert (told["loop"], told["key"], told["stored"]) == ("B", "sp", 40)

    entries = cli("audit", rig.path, "--json").json["entries"]
    assert [entry["action"] for entry in entries] == ["start", "set", "set", "set", "start"]
    assert entries[0]["new"]["config"] != entries[4]["new"]["config"]
    assert "loopwright" in entries[0]["new"]["plugins"]
    assert (entries[1]["old"], entries[1]["who"]) == ({"sp": 50, "kp": 1, "ti": 1}, "local")
    assert entries[3]["outcome"].startswith("refused")
    assert "sp=61" in cli("audit", rig.path, "--loop", "A").out


def test_a_damaged_store_raises_an_alarm_and_control_goes_on(rig):
    rig.write(loop={"A": loop()}, plant={"A": plant()})
    (rig.folder / "state").mkdir()
    (rig.folder / "state/state.db").write_bytes(b"not a database" * 500)
    rig.plc()
    service = rig.service()
    service.wait("A", mode="auto")
    service.set("A", sp=55)
    assert "damaged" in service.status()["alarms"]["store"]
    (kept,) = rig.folder.glob("state/state.db.damaged-*")
    assert kept.read_bytes().startswith(b"not a database")


def test_with_a_full_disk_a_command_acts_but_is_not_acknowledged(rig):
    rig.write(loop={"A": loop()}, plant={"A": plant()})
    rig.plc()
    service = rig.service()
    pid, size = service.process.pid, resource.RLIMIT_FSIZE
    usual = resource.prlimit(pid, size)
    resource.prlimit(pid, size, (4096, usual[1]))
    reply = service.http.patch("/api/loops/A", json={"sp": 58})
    assert (reply.status_code, "a restart would lose it" in reply.text) == (507, True)
    assert "store" in service.status()["alarms"]
    service.wait("A", mode="auto", sp=58)

    resource.prlimit(pid, size, usual)
    service.set("A", kp=2)
    assert service.status()["alarms"] == {}
    service.kill()
    rig.service().wait("A", sp=58)


def test_a_reload_spares_what_is_untouched_and_bumps_nothing(rig, cli):
    # With no plants the errors stand still, so each output is a ramp that shows every scan.
    slow = {"kp": 0.01, "ti": 1}

    def write(**loops):
        rig.write(loop={"A": loop(params=slow, handshake="H")} | loops, handshake=groups)

    groups = {"H": handshake(timeout=60), "G": handshake("G", timeout=60)}
    write(B=loop("B", params=slow), C=loop("C", handshake="G"), D=loop("D", mode="off"))
    plc, service = rig.plc(), rig.service()
    service.wait("C", mode="auto")
    service.set("A", sp=40)

    del groups["G"]
    write(B=loop("B", params={"kp": 1.0, "ti": 200}), D=loop("D", period=0.2))
    service.process.send_signal(signal.SIGHUP)
    wait_for(lambda: service.log("reload"))
    service.wait("D", mode="auto", period=0.2)
    assert list(service.status()["loops"]) == ["A", "B", "D"]
    assert service.loop("A")["sp"] == 40
    wait_for(lambda: not plc.handshakes["G"].grant)
    assert not plc.handshakes["G"].tripped

    rig.path.write_text(rig.path.read_text().replace('"kp"', '"kpp"'))
    refused = cli("reload", rig.path)
    assert (refused.code, "Did you mean kp" in refused.err) == (2, True)
    assert "kpp" in service.status()["alarms"]["reload"]
    service.wait("A", mode="auto")

    modes = [entry["mode"] for entry in service.log("mode changed") if entry["loop"] == "A"]
    assert modes[modes.index("auto") :] == ["auto"]
    assert np.abs(np.diff(plc.written("B.out"))).max() < 1  # the new gain alone would give 49
    write(B=loop("B", params=slow))
    assert cli("reload", rig.path).code == 0
    assert service.status()["alarms"] == {}
    assert service.status()["loops"].keys() == {"A", "B"}
    assert service.loop("B")["params"]["kp"] == approx(0.01)


def test_a_rehearsals_settings_do_not_start_the_real_plant(rig, cli):
    sections = {"loop": {"A": loop(mode="off")}, "plant": {"A": plant()}}
    rig.write(**sections)
    rig.plc()
    service = rig.service()
    service.set("A", mode="auto", sp=70)
    service.stop()

    rig.url = f"opc.tcp://127.0.0.1:{free_port()}"
    rig.write(**sections)
    real, service = rig.plc(), rig.service()
    service.wait("A", mode="off", sp=50, pv=approx(50))
    assert real.writes == []
    assert "loopwright set CONFIG A mode=auto sp=70" in cli("status", rig.path).err
    assert len(service.log("stored settings are set aside")) == 1
    service.set("A", mode="auto", sp=70)
    assert service.status()["set_aside"] == {}


def test_a_reload_carries_no_set_point_to_another_plant(rig):
    rig.write(loop={"A": loop(sp=None)}, plant={"A": plant()})
    rig.plc()
    service = rig.service()
    service.wait("A", mode="auto")
    service.set("A", sp=70)

    rig.url = f"opc.tcp://127.0.0.1:{free_port()}"
    rig.write(loop={"A": loop(sp=None)}, plant={"A": plant(start=(30, 30))})
    real = rig.plc()
    service.http.post("/api/reload").raise_for_status()
    service.wait("A", mode="auto", sp=approx(30))
    wait_for(lambda: len(real.written("A.out")) > 10)
    assert np.array(real.written("A.out")) == approx(30)


def test_a_set_point_that_was_taken_from_the_pv_is_kept(rig):
    def write(**keys):
        loops = {"A": loop(sp=None, **keys), "B": loop("B", sp=None, mode="manual")}
        rig.write(loop=loops, soft_plc={"initial": {tag("A.pv"): 50, tag("B.pv"): 50}})

    write()
    plc, service = rig.plc(), rig.service()
    service.wait("A", mode="auto", sp=50)
    wait_for(lambda: service.log("sp from pv"))
    service.http.post("/api/acknowledge/A").raise_for_status()  # The store writes in order.
    for name in "AB":
        plc.world.values[plc.world.slots[Tag.parse(tag(f"{name}.pv"))]] = 80

    for keys in ({"period": 0.2}, {"type": "fopid", "params": {"kp": 1, "ki": 1}}):
        write(**keys)
        service.http.post("/api/reload").raise_for_status()
        assert service.wait("A", mode="auto", pv=80)["sp"] == 50
    service.kill()
    service = rig.service()
    assert [service.wait(name, pv=80)["sp"] for name in "AB"] == [50, 50]

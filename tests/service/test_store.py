import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from loopwright.errors import LoopwrightError
from loopwright.service.store import Database, Entry, StateStore, read_audit, settings
from tests.configs import config, loop


def test_the_audit_trail_is_bounded_in_entries_and_in_their_size(tmp_path):
    with closing(Database(tmp_path, 100)) as store:
        store.write({}, [Entry("x" * 10**5, "set", str(n), new="\ud800" * n) for n in range(900)])
    entries = read_audit(tmp_path, None, 1000)
    assert [entry.target for entry in entries] == [str(n) for n in range(800, 900)]
    assert max(len(entry.who) + len(entry.new) for entry in entries) < 10_000


def test_a_store_of_format_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.executescript(Path(__file__).with_name("format-1.sql").read_text())
    with closing(StateStore(tmp_path, 100)) as store:
        nodes, changed = settings.overlay(config(loop={"A": loop()}), store.of_kind("settings"))
        assert (store.problem, changed, store.get("owner", "H")) == ("", {}, 42)
    assert (nodes["A"].section.sp, nodes["A"].section.mode, nodes["A"].params.kp) == (
        61,
        "manual",
        3,
    )
    (entry,) = read_audit(tmp_path, "A", 10)
    assert (entry.who, entry.old, entry.new) == ("local", {"sp": 50.0}, {"sp": 61.0})


def test_a_store_from_a_later_release_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / "state.db").read_bytes()
    with pytest.raises(LoopwrightError, match="format 99"):
        StateStore(tmp_path, 100)
    assert (tmp_path / "state.db").read_bytes() == before


def test_a_stored_setting_that_no_longer_fits_is_dropped_alone():
    stored = {"sp": {"value": 90, "configured": 50.0}, "kp": {"value": 3, "configured": 1.0}}
    nodes, changed = settings.overlay(config(loop={"A": loop(sp_range=[0, 60])}), {"A": stored})
    assert (nodes["A"].section.sp, nodes["A"].params.kp) == (50, 3)
    assert changed == {("settings", "A"): {"kp": stored["kp"]}}


def test_a_store_that_is_deleted_under_the_service_is_written_again_whole(tmp_path):
    with closing(StateStore(tmp_path, 100)) as store:
        assert store.post({("settings", "A"): 1}).result() == ""
        (tmp_path / "state.db").unlink()
        assert "cannot write" in store.post({("settings", "B"): 2}).result()
        assert store.post({}).result() == store.problem == ""
    with closing(StateStore(tmp_path, 100)) as store:
        assert store.of_kind("settings") == {"A": 1, "B": 2}

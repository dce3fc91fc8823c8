"""An old store is converted whole or not at all, and only where that harms nobody."""

import os
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connectors.samples import Quality, Sample, SampleBlock
from tests.twin.service.stored_format import released
from twin.cli import build_app
from twin.packing import pack
from twin.store import LIVE_NAME, Store, StoreError, back_up, database, migrations


@pytest.fixture
def format_1(tmp_path):
    path = tmp_path / "old.sqlite"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript((Path(__file__).parent / "format_1.sql").read_text())
    return path


def tables_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return sorted(connection.execute("SELECT name, sql FROM sqlite_master"))


def dump_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return [*connection.execute("PRAGMA user_version"), *connection.iterdump()]


def change(path, statement, *parameters):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement, parameters)


def test_format_1_opens_with_all_it_held(format_1, tmp_path, caplog):
    with Store(format_1) as old:
        assert old.config().reactors[0].volume_m3 == 1000
        (cycle,) = old.cycles.between()
        known = {name: value for name, value in cycle.values.items() if value is not None}
        assert (cycle.start_s, known) == (1e9, {"complete": True, "snd_pct": 61.5})
        assert old.cycles.detail("R1", 1e9)["trends"]["time_s"].tolist() == [1e9, 1e9 + 60]
        assert old.advice.latest("R1", "stripping").value == 12
        (entry,) = old.journal.after(0, 10)
        assert list(entry.block) == [Sample("p", 1e9, "feed"), Sample("n", 1e9, None, Quality.BAD)]
        assert old.outbox.oldest(10)[1] == ["cycle,reactor=R1 snd_pct=61.5 1"]
        assert old.lab.all()[0]["mlss_g_l"] == 8
        assert old.audit.recent()[0]["details"] == {"accepted": True}
    Store(tmp_path / "new.sqlite").close()
    Store(format_1).close()
    assert tables_of(format_1) == tables_of(tmp_path / "new.sqlite")
    assert caplog.text.count("converting the store from format 1") == 1


def test_an_emptied_journal_goes_on_numbering(format_1):
    change(format_1, "DELETE FROM journal")
    with Store(format_1) as store:
        store.journal.append(0.0, "plc", SampleBlock.of([Sample("n", 1e9, 1.0)]))
        assert [entry.id for entry in store.journal.after(0, 10)] == [2]


def test_a_row_that_cannot_be_converted_is_named_and_nothing_changes(format_1):
    change(format_1, "INSERT INTO snapshots VALUES ('R1', ?)", pack({}))
    before = dump_of(format_1)
    with pytest.raises(StoreError, match=r"row 1 of snapshots \(R1\).*unchanged"):
        Store(format_1)
    assert dump_of(format_1) == before


def test_a_damaged_row_is_reported_and_costs_no_other(format_1, caplog):
    change(format_1, "INSERT INTO details VALUES ('R1', 0, x'7801ff')")
    with Store(format_1) as store:
        assert store.cycles.detail("R1", 1e9)["trends"]["time_s"].size == 2
        assert store.cycles.detail("R1", 0) is None
        assert store.damage.names() == ["the trends of the cycle of R1 at 1970-01-01 00:00:00 UTC"]
    assert "damaged rows of details are left as they are: 1" in caplog.text


@pytest.mark.slow
def test_a_killed_migration_leaves_the_old_store_whole(tmp_path):
    before = dump_of(path := released(tmp_path, 2))
    script = """if True:
        import os, sys
        from twin.store import Store
        from twin.store.migrations import results
        results.values = lambda _: os._exit(9)  # after the checkpoint and the details
        Store(sys.argv[1])
    """
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 9
    assert dump_of(path) == before
    with Store(path) as store:
        assert store.cycles.counts() == {"R1": 1}


def test_a_store_that_an_older_version_has_open_is_left_to_it(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "SOLE_USE_WAIT_S", 0.2)
    before = dump_of(path := released(tmp_path, 2))
    with closing(sqlite3.connect(path)) as older:
        older.execute("SELECT * FROM cycles").fetchall()  # and is idle from then on
        with pytest.raises(StoreError, match="stop the older nereda-twin"):
            Store(path)
        assert dump_of(path) == before
    Store(path).close()


def test_several_may_open_an_old_store_at_once(tmp_path):
    path = released(tmp_path, 2)
    with ThreadPoolExecutor(3) as pool:
        stores = list(pool.map(Store, [path] * 3))
    for store in stores:
        with store:
            assert store.cycles.counts() == {"R1": 1}


def test_a_read_only_store_opens_and_stays_as_it_is(tmp_path, monkeypatch):
    before = (path := released(tmp_path, 2)).read_bytes()
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    with Store(path, create=False) as store:
        (cycle,) = store.cycles.between()
        assert store.cycles.detail("R1", cycle.start_s)["what_if"]["format"] == migrations.FORMAT
        with pytest.raises(StoreError, match="readonly"):
            store.save_document("note", 1)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_a_backup_changes_nothing_and_keeps_the_format(tmp_path):
    before = (path := released(tmp_path, 1).rename(tmp_path / LIVE_NAME)).read_bytes()
    arguments = ["backup", str(tmp_path / "copy"), "--data", str(tmp_path)]
    assert CliRunner().invoke(build_app(), arguments).exit_code == 0
    assert path.read_bytes() == before
    assert dump_of(tmp_path / "copy") == dump_of(path)


@pytest.mark.parametrize("number", [1, 2])
def test_a_conversion_first_keeps_a_copy_for_the_older_version(tmp_path, number):
    before = dump_of(path := released(tmp_path, number).rename(tmp_path / LIVE_NAME))
    Store(path).close()
    assert dump_of(tmp_path / f"twin.format-{number}.sqlite") == before != dump_of(path)


def test_a_backup_of_an_older_store_checks_its_checksums_too(format_1, tmp_path):
    change(format_1, "INSERT INTO details VALUES ('R1', 0, x'7801ff')")
    with pytest.raises(StoreError, match="damaged: row 2 of details"):
        back_up(format_1, tmp_path / "copy")


def test_a_newer_store_is_refused(format_1):
    change(format_1, f"PRAGMA user_version = {migrations.FORMAT + 1}")
    with pytest.raises(StoreError, match=r"newer than this version.*upgrade"):
        Store(format_1)

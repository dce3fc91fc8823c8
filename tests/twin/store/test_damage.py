"""No wrong bit is ever read as data, and none costs more than its row."""

import random
import sqlite3
import threading
from contextlib import closing

import pytest

from connectors.samples import Sample, SampleBlock
from tests.twin.store.flips import flip
from twin.packing import DamagedError, pack, unpack
from twin.records import CycleRecord
from twin.store import Store, StoreError, back_up, database
from twin.store.damage import TABLES


@pytest.fixture
def store(tmp_path):
    """With two rows in each table."""
    with Store(tmp_path / "twin.sqlite") as opened:
        for n in (1, 2):
            block = SampleBlock.of([Sample("a", 60.0 * n, 1.0)])
            opened.save([CycleRecord(reactor="R1", start_s=n, values={"x": n}, detail={"y": n})])
            opened.save_snapshots({f"R{n}": {}})
            opened.save_document(f"note {n}", n)
            opened.journal.append(n, "plc", block)
            opened.recent.add_samples("R1", block)
            opened.recent.add_savepoint("R1", n, pack(n))
            opened.outbox.add([f"a x={n} {n}"])
            opened.lab.put([{"reactor": "R1", "sampled_s": n, "mlss_g_l": 8.0}])
            opened.alarms.put(f"alarm {n}", {})
            opened.audit.add(n, "twin", "decision", "R1", {})
            write = opened._database.write
            write("INSERT INTO advice VALUES ('R1', 'plan', ?, 0, 1, ?)", n, pack({}))
            write("INSERT INTO findings VALUES ('R1', 'scum', ?, ?)", n, pack({}))
        yield opened


def test_no_single_wrong_bit_passes():
    packed = pack({"mlss_g_l": 8.0})
    for bit in range(8 * len(packed)):
        wrong = bytearray(packed)
        wrong[bit // 8] ^= 1 << bit % 8
        with pytest.raises(DamagedError):
            unpack(bytes(wrong))


def test_every_column_that_holds_a_tree_is_watched(store):
    columns = store._database.read(
        "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c "
        "WHERE c.name IN ('packed', 'fields', 'details')"
    )
    assert dict(columns) == {table: kept.column for table, kept in TABLES.items()}


@pytest.mark.parametrize("table", TABLES)
def test_a_backup_refuses_a_damaged_row_until_it_is_set_aside(store, table, tmp_path):
    wrong = flip(store.path, table, random.Random(0))
    files = (store.path, tmp_path / "twin.sqlite-wal")
    before = {path.name: path.read_bytes() for path in files}
    with pytest.raises(StoreError, match="these are damaged") as refusal:
        back_up(store.path, tmp_path / "copy")
    assert before == {path.name: path.read_bytes() for path in files}
    assert (list(tmp_path.glob("copy*")), store.damage.names()) == ([], [])
    list(store.damage.search())
    (name,) = store.damage.names()
    assert name in str(refusal.value)
    assert store._database.read("SELECT content FROM damaged") == [(wrong,)]
    assert store._database.read(f"SELECT count(*) FROM {table}") == [(1,)]
    back_up(store.path, tmp_path / "copy")


def test_readers_give_the_other_rows(store):
    for table in ("cycles", "lab", "outbox", "audit"):
        flip(store.path, table, random.Random(1), "rowid = 2")
    assert [c.start_s for c in store.cycles.between(limit=1, newest_first=True)] == [1]
    assert [result["sampled_s"] for result in store.lab.all()] == [1]
    assert store.outbox.oldest(10)[1] == ["a x=1 1"]
    assert [entry["time_s"] for entry in store.audit.recent()] == [1]
    assert "the lab result of R1 at 1970-01-01 00:00:02 UTC" in store.damage.names()


def test_a_damaged_document_gives_way_to_the_one_before(store):
    store.save_document("note 1", "newer")
    for name in ("note 1", "note 2"):
        flip(store.path, "documents", random.Random(0), f"name = '{name}'")
    assert (store.document("note 1"), store.document("note 2")) == (1, 2)


def test_a_document_that_is_saved_once_outlasts_damage_to_each_copy_in_turn(store):
    for table in ("documents", "spares", "documents"):
        flip(store.path, table, random.Random(0), "name = 'note 1'")
        list(store.damage.search())
        store.mend_documents("note 2")
    assert (store.document("note 1"), len(store.damage.names())) == (1, 3)


def test_a_backup_leaves_the_files_of_a_killed_service_as_they_are(store, tmp_path):
    (killed := tmp_path / "killed").mkdir()
    before = {n: (tmp_path / n).read_bytes() for n in ("twin.sqlite", "twin.sqlite-wal")}
    for name, content in before.items():
        (killed / name).write_bytes(content)
    back_up(killed / "twin.sqlite", tmp_path / "copy")
    assert {name: (killed / name).read_bytes() for name in before} == before
    with Store(tmp_path / "copy") as copy:
        assert copy.cycles.counts() == {"R1": 2}


def test_a_full_backup_target_is_named_and_not_the_live_disk(store, tmp_path, monkeypatch):
    def connect(path, real=sqlite3.connect, **keys):
        connection = real(path, **keys)
        if str(path).endswith(".partial"):
            connection.execute("PRAGMA max_page_count = 3")  # SQLite then reports a full disk
        return connection

    monkeypatch.setattr(sqlite3, "connect", connect)
    with pytest.raises(StoreError, match=r"stick.copy: the disk is full"):
        back_up(store.path, tmp_path / "stick" / "copy")
    assert list((tmp_path / "stick").iterdir()) == []


@pytest.mark.parametrize("create", [True, False])
def test_a_store_of_zero_bytes_is_refused(tmp_path, create):
    (path := tmp_path / "twin.sqlite").touch()
    with pytest.raises(StoreError, match=r"is empty.*restore a backup"):
        Store(path, create=create)
    assert path.read_bytes() == b""


def test_the_log_is_moved_only_while_nobody_else_can_write(store, monkeypatch):
    could_write = []

    def try_writing(statement):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(store.path, timeout=0)) as other:
                try:
                    could_write.append(bool(other.execute("BEGIN IMMEDIATE")))
                except sqlite3.OperationalError:
                    could_write.append(False)

    def connect(path, real=database._connect, **keys):
        (connection := real(path, **keys)).set_trace_callback(try_writing)
        return connection

    monkeypatch.setattr(database, "_connect", connect)
    store.save_bytes("large", bytes(database.WAL_KEPT_BYTES))
    assert (could_write, store._database.read("PRAGMA wal_autocheckpoint")) == ([False], [(0,)])


def test_several_writers_keep_the_log_short_and_the_store_whole(store):
    def write(name):
        with Store(store.path) as own:
            for _ in range(30):
                own.save_document(name, random.Random(name).randbytes(200_000).hex())

    writers = [threading.Thread(target=write, args=(name,)) for name in "abc"]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    for _ in range(2):
        store.save_document("note 1", 0)
    assert store.path.with_name("twin.sqlite-wal").stat().st_size <= database.WAL_KEPT_BYTES
    assert store._database.read("PRAGMA integrity_check") == [("ok",)]

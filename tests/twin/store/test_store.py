import sqlite3
import threading
from contextlib import closing
from pathlib import PureWindowsPath

import pytest

from connectors.samples import Sample, SampleBlock
from twin.config import Config
from twin.records import CycleRecord
from twin.store import Store, StoreError, back_up, is_alive, plant_now_s
from twin.store.database import sqlite_uri


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "odd #name?" / "twin.sqlite") as opened:
        yield opened


def cycle(start_s, reactor="R1", detail=None, **values):
    return CycleRecord(reactor=reactor, start_s=start_s, values=values, detail=detail)


def test_other_files_are_refused_and_left_alone(tmp_path):
    foreign, text = tmp_path / "foreign", tmp_path / "text"
    with closing(sqlite3.connect(foreign)) as connection:
        connection.execute("CREATE TABLE theirs (x)")
    text.write_text("no database " * 100)
    for path, message in ((foreign, "another program"), (text, "restore a backup")):
        before = path.read_bytes()
        with pytest.raises(StoreError, match=message):
            Store(path)
        assert path.read_bytes() == before
    with pytest.raises(StoreError, match="no store here"):
        Store(tmp_path / "absent", create=False)


def test_a_full_disk_undoes_the_whole_transaction(store):
    store._database.read("PRAGMA max_page_count = 60")  # SQLite then reports a full disk
    with pytest.raises(StoreError, match="disk is full"), store.transaction():
        store.save([cycle(1.0)])
        store.outbox.add(["a x=1 1"])
        store.save_bytes("checkpoint", bytes(1_000_000))
    assert (store.cycles.counts(), store.outbox.waiting(), store.revisions()) == ({}, 0, {})
    store.save([cycle(1.0)])
    assert store.cycles.counts() == {"R1": 1}


def test_a_cycle_is_replaced_and_found_by_time(store):
    store.save([cycle(2.0, snd_pct=1.0, detail={"phases": []}), cycle(1.0), cycle(3.0, "R2")])
    store.save([cycle(2.0, snd_pct=2.0)])
    assert store.cycles.between("R1", 2.0) == [cycle(2.0, snd_pct=2.0)]
    assert store.cycles.detail("R1", 2.0) == {"phases": []}
    assert [r.start_s for r in store.cycles.between(limit=2, newest_first=True)] == [3.0, 2.0]
    assert store.cycles.neighbours("R1", 2.0) == (1.0, None)


def test_retention_spares_what_the_models_have_not_seen(store):
    for received_s in (1.0, 2.0, 3.0, 4.0):
        store.journal.append(received_s, "plc", SampleBlock.of([Sample("a", 0.0, 1.0)]))
    assert store.journal.forget(before_s=9.0, up_to_id=1) == 1
    assert store.journal.forget(before_s=3.0, up_to_id=9) == 1
    assert [entry.id for entry in store.journal.after(0, 9)] == [3, 4]
    store.journal.forget(before_s=9.0, up_to_id=9)
    store.journal.append(5.0, "plc", SampleBlock.of([Sample("a", 0.0, 1.0)]))
    assert store.journal.samples_after(4) == 1  # numbers are never used twice


def test_merging_keeps_every_sample_and_the_place_of_later_entries(store):
    for number, source in enumerate("ababa"):
        block = SampleBlock.of([Sample(source, number, "word" if number else 1.0)])
        store.journal.append(number, source, block)
    store.journal.merge(store.journal.after(0, 4))
    assert [(entry.id, list(entry.block)) for entry in store.journal.after(0, 9)] == [
        (3, [Sample("a", 0, 1.0), Sample("a", 2, "word")]),
        (4, [Sample("b", 1, "word"), Sample("b", 3, "word")]),
        (5, [Sample("a", 4, "word")]),
    ]


def test_only_a_real_change_raises_the_lab_revision(store):
    result = {"reactor": "R1", "sampled_s": 1.0, "mlss_g_l": 8.0}
    changes = [store.lab.put([r]) for r in (result, result, result | {"mlss_g_l": 7.0})]
    assert (changes, store.revisions()["lab"]) == ([1, 0, 1], 2)


def test_sources_and_sinks_stay_out_of_the_stored_configuration(store):
    reactor = {"name": "R1", "volume_m3": 9, "depth_m": 7, "signals": {"phase": "p"}}
    source = {"kind": "mqtt", "host": "127.0.0.1", "username": "twin"}
    config = Config(plant={"name": "P"}, reactors=[reactor], sources=[source])
    store.save_config(config)
    assert store.config() == config.model_copy(update={"sources": ()})


def test_a_backup_under_writes_is_consistent(store, tmp_path):
    done = threading.Event()

    def write():
        with Store(store.path) as other:
            while not done.is_set():
                with other.transaction():
                    other.save([cycle(float(other.outbox.waiting()))])
                    other.outbox.add(["a x=1 1"])

    writer = threading.Thread(target=write)
    writer.start()
    try:
        while store.outbox.waiting() < 20:
            done.wait(0.01)
        back_up(store.path, tmp_path / "copy")
    finally:
        done.set()
        writer.join()
    with Store(tmp_path / "copy") as copy:
        assert copy.cycles.counts()["R1"] == copy.outbox.waiting() >= 20
    with pytest.raises(StoreError, match="exists already"):
        back_up(store.path, tmp_path / "copy")


def test_the_plant_clock_runs_on_when_the_heartbeat_stops():
    health = {"written_s": 100.0, "state": "running", "plant_time_s": 5000.0, "speed": 60.0}
    assert is_alive(health, 105.0)
    assert not is_alive(health, 130.0)
    assert not is_alive(health | {"state": "stopped"}, 100.0)
    assert plant_now_s(health, 130.0) == 6800.0


def test_a_folder_on_a_windows_share_gives_a_uri_that_sqlite_accepts(tmp_path):
    assert (
        sqlite_uri(PureWindowsPath(r"C:\twin data\a.sqlite")) == "file:///C:/twin%20data/a.sqlite"
    )
    # Linux reads the two leading slashes of such a path as one, so SQLite can open it here.
    share = PureWindowsPath("/" + str(tmp_path / "a.sqlite"))
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(share.as_uri(), uri=True)
    with closing(sqlite3.connect(sqlite_uri(share), uri=True)) as connection:
        connection.execute("CREATE TABLE t (x)")
    assert (tmp_path / "a.sqlite").exists()

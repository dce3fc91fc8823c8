"""The service goes on after damage, a restore, a lock and a full disk, and says what was lost."""

import asyncio
import random
import shutil
import sqlite3
from contextlib import closing
from itertools import pairwise
from types import SimpleNamespace

import pytest

from tests.servers import HOST, Mosquitto, unused_port, wait_until
from tests.twin.service import rig
from tests.twin.service.bench import START_S, Bench, unadvised
from tests.twin.service.test_commands import PLANT
from tests.twin.store.flips import flip
from twin.service.receiver import Receiver
from twin.service.warmup import made_up_samples
from twin.store import LIVE_NAME, Store

CHECKPOINT, PROGRESS = "name = 'checkpoint'", "name = 'progress'"
LAST_SAVEPOINT = "time_s = (SELECT max(time_s) FROM savepoints)"
DAMAGES = {
    "checkpoint": [("documents", CHECKPOINT)],
    "progress": [("documents", PROGRESS)],
    "both": [("documents", CHECKPOINT), ("documents", PROGRESS)],
    "checkpoint and its spare": [("documents", CHECKPOINT), ("spares", CHECKPOINT)],
    "progress and its spare": [("documents", PROGRESS), ("spares", PROGRESS)],
    "checkpoint and savepoint": [("documents", CHECKPOINT), ("savepoints", LAST_SAVEPOINT)],
}


@pytest.fixture
def bench(tmp_path):
    with Store(tmp_path / LIVE_NAME) as store:
        yield Bench(store, rig.small_config())


def send(bench, *cuts):
    for first, last in pairwise(cuts):
        bench.send(first, last)


def record(bench):
    learned = bench.store.snapshot("R1")["learned"]
    return bench.store.cycles.between(), bench.advice("R1"), repr(learned)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("whole") / LIVE_NAME) as store:
        send(bench := Bench(store, rig.small_config()), 0, 200, 400, 470, 790)
        return record(bench)


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_checkpoint_costs_no_record_and_nothing_that_was_learned(bench, whole, damage):
    send(bench, 0, 200, 400, 470)
    for table, where in DAMAGES[damage]:
        flip(bench.store.path, table, random.Random(0), where)
    bench.crash()
    bench.wait(40)
    send(bench, 470, 790)
    assert record(bench) == whole
    assert (len(bench.store.damage.names()), bench.store.journal.gaps()) == (
        len(DAMAGES[damage]),
        [],
    )


def test_damaged_samples_that_were_still_to_be_used_are_a_gap(bench):
    bench.send(0, 100)
    bench.journal(made_up_samples("R1/", START_S, range(100, 110)))
    flip(bench.store.path, "journal", random.Random(0), "id = 2")
    bench.send(110, 250)
    (gap,) = bench.store.journal.gaps()
    assert (gap["start_s"], gap["end_s"]) == (START_S + 6000, START_S + 60 * 109)
    assert bench.store.cycles.counts() == {"R1": 1}


def test_late_samples_are_worked_in_from_before_a_damaged_savepoint(bench, whole):
    send(bench, 0, 200, 400)
    bench.send(405, 470)
    flip(bench.store.path, "savepoints", random.Random(0), f"time_s = {START_S + 60 * 380}")
    bench.journal(made_up_samples("R1/", START_S, range(400, 405)))
    bench.wait(40)
    send(bench, 470, 790)
    assert unadvised(bench.store.cycles.between()) == unadvised(whole[0])
    assert len(bench.store.damage.names()) == 1


def test_no_good_record_is_worked_out_again_without_its_damaged_samples(bench):
    send(bench, 0, 200, 400, 470)
    before = bench.store.cycles.between()
    flip(bench.store.path, "recent", random.Random(0), "id = 2")
    bench.journal(made_up_samples("R1/", START_S + 1, range(100, 101)))
    bench.wait(40)
    assert bench.store.cycles.between() == before
    assert [gap["start_s"] for gap in bench.store.journal.gaps()] == [START_S + 6001]


def test_there_is_room_again_once_the_outbox_is_empty(tmp_path, monkeypatch):
    def disk_usage(_):  # a disk of 130 MB, which a test cannot mount
        return SimpleNamespace(free=130e6 - sum(f.stat().st_size for f in tmp_path.iterdir()))

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    with Store(tmp_path / LIVE_NAME) as store:
        receiver = Receiver([], store, "twin", 100, is_new_folder=True)
        store.outbox.add([random.Random(n).randbytes(4000).hex() for n in range(8000)])
        assert not asyncio.run(receiver.check_disk(store))
        store.outbox.settle(10, 8000, [])
        for beat in range(2):
            store.save_document("heartbeat", beat)
        assert (asyncio.run(receiver.check_disk(store)), receiver.disk_problem) == (True, "")


def publish(twin, broker, first, last):
    samples = made_up_samples("", START_S, range(first, last))
    rows = [(s.tag, s.value * 1000 if s.tag == "oxygen" else s.value, s.time_s) for s in samples]
    twin.wait_for_source()
    broker.publish(rig.messages(rows))
    wait_until(lambda: (twin.health()["processed_s"] or 0) >= rows[-1][2], 300)


def alarm(twin, key):
    def messages():
        return [a["message"] for a in twin.get("api/alarms").json() if a["key"] == key]

    return wait_until(messages)[0]


@pytest.mark.slow
def test_advice_goes_on_after_a_wrong_bit_in_the_checkpoint_and_the_outbox(tmp_path, cli):
    away = f'[influxdb]\nurl = "http://{HOST}:{unused_port()}"\nbucket = "twin"\n'
    with (
        Mosquitto(tmp_path) as broker,
        rig.Twin(tmp_path, PLANT + rig.mqtt_table(broker) + away) as twin,
    ):
        publish(twin, broker, 0, 230)
        assert twin.terminate() == 0
        flip(twin.data / LIVE_NAME, "documents", random.Random(0), CHECKPOINT)
        flip(twin.data / LIVE_NAME, "outbox", random.Random(0), "id = 1")
        refused = cli("backup", tmp_path / "copy", "--data", twin.data)
        assert (refused.returncode, '"checkpoint"' in refused.stderr) == (2, True)
        twin.start()
        publish(twin, broker, 230, 460)
        said = alarm(twin, "problem:damage")
        assert ('"checkpoint"' in said, "points for InfluxDB" in said) == (True, True)
        with twin.store() as store:
            assert [cycle.values["complete"] for cycle in store.cycles.between()] == [True] * 2
        assert cli("backup", tmp_path / "copy", "--data", twin.data).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("way", ["backup over the store", "file copy into an empty folder"])
def test_a_restore_reports_what_the_broker_had_already_delivered(tmp_path, cli, way):
    with (
        Mosquitto(tmp_path) as broker,
        rig.Twin(tmp_path, PLANT + rig.mqtt_table(broker)) as twin,
    ):
        publish(twin, broker, 0, 100)
        twin.terminate()
        if way.startswith("backup"):
            assert cli("backup", tmp_path / "copy", "--data", twin.data).returncode == 0
        else:
            shutil.copy(twin.data / LIVE_NAME, tmp_path / "copy")
        twin.start()
        publish(twin, broker, 100, 200)
        assert (twin.health()["gaps"], twin.health()["problems"]) == ([], {})
        twin.terminate()
        for file in twin.data.glob("twin.sqlite*" if way.startswith("backup") else "*"):
            file.unlink()
        shutil.copy(tmp_path / "copy", twin.data / LIVE_NAME)
        twin.start()
        publish(twin, broker, 200, 215)
        (gap,) = wait_until(lambda: twin.health()["gaps"])
        assert START_S <= gap["start_s"] <= START_S + 60 * 99
        assert START_S + 60 * 200 <= gap["end_s"] < START_S + 60 * 215
        assert "restored from a copy" in alarm(twin, "problem:restore")


@pytest.mark.slow
def test_a_locked_store_names_its_cause_and_recovers(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        rig.Twin(tmp_path, PLANT + rig.mqtt_table(broker)) as twin,
    ):
        with closing(sqlite3.connect(twin.data / LIVE_NAME, timeout=30)) as other:
            other.execute("BEGIN IMMEDIATE")
            wait_until(lambda: b"locked by another program" in twin.get("healthz").data)
            assert str(twin.data).encode() not in twin.get("healthz").data
            assert b"locked by another program" in twin.get("api/system").data
        wait_until(lambda: twin.get("healthz").status == 200)

import random

import pytest

from connectors.samples import Sample, SampleBlock
from tests.twin.service.bench import START_S, Bench
from tests.twin.service.rig import SIMULATOR, small_config
from twin.engine import PlantEngine
from twin.engine.reactor_engine import ReactorEngine
from twin.lab import LabResult
from twin.records import CycleRecord
from twin.service import processor as processing
from twin.service.ordering import Supply
from twin.service.progress import PROGRESS
from twin.service.warmup import made_up_samples
from twin.store import Store, StoreError

INFLUX = {"url": "http://127.0.0.1:1", "bucket": "twin"}  # never contacted: nothing here sends


@pytest.fixture
def bench(tmp_path):
    with Store(tmp_path / "twin.sqlite") as store:
        yield Bench(store, small_config(influxdb=INFLUX, sources=[SIMULATOR]))


@pytest.fixture(scope="module")
def expected():
    engine = PlantEngine(small_config(), live=False)
    engine.push(SampleBlock.of(made_up_samples("R1/", START_S, range(550))))
    return [record for record in engine.finish() if isinstance(record, CycleRecord)][:2]


def test_crashes_between_any_two_steps_change_no_record(bench, expected):
    chance = random.Random(0)
    for minute in range(0, 550, 50):
        bench.journal(made_up_samples("R1/", START_S, range(minute, minute + 50)))
        bench.wait(chance.choice([0, 1, 5]))
        bench.crash()
    bench.wait(5)
    assert [record.values["n2_deficit_basis"] for record in expected] == ["observed"] * 2
    assert bench.store.cycles.between()[:2] == expected
    counts = bench.store.snapshot("R1")["counts"]
    assert (counts["accepted"], counts["late"], counts["repeated"]) == (4 * 550, 0, 0)


def test_a_backlog_is_worked_off_in_order(bench, expected, monkeypatch):
    monkeypatch.setattr(processing, "BATCH_SAMPLES", 500)
    for minute in range(550):
        bench.wall_s += 60
        bench.journal(made_up_samples("R1/", START_S, range(minute, minute + 1)))
    bench.wall_s += 7200
    assert bench.processor.step(bench.wall_s)
    assert START_S < bench.processor.view.watermark_s < START_S + 90 * 60
    bench.wait(5, Supply.NONE)
    bench.wait(300, Supply.NONE)
    assert bench.store.cycles.between()[:2] == expected


def test_results_outbox_and_checkpoint_are_stored_together_or_not_at_all(bench, monkeypatch):
    def full(name, _):
        if name == PROGRESS:  # the transaction's last write
            raise StoreError("the disk is full")

    bench.send(0, 30)
    before = (bench.store.outbox.waiting(), bench.store.read_bytes("checkpoint"))
    monkeypatch.setattr(bench.store, "save_document", full)
    with pytest.raises(StoreError, match="the disk is full"):
        bench.send(30, 210)
    assert bench.store.cycles.counts() == {}
    assert (bench.store.outbox.waiting(), bench.store.read_bytes("checkpoint")) == before
    monkeypatch.undo()
    bench.wait(1)
    assert bench.store.cycles.counts() == {"R1": 1}
    assert sum(line.startswith("cycle,") for line in bench.store.outbox.oldest(10**6)[1]) == 1


@pytest.mark.parametrize("supply", [Supply.WHOLE, Supply.NONE])
def test_silence_is_noticed_without_new_data(bench, supply):
    bench.send(0, 100)
    bench.wait(14 * 60, supply)
    assert bench.store.snapshot("R1")["signals"]["nitrate"]["state"] == "ok"
    bench.wait(2 * 60, supply)
    nitrate = bench.store.snapshot("R1")["signals"]["nitrate"]
    assert (nitrate["state"], nitrate["value"]) == ("stale", None)


def test_standing_values_are_shown_but_not_modelled(bench):
    bench.journal(
        [Sample("R1/phase", bench.wall_s, "react"), Sample("R1/oxygen", bench.wall_s, 2.5)]
    )
    bench.wait(600)
    shown = bench.store.snapshot("R1")
    assert (shown["phase"], shown["signals"]["oxygen"]["value"]) == ("react", 2.5)
    assert (shown["signals"]["nitrate"]["state"], shown["stripping"]) == ("never", None)
    bench.wait(600)
    assert bench.store.snapshot("R1")["signals"]["oxygen"]["state"] == "stale"


def test_a_lab_result_moves_the_estimate_at_once_and_after_a_restart(bench):
    def mlss_g_l():
        return bench.store.snapshot("R1")["sizes"]["g_l"]["mid"].sum()

    bench.send(0, 250)
    assert mlss_g_l() > 7
    bench.store.lab.put([LabResult(reactor="R1", sampled_s=START_S + 9000, mlss_g_l=5).to_dict()])
    bench.wait(0)
    moved_g_l = mlss_g_l()
    assert moved_g_l < 6.5
    bench.crash()
    bench.wait(0)
    assert mlss_g_l() == pytest.approx(moved_g_l)


def test_a_reset_request_is_carried_out_once(bench, monkeypatch):
    resets = []
    monkeypatch.setattr(ReactorEngine, "reset_learning", lambda engine: resets.append(engine))
    bench.store.requests.add("reset-learning", "R1")
    bench.store.requests.add("reset-learning", "a reactor that was removed")
    bench.wait(5)
    assert (len(resets), bench.store.requests.waiting()) == (1, [])


def test_one_reactors_failure_spares_the_others(bench, monkeypatch):
    advance = ReactorEngine.advance

    def failing(engine, time_s):
        if "R2/phase" in engine.tags:
            raise ArithmeticError("injected")
        return advance(engine, time_s)

    monkeypatch.setattr(ReactorEngine, "advance", failing)
    bench = Bench(bench.store, small_config(("R1", "R2")))
    bench.send(0, 210)
    assert bench.store.cycles.counts() == {"R1": 1}
    assert bench.processor.view.failures == {"R2": "ArithmeticError: injected"}


def test_retention_forgets_samples_and_details_but_keeps_records(bench):
    bench = Bench(bench.store, small_config(service={"journal_days": 1, "detail_days": 1}))
    bench.send(0, 250)
    assert bench.store.cycles.detail("R1", START_S)
    bench.wait(2 * 86_400)
    assert (bench.store.journal.samples_after(0), bench.store.cycles.detail("R1", START_S)) == (
        0,
        None,
    )
    assert bench.store.cycles.between("R1")[0].start_s == START_S
    assert [a.final for a in bench.store.advice.of_cycle("R1", START_S)] == [True, True]

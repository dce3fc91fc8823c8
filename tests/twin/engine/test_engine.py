import numpy as np
import pytest

from connectors.errors import InputError
from connectors.samples import Sample, SampleBlock
from soft_sensors.nitrogen import hindcast
from tests.twin.batches import START_S, cycles, plant, replayed, until
from twin.engine import PlantEngine, ReactorEngine, reactor_engine, review_sisters, what_if
from twin.engine.memory import Memory
from twin.packing import pack, unpack
from twin.records import Advice, CycleRecord


def last_forms(records):
    kept = {(r.reactor, r.start_s): r.values for r in records if isinstance(r, CycleRecord)}
    return [kept[key] for key in sorted(kept)]


def dense(block):
    """Three more samples of nitrate within each ten seconds, as a fast source sends them."""
    extra = [
        Sample(s.tag, s.time_s + late_s, s.value + 0.01 * late_s)
        for s in block
        if s.tag.endswith("nitrate")
        for late_s in (2, 5, 9)
    ]
    return SampleBlock.join([block, SampleBlock.of(extra)]).sorted()


@pytest.mark.parametrize("seed", [0, 1])
def test_chunks_ticks_and_restarts_do_not_change_the_records(seed):
    steps = [("feed", 0), ("react", 60.05), ("strip", 280.1), ("settle", 310.07)]
    config, block, random = plant(), dense(cycles(3, steps=steps)), np.random.default_rng(seed)
    whole = ReactorEngine(config, "R1")
    whole.push(block)
    expected = whole.finish()

    engine, records, done_s = ReactorEngine(config, "R1"), [], -np.inf
    near_events = START_S + 60 * np.array([280.1, 310.07, 310.08, 360, 420.05])
    for cut_s in np.sort([*random.uniform(START_S, block.time_s[-1], 30), *near_events]):
        rows = np.flatnonzero((block.time_s > done_s) & (block.time_s <= cut_s))
        engine.push(block.take(random.permutation(rows)))
        if random.random() < 0.3:
            engine = ReactorEngine.restore(config, "R1", engine.checkpoint())
        records += engine.advance(done_s := cut_s)
        engine.snapshot()
    engine.push(block.take(block.time_s > done_s))
    assert records + engine.finish() == expected
    assert last_forms(expected) == replayed(config, block)


def test_work_that_is_kept_or_done_by_the_day_changes_no_record(monkeypatch):
    config, block, stood = plant(), cycles(6), []
    stand, shared = hindcast._stand, hindcast._shared
    monkeypatch.setattr(hindcast, "_stand", lambda *given: stood.append(1) or stand(*given))
    expected, with_sharing = replayed(config, block), len(stood)

    monkeypatch.setattr(hindcast, "_shared", lambda *given: shared(*given[:-1], None))
    monkeypatch.setattr(reactor_engine, "STRETCH_S", np.inf)
    assert replayed(config, block) == expected
    assert len(stood) - with_sharing > with_sharing


def test_advice_is_repeated_once_the_batch_is_known_and_final_when_stripping_starts():
    engine = ReactorEngine(plant(), "R1")
    engine.push(cycles())
    advice = [r for r in engine.advance(START_S + 60 * 280) if isinstance(r, Advice)]
    assert [(a.issued_s - START_S) / 60 for a in advice] == [118, *range(120, 281, 10)]
    assert [a.final for a in advice] == [False] * 17 + [True]
    assert all(a.low <= a.value <= a.high and a.expires_s > a.issued_s for a in advice)


def test_a_cycle_is_given_at_settling_and_revised_after_the_next_feed():
    engine = ReactorEngine(plant(), "R1")
    engine.push(until(cycles(2), 425))
    forms = [r.values for r in engine.advance(START_S + 60 * 425) if isinstance(r, CycleRecord)]
    assert [(f["end"] is not None, f["n2_deficit_basis"], f["degassing_seen"]) for f in forms] == [
        (False, "forecast", None),
        (True, "forecast", None),
        (True, "observed", False),
    ]


def test_late_and_repeated_samples_follow_the_stated_rule():
    engine = ReactorEngine(plant(), "R1")
    engine.push(SampleBlock.of([Sample("R1.nitrate", START_S, value) for value in (1.0, 2.0)]))
    engine.advance(START_S + 5)
    engine.push(SampleBlock.of([Sample("R1.nitrate", START_S + 5, 3.0)]))
    engine.advance(START_S + 10)
    snapshot = engine.snapshot()
    assert snapshot["counts"] == {"accepted": 1, "late": 1, "repeated": 1, "unusable": 0}
    assert snapshot["signals"]["nitrate"]["value"] == 2


def test_a_sample_just_after_the_watermark_is_not_rounded_into_lateness():
    engine = ReactorEngine(plant(), "R1")
    engine.advance(START_S)
    engine.push(SampleBlock.of([Sample("R1.phase", np.nextafter(START_S, np.inf), "feed")]))
    engine.advance(START_S + 1)
    assert engine.snapshot()["phase"] == "feed"


def test_an_engine_without_data_can_be_shown_stored_and_finished():
    engine = PlantEngine(plant())
    engine = PlantEngine.restore(plant(), engine.checkpoint())
    snapshot = unpack(pack(engine.snapshots()))["R1"]
    assert (snapshot["time_s"], snapshot["signals"]["nitrate"]["state"]) == (None, "never")
    assert (engine.finish(), engine.failures) == ([], {})


def test_a_checkpoint_survives_a_changed_configuration():
    block, engine = cycles(2), PlantEngine(plant())
    engine.push(block)
    engine.advance(START_S + 60 * 400)
    changed = plant(names=("R1", "R2"), stripping={"members": 32}, depth_m=6)
    engine = PlantEngine.restore(changed, engine.checkpoint())
    assert [row["complete"] for row in last_forms(engine.finish())] == [True, True]
    assert engine.failures == {}


def test_one_reactors_failure_spares_the_other_and_it_recovers(monkeypatch):
    forecast = Memory.forecast

    def failing(self, data, *rest):
        if self.reactor.name == "R1" and data.time_s < START_S + 21_600:
            raise ArithmeticError("provoked")
        return forecast(self, data, *rest)

    monkeypatch.setattr(Memory, "forecast", failing)
    engine = PlantEngine(plant(names=("R1", "R2")))
    engine.push(SampleBlock.join([cycles(2, name="R1"), cycles(2, name="R2")]))
    first = last_forms(engine.advance(START_S + 21_000))
    assert ([row["reactor"] for row in first], list(engine.failures)) == (["R2"], ["R1"])
    assert {row["reactor"] for row in last_forms(engine.finish())} == {"R1", "R2"}
    assert engine.failures == {}


def test_drift_is_laid_at_the_reactor_that_leaves_its_sisters():
    (ideal,) = replayed(plant(), cycles())
    random, records = np.random.default_rng(0), []
    for number in range(40):
        shared = 4 + 2 * np.sin(number / 5)
        for place, name in enumerate(["R1", "R2", "R3"]):
            start_s = START_S + 21_600 * number + 7200 * place
            nitrate = shared + place + random.normal(0, 0.1) + 4 * (name == "R2" and number >= 36)
            own = {"start": start_s, "settle_start": start_s + 18_600, "no3_end_mg_l": nitrate}
            records.append(CycleRecord(reactor=name, start_s=start_s, values=ideal | own))
    flagged = [r for r in review_sisters(records) if r.values["faults"]]
    assert {(r.reactor, r.values["faults"]) for r in flagged} == {("R2", "nitrate: drift")}
    assert (flagged[0].start_s - START_S) // 21_600 <= 37


def test_what_if_answers_from_a_stored_cycle():
    config, engine = plant(), ReactorEngine(plant(), "R1", live=False)
    engine.push(cycles())
    record = engine.finish()[-1]
    reactor, detail = config.reactors[0], unpack(pack(record.detail))
    as_advised = what_if(reactor, detail)
    assert as_advised["advice_min"] == record.values["strip_advice_min"]
    assert what_if(reactor, detail, temperature_c=25)["deficit_mg_l"] < as_advised["deficit_mg_l"]
    assert what_if(reactor, detail, batch_m3=500)["deficit_mg_l"] != as_advised["deficit_mg_l"]
    with pytest.raises(InputError, match="batch_m3"):
        what_if(reactor, detail, batch_m3=5000)

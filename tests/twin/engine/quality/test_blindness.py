"""A reactor that cannot be seen gets the plant's own setting, and an alarm."""

from itertools import pairwise

import pytest

from connectors.samples import Quality, Sample, SampleBlock
from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed
from tests.twin.engine.dead_signals import false_alarms, killed, verdicts
from tests.twin.service.rig import export_rows
from twin.config import Config, load_config
from twin.engine import PlantEngine, ReactorEngine
from twin.records import Advice, CycleRecord

DIES_MIN = 360 + 150  # in the second reaction


def repeating(block):
    """With the phase sent every minute, as a live source confirms it."""
    steps = [sample for sample in block if sample.tag == "R1.phase"]
    repeats = [
        Sample("R1.phase", at_s, step.value)
        for step, following in pairwise(steps)
        for at_s in range(int(step.time_s) + 60, int(following.time_s), 60)
    ]
    return SampleBlock.join([block, SampleBlock.of(repeats)]).sorted()


def followed(block, signals, until_min):
    """The stripping advice by minute of issue, and the phase's alarm at the end."""
    engine = PlantEngine(plant(signals))
    engine.push(block)
    records = engine.advance(START_S + 60 * until_min)
    assert engine.failures == {}
    advice = {
        round((r.issued_s - START_S) / 60): r
        for r in records
        if isinstance(r, Advice) and r.subject == "stripping"
    }
    conditions = {c["key"]: c["message"] for c in engine.snapshots()["R1"]["conditions"]}
    return advice, conditions.get("sensor:phase", "")


@pytest.mark.parametrize(
    ("death", "repeated", "signals", "seen_min", "words"),
    [
        ("bad", False, SIX, DIES_MIN, "marked bad"),
        ("silent", True, SIX, DIES_MIN + 20, "has no recent value"),
        ("silent", False, ALL, 720 + 30, "does not agree"),  # the feed pump runs
        ("frozen", True, SIX, 720 + 90, "does not agree"),  # overdue first, then a second batch
    ],
)
def test_a_phase_that_dies_in_mid_reaction_gives_the_fallback(
    death, repeated, signals, seen_min, words
):
    block = repeating(cycles(5)) if repeated else cycles(5)
    block = killed(block, "R1.phase", death, START_S + 60 * DIES_MIN)
    if death == "bad":
        failure = Sample("R1.phase", START_S + 60 * DIES_MIN, None, Quality.BAD)
        block = SampleBlock.join([block, SampleBlock.of([failure])])
    advice, alarm = followed(block, signals, DIES_MIN + 18 * 60)
    assert advice[DIES_MIN - 10].status != "fallback"
    later = [a for minute, a in advice.items() if minute >= seen_min]
    assert len(later) > 70
    assert {(a.status, a.value) for a in later} == {("fallback", 29)}
    assert words in alarm


@pytest.mark.parametrize(("dies_min", "seen_min"), [(360 + 30, 360 + 110), (330, 360 + 30)])
def test_a_phase_that_sticks_outside_the_reaction_is_noticed_too(dies_min, seen_min):
    block = killed(cycles(3), "R1.phase", "silent", START_S + 60 * (dies_min + 360))
    advice, alarm = followed(block, ALL, 360 + seen_min)
    assert advice[360 + seen_min].status == "fallback"
    assert "does not agree" in alarm


def test_a_phase_that_stands_for_over_a_day_keeps_its_alarm():
    block = killed(cycles(6), "R1.phase", "silent", START_S + 60 * 150)
    assert "has not changed for much longer" in followed(block, SIX, 6 * 360 - 1)[1]


def test_a_flow_meter_that_all_reactors_share_contradicts_nothing():
    rows = replayed(plant(), cycles(3, shapes={"flow": ([0], [250])}))
    assert [row["faults"] for row in rows] == [None] * 3


@pytest.mark.parametrize("signal", ["nitrate", "ammonium"])
@pytest.mark.parametrize("reading", [0.0, -0.5])
def test_an_analyser_that_drops_to_zero_is_lost_until_it_returns(signal, reading):
    def alter(name, minute, value):
        return reading if name == signal and 220 <= minute < 1000 else value

    block = cycles(5, alter=alter, shapes={"oxygen": ([0, 79.9, 80, 310, 315], [0, 0, 1, 1, 0])})
    engine, rows = ReactorEngine(plant(), "R1", live=False), []
    engine.push(block)
    for hour in range(30):  # in pieces, so that the drop itself is long forgotten
        rows += [r.values for r in engine.advance(START_S + 3600 * hour) if hasattr(r, "values")]
    assert [row["strip_status"] == "fallback" for row in rows] == [True, True, True, False]
    assert all(f"{signal}: dropout" in row["faults"] for row in rows[:3])
    assert rows == replayed(plant(), block)[:4]


@pytest.mark.parametrize(
    ("reading", "no_reading", "fault"),
    [*((reading, [], "dropout") for reading in (0.0, -0.5, 0.05, 0.2)), (4.5, [4.5], "bad")],
)
def test_a_lost_nitrate_probe_gives_the_fallback_and_an_alarm_while_live(
    reading, no_reading, fault
):
    def alter(name, minute, value):
        return reading if name == "nitrate" and minute >= 720 + 220 else value

    tables = plant().model_dump(exclude_unset=True)
    tables["reactors"][0]["signals"]["nitrate"]["no_reading"] = no_reading
    engine = PlantEngine(Config.model_validate(tables))
    engine.push(cycles(3, alter=alter))
    records = engine.advance(START_S + 60 * (720 + 315))
    _, sound, lost = (
        r for r in records if isinstance(r, Advice) and r.subject == "stripping" and r.final
    )
    assert (sound.status, lost.status, lost.value) == ("ok", "fallback", 29)
    assert [r.values["faults"] for r in records if isinstance(r, CycleRecord)][
        -1
    ] == f"nitrate: {fault}"
    assert "sensor:nitrate" in [c["key"] for c in engine.snapshots()["R1"]["conditions"]]


def test_the_length_of_a_cycle_with_a_stuck_phase_is_not_learned():
    stuck_s = (START_S + 60 * DIES_MIN, START_S + 60 * (720 + 300))
    block = SampleBlock.of(
        s for s in cycles(5) if not (s.tag == "R1.phase" and stuck_s[0] < s.time_s < stuck_s[1])
    )
    engine = ReactorEngine(plant(), "R1", live=False)
    engine.push(block)
    engine.finish()
    assert set(engine._memory.baselines.last("cycle_min")) == {360}


def test_nitrate_that_is_used_up_is_no_dropout():
    (row,) = replayed(plant(), cycles(shapes={"nitrate": ([0, 80, 95, 130, 310], [4, 4, 1, 0, 0])}))
    assert "dropout" not in (row["faults"] or "")


@pytest.mark.parametrize("reading", [0.0, -0.5])
def test_a_lost_nitrate_probe_at_dinxperlo_gives_the_fallback(shared_data, reading):
    folder = shared_data / "dinxperlo"
    rows = export_rows(folder, "typical.csv")
    lost_s = [at_s for _, value, at_s in rows if value == "strip"][2] - 3600
    engine = PlantEngine(load_config(folder / "plant.toml"), live=False)
    engine.push(
        SampleBlock.of(
            Sample(tag, at_s, reading if tag == "no3" and at_s >= lost_s else value)
            for tag, value, at_s in rows
        )
    )
    third = [r.values for r in engine.finish() if isinstance(r, CycleRecord)][2]
    assert (third["strip_status"], third["strip_advice_min"]) == ("fallback", 29)
    assert "nitrate: dropout" in third["faults"]
    assert third["degassing_risk_pct"] is None


def test_an_air_meter_that_shows_nothing_under_aeration_is_set_aside():
    def alter(name, minute, value):
        return 0.0 if name == "airflow" and minute > 150 else value

    (row,), (true,) = replayed(plant(), cycles(alter=alter)), replayed(plant(), cycles())
    assert row["faults"] == "airflow: flat"
    assert row["aerated_min"] == pytest.approx(true["aerated_min"], abs=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed"),
    [("post-denitrification", 5), pytest.param("low-oxygen", 6, marks=pytest.mark.long)],
)
def test_advice_on_a_dead_signal_is_not_ok_or_no_less_safe(name, seed):
    found = verdicts(name, seed, learning_days=2, cycles=1)
    assert len(found) >= 4 * 10
    assert {"fallback", "ok"} < {verdict.status for verdict in found}
    # docs/validation/sensor_faults.md lists the exceptions of a larger run.
    assert [v for v in found if v.is_exception and v.before_min > 30 and v.added_risk_pct > 1] == []


@pytest.mark.long
def test_a_healthy_reactor_raises_under_one_alarm_a_week():
    alarms, rain = false_alarms("ammonium-ended", 7, 28, "all")
    assert rain > 0
    assert alarms.total() < 4


@pytest.mark.parametrize(
    ("oxygen", "fault"),
    [
        (([0, 79.9, 80, 310, 315], [0.7, 0.7, 2.6, 2.6, 0.7]), "oxygen: zero"),
        (([0, 79.9, 80, 280, 310], [6.0, 0.7, 2.0, 2.0, 6.0]), None),  # still falling when air came
    ],
)
def test_a_shifted_oxygen_zero_is_told_from_oxygen_that_lingers(oxygen, fault):
    nitrate = ([0, 80, 88, 280, 310], [4, 4, 2, 3, 4])  # at a high DO, it must follow ammonium
    later = cycles(3, first=13, shapes={"oxygen": oxygen, "nitrate": nitrate})
    assert replayed(plant(), SampleBlock.join([cycles(13), later]))[-1]["faults"] == fault


@pytest.mark.parametrize(("signal", "reading"), [("ammonium", 0.07), ("phosphate", 0.0)])
def test_an_analyser_that_misses_a_briefly_aerated_batch_is_frozen(signal, reading):
    def alter(name, _, value):
        return reading if name == signal else value

    brief = {"airflow": ([0, 249.9, 250, 310, 310.1], [0, 0, 600, 600, 0])}
    brief["oxygen"] = ([0, 249.9, 250, 310, 315], [0.1, 0.1, 2, 2, 0.1])
    brief |= {"nitrate": ([250, 258], [2, 1]), "ammonium": ([0, 260, 264, 318], [1, 1, 9, 1])}
    (row,) = replayed(plant(), cycles(alter=alter, shapes=brief))
    assert row["faults"] == f"{signal}: flat"


@pytest.mark.parametrize(
    "only",
    [
        Sample("R1.phosphate", START_S, None, Quality.BAD),  # a server's placeholder
        Sample("R1.phosphate", START_S - 60 * 86_400, 0.5),  # from an earlier campaign
    ],
)
def test_a_signal_that_never_ran_in_these_cycles_is_not_said_to_have_stopped(only):
    block = cycles(2, alter=lambda name, _, value: None if name == "phosphate" else value)
    _, row = replayed(plant(), SampleBlock.join([SampleBlock.of([only]), block]))
    assert "Phosphate has no recent value." in row["strip_reason"]

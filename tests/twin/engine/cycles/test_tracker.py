import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.samples import Sample, SampleBlock
from tests.twin.batches import ALL, START_S, cycles, plant, replayed, until
from twin.config.signals import PHASES
from twin.engine import PlantEngine


def minute_of(time_s):
    return None if time_s is None else (time_s - START_S) / 60


def summary(steps, count=2, **settings):
    rows = replayed(plant(**settings), cycles(count, steps=steps))
    return [(minute_of(r["start"]), minute_of(r["end"]), r["complete"]) for r in rows], rows


TWO_WHOLE = [(0, 360, True), (360, None, True)]


def test_seconds_of_idle_between_steps_change_nothing():
    steps = [("feed", 0), ("idle", 59.7), ("react", 60), ("idle", 279.7), ("strip", 280)]
    found, rows = summary([*steps, ("idle", 309), ("settle", 309.2), ("idle", 350)])
    assert found == TWO_WHOLE
    assert rows[0]["strip_actual_min"] == 29
    assert rows[0]["warnings"] is None


def test_numeric_codes_and_several_codes_for_a_phase():
    codes = {"feed": [1], "react": ["2", 3], "strip": 4.0, "settle": [5]}
    found, rows = summary([(1.0, 0), (2.0, 60), ("3", 100), (4.0, 280), ("5.0", 310)], phases=codes)
    assert found == TWO_WHOLE
    assert rows[0]["react_min"] == 220


def test_phase_as_true_and_false_tags():
    flags = {phase: f"is_{phase}" for phase in ("feed", "react", "strip", "settle")}
    periods = {"feed": (0, 60), "react": (60, 310), "strip": (280, 310), "settle": (310, 355)}
    samples = [
        Sample(flags[phase], START_S + 60 * minute, "True" if start <= minute < end else 0.0)
        for phase, (start, end) in periods.items()
        for minute in range(360)
    ]
    block = SampleBlock.join([cycles(), SampleBlock.of(samples)])
    assert replayed(plant(ALL[1:], phase_flags=flags), block) == replayed(plant(), cycles())


def test_data_that_starts_and_ends_mid_cycle_is_listed_with_what_is_known():
    block = until(cycles(2), 360 + 200)
    first, last = replayed(plant(), block.take(block.time_s >= START_S + 3600))
    assert (first["complete"], first["tn_in_mg_l"], first["strip_status"]) == (
        False,
        None,
        "degraded",
    )
    assert first["no3_end_mg_l"] == pytest.approx(4, abs=0.05)
    assert (last["complete"], last["end"], last["strip_advice_min"]) == (False, None, None)
    assert last["nh4_peak_mg_l"] == pytest.approx(9, abs=0.05)


def test_a_skipped_stripping_is_zero_minutes_and_still_gets_advice():
    found, rows = summary([("feed", 0), ("react", 60), ("settle", 310)])
    assert found == TWO_WHOLE
    assert (rows[0]["strip_actual_min"], minute_of(rows[0]["strip_advice_at"])) == (0, 310)
    assert "stripping step was skipped" in rows[0]["warnings"]


def test_without_a_code_for_stripping_advice_dates_from_before_it():
    codes = {"feed": "feed", "react": ["react", "strip"], "settle": "settle"}
    found, rows = summary([("feed", 0), ("react", 60), ("settle", 310)], phases=codes)
    assert found == TWO_WHOLE
    assert (rows[1]["strip_actual_min"], rows[1]["strip_status"]) == (None, "ok")
    assert 270 < minute_of(rows[0]["strip_advice_at"]) <= 310 - 29


def test_without_a_code_for_settling_idle_stands_for_it():
    codes = {phase: phase for phase in ("feed", "react", "strip", "idle")}
    steps = [("feed", 0), ("react", 60), ("idle", 279.7), ("strip", 280), ("idle", 310)]
    found, rows = summary(steps, phases=codes)
    assert found == TWO_WHOLE
    assert (minute_of(rows[0]["settle_start"]), rows[0]["warnings"]) == (310, None)
    assert rows[0]["nh4_end_mg_l"] == replayed(plant(), cycles())[0]["nh4_end_mg_l"]


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ([("feed", 150), ("react", 150.2)], "moment of feeding"),
        ([("strip", 150), ("react", 160)], "repeated"),
        ([("settle", 150), ("react", 151)], "went back"),
        ([("flush", 150), ("react", 151)], "not configured"),
    ],
)
def test_an_irregular_step_stays_within_its_cycle(extra, words):
    found, rows = summary([("feed", 0), ("react", 60), *extra, ("strip", 280), ("settle", 310)])
    assert found == TWO_WHOLE
    assert words in rows[0]["warnings"]
    assert (minute_of(rows[0]["strip_advice_at"]), rows[0]["strip_actual_min"]) == (280, 30)


def test_an_interrupted_feed_is_one_batch():
    steps = [
        ("feed", 0),
        ("idle", 20),
        ("feed", 30),
        ("react", 60),
        ("strip", 280),
        ("settle", 310),
    ]
    found, rows = summary(steps)
    assert found == TWO_WHOLE
    assert rows[0]["feed_min"] == 50


def test_a_skipped_settling_ends_the_cycle_at_the_next_feed():
    found, rows = summary([("feed", 0), ("react", 60), ("strip", 280)])
    assert found[0] == (0, 360, False)
    assert "settling step was skipped" in rows[0]["warnings"]


def test_a_missed_feed_starts_an_incomplete_cycle():
    block = SampleBlock.join([cycles(), cycles(first=1, steps=[("react", 60), ("settle", 310)])])
    rows = replayed(plant(), block)
    assert [(minute_of(r["start"]), r["end"], r["complete"]) for r in rows] == [
        (0, None, True),
        (420, None, False),
    ]


def test_a_cycle_does_not_reach_across_a_gap_in_the_data():
    rows = replayed(plant(), SampleBlock.join([cycles(), cycles(first=400)]))
    assert [(r["end"], r["n2_deficit_basis"]) for r in rows] == [(None, "forecast")] * 2


def test_a_shortened_cycle_is_rain_even_without_a_flow_meter():
    short = [("feed", 0), ("react", 75), ("strip", 170), ("settle", 199)]
    block = SampleBlock.join([cycles(3), until(cycles(first=3, steps=short), 1080 + 230)])
    *_, dry, wet = replayed(plant(ALL[:6]), block)
    assert (dry["weather"], wet["weather"], wet["complete"]) == ("dry", "rain", True)
    assert wet["batch_m3"] > dry["batch_m3"]
    assert "batch" in wet["assumed"]


SIGNALS_ONLY = cycles(2, steps=[])


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from([*PHASES, "?"]), st.sampled_from([0.01, 1, 9, 45, 100]))))
def test_any_sequence_of_phases_gives_ordered_cycles(steps):
    samples, time_s = [], START_S
    for code, minutes in steps:
        samples.append(Sample("R1.phase", time_s, code))
        time_s += 60 * minutes
    rows = replayed(plant(), SampleBlock.join([SIGNALS_ONLY, SampleBlock.of(samples)]))
    starts = [row["start"] for row in rows]
    assert starts == sorted(set(starts))
    for row, next_start in zip(rows, starts[1:], strict=False):
        assert row["end"] in (None, next_start)
    for row in rows:
        assert not row["complete"] or 3 <= row["strip_advice_min"] <= 45


def test_the_cycle_number_rises_by_one_through_restarts_and_forgetting():
    config, block, numbers = plant(), cycles(3), []
    engine = PlantEngine(config)
    for minute in range(0, 3 * 360, 180):
        from_s, to_s = START_S + 60 * minute, START_S + 60 * (minute + 180)
        engine.push(block.take((block.time_s >= from_s) & (block.time_s < to_s)))
        engine.advance(to_s - 60)
        engine.reset_learning("R1")
        engine = PlantEngine.restore(config, engine.checkpoint())
        numbers.append(engine.snapshots()["R1"]["cycle_number"])
    assert numbers == [1, 1, 2, 2, 3, 3]

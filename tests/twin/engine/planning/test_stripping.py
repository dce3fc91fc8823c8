import numpy as np
import pytest

from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed
from twin.engine import ReactorEngine
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import Batch
from twin.engine.next_feed import BatchForecaster
from twin.engine.planning.what_if import what_if

# Air stops at 200 min. The surface keeps its nitrate, while the bed below turns it into N₂.
PAUSED = {
    "ammonium": ([0, 90, 94, 208], [1, 1, 9, 1]),
    "nitrate": ([0, 80, 88, 200, 280, 286], [4, 4, 2, 6, 6, 4]),
    "oxygen": (
        [0, 79.9, 80, 200, 205, 279.9, 280, 310, 315],
        [0.1, 0.1, 2, 2, 0.1, 0.1, 2, 2, 0.1],
    ),
    "airflow": (
        [0, 79.9, 80, 200, 200.1, 279.9, 280, 310, 310.1],
        [0, 0, 6e2, 6e2, 0, 0, 6e2, 6e2, 0],
    ),
}
DEGASSING = {"turbidity": ([0, 10, 20, 60], [2, 20, 20, 45])}
THIN = {"mlss_g_l": 5}
LAX = {"ammonium_mg_l": 10}  # so that the bed alone decides


def first_record(config, block):
    engine = ReactorEngine(config, "R1", live=False)
    engine.push(block)
    return engine.finish()[-1]


def learned(engine):
    return {item["unit"]: item for item in engine.snapshot()["learned"]}


def test_advice_is_the_shortest_time_under_the_accepted_risk():
    config = plant(stripping={"risk_pct": 10}, sludge=THIN, assume={"bed_height_m": [3.1, 3.1]})
    record = first_record(config, cycles(shapes=PAUSED))
    curve, advice_min = record.detail["risk"], record.values["strip_advice_min"]
    assert advice_min > 3
    assert curve["risk_pct"][curve["strip_min"] == advice_min] <= 10
    assert (curve["risk_pct"][curve["strip_min"] < advice_min] > 10).all()


def test_an_unaerated_spell_needs_more_stripping():
    aerated, paused = (
        replayed(plant(limits=LAX, assume={"bed_height_m": [2.5, 2.5]}), cycles(shapes=s))[0]
        for s in (None, PAUSED)
    )
    assert paused["strip_advice_min"] > aerated["strip_advice_min"] + 3


def test_the_deficit_follows_the_stripping_that_was_applied():
    def deficit(strip_min):
        steps = [("feed", 0), ("react", 60), ("strip", 280), ("settle", 280 + strip_min)]
        return replayed(plant(), cycles(steps=steps, shapes=PAUSED))[0]["n2_deficit_mg_l"]

    assert deficit(3) + 0.3 < deficit(30)


def test_when_no_time_is_safe_it_says_so_and_what_would_help():
    shapes = {"nitrate": ([0, 88, 310], [15, 11, 15]), "temperature": ([0], [26])}
    (row,) = replayed(plant(), cycles(shapes=shapes))
    assert "No allowed time" in row["strip_reason"]
    assert row["strip_status"] == "degraded"  # nothing has shown yet that this reactor degasses
    assert 29 <= row["strip_advice_min"] < 45
    assert "What would help" in row["strip_reason"]


def test_what_is_assumed_is_named_and_widens_the_interval():
    known, six = (replayed(plant(signals, sludge=THIN), cycles())[0] for signals in (ALL, SIX))
    assert "temperature" not in known["assumed"]
    assert {"batch", "temperature", "airflow"} <= set(six["assumed"].split("; "))
    width = [row["n2_deficit_high_mg_l"] - row["n2_deficit_low_mg_l"] for row in (known, six)]
    assert width[1] > width[0]


def test_degassing_seen_in_the_effluent_lengthens_the_advice():
    clear, cloudy = (
        replayed(plant(sludge=THIN), cycles(8, shapes=PAUSED | s)) for s in ({}, DEGASSING)
    )
    assert [row["degassing_seen"] for row in cloudy[:3]] == [True] * 3
    assert cloudy[-1]["strip_advice_min"] > clear[-1]["strip_advice_min"]


def test_learning_is_visible_survives_a_restart_and_can_be_reset():
    late = {"ammonium": ([0, 100, 104, 218], [1, 1, 9, 1])}  # an analyser 18 min behind
    config, engine = plant(), ReactorEngine(plant(), "R1", live=False)
    engine.push(cycles(8, shapes=PAUSED | late))
    engine.advance(START_S + 8 * 21_600)
    engine = ReactorEngine.restore(config, "R1", engine.checkpoint())
    assert learned(engine)["min"]["value"] == pytest.approx(18, abs=2)
    assert learned(engine)["mg/g/h"]["cycles"] >= 8
    engine.reset_learning()
    assert all(item["value"] == pytest.approx(item["prior"]) for item in learned(engine).values())


def test_more_missing_nitrate_teaches_a_faster_bed():
    def rate(remixed_mg_l):
        nitrate = {"nitrate": ([0, 80, 88, 200, 280, 286], [4, 4, 2, 6, 6, remixed_mg_l])}
        engine = ReactorEngine(plant(), "R1", live=False)
        engine.push(cycles(4, shapes=PAUSED | nitrate))
        engine.finish()
        return learned(engine)["mg/g/h"]["value"]

    assert rate(3.0) > 1.3 * rate(5.0)


def test_the_next_batch_is_forecast_from_the_buffer():
    random, forecaster = np.random.default_rng(0), BatchForecaster()

    def batch(volume_m3):
        return Batch(volume_m3=volume_m3, temperature_c=12, depth_m=7, rain=False, assumed=())

    for buffer_m3 in random.uniform(100, 500, 100):
        forecaster = forecaster.awaiting([300.0, np.nan, buffer_m3, np.nan, np.nan])
        forecaster = forecaster.after(0.0, batch(50 + buffer_m3 + random.normal(0, 5)))
    members = forecaster.forecast_m3(
        [300, np.nan, 400, np.nan, np.nan], batch(300), random.normal(size=64)
    )
    assert members.mean() == pytest.approx(450, rel=0.03)
    assert members.std() < 20
    unknown = forecaster.forecast_m3([300, *[np.nan] * 4], batch(300), random.normal(size=64))
    assert unknown.std() > 80  # the batches themselves vary by 115 m³


@pytest.mark.parametrize(
    ("limits", "left_mg_l", "barred"),
    [({}, 0.9, True), ({}, 0.3, False), ({"phosphate_applies": False}, 0.9, False)],
)
def test_only_phosphate_without_room_keeps_longer_stripping_from_adding_up(
    limits, left_mg_l, barred
):
    config = plant(limits=limits, stripping={"fixed_min": 10})
    engine = ReactorEngine(config, "R1", live=False)
    engine._memory.baselines = Baselines(
        {"added_strip_min": [13.0] * 2, "left:phosphate": [left_mg_l] * 8}
    )
    engine.push(cycles(shapes=PAUSED | {"nitrate": ([0, 88, 200, 280, 286], [9, 6, 14, 14, 8])}))
    record = engine.finish()[-1]
    assert (record.values["strip_advice_min"] <= 12) == barred
    assert ("would cost phosphate uptake" in record.values["strip_reason"]) == barred
    warmer = what_if(config.reactors[0], record.detail, temperature_c=20)
    assert (warmer["advice_min"] <= 12) == barred

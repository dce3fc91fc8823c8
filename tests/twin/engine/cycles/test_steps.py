"""An anoxic step, and a step that lowers the level."""

import pytest

from connectors.samples import Sample, SampleBlock
from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed, until
from twin.engine import ReactorEngine
from twin.replay.starter.words import phase_named

ANOXIC = [("feed", 0), ("anoxic", 60), ("react", 80), ("anoxic", 150), ("react", 190)]
ANOXIC += [("anoxic", 250), ("strip", 280), ("settle", 310)]


def test_anoxic_steps_are_reaction_without_air():
    row = replayed(plant(SIX), cycles(2, steps=ANOXIC))[1]  # DO stays up throughout
    assert (row["complete"], row["warnings"], row["react_min"]) == (True, None, 220)
    assert row["aerated_min"] == pytest.approx(70 + 60 + 30, abs=3)


def test_a_meter_shows_a_pulse_in_an_anoxic_step():
    def air(signal, minute, value):
        off = 150 <= minute < 165 or 170 <= minute < 190 or 250 <= minute < 280
        return 0.0 if off and signal == "airflow" else value

    (row,) = replayed(plant(), cycles(steps=ANOXIC, alter=air))
    assert row["aerated_min"] == pytest.approx(70 + 5 + 60 + 30, abs=3)


def test_a_reaction_that_ends_without_air_is_not_taken_to_have_stripped():
    codes = {name: name for name in ("feed", "react", "anoxic", "settle")}
    steps = [("feed", 0), ("react", 60), ("anoxic", 250), ("settle", 310)]
    (row,) = replayed(plant(SIX, phases=codes), cycles(steps=steps))
    assert row["aerated_min"] == pytest.approx(170, abs=3)


def test_the_page_names_the_step_while_advice_goes_on():
    engine = ReactorEngine(plant(), "R1")
    engine.push(until(cycles(steps=ANOXIC), 175))
    engine.advance(START_S + 60 * 155)
    assert engine.advance(START_S + 60 * 175)
    assert engine.snapshot()["phase"] == "anoxic"


def test_anoxic_flags_go_before_the_mixer():
    flags = {"feed": "pump", "react": ["mixer"], "anoxic": "no_air", "settle": "still"}
    periods = {"pump": (0, 60), "mixer": (60, 310), "no_air": (150, 190), "still": (310, 360)}
    switches = [
        Sample(tag, START_S + 60 * minute, float(start <= minute < end))
        for tag, (start, end) in periods.items()
        for minute in range(360)
    ]
    block = SampleBlock.join([cycles(), SampleBlock.of(switches)])
    (row,) = replayed(plant(SIX[1:], phase_flags=flags), block)
    assert (row["react_min"], row["aerated_min"]) == (250, pytest.approx(190, abs=3))


@pytest.mark.parametrize("drain_min", [60, 350])
def test_lowering_the_level_is_neither_feed_nor_reaction(drain_min):
    steps = [("feed", 0), ("idle", 60), ("react", 70), ("strip", 280), ("settle", 310)]
    steps = [step for step in steps if step[1] != drain_min] + [("drain", drain_min)]
    shapes = {"turbidity": ([0, 60, 60.1, 70, 70.1, 349, 350], [4, 4, 11, 11, 1, 1, 30])}
    first, _ = replayed(plant(), cycles(2, steps=steps, shapes=shapes))
    assert (first["feed_min"], first["react_min"], first["warnings"]) == (60, 210, None)
    assert first["turbidity_fnu"] == pytest.approx(5 if drain_min == 60 else 4, abs=0.05)


def test_a_level_that_rises_to_the_weir_does_not_measure_the_batch():
    signals = [*(name for name in ALL if name != "flow"), "level"]

    def row(full_min):
        return replayed(plant(signals), cycles(shapes={"level": ([0, full_min], [5.6, 7])}))[0]

    assert row(60)["batch_m3"] == pytest.approx(200, rel=0.05)
    assert "batch" in row(20)["assumed"]


def test_init_knows_their_names():
    names = ("Denitrification", "ANOXIC_2", "Level lowering", "drain", "Aeration")
    assert list(map(phase_named, names)) == ["anoxic", "anoxic", "drain", "drain", "react"]

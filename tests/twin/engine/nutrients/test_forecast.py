import numpy as np
import pytest

from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed, until
from twin.engine import ReactorEngine
from twin.packing import pack


def engine_at(minute, config, block):
    engine = ReactorEngine(config, "R1", live=False)
    engine.push(block)
    engine.advance(START_S + 60 * minute)
    return engine


def forecast_at(minute, config, block):
    engine = engine_at(minute, config, block)
    memory = engine._memory
    return memory.nutrients(memory.validate(engine._tracker.cycle, START_S + 60 * minute))


@pytest.mark.parametrize("signals", [ALL, SIX], ids=["all", "six"])
def test_the_columns_hold_what_the_probes_then_read(signals):
    *_, row = replayed(plant(signals, stripping={"fixed_min": 30}), cycles(4))
    for stem in ("nh4", "no3"):
        read_mg_l = row[f"{stem}_end_mg_l"]
        assert row[f"{stem}_forecast_low_mg_l"] < read_mg_l < row[f"{stem}_forecast_high_mg_l"]
        # Ammonium falls by 1.1 mg/L while stripping.
        assert row[f"{stem}_forecast_mg_l"] == pytest.approx(read_mg_l, abs=0.25)
    assert (row["po4_forecast_mg_l"] is None) == (signals == SIX)


@pytest.mark.parametrize("signals", [ALL, SIX], ids=["all", "six"])
@pytest.mark.parametrize("minute", [60, 75, 85, 91, 100, 279])
def test_a_forecast_expects_the_new_batch_and_uses_no_later_sample(minute, signals):
    config, block = plant(signals), cycles(3)
    whole, cut = (forecast_at(720 + minute, config, b) for b in (block, until(block, 720 + minute)))
    assert pack(whole.state()) == pack(cut.state())
    # Up to minute 90 the analyser still shows the 1 mg/L of the last batch.
    true_mg_l = np.interp(minute, [86, 310], [9, 1])
    assert whole.now.ammonium_mg_l.mean() == pytest.approx(true_mg_l, abs=1.5)


def test_a_probe_that_is_lost_takes_its_forecast_with_it():
    def without(lost):
        block = cycles(alter=lambda name, at, value: None if name == lost and at > 120 else value)
        return forecast_at(270, plant(), block)

    assert without("ammonium") is None
    assert without("phosphate").now.phosphate_mg_l is None
    assert without("oxygen").now.ammonium_mg_l.mean() == pytest.approx(2.4, abs=0.3)


@pytest.mark.parametrize(("last_mg_l", "resting"), [(4.8, True), (3.0, False)])
def test_a_lower_do_is_the_end_of_the_air_only_if_ammonium_stops_falling(last_mg_l, resting):
    shapes = {
        "oxygen": ([0, 79.9, 80, 200, 202, 240], [0.1, 0.1, 2, 2, 1.45, 1.35]),
        "ammonium": ([0, 90, 94, 208, 240], [1, 1, 9, 4.9, last_mg_l]),
    }
    rested_min = 60 * forecast_at(230, plant(SIX), cycles(shapes=shapes)).rested_h
    assert rested_min == pytest.approx(29 * resting, abs=2)


def test_rates_are_learned_each_cycle_unless_learning_is_off_or_reset():
    engine = engine_at(800, plant(), cycles(3))
    assert engine._memory.rates.cycles == 2
    engine.reset_learning()
    assert engine._memory.rates.cycles == 0
    assert engine_at(800, plant(stripping={"learn": False}), cycles(3))._memory.rates.cycles == 0

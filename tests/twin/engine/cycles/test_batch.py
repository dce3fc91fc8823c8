import numpy as np
import pytest

from tests.twin.batches import cycles, plant, replayed
from twin.engine.cycles.batch import Batch
from twin.engine.next_feed import BatchForecaster


@pytest.mark.parametrize(
    ("factor", "used_m3", "shown"),
    [(1, 250, None), (24, None, "batch of 6,0"), (1 / 3600, None, "batch of 0.1 m³")],
    ids=["m3/h", "m3/d", "m3/s"],
)
def test_a_batch_that_cannot_be_is_named(factor, used_m3, shown):
    block = cycles(2, alter=lambda signal, _, value: value * (factor if signal == "flow" else 1))
    cycle = replayed(plant(assume={"batch_m3": 300}), block)[0]
    assert cycle["batch_m3"] == (used_m3 and pytest.approx(used_m3, rel=0.01))
    if shown is None:
        assert cycle["warnings"] is None
    else:
        assert cycle["warnings"].startswith("Check the feed's meter and its unit.")
        assert shown in cycle["warnings"]
        assert "took 300 m³" in cycle["warnings"]


@pytest.mark.parametrize("buffered_m3", [150.0, 250.0])
def test_the_next_batch_follows_the_buffer_whatever_else_is_unknown(buffered_m3):
    random, rows = np.random.default_rng(1), np.full((200, 7), np.nan)
    rows[:, 4] = random.uniform(100, 300, 200)
    rows[:, 1], rows[:, 2], rows[::2, 3] = 50 + rows[:, 4], 250.0, random.uniform(100, 300, 100)
    last = Batch(volume_m3=250, temperature_c=12, depth_m=7, rain=False, assumed=())
    predictors = [250.0, np.nan, buffered_m3, np.nan, np.nan]
    forecast_m3 = BatchForecaster(rows).forecast_m3(predictors, last, np.array([-1.0, 0, 1]))
    assert forecast_m3 == pytest.approx(50 + buffered_m3, rel=0.01)


def test_the_interval_of_the_next_batch_holds_after_few_feeds():
    """Five predictors that tell nothing would fit sixteen batches better than the next one."""
    random, held = np.random.default_rng(2), []
    last = Batch(volume_m3=250, temperature_c=12, depth_m=7, rain=False, assumed=())
    for _ in range(1500):
        *rows, coming = random.normal(250, 25, (17, 7))
        low_m3, high_m3 = BatchForecaster(np.array(rows)).forecast_m3(
            coming[2:].tolist(), last, np.array([-1.0, 1.0])
        )
        held.append(low_m3 <= coming[1] <= high_m3)
    # Between the outer ones of n past errors lie (n - 1) / (n + 1) of the coming ones.
    assert np.mean(held) == pytest.approx(0.683 * 15 / 17, abs=0.04)


def test_a_sound_batch_after_an_impossible_one_is_not_called_impossible():
    block = cycles(3, alter=lambda s, minute, value: value * (s != "flow" or minute // 360 != 1))
    assert "has lately shown an impossible batch" in replayed(plant(), block)[2]["warnings"]

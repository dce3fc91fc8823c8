import numpy as np
import pandas as pd
import pytest

from soft_sensors.nitrogen.turbidity import judge_feed

MINUTES = np.arange(60)
BUMP = 5 + 30 * np.exp(-(((MINUTES - 10) / 4) ** 2))


@pytest.mark.parametrize("rain", [False, True])
def test_the_two_real_batches_are_told_apart(shared_data, rain):
    batches = pd.read_csv(shared_data / "nitrogen/turbidity_two_batches.csv")
    assert judge_feed(batches.not_stripped_fnu.to_numpy(), rain=rain).degassing is True
    assert judge_feed(batches.stripped_30_min_fnu.to_numpy(), rain=rain).degassing is False


def test_a_large_opening_bump_is_not_degassing():
    assert judge_feed(BUMP, rain=False).degassing is False


def test_a_steady_lift_is_degassing_only_in_dry_weather():
    assert judge_feed(BUMP + 15, usual_fnu=6, rain=False).degassing is True
    assert judge_feed(BUMP + 15, usual_fnu=6, rain=True).degassing is None
    assert judge_feed(BUMP + 15, usual_fnu=19, rain=False).degassing is False


def test_a_level_that_another_plant_has_every_day_is_no_degassing_until_the_own_is_known():
    assert judge_feed(BUMP + 15, rain=False).degassing is None


def test_too_little_data_gives_no_verdict():
    assert judge_feed(np.where(MINUTES < 45, BUMP, np.nan), rain=False).degassing is None
    assert judge_feed(np.empty(0), rain=False).degassing is None

import numpy as np
import pytest

from soft_sensors.nutrients.track_record import TrackRecord, correct

MEMBERS = np.random.default_rng(1).standard_normal(32)
FORECAST_MG_L = 2 + 0.4 * (MEMBERS - MEMBERS.mean()) / MEMBERS.std()


def after(came_mg_l):
    record = TrackRecord()
    for mg_l in came_mg_l:
        record = record.after(FORECAST_MG_L, mg_l)
    forecast_mg_l = FORECAST_MG_L[np.newaxis].copy()
    correct(forecast_mg_l, np.zeros(1), *record.correction())
    return forecast_mg_l[0]


def test_without_a_record_the_forecast_stands():
    assert after([]) == pytest.approx(FORECAST_MG_L)


@pytest.mark.parametrize(("mean_mg_l", "sd_mg_l"), [(1.7, 0.25), (2.4, 0.6)])
def test_the_forecast_takes_on_the_mean_and_the_scatter_of_what_came(mean_mg_l, sd_mg_l):
    forecast_mg_l = after(mean_mg_l + sd_mg_l * np.resize([1.0, -1.0], 60))
    assert forecast_mg_l.mean() == pytest.approx(mean_mg_l, abs=0.03)
    assert forecast_mg_l.std() == pytest.approx(sd_mg_l, rel=0.1)


def test_one_wild_reading_moves_little():
    assert after([2.0] * 20 + [50.0]).mean() == pytest.approx(2, abs=0.1)

import math

import numpy as np
import pytest

from soft_sensors.air_history import AirHistory


def history(blown_min, stripped_min=(), until_min=300):
    time_s = 60.0 * np.arange(until_min + 1)
    blown, stripped = (
        [(60.0 * a, 60.0 * b) for a, b in each] for each in (blown_min, stripped_min)
    )
    return AirHistory.of(time_s, np.where(time_s < 60 * 100, 600.0, np.nan), blown, stripped)


def minutes(periods):
    return [(start_s / 60, end_s / 60) for start_s, end_s in periods]


def test_a_reaction_may_aerate_twice_with_pulses_in_its_pause_and_after_it():
    air = history([(60, 110), (125, 128), (150, 200), (220, 223)], [(250, 280)])
    assert minutes(air.aerations) == [(60, 110), (150, 200)]
    assert minutes(air.pauses) == [(110, 150)]
    assert minutes(air.pulses) == [(125, 128), (220, 223)]
    assert (air.first_s, air.aerated_until_s) == (60 * 60, 60 * 200)
    assert (air.minutes, air.off_min) == (50 + 3 + 50 + 3 + 30, 20)


def test_air_that_runs_on_into_stripping_is_one_period_and_its_aeration_ends_there():
    air = history([(60, 120), (125, 250)], [(250, 280)])
    assert (minutes(air.periods), minutes(air.aerations)) == ([(60, 280)], [(60, 250)])
    assert np.flatnonzero(air.flowing(after_s=720))[[0, -1]].tolist() == [72, 280]


def test_an_earlier_moment_knows_nothing_of_what_followed():
    air = history([(60, 110), (150, 200)], [(250, 280)]).until(60 * 130)
    assert (minutes(air.periods), air.stripping, air.off_min) == ([(60, 110)], None, 20)


def test_airflow_that_was_mostly_not_metered_is_unknown():
    air = history([(60, 200)])
    assert air.mean_nm3_h(60 * 60, 60 * 120) == pytest.approx(600)
    assert math.isnan(air.mean_nm3_h(60 * 60, 60 * 200))
    assert math.isnan(history([]).aerated_until_s)


@pytest.mark.parametrize(
    ("last_air", "stripping", "stood_out"),
    [
        ((240, 280), (240, 280), True),
        ((265, 280), (265, 280), True),
        ((200, 280), (250, 280), False),
    ],
)
def test_without_a_code_stripping_is_the_last_air_after_a_pause(last_air, stripping, stood_out):
    late = [(60.0 * 250, 60.0 * last_air[0])]  # empty unless the air came later than expected
    expected = history([(60, 120), last_air], [(250, 280)]).without(late, unseen=[])
    air = expected.ending_in_stripping(60.0 * 280, longest_s=60.0 * 45)
    assert (minutes(air.strippings), air.stripping_stood_out) == ([stripping], stood_out)
    assert air.airless == ()

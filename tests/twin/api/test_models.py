import math

import numpy as np
import pytest

from twin.api import InputError, models


def test_saturation_is_the_handbooks_and_doubles_at_ten_metres():
    surface, deep = models.n2_saturation_mg_l(25, [0, 10.33])
    assert 0.78 * surface == pytest.approx(13.9, abs=0.4)  # N₂ in water under air, at 25 °C
    assert deep == pytest.approx(2 * surface, rel=0.005)
    assert isinstance(models.n2_saturation_mg_l(10), float)


def test_stripping_nears_the_equilibrium_with_air_from_saturation():
    column = models.stripping_column([0, 30, 600], temperature_c=10)
    saturated = models.n2_saturation_mg_l(10, 3.5)
    start, _, end = column.mean_n2_after_strip_mg_l
    assert (start, end) == pytest.approx((saturated, 0.78 * saturated), rel=0.01)
    assert column.min_bed_deficit_mg_l[0] < 0 < column.min_bed_deficit_mg_l[2]


def test_granules_settle_faster_when_large_and_warm():
    velocity_m_h = models.settling_velocity_m_h([[500], [1500]], [10, 20])
    assert velocity_m_h.shape == (2, 2)
    assert (np.diff(velocity_m_h, axis=0) > 0).all()
    assert (np.diff(velocity_m_h, axis=1) > 0).all()


def test_a_bed_starts_mixed_falls_and_is_lifted_by_upflow():
    heights_m = models.bed_height_m(
        [600, 1500], [3, 5], time_min=[0, 60, 60], depth_m=7, upflow_m_h=[0, 0, 4]
    )
    assert heights_m[0] == pytest.approx(0.95 * 7)
    assert heights_m[1] < heights_m[2] < heights_m[0]


def test_a_start_up_has_a_row_for_each_day_and_repeats_with_its_seed():
    first, again = (models.granulation_run(days=3, clusters=200, seed=4) for _ in range(2))
    assert list(first.index) == [0, 1, 2, 3]
    assert first.equals(again)
    assert first.attrs["milestones"]["first_large_d"] is None


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: models.n2_saturation_mg_l(288), "temperature_c: 288 is impossible"),
        (lambda: models.settling_velocity_m_h([500, math.nan]), "diameter_um: nan"),
        (lambda: models.bed_height_m([1, 2], [1, 2, 3], time_min=5, depth_m=7), "do not fit"),
        (lambda: models.granulation_run("fast"), "choose from reference"),
    ],
)
def test_what_is_impossible_is_refused(call, said):
    with pytest.raises(InputError, match=said):
        call()

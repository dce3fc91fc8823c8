from dataclasses import replace

import numpy as np
import pytest

from soft_sensors.models.settling import bed_height_m
from soft_sensors.nitrogen.bed import SizeClasses
from soft_sensors.nitrogen.dip import Dip, fitted_to

SLUDGE = SizeClasses(diameters_um=np.array([100.0, 500, 1500]), g_l=np.array([1.5, 2.5, 4.0]))
TANK = {"depth_m": 7.0, "temperature_c": 12.0}


def heights_m(sludge, upflow_m_h):
    """After 40 minutes of settling, and after an hour of feed."""
    spans_h, upflows_m_h = np.array([40 / 60, 1.0]), np.array([0.0, upflow_m_h])
    solids = sludge.suspension(**TANK).settle(sludge.speed * spans_h, upflows_m_h / sludge.speed)
    return sludge.bulk * bed_height_m(solids.sum(axis=1), TANK["depth_m"])


def fitted(start_m, end_m):
    dip = Dip(start_m=start_m, end_m=end_m, settled_min=40, feed_min=60, upflow_m_h=2.0)
    return fitted_to(SLUDGE, dip, **TANK)


def test_a_dip_finds_a_bed_that_is_a_quarter_lower_than_the_models():
    true_m = heights_m(replace(SLUDGE, bulk=0.75), 2.0)
    assert heights_m(fitted(*true_m), 2.0) == pytest.approx(true_m, rel=0.05)


def test_an_error_in_the_dip_does_not_stop_the_bed_from_rising_in_rain():
    start_m, end_m = heights_m(SLUDGE, 2.0)
    true_rise_m = heights_m(SLUDGE, 4.0)[1] - end_m
    sludge = fitted(1.1 * start_m, 0.9 * end_m)
    assert heights_m(sludge, 4.0)[1] - heights_m(sludge, 2.0)[1] > 0.6 * true_rise_m > 0.3

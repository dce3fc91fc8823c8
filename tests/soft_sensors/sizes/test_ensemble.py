import numpy as np
import pytest

from soft_sensors.models.granulation.parameters import CycleConditions
from soft_sensors.sizes import Aims, Ensemble, Regime, choose, with_mlss


def regime(pressure_m_h):
    conditions = CycleConditions(selection_pressure_m_h=pressure_m_h, max_mlss_g_l=8.0)
    return Regime(conditions=conditions, cycle_h=6.0, wasting_depth_m=2.5)


def begin(sieves_um, g_l, pressure_m_h, members=40):
    return Ensemble.begin(
        sieves_um,
        g_l,
        regime(pressure_m_h),
        np.random.default_rng(0),
        members=members,
        mlss_error=0.1,
        class_error=0.1,
    )


def test_an_mlss_is_weighed_as_the_kalman_filter_weighs_it():
    prior = begin([200], [2.0, 6.0], 5.0)
    before = np.log(prior.mlss_g_l)
    after = np.log(with_mlss(prior, 7.0, 0.05, np.random.default_rng(0)).mlss_g_l)
    gain = before.var(ddof=1) / (before.var(ddof=1) + 0.05**2)
    assert after.mean() == pytest.approx(before.mean() + gain * (np.log(7) - before.mean()))
    assert after.var(ddof=1) == pytest.approx((1 - gain) * before.var(ddof=1))


def test_slower_granules_hold_the_pressure_back():
    # Too many flocs call for more pressure, and the granules are barely fast enough to bear it.
    ensemble = begin([200, 260, 340], [3.0, 0.0, 4.5, 0.0], 3.8)
    aims = Aims(
        mlss_g_l=8.0,
        granule_share=0.9,
        min_mlss_g_l=2.0,
        oversize_um=2500.0,
        oversize_share=0.4,
        min_m_h=2.0,
        max_m_h=8.0,
        step_m_h_d=0.5,
        max_mixed_d=0.03,
        horizon_d=30.0,
    )
    smooth, rough = (choose(ensemble, regime(3.8), aims, outgrowth=f) for f in (1.0, 0.73))
    assert smooth.safe
    assert rough.safe
    assert rough.held_back
    assert rough.goal_m_h < smooth.goal_m_h

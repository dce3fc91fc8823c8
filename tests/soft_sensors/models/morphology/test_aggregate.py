import math

import numpy as np
import pytest
from scipy.integrate import quad

from soft_sensors.models.morphology.aggregate import grow_aggregate
from soft_sensors.models.morphology.conditions import (
    S_MIN_MG_L,
    AggregateParameters,
    BatchFeeding,
    Environment,
    velocity_for_shear_m_s,
)
from soft_sensors.models.morphology.trials import Trial

pytestmark = pytest.mark.slow


def test_shear_gives_the_papers_velocities():
    assert velocity_for_shear_m_s(20) == pytest.approx(0.01)
    assert velocity_for_shear_m_s(250) == pytest.approx(0.05)


def test_the_half_saturation_is_calibrated_as_documented():
    water = Environment(substrate_mg_l=300 * S_MIN_MG_L, shear_per_s=250)
    assert Trial(environment=water).rt == pytest.approx(0.1, rel=0.02)


def test_starved_aggregates_are_flocs_and_fed_ones_granules():
    # Wu et al. (2020), Figure 4b. One seed scatters by 0.04, hence the mean of three.
    def mean_circularity(rt):
        trials = [Trial.at_rt(rt, seed=seed) for seed in range(3)]
        return np.mean([grow_aggregate(trial).circularity for trial in trials])

    assert mean_circularity(0.02) <= 0.25
    assert mean_circularity(0.105) >= 0.55


def test_a_batch_that_starts_well_fed_gives_a_granule_and_a_lean_one_a_floc():
    fed, lean = (grow_aggregate(Trial.at_rt(rt, batch=BatchFeeding())) for rt in (0.2, 0.02))
    assert fed.circularity >= 0.55
    assert lean.circularity <= 0.25
    assert abs(lean.balance_error) < 1e-3


def test_without_limitation_biomass_grows_at_the_maximum_rate():
    # Explicit steps of 1/8 fall short of the exponential by 6 %; the last step is cut short.
    aggregate = grow_aggregate(Trial.at_rt(100, diameter_um=300))
    rate_per_d = math.log1p(aggregate.grown_g_m / aggregate.seed_g_m) / aggregate.age_d[-1]
    assert rate_per_d == pytest.approx(3 * 8 * math.log(1.125), rel=1e-3)
    assert 300 <= aggregate.diameter_um < 315


@pytest.mark.parametrize(("shear_per_s", "detaches"), [(0, False), (150, False), (300, True)])
def test_biomass_balances_and_detaches_only_above_its_strength(shear_per_s, detaches):
    # The peak stress is at most 2.5 times the mean, so 0.5 Pa needs 200/s.
    aggregate = grow_aggregate(Trial.at_rt(0.05, shear_per_s=shear_per_s, diameter_um=250))
    assert (aggregate.detached_g_m > 0.01 * aggregate.grown_g_m) == detaches
    assert abs(aggregate.balance_error) < 1e-3


def test_an_aggregate_too_weak_for_its_shear_stops_and_says_so():
    weak = AggregateParameters(strength_pa=0.001)
    aggregate = grow_aggregate(Trial.at_rt(0.05, parameters=weak))
    assert not aggregate.reached_size
    assert aggregate.diameter_um < 100


def test_the_seed_decides_the_shape():
    first, again, other = (
        grow_aggregate(Trial.at_rt(0.05, diameter_um=150, seed=seed)).biomass_mg_l
        for seed in (4, 4, 5)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("decay_per_h", [1, 5])
def test_the_moments_of_a_batch_give_its_time_average(decay_per_h):
    def response(substrate, velocity):
        return substrate / (3 + substrate) * (1 + 40 * velocity)

    def at(time_h):
        swing = (1 + math.cos(2 * math.pi * time_h)) / 2
        return response(10 * math.exp(-decay_per_h * time_h), 0.05 * swing)

    water = Environment(
        substrate_mg_l=10, shear_per_s=250, batch=BatchFeeding(decay_per_h=decay_per_h)
    )
    moments = [moment for draw in range(100) for moment in water.moments(draw)]
    sampled = sum(share * response(substrate, speed) for substrate, speed, share in moments) / 100
    assert sampled == pytest.approx(quad(at, 0, 4)[0] / 4, rel=0.01)

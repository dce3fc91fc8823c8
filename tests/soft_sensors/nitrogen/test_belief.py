from dataclasses import astuple
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

from soft_sensors.nitrogen.belief import REACH_SD, Belief, sensitivities
from soft_sensors.nitrogen.ensemble import STRUCTURAL_SD_MG_L, degassing_risk, draw
from soft_sensors.nitrogen.reaction_air import OXYGEN_HALF_MG_L
from soft_sensors.nitrogen.transfer import fit_transfer

PRIOR = Belief.prior(np.array([0.4, 0.8]))
FIRST, BOTH = np.array([1.0, 0.0]), np.array([1.0, 1.0])


def test_draws_are_standard_and_uncorrelated():
    sample = np.vstack(astuple(draw(7, 32, 7)))
    assert sample.mean(axis=1) == pytest.approx(0, abs=1e-9)
    assert np.cov(sample, bias=True) == pytest.approx(np.eye(len(sample)), abs=1e-9)


@pytest.mark.parametrize("mg_l", [2.0, 4.0])
def test_risk_of_a_normal_ensemble_is_its_tail_and_that_of_one_plant_in_50_that_is_far_off(mg_l):
    draws = draw(3, 64, 2).learned
    members = SimpleNamespace(threshold_mg_l=0.2 + 0.4 * draws[1])
    spread = np.sqrt(0.8**2 + 0.4**2 + STRUCTURAL_SD_MG_L**2)
    expected = 0.98 * norm.cdf(0.2, mg_l, spread) + 0.02 * norm.cdf(0.2, mg_l, 3 * spread)
    assert degassing_risk(mg_l + 0.8 * draws[0], members) == pytest.approx(expected, rel=0.15)


def test_a_measurement_follows_bayes_rule():
    belief = PRIOR.observe(FIRST, 0.5, 0.4)
    assert (belief.mean[0], belief.covariance[0, 0]) == pytest.approx((0.25, 0.08))
    assert (belief.mean[1], belief.covariance[1, 1]) == pytest.approx((0, 0.64))


def test_a_belief_is_bounded_and_returns_to_the_prior():
    belief, memory_cycles = PRIOR, np.full(2, 50.0)
    for _ in range(500):
        belief = belief.aged(memory_cycles).observe(FIRST, 50.0, 0.1)
    assert belief.mean[0] == REACH_SD * 0.4
    for _ in range(500):
        belief = belief.aged(memory_cycles)
    assert belief.mean == pytest.approx(PRIOR.mean, abs=1e-3)
    assert belief.covariance == pytest.approx(PRIOR.covariance, abs=1e-3)


def test_sensitivities_of_a_linear_prediction_are_its_slopes():
    draws = draw(1, 64, 2)
    constants = PRIOR.observe(BOTH, 1.0, 0.1).sample(draws.learned, np.zeros(2))
    predicted = 4 - 2 * constants[0] + 3 * constants[1] + draws.nitrate
    assert sensitivities(constants, predicted) == pytest.approx([-2, 3])


def test_transfer_is_recovered_from_a_step_in_airflow():
    def slope(hour, state):
        oxygen, probe = state
        kla = 1.3 * (2.0 if hour < 9.5 / 60 else 5.0)
        uptake = 35 * oxygen / (OXYGEN_HALF_MG_L + oxygen)
        return kla * (12 - oxygen) - uptake, 60 * (oxygen - probe)

    minutes = np.arange(26)
    oxygen = solve_ivp(slope, (0, 25 / 60), [2.0, 2.0], t_eval=minutes / 60, max_step=0.001).y[1]
    oxygen += np.random.default_rng(0).normal(0, 0.02, minutes.size)
    factor, error = fit_transfer(oxygen, np.where(minutes < 10, 2.0, 5.0), 12.0)
    assert factor == pytest.approx(1.3, rel=0.1)
    assert error < 0.05
    assert fit_transfer(np.full(26, 2.0), np.full(26, 3.0), 12.0) is None

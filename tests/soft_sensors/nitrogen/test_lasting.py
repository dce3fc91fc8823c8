"""The grid posterior, against particles over all the constants."""

import numpy as np
import pytest
from scipy.stats import binom, norm

from soft_sensors.nitrogen import lasting, signs
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.ensemble import STRUCTURAL_SD_MG_L
from soft_sensors.nitrogen.lasting import ERRORS_MG_L, Margins
from soft_sensors.nitrogen.priors import PRIOR_SD, Constant, slopes_of
from soft_sensors.nitrogen.signs import Look, Turbidity

PRIOR = Belief.prior(PRIOR_SD)
SLOPES = -5 * slopes_of(Constant.BED_HEIGHT) - slopes_of(Constant.THRESHOLD)
SCATTER_MG_L = 0.55
SPREAD_MG_L = np.hypot(SCATTER_MG_L, STRUCTURAL_SD_MG_L)


def margins(estimates, slopes=SLOPES):
    count = len(estimates)
    lines = np.broadcast_to(slopes, (count, len(Constant)))
    return Margins.of(PRIOR, np.array(estimates, float), lines, np.full(count, SCATTER_MG_L))


def posterior(estimates, looks=Look.NONE, turbidity=Turbidity.UNKNOWN, slopes=SLOPES):
    past, each = margins(estimates, slopes), np.zeros(len(estimates), np.intp)
    return past.after(past.grades(), signs.feed_chances(each + turbidity, each, each + looks))


def risk(belief, estimate):
    sd = np.sqrt(belief.variance_of(SLOPES) + SPREAD_MG_L**2)
    return norm.cdf(-(estimate + SLOPES @ belief.mean) / sd)


@pytest.mark.parametrize("true_error", [-1.2, 0.0, 2.5])
def test_the_belief_gives_the_risks_that_particles_give(monkeypatch, true_error):
    for name, still in (("DRIFT_CYCLES", 1e9), ("FAR_OFF_SHARE", 0.0)):
        monkeypatch.setattr(lasting, name, still)
    random = np.random.default_rng(3)
    estimates = random.normal(0.5, 1.2, 24)
    slopes = SLOPES - np.outer(random.normal(0, 0.4, 24), slopes_of(Constant.DENITRIFICATION))
    seen = estimates + true_error + random.normal(0, SPREAD_MG_L, 24) < -0.3
    particles = random.normal(0, PRIOR_SD, (40_000, len(Constant)))
    true = estimates + particles @ slopes.T
    some, plain = (norm.cdf(-(true + excess) / SPREAD_MG_L) for excess in (0, 0.4))
    reported = 0.04 * (1 - some) + 0.5 * (some - plain) + 0.85 * plain
    weights = np.where(seen, reported, 1 - reported).prod(axis=1)
    belief = posterior(estimates, Look.NOT_SEEN + seen, slopes=slopes).belief()
    for wanted, within in ((0.01, 0.4), (0.5, 0.1)):
        estimate = min(np.arange(-5, 6, 0.02), key=lambda at: abs(risk(belief, at) - wanted))
        chances = norm.cdf(-(estimate + particles @ SLOPES) / SPREAD_MG_L)
        assert np.average(chances, weights=weights) == pytest.approx(wanted, rel=within)


def test_without_a_sign_the_belief_stays_as_it_was():
    belief = posterior(np.linspace(-2, 4, 300)).belief()
    assert belief.mean == pytest.approx(PRIOR.mean, abs=1e-9)
    assert belief.covariance == pytest.approx(PRIOR.covariance, abs=1e-9)


def test_a_clear_effluent_cannot_clear_a_plant_whose_probe_may_be_blind():
    clear = posterior([0.0] * 300, turbidity=Turbidity.CLEAR)
    assert 0.2 < risk(clear.belief(), 0.0) < 0.5
    assert risk(posterior([0.0] * 60, Look.NOT_SEEN).belief(), 0.0) < 0.02


@pytest.mark.parametrize("past_estimate", [0.5, 3.0])
def test_a_quiet_probe_makes_no_risk_small_until_it_is_proved(past_estimate):
    safe = norm.isf(0.007) * np.sqrt(PRIOR.variance_of(SLOPES) + SPREAD_MG_L**2)
    quiet = posterior([past_estimate] * 100, turbidity=Turbidity.CLEAR)
    assert risk(quiet.belief(), safe) == pytest.approx(risk(PRIOR, safe), rel=0.1)
    shown = np.array([Turbidity.RAISED] * 4 + [Turbidity.CLEAR] * 100)
    proved = posterior([-4.0] * 4 + [past_estimate] * 100, turbidity=shown)
    assert risk(proved.belief(), safe) < risk(PRIOR, safe) / 3


def test_scum_proves_a_probe_that_showed_it_and_disproves_one_that_did_not():
    shown, missed = (
        posterior([-1.0] * 3, Look.SEEN, t) for t in (Turbidity.RAISED, Turbidity.CLEAR)
    )
    assert missed.sight < 0.25 < 0.99 < shown.sight


def test_a_plant_that_changes_is_followed_within_a_few_looks():
    looks = np.array([Look.NOT_SEEN] * 100 + [Look.SEEN] * 3)
    assert risk(posterior([1.0] * 100, looks[:100]).belief(), 1.0) < 0.01
    assert risk(posterior([1.0] * 103, looks).belief(), 1.0) > 0.3


def test_never_is_as_likely_as_no_scum_in_so_many_looks():
    grades = margins([0.0] * 40).grades()
    log = signs.experience_log(grades, np.full(40, 0.25), "never")
    expected = binom.pmf(0, 10, grades[0] @ [0, 0.5, 0.85])
    assert np.exp(log) == pytest.approx(expected, rel=0.002)


def test_the_more_often_scum_was_seen_the_smaller_is_the_margin():
    past = margins(np.linspace(-1, 2, 100))
    means = []
    for scum in ("never", "rarely", "often"):
        weights = past.prior() * np.exp(
            signs.experience_log(past.grades(), np.full(100, 0.3), scum)
        )
        means.append(np.average(ERRORS_MG_L, weights=weights))
    assert means[0] > means[1] + 0.5 > means[2] + 1


def test_solids_count_by_how_they_follow_the_estimate_and_not_by_their_level_alone():
    days = [margins([estimate] * 4) for estimate in (-1.0, 3.0) * 4]

    def chance_of_degassing(solids_mg_l):
        pairs = zip(solids_mg_l * 4, days, strict=True)
        samples = [signs.Sampled(mg_l, day.grades(), wet=False) for mg_l, day in pairs]
        weights = days[0].prior() * np.exp(signs.solids_log(samples))
        return np.average(ERRORS_MG_L < 1, weights=weights)

    low, high, following = map(chance_of_degassing, ((7, 7), (25, 25), (35, 8)))
    before = np.average(ERRORS_MG_L < 1, weights=days[0].prior())
    assert max(low, high) < before < 0.9 < following

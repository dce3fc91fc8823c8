import numpy as np
import pytest

from soft_sensors.models.granulation import PUBLISHED, Origin, Population, gini, lorenz_curve


def granules(population):
    return np.sum(population.g_l / population.diameter_um**3)


@pytest.mark.parametrize(("diameter_um", "chance"), [(3000, 0.0067), (4000, 0.5), (5000, 0.9933)])
def test_breakage_doubles_the_granules_that_break_and_keeps_their_mass(diameter_um, chance):
    whole = Population.new(diameter_um, 4.0, 2e-4, Origin.SEED)
    broken = whole.broken(PUBLISHED, np.random.default_rng(0))
    sampling = 4 * np.sqrt(chance * (1 - chance) / 20_000)
    assert granules(broken) / granules(whole) - 1 == pytest.approx(chance, abs=sampling)
    assert broken.g_l.sum() == pytest.approx(4.0, rel=1e-12)
    assert broken.diameter_um.min() >= 100
    assert np.array_equal(broken.origin == Origin.BREAKAGE, broken.diameter_um < diameter_um)
    assert set(whole.origin) == {Origin.SEED}


def test_growth_and_splitting_keep_the_number_of_granules():
    sludge = Population.new([100, 900, 2000], [0.1, 0.1, 0.1], 0.1, Origin.SEED)
    grown = sludge.scaled(np.array([1.0, 3.0, 8.0])).split(0.21)
    assert grown.g_l == pytest.approx([0.1, 0.15, 0.15, 0.2, 0.2, 0.2, 0.2])
    assert grown.diameter_um[-1] == pytest.approx(4000)
    assert granules(grown[np.arange(1, 7)]) == pytest.approx(granules(sludge[np.array([1, 2])]))


def test_mixed_wasting_of_less_than_a_cluster_is_right_on_average():
    sludge, random = Population.new(500, 1.0, 0.1, Origin.SEED), np.random.default_rng(0)
    left_g_l = [sludge.thinned(0.03, random).g_l.sum() for _ in range(2000)]
    assert np.mean(left_g_l) == pytest.approx(0.97, abs=0.004)  # four standard errors


def test_gini_equals_the_mean_absolute_difference():
    random = np.random.default_rng(0)
    counts, each = random.integers(1, 9, 30), random.lognormal(size=30)
    everyone = np.repeat(each, counts)
    expected = np.abs(everyone[:, None] - everyone).mean() / (2 * everyone.mean())
    assert gini(*lorenz_curve(counts, counts * each)) == pytest.approx(expected)
    assert gini(*lorenz_curve([3, 1], [0, 0])) == 0

import numpy as np
import pytest
from scipy.special import ndtr

from soft_sensors.small import known_or, median, medians, number_or
from soft_sensors.spread import between_nodes, moments_by_case
from twin.engine.planning.limits import PROBE_SD, chance_over

VALUES = np.random.default_rng(3).lognormal(0.5, 0.8, (5, 32))


def test_moments_are_numpys():
    means, deviations = moments_by_case(VALUES)
    assert means == pytest.approx(VALUES.mean(axis=1))
    assert deviations == pytest.approx(VALUES.std(axis=1))


def test_lines_between_nodes_are_numpys_and_the_ends_hold():
    nodes, at = np.array([0.0, 3, 8, 15, 40]), np.array([-2.0, 0, 2, 8, 39, 40, 90])
    expected = np.array([np.interp(at, nodes, member) for member in VALUES.T]).T
    assert between_nodes(VALUES, nodes, at) == pytest.approx(expected)


def test_the_chance_of_a_breach_is_scipys_also_far_from_the_limit():
    expected = ndtr((VALUES / 2 - 1) / PROBE_SD).mean(axis=1)
    assert chance_over(VALUES, 2) == pytest.approx(expected, abs=1e-14)
    assert chance_over(VALUES[1], 2) == pytest.approx(expected[1], abs=1e-14)


@pytest.mark.parametrize("count", [1, 2, 7, 32])
def test_medians_are_numpys(count):
    assert medians(VALUES[:, :count]) == pytest.approx(np.median(VALUES[:, :count], axis=1))
    assert median(VALUES[0, :count]) == pytest.approx(np.median(VALUES[0, :count]))


def test_only_what_is_unknown_is_replaced():
    assert known_or(np.array([0.0, np.nan, -2.0]), 5.0).tolist() == [0, 5, -2]
    assert (number_or(np.nan, 5.0), number_or(0.0, 5.0)) == (5, 0)
    assert np.isnan(median(np.empty(0)))

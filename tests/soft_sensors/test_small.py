import numpy as np
import pytest

from soft_sensors.small import median, quantiles


@pytest.mark.parametrize("count", [1, 2, 7, 64])
def test_the_quick_statistics_are_numpys(count):
    values, shares = np.random.default_rng(count).normal(size=count), [0.0, 0.05, 0.5, 0.95, 1.0]
    assert median(values) == pytest.approx(np.median(values))
    assert quantiles(values, shares) == pytest.approx(np.quantile(values, shares))

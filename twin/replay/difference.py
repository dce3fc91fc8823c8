"""How much a daily series changed from one period to another, when days are not independent."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

LEAST_DAYS = 10  # in each period; with fewer, the correlation cannot be estimated at all
LEAST_INDEPENDENT_DAYS = 3.0
_HIGHEST_CORRELATION = 0.95

Daily = Mapping[int, float]  # by the day's number


class Change(NamedTuple):
    """The later period's mean less the earlier's, with its interval."""

    value: float
    low: float
    high: float


def change_between(before: Daily, after: Daily, confidence: float) -> Change | None:
    """Welch's interval on the effective number of days. None if they are too few to tell.

    Each period is taken as a first-order autoregression, in which n days with a correlation r
    between neighbours are worth n (1 − r) / (1 + r) independent ones.
    """
    from scipy.special import stdtrit

    if min(len(before), len(after)) < LEAST_DAYS:
        return None
    correlation = _correlation(before, after)
    means, variances, freedoms = [], [], []
    for period in (before, after):
        values = np.array(list(period.values()))
        independent = values.size * (1 - correlation) / (1 + correlation)
        if independent < LEAST_INDEPENDENT_DAYS:
            return None
        means.append(float(values.mean()))
        variances.append(float(values.var()) / (independent - 1))
        freedoms.append(independent - 1)
    value, variance = means[1] - means[0], sum(variances)
    if variance < 1e-18:
        return Change(value, value, value)
    freedom = variance**2 / sum(v**2 / f for v, f in zip(variances, freedoms, strict=True))
    half = float(stdtrit(freedom, (1 + confidence) / 2)) * math.sqrt(variance)
    return Change(value, value - half, value + half)


def _correlation(*periods: Daily) -> float:
    """Between neighbouring days, over all periods. It is never taken to be negative."""
    products, squares = [], []
    for period in periods:
        mean = sum(period.values()) / len(period)
        off = {day: value - mean for day, value in period.items()}
        products += [value * off[day + 1] for day, value in off.items() if day + 1 in off]
        squares += [value**2 for value in off.values()]
    if not products or np.mean(squares) < 1e-12:
        return 0.0
    seen = float(np.mean(products) / np.mean(squares))
    # Measured about each period's own mean, it comes out too low by about (1 + 3 r) / n.
    unbiased = seen + (1 + 3 * seen) * len(periods) / len(squares)
    return min(max(unbiased, 0.0), _HIGHEST_CORRELATION)

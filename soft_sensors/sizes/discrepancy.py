"""How far the granulation model is wrong for one plant, learned from its sieve analyses.

For flocs, small and large granules, the level z = ln(mass + `WEIGHING_G_L`) is taken to move as

    dz = trust × (the model's change) + drift × dt + noise.

One small Kalman filter for each class follows level, trust and drift. It stands outside the
ensemble, whose few members would drown such weak signals in chance correlations.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from soft_sensors.compiled import Array

# Added before taking logarithms: a class is weighed to about this times its relative error.
WEIGHING_G_L = 0.1
SURPRISE = 2.5  # standard deviations; beyond it, an event was missed
_LEVEL, _TRUST, _DRIFT = range(3)
# All assumed, and chosen on simulated start-ups: see validation/wrong_model.py.
TRUST, TRUST_SD, TRUST_MEMORY_D = np.array([0.4, 0.3, 0.2]), np.array([0.45, 0.4, 0.3]), 720.0
DRIFT_SD_PER_D, DRIFT_MEMORY_D = np.array([0.003, 0.01, 0.01]), 50.0
LEVEL_SD_PER_ROOT_D = 0.03


def _prior_mean() -> Array:
    return np.column_stack((np.zeros(3), TRUST, np.zeros(3)))


def _prior_covariance() -> Array:
    sds = np.column_stack((np.full(3, 10.0), TRUST_SD, DRIFT_SD_PER_D))  # the level is unknown
    return np.array([np.diag(sd**2) for sd in sds])


@dataclass(frozen=True, slots=True, kw_only=True)
class Discrepancy:
    """By class. A new one knows no level yet, and has the prior trust."""

    mean: Array = field(default_factory=_prior_mean)
    covariance: Array = field(default_factory=_prior_covariance)

    @property
    def trust(self) -> Array:
        """The share of the model's change that is believed, from 0 to 1."""
        return np.clip(self.mean[:, _TRUST], 0.0, 1.0)

    @property
    def drift_per_d(self) -> Array:
        """Of the level, beside what the model explains."""
        return self.mean[:, _DRIFT]

    def later(self, modelled: Array, days: float, unrest: Array) -> Self:
        """After a step in which the model changed the levels by `modelled`.

        `unrest` is a factor on each class's noise.
        """
        kept = np.array([1.0, math.exp(-days / TRUST_MEMORY_D), math.exp(-days / DRIFT_MEMORY_D)])
        step = np.tile(np.diag(kept), (3, 1, 1))
        step[:, _LEVEL, _TRUST], step[:, _LEVEL, _DRIFT] = modelled, days
        mean = (step @ self.mean[:, :, None])[:, :, 0] + (1 - kept) * _prior_mean()
        covariance = step @ self.covariance @ step.swapaxes(1, 2)
        covariance[:, _LEVEL, _LEVEL] += (unrest * LEVEL_SD_PER_ROOT_D) ** 2 * days
        covariance[:, _TRUST, _TRUST] += TRUST_SD**2 * (1 - kept[_TRUST] ** 2)
        covariance[:, _DRIFT, _DRIFT] += DRIFT_SD_PER_D**2 * (1 - kept[_DRIFT] ** 2)
        return replace(self, mean=mean, covariance=covariance)

    def seen(self, g_l: Array, errors: Array) -> Self:
        """With an analysis of the three classes. A jump counts mostly as a new level."""
        missed = level_of(g_l) - self.mean[:, _LEVEL]
        covariance = self.covariance.copy()
        least = (missed / SURPRISE) ** 2 - errors**2
        covariance[:, _LEVEL, _LEVEL] = np.maximum(covariance[:, _LEVEL, _LEVEL], least)
        with_level = covariance[:, :, _LEVEL]
        gain = with_level / (with_level[:, _LEVEL] + errors**2)[:, None]
        mean = self.mean + gain * missed[:, None]
        covariance = covariance - gain[:, :, None] * with_level[:, None, :]
        # Where trust would leave its range, level and drift take what is left to explain.
        with_trust = covariance[:, :, _TRUST]
        beyond = np.clip(mean[:, _TRUST], 0.0, 1.0) - mean[:, _TRUST]
        mean += with_trust * (beyond / with_trust[:, _TRUST])[:, None]
        return replace(self, mean=mean, covariance=covariance)


def level_of(g_l: Array) -> Array:
    """A class's mass as the filters count it."""
    return np.log(g_l + WEIGHING_G_L)

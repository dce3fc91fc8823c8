"""A joint normal belief about a plant's own constants, bounded and slowly forgetting.

It is a Kalman filter. It is joint because an observation tells only a combination: nitrate that
goes missing may be a fast bed or a biased probe.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from soft_sensors.compiled import Array

REACH_SD = 3.0  # no estimate leaves its prior by more than this
OUTLIER_SD = 2.5  # a larger surprise counts as this large
LEARNED_SHARE = 0.2  # assumed: of the prior variance; with this much gone, a constant is learned


@dataclass(frozen=True, slots=True, kw_only=True)
class Belief:
    """Departures from configured values, whose prior is zero. Each update returns a new belief."""

    prior_sd: Array
    mean: Array
    covariance: Array

    @classmethod
    def prior(cls, sd: Array) -> Self:
        """Nothing learned yet."""
        return cls(prior_sd=sd, mean=np.zeros(sd.size), covariance=np.diag(sd**2))

    def aged(self, memory_cycles: Array) -> Self:
        """One cycle later. Without observations, the belief returns to the prior."""
        kept = np.exp(-1 / memory_cycles)
        renewed = np.diag((1 - kept**2) * self.prior_sd**2)
        covariance = np.outer(kept, kept) * self.covariance + renewed
        return replace(self, mean=kept * self.mean, covariance=covariance)

    def rebased(self, moves: Array) -> Self:
        """With priors that have moved. What is learned keeps its value; the rest follows them.

        Bayes' rule would count a learned value twice once it is copied into the configuration.
        """
        explained = 1 - np.diag(self.covariance) / self.prior_sd**2
        kept = np.clip(explained / LEARNED_SHARE, 0.0, 1.0) * (self.mean - moves)
        reach = REACH_SD * self.prior_sd
        return replace(self, mean=np.where(moves == 0, self.mean, np.clip(kept, -reach, reach)))

    def without(self, constant: int) -> Self:
        """With one constant back at its prior, and unrelated to the others."""
        kept = np.arange(self.mean.size) != constant
        covariance = np.outer(kept, kept) * self.covariance + np.diag(~kept * self.prior_sd**2)
        return replace(self, mean=kept * self.mean, covariance=covariance)

    def or_else(self, other: Self, chance: float) -> Self:
        """With the mean and the covariance of a mixture, in which the other has this chance."""
        apart = other.mean - self.mean
        covariance = (1 - chance) * (self.covariance + chance * np.outer(apart, apart))
        return replace(
            self, mean=self.mean + chance * apart, covariance=covariance + chance * other.covariance
        )

    def sample(self, draws: Array, cycle_sd: Array) -> Array:
        """Members as [constant, member], with what varies from one cycle to the next added.

        `draws` may cover the leading constants only.
        """
        count = len(draws)
        covariance = (self.covariance + np.diag(cycle_sd**2))[:count, :count]
        return np.asarray(self.mean[:count, np.newaxis] + np.linalg.cholesky(covariance) @ draws)

    def variance_of(self, slopes: Array) -> float:
        """The variance of a quantity that depends on the constants with these slopes."""
        return float(slopes @ self.covariance @ slopes)

    def observe(self, slopes: Array, surprise: float, error_sd: float) -> Self:
        """After a measurement that came out `surprise` above what the mean predicted."""
        total = self.variance_of(slopes) + error_sd**2
        limit = OUTLIER_SD * math.sqrt(total)
        along, reach = self.covariance @ slopes, REACH_SD * self.prior_sd
        step = min(max(surprise, -limit), limit) / total
        return type(self)(
            prior_sd=self.prior_sd,
            mean=np.minimum(np.maximum(self.mean + step * along, -reach), reach),
            covariance=self.covariance - along[:, np.newaxis] * along / total,
        )


def sensitivities(constants: Array, predicted: Array) -> Array:
    """How a prediction depends on each constant, by regression over [constant, member]."""
    offsets = constants - constants.mean(axis=1, keepdims=True)
    return np.asarray(np.linalg.solve(offsets @ offsets.T, offsets @ predicted))

"""The DO that the reaction's air will bring: the latest, and how this plant's control moves on."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from soft_sensors.compiled import Array

# All assumed. DO is counted in the filter's steps, and compared by its logarithm.
MOMENTS = np.array([0, 5, 12, 25, 45])  # after this many aerated steps, a habit is kept
RECENT, COMING = 4, 30
LEAST_SD, MEMORY_CYCLES = 0.04, 12


@dataclass(frozen=True, slots=True, kw_only=True)
class OxygenHabit:
    """A plant that holds a setpoint shows no drift. One that paces its DO may show much."""

    usual_mg_l: float = 1.5
    drift: Array = field(default_factory=lambda: np.zeros(MOMENTS.size))
    variance: Array = field(default_factory=lambda: np.where(MOMENTS, 0.3, 0.6) ** 2)
    cycles: Array = field(default_factory=lambda: np.zeros(MOMENTS.size))

    def coming(self, so_far_mg_l: Array) -> tuple[float, float]:
        """The mean and variance of the logarithm of DO, if air goes on."""
        drift, variance = np.interp(so_far_mg_l.size, MOMENTS, self.drift), self.variance
        spread = float(np.interp(so_far_mg_l.size, MOMENTS, variance)) + LEAST_SD**2
        return self._latest(so_far_mg_l) + float(drift), spread

    def after(self, oxygen_mg_l: Array) -> Self:
        """After a reaction with this DO."""
        if oxygen_mg_l.size < RECENT:
            return self
        seen, surprise = oxygen_mg_l.size >= MOMENTS + RECENT, np.zeros(MOMENTS.size)
        for k, steps in enumerate(MOMENTS[seen].tolist()):
            came = math.log(oxygen_mg_l[steps : steps + COMING].mean())
            surprise[k] = came - self._latest(oxygen_mg_l[:steps]) - self.drift[k]
        cycles = np.minimum(self.cycles + seen, MEMORY_CYCLES)
        weight = seen / (cycles + 1)
        surprise[0] *= self.cycles[0] > 0  # the first was measured against a guess
        moved_mg_l = (float(oxygen_mg_l.mean()) - self.usual_mg_l) / min(float(cycles[0]), 4.0)
        return replace(
            self,
            usual_mg_l=self.usual_mg_l + moved_mg_l,
            drift=self.drift + weight * surprise,
            variance=self.variance + np.minimum(2 * weight, 0.5) * (surprise**2 - self.variance),
            cycles=cycles,
        )

    def _latest(self, so_far_mg_l: Array) -> float:
        recent_mg_l = so_far_mg_l[-RECENT:].tolist()
        return math.log((sum(recent_mg_l) + (RECENT - len(recent_mg_l)) * self.usual_mg_l) / RECENT)

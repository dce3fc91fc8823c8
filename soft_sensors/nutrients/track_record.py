"""How a reactor's forecasts from the end of aeration have come true, and what follows from that.

The filter's errors are assumed, and wide enough for a rough real plant. On a steady one they would
keep the air on for doubts that its own cycles have long refuted.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from soft_sensors.compiled import Array, kernel
from soft_sensors.spread import moments

# All assumed.
KEPT_CYCLES = 60
FAITH_CYCLES = 4.0  # the ensemble's own spread weighs as so many cycles
LEAST_SD_MG_L, LARGEST_SURPRISE_SD = 0.03, 4.0
SPREAD_RANGE = (0.5, 2.5)


@dataclass(frozen=True, slots=True)
class TrackRecord:
    """One nutrient's surprises, in the standard deviations that were forecast. Oldest first."""

    surprises: list[float] = field(default_factory=list)

    def after(self, forecast_mg_l: Array, came_mg_l: float) -> Self:
        """With one more forecast, by member, and what came of it."""
        sd_mg_l = max(float(forecast_mg_l.std()), LEAST_SD_MG_L)
        surprise = (came_mg_l - float(forecast_mg_l.mean())) / sd_mg_l
        surprise = min(max(surprise, -LARGEST_SURPRISE_SD), LARGEST_SURPRISE_SD)
        return type(self)([*self.surprises[1 - KEPT_CYCLES :], surprise])

    def correction(self) -> tuple[float, float]:
        """The shift in standard deviations, and the factor on the spread."""
        surprises, weight = np.array(self.surprises), len(self.surprises) + FAITH_CYCLES
        shift = float(surprises.sum()) / weight
        variance = (float(((surprises - shift) ** 2).sum()) + FAITH_CYCLES) / weight
        return shift, min(max(variance**0.5, SPREAD_RANGE[0]), SPREAD_RANGE[1])


@kernel
def corrected(mg_l: Array, shift_sd: Array, spread: Array) -> Array:
    """A forecast as [case, member], after a correction by case."""
    after_mg_l = np.empty(mg_l.shape)
    for case in range(len(mg_l)):
        mean_mg_l, sd_mg_l = moments(mg_l[case])
        for m in range(mg_l.shape[1]):
            moved_mg_l = shift_sd[case] * sd_mg_l + spread[case] * (mg_l[case, m] - mean_mg_l)
            after_mg_l[case, m] = max(mean_mg_l + moved_mg_l, 0.0)
    return after_mg_l

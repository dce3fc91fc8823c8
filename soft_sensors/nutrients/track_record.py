"""How a reactor's forecasts from the end of aeration have come true, and what follows from that.

The filter's errors are assumed, and wide enough for a rough real plant. On a steady one they would
keep the air on for doubts that its own cycles have long refuted.
"""

import math
from dataclasses import dataclass, field
from typing import Self

from soft_sensors.compiled import Array, kernel
from soft_sensors.spread import moments

# All assumed.
KEPT_CYCLES = 60
FAITH_CYCLES = 4.0  # the ensemble's own spread weighs as so many cycles
LEAST_SD_MG_L, LARGEST_SURPRISE_SD = 0.03, 4.0
SPREAD_RANGE = (0.5, 2.5)
REACH_MIN = 30.0  # the record is of the last minutes of air, and says little of more
FAR_SPREAD = 1.0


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
        weight = len(self.surprises) + FAITH_CYCLES
        shift = sum(self.surprises) / weight
        variance = (sum([(each - shift) ** 2 for each in self.surprises]) + FAITH_CYCLES) / weight
        return shift, min(max(variance**0.5, SPREAD_RANGE[0]), SPREAD_RANGE[1])


@kernel
def correct(mg_l: Array, open_air_min: Array, shift_sd: float, spread: float) -> None:
    """A forecast as [case, member], in place. `open_air_min` is air that no reading will end."""
    for case in range(len(mg_l)):
        near, (mean_mg_l, sd_mg_l) = math.exp(-open_air_min[case] / REACH_MIN), moments(mg_l[case])
        factor = near * spread + (1 - near) * max(spread, FAR_SPREAD)
        for m in range(mg_l.shape[1]):
            moved_mg_l = near * shift_sd * sd_mg_l + factor * (mg_l[case, m] - mean_mg_l)
            mg_l[case, m] = max(mean_mg_l + moved_mg_l, 0.0)

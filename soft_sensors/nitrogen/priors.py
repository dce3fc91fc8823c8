"""What the twin has learned about one reactor, and the ensemble that follows from it."""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.column import AERATED_DISPERSION_M2_S, FEEDING_DISPERSION_M2_S
from soft_sensors.nitrogen.ensemble import Z_90, Draws, Members
from soft_sensors.nitrogen.learning import Belief
from twin.config.reactor import Assumptions
from twin.cycles.batch import Batch
from twin.views import Learned


class Constant(IntEnum):
    """What is learned. Factors are in ln. The first `IN_ENSEMBLE` differ between members."""

    DENITRIFICATION = 0
    INFLUENT_DENITRIFICATION = 1
    THETA = 2  # of denitrification, per °C
    KLA = 3
    REACTION_AIR = 4  # on aeration inferred from oxygen demand
    AERATED_DISPERSION = 5
    STILL_DISPERSION = 6
    ADSORPTION = 7  # on the nitrogen factor of eq. 4.1
    BED_HEIGHT = 8
    OFFSET = 9  # mg/L, of the deficit
    THRESHOLD = 10  # mg/L
    LAG = 11  # min
    # Each way of observing has a lasting error of its own, so repeating it gives no certainty.
    REMIX_ERROR = 12  # mg/L
    FEED_REMIX_ERROR = 13  # mg/L; mixing the influent in takes nitrate as well
    KLA_ERROR = 14


IN_ENSEMBLE = 11
# All assumed. By constant: the prior's standard deviation, the memory in cycles, and the standard
# deviation from one cycle to the next.
_SPREADS = {
    Constant.DENITRIFICATION: (0.45, 400, 0.1),
    Constant.INFLUENT_DENITRIFICATION: (0.7, 400, 0.15),
    Constant.THETA: (0.025, 4000, 0.0),
    Constant.KLA: (0.3, 2000, 0.1),
    Constant.REACTION_AIR: (0.3, 1000, 0.2),
    Constant.AERATED_DISPERSION: (0.4, 4000, 0.0),
    Constant.STILL_DISPERSION: (0.45, 4000, 0.1),
    Constant.ADSORPTION: (0.15, 2000, 0.05),
    Constant.BED_HEIGHT: (0.18, 400, 0.03),
    Constant.OFFSET: (0.3, 400, 0.0),
    Constant.THRESHOLD: (0.5, 4000, 0.0),
    Constant.LAG: (6.0, 2000, 0.0),
    Constant.REMIX_ERROR: (0.25, 1000, 0.0),
    Constant.FEED_REMIX_ERROR: (0.5, 1000, 0.0),
    Constant.KLA_ERROR: (0.25, 2000, 0.0),
}
PRIOR_SD, MEMORY_CYCLES, CYCLE_SD = np.array([_SPREADS[constant] for constant in Constant]).T
THETA = 1.07
INFLUENT_DENITRIFICATION_MG_G_H = 1.0  # readily degradable COD is several times faster than stores
REFERENCE_C = 13.5  # of the configured denitrification rate; van Dijk (2022), §2.3.4
ASSUMED_TEMPERATURE_SD_C = 4.0  # a year spans 8 to 23 °C
MEASURED_TEMPERATURE_SD_C = 0.3
ASSUMED_AIRFLOW_SD = 0.2


def slopes_of(*constants: Constant) -> Array:
    """The slopes of the sum of these constants."""
    slopes = np.zeros(len(Constant))
    slopes[list(constants)] = 1.0
    return slopes


@dataclass(slots=True, kw_only=True)
class Knowledge:
    """The belief, and how often each kind of lesson informed it. A new one is the prior."""

    belief: Belief = field(default_factory=lambda: Belief.prior(PRIOR_SD))
    lessons: Counter[str] = field(default_factory=Counter)

    def age(self) -> None:
        """Let a cycle pass."""
        self.belief = self.belief.aged(MEMORY_CYCLES)

    def lag_min(self, assume: Assumptions) -> float:
        """How far the ammonium analyser trails the reactor."""
        return max(assume.analyser_lag_min + float(self.belief.mean[Constant.LAG]), 0.0)

    def constants(self, draws: Draws, batch: Batch) -> Array:
        """Each member's learned constants. What is assumed instead of measured widens them."""
        unlearned = np.diag(self.belief.covariance) / PRIOR_SD**2
        extra_sd = np.zeros(len(Constant))
        if "airflow" in batch.assumed:
            extra_sd[Constant.KLA] = ASSUMED_AIRFLOW_SD
        if "temperature" in batch.assumed:
            # A learned rate already holds much of the effect of a temperature that is not known.
            effect = math.log(THETA) * ASSUMED_TEMPERATURE_SD_C
            extra_sd[Constant.DENITRIFICATION] = effect * unlearned[Constant.DENITRIFICATION]
        return self.belief.sample(draws.learned, np.hypot(CYCLE_SD, extra_sd))

    def view(self, assume: Assumptions, nominal_kla_per_h: float) -> list[Learned]:
        """What an engineer would recognise, beside where it started."""
        rate = assume.denitrification_mg_g_h
        shown = (
            (f"Denitrification in the bed at {REFERENCE_C} °C", "mg/g/h", rate, "nitrate"),
            ("Oxygen transfer while stripping", "1/h", nominal_kla_per_h, "oxygen"),
            ("Bed height, against the settling model", "%", 100.0, "turbidity"),
            ("Deficit at which the bed degasses", "mg/L", 0.0, "turbidity"),
            ("Lag of the ammonium analyser", "min", assume.analyser_lag_min, "lag"),
        )
        factors = (Constant.DENITRIFICATION, Constant.KLA, Constant.BED_HEIGHT)
        views = []
        for constant, (name, unit, prior, lesson) in zip(
            (*factors, Constant.THRESHOLD, Constant.LAG), shown, strict=True
        ):
            sd = math.sqrt(self.belief.variance_of(slopes_of(constant)))
            ends = self.belief.mean[constant] + np.array([0, -Z_90, Z_90]) * sd
            ends = prior * np.exp(ends) if constant in factors else prior + ends
            value, low, high = (np.maximum(ends, 0) if constant is Constant.LAG else ends).tolist()
            cycles = self.lessons[lesson]
            views.append(
                Learned(
                    name=name,
                    unit=unit,
                    prior=prior,
                    value=value,
                    low=low,
                    high=high,
                    cycles=cycles,
                )
            )
        return views

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        belief = Belief(prior_sd=PRIOR_SD, mean=state["mean"], covariance=state["covariance"])
        return cls(belief=belief, lessons=Counter(state["lessons"]))

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        belief = self.belief
        return {"mean": belief.mean, "covariance": belief.covariance, "lessons": dict(self.lessons)}


def build_members(learned: Array, draws: Draws, assume: Assumptions, batch: Batch) -> Members:
    """The ensemble for a cycle, from `Knowledge.constants` and what is never learned."""
    unmeasured = "temperature" in batch.assumed
    temperature_sd_c = ASSUMED_TEMPERATURE_SD_C if unmeasured else MEASURED_TEMPERATURE_SD_C
    warmth = (math.log(THETA) + learned[Constant.THETA]) * (batch.temperature_c - REFERENCE_C)
    return Members(
        temperature_c=np.clip(batch.temperature_c + temperature_sd_c * draws.temperature, 0, 45),
        kla_factor=np.exp(learned[Constant.KLA]),
        reaction_air_factor=np.exp(learned[Constant.REACTION_AIR]),
        aerated_dispersion_m2_s=AERATED_DISPERSION_M2_S
        * np.exp(learned[Constant.AERATED_DISPERSION]),
        still_dispersion_m2_s=FEEDING_DISPERSION_M2_S * np.exp(learned[Constant.STILL_DISPERSION]),
        denitrification_mg_g_h=assume.denitrification_mg_g_h
        * np.exp(learned[Constant.DENITRIFICATION] + warmth),
        influent_denitrification_mg_g_h=INFLUENT_DENITRIFICATION_MG_G_H
        * np.exp(learned[Constant.INFLUENT_DENITRIFICATION] + warmth),
        nitrogen_factor=assume.nitrogen_factor * np.exp(learned[Constant.ADSORPTION]),
        bed_height_factor=np.exp(learned[Constant.BED_HEIGHT]),
        nitrate_error=draws.nitrate,
        offset_mg_l=learned[Constant.OFFSET],
        threshold_mg_l=learned[Constant.THRESHOLD],
    )

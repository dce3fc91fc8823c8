"""What is believed of a reactor before it has been seen, and the ensemble that a belief gives."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.column import AERATED_DISPERSION_M2_S, FEEDING_DISPERSION_M2_S
from soft_sensors.nitrogen.ensemble import Draws, Members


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


@dataclass(frozen=True, slots=True, kw_only=True)
class Priors:
    """The values from which one cycle's members depart, and which of them were not measured."""

    denitrification_mg_g_h: float  # at REFERENCE_C
    nitrogen_factor: float
    temperature_c: float
    temperature_assumed: bool
    airflow_assumed: bool


def sample_constants(belief: Belief, draws: Draws, given: Priors) -> Array:
    """The learned constants as [constant, member]. What is assumed, not measured, widens them."""
    unlearned = np.diag(belief.covariance) / PRIOR_SD**2
    extra_sd = np.zeros(len(Constant))
    if given.airflow_assumed:
        extra_sd[Constant.KLA] = ASSUMED_AIRFLOW_SD
    if given.temperature_assumed:
        # A learned rate already holds much of the effect of a temperature that is not known.
        effect = math.log(THETA) * ASSUMED_TEMPERATURE_SD_C
        extra_sd[Constant.DENITRIFICATION] = effect * unlearned[Constant.DENITRIFICATION]
    return belief.sample(draws.learned, np.hypot(CYCLE_SD, extra_sd))


def build_members(learned: Array, draws: Draws, given: Priors) -> Members:
    """The ensemble for a cycle, from `sample_constants` and what is never learned."""
    unmeasured = given.temperature_assumed
    temperature_sd_c = ASSUMED_TEMPERATURE_SD_C if unmeasured else MEASURED_TEMPERATURE_SD_C
    warmth = (math.log(THETA) + learned[Constant.THETA]) * (given.temperature_c - REFERENCE_C)
    return Members(
        temperature_c=np.clip(given.temperature_c + temperature_sd_c * draws.temperature, 0, 45),
        kla_factor=np.exp(learned[Constant.KLA]),
        reaction_air_factor=np.exp(learned[Constant.REACTION_AIR]),
        aerated_dispersion_m2_s=AERATED_DISPERSION_M2_S
        * np.exp(learned[Constant.AERATED_DISPERSION]),
        still_dispersion_m2_s=FEEDING_DISPERSION_M2_S * np.exp(learned[Constant.STILL_DISPERSION]),
        denitrification_mg_g_h=given.denitrification_mg_g_h
        * np.exp(learned[Constant.DENITRIFICATION] + warmth),
        influent_denitrification_mg_g_h=INFLUENT_DENITRIFICATION_MG_G_H
        * np.exp(learned[Constant.INFLUENT_DENITRIFICATION] + warmth),
        nitrogen_factor=given.nitrogen_factor * np.exp(learned[Constant.ADSORPTION]),
        bed_height_factor=np.exp(learned[Constant.BED_HEIGHT]),
        nitrate_error=draws.nitrate,
        offset_mg_l=learned[Constant.OFFSET],
        threshold_mg_l=learned[Constant.THRESHOLD],
    )

"""What is believed of a reactor before it has been seen, and the ensemble that a belief gives."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.column import AERATED_DISPERSION_M2_S, FEEDING_DISPERSION_M2_S
from soft_sensors.nitrogen.ensemble import Draws, Members
from soft_sensors.nitrogen.other_gases import argon_and_co2_mg_l


class Constant(IntEnum):
    """What is learned. Factors are in ln. The first `IN_ENSEMBLE` differ between members."""

    DENITRIFICATION = 0
    INFLUENT_DENITRIFICATION = 1  # mg/g/h
    THETA = 2  # of denitrification, per °C
    KLA = 3
    REACTION_AIR = 4  # on aeration inferred from oxygen demand
    AERATED_DISPERSION = 5
    STILL_DISPERSION = 6
    ADSORPTION = 7  # on the nitrogen factor of eq. 4.1
    BED_HEIGHT = 8
    OFFSET = 9  # mg/L, of the deficit
    THRESHOLD = 10  # mg/L, beside what argon and CO₂ explain
    NITRATE_BIAS = 11  # mg/L
    ABSORPTION = 12  # of oxygen from a bubble, beside what kLa explains
    CO2 = 13
    ONSET = 14  # of the tenfold transfer from over-saturated water
    NITRATE_GAIN = 15  # what the probe shows of each mg/L; all N₂ of the bed is known through it
    LAG = 16  # min
    # Each way of observing has a lasting error of its own, so repeating it gives no certainty.
    REMIX_ERROR = 17  # mg/L
    FEED_REMIX_ERROR = 18  # mg/L; mixing the influent in takes nitrate as well
    KLA_ERROR = 19
    GAS_PROBE_ERROR = 20  # mg/L
    GAS_METER_ERROR = 21  # mg/L
    BLANKET_ERROR = 22
    NITRATE_DRIFT = 23  # the share of a recent rise in the readings that is the probe's own


IN_ENSEMBLE = 16
# All assumed. By constant: the prior's standard deviation, the memory in cycles, and the standard
# deviation from one cycle to the next.
_SPREADS = {
    Constant.DENITRIFICATION: (0.45, 400, 0.15),
    Constant.INFLUENT_DENITRIFICATION: (0.6, 400, 0.1),
    Constant.THETA: (0.025, 4000, 0.0),
    Constant.KLA: (0.35, 2000, 0.1),
    Constant.REACTION_AIR: (0.3, 1000, 0.2),
    Constant.AERATED_DISPERSION: (0.5, 4000, 0.0),
    Constant.STILL_DISPERSION: (0.5, 4000, 0.1),
    Constant.ADSORPTION: (0.15, 2000, 0.05),
    Constant.BED_HEIGHT: (0.2, 400, 0.07),
    Constant.OFFSET: (0.3, 400, 0.0),
    Constant.THRESHOLD: (0.65, 4000, 0.0),
    Constant.NITRATE_BIAS: (0.8, 600, 0.0),
    Constant.ABSORPTION: (0.25, 4000, 0.0),
    Constant.CO2: (0.5, 1000, 0.15),
    Constant.ONSET: (1.0, 4000, 0.0),
    Constant.NITRATE_GAIN: (0.1, 600, 0.0),
    Constant.LAG: (6.0, 2000, 0.0),
    Constant.REMIX_ERROR: (0.25, 1000, 0.0),
    Constant.FEED_REMIX_ERROR: (0.5, 1000, 0.0),
    Constant.KLA_ERROR: (0.22, 2000, 0.0),
    Constant.GAS_PROBE_ERROR: (0.25, 1000, 0.0),
    Constant.GAS_METER_ERROR: (0.25, 1000, 0.0),
    Constant.BLANKET_ERROR: (0.07, 2000, 0.0),
    Constant.NITRATE_DRIFT: (1.0, 12, 0.0),
}
PRIOR_SD, MEMORY_CYCLES, CYCLE_SD = np.array([_SPREADS[constant] for constant in Constant]).T
THETA = 1.07
# In §2.4.2, COD and nitrate meet only after the feed. One member in five has no such rate at all.
INFLUENT_DENITRIFICATION_MG_G_H = 0.5
ONSET_MG_L = 2.0  # §2.2.6 has the tenfold transfer start at once, which is the unsafe extreme
CO2_MG_L = 20.0  # free CO₂ at pH 7 and 2 mmol/L of bicarbonate
# A bubble needs some excess to start: about 2.5 % of the pressure. With argon and CO₂, the
# threshold is then a little below van Dijk's (2022), who has it at a deficit of zero.
NUCLEATION_MG_L = 0.75
REFERENCE_C = 13.5  # of the configured denitrification rate; van Dijk (2022), §2.3.4
ASSUMED_TEMPERATURE_SD_C = 4.0  # a year spans 8 to 23 °C
MEASURED_TEMPERATURE_SD_C = 0.3
ASSUMED_AIRFLOW_SD = 0.2
DIPPED_BED_SHARE = 0.45  # of the doubt about the bed's height, once it has been measured by hand


def bed_height_share(dipped: bool) -> float:
    """What `Constant.BED_HEIGHT` is multiplied by to give the ln of the factor on the height."""
    return DIPPED_BED_SHARE if dipped else 1.0


def slopes_of(*constants: Constant) -> Array:
    """The slopes of the sum of these constants."""
    slopes = np.zeros(PRIOR_SD.size)
    for constant in constants:
        slopes[constant] = 1.0
    return slopes


@dataclass(frozen=True, slots=True, kw_only=True)
class Priors:
    """The values from which one cycle's members depart, and which of them were not measured."""

    denitrification_mg_g_h: float  # at REFERENCE_C
    nitrogen_factor: float
    temperature_c: float
    depth_m: float
    temperature_assumed: bool
    airflow_assumed: bool
    bed_dipped: bool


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
    cycle_sd = np.hypot(CYCLE_SD, extra_sd)
    # A dip tells the bed's usual height, and nothing of how one feed differs from the next.
    cycle_sd[Constant.BED_HEIGHT] /= bed_height_share(given.bed_dipped)
    return belief.sample(draws.learned, cycle_sd)


def build_members(learned: Array, draws: Draws, given: Priors) -> Members:
    """The ensemble for a cycle, from `sample_constants` and what is never learned."""
    unmeasured = given.temperature_assumed
    temperature_sd_c = ASSUMED_TEMPERATURE_SD_C if unmeasured else MEASURED_TEMPERATURE_SD_C
    warmth = (math.log(THETA) + learned[Constant.THETA]) * (given.temperature_c - REFERENCE_C)
    co2_mg_l = CO2_MG_L * np.exp(learned[Constant.CO2])
    others_mg_l = argon_and_co2_mg_l(co2_mg_l, given.temperature_c, given.depth_m)
    fed_mg_g_h = INFLUENT_DENITRIFICATION_MG_G_H + learned[Constant.INFLUENT_DENITRIFICATION]
    return Members(
        temperature_c=np.clip(given.temperature_c + temperature_sd_c * draws.temperature, 0, 45),
        kla_factor=np.exp(learned[Constant.KLA]),
        reaction_air_factor=np.exp(learned[Constant.REACTION_AIR]),
        aerated_dispersion_m2_s=AERATED_DISPERSION_M2_S
        * np.exp(learned[Constant.AERATED_DISPERSION]),
        still_dispersion_m2_s=FEEDING_DISPERSION_M2_S * np.exp(learned[Constant.STILL_DISPERSION]),
        denitrification_mg_g_h=given.denitrification_mg_g_h
        * np.exp(learned[Constant.DENITRIFICATION] + warmth),
        influent_denitrification_mg_g_h=np.maximum(fed_mg_g_h, 0.0) * np.exp(warmth),
        nitrogen_factor=given.nitrogen_factor * np.exp(learned[Constant.ADSORPTION]),
        bed_height_factor=np.exp(bed_height_share(given.bed_dipped) * learned[Constant.BED_HEIGHT]),
        nitrate_error=draws.nitrate,
        nitrate_bias_mg_l=learned[Constant.NITRATE_BIAS],
        absorption_factor=np.exp(learned[Constant.ABSORPTION]),
        onset_mg_l=ONSET_MG_L * np.exp(learned[Constant.ONSET]),
        other_gases_mg_l=others_mg_l,
        offset_mg_l=learned[Constant.OFFSET],
        threshold_mg_l=others_mg_l - NUCLEATION_MG_L + learned[Constant.THRESHOLD],
    )

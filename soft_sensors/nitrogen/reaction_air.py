"""The reaction's airflow where no meter shows it, from the oxygen balance of the same cycle.

    dDO/dt = kLa (saturation − DO) − uptake
    uptake = (nitrifiers × NH₄ / (K_NH₄ + NH₄) + heterotrophs) × DO / (K_O₂ + DO)

The fall of ammonium tells the nitrifiers' demand. The airflow while stripping is known, so how DO
climbs in that step tells kLa and corrects the demand. In the reaction the same balance then gives
kLa, and so the airflow as a share of the stripping's. The unknowns are weighed on a grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.gas import o2_saturation_mg_l

# All assumed. Those of the uptake, and the spreads, were adjusted in simulation.
# A spread is the standard deviation of a logarithm.
OXYGEN_HALF_MG_L = 0.7  # higher than in flocs, because both must diffuse into the granules
AMMONIUM_HALF_MG_L = 1.0
HETEROTROPHS_MG_G_H = 2.9  # stored food sets it, so it hardly follows the temperature
STORED_FOOD_GAIN = 1.45  # their demand in the reaction over that while stripping
HETEROTROPH_SPREAD = 0.25
NITRIFIER_SPREAD = 0.1
KLA_SPREAD = 0.4  # true over nominal transfer
AIRFLOW_EXPONENT = 0.87  # kLa grows more slowly than airflow, as bubbles grow larger
EXPONENT_SPREAD = 0.1  # between one set of diffusers and the next
OXYGEN_ZERO_MG_L = 0.1  # what a probe shows without oxygen
OXYGEN_ERROR_MG_L = 0.15  # of that zero, and of DO at the probe against the tank's
BALANCE_ERROR_SHARE = 0.07  # of the oxygen supplied in a window
KLA_THETA = 1.024  # the customary temperature coefficient
SETTLING_IN_MIN = 3  # until the tank is mixed and the probe follows
WINDOW_MIN = 8
LONGEST_USED_MIN = 27
SHORTEST_STRIP_MIN = SETTLING_IN_MIN + WINDOW_MIN + 1
_NODES = np.linspace(-2.5, 2.5, 21)


@dataclass(frozen=True, slots=True, kw_only=True)
class Aerated:
    """The water in each aerated minute of one step."""

    oxygen_mg_l: Array
    ammonium_mg_l: Array

    def activities(self, oxygen_error_mg_l: float = 0.0) -> tuple[Array, Array]:
        """The share of their demand that nitrifiers and heterotrophs can take up."""
        oxygen = np.maximum(self.oxygen_mg_l - OXYGEN_ZERO_MG_L + oxygen_error_mg_l, 0.02)
        ammonium = np.maximum(self.ammonium_mg_l, 0.05)
        aired = oxygen / (OXYGEN_HALF_MG_L + oxygen)
        return aired * ammonium / (AMMONIUM_HALF_MG_L + ammonium), aired


@dataclass(frozen=True, slots=True, kw_only=True)
class AirShare:
    """Airflow over the stripping's at each minute, and three spreads of its weighted mean."""

    share: Array
    kla_o2_per_h: Array  # that the uptake needs
    balance_spread: float  # from the demand, the transfer and the temperature
    oxygen_spread: float  # where DO is low, uptake follows it steeply
    exponent_spread: float  # it grows as the two airflows differ

    @property
    def spread(self) -> float:
        """All three together."""
        return math.hypot(self.balance_spread, self.oxygen_spread, self.exponent_spread)


def reaction_air_share(
    reaction: Aerated,
    stripping: Aerated,
    nitrified_mg_l_h: Array,
    importance: Array,
    *,
    stripping_kla_per_h: float,
    mlss_g_l: float,
    depth_m: float,
    temperature_c: float,
    temperature_sd_c: float,
) -> AirShare:
    """Nitrification and `importance` are by minute of the reaction; the latter weighs its spreads.

    With fewer than `SHORTEST_STRIP_MIN` minutes of stripping, only the expected demand speaks.
    """
    warmths = _NODES[::4] if temperature_sd_c else np.zeros(1)
    z_warmth, z_kla, z_demand = np.meshgrid(warmths, _NODES, _NODES, indexing="ij", sparse=True)
    water_c = np.clip(temperature_c + temperature_sd_c * z_warmth, 2.0, 45.0)
    saturation = np.vectorize(o2_saturation_mg_l)(water_c, depth_m)
    kla = stripping_kla_per_h * KLA_THETA ** (water_c - temperature_c) * np.exp(KLA_SPREAD * z_kla)
    nitrifying, respiring = reaction.activities()
    capacity = balance.O2_PER_NITRIFIED_N * nitrified_mg_l_h.sum() / nitrifying.sum()
    nitrifiers = capacity * np.exp(NITRIFIER_SPREAD * z_demand)
    heterotrophs = HETEROTROPHS_MG_G_H * mlss_g_l * np.exp(HETEROTROPH_SPREAD * z_demand)

    misfit = z_warmth**2 + z_kla**2 + z_demand**2
    error = BALANCE_ERROR_SHARE * kla * saturation
    for level_mg_l, climb_mg_l_h, nitrifying_then, respiring_then in _windows(stripping):
        uptake = nitrifiers * nitrifying_then + heterotrophs / STORED_FOOD_GAIN * respiring_then
        unexplained = kla * (saturation - level_mg_l) - uptake - climb_mg_l_h
        misfit = misfit + (unexplained / error) ** 2 + 2 * np.log(error)
    weights = np.exp((misfit.min() - misfit) / 2)
    weights /= weights.sum()

    def expected(values: Array) -> float:
        return float((weights * values).sum())

    def mean(by_minute: Array) -> float:
        return float(np.average(by_minute, weights=importance + 1e-9))

    drive = np.maximum(saturation - mean(reaction.oxygen_mg_l), 1.0)
    logs = np.log((nitrifiers * mean(nitrifying) + heterotrophs * mean(respiring)) / (kla * drive))
    uptake = expected(nitrifiers) * nitrifying + expected(heterotrophs) * respiring
    needed = uptake / np.maximum(expected(saturation) - reaction.oxygen_mg_l, 1.0)
    level = expected(logs)
    # The nitrifiers' uptake is measured, so an error in DO moves only the heterotrophs'.
    moved = expected(heterotrophs) * mean(reaction.activities(OXYGEN_ERROR_MG_L)[1] - respiring)
    return AirShare(
        share=(math.exp(level) * needed / mean(needed)) ** (1 / AIRFLOW_EXPONENT),
        kla_o2_per_h=needed,
        balance_spread=math.sqrt(expected((logs - level) ** 2)) / AIRFLOW_EXPONENT,
        oxygen_spread=moved / mean(uptake) / AIRFLOW_EXPONENT,
        exponent_spread=EXPONENT_SPREAD * abs(level) / AIRFLOW_EXPONENT,
    )


def _windows(stripping: Aerated) -> list[tuple[float, float, float, float]]:
    """Mean DO, its climb per hour, and the mean activities of nitrifiers and heterotrophs."""
    found = []
    nitrifying, respiring = stripping.activities()
    minutes = np.arange(WINDOW_MIN + 1) - WINDOW_MIN / 2
    last = min(respiring.size - 1, LONGEST_USED_MIN)
    for first in range(SETTLING_IN_MIN, last - WINDOW_MIN + 1, WINDOW_MIN):
        window = slice(first, first + WINDOW_MIN + 1)
        oxygen_mg_l = stripping.oxygen_mg_l[window]
        climb_mg_l_h = 60 * float(minutes @ oxygen_mg_l / (minutes @ minutes))
        found.append(
            (oxygen_mg_l.mean(), climb_mg_l_h, nitrifying[window].mean(), respiring[window].mean())
        )
    return found

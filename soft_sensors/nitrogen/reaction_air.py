"""The reaction's airflow where no meter shows it, from the oxygen balance of the same cycle.

    dDO/dt = kLa (saturation − DO) − uptake,    uptake = demand × DO / (K + DO)

The airflow while stripping is known, so how DO climbs in that step tells the sludge's demand. In
the reaction the same balance then gives kLa, and so the airflow as a share of the stripping's. An
error in the nominal kLa largely cancels in that share. The unknowns are weighed on a grid.
"""

from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.gas import o2_saturation_mg_l

# All assumed; the half-saturation, the demand's spread and its gain were adjusted in
# simulation.
# A spread is the standard deviation of a logarithm.
HALF_SATURATION_MG_L = 0.6  # of all oxygen uptake together
KLA_SPREAD = 0.3  # true over nominal transfer
DEMAND_SPREAD = 0.3  # true over expected demand
STORED_FOOD_GAIN = 1.65  # demand in the reaction over that while stripping, when stores are spent
AIRFLOW_EXPONENT = 0.87  # kLa grows more slowly than airflow, as bubbles grow larger
MODEL_SPREAD = 0.12  # of the resulting share, from the gain and the exponent
OXYGEN_ERROR_MG_L = 0.2  # the probe's zero, and DO at the probe against the tank's
BALANCE_ERROR_SHARE = 0.08  # of the oxygen supplied in a window
KLA_THETA = 1.024
SETTLING_IN_MIN = 3  # until the tank is mixed and the probe follows
WINDOW_MIN = 8
LONGEST_USED_MIN = 27
SHORTEST_STRIP_MIN = SETTLING_IN_MIN + WINDOW_MIN + 1
_NODES = np.linspace(-2.5, 2.5, 21)


@dataclass(frozen=True, slots=True)
class AirShare:
    """Airflow over the stripping's at each minute, and how sure its level is."""

    share: Array
    spread: float  # the standard deviation of the level's logarithm


def reaction_air_share(
    oxygen_mg_l: Array,
    nitrified_mg_l_h: Array,
    stripping_oxygen_mg_l: Array,
    *,
    stripping_kla_per_h: float,
    mlss_g_l: float,
    depth_m: float,
    temperature_c: float,
    temperature_sd_c: float,
) -> AirShare:
    """From DO and nitrification in the reaction's aerated minutes, and DO in each of stripping.

    With fewer than `SHORTEST_STRIP_MIN` of the latter, only the expected demand speaks.
    """
    warmths = _NODES[::4] if temperature_sd_c else np.zeros(1)
    z_warmth, z_kla, z_demand = np.meshgrid(warmths, _NODES, _NODES, indexing="ij", sparse=True)
    water_c = np.clip(temperature_c + temperature_sd_c * z_warmth, 2.0, 45.0)
    saturation = np.vectorize(o2_saturation_mg_l)(water_c, depth_m)
    kla = stripping_kla_per_h * KLA_THETA ** (water_c - temperature_c) * np.exp(KLA_SPREAD * z_kla)

    heterotrophs = np.vectorize(balance.oxygen_demand_mg_l_h)(0.0, mlss_g_l, water_c)
    nitrifiers = balance.O2_PER_NITRIFIED_N * nitrified_mg_l_h
    active = _active(oxygen_mg_l)
    expected = nitrifiers.sum() / max(active.sum(), 1e-9) + heterotrophs
    demand = expected * np.exp(DEMAND_SPREAD * z_demand)

    misfit = z_warmth**2 + z_kla**2 + z_demand**2
    for level_mg_l, used, climb_mg_l_h in _windows(stripping_oxygen_mg_l):
        unexplained = kla * (saturation - level_mg_l) - demand / STORED_FOOD_GAIN * used
        error = BALANCE_ERROR_SHARE * kla * saturation
        misfit = misfit + ((unexplained - climb_mg_l_h) / error) ** 2 + 2 * np.log(error)
    weights = np.exp((misfit.min() - misfit) / 2)
    weights /= weights.sum()

    level_mg_l = float(oxygen_mg_l.mean())
    drive = np.maximum(saturation - level_mg_l, 1.0)
    logs = np.log(demand / (kla * drive))
    mean = float((weights * logs).sum())
    usual_drive = float((weights * drive).sum())
    drives = np.maximum(usual_drive + level_mg_l - oxygen_mg_l, 1.0)
    # Where DO is low, uptake follows it steeply, so that a small error in DO matters.
    from_oxygen = _active(oxygen_mg_l + OXYGEN_ERROR_MG_L).sum() / max(active.sum(), 1e-9) - 1
    variance = (weights * (logs - mean) ** 2).sum() + from_oxygen**2
    return AirShare(
        (np.exp(mean) * active * usual_drive / drives) ** (1 / AIRFLOW_EXPONENT),
        float(np.sqrt(variance / AIRFLOW_EXPONENT**2 + MODEL_SPREAD**2)),
    )


def _active(oxygen_mg_l: Array) -> Array:
    """The share of the demand that this much oxygen allows."""
    present = np.maximum(oxygen_mg_l, 0.0)
    return present / (HALF_SATURATION_MG_L + present)


def _windows(oxygen_mg_l: Array) -> list[tuple[float, float, float]]:
    """Mean DO, the share of the demand that it allows, and its climb per hour."""
    found = []
    last = min(oxygen_mg_l.size - 1, LONGEST_USED_MIN)
    for first in range(SETTLING_IN_MIN, last - WINDOW_MIN + 1, WINDOW_MIN):
        window = oxygen_mg_l[first : first + WINDOW_MIN + 1]
        minutes = np.arange(window.size) - WINDOW_MIN / 2
        climb_mg_l_h = 60 * float(minutes @ window / (minutes @ minutes))
        found.append((float(window.mean()), float(_active(window).mean()), climb_mg_l_h))
    return found

"""Oxygen, argon, CO₂ and water vapour: they enrich the bubbles, and share the pressure with N₂.

A bubble can grow where the partial pressures of all dissolved gases add up to more than the local
pressure. Their sum is the total dissolved gas pressure of Standard Methods 2810.
"""

import math

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.gas import (
    ATMOSPHERE_PA,
    N2_IN_AIR,
    REFERENCE_K,
    n2_solubility_mg_l_pa,
    o2_saturation_mg_l,
    pressure_pa,
)
from soft_sensors.water import ZERO_CELSIUS_K

# Dry air, by volume (US Standard Atmosphere, 1976).
O2_IN_AIR, ARGON_IN_AIR = 0.2095, 0.0093
O2_G_NM3 = 1428.0  # an ideal gas at 0 °C
# Sander (2015), doi:10.5194/acp-15-4399-2015.
CO2_SOLUBILITY_MOL_M3_PA, CO2_VANT_HOFF_K = 3.3e-4, 2400.0
CO2_MOLAR_MASS_G_MOL = 44.0
MOST_OXYGEN_ABSORBED = 0.7  # assumed: no diffuser gets more of a bubble's oxygen into the water


def vapour_pa(temperature_c: float) -> float:
    """Over liquid water, by Buck's (1996) equation."""
    t = temperature_c
    return 611.21 * math.exp((18.678 - t / 234.5) * t / (257.14 + t))


def oxygen_pa(oxygen_mg_l: float, temperature_c: float) -> float:
    """The partial pressure of this much dissolved oxygen."""
    in_air_pa = O2_IN_AIR * (ATMOSPHERE_PA - vapour_pa(temperature_c))
    return max(oxygen_mg_l, 0.0) / o2_saturation_mg_l(temperature_c, 0.0) * in_air_pa


def argon_pa(water_depth_m: float) -> float:
    """Nothing makes or uses argon, so it is in equilibrium with the air at half the depth."""
    return ARGON_IN_AIR * float(pressure_pa(water_depth_m / 2))


def co2_pa(co2_mg_l: Array, temperature_c: float) -> Array:
    """The partial pressure of this much free CO₂, by Henry's law."""
    cold_gain = math.exp(CO2_VANT_HOFF_K * (1 / (temperature_c + ZERO_CELSIUS_K) - 1 / REFERENCE_K))
    return co2_mg_l / (CO2_MOLAR_MASS_G_MOL * CO2_SOLUBILITY_MOL_M3_PA * cold_gain)


def argon_and_co2_mg_l(co2_mg_l: Array, temperature_c: float, water_depth_m: float) -> Array:
    """The N₂ that would exert the same pressure as these two. It uses up as much of the deficit."""
    both_pa = argon_pa(water_depth_m) + co2_pa(co2_mg_l, temperature_c)
    return np.asarray(both_pa * n2_solubility_mg_l_pa(temperature_c))


def without_oxygen_mg_l(total_pa: float, oxygen_mg_l: float, temperature_c: float) -> float:
    """A total gas pressure less oxygen and vapour, as the N₂ that would exert it."""
    left_pa = total_pa - oxygen_pa(oxygen_mg_l, temperature_c) - vapour_pa(temperature_c)
    return left_pa * float(n2_solubility_mg_l_pa(temperature_c))


def absorbed_share(transfer_g_m2_h: Array, air_m_h: Array | float) -> Array:
    """The share of a bubble's volume that dissolves as oxygen on its way to the surface.

    It follows from the oxygen balance of a column of one square metre. What is left holds
    `N2_IN_AIR / (1 − share)` of N₂, and so strips less than air would.
    """
    share = transfer_g_m2_h / (O2_G_NM3 * np.maximum(air_m_h, 1e-9))
    return np.clip(share, 0.0, MOST_OXYGEN_ABSORBED * O2_IN_AIR)


def bubble_n2_share(absorbed: float) -> float:
    """The share of N₂ in the dry bubbles at half the depth."""
    return N2_IN_AIR / (1 - absorbed / 2)

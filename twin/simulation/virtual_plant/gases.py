"""The gases beside N₂: what they do to a rising bubble, and to the pressure at which one forms."""

import math

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics import oxygen_saturation_g_m3
from twin.simulation.virtual_plant.dinitrogen import ATMOSPHERE_PA, N2_IN_AIR, vapour_pa

O2_IN_AIR, ARGON_IN_AIR = 0.20946, 0.00934
_O2_G_NM3 = 32.0 / 0.022414  # in a normal cubic metre of pure oxygen


def bubble_n2_shares(absorbed_g_h: Array, airflow_nm3_h: Array, heights: Array) -> Array:
    """The share of N₂ in the dry bubbles, by step and by height as a share of the depth.

    They give up oxygen evenly on their way, and nothing else changes their volume.
    """
    lost = np.clip(absorbed_g_h / (_O2_G_NM3 * airflow_nm3_h), 0.0, 0.9 * O2_IN_AIR)
    return np.asarray(N2_IN_AIR / (1 - np.outer(lost, heights)))


def oxygen_pa(oxygen_mg_l: Array, temperature_c: float) -> Array:
    """The partial pressure of this much dissolved oxygen."""
    in_air_pa = O2_IN_AIR * (ATMOSPHERE_PA - vapour_pa(temperature_c))
    return np.maximum(oxygen_mg_l, 0.0) * (in_air_pa / oxygen_saturation_g_m3(temperature_c))


def argon_pa(bubble_n2_pa: float) -> float:
    """After hours of aeration by bubbles with this much N₂. Nothing makes or uses argon."""
    return bubble_n2_pa * ARGON_IN_AIR / N2_IN_AIR


def carbon_dioxide_pa(co2_mg_l: float, temperature_c: float) -> float:
    """Henry's law. Assumed, from commonly tabulated values: 3.3e-4 mol/m³/Pa at 25 °C, 2400 K."""
    cold_gain = math.exp(2400 * (1 / (temperature_c + 273.15) - 1 / 298.15))
    return co2_mg_l / (44.01 * 3.3e-4 * cold_gain)

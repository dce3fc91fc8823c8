"""Solubility and transfer of N₂ and O₂ (van Dijk 2022, §2.2.6 and Table 2.4)."""

import math

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.water import DENSITY_KG_M3, GRAVITY_M_S2, ZERO_CELSIUS_K

N2_SOLUBILITY_MOL_M3_PA = 6.4e-6  # at REFERENCE_K
N2_VANT_HOFF_K = 1300.0
N2_MOLAR_MASS_G_MOL = 28.0
N2_IN_AIR = 0.78
ATMOSPHERE_PA = 101_325.0
REFERENCE_K = 298.15
KLA_N2_PER_O2 = math.sqrt(1.88e-9 / 2.10e-9)  # eq. 2.4, from the two diffusivities

# Table 2.4's 5.5/h, taken to hold at the 800 m3/h on 150 m2 of §2.3.2 and to scale with airflow.
PUBLISHED_KLA_O2_PER_H = 5.5
PUBLISHED_AIR_M_H = 800 / 150


def pressure_pa(depth_m: Array | float, surface_pa: float = ATMOSPHERE_PA) -> Array:
    """Absolute pressure below the surface (eq. 2.2)."""
    return surface_pa + DENSITY_KG_M3 * GRAVITY_M_S2 * np.asarray(depth_m, dtype=np.float64)


def n2_solubility_mg_l_pa(temperature_c: Array | float) -> Array:
    """Henry's law with van 't Hoff's correction (eq. 2.1 and 2.7).

    The exponent's sign is reversed from the printed equation: solubility rises as water cools.
    """
    temperature_k = np.asarray(temperature_c, dtype=np.float64) + ZERO_CELSIUS_K
    cold_gain = np.exp(N2_VANT_HOFF_K * (1 / temperature_k - 1 / REFERENCE_K))
    return N2_MOLAR_MASS_G_MOL * N2_SOLUBILITY_MOL_M3_PA * cold_gain


def n2_saturation_mg_l(
    temperature_c: Array | float, depth_m: Array | float, surface_pa: float = ATMOSPHERE_PA
) -> Array:
    """N₂ in equilibrium with pure N₂: above it, bubbles form. Air gives `N2_IN_AIR` of this."""
    return n2_solubility_mg_l_pa(temperature_c) * pressure_pa(depth_m, surface_pa)


def o2_saturation_mg_l(temperature_c: float, water_depth_m: float) -> float:
    """O₂ in equilibrium with rising air.

    Assumed: 468/(31.6 + T) at the surface (9.1 mg/L at 20 °C), acting at a third of the depth
    because the bubbles lose oxygen on their way up.
    """
    return 468 / (31.6 + temperature_c) * float(pressure_pa(water_depth_m / 3)) / ATMOSPHERE_PA


def kla_o2_per_h(air_m_h: Array | float) -> Array:
    """Oxygen transfer at a superficial air velocity (airflow over footprint)."""
    return PUBLISHED_KLA_O2_PER_H / PUBLISHED_AIR_M_H * np.asarray(air_m_h, dtype=np.float64)

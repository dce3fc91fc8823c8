"""The true dissolved N₂ over depth. It shares no code or constant with the twin's estimate."""

import math

import numpy as np

from soft_sensors.compiled import Array, kernel

ATMOSPHERE_PA = 101_325.0
_PA_PER_M = 9810.0
N2_IN_AIR = 0.78084
_RELEASE_PER_S = 30 / 3600  # of over-saturation, where air bubbles offer nuclei; assumed


def vapour_pa(temperature_c: float) -> float:
    """By the Magnus formula."""
    return 611.2 * math.exp(17.62 * temperature_c / (243.12 + temperature_c))


def solubility_mg_l_pa(temperature_c: float) -> float:
    """The fit of Hamme and Emerson (2004), doi:10.1016/j.dsr.2004.06.009, for fresh water."""
    scaled = math.log((298.15 - temperature_c) / (273.15 + temperature_c))
    umol_kg = math.exp(6.42931 + scaled * (2.92704 + scaled * (4.32531 + scaled * 4.69149)))
    return 0.028013 * umol_kg / (N2_IN_AIR * (ATMOSPHERE_PA - vapour_pa(temperature_c)))


def saturation_mg_l(temperature_c: float, pressure_pa: float, depths_m: Array) -> Array:
    """N₂ in equilibrium with a bubble of N₂ and water vapour at these depths."""
    dry_pa = pressure_pa - vapour_pa(temperature_c) + _PA_PER_M * depths_m
    return solubility_mg_l_pa(temperature_c) * dry_pa


def air_equilibrium_mg_l(temperature_c: float) -> float:
    """N₂ in water that is open to the air."""
    return N2_IN_AIR * float(saturation_mg_l(temperature_c, ATMOSPHERE_PA, np.zeros(1))[0])


@kernel
def transport(
    start: Array,
    saturation: Array,
    formed: Array,
    kla_per_s: Array,
    dispersion_m2_s: Array,
    bubble_shares: Array,
    upflow_m_s: float,
    influent: float,
    cell_m: float,
    step_s: float,
) -> Array:
    """N₂ by step and cell (0 at the surface), given what is `formed[step, cell]`.

    Explicit finite volumes with van Leer's limiter. Without air nothing escapes, so that
    over-saturation shows as a negative deficit.
    """
    steps, cells = formed.shape
    history, n2, upward = np.empty((steps, cells)), start.copy(), np.empty(cells + 1)
    for step in range(steps):
        conductance, kla = dispersion_m2_s[step] / cell_m, kla_per_s[step]
        parts = int(step_s * ((2.5 * conductance + 2 * upflow_m_s) / cell_m + 20 * kla)) + 1
        part_s = step_s / parts
        release = _RELEASE_PER_S if kla > 0 else 0.0
        lead = upflow_m_s * (1 - upflow_m_s * part_s / cell_m)
        for _ in range(parts):
            upward[0], upward[cells] = upflow_m_s * n2[0], upflow_m_s * influent
            for face in range(1, cells):
                upward[face] = upflow_m_s * n2[face] + conductance * (n2[face] - n2[face - 1])
            for face in range(1, cells - 1 if upflow_m_s > 0 else 1):
                ahead, behind = n2[face - 1] - n2[face], n2[face] - n2[face + 1]
                if ahead * behind > 0:
                    upward[face] += lead * ahead * behind / (ahead + behind)
            for i in range(cells):
                escape = kla * (n2[i] - bubble_shares[step, i] * saturation[i])
                escape += release * max(n2[i] - saturation[i], 0.0)
                carried = (upward[i + 1] - upward[i]) / cell_m
                n2[i] += part_s * (carried - escape) + formed[step, i] / parts
        for i in range(cells):
            history[step, i] = n2[i]
    return history

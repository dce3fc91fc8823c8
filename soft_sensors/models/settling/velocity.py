"""How fast a granule falls: alone, and hindered by its neighbours (van Dijk 2022, §3.2)."""

import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from soft_sensors.compiled import Array, inner
from soft_sensors.lanes import where
from soft_sensors.models.settling.parameters import TWIN, SettlingParameters
from soft_sensors.water import DENSITY_KG_M3, GRAVITY_M_S2, viscosity_pa_s

SECONDS_PER_HOUR = 3600.0
_LEAST_INDEX = 2.39  # Richardson and Zaki (1954), in fully turbulent flow


def _single(*values: float) -> tuple[float, ...]:
    return cast(tuple[float, ...], tuple(np.array(values, dtype=np.float32)))


# In single precision, so that `hindrance` computes in the precision of its arguments.
_ONE, _TWO, _LOWEST = _single(1, 2, -1.25)
_ATANH = _single(1 / 4, 1 / 12, 1 / 20, 1 / 28)
_EXP = _single(1 / 2, 1 / 6, 1 / 24)


def terminal_velocity_m_h(
    diameter_um: ArrayLike, temperature_c: float, parameters: SettlingParameters = TWIN
) -> Array:
    """Velocity of one granule in still, clear water: eq. 3.6 to 3.8, solved in closed form."""
    diameter_m = 1e-6 * np.asarray(diameter_um, dtype=np.float64)
    kinematic_m2_s = viscosity_pa_s(temperature_c) / DENSITY_KG_M3
    # The force balance is C_D Re² = 4/3 Ar, with C_D = a Re^b.
    balance = 4 / 3 * _archimedes(diameter_m, temperature_c, parameters) / parameters.drag_factor
    reynolds: Array = balance ** (1 / (2 + parameters.drag_exponent))
    return SECONDS_PER_HOUR * reynolds * kinematic_m2_s / diameter_m


def settling_properties(
    diameter_um: ArrayLike, temperature_c: float, parameters: SettlingParameters = TWIN
) -> tuple[Array, Array, Array]:
    """The size a particle settles as [µm], its fluidising velocity [m/h] and expansion index."""
    size_um = np.maximum(np.asarray(diameter_um, dtype=np.float64), parameters.floc_um)
    terminal_m_h = terminal_velocity_m_h(size_um, temperature_c, parameters)
    if parameters.index_from == "reynolds":
        flow = DENSITY_KG_M3 * 1e-6 * size_um * terminal_m_h / SECONDS_PER_HOUR
        index = 10.35 * (flow / viscosity_pa_s(temperature_c)) ** -0.18  # eq. 3.11
    elif parameters.index_from == "size":
        index = parameters.index_at_1500_um * (size_um / 1500) ** parameters.index_exponent
        index = np.maximum(index, _LEAST_INDEX)
    else:
        archimedes = _archimedes(1e-6 * size_um, temperature_c, parameters)
        index = 1 / (9.143e-6 * archimedes**0.7728 + 0.2)  # eq. 5.13
    return size_um, parameters.fluidising_ratio * terminal_m_h, index


def expanded_voidage(
    diameter_um: float,
    upflow_m_h: ArrayLike,
    temperature_c: float,
    parameters: SettlingParameters = TWIN,
) -> Array:
    """Voidage of a fluidised bed of one size, by Richardson and Zaki (eq. 3.9)."""
    _, fluidising_m_h, index = settling_properties(diameter_um, temperature_c, parameters)
    voidage: Array = (np.asarray(upflow_m_h, dtype=np.float64) / fluidising_m_h) ** (1 / index)
    return np.clip(voidage, parameters.min_voidage, 1.0)


def _archimedes(diameter_m: Array, temperature_c: float, parameters: SettlingParameters) -> Array:
    excess_kg_m3 = parameters.granule_density_kg_m3 - DENSITY_KG_M3
    per_m3 = GRAVITY_M_S2 * DENSITY_KG_M3 * excess_kg_m3 / viscosity_pa_s(temperature_c) ** 2
    return per_m3 * diameter_m * diameter_m * diameter_m


@inner
def particle_gap_um(solids: float, solids_um: float) -> float:
    """Mean gap between particles (eq. 3.15 and 3.16).

    `solids` is their volume fraction, and `solids_um` the sum of fraction times size.
    """
    crowd = max(solids, 1e-12)
    # crowd ** (-1/3) to 1e-7 by Newton's method; a library call would stop loops vectorising.
    fourth = math.sqrt(math.sqrt(crowd))
    sixteenth = math.sqrt(math.sqrt(fourth))
    spacing = 1 / (fourth * sixteenth * math.sqrt(math.sqrt(sixteenth)))
    for _ in range(4):
        spacing *= (4 - crowd * spacing * spacing * spacing) / 3
    return max(solids_um, 1e-9) / crowd * (spacing - 1)


@inner
def hindrance(voidage: float, gap_per_size: float, index: float, apparent_margin: float) -> float:
    """Settling velocity over fluidising velocity (eq. 3.12 and 3.15, all of one density).

    `gap_per_size` is `particle_gap_um` over the particle's own size. Free of branches and library
    calls, so that loops over it vectorise.
    """
    shell = _ONE + gap_per_size
    apparent = _ONE - _ONE / (shell * shell * shell)
    felt = where(apparent - voidage < apparent_margin, voidage, apparent)
    return voidage * _fraction_power(felt, index - _TWO)


@inner
def _fraction_power(base: float, exponent: float) -> float:
    # base ** exponent for 0 <= base <= 1, to about 1e-4: series for the logarithm and the power.
    halved = math.sqrt(base)
    z = (halved - _ONE) / (halved + _ONE)
    z2 = z * z
    series = _ATANH[0] + z2 * (_ATANH[1] + z2 * (_ATANH[2] + z2 * _ATANH[3]))
    y = max(exponent * z * series, _LOWEST)  # a sixteenth of the result's logarithm
    root = _ONE + y * (_ONE + y * (_EXP[0] + y * (_EXP[1] + y * _EXP[2])))
    root *= root
    root *= root
    root *= root
    return root * root

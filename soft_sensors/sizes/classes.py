"""The sixteen classes that settle and feed on behalf of the size grid, and their tables.

The tables hold the cluster model's own hindrance law and uptake, so that the two models differ
in their numerics only.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.lanes import LaneArray, Lanes
from soft_sensors.models.granulation.parameters import GranulationParameters
from soft_sensors.models.granulation.uptake import uptake_mg_l_s
from soft_sensors.models.settling import hindrance, particle_gap_um, settling_properties
from soft_sensors.sizes.grid import SizeGrid, ln_volume

# Closest where a particle first outruns the flocs, which decides the length of the lag phase.
CLASS_UM = np.array(
    [100, 210, 230, 260, 300, 360, 440, 550, 700, 900, 1200, 1600, 2100, 2800, 3800, 6500.0]
)
CLASSES = CLASS_UM.size  # a multiple of LANES, for `interpolate_rows`
LEVELS_MG_L = np.array([0, 1, 3, 8, 16, 30, 50, 80, 125, 200, 350, 700, 2000, 1e5])
SOLIDS_STEP = 0.01  # of the hindrance table, in volume fraction
MEAN_STEP = 0.125  # of the same, in the square root of the mean size over that of flocs
SOLIDS_NODES, MEAN_NODES = 62, 40
_BED_VOIDAGE = 0.65  # for the film: between a packed bed (0.5) and a blanket of flocs (0.8)


class Tables(NamedTuple):
    """Everything that depends only on the constants, the grid, temperature and upflow."""

    step: float
    diameter_um: Array  # by section
    velocity_m_h: Array  # fluidising, by section
    position: Array  # of each section among the classes; the fraction interpolates
    class_size: Array  # the size each class settles as, over that of flocs
    class_velocity_m_h: Array
    slowing: Array  # hindrance by mean size, solids and class
    uptake_per_h: Array  # g COD per g, by level and class
    solids_g_l: float  # inside a granule
    packed: float  # volume fraction
    max_stored: float  # g COD per g


@lru_cache(maxsize=256)
def _tables(
    grid: SizeGrid, parameters: GranulationParameters, temperature_c: float, upflow_m_h: float
) -> Tables:
    settling = parameters.settling
    size_um, class_velocity_m_h, _ = settling_properties(CLASS_UM, temperature_c, settling)
    uptake = [
        uptake_mg_l_s(
            CLASS_UM,
            level_mg_l,
            upflow_m_h=upflow_m_h,
            voidage=_BED_VOIDAGE,
            temperature_c=temperature_c,
            parameters=parameters,
        )
        for level_mg_l in LEVELS_MG_L
    ]
    solids_mg_l = 1000 * settling.granule_solids_g_l
    return Tables(
        step=grid.step,
        diameter_um=grid.diameters_um,
        velocity_m_h=settling_properties(grid.diameters_um, temperature_c, settling)[1],
        position=_class_position(grid),
        class_size=size_um / size_um[0],
        class_velocity_m_h=class_velocity_m_h,
        slowing=_slowing_table(parameters),
        uptake_per_h=3600 * np.array(uptake) / solids_mg_l,
        solids_g_l=float(settling.granule_solids_g_l),
        packed=1 - settling.min_voidage,
        max_stored=parameters.max_pha_mg_l / solids_mg_l,
    )


@lru_cache(maxsize=16)
def tables(
    grid: SizeGrid, parameters: GranulationParameters, temperature_c: float, upflow_m_h: float
) -> Tables:
    """The tables, kept per 2 °C and per m/h; the film around a granule feels little of either.

    Settling does feel a degree, so velocities are for the exact temperature.
    """
    near_c = 2.0 * round(temperature_c / 2)
    kept = _tables(grid, parameters, near_c, round(upflow_m_h - 0.5) + 0.5)
    exact_m_h = settling_properties(CLASS_UM, temperature_c, parameters.settling)[1]
    warmer = exact_m_h[0] / kept.class_velocity_m_h[0]  # the same for every size
    return kept._replace(class_velocity_m_h=exact_m_h, velocity_m_h=warmer * kept.velocity_m_h)


def _class_position(grid: SizeGrid) -> Array:
    """Where each section lies among the classes, as a fractional index."""
    position = np.interp(ln_volume(grid.diameters_um), ln_volume(CLASS_UM), np.arange(CLASSES))
    return np.minimum(position, CLASSES - 1.000001)


@lru_cache(maxsize=8)
def _slowing_table(parameters: GranulationParameters) -> Array:
    size_um, _, index = settling_properties(CLASS_UM, 20.0, parameters.settling)
    return _tabulate(size_um, index, float(parameters.settling.apparent_margin))


@kernel
def _tabulate(size_um: Array, index: Array, margin: float) -> Array:
    table = np.empty((MEAN_NODES, SOLIDS_NODES, CLASSES))
    for mean in range(MEAN_NODES):
        mean_um = size_um[0] * (1 + mean * MEAN_STEP) ** 2
        for node in range(SOLIDS_NODES):
            solids = node * SOLIDS_STEP
            gap_um = particle_gap_um(solids, solids * mean_um)
            for j in range(CLASSES):
                table[mean, node, j] = hindrance(1 - solids, gap_um / size_um[j], index[j], margin)
    return table


@inner
def gather(g_l: LaneArray, position: Array, class_g_l: LaneArray) -> None:
    """Fill in the mass per class. Each section is shared between the two classes around it."""
    for j in range(CLASSES):
        class_g_l[j] = 0.0
    for i in range(position.size):
        j = int(position[i])
        upper_g_l = (position[i] - j) * g_l[i]
        class_g_l[j] += g_l[i] - upper_g_l
        class_g_l[j + 1] += upper_g_l


@inner
def scattered(by_class: LaneArray, position: float) -> Lanes:
    """A section's value, interpolated with the weights of `gather`, so that totals agree."""
    j = int(position)
    value: Lanes = by_class[j] + (position - j) * (by_class[j + 1] - by_class[j])
    return value

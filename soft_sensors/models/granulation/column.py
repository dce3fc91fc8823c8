"""Settling and feeding of the clusters: from plant units to those of the kernels in `motion`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.block import BELOW_SURFACE, Clusters, Phase
from soft_sensors.models.granulation.motion import run_phase
from soft_sensors.models.granulation.parameters import CycleConditions, GranulationParameters
from soft_sensors.models.granulation.radial import open_flow_number
from soft_sensors.models.granulation.uptake import size_node, uptake_table
from soft_sensors.models.settling import settling_properties


@dataclass(frozen=True, slots=True, kw_only=True)
class Grid:
    """Resolution in height and time."""

    cells: int = 120
    step_s: float = 15.0

    def __post_init__(self) -> None:
        if not (10 <= self.cells <= 2000 and 0.1 <= self.step_s <= 120):
            raise ValueError("give 10 to 2000 cells, and a step of 0.1 to 120 s")


class Fed(NamedTuple):
    """What became of a batch's substrate."""

    pha_mg_l: Array  # in each cluster, per litre of granule
    dissolved_mg_l: Array  # left in each cell, floor first, per litre of reactor
    effluent_mg_l: float  # pushed out at the surface, per litre of reactor


def settle(
    height: Array,
    diameter_um: Array,
    g_l: Array,
    conditions: CycleConditions,
    parameters: GranulationParameters,
    grid: Grid,
) -> Array:
    """Each cluster's height after the settling time. Heights are fractions of the depth."""
    steps = math.ceil(60 * conditions.settle_min / grid.step_s)
    per_m_h = conditions.settle_min / 60 / max(steps, 1) * grid.cells / conditions.depth_m
    clusters = _lay_out(height, diameter_um, g_l, conditions, parameters, grid.cells, per_m_h)
    settling = parameters.settling
    phase = Phase(steps, 0.0, 1 - settling.min_voidage, float(settling.apparent_margin))
    run_phase(clusters, phase, np.zeros(grid.cells), np.zeros((0, 0, 0)))
    return clusters.height.astype(np.float64) / grid.cells


def feed(
    height: Array,
    diameter_um: Array,
    g_l: Array,
    conditions: CycleConditions,
    parameters: GranulationParameters,
    grid: Grid,
) -> Fed:
    """Feed one batch through the settled clusters."""
    stirred = conditions.feeding == "mixed"
    cells = 1 if stirred else grid.cells
    batch_cells = 0.0 if stirred else conditions.exchange_ratio * cells
    steps = math.ceil(max(60 * conditions.feed_min / grid.step_s, batch_cells))
    step_s = 60 * conditions.feed_min / steps
    per_m_h = step_s / 3600 * cells / conditions.depth_m
    clusters = _lay_out(height, diameter_um, g_l, conditions, parameters, cells, per_m_h)
    settling = parameters.settling
    if conditions.feeding == "unselective":
        floc = settling_properties(parameters.new_floc_um, conditions.temperature_c, settling)
        clusters.size_um[:], clusters.fall[:], clusters.expansion[:] = floc
        clusters.fall[:] *= per_m_h
    phase = Phase(
        steps=steps,
        rise=batch_cells / steps,
        packed=1 - settling.min_voidage,
        margin=float(settling.apparent_margin),
        fed=True,
        inlet_mg_l=float(conditions.gfs_mg_l),
        peclet=float(parameters.peclet),
        flow_number=open_flow_number(conditions.upflow_m_h, conditions.temperature_c, parameters),
        half_mg_l=float(parameters.gfs_half_saturation_mg_l),
        top_mg_l=parameters.max_uptake_mg_l_s * step_s,
        max_pha_mg_l=float(parameters.max_pha_mg_l),
    )
    dissolved = np.zeros(cells)
    if stirred:
        dissolved += conditions.exchange_ratio * conditions.gfs_mg_l
    table = uptake_table(conditions.temperature_c, parameters)
    effluent = run_phase(clusters, phase, dissolved, table)
    return Fed(clusters.pha_mg_l, dissolved / cells, effluent / cells)


def _lay_out(
    height: Array,
    diameter_um: Array,
    g_l: Array,
    conditions: CycleConditions,
    parameters: GranulationParameters,
    cells: int,
    per_m_h: float,
) -> Clusters:
    settling = parameters.settling
    size_um, fall_m_h, index = settling_properties(diameter_um, conditions.temperature_c, settling)
    cell_height = np.minimum(height * cells, cells - BELOW_SURFACE).astype(np.float32)
    return Clusters(
        height=cell_height,
        cell=cell_height.astype(np.uint32),
        size_um=size_um.astype(np.float32),
        fall=(fall_m_h * per_m_h).astype(np.float32),
        expansion=index.astype(np.float32),
        volume=g_l * (cells / settling.granule_solids_g_l),
        node=size_node(diameter_um),
        pha_mg_l=np.zeros_like(g_l),
        hungry=np.ones(g_l.size, dtype=np.bool_),
    )

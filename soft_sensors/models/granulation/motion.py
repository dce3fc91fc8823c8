"""A phase of settling or feeding, step by step, over the whole column.

The clusters are cut into blocks by their number alone. Each block keeps its own sums per cell and
gets an equal share of each cell's room. The sums are added in a fixed order, so the result does
not depend on how many threads share the blocks.
"""

import numba
import numpy as np

from soft_sensors.compiled import Array, kernel, parallel_kernel
from soft_sensors.models.granulation.block import (
    Cells,
    Clusters,
    Phase,
    Sums,
    enter_block,
    read_meter,
    step_block,
)
from soft_sensors.models.granulation.bulk import transport
from soft_sensors.models.granulation.radial import film_number
from soft_sensors.models.granulation.uptake import SIZE_NODES, uptake_by_size
from soft_sensors.models.settling import particle_gap_um

_BLOCK = 8192  # with fewer clusters, waking a second thread costs what it gains
_NEARLY_PACKED = 0.9  # no cluster falls through a cell that is this full in a single step
_TRACE_MG_L = 1e-3  # less is left for the reaction phase


@kernel
def run_phase(clusters: Clusters, phase: Phase, dissolved: Array, table: Array) -> float:
    """Run a phase, changing `clusters` and `dissolved`. Returns the substrate that left."""
    count, size = clusters.height.size, dissolved.size
    blocks = 1 if count <= _BLOCK else 2 * ((count - 1) // (2 * _BLOCK) + 1)
    nodes = SIZE_NODES if phase.fed else 0
    by_block, by_cell = np.zeros((3, blocks, size)), np.zeros((3, size), np.float32)
    sums = Sums(by_block[0], by_block[1], np.zeros((blocks, size, nodes)), by_block[2])
    by_node = np.zeros((2, size, nodes))
    cells = Cells(by_cell[0], by_cell[1], by_cell[2], np.zeros(size), by_node[0], by_node[1])
    for block in range(blocks):
        enter_block(clusters, phase, sums, block)
    solids, solids_um, asked = np.empty(size), np.empty(size), np.empty(size)
    voidage, before = np.empty(size), np.empty(size)
    typical = clusters.volume.sum() / max(count, 1)
    effluent = 0.0
    for step in range(phase.steps):
        _add_blocks(sums.solids, solids)
        _add_blocks(sums.solids_um, solids_um)
        _survey(solids, solids_um, phase.packed, blocks, typical, cells)
        if phase.fed:
            for c in range(size):
                now = max(1 - solids[c], 0.1)
                before[c] = voidage[c] if step else now
                voidage[c] = now
            inlet_mg_l = phase.inlet_mg_l
            effluent += transport(dissolved, before, voidage, phase.rise, inlet_mg_l, phase.peclet)
            _offer(dissolved, voidage, phase, table, cells.offer)
        may_be_full = phase.fed and (step + 0.5) * phase.top_mg_l > phase.max_pha_mg_l
        if blocks > 1:
            _step_blocks(clusters, phase, cells, sums, may_be_full)
        else:
            step_block(clusters, phase, cells, sums, may_be_full, blocks - 1)
        if phase.fed:
            _add_blocks(sums.asked, asked)
            _supply(dissolved, asked, phase.top_mg_l, cells)
    if phase.fed:
        for i in range(count):
            if clusters.hungry[i]:
                clusters.pha_mg_l[i] += read_meter(
                    cells.meter_mg_l, clusters.cell[i], clusters.node[i]
                )
    return effluent


@kernel
def _add_blocks(by_block: Array, total: Array) -> None:
    for c in range(total.size):
        total[c] = by_block[0, c]
    for block in range(1, by_block.shape[0]):
        for c in range(total.size):
            total[c] += by_block[block, c]


@kernel
def _survey(
    solids: Array, solids_um: Array, packed: float, blocks: int, typical: float, cells: Cells
) -> None:
    """What hinders and what stops a cluster in each cell."""
    voidage, gap_um, room = cells.voidage_below, cells.gap_below_um, cells.room
    for c in range(solids.size - 1):
        voidage[c + 1] = max(1 - solids[c], 0.1)
        gap_um[c + 1] = particle_gap_um(min(solids[c], 0.9), solids_um[c])
    voidage[0], gap_um[0] = voidage[min(1, solids.size - 1)], gap_um[min(1, solids.size - 1)]
    for c in range(solids.size):
        room[c] = max(packed - solids[c], 0.0) / blocks
    floor = 0
    for c in range(solids.size):
        may_enter = c == floor > 0 and room[c - 1] > typical
        cells.lowest[c] = floor - may_enter
        if solids[c] > _NEARLY_PACKED * packed:
            floor = c + 1


@kernel
def _offer(dissolved: Array, voidage: Array, phase: Phase, table: Array, offer: Array) -> None:
    for c in range(dissolved.size):
        if dissolved[c] > _TRACE_MG_L:
            film = film_number(phase.flow_number, voidage[c])
            uptake_by_size(table, dissolved[c] / voidage[c], film, phase.half_mg_l, offer[c])
        elif offer[c, 0] > 0:
            for node in range(SIZE_NODES):
                offer[c, node] = 0.0


@kernel
def _supply(dissolved: Array, asked: Array, top_mg_l: float, cells: Cells) -> None:
    """Give each cell's clusters what they asked, or their share of what it holds."""
    for c in range(dissolved.size):
        if asked[c] > 1e-12:
            granted_mg_l = min(top_mg_l, dissolved[c] / asked[c])
            dissolved[c] -= granted_mg_l * asked[c]
            for node in range(SIZE_NODES):
                cells.meter_mg_l[c, node] += granted_mg_l * cells.offer[c, node]


@parallel_kernel
def _step_blocks(
    clusters: Clusters, phase: Phase, cells: Cells, sums: Sums, may_be_full: bool
) -> None:
    for block in numba.prange(sums.solids.shape[0]):
        step_block(clusters, phase, cells, sums, may_be_full, numba.int64(block))

"""What one block of clusters does in a time step (van Dijk 2022, eq. 5.10 to 5.14).

Heights count in cells from the floor, and time in steps.

- Few clusters change cell in a step, and only those touch the sums per cell. Each cell runs a
  meter of what a granule of each size has taken up there; a cluster reads it on entry and exit.
- Motion is in single precision, for speed. All that is conserved is in double.
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.granulation.uptake import SIZE_NODES
from soft_sensors.models.settling import hindrance

Single = NDArray[np.float32]

BELOW_SURFACE = 1e-3  # cells; no cluster rises further, so none leaves with the effluent
_TILE = 512  # clusters worked on together, so that they stay in the first-level cache


class Clusters(NamedTuple):
    """One value per cluster."""

    height: Single
    cell: NDArray[np.uint32]
    size_um: Single  # the size it settles as
    fall: Single  # fluidising velocity, in cells per step
    expansion: Single  # its index
    volume: Array  # as a fraction of one cell
    node: Array  # its true size, as a position on the uptake table
    pha_mg_l: Array  # during a phase: less the reading of its cell's meter
    hungry: NDArray[np.bool_]  # it has room for more PHA


class Phase(NamedTuple):
    """Settling or feeding."""

    steps: int
    rise: float  # upflow, in cells per step; at most 1
    packed: float
    margin: float
    fed: bool = False
    inlet_mg_l: float = 0.0
    peclet: float = 1.0
    flow_number: float = 0.0
    half_mg_l: float = 1.0
    top_mg_l: float = 0.0  # the most that a granule takes up in one step
    max_pha_mg_l: float = 0.0


class Cells(NamedTuple):
    """What a cluster in each cell meets during one step."""

    voidage_below: Single
    gap_below_um: Single
    lowest: Single  # the lowest height that it can reach
    room: Array  # the volume that each block may still bring in
    offer: Array  # by size node: uptake as a share of the maximum rate, if the cell has enough
    meter_mg_l: Array  # by size node


class Sums(NamedTuple):
    """By block and cell."""

    solids: Array
    solids_um: Array
    hungry: Array  # volume, also by size node
    asked: Array  # hungry volume times offer


@kernel
def enter_block(clusters: Clusters, phase: Phase, sums: Sums, block: int) -> None:
    count, blocks = clusters.height.size, sums.solids.shape[0]
    for i in range(count * block // blocks, count * (block + 1) // blocks):
        cell, volume = clusters.cell[i], clusters.volume[i]
        sums.solids[block, cell] += volume
        sums.solids_um[block, cell] += volume * clusters.size_um[i]
        if phase.fed:
            _enrol(sums.hungry, block, cell, clusters.node[i], volume)


@kernel
def step_block(
    clusters: Clusters, phase: Phase, cells: Cells, sums: Sums, may_be_full: bool, block: int
) -> None:
    count, blocks = clusters.height.size, sums.solids.shape[0]
    first, end = count * block // blocks, count * (block + 1) // blocks
    room = cells.room.copy()
    work, movers = np.empty((3, _TILE), np.float32), np.empty(_TILE, np.uint32)
    leaving = np.empty(_TILE, np.uint8)
    words = leaving.view(np.uint64)
    for start in range(first, end, _TILE):
        _drift(clusters, phase, cells, start, min(_TILE, end - start), work, leaving)
        found = _list_set(words, movers)
        _cross(clusters, phase, cells, sums, block, start, movers[:found], work[2], room)
    if may_be_full:
        for i in range(first, end):
            reading_mg_l = read_meter(cells.meter_mg_l, clusters.cell[i], clusters.node[i])
            after_mg_l = clusters.pha_mg_l[i] + reading_mg_l + 0.5 * phase.top_mg_l
            if clusters.hungry[i] and after_mg_l > phase.max_pha_mg_l:
                clusters.hungry[i] = False
                clusters.pha_mg_l[i] += reading_mg_l
                _enrol(sums.hungry, block, clusters.cell[i], clusters.node[i], -clusters.volume[i])
    if phase.fed:
        for c in range(room.size):
            asked = 0.0
            if cells.offer[c, 0] > 0:
                for node in range(SIZE_NODES):
                    asked += sums.hungry[block, c, node] * cells.offer[c, node]
            sums.asked[block, c] = asked


@kernel
def _drift(
    clusters: Clusters,
    phase: Phase,
    cells: Cells,
    start: int,
    length: int,
    work: Single,
    leaving: NDArray[np.uint8],
) -> None:
    """Move a tile's clusters within their cells, and flag those bound for another.

    Their new heights wait in `work[2]`. Looking up is a loop of its own, so the rest vectorises.
    """
    first, span = np.uint64(start), np.uint64(length)  # unsigned: no checks for negative indices
    rise, margin = numba.float32(phase.rise), numba.float32(phase.margin)
    top = np.float32(cells.room.size - BELOW_SURFACE)
    for k in range(span):
        cell = clusters.cell[first + k]
        work[0, k], work[1, k] = cells.voidage_below[cell], cells.gap_below_um[cell]
        work[2, k] = cells.lowest[cell]
    for k in range(span):
        i = first + k
        slowing = hindrance(
            work[0, k], work[1, k] / clusters.size_um[i], clusters.expansion[i], margin
        )
        height = clusters.height[i]
        work[2, k] = target = min(max(height + rise - clusters.fall[i] * slowing, work[2, k]), top)
        crosses = np.floor(target) != np.floor(height)
        clusters.height[i] = height if crosses else target
        leaving[k] = crosses
    for k in range(length, _TILE):
        leaving[k] = 0


@kernel
def _list_set(flags: NDArray[np.uint64], places: NDArray[np.uint32]) -> int:
    """List the places of the bytes that are 1, and count them. Reads eight at once: no branches."""
    found = np.uint64(0)
    for word in range(flags.size):
        eight = flags[word]
        for byte in range(8):
            places[found] = 8 * word + byte
            found += (eight >> np.uint64(8 * byte)) & np.uint64(1)
    return int(np.int64(found))


@kernel
def _cross(
    clusters: Clusters,
    phase: Phase,
    cells: Cells,
    sums: Sums,
    block: int,
    start: int,
    movers: NDArray[np.uint32],
    target: Single,
    room: Array,
) -> None:
    """Let clusters into the cells that they are bound for, while the block's room there lasts."""
    for k in movers:
        i = np.uint64(start) + k
        was, cell, volume = clusters.cell[i], np.uint32(np.int32(target[k])), clusters.volume[i]
        if volume > room[cell]:
            continue
        room[cell] -= volume
        clusters.height[i], clusters.cell[i] = target[k], cell
        sums.solids[block, was] -= volume
        sums.solids[block, cell] += volume
        sums.solids_um[block, was] -= volume * clusters.size_um[i]
        sums.solids_um[block, cell] += volume * clusters.size_um[i]
        if phase.fed and clusters.hungry[i]:
            node, meter_mg_l = clusters.node[i], cells.meter_mg_l
            clusters.pha_mg_l[i] += read_meter(meter_mg_l, was, node) - read_meter(
                meter_mg_l, cell, node
            )
            _enrol(sums.hungry, block, was, node, -volume)
            _enrol(sums.hungry, block, cell, node, volume)


@kernel
def read_meter(meter_mg_l: Array, cell: np.uint32, node: float) -> float:
    below = np.uint32(np.int32(node))
    smaller, larger = meter_mg_l[cell, below], meter_mg_l[cell, below + np.uint32(1)]
    return float(smaller + (node - below) * (larger - smaller))


@kernel
def _enrol(hungry: Array, block: int, cell: np.uint32, node: float, volume: float) -> None:
    below = np.uint32(np.int32(node))
    hungry[block, cell, below] += volume * (1 - (node - below))
    hungry[block, cell, below + np.uint32(1)] += volume * (node - below)

"""The sixteen classes settling, packing and fluidising in layers, which count from the floor.

Steps are implicit, so the fastest granules do not shorten them. `held[layer, class]` is the share
of that class in the layer: a class without mass still learns what it would get.
"""

import math

from soft_sensors.compiled import Array, inner
from soft_sensors.lanes import ZERO, LaneArray, Lanes, anywhere, interpolate_rows, where
from soft_sensors.models.settling.column import BED_SHARE
from soft_sensors.sizes.classes import CLASSES, MEAN_NODES, MEAN_STEP, SOLIDS_NODES, SOLIDS_STEP

SOLIDS_M, ROW, WATER_M, OUTFLOW_M, GFS_G_M2 = range(5)  # rows of `by_layer`
NOTHING = 1e-30


@inner
def crowding(
    held: LaneArray, volume_m: LaneArray, size: LaneArray, thickness_m: Array, by_layer: LaneArray
) -> None:
    """Each layer's solids, and its row in the hindrance table: by mean size, then by solids."""
    for i in range(thickness_m.size):
        solids_m = sized_m = NOTHING
        for j in range(CLASSES):
            solids_m += volume_m[j] * held[i, j]
            sized_m += volume_m[j] * held[i, j] * size[j]
        mean = min((math.sqrt(sized_m / solids_m) - 1) / MEAN_STEP + 0.5, MEAN_NODES - 1)
        node = min(solids_m / (thickness_m[i] * SOLIDS_STEP), SOLIDS_NODES - 1.001)
        by_layer[SOLIDS_M, i], by_layer[ROW, i] = solids_m, math.floor(mean) * SOLIDS_NODES + node


@inner
def fall(
    held: LaneArray,
    crossing: LaneArray,
    by_layer: LaneArray,
    slowing: LaneArray,
    fall_m: LaneArray,
    rise_m: float,
    thickness_m: Array,
    hindrance: LaneArray,
) -> None:
    """Fall through as many layers as the step allows, hindered by the layer that is entered.

    `crossing[i]` gets the amount that fell out of layer i or, negative, the share that will rise
    into it. Both are implicit.
    """
    for i in range(thickness_m.size - 1, 0, -1):
        interpolate_rows(slowing, by_layer[ROW, i - 1], hindrance)
        for j in range(CLASSES):
            reach_m = fall_m[j] * hindrance[j] - rise_m
            donor_m = where(reach_m > 0, thickness_m[i], thickness_m[i - 1])
            share = reach_m / (abs(reach_m) + donor_m)
            there = held[i, j] + max(crossing[i + 1, j], 0.0)
            crossing[i, j] = where(reach_m > 0, share * there, share)
            held[i, j] = there - max(share, 0.0) * there + NOTHING
    for j in range(CLASSES):
        held[0, j] += max(crossing[1, j], 0.0) + NOTHING


@inner
def rise(
    held: LaneArray, crossing: LaneArray, volume_m: LaneArray, thickness_m: Array, packed: float
) -> None:
    """Rise with the feed, and back up where a layer is full."""
    for i in range(thickness_m.size - 1):
        solids_m, arrived_m = ZERO, NOTHING
        for j in range(CLASSES):
            risen = held[i, j] * max(-crossing[i + 1, j], 0.0)
            held[i, j] -= risen
            held[i + 1, j] += risen
            solids_m += volume_m[j] * held[i, j]
        excess_m = solids_m - packed * thickness_m[i]
        if anywhere(excess_m > 0):
            for j in range(CLASSES):
                arrived_m += volume_m[j] * max(crossing[i + 1, j], 0.0)
            refused = min(max(excess_m, 0.0) / arrived_m, 1.0)
            for j in range(CLASSES):
                back = refused * max(crossing[i + 1, j], 0.0)
                held[i, j] -= back
                held[i + 1, j] += back


@inner
def bed_height_m(solids_m: LaneArray, volume_m: LaneArray, thickness_m: Array) -> Lanes:
    missing_m = height_m = 0.0
    for j in range(CLASSES):
        missing_m += BED_SHARE * volume_m[j]
    for i in range(thickness_m.size):
        height_m += thickness_m[i] * min(max(missing_m / solids_m[i], 0.0), 1.0)
        missing_m -= solids_m[i]
    return height_m

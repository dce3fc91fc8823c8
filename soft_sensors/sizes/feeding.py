"""Who gets the substrate: settling, then feeding from below, for the sixteen classes.

Layers count from the floor and thicken upward, because the substrate is gone within the lowest
half metre of a healthy bed. Steps are implicit, so the fastest granules do not shorten them.
`held[layer, class]` is the share of that class in the layer: a class without mass still learns
what it would get.
"""

import math
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array, inner
from soft_sensors.lanes import (
    LANES,
    ZERO,
    LaneArray,
    Lanes,
    anywhere,
    as_lanes,
    interpolate_rows,
    where,
    zeros,
)
from soft_sensors.settling.column import BED_SHARE
from soft_sensors.sizes.classes import (
    CLASSES,
    LEVELS_MG_L,
    MEAN_NODES,
    MEAN_STEP,
    SOLIDS_NODES,
    SOLIDS_STEP,
    Tables,
)

PLUG_FLOW, MIXED, UNSELECTIVE = range(3)
STORED, VARIANCE, MET = range(3)  # rows of the result of `feed`
_SOLIDS_M, _ROW, _WATER_M, _OUTFLOW_M, _GFS_G_M2 = range(5)  # rows of `by_layer`
_STRETCH = 14.0  # the top layer over the lowest, whose upwinding disperses about as Pe = 250
_LONGEST_SETTLING_H = 1.5  # after which nothing changes that feeding would notice
_TRACE_MG_L = 0.01  # less is not worth following
_NOTHING = 1e-30


class Batch(NamedTuple):
    """The hydraulics of one cycle, and how finely to follow them."""

    depth_m: float
    exchange_ratio: float
    feed_h: float
    settle_h: float
    feeding: int
    layers: int
    steps: int  # of feeding; settling takes a third as many


@inner
def feed(
    class_g_l: LaneArray, class_m_h: LaneArray, gfs_mg_l: Lanes, batch: Batch, tables: Tables
) -> tuple[LaneArray, Lanes]:
    """What each class stores, and the height of the bed when feeding starts.

    The rows are the mean and variance of g COD stored per g, and the concentration [mg/L] at
    which it was stored.
    """
    layers = batch.layers
    thickness_m, depth_m = np.empty(layers), 0.0
    for i in range(layers):
        thickness_m[i] = _STRETCH ** (i / (layers - 1))
        depth_m += thickness_m[i]
    held, crossing = zeros(layers, CLASSES), zeros(layers + 1, CLASSES)
    by_class, by_layer = zeros(4, CLASSES), zeros(5, layers)
    volume_m, fall_m, size, work = by_class[0], by_class[1], by_class[2], by_class[3]
    full, eaten, tally = zeros(layers, CLASSES), zeros(layers, CLASSES), zeros(3, CLASSES)
    for i in range(layers):
        thickness_m[i] *= batch.depth_m / depth_m
        for j in range(CLASSES):
            held[i, j] = thickness_m[i] / batch.depth_m
    slowing = as_lanes(tables.slowing.reshape(-1, CLASSES // LANES, LANES))
    rates = as_lanes(tables.uptake_per_h.reshape(-1, CLASSES // LANES, LANES))
    stirred, settling = batch.feeding == MIXED, batch.steps // 3
    step_h, flow_m, bed_m = min(batch.settle_h, _LONGEST_SETTLING_H) / settling, 0.0, 0.0
    for j in range(CLASSES):
        volume_m[j] = class_g_l[j] * (batch.depth_m / tables.solids_g_l)  # per m2
        fall_m[j], size[j] = step_h * class_m_h[j], tables.class_size[j]
    _crowding(held, volume_m, size, thickness_m, by_layer)
    for step in range(-settling, batch.steps):
        if step == 0:  # feeding starts
            bed_m = _bed_height_m(by_layer[_SOLIDS_M], volume_m, thickness_m)
            step_h = batch.feed_h / batch.steps
            for j in range(CLASSES):
                alike = 0 if batch.feeding == UNSELECTIVE else j
                fall_m[j], size[j] = step_h * class_m_h[alike], tables.class_size[alike]
            _crowding(held, volume_m, size, thickness_m, by_layer)
            if stirred:
                for i in range(layers):
                    by_layer[_GFS_G_M2, i] = gfs_mg_l * batch.exchange_ratio * thickness_m[i]
            else:
                flow_m = batch.exchange_ratio * batch.depth_m / batch.steps
        if not stirred:
            _fall(held, crossing, by_layer, slowing, fall_m, flow_m, thickness_m, work)
            _rise(held, crossing, volume_m, thickness_m, tables.packed)
            _crowding(held, volume_m, size, thickness_m, by_layer)
        if step >= -1:
            _displace(by_layer, thickness_m, flow_m)
        if step >= 0:
            sludge = held, volume_m, full, eaten
            _take_up(sludge, by_layer, gfs_mg_l * flow_m, step_h, tables, rates, tally, work)
    _summarise(full, eaten, tally)
    return tally, bed_m


@inner
def _crowding(
    held: LaneArray, volume_m: LaneArray, size: LaneArray, thickness_m: Array, by_layer: LaneArray
) -> None:
    """Each layer's solids, and its row in the hindrance table: by mean size, then by solids."""
    for i in range(thickness_m.size):
        solids_m = sized_m = _NOTHING
        for j in range(CLASSES):
            solids_m += volume_m[j] * held[i, j]
            sized_m += volume_m[j] * held[i, j] * size[j]
        mean = min((math.sqrt(sized_m / solids_m) - 1) / MEAN_STEP + 0.5, MEAN_NODES - 1)
        node = min(solids_m / (thickness_m[i] * SOLIDS_STEP), SOLIDS_NODES - 1.001)
        by_layer[_SOLIDS_M, i], by_layer[_ROW, i] = solids_m, math.floor(mean) * SOLIDS_NODES + node


@inner
def _fall(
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
        interpolate_rows(slowing, by_layer[_ROW, i - 1], hindrance)
        for j in range(CLASSES):
            reach_m = fall_m[j] * hindrance[j] - rise_m
            donor_m = where(reach_m > 0, thickness_m[i], thickness_m[i - 1])
            share = reach_m / (abs(reach_m) + donor_m)
            there = held[i, j] + max(crossing[i + 1, j], 0.0)
            crossing[i, j] = where(reach_m > 0, share * there, share)
            held[i, j] = there - max(share, 0.0) * there + _NOTHING
    for j in range(CLASSES):
        held[0, j] += max(crossing[1, j], 0.0) + _NOTHING


@inner
def _rise(
    held: LaneArray, crossing: LaneArray, volume_m: LaneArray, thickness_m: Array, packed: float
) -> None:
    """Rise with the feed, and back up where a layer is full."""
    for i in range(thickness_m.size - 1):
        solids_m, arrived_m = ZERO, _NOTHING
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
def _displace(by_layer: LaneArray, thickness_m: Array, fed_m: float) -> None:
    """Update each layer's water, and what it passes upward: the feed and what sludge displaced."""
    flow_m = fed_m
    for i in range(thickness_m.size):
        water_m = max(thickness_m[i] - by_layer[_SOLIDS_M, i], 0.1 * thickness_m[i])
        flow_m += by_layer[_WATER_M, i] - water_m
        by_layer[_WATER_M, i], by_layer[_OUTFLOW_M, i] = water_m, max(flow_m, 0.0)


@inner
def _take_up(
    sludge: tuple[LaneArray, LaneArray, LaneArray, LaneArray],
    by_layer: LaneArray,
    fed_g_m2: Lanes,
    step_h: float,
    tables: Tables,
    rates: LaneArray,
    tally: LaneArray,
    work: LaneArray,
) -> None:
    """Carry the substrate upward, and let each layer take its part.

    By layer and class, `full` adds up what a particle that stayed there would hold, and `eaten`
    what the class has stored there.
    """
    held, volume_m, full, eaten = sludge
    dose_mg_l, most = 1000 * tables.solids_g_l * step_h, tables.max_stored
    arriving_g_m2, uptake_per_h = fed_g_m2, tables.uptake_per_h
    for i in range(len(held)):
        water_m, outflow_m = by_layer[_WATER_M, i], by_layer[_OUTFLOW_M, i]
        supply_g_m2 = by_layer[_GFS_G_M2, i] + arriving_g_m2
        followed = supply_g_m2 >= _TRACE_MG_L * water_m
        if not anywhere(followed):
            by_layer[_GFS_G_M2, i], arriving_g_m2 = supply_g_m2, 0.0
            continue
        for j in range(CLASSES):
            work[j] = where(full[i, j] < most, dose_mg_l * volume_m[j] * held[i, j], 0.0)
        place, bulk_mg_l = _level(supply_g_m2, water_m + outflow_m, work, uptake_per_h)
        by_layer[_GFS_G_M2, i] = where(followed, water_m * bulk_mg_l, supply_g_m2)
        arriving_g_m2 = where(followed, outflow_m * bulk_mg_l, 0.0)
        interpolate_rows(rates, place, work)
        for j in range(CLASSES):
            stored = where(followed & (full[i, j] < most), step_h * work[j], 0.0)
            full[i, j] += stored
            eaten[i, j] += stored * held[i, j]
            tally[MET, j] += stored * held[i, j] * bulk_mg_l


@inner
def _level(
    supply_g_m2: Lanes, water_m: Lanes, hunger: LaneArray, rates: Array
) -> tuple[Lanes, Lanes]:
    """The place among the levels at which a layer ends the step, and that concentration.

    Uptake is linear between levels, and none at the first, so this is exact.
    """
    place = bulk_mg_l = lower_g_m2 = 0.0
    for level in range(1, LEVELS_MG_L.size):
        demand_g_m2 = water_m * LEVELS_MG_L[level]
        for j in range(CLASSES):
            demand_g_m2 += hunger[j] * rates[level, j]
        part = min(max((supply_g_m2 - lower_g_m2) / (demand_g_m2 - lower_g_m2), 0.0), 1.0)
        place, lower_g_m2 = place + part, demand_g_m2
        bulk_mg_l += part * (LEVELS_MG_L[level] - LEVELS_MG_L[level - 1])
        if not anywhere(demand_g_m2 < supply_g_m2):
            break
    return place, bulk_mg_l


@inner
def _summarise(full: LaneArray, eaten: LaneArray, tally: LaneArray) -> None:
    for j in range(CLASSES):
        stored = squared = 0.0
        for i in range(len(eaten)):
            stored += eaten[i, j]
            squared += eaten[i, j] * full[i, j]  # as if none changed layer
        tally[STORED, j], tally[VARIANCE, j] = stored, max(squared - stored * stored, 0.0)
        tally[MET, j] /= stored + _NOTHING


@inner
def _bed_height_m(solids_m: LaneArray, volume_m: LaneArray, thickness_m: Array) -> Lanes:
    missing_m = height_m = 0.0
    for j in range(CLASSES):
        missing_m += BED_SHARE * volume_m[j]
    for i in range(thickness_m.size):
        height_m += thickness_m[i] * min(max(missing_m / solids_m[i], 0.0), 1.0)
        missing_m -= solids_m[i]
    return height_m

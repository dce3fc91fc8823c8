"""Substrate rising through the layers, and what each class stores of it."""

from soft_sensors.compiled import Array, inner
from soft_sensors.lanes import LaneArray, Lanes, anywhere, interpolate_rows, where
from soft_sensors.sizes.classes import CLASSES, LEVELS_MG_L, Tables
from soft_sensors.sizes.layers import GFS_G_M2, NOTHING, OUTFLOW_M, SOLIDS_M, WATER_M

STORED, VARIANCE, MET = range(3)  # rows of `tally`
_TRACE_MG_L = 0.01  # less is not worth following


@inner
def displace(by_layer: LaneArray, thickness_m: Array, fed_m: float) -> None:
    """Update each layer's water, and what it passes upward: the feed and what sludge displaced."""
    flow_m = fed_m
    for i in range(thickness_m.size):
        water_m = max(thickness_m[i] - by_layer[SOLIDS_M, i], 0.1 * thickness_m[i])
        flow_m += by_layer[WATER_M, i] - water_m
        by_layer[WATER_M, i], by_layer[OUTFLOW_M, i] = water_m, max(flow_m, 0.0)


@inner
def take_up(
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
        water_m, outflow_m = by_layer[WATER_M, i], by_layer[OUTFLOW_M, i]
        supply_g_m2 = by_layer[GFS_G_M2, i] + arriving_g_m2
        followed = supply_g_m2 >= _TRACE_MG_L * water_m
        if not anywhere(followed):
            by_layer[GFS_G_M2, i], arriving_g_m2 = supply_g_m2, 0.0
            continue
        for j in range(CLASSES):
            work[j] = where(full[i, j] < most, dose_mg_l * volume_m[j] * held[i, j], 0.0)
        place, bulk_mg_l = _level(supply_g_m2, water_m + outflow_m, work, uptake_per_h)
        by_layer[GFS_G_M2, i] = where(followed, water_m * bulk_mg_l, supply_g_m2)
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
def summarise(full: LaneArray, eaten: LaneArray, tally: LaneArray) -> None:
    for j in range(CLASSES):
        stored = squared = 0.0
        for i in range(len(eaten)):
            stored += eaten[i, j]
            squared += eaten[i, j] * full[i, j]  # as if none changed layer
        tally[STORED, j], tally[VARIANCE, j] = stored, max(squared - stored * stored, 0.0)
        tally[MET, j] /= stored + NOTHING

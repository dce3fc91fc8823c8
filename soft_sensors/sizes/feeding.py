"""Who gets the substrate: settling, then feeding from below, for the sixteen classes.

Layers thicken upward, because the substrate is gone within the lowest half metre of a healthy bed.
"""

from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import inner
from soft_sensors.lanes import LANES, LaneArray, Lanes, as_lanes, zeros
from soft_sensors.sizes.classes import CLASSES, Tables
from soft_sensors.sizes.layers import GFS_G_M2, SOLIDS_M, bed_height_m, crowding, fall, rise
from soft_sensors.sizes.substrate import displace, summarise, take_up

PLUG_FLOW, MIXED, UNSELECTIVE = range(3)
_STRETCH = 14.0  # the top layer over the lowest, whose upwinding disperses about as Pe = 250
_LONGEST_SETTLING_H = 1.5  # after which nothing changes that feeding would notice


class Hydraulics(NamedTuple):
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
    class_g_l: LaneArray, class_m_h: LaneArray, gfs_mg_l: Lanes, batch: Hydraulics, tables: Tables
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
    crowding(held, volume_m, size, thickness_m, by_layer)
    for step in range(-settling, batch.steps):
        if step == 0:  # feeding starts
            bed_m = bed_height_m(by_layer[SOLIDS_M], volume_m, thickness_m)
            step_h = batch.feed_h / batch.steps
            for j in range(CLASSES):
                alike = 0 if batch.feeding == UNSELECTIVE else j
                fall_m[j], size[j] = step_h * class_m_h[alike], tables.class_size[alike]
            crowding(held, volume_m, size, thickness_m, by_layer)
            if stirred:
                for i in range(layers):
                    by_layer[GFS_G_M2, i] = gfs_mg_l * batch.exchange_ratio * thickness_m[i]
            else:
                flow_m = batch.exchange_ratio * batch.depth_m / batch.steps
        if not stirred:
            fall(held, crossing, by_layer, slowing, fall_m, flow_m, thickness_m, work)
            rise(held, crossing, volume_m, thickness_m, tables.packed)
            crowding(held, volume_m, size, thickness_m, by_layer)
        if step >= -1:
            displace(by_layer, thickness_m, flow_m)
        if step >= 0:
            sludge = held, volume_m, full, eaten
            take_up(sludge, by_layer, gfs_mg_l * flow_m, step_h, tables, rates, tally, work)
    summarise(full, eaten, tally)
    return tally, bed_m

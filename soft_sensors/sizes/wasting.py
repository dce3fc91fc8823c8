"""Selective wasting, from the exact solution for the top of a settling mixture.

Each class's upper front falls at its hindered velocity, and leaves a zone above it that holds
only slower classes. A start-up balances on the last few centimetres of that front, which no
affordable grid of layers resolves.
"""

import math

from soft_sensors.compiled import Array, inner
from soft_sensors.lanes import ZERO, LaneArray, Lanes, anywhere, lookup, where
from soft_sensors.sizes.classes import CLASSES, SOLIDS_STEP, Tables

_TRACE = 1e-6  # a class with a smaller volume fraction leaves no zone


@inner
def wasted_shares(
    solids: LaneArray,
    class_m_h: LaneArray,
    section_m_h: LaneArray,
    pressure_m_h: Lanes,
    depth_share: float,
    tables: Tables,
    shares: LaneArray,
) -> int:
    """Fill in the share of each section that is above the wasting depth when wasting starts.

    `solids` is the volume fraction of each class, and is used up. Returns how many sections it
    filled in; of the others nothing is there.
    """
    curve = tables.slowing[0, :, 0]  # among equals: the top of the column is dilute
    crowd = ZERO
    for j in range(CLASSES):
        crowd += solids[j]
    slowing = _slowing(curve, crowd)[0]
    slow, ahead = 0, pressure_m_h > 0
    while slow < section_m_h.size and anywhere(section_m_h[slow] * slowing < pressure_m_h):
        shares[slow] = where(section_m_h[slow] * slowing < pressure_m_h, depth_share, 0.0)
        slow += 1
    for leaving in range(CLASSES - 1, 0, -1):
        front_m_h = class_m_h[leaving] * slowing
        ahead &= front_m_h > pressure_m_h
        zoned = ahead & (solids[leaving] >= _TRACE) & (class_m_h[leaving - 1] < class_m_h[leaving])
        if not anywhere(zoned):
            continue
        above = _slowing_above(solids, class_m_h, leaving, slowing, curve, zoned)
        for j in range(leaving):
            solids[j] *= where(zoned, _jump(front_m_h, class_m_h[j], slowing, above), 1.0)
        for i in range(slow):
            shares[i] *= where(zoned, _jump(front_m_h, section_m_h[i], slowing, above), 1.0)
        slowing = above
    for i in range(slow):
        behind = 1 - section_m_h[i] * slowing / max(pressure_m_h, 1e-30)
        shares[i] = min(shares[i] * max(behind, 0.0), 0.99)
    return slow


@inner
def _jump(front_m_h: Lanes, own_m_h: Lanes, below: Lanes, above: Lanes) -> Lanes:
    """Concentration above a front over that below it: what crosses the front is conserved."""
    return max(front_m_h - own_m_h * below, 0.0) / max(front_m_h - own_m_h * above, 1e-9)


@inner
def _slowing_above(
    solids: LaneArray, class_m_h: LaneArray, leaving: int, below: Lanes, curve: Array, moving: bool
) -> Lanes:
    """The hindrance in the zone that class `leaving` has left, by safeguarded Newton steps.

    Members that are not `moving` keep the hindrance below.
    """
    front_m_h = class_m_h[leaving] * below
    limit = min(front_m_h / class_m_h[leaving - 1], 1.0)
    above = below
    for _ in range(20):
        crowd = rise = ZERO
        for j in range(leaving):
            per_m_h = 1 / (front_m_h - class_m_h[j] * above)
            there = solids[j] * (front_m_h - class_m_h[j] * below) * per_m_h
            crowd += there
            rise += there * class_m_h[j] * per_m_h
        value, slope = _slowing(curve, crowd)
        change = min((value - above) / (1 - slope * rise), 0.8 * (limit - above))
        above = where(moving, above + change, above)
        moving &= abs(change) >= 1e-4
        if not anywhere(moving):
            break
    return above


@inner
def _slowing(curve: Array, solids: Lanes) -> tuple[Lanes, Lanes]:
    place = min(solids / SOLIDS_STEP, curve.size - 1.001)
    node = math.floor(place)
    rise = lookup(curve, node + 1) - lookup(curve, node)
    return lookup(curve, node) + (place - node) * rise, rise / SOLIDS_STEP

"""The settling column's time loop, for eight layers at a time (see `soft_sensors.lanes`).

Finite volumes. A particle is hindered by the layer it is about to fall into, no layer takes more
than a packed bed holds, and no sludge leaves at the surface. Velocities and fluxes are those at a
layer's floor, and count downward. Each row has an empty block at either end.
"""

import numpy as np

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.lanes import (
    LANES,
    ZERO,
    LaneArray,
    blocks,
    following,
    lane,
    largest,
    load,
    preceding,
    where,
    zeros,
)
from soft_sensors.models.settling.velocity import hindrance, particle_gap_um

_COURANT = 0.5  # the most that keeps a layer non-negative when it empties both ways
_TRACE = 1e-6  # a smaller volume fraction may lag behind, and does not shorten the time step
NOTHING = 1e-30  # flushed to zero, because subnormal numbers are slow
_PLACES = np.arange(LANES, dtype=np.float64)
_DEPTH, _FLOOR, _TOTAL, _GAP_UM, _SPARE = range(5)  # rows of `by_layer`


@kernel
def history_of(
    spans_h: Array,
    upflow_m_h: Array,
    start: Array,
    size_um: Array,
    fluidising_m_h: Array,
    index: Array,
    layer_m: float,
    packed: float,
    margin: float,
    squeeze: float,
) -> Array:
    """Volume fractions after each span, by class and layer as those of the `start` are.

    `squeeze` is 1 if the upflow speeds up between the particles, and else 0.
    """
    classes, layers = start.shape
    count = blocks(layers)
    history, by_layer = np.empty((spans_h.size, classes, layers)), zeros(5, count + 2)
    solids, flux = zeros(classes, count + 2), zeros(classes, count + 2)
    for c in range(1, count + 1):
        by_layer[_DEPTH, c] = depth = load(_PLACES, 0) + LANES * (c - 1)
        by_layer[_FLOOR, c] = where(depth < layers - 1, 1.0, 0.0)  # whether it is open
        for j in range(classes):
            solids[j, c] = where(depth < layers, load(start[j], c - 1), 0.0)
    for moment in range(spans_h.size):
        left_h = spans_h[moment]
        while left_h > 0:
            _crowding(solids, size_um, by_layer)
            fastest_m_h = _velocities(
                solids,
                size_um,
                fluidising_m_h,
                index,
                upflow_m_h[moment],
                margin,
                squeeze,
                by_layer,
                flux,
            )
            step_h = left_h / max(np.ceil(left_h * fastest_m_h / (_COURANT * layer_m)), 1.0)
            _fluxes(solids, step_h / layer_m, by_layer, flux)
            _move(solids, flux, packed, by_layer)
            left_h -= step_h
        for j in range(classes):
            for i in range(layers):
                history[moment, j, i] = lane(solids[j, 1 + i // LANES], i % LANES)
    return history


@inner
def _crowding(solids: LaneArray, size_um: Array, by_layer: LaneArray) -> None:
    for c in range(1, solids.shape[1] - 1):
        crowd = sized_um = ZERO
        for j in range(size_um.size):
            crowd += solids[j, c]
            sized_um += solids[j, c] * size_um[j]
        crowd = min(crowd, 0.9)  # no bed is this dense, but the formulae must stay finite
        by_layer[_TOTAL, c], by_layer[_GAP_UM, c] = crowd, particle_gap_um(crowd, sized_um)


@inner
def _velocities(
    solids: LaneArray,
    size_um: Array,
    fluidising_m_h: Array,
    index: Array,
    upflow_m_h: float,
    margin: float,
    squeeze: float,
    by_layer: LaneArray,
    velocity_m_h: LaneArray,
) -> float:
    """Fill in the velocities. Returns the speed of the fastest particle or concentration wave."""
    fastest_m_h = ZERO + upflow_m_h
    for c in range(1, solids.shape[1] - 1):
        voidage = 1 - following(by_layer[_TOTAL, c], by_layer[_TOTAL, c + 1])
        gap_um = following(by_layer[_GAP_UM, c], by_layer[_GAP_UM, c + 1])
        rising_m_h = upflow_m_h + squeeze * (upflow_m_h / voidage - upflow_m_h)
        is_open, wave_m_h = by_layer[_FLOOR, c], rising_m_h - upflow_m_h
        for j in range(size_um.size):
            own_m_h = fluidising_m_h[j] * hindrance(voidage, gap_um / size_um[j], index[j], margin)
            velocity_m_h[j, c] = net_m_h = is_open * (own_m_h - rising_m_h)
            above = solids[j, c]
            carried = where(net_m_h > 0, above, following(above, solids[j, c + 1]))
            fastest_m_h = max(fastest_m_h, where(carried > _TRACE, abs(net_m_h), 0.0))
            wave_m_h += max(above, carried) * own_m_h * (index[j] - 1)
        fastest_m_h = max(fastest_m_h, is_open * wave_m_h / voidage)
    return largest(fastest_m_h)


@inner
def _fluxes(solids: LaneArray, h_per_m: float, by_layer: LaneArray, flux: LaneArray) -> None:
    """Turn velocities into what crosses in one step: upwind, with van Leer's limited slopes."""
    for j in range(len(solids)):
        for c in range(1, solids.shape[1] - 1):
            own = solids[j, c]
            upper = own - preceding(solids[j, c - 1], own)
            lower = following(own, solids[j, c + 1]) - own
            slope = (upper * abs(lower) + abs(upper) * lower) / (abs(upper) + abs(lower) + NOTHING)
            by_layer[_SPARE, c] = where(by_layer[_DEPTH, c] > 0, by_layer[_FLOOR, c] * slope, 0.0)
        for c in range(1, solids.shape[1] - 1):
            own, slope = solids[j, c], by_layer[_SPARE, c]
            below = following(own, solids[j, c + 1])
            slope_below = following(slope, by_layer[_SPARE, c + 1])
            down = min(max(flux[j, c] * h_per_m, 0.0), _COURANT)
            up = min(max(-flux[j, c] * h_per_m, 0.0), _COURANT)
            falling = down * (own + 0.5 * (1 - down) * slope)
            flux[j, c] = falling - up * (below - 0.5 * (1 - up) * slope_below)


@inner
def _move(solids: LaneArray, flux: LaneArray, packed: float, by_layer: LaneArray) -> None:
    """Apply the fluxes, scaled down wherever a layer has no room for what arrives."""
    classes, end = len(solids), solids.shape[1] - 1
    for c in range(1, end):
        arriving = ZERO + NOTHING
        for j in range(classes):
            arriving += max(preceding(flux[j, c - 1], flux[j, c]), 0.0) - min(flux[j, c], 0.0)
        by_layer[_SPARE, c] = min(max(packed - by_layer[_TOTAL, c], 0.0) / arriving, 1.0)
    for j in range(classes):
        before = ZERO
        for c in range(1, end):
            admitted = by_layer[_SPARE, c]
            admitted_below = following(admitted, by_layer[_SPARE, c + 1])
            crossing = max(flux[j, c], 0.0) * admitted_below + min(flux[j, c], 0.0) * admitted
            after = solids[j, c] + preceding(before, crossing) - crossing
            solids[j, c], before = where(after > NOTHING, after, 0.0), crossing

"""The column's two time loops, for eight members at a time (see `soft_sensors.lanes`).

Both advance their profiles in place; `column` hands them copies. Layer 0 is at the surface.
"""

import math

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.lanes import (
    LANES,
    LaneArray,
    Lanes,
    anywhere,
    blocks,
    largest,
    load,
    load_rows,
    store,
    store_rows,
    total,
    weights,
    where,
    zeros,
)
from soft_sensors.lanes.vector import lane, with_lane

OVERSATURATED_KLA_FACTOR = 10.0  # van Dijk (2022), §2.2.6
NITRATE_HALF_SATURATION_MG_L = 0.5  # ASM2d, as listed by Carver (2020), Appendix A
# Assumed: a tenth of influent brings several half-saturations of COD.
INFLUENT_HALF_SATURATION = 0.1
_CLEAR_WATER_G_L = 1e-6
_NO_BED_MG_L = 1e9
_N2, _NITRATE, _OXYGEN = range(3)  # the rows of one case
_LIMIT, _FRESH, _DIVISOR, _CAPACITY, _ENDOGENOUS = range(5)  # the rows that cases share


@kernel
def aerate_steps(
    n2: Array,
    saturation: Array,
    air_share: float,
    steps: int,
    step_h: float,
    absorbed: Array,
    onset: Array,
    transfer: Array,
    mixing: Array,
    source: Array,
    mean_n2: Array,
    stripped: Array,
) -> None:
    """Van Dijk's (2022) eq. 2.9 with a source, by backward Euler, one tridiagonal solve a step.

        ∂c/∂t = D ∂²c/∂x² + kLa (f(x) c*(x) − c) + r        f(x) = f_air / (1 − u (1 − x/H))

    c is dissolved N₂ at depth x, c* its saturation with pure N₂ (eq. 2.1 and 2.2), and r the N₂
    formed. f is the share of N₂ in the bubbles, which lose the share u of their volume as oxygen
    over the depth H. kLa grows to tenfold where c > c*, within the member's `onset`.
    Nothing disperses through surface or floor.

    By step and member, or as one row for all steps: `absorbed` is u, `transfer` is kLa, `mixing` is
    dispersion / layer², and `source` is r, all by the hour.
    `stripped` gets the loss to the air, summed over layers. `mean_n2` may have no rows.
    """
    # Each layer waits for the one above, so the blocks go side by side to fill that time.
    layers, count = len(n2), blocks(stripped.size)
    now, limit, extra = zeros(layers, count), zeros(layers, count), zeros(layers, count)
    carry, partial, own = zeros(layers + 1, count), zeros(layers + 1, count), zeros(8, count)
    aired, shrinkage, near = zeros(layers, count), own[6], own[7]
    fitted, mix, gain, below, lost, weight = own[0], own[1], own[2], own[3], own[4], own[5]
    for b in range(count):
        load_rows(n2, b, now[:, b])
        load_rows(saturation, b, limit[:, b])
        weight[b], near[b] = weights(stripped.size, b), load(onset, b)
    for step in range(steps):
        for b in range(count):
            # exp(x) − 1 in place of x makes a well-mixed tank decay exactly, at any step.
            x, formed = step_h * _at(transfer, step, b), step_h * _at(source, step, b)
            stretch = 1.0 + x * (0.5 + x * (1.0 / 6.0 + x / 24.0))
            fitted[b], gain[b] = x * stretch, formed * stretch
            mix[b], shrinkage[b] = step_h * _at(mixing, step, b), _at(absorbed, step, b)
            # The stretch also adds to the source; that part leaves again within the step.
            lost[b] -= layers * (gain[b] - formed)
        for i in range(layers):
            up, down, risen = 1.0 * (i > 0), 1.0 * (i < layers - 1), 1.0 - (i + 0.5) / layers
            for b in range(count):
                gone = risen * shrinkage[b]  # a series spares the division
                aired[i, b] = air_share * limit[i, b] * (1.0 + gone * (1.0 + gone))
                extra[i, b] = k = fitted[b] * _boost(now[i, b], limit[i, b], aired[i, b], near[b])
                pivot = 1.0 / (1.0 + fitted[b] + k + mix[b] * (up + down - carry[i, b]))
                known = now[i, b] + gain[b] + fitted[b] * aired[i, b] + k * limit[i, b]
                carry[i + 1, b] = down * mix[b] * pivot
                partial[i + 1, b] = (known + mix[b] * partial[i, b]) * pivot
        for i in range(layers - 1, -1, -1):
            mean: Lanes = 0.0
            for b in range(count):
                now[i, b] = below[b] = value = partial[i + 1, b] + carry[i + 1, b] * below[b]
                to_air = fitted[b] * (value - aired[i, b])
                lost[b] += to_air + extra[i, b] * (value - limit[i, b])
                mean += weight[b] * value
            if step < len(mean_n2):
                mean_n2[step, i] = total(mean)
    for b in range(count):
        store_rows(now[:, b], n2, b)
        store(lost[b], stripped, b)


@inner
def _at(by_step: Array, step: int, block: int) -> Lanes:
    return load(by_step[min(step, len(by_step) - 1)], block)


@inner
def _boost(n2: Lanes, saturation: Lanes, aired: Lanes, onset: Lanes) -> Lanes:
    """The tenfold transfer, restated as a pull towards saturation.

    Switched on as it stands, a long step would carry it on below the point where it ends.
    """
    excess = n2 - saturation
    if not anywhere(excess > 0):
        return 0.0
    pull = (n2 - aired) / max(excess, onset)
    return where(excess > 0, (OVERSATURATED_KLA_FACTOR - 1.0) * pull, 0.0)


@kernel
def stand_steps(
    n2: Array,
    nitrate: Array,
    saturation: Array,
    influent: Array,
    courant: Array,
    mixing: Array,
    uptake: Array,
    oxygen: Array,
    solids: Array,
    bed_top: Array,
    watched: NDArray[np.bool_],
    order: NDArray[np.intp],
    mean_n2: Array,
    deficit: Array,
    ledger: Array,
) -> None:
    """Van Dijk's (2022) eq. 2.12 with nitrate added, explicit, in as many parts as is stable.

        ∂c/∂t = D ∂²c/∂x² + v ∂c/∂x + r        r = (q + q_in φ / (K_φ + φ)) X(x) n / (K_n + n)
        ∂n/∂t = D ∂²n/∂x² + v ∂n/∂x − r
        ∂φ/∂t = D ∂²φ/∂x² + v ∂φ/∂x

    c is dissolved N₂ at depth x, n is nitrate, φ the share of influent, v the upflow and X the
    solids. The deficit is c*(x) − c (eq. 2.10). Influent enters at the floor. A layer's sludge
    first uses up its `oxygen`, given as the nitrate that it could have reduced in that time.

    `courant` is upflow × step / layer. `uptake` is mg per g of solids in a step: one row for any
    water, and one more for water that has influent mixed into it. The rows of `ledger` get, summed
    over layers: net N₂ and nitrate outflow, and nitrate denitrified. Those of `influent` are its
    N₂ and its nitrate.

    The profiles, `oxygen`, `deficit` and `ledger` have a first axis for cases, which share all
    else. `deficit` has a row for each step that is `watched`. `mean_n2` is that of the first case.
    It must come in as zeros, and may have no rows.

    The members form blocks in this `order`. A block takes the parts that its fastest member needs.
    """
    cases, layers, members = n2.shape
    own = np.empty(LANES, dtype=np.intp)
    # Below the last layer lies the influent. Its way up is the same in all cases.
    work, shared, tally = zeros(3 * cases, layers + 1), zeros(5, layers + 1), zeros(cases, 3)
    for b in range(blocks(members)):
        for k in range(LANES):
            own[k] = order[min(b * LANES + k, members - 1)]
        for i in range(layers):
            shared[_LIMIT, i] = _gather(saturation[i], own)
        for i in range(layers + 1):
            shared[_FRESH, i] = 1.0 * (i == layers)
        for k in range(cases):
            work[3 * k + _N2, layers] = _gather(influent[_N2], own)
            work[3 * k + _NITRATE, layers] = _gather(influent[_NITRATE], own)
            unused = _gather(oxygen[k], own)
            for i in range(layers):
                work[3 * k + _N2, i] = _gather(n2[k, i], own)
                work[3 * k + _NITRATE, i] = _gather(nitrate[k, i], own)
                work[3 * k + _OXYGEN, i] = unused
            tally[k, 0] = tally[k, 1] = tally[k, 2] = 0.0
        mix, endogenous, fed = (
            _gather(mixing, own),
            _gather(uptake[0], own),
            _gather(uptake[1], own),
        )
        weight, seen = weights(members, b), 0
        for step in range(len(courant)):
            lift = _gather(courant[step], own)
            # No layer may give away more than it holds.
            parts = int(largest(mix + math.sqrt(mix * mix + lift * lift))) + 1
            share, top = 1 / parts, 0
            flow = share * lift
            # Upwind transport disperses by itself; only the rest is added.
            spread = max(share * mix - 0.5 * flow * (1.0 - flow), 0.0)
            while top < layers and solids[step, top] < _CLEAR_WATER_G_L:
                top += 1
            for _ in range(parts):
                _carry(shared, _FRESH, flow, spread)
                _appetite(shared, top, solids, step, share * endogenous, share * fed)
                for k in range(cases):
                    tally[k, 0] += _carry(work, 3 * k + _N2, flow, spread)
                    tally[k, 1] += _carry(work, 3 * k + _NITRATE, flow, spread)
                    tally[k, 2] += _denitrify(work, 3 * k, top, shared)
            if watched[step]:
                bed = _gather(bed_top[step], own)
                for k in range(cases):
                    _scatter(_smallest_deficit(work, 3 * k, shared, bed), deficit[k, seen], own)
                seen += 1
            if step < len(mean_n2):
                for i in range(layers):
                    mean_n2[step, i] += total(weight * work[_N2, i])
        for k in range(cases):
            for i in range(layers):
                _scatter(work[3 * k + _N2, i], n2[k, i], own)
                _scatter(work[3 * k + _NITRATE, i], nitrate[k, i], own)
            for row in range(3):
                _scatter(tally[k, row], ledger[k, row], own)


@inner
def _gather(by_member: Array, own: NDArray[np.intp]) -> Lanes:
    value: Lanes = 0.0
    for k in range(LANES):
        value = with_lane(value, by_member[np.uintp(own[k])], k)
    return value


@inner
def _scatter(value: Lanes, by_member: Array, own: NDArray[np.intp]) -> None:
    for k in range(LANES):
        by_member[np.uintp(own[k])] = lane(value, k)


@inner
def _carry(table: LaneArray, row: int, flow: Lanes, spread: Lanes) -> Lanes:
    """Move one row with the upward flow, and disperse it. Returns the net outflow."""
    floor, rising, staying = table.shape[1] - 2, flow + spread, 1.0 - flow - 2.0 * spread
    above = here = table[row, 0]
    inflow = table[row, floor + 1]
    outflow: Lanes = flow * (here - inflow)
    for i in range(floor):
        beneath = table[row, i + 1]
        table[row, i] = spread * above + staying * here + rising * beneath
        above, here = here, beneath
    # Nothing disperses into the inlet.
    table[row, floor] = here + spread * (above - here) + flow * (inflow - here)
    return outflow


@inner
def _appetite(
    shared: LaneArray, top: int, solids: Array, step: int, endogenous: Lanes, fed: Lanes
) -> None:
    """What each layer's sludge could reduce. The division is left for later: it costs most."""
    for i in range(top, solids.shape[1]):
        fresh = shared[_FRESH, i]
        shared[_DIVISOR, i] = divisor = INFLUENT_HALF_SATURATION + fresh
        shared[_ENDOGENOUS, i] = endogenous * solids[step, i]
        shared[_CAPACITY, i] = (endogenous * divisor + fed * fresh) * solids[step, i]


@inner
def _denitrify(work: LaneArray, case: int, top: int, shared: LaneArray) -> Lanes:
    """Monod kinetics, never taking more than a layer holds. Returns how much was reduced."""
    reduced: Lanes = 0.0
    for i in range(top, work.shape[1] - 1):
        divisor, oxidised = shared[_DIVISOR, i], work[case + _NITRATE, i]
        respired = min(shared[_ENDOGENOUS, i], work[case + _OXYGEN, i])
        capacity = shared[_CAPACITY, i] - respired * divisor
        room = max((NITRATE_HALF_SATURATION_MG_L + oxidised) * divisor, capacity)
        used = capacity * oxidised / room
        work[case + _OXYGEN, i] -= respired
        work[case + _N2, i] += used
        work[case + _NITRATE, i] = oxidised - used
        reduced += used
    return reduced


@inner
def _smallest_deficit(work: LaneArray, case: int, shared: LaneArray, bed_top: Lanes) -> Lanes:
    """The least saturation deficit at or below `bed_top`, which counts in layers from the top."""
    floor = work.shape[1] - 2
    smallest: Lanes = shared[_LIMIT, floor] - work[case + _N2, floor]
    beneath = smallest
    for i in range(floor - 1, max(int(-largest(-bed_top)) - 1, 0) - 1, -1):
        here, along = shared[_LIMIT, i] - work[case + _N2, i], max(bed_top - (i + 0.5), 0.0)
        deficit = where(along <= 1.0, here + along * (beneath - here), _NO_BED_MG_L)
        smallest, beneath = min(smallest, deficit), here
    return smallest

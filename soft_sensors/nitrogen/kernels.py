"""The column's two time loops, for eight members at a time (see `soft_sensors.lanes`).

Both advance their profiles in place; `column` hands them copies. Layer 0 is at the surface.
"""

import math

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.lanes import (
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

OVERSATURATED_KLA_FACTOR = 10.0  # van Dijk (2022), §2.2.6
NITRATE_HALF_SATURATION_MG_L = 0.5  # ASM2d, as listed by Carver (2020), Appendix A
# Assumed: a tenth of influent brings several half-saturations of COD.
INFLUENT_HALF_SATURATION = 0.1
_CLEAR_WATER_G_L = 1e-6
_NO_BED_MG_L = 1e9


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
    """
    cases, layers, members = n2.shape
    parts = np.empty(len(courant))
    for step in range(parts.size):
        fastest = 0.0
        for m in range(members):
            fastest = max(fastest, courant[step, m] + 2.0 * mixing[m])
        parts[step] = math.floor(fastest) + 1
    work = zeros(5, layers + 1)  # below the last layer lies the influent
    gas, oxidised, fresh, limit = work[0], work[1], work[2], work[3]
    for turn in range(blocks(members) * cases):
        b, case = divmod(turn, cases)
        load_rows(n2[case], b, gas)
        load_rows(nitrate[case], b, oxidised)
        if case == 0:
            load_rows(saturation, b, limit)
        unused = load(oxygen[case], b)
        for i in range(layers):
            fresh[i], work[4, i] = 0.0, unused
        gas[layers], oxidised[layers] = load(influent[0], b), load(influent[1], b)
        fresh[layers] = 1.0
        mix, endogenous, fed = load(mixing, b), load(uptake[0], b), load(uptake[1], b)
        n2_left = nitrate_left = reduced = 0.0
        weight, seen = weights(members, b), 0
        for step in range(parts.size):
            share = 1 / parts[step]
            flow = share * load(courant[step], b)
            # Upwind transport disperses by itself; only the rest is added.
            spread = max(share * mix - 0.5 * flow * (1.0 - flow), 0.0)
            for _ in range(int(parts[step])):
                n2_left += flow * (gas[0] - gas[layers])
                nitrate_left += flow * (oxidised[0] - oxidised[layers])
                reduced += _sweep(work, flow, spread, share * endogenous, share * fed, solids[step])
            if watched[step]:
                smallest = _smallest_deficit(gas, limit, load(bed_top[step], b))
                store(smallest, deficit[case, seen], b)
                seen += 1
            if case == 0 and step < len(mean_n2):
                for i in range(layers):
                    mean_n2[step, i] += total(weight * gas[i])
        store_rows(gas, n2[case], b)
        store_rows(oxidised, nitrate[case], b)
        store(n2_left, ledger[case, 0], b)
        store(nitrate_left, ledger[case, 1], b)
        store(reduced, ledger[case, 2], b)


@inner
def _sweep(
    work: LaneArray, flow: Lanes, spread: Lanes, endogenous: Lanes, fed: Lanes, solids: Array
) -> Lanes:
    """Carry N₂, nitrate and the share of influent upward, then denitrify. Returns how much."""
    gas, oxidised, fresh = work[0, 0], work[1, 0], work[2, 0]
    gas_out, oxidised_out, fresh_out = flow * gas, flow * oxidised, flow * fresh
    reduced: Lanes = 0.0
    for i in range(solids.size):
        back = spread if i < solids.size - 1 else 0.0  # nothing disperses into the inlet
        gas, gas_out = _carry(work[0, i], work[0, i + 1], gas_out, flow, back)
        oxidised, oxidised_out = _carry(work[1, i], work[1, i + 1], oxidised_out, flow, back)
        fresh, fresh_out = _carry(work[2, i], work[2, i + 1], fresh_out, flow, back)
        if solids[i] >= _CLEAR_WATER_G_L:
            # Monod kinetics, never taking more than the layer holds.
            # Both fractions are put over one divisor: division is what this loop costs.
            divisor = INFLUENT_HALF_SATURATION + fresh
            capacity = (endogenous * divisor + fed * fresh) * solids[i]
            if anywhere(work[4, i] > 0):
                respired = min(endogenous * solids[i], work[4, i])
                work[4, i] -= respired
                capacity -= respired * divisor
            room = max((NITRATE_HALF_SATURATION_MG_L + oxidised) * divisor, capacity)
            used = capacity * oxidised / room
            gas, oxidised, reduced = gas + used, oxidised - used, reduced + used
        work[0, i], work[1, i], work[2, i] = gas, oxidised, fresh
    return reduced


@inner
def _carry(
    here: Lanes, beneath: Lanes, leaving: Lanes, flow: Lanes, spread: Lanes
) -> tuple[Lanes, Lanes]:
    """A layer after upward flow and dispersion, and what it took from the one beneath."""
    entering = flow * beneath + spread * (beneath - here)
    return here + (entering - leaving), entering


@inner
def _smallest_deficit(n2: LaneArray, saturation: LaneArray, bed_top: Lanes) -> Lanes:
    """The least saturation deficit at or below `bed_top`, which counts in layers from the top."""
    floor = n2.size - 2
    smallest: Lanes = saturation[floor] - n2[floor]
    beneath = smallest
    for i in range(floor - 1, max(int(-largest(-bed_top)) - 1, 0) - 1, -1):
        here, along = saturation[i] - n2[i], max(bed_top - (i + 0.5), 0.0)
        deficit = where(along <= 1.0, here + along * (beneath - here), _NO_BED_MG_L)
        smallest, beneath = min(smallest, deficit), here
    return smallest

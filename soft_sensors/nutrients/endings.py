"""The kernel that plays many endings of a cycle with the same members."""

import math

import numpy as np

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.lanes import LANES, ZERO, LaneArray, as_lanes, load, load_rows, zeros
from soft_sensors.nutrients import model
from soft_sensors.nutrients.quantities import STATES, STEPPED, Row

AIR_STEP_H = 0.1
# Each spell ends its steps at these shares of its length. Their number is fixed, so that the
# result is smooth in the lengths, and the first are short because DO changes most in them.
_STILL_SHARES = np.array([0.0, 0.2, 0.55, 1.0])
_STRIP_SHARES = np.array([0.0, 0.15, 0.4, 0.7, 1.0])
DENITRIFIED = 9  # the last of the results, after three nutrients at three stages


@kernel
def play(
    members: Array,
    oxygen_mg_l: Array,
    rested_h: float,
    air_h: Array,
    still_h: Array,
    strip_h: Array,
) -> Array:
    """[result, case, member] from [row, member]. The members fill whole blocks of lanes."""
    count, points = members.shape[1], int(air_h.max() / AIR_STEP_H) + 1
    results = np.empty((DENITRIFIED + 1, air_h.size, count // LANES, LANES))
    out, z, aerated = as_lanes(results), zeros(1, STEPPED)[0], zeros(points, STATES + 1)
    for block in range(count // LANES):
        load_rows(members, block, z)
        oxygen, denitrified = load(oxygen_mg_l, block), ZERO + 0.0
        for point in range(points):  # all cases share the course with air
            _copy_state(z, aerated[point])
            aerated[point, STATES] = denitrified
            denitrified += model.aerate(z, AIR_STEP_H, oxygen)
        for case in range(air_h.size):
            point = int(air_h[case] / AIR_STEP_H)
            _copy_state(aerated[point], z)
            denitrified = aerated[point, STATES]
            left_h = air_h[case] - point * AIR_STEP_H
            if left_h > 0:
                denitrified += model.aerate(z, left_h, oxygen)
            out[DENITRIFIED, case, block] = denitrified
            _note(z, out, 0, case, block)
            # A moment of air does not undo a long rest.
            before_h = rested_h * math.exp(-air_h[case] / model.TAIL_H)
            for k in range(_STILL_SHARES.size - 1 if still_h[case] > 0 else 0):
                done_h = still_h[case] * _STILL_SHARES[k]
                model.rest(z, still_h[case] * _STILL_SHARES[k + 1] - done_h, before_h + done_h)
            _note(z, out, 1, case, block)
            for k in range(_STRIP_SHARES.size - 1 if strip_h[case] > 0 else 0):
                model.strip(z, strip_h[case] * (_STRIP_SHARES[k + 1] - _STRIP_SHARES[k]))
            _note(z, out, 2, case, block)
    return results.reshape(DENITRIFIED + 1, air_h.size, count)


@inner
def _copy_state(source: LaneArray, target: LaneArray) -> None:
    for row in range(STATES):
        target[row] = source[row]


@inner
def _note(z: LaneArray, out: LaneArray, stage: int, case: int, block: int) -> None:
    out[3 * stage, case, block] = z[Row.AMMONIUM]
    out[3 * stage + 1, case, block] = max(z[Row.NITRATE] + z[Row.NITRATE_ZERO], 0.0)
    out[3 * stage + 2, case, block] = z[Row.PHOSPHATE]

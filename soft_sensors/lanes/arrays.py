"""Between arrays of floats and Lanes. Members come in blocks of LANES."""

import numpy as np

from soft_sensors.compiled import Array, inner
from soft_sensors.lanes.vector import LANES, LaneArray, Lanes, as_lanes, lane, transpose, with_lane


@inner
def zeros(rows: int, columns: int) -> LaneArray:
    """A table of Lanes, each on a cache line of its own."""
    floats = np.zeros((rows * columns + 1) * LANES)
    skipped = -(np.intp(floats.ctypes.data) // 8) % LANES
    table: LaneArray = as_lanes(floats[skipped : skipped - LANES].reshape(rows, columns, LANES))
    return table


@inner
def blocks(members: int) -> int:
    """How many times LANES members cover an ensemble."""
    return -(-members // LANES)


@inner
def load(by_member: Array, block: int) -> Lanes:
    """One block's values. Lanes beyond the last member repeat it."""
    value: Lanes = 0.0
    for k in range(LANES):
        value = with_lane(value, by_member[min(block * LANES + k, by_member.size - 1)], k)
    return value


@inner
def store(value: Lanes, by_member: Array, block: int) -> None:
    """The inverse of `load`."""
    for k in range(LANES):
        by_member[min(block * LANES + k, by_member.size - 1)] = lane(value, k)


@inner
def load_rows(rows: Array, block: int, values: LaneArray) -> None:
    """Fill `values` from [row, member]."""
    for row in range(len(rows)):
        values[row] = load(rows[row], block)


@inner
def store_rows(values: LaneArray, rows: Array, block: int) -> None:
    """The inverse of `load_rows`."""
    for row in range(len(rows)):
        store(values[row], rows[row], block)


@inner
def weights(members: int, block: int) -> Lanes:
    """Each lane's weight in a mean over the members: none for a lane that repeats one."""
    value: Lanes = 0.0
    for k in range(LANES):
        value = with_lane(value, (block * LANES + k < members) / members, k)
    return value


@inner
def lookup(table: Array, row: Lanes) -> Lanes:
    """Each lane's own entry."""
    value: Lanes = 0.0
    for k in range(LANES):
        value = with_lane(value, table[_within(lane(row, k), table.size - 1)], k)
    return value


@inner
def interpolate_rows(table: LaneArray, place: Lanes, values: LaneArray) -> None:
    """Fill `values` with each lane's own row of a table, between two if `place` is fractional.

    The table's lanes are its columns. Reading whole rows and turning them beats reading by entry.
    """
    for k in range(LANES):
        row = _within(lane(place, k), len(table) - 2)
        part = lane(place, k) - row
        for c in range(values.size // LANES):
            values[c * LANES + k] = table[row, c] + part * (table[row + 1, c] - table[row, c])
    for first in range(0, values.size, LANES):
        transpose(values, first)


@inner
def _within(place: float, last: int) -> int:
    return int(min(place, last)) if place > 0 else 0  # even NaN, which an idle lane may hold

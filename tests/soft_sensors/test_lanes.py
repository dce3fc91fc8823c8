"""NumPy is the independent answer throughout."""

import math

import numba
import numpy as np
import pytest

from soft_sensors import lanes
from soft_sensors.lanes import LANES, as_lanes, where

RANDOM = np.random.default_rng(0)


def test_arithmetic_goes_lane_by_lane_and_mixes_with_floats():
    @numba.njit
    def work(rows):
        values = as_lanes(rows)
        a, b = values[0], values[1]
        values[2] = where((a > b) & (a <= 2), min(a, 1.5) ** b, max(-a, b) / 3) - math.sqrt(abs(b))
        values[3] = 2 * math.ceil(a) + math.floor(b)
        values[4], values[5] = lanes.following(a, b), lanes.preceding(a, b)
        return lanes.total(a), lanes.largest(b), lanes.anywhere(a < 0), lanes.anywhere(b < 0)

    rows = np.vstack([RANDOM.uniform(0, 3, LANES), RANDOM.uniform(-2, 2, (5, LANES))])
    a, b = rows[:2]
    assert work(rows) == pytest.approx((a.sum(), b.max(), False, True))
    chosen = np.where((a > b) & (a <= 2), np.minimum(a, 1.5) ** b, np.maximum(-a, b) / 3)
    both = rows[:2].ravel()
    expected = [chosen - np.abs(b) ** 0.5, 2 * np.ceil(a) + np.floor(b), both[1:9], both[7:15]]
    assert rows[2:] == pytest.approx(np.array(expected))


@numba.njit
def doubled(rows):
    values, means = lanes.zeros(1, len(rows))[0], np.zeros(len(rows))
    for block in range(lanes.blocks(rows.shape[1])):
        lanes.load_rows(rows, block, values)
        for row in range(len(rows)):
            values[row] *= 2
            means[row] += lanes.total(lanes.weights(rows.shape[1], block) * values[row])
        lanes.store_rows(values, rows, block)
    return means


@pytest.mark.parametrize("members", [1, 7, 8, 9, 17])
def test_an_ensemble_need_not_fill_its_last_block(members):
    guarded = RANDOM.normal(size=(3, members + LANES))
    before = guarded.copy()
    assert doubled(guarded[:, :members]) == pytest.approx(2 * before[:, :members].mean(axis=1))
    assert np.array_equal(guarded, before * np.where(np.arange(members + LANES) < members, 2, 1))


def test_each_lane_reads_its_own_row_and_never_outside_the_table():
    @numba.njit
    def read(table, places, found, entries):
        place = lanes.load(places, 0)
        lanes.interpolate_rows(as_lanes(table.reshape(-1, 2, LANES)), place, as_lanes(found))
        lanes.store(lanes.lookup(table[:, 3], place), entries, 0)

    table, found, entries = RANDOM.normal(size=(5, 2 * LANES)), np.empty((16, LANES)), np.empty(8)
    places = np.array([0, 0.25, 1, 2.5, 3.9, 4, 1e30, math.nan])
    read(table, places, found, entries)
    expected = [np.interp(places[:6], np.arange(5), column) for column in table.T]
    assert found[:, :6] == pytest.approx(np.array(expected))
    assert np.array_equal(entries, table[[0, 0, 1, 2, 3, 4, 4, 0], 3])

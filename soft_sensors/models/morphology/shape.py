"""Size and roundness of a set of cells (Wu et al. 2020, §2.7). Lengths are in cells."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from soft_sensors.compiled import Array, kernel

Mask = NDArray[np.bool_]


class Circle(NamedTuple):
    """On the lattice, where cell [i, j] has its centre at x = i, y = j."""

    x: float
    y: float
    radius: float


def perimeter(cells: Mask) -> float:
    """Length of the outer outline, by Crofton's formula along rows, columns and diagonals.

    Counting cell edges would make a disc 27 % too long, and its circularity 0.62.
    """
    filled = np.pad(ndimage.binary_fill_holes(cells), 1)
    crossings = sum(
        np.count_nonzero(filled != np.roll(filled, step, (0, 1))) / math.hypot(*step)
        for step in ((1, 0), (0, 1), (1, 1), (1, -1))
    )
    return float(math.pi / 8 * crossings)


def circularity(cells: Mask) -> float:
    """4π area / perimeter² (eq. 11): 1 for a disc. Enclosed pores do not count as area."""
    return float(4 * math.pi * np.count_nonzero(cells) / perimeter(cells) ** 2)


def envelope(cells: Mask) -> Circle:
    """The smallest circle around the cells' centres, widened by half a cell."""
    # Only the two ends of a row can touch it. Sorted points are the slow case, so shuffle them.
    rows = np.flatnonzero(cells.any(axis=1))
    first = cells[rows].argmax(axis=1)
    last = cells.shape[1] - 1 - cells[rows, ::-1].argmax(axis=1)
    points = np.column_stack([np.tile(rows, 2), np.concatenate([first, last])]).astype(np.float64)
    x, y, radius = _smallest_circle(np.random.default_rng(0).permutation(points))
    return Circle(x, y, radius + 0.5)


@kernel
def _smallest_circle(points: Array) -> tuple[float, float, float]:
    """Incremental: a point outside the circle so far must lie on the next one."""
    x, y, radius = points[0, 0], points[0, 1], 0.0
    for i in range(len(points)):
        ax, ay = points[i, 0], points[i, 1]
        if math.hypot(ax - x, ay - y) <= radius + 1e-9:
            continue
        x, y, radius = ax, ay, 0.0
        for j in range(i):
            bx, by = points[j, 0] - ax, points[j, 1] - ay
            if math.hypot(ax + bx - x, ay + by - y) <= radius + 1e-9:
                continue
            x, y, radius = ax + bx / 2, ay + by / 2, math.hypot(bx, by) / 2
            for k in range(j):
                cx, cy = points[k, 0] - ax, points[k, 1] - ay
                if math.hypot(ax + cx - x, ay + cy - y) <= radius + 1e-9:
                    continue
                b_squared, c_squared, cross = bx**2 + by**2, cx**2 + cy**2, bx * cy - by * cx
                x = ax + (cy * b_squared - by * c_squared) / (2 * cross)
                y = ay + (bx * c_squared - cx * b_squared) / (2 * cross)
                radius = math.hypot(ax - x, ay - y)
    return x, y, radius

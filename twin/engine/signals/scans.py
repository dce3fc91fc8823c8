"""Single passes over a trace's signals. NumPy takes longer to start on so few points."""

import math

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, inner, kernel

Mask = NDArray[np.bool_]
Flags = NDArray[np.uint8]


@inner
def count_until(times_s: Array, until_s: float) -> int:
    """How many of these rising times are no later. numba is slow to compile `searchsorted`."""
    low, high = 0, times_s.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times_s[middle] <= until_s else (low, middle)
    return low


@kernel
def usable_values(values: Array, where: Mask) -> Array:
    """The finite values among these points."""
    usable, count = np.empty(values.size), 0
    for i in range(values.size):
        usable[count] = values[i]
        count += where[i] and math.isfinite(values[i])
    return usable[:count]


@kernel
def tally(values: Array, where: Mask) -> tuple[float, int, int]:
    """The sum of those values, their number, and the number of the points."""
    total, usable, points = 0.0, 0, 0
    for i in range(values.size):
        points += where[i]
        if where[i] and math.isfinite(values[i]):
            total, usable = total + values[i], usable + 1
    return total, usable, points


@kernel
def extremes(values: Array) -> tuple[float, float, int]:
    """The lowest and the highest finite value, NaN if there is none, and their number."""
    lowest, highest, usable = math.nan, math.nan, 0
    for i in range(values.size):
        if math.isfinite(values[i]):
            lowest = lowest if lowest <= values[i] else values[i]
            highest = highest if highest >= values[i] else values[i]
            usable += 1
    return lowest, highest, usable


@kernel
def points_risen(values: Array, sign: float, least: float, share: float) -> int:
    """How many values exceed the lowest one before them by `least` plus `share` of that.

    With a `sign` of -1 the values are turned upside down.
    """
    lowest, risen = math.inf, 0
    for i in range(values.size):
        value = sign * values[i]
        if value < lowest:
            lowest = value
        risen += value - lowest > least + share * lowest
    return risen


@kernel
def bridged(values: Array) -> Array:
    """Gaps filled by straight lines, and the ends by the nearest value. All NaN stays so."""
    filled, last = np.empty(values.size), -1
    for i in range(filled.size):
        value = values[i]
        if not math.isfinite(value):
            filled[i] = filled[last] if last >= 0 else math.nan
            continue
        before = values[i if last < 0 else last]
        for k in range(last + 1, i):
            filled[k] = before + (value - before) * (k - last) / (i - last)
        filled[i] = value
        last = i
    return filled

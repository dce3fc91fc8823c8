"""For a few values. NumPy's own versions spend ten times longer on checks than on the work."""

import math
from collections.abc import Sequence

import numpy as np

from soft_sensors.compiled import Array


def number_or(value: float, otherwise: float) -> float:
    """`otherwise` in place of NaN."""
    return otherwise if math.isnan(value) else float(value)


def known_or(values: Array, otherwise: Array | float) -> Array:
    """`otherwise` in place of each NaN."""
    return np.where(np.isnan(values), otherwise, values)


def mean(values: Array) -> float:
    """Of at least one value, in any shape."""
    return float(np.add.reduce(values, axis=None)) / values.size


def median(values: Array) -> float:
    """Of known values in a row; NaN if there are none."""
    if not (count := values.size):
        return math.nan
    ordered = values.copy()
    ordered.sort()
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2


def quantiles(values: Array, shares: Sequence[float]) -> list[float]:
    """Of known values in a row, of which there is at least one."""
    places = [share * (values.size - 1) for share in shares]
    found: list[float] = np.interp(places, np.arange(values.size), np.sort(values)).tolist()
    return found


def medians(values: Array) -> Array:
    """Of known values, over the last axis."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)

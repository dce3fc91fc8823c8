"""How unequally the granules share the substrate (van Dijk 2022, §5.2.4)."""

import numpy as np
from numpy.typing import ArrayLike

from soft_sensors.compiled import Array


def lorenz_curve(granules: ArrayLike, stored: ArrayLike) -> tuple[Array, Array]:
    """Cumulative shares of granules and of substrate, poorest first (eq. 5.17 and 5.18).

    Takes each cluster's number of granules and what they stored together, in any units. With
    nothing stored, all are equal.
    """
    counts = np.asarray(granules, dtype=np.float64)
    amounts = np.asarray(stored, dtype=np.float64)
    if counts.size == 0 or amounts.sum() <= 0:
        return np.array([0.0, 1.0]), np.array([0.0, 1.0])
    order = np.argsort(amounts / counts)
    people, wealth = np.cumsum(counts[order]), np.cumsum(amounts[order])
    return np.append(0.0, people / people[-1]), np.append(0.0, wealth / wealth[-1])


def gini(granule_share: Array, substrate_share: Array) -> float:
    """The Gini coefficient of a Lorenz curve: 0 if all get the same, 1 if one takes all."""
    return float(1 - 2 * np.trapezoid(substrate_share, granule_share))

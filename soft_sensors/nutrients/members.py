"""Members drawn from a normal belief, such that few of them give the right mean and spread."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from soft_sensors.compiled import Array, kernel
from soft_sensors.nutrients.endings import DENITRIFIED, play
from soft_sensors.nutrients.quantities import LOGARITHMIC, STEPPED

MEMBERS = 32
_PAIRS = MEMBERS // 2
OXYGEN_ROW = STEPPED + 1  # after the model's rows and the analyser's delay: the coming air's DO
_IS_LOG = np.append(LOGARITHMIC[:OXYGEN_ROW], True)
# Hours of air, of rest and of stripping in endings that together span what is asked for.
_ENDINGS_H = np.array(
    [[0, 0, 0], [0, 0, 0.5], [1, 0, 0.1], [0, 1.5, 0.1], [0.7, 1.2, 0.5]]
).T.copy()
_UNKNOWNS = OXYGEN_ROW + 1
# Where endings depend on the same combination, this settles the directions instead of rounding.
_FILLING = 0.004 * np.random.default_rng(0).standard_normal((_UNKNOWNS, _UNKNOWNS)).T.copy()
_JITTER = 1e-8 * np.eye(_UNKNOWNS)
_NUDGES = np.eye(_UNKNOWNS, _UNKNOWNS + 8 - _UNKNOWNS % 8)  # the spare columns hold the mean


def draw_members(mean: Array, covariance: Array, rested_h: float) -> Array:
    """[row, member] in the rows' own units.

    There are more unknowns than members. But endings depend on few combinations of them, and
    those get mirrored draws that are exactly uncorrelated. A member keeps its place in the
    spread from one forecast to the next.
    """
    root = np.linalg.cholesky(covariance + _JITTER)
    nudged = _natural(mean, root @ _NUDGES)
    results = play(nudged[:STEPPED], nudged[OXYGEN_ROW], rested_h, *_ENDINGS_H)[6:DENITRIFIED]
    directions = _directions(results.reshape(-1, results.shape[-1]), _FILLING.copy())
    return _natural(mean, root @ (directions.T @ standard_draws()[:_UNKNOWNS]))


@cache
def standard_draws() -> Array:
    """Normal numbers as [unknown, member]. The first are mirrored, and the others come in twins."""
    generator = np.random.default_rng(0)
    strata = ndtri((np.arange(MEMBERS) + 0.5) / MEMBERS)
    sizes = np.array([generator.permutation(strata[_PAIRS:]) for _ in range(_PAIRS)])
    mirrored = generator.choice([-1, 1], sizes.shape) * sizes
    for _ in range(50):  # towards rows that are both uncorrelated and evenly spread
        left, _, right = np.linalg.svd(mirrored)
        whitened = left @ right
        mirrored = np.sign(whitened) * strata[_PAIRS:][np.abs(whitened).argsort().argsort()]
    twins = np.array([generator.permutation(strata[::2] + strata[1::2]) for _ in range(32)])
    draws = np.block([[whitened, -whitened], [twins, twins]])
    return np.asarray(draws / draws.std(axis=1, keepdims=True))


@kernel
def _directions(results: Array, rows: Array) -> Array:
    """Makes `rows` orthonormal, with the slopes of the results along the first of them."""
    count = len(rows)
    for k in range(len(results)):
        squares = 0.0
        for i in range(count):
            squares += (results[k, i] - results[k, -1]) ** 2
        for i in range(count):
            rows[k, i] += (results[k, i] - results[k, -1]) / (math.sqrt(squares) + 0.01)
    for k in range(count):  # modified Gram-Schmidt
        for j in range(k + 1):
            along = 0.0
            for i in range(count):
                along += rows[j, i] * rows[k, i]
            share = along if j < k else 1 - 1 / math.sqrt(along)
            for i in range(count):
                rows[k, i] -= share * rows[j, i]
    return rows


@kernel
def _natural(mean: Array, offsets: Array) -> Array:
    """The members that lie so far from the mean, in place of the offsets."""
    for row in range(len(offsets)):
        middle = math.exp(mean[row])
        for m in range(offsets.shape[1]):
            offset = offsets[row, m]
            if _IS_LOG[row]:
                offsets[row, m] = middle * math.exp(offset) if offset else middle
            else:
                offsets[row, m] = max(mean[row] + offset, 0.0) if row < 3 else mean[row] + offset
    return offsets

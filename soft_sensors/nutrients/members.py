"""Members drawn from a normal belief, such that few of them give the right mean and spread."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from soft_sensors.compiled import Array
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
# Where endings depend on the same combination, this settles the directions instead of rounding.
_FILLING = 0.004 * np.random.default_rng(0).standard_normal((OXYGEN_ROW + 1, OXYGEN_ROW + 1))


def draw_members(mean: Array, covariance: Array, rested_h: float) -> Array:
    """[row, member] in the rows' own units.

    There are more unknowns than members. But endings depend on few combinations of them, and
    those get mirrored draws that are exactly uncorrelated. A member keeps its place in the
    spread from one forecast to the next.
    """
    root = np.linalg.cholesky(covariance + 1e-8 * np.eye(mean.size))
    nudges = np.eye(mean.size, mean.size + 8 - mean.size % 8)  # the spare columns hold the mean
    nudged = _natural(mean[:, None] + root @ nudges)
    results = play(nudged[:STEPPED], nudged[OXYGEN_ROW], rested_h, *_ENDINGS_H)[6:DENITRIFIED]
    slopes = (results[..., : mean.size] - results[..., -1:]).reshape(-1, mean.size)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 0.01
    spanning = _FILLING.copy()
    spanning[:, : len(slopes)] += slopes.T
    directions, triangle = np.linalg.qr(spanning)
    directions *= np.sign(triangle.diagonal())  # the solver's signs are arbitrary
    return _natural(mean[:, None] + root @ directions @ standard_draws()[: mean.size])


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


def _natural(values: Array) -> Array:
    values[_IS_LOG] = np.exp(values[_IS_LOG])
    values[:3] = np.maximum(values[:3], 0.0)
    return values

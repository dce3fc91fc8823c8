"""Correcting the ensemble with a sieve analysis, an MLSS or a solids probe.

A serial ensemble square-root filter on the logarithms of the sieve classes and of the unknowns.
Each member then scales its own sections to the corrected classes, so no mass can turn negative.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import LARGE_FROM_UM, SMALL_FROM_UM
from soft_sensors.sizes.ensemble import COLUMN, MODEL, UNKNOWNS, Ensemble
from soft_sensors.sizes.state import Sludge

# Added before taking logarithms: a class is weighed to about this times its relative error.
WEIGHING_G_L = 0.1
_SURPRISE = 2.5  # standard deviations; beyond it, the ensemble has missed an event
_CHANCE = 4.0  # a correlation of √(this / members) is believed by half: it could be chance
_SCATTER_ANALYSES, _SCATTER_RANGE = 10, (0.5, 2.5)  # memory and bounds of the learnt error
_LEAST_G_L = 1e-6
_MAX_SPREADS = 4.0  # how far from its own level an unknown may be corrected
_LEEWAY = _MAX_SPREADS * np.array([math.hypot(u.spread, u.wander) for u in UNKNOWNS.values()])
_MAIN_SIEVES_UM = (SMALL_FROM_UM, LARGE_FROM_UM)


def with_analysis(
    ensemble: Ensemble,
    sieves_um: Sequence[float],
    g_l: Sequence[float],
    error: float,
    random: np.random.Generator,
) -> Ensemble:
    """Corrected by a `resolved` sieve analysis, each class with about that relative error.

    How far this lab's results really scatter is learnt from what the members did not foresee.
    """
    columns, measured = _columns(ensemble, sieves_um), np.log(np.add(g_l, WEIGHING_G_L))
    kinds = np.searchsorted(_MAIN_SIEVES_UM, [0.0, *sieves_um], side="right")
    errors = error * ensemble.scatter[kinds]
    foreseen = columns[:, : len(g_l)]
    unforeseen = (measured - foreseen.mean(axis=0)) ** 2 - foreseen.var(axis=0, ddof=1)
    seen = np.clip(unforeseen / errors**2, 0.0, _SURPRISE**2) - 1
    drift = np.bincount(kinds, seen, 3) / np.maximum(np.bincount(kinds, minlength=3), 1)
    scatter = np.clip(ensemble.scatter * np.sqrt(1 + drift / _SCATTER_ANALYSES), *_SCATTER_RANGE)
    for index, (value, own_error) in enumerate(zip(measured, errors, strict=True)):
        columns[:, index] += _missed(columns[:, index], value, own_error, random)
        columns = _update(columns, columns[:, index], value, own_error)
    return _rebuild(replace(ensemble, scatter=scatter), sieves_um, _masses(columns), columns)


def with_mlss(
    ensemble: Ensemble,
    mlss_g_l: float,
    error: float,
    random: np.random.Generator,
    *,
    by_probe: bool = False,
) -> Ensemble:
    """Corrected by a total. A probe has an unknown gain, which lab results pin down."""
    total, measured = np.log(ensemble.mlss_g_l), math.log(mlss_g_l)
    gain = ensemble.logs[:, COLUMN["probe"]] if by_probe else 0.0
    total += _missed(total + gain, measured, error, random)
    columns = np.column_stack((total, _columns(ensemble, _MAIN_SIEVES_UM)))
    columns = _update(columns, total + gain, measured, error)
    class_g_l = _masses(columns[:, 1:])
    class_g_l *= (np.exp(columns[:, 0]) / class_g_l.sum(axis=1))[:, None]
    return _rebuild(ensemble, _MAIN_SIEVES_UM, class_g_l, columns)


def _columns(ensemble: Ensemble, sieves_um: Sequence[float]) -> Array:
    class_g_l = ensemble.sludge.g_l @ MODEL.grid.class_shares(sieves_um)
    return np.hstack((np.log(class_g_l + WEIGHING_G_L), ensemble.logs))


def _masses(columns: Array) -> Array:
    return np.maximum(np.exp(columns[:, : -len(UNKNOWNS)]) - WEIGHING_G_L, _LEAST_G_L)


def _missed(predicted: Array, measured: float, error: float, random: np.random.Generator) -> Array:
    """Extra spread where the measurement is a surprise, as after seeding or a loss of sludge.

    Half of it follows each member's own deviation, so that the unknowns learn from a surprise
    that keeps coming. The rest is unrelated to them.
    """
    surprise = (measured - predicted.mean()) / _SURPRISE
    missing = surprise**2 - predicted.var(ddof=1) - error**2
    if missing <= 0:
        return np.zeros(predicted.size)
    draws = _standardised(predicted) + _standardised(random.standard_normal(predicted.size))
    return math.sqrt(missing) * _standardised(draws)


def _standardised(values: Array) -> Array:
    return np.asarray((values - values.mean()) / (values.std(ddof=1) + 1e-12))


def _update(columns: Array, predicted: Array, measured: float, error: float) -> Array:
    members = predicted.size
    apart, anomalies = predicted - predicted.mean(), columns - columns.mean(axis=0)
    variance = apart @ apart / (members - 1)
    covariance = apart @ anomalies / (members - 1)
    squared = covariance**2 / (variance * anomalies.var(axis=0, ddof=1) + 1e-30)
    belief = squared * (1 + _CHANCE / members) / (squared + _CHANCE / members)
    gain = belief * covariance / (variance + error**2)
    shrink = 1 / (1 + error / math.sqrt(variance + error**2))
    return np.asarray(columns + np.outer(measured - predicted.mean() - shrink * apart, gain))


def _rebuild(
    ensemble: Ensemble, sieves_um: Sequence[float], class_g_l: Array, columns: Array
) -> Ensemble:
    grid, before = MODEL.grid, ensemble.sludge
    shares = grid.class_shares(sieves_um)
    # A class that must more than double has no shape worth keeping: it gets the usual one.
    usual = (shares * grid.shape(sieves_um, np.ones(1)).T).T
    added_g_l = np.maximum(class_g_l - 2 * before.g_l @ shares, 0.0)
    g_l = before.g_l + added_g_l @ (usual / usual.sum(axis=1, keepdims=True))
    moved = np.clip(columns[:, -len(UNKNOWNS) :] - ensemble.levels, -_LEEWAY, _LEEWAY)
    sludge = Sludge(grid.rescale(g_l, sieves_um, class_g_l), before.age_d)
    return replace(ensemble, sludge=sludge, logs=ensemble.levels + moved)

"""Correcting the ensemble with a sieve analysis, an MLSS, an SVI or a solids probe.

A serial ensemble square-root filter on the logarithms of the sieve classes and of the unknowns.
Each member then scales its own sections to the corrected classes, so no mass can turn negative.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from soft_sensors.compiled import Array
from soft_sensors.sizes import svi
from soft_sensors.sizes.discrepancy import SURPRISE, WEIGHING_G_L
from soft_sensors.sizes.ensemble import (
    COLUMN,
    MAIN_SHARES,
    MAIN_SIEVES_UM,
    MODEL,
    UNKNOWNS,
    Ensemble,
)
from soft_sensors.sizes.sedimentation import Reading
from soft_sensors.sizes.skill import checked
from soft_sensors.sizes.state import Sludge

_CHANCE = 4.0  # a correlation of √(this / members) is believed by half: it could be chance
_SCATTER_ANALYSES, _SCATTER_RANGE = 10, (0.5, 2.5)  # memory and bounds of the learnt error
# Sludge also makes short excursions, so an analysis counts this much even a day after the last.
_LEAST_WEIGHT = 0.4
_SVI_ERROR, _RATIO_ERROR = 0.10, 0.06  # assumed; the ratio needs no MLSS
_CURVE_ERROR, _CURVE_SHARE = 0.1, 0.3  # of a logit, and of its own doubt; most of that persists
_OFFSETS = [COLUMN[name] for name in ("curve", "floc_volume", "unsettled")]
_LEAST_G_L = 1e-6
_MAX_SPREADS = 4.0  # how far from its own level an unknown may be corrected
_LEEWAY = _MAX_SPREADS * np.array([math.hypot(u.spread, u.wander) for u in UNKNOWNS.values()])


def with_analysis(
    ensemble: Ensemble,
    sieves_um: Sequence[float],
    g_l: Sequence[float],
    error: float,
    random: np.random.Generator,
    *,
    total_error: float = math.inf,
) -> Ensemble:
    """Corrected by a `resolved` sieve analysis, each class with about that relative error.

    `total_error` is that of the MLSS which the classes add up to, if one was measured.
    How far this lab's results really scatter is learnt from what the members did not foresee.
    """
    columns, measured = _columns(ensemble, sieves_um), np.log(np.add(g_l, WEIGHING_G_L))
    kinds = _kinds(sieves_um)
    errors = analysis_errors(ensemble, sieves_um, np.array(g_l), error, total_error)
    foreseen = columns[:, : len(g_l)]
    unforeseen = (measured - foreseen.mean(axis=0)) ** 2 - foreseen.var(axis=0, ddof=1)
    seen = np.clip(unforeseen / errors**2, 0.0, SURPRISE**2) - 1
    drift = np.bincount(kinds, seen, 3) / np.maximum(np.bincount(kinds, minlength=3), 1)
    scatter = np.clip(ensemble.scatter * np.sqrt(1 + drift / _SCATTER_ANALYSES), *_SCATTER_RANGE)
    for index, (value, own_error) in enumerate(zip(measured, errors, strict=True)):
        columns[:, index] += _missed(columns[:, index], value, own_error, random, _LEAST_WEIGHT)
        columns = _update(columns, columns[:, index], value, own_error)
    main_g_l = _in_main_classes(ensemble, sieves_um, g_l)
    discrepancy = ensemble.discrepancy.seen(
        main_g_l, class_errors(main_g_l, error, total_error) * ensemble.scatter
    )
    checks = checked(ensemble.checks, ensemble.sludge.g_l.mean(axis=0) @ MAIN_SHARES, main_g_l)
    taught = replace(ensemble, scatter=scatter, discrepancy=discrepancy, checks=checks)
    return _rebuild(taught, sieves_um, _masses(columns), columns)


def analysis_errors(
    ensemble: Ensemble, sieves_um: Sequence[float], g_l: Array, error: float, total_error: float
) -> Array:
    """How far this lab's result for each class scatters, in ln(mass + `WEIGHING_G_L`)."""
    return np.asarray(class_errors(g_l, error, total_error) * ensemble.scatter[_kinds(sieves_um)])


def _kinds(sieves_um: Sequence[float]) -> NDArray[np.intp]:
    """Whether each class counts as flocs, small or large granules."""
    return np.searchsorted(MAIN_SIEVES_UM, [0.0, *sieves_um], side="right")


def _in_main_classes(ensemble: Ensemble, sieves_um: Sequence[float], g_l: Sequence[float]) -> Array:
    """An analysis as flocs, small and large granules. Between its sieves, the estimate's shape."""
    usual = MODEL.grid.shape(sieves_um, np.ones(1))
    shape = ensemble.sludge.g_l.mean(axis=0) + _LEAST_G_L * usual
    return np.asarray(MODEL.grid.rescale(shape, sieves_um, np.array([g_l]))[0] @ MAIN_SHARES)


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
    columns = np.column_stack((total, _columns(ensemble, MAIN_SIEVES_UM)))
    columns = _update(columns, total + gain, measured, error)
    columns[:, -len(UNKNOWNS) :][:, _OFFSETS] = ensemble.logs[:, _OFFSETS]  # by chance only
    class_g_l = _masses(columns[:, 1:])
    class_g_l *= (np.exp(columns[:, 0]) / class_g_l.sum(axis=1))[:, None]
    return _rebuild(ensemble, MAIN_SIEVES_UM, class_g_l, columns)


def with_curve(ensemble: Ensemble, flocs: Reading, random: np.random.Generator) -> Ensemble:
    """Corrected by a settling curve. It shows changes, and sieve analyses pin down its offset."""
    error = math.hypot(_CURVE_ERROR, _CURVE_SHARE * flocs.sd)
    logits, offsets = ensemble.floc_logits, ensemble.logs[:, COLUMN["curve"]]
    logits += _missed(logits + offsets, flocs.logit, error, random)
    return _with_share(ensemble, logits, "curve", logits + offsets, (flocs.logit, error))


def with_svi(ensemble: Ensemble, svi5_ml_g: float | None, svi30_ml_g: float | None) -> Ensemble:
    """Corrected by either index, or both. Each plant's flocs have a volume of their own."""
    fullest_ml_g = svi.FULL_CYLINDER_ML_L / float(ensemble.mlss_g_l.mean())
    early, late = (
        value if value and value < fullest_ml_g else None for value in (svi5_ml_g, svi30_ml_g)
    )

    def predicted() -> tuple[Array, Array]:
        flocs = 1 - ensemble.granules_g_l / ensemble.mlss_g_l
        volume, unsettled = (
            np.exp(ensemble.logs[:, COLUMN[n]]) for n in ("floc_volume", "unsettled")
        )
        return np.log(svi.svi30_ml_g(flocs, volume)), np.log(svi.svi_ratio(flocs, unsettled))

    if measured := late or early:
        index, ratio = predicted()
        seen = (math.log(measured), _SVI_ERROR)
        shown = index if late else index + ratio
        ensemble = _with_share(ensemble, ensemble.floc_logits, "floc_volume", shown, seen)
    if early and late:
        seen = (math.log(early / late), _RATIO_ERROR)
        ensemble = _with_share(ensemble, ensemble.floc_logits, "unsettled", predicted()[1], seen)
    return ensemble


def _with_share(
    ensemble: Ensemble, logits: Array, unknown: str, predicted: Array, seen: tuple[float, float]
) -> Ensemble:
    """Only the floc share and this one unknown learn; the total and the granules' sizes stay."""
    logs, mlss_g_l = ensemble.logs.copy(), ensemble.mlss_g_l
    columns = np.column_stack((logits, logs[:, COLUMN[unknown]]))
    logits, logs[:, COLUMN[unknown]] = _update(columns, predicted, *seen).T
    flocs_g_l = expit(logits) * (mlss_g_l + 2 * WEIGHING_G_L) - WEIGHING_G_L
    flocs_g_l = np.clip(flocs_g_l, _LEAST_G_L, mlss_g_l - _LEAST_G_L)
    class_g_l = np.column_stack((flocs_g_l, mlss_g_l - flocs_g_l))
    return _rebuild(ensemble, MAIN_SIEVES_UM[:1], class_g_l, logs)


def class_errors(g_l: Array, error: float, total_error: float) -> Array:
    """A class that holds most of the sludge is known as well as the total less the others."""
    counted_g_l = g_l + WEIGHING_G_L
    others = error**2 * (counted_g_l @ counted_g_l - counted_g_l**2)
    return np.asarray(
        np.minimum(np.sqrt((total_error * counted_g_l.sum()) ** 2 + others) / counted_g_l, error)
    )


def _columns(ensemble: Ensemble, sieves_um: Sequence[float]) -> Array:
    class_g_l = ensemble.sludge.g_l @ MODEL.grid.class_shares(sieves_um)
    return np.hstack((np.log(class_g_l + WEIGHING_G_L), ensemble.logs))


def _masses(columns: Array) -> Array:
    return np.maximum(np.exp(columns[:, : -len(UNKNOWNS)]) - WEIGHING_G_L, _LEAST_G_L)


def _missed(
    predicted: Array,
    measured: float,
    error: float,
    random: np.random.Generator,
    least_weight: float = 0.0,
) -> Array:
    """Extra spread where the measurement is a surprise, as after seeding or a loss of sludge.

    Half of it follows each member's own deviation, so that the unknowns learn from a surprise
    that keeps coming. The rest is unrelated to them. The measurement gets `least_weight` or more.
    """
    surprise = (measured - predicted.mean()) / SURPRISE
    missing = max(surprise**2, error**2 / (1 - least_weight)) - predicted.var(ddof=1) - error**2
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

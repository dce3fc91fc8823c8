"""The ensemble as output columns and as the page's view."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from soft_sensors.compiled import Array
from soft_sensors.sizes import Ensemble
from soft_sensors.sizes.correction import analysis_errors
from soft_sensors.sizes.discrepancy import WEIGHING_G_L
from soft_sensors.sizes.ensemble import MAIN_SHARES, MAIN_SIEVES_UM, MODEL
from twin.config.sludge import SludgeConfig
from twin.engine.sludge.evidence import SizeEvidence
from twin.engine.sludge.site import USUAL_SIEVES_UM
from twin.records import Value, bounds_of, lab_bounds_of
from twin.views import Band, ForecastSkill, Numbers

EMPTY_G_L = 0.005  # a class with less has no age and no RT modulus
_Z90 = float(ndtri(0.95))
_USUAL_SHARES = MODEL.grid.class_shares(USUAL_SIEVES_UM)
_ESTIMATES = (
    *((stem, "g_l") for stem in ("mlss", "flocs", "small", "large")),
    ("granule_fraction", "pct"),
    *((stem, "um") for stem in ("d10", "d50", "d90")),
)


def band(by_member: Array, *, median: bool = False) -> Band:
    """Mean and 90 % interval over the first axis. Means add up over classes; medians do not."""
    ordered, members = np.sort(by_member, axis=0), len(by_member)
    # The k-th of n members leaves k / (n + 1) of the distribution below it, on average.
    low, middle, high = (
        _at_rank(ordered, share * (members + 1) - 1) for share in (0.05, 0.5, 0.95)
    )
    mid = middle if median else ordered.mean(axis=0)
    return Band(mid=mid, low=np.minimum(low, mid), high=np.maximum(high, mid))


def _at_rank(ordered: Array, rank: float) -> Array:
    below = min(max(int(rank), 0), len(ordered) - 2)
    part = min(max(rank - below, 0.0), 1.0)
    return np.asarray(ordered[below] + part * (ordered[below + 1] - ordered[below]))


def skill_view(evidence: SizeEvidence) -> ForecastSkill | None:
    """How the last forecasts did."""
    if (skill := evidence.skill) is None:
        return None
    return ForecastSkill(
        forecasts=skill.forecasts,
        error_g_l=skill.error_g_l,
        last_time_g_l=skill.last_time_g_l,
        trust_pct=100 * evidence.trust,
    )


def settling_classes(g_l: Array) -> tuple[Array, Array]:
    """Diameters [µm] and masses of a few classes that stand for these sections."""
    weights = (g_l + 1e-12)[:, None] * _USUAL_SHARES
    return MODEL.grid.diameters_um @ weights / weights.sum(axis=0), g_l @ _USUAL_SHARES


def estimates(ensemble: Ensemble, settings: SludgeConfig) -> dict[str, Value]:
    """The columns from MLSS to D90, each with its interval."""
    g_l, mlss_g_l = ensemble.sludge.g_l, ensemble.mlss_g_l
    granules_pct = 100 * ensemble.granules_g_l / mlss_g_l
    amounts = (mlss_g_l, g_l @ MAIN_SHARES, granules_pct)
    sizes_um = MODEL.grid.percentiles_um(g_l, [0.1, 0.5, 0.9])
    bands = band(np.column_stack(amounts)), band(sizes_um, median=True)
    rows = np.hstack([(b["mid"], b["low"], b["high"]) for b in bands]).T.tolist()
    values: dict[str, Value] = {
        name: value
        for (stem, unit), row in zip(_ESTIMATES, rows, strict=True)
        for name, value in zip(bounds_of(stem, unit), row, strict=True)
    }
    found = _lab_results(np.array(rows[:5]).T, ensemble, settings)
    for (stem, unit), ends in zip(_ESTIMATES, found.T.tolist(), strict=False):
        values |= zip(lab_bounds_of(stem, unit), ends, strict=True)
    return values


def as_analysed(
    masses: Band, ensemble: Ensemble, sieves_um: Sequence[float], settings: SludgeConfig
) -> Band:
    """The interval in which this lab's next analysis on these sieves is expected."""
    errors = _lab_errors(ensemble, sieves_um, masses["mid"], settings)
    return widened(masses, errors, WEIGHING_G_L)


def _lab_errors(
    ensemble: Ensemble, sieves_um: Sequence[float], g_l: Numbers, settings: SludgeConfig
) -> Array:
    errors = settings.sieve_error_pct / 100, settings.mlss_error_pct / 100
    return analysis_errors(ensemble, sieves_um, g_l.astype(np.float64), *errors)


def widened(sludge: Band, errors: Array | float, floor_g_l: float) -> Band:
    """By independent errors of ln(mass + `floor_g_l`)."""
    mid, low, high = (
        np.log(g_l + floor_g_l) for g_l in (sludge["mid"], sludge["low"], sludge["high"])
    )
    return Band(
        mid=sludge["mid"],
        low=np.maximum(np.exp(mid - np.hypot(mid - low, _Z90 * errors)) - floor_g_l, 0.0),
        high=np.exp(mid + np.hypot(high - mid, _Z90 * errors)) - floor_g_l,
    )


def _lab_results(sludge: Array, ensemble: Ensemble, settings: SludgeConfig) -> Array:
    """The ends of the intervals for a lab's MLSS, three classes and granule fraction.

    `sludge` has the same columns, and rows for the estimate and the ends of its own interval.
    """
    mlss, classes = (Band(mid=m, low=lo, high=hi) for m, lo, hi in (sludge[:, :1], sludge[:, 1:4]))
    class_g_l = classes["mid"]
    errors = _lab_errors(ensemble, MAIN_SIEVES_UM, class_g_l, settings)
    mlss = widened(mlss, settings.mlss_error_pct / 100, 0.0)
    classes = widened(classes, errors, WEIGHING_G_L)
    (mid_pct, low_pct, high_pct), sd_g_l = sludge[:, 4], errors * (class_g_l + WEIGHING_G_L)
    leverage_pct = np.array([mid_pct, 100 - mid_pct, 100 - mid_pct]) / class_g_l.sum()
    lab_pct = _Z90 * np.linalg.norm(leverage_pct * sd_g_l)
    least_pct = max(mid_pct - np.hypot(mid_pct - low_pct, lab_pct), 0.0)
    most_pct = min(mid_pct + np.hypot(high_pct - mid_pct, lab_pct), 100.0)
    return np.array(
        [[*mlss["low"], *classes["low"], least_pct], [*mlss["high"], *classes["high"], most_pct]]
    )


def by_class(ensemble: Ensemble, sieves_um: Sequence[float]) -> tuple[Band, Band]:
    """Mass and age per sieve class."""
    shares = MODEL.grid.class_shares(sieves_um)
    g_l, age_d = ensemble.sludge
    class_g_l = g_l @ shares
    masses, ages = band(class_g_l), band((g_l * age_d) @ shares / class_g_l, median=True)
    for series in (ages["mid"], ages["low"], ages["high"]):
        series[masses["mid"] < EMPTY_G_L] = np.nan
    return masses, ages

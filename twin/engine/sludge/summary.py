"""The ensemble as output columns and as the page's view."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from soft_sensors.compiled import Array
from soft_sensors.models.settling import TWIN_BED_HEIGHT_SD, bed_height_m, solids_history
from soft_sensors.sizes import Ensemble, Regime
from soft_sensors.sizes.ensemble import MAIN_SHARES, MODEL
from twin.engine.sludge.evidence import SizeEvidence
from twin.engine.sludge.site import USUAL_SIEVES_UM
from twin.records import Value, bounds_of
from twin.views import Band, ForecastSkill

EMPTY_G_L = 0.005  # a class with less has no age and no RT modulus
_BED_LAYERS = 28
_USUAL_SHARES = MODEL.grid.class_shares(USUAL_SIEVES_UM)
_ESTIMATES = (
    *((stem, "g_l") for stem in ("mlss", "flocs", "small", "large")),
    ("granule_fraction", "pct"),
    ("bed_height", "m"),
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


def estimates(ensemble: Ensemble, regime: Regime) -> dict[str, Value]:
    """The columns from MLSS to bed height, each with its interval."""
    g_l, mlss_g_l = ensemble.sludge.g_l, ensemble.mlss_g_l
    granules_pct = 100 * ensemble.granules_g_l / mlss_g_l
    amounts = (mlss_g_l, g_l @ MAIN_SHARES, granules_pct, _bed_heights_m(ensemble, regime))
    sizes_um = MODEL.grid.percentiles_um(g_l, [0.1, 0.5, 0.9])
    bands = band(np.column_stack(amounts)), band(sizes_um, median=True)
    rows = np.hstack([(b["mid"], b["low"], b["high"]) for b in bands]).T.tolist()
    return {
        name: value
        for (stem, unit), row in zip(_ESTIMATES, rows, strict=True)
        for name, value in zip(bounds_of(stem, unit), row, strict=True)
    }


def _bed_heights_m(ensemble: Ensemble, regime: Regime) -> Array:
    """The settling model's bed for the mean sludge, and each member's difference from it."""
    cycle = regime.conditions
    solids_g_l = solids_history(
        *settling_classes(ensemble.sludge.g_l.mean(axis=0)),
        depth_m=cycle.depth_m,
        temperature_c=cycle.temperature_c,
        times_min=[cycle.settle_min],
        upflow_m_h=0.0,
        layers=_BED_LAYERS,
    )
    coarse_m = ensemble.meals.bed_height_m
    mean_m = bed_height_m(solids_g_l[0].sum(axis=0), cycle.depth_m)
    # The settling constants are uncertain too. Each member gets one quantile of that error.
    errors = TWIN_BED_HEIGHT_SD * ndtri((np.arange(coarse_m.size) + 0.5) / coarse_m.size)
    relative = coarse_m * np.exp(errors)
    return np.asarray(np.minimum(mean_m * relative / relative.mean(), cycle.depth_m))


def by_class(ensemble: Ensemble, sieves_um: Sequence[float]) -> tuple[Band, Band]:
    """Mass and age per sieve class."""
    shares = MODEL.grid.class_shares(sieves_um)
    g_l, age_d = ensemble.sludge
    class_g_l = g_l @ shares
    masses, ages = band(class_g_l), band((g_l * age_d) @ shares / class_g_l, median=True)
    for series in (ages["mid"], ages["low"], ages["high"]):
        series[masses["mid"] < EMPTY_G_L] = np.nan
    return masses, ages

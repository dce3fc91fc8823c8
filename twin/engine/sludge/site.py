"""A reactor's configuration and cycles, in the terms of the size model."""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from soft_sensors.models.granulation.parameters import SMALL_FROM_UM, CycleConditions
from soft_sensors.models.settling import utrecht
from soft_sensors.sizes import Aims, Regime
from soft_sensors.sizes.grid import resolved
from twin.config import ReactorConfig
from twin.config.sludge import MAX_MLSS_G_L
from twin.engine.sludge.operation import Operation

USUAL_SIEVES_UM = tuple(map(float, utrecht.FROM_UM[1:]))
_PUBLISHED_MLSS_G_L = 8.0  # van Dijk (2022), §5.3.1
_FLOCS_ALONE_G_L, _MATURE_G_L = 3.0, 5.0  # assumed
_WASTING_DEPTH_SHARE = 0.4  # assumed; the published start-up goes from 0.25 to 0.5
_UNREPORTED_ROOM = 1.5  # where mixed wasting is measured, any other starts only this much higher
_DILUTION_RANGE = (0.25, 1.6)

Analysis = tuple[tuple[float, ...], tuple[float, ...]]  # sieves [µm] and classes [g/L]


class LoggedCycle(NamedTuple):
    """One cycle in the log, or several that were not seen. NaN is not measured."""

    start_s: float
    time_s: float
    cycles: float
    cycle_h: float
    feed_min: float
    settle_min: float
    exchange_ratio: float
    temperature_c: float
    strength: float  # of the influent, relative to its usual
    pressure_m_h: float
    mixed_fraction: float
    solids_g_l: float
    # What the settling before this cycle showed of the floc share.
    curve_logit: float = math.nan
    curve_sd: float = math.nan


def entry_of(
    operation: Operation, reactor: ReactorConfig, usual_tn_mg_l: float | None
) -> LoggedCycle:
    """A cycle as the model can run it: an aborted or endless step is brought within reason."""
    assume, tn_mg_l = reactor.assume, operation.tn_in_mg_l
    exchange_ratio = reactor.assumed_batch_m3 / reactor.volume_m3
    strength = tn_mg_l / usual_tn_mg_l if tn_mg_l and usual_tn_mg_l else None
    setting_m_h = reactor.sludge.selection_pressure_m_h
    return LoggedCycle(
        start_s=operation.start_s,
        time_s=operation.time_s,
        cycles=1.0,
        cycle_h=_within(operation.cycle_min, 60, 1440, 360.0) / 60,
        feed_min=_within(operation.feed_min, 5, 360, assume.feed_min),
        settle_min=_within(operation.settle_min, 1, 360, assume.settle_min),
        exchange_ratio=_within(operation.exchange_ratio, 0, 0.9, exchange_ratio),
        temperature_c=_within(operation.temperature_c, 0, 45, assume.temperature_c),
        strength=_within(strength, *_DILUTION_RANGE, 1.0),
        pressure_m_h=_within(operation.selection_pressure_m_h, 0, 30, setting_m_h),
        mixed_fraction=_within(operation.mixed_wasting_fraction, 0, 0.5, math.nan),
        solids_g_l=_within(operation.solids_g_l or None, 0.05, MAX_MLSS_G_L, math.nan),
    )


def _within(value: float | None, low: float, high: float, unknown: float) -> float:
    if value is None or not math.isfinite(value):
        return unknown
    return float(min(max(value, low), high))


def typical(entries: Sequence[LoggedCycle]) -> LoggedCycle:
    """The mean cycle of these, with their load, at the last one's time and selection pressure."""
    cycles = [entry.cycles for entry in entries]
    mean = LoggedCycle(*(_mean(column, cycles) for column in zip(*entries, strict=True)))
    fed = [entry.cycles * entry.exchange_ratio + 1e-9 for entry in entries]
    return mean._replace(
        start_s=entries[-1].start_s,
        time_s=entries[-1].time_s,
        cycles=1.0,
        strength=_mean([entry.strength for entry in entries], fed),
        pressure_m_h=entries[-1].pressure_m_h,
        solids_g_l=math.nan,
        curve_logit=math.nan,
    )


def _mean(values: Sequence[float], weights: Sequence[float]) -> float:
    return float(sum(map(mul, values, weights)) / sum(weights))


def regime_of(entry: LoggedCycle, reactor: ReactorConfig) -> Regime:
    """How the reactor ran in that cycle."""
    sludge, measured = reactor.sludge, not math.isnan(entry.mixed_fraction)
    cod_mg_l, share = min(entry.strength * sludge.cod_mg_l, 5000), sludge.granule_forming_pct / 100
    held_g_l = max(target_mlss_g_l(reactor), sludge.mlss_g_l)
    conditions = CycleConditions(
        depth_m=reactor.depth_m,
        exchange_ratio=entry.exchange_ratio,
        feed_min=entry.feed_min,
        settle_min=entry.settle_min,
        temperature_c=entry.temperature_c,
        gfs_mg_l=share * cod_mg_l,
        ngfs_mg_l=(1 - share) * cod_mg_l,
        selection_pressure_m_h=entry.pressure_m_h,
        mixed_wasting_fraction=entry.mixed_fraction if measured else 0.0,
        max_mlss_g_l=min(held_g_l * (_UNREPORTED_ROOM if measured else 1), MAX_MLSS_G_L),
    )
    depth_m = wasting_depth_m(entry, reactor)
    return Regime(conditions=conditions, cycle_h=entry.cycle_h, wasting_depth_m=depth_m)


def outlet_depth_m(reactor: ReactorConfig) -> float:
    """Of the wasting outlet, by the configuration alone."""
    return reactor.selection.wasting_depth_m or _WASTING_DEPTH_SHARE * reactor.depth_m


def wasting_depth_m(entry: LoggedCycle, reactor: ReactorConfig) -> float:
    """Of the wasting outlet. An assumed one lets the plant's own setting fit the cycle."""
    if reactor.selection.wasting_depth_m:
        return reactor.selection.wasting_depth_m
    sludge = reactor.sludge
    own_m_h = sludge.established_pressure_m_h or sludge.selection_pressure_m_h
    own_m_h = min(own_m_h, entry.pressure_m_h or own_m_h)
    step_min = reactor.plan.settle_min if reactor.plan else math.inf  # a plan may cut the wait
    return min(outlet_depth_m(reactor), own_m_h * min(entry.settle_min, step_min) / 60)


def least_pressure_m_h(entry: LoggedCycle, reactor: ReactorConfig) -> float:
    """What wasting gives at the very end of that cycle's settling."""
    return 60 * wasting_depth_m(entry, reactor) / entry.settle_min


def target_mlss_g_l(reactor: ReactorConfig) -> float:
    """As configured; else a mature bed keeps its MLSS, and a start-up aims at the published one."""
    start_g_l, selection = reactor.sludge.mlss_g_l, reactor.selection
    usual_g_l = start_g_l if start_g_l >= _MATURE_G_L else _PUBLISHED_MLSS_G_L
    return selection.target_mlss_g_l or max(usual_g_l, selection.min_mlss_g_l)


def is_start_up(reactor: ReactorConfig, granules_g_l: float) -> bool:
    """Whether the bed began as flocs, or holds less than half the granules of its target."""
    wanted_g_l = target_mlss_g_l(reactor) * reactor.selection.target_granule_pct / 100
    return granules_g_l < wanted_g_l * (1.0 if reactor.sludge.mlss_g_l < _MATURE_G_L else 0.5)


def aims_of(reactor: ReactorConfig) -> Aims:
    """The configured targets and limits."""
    selection = reactor.selection
    return Aims(
        mlss_g_l=target_mlss_g_l(reactor),
        granule_share=selection.target_granule_pct / 100,
        min_mlss_g_l=selection.min_mlss_g_l,
        oversize_um=selection.oversize_um,
        oversize_share=selection.max_oversize_pct / 100,
        min_m_h=selection.min_m_h,
        max_m_h=selection.max_m_h,
        step_m_h_d=selection.max_step_m_h_d,
        max_mixed_d=selection.max_mixed_wasting_pct_d / 100,
        horizon_d=selection.horizon_d,
    )


def configured_analysis(reactor: ReactorConfig) -> Analysis | None:
    """The configured starting sludge, if its sizes are given."""
    sludge = reactor.sludge
    if not (sludge.sieves_um and sludge.mass_fractions):
        return None
    per_share_g_l = sludge.mlss_g_l / sum(sludge.mass_fractions)
    analysis = resolved(sludge.sieves_um, [per_share_g_l * f for f in sludge.mass_fractions])
    return analysis if analysis[0] else None


def guessed_analysis(mlss_g_l: float) -> Analysis:
    """Sizes from MLSS alone: flocs in a thin sludge, the mature Utrecht bed in a thick one."""
    maturity = float(np.interp(mlss_g_l, [_FLOCS_ALONE_G_L, _MATURE_G_L], [0.0, 1.0]))
    if maturity == 0:
        return (SMALL_FROM_UM,), (0.97 * mlss_g_l, 0.03 * mlss_g_l)
    granules_g_l = [maturity * mlss_g_l * g_l / sum(utrecht.G_L) for g_l in utrecht.G_L[1:]]
    return USUAL_SIEVES_UM, (mlss_g_l - sum(granules_g_l), *granules_g_l)

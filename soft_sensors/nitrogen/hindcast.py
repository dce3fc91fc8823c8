"""Driving the N₂ ensemble through what the reactor really did, by its measured nitrogen balance."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.column import Column, aerate
from soft_sensors.nitrogen.ensemble import Members
from soft_sensors.nitrogen.gas import KLA_N2_PER_O2, PUBLISHED_KLA_O2_PER_H, o2_saturation_mg_l
from twin.config.reactor import ReactorConfig
from twin.cycles.air import assumed_airflow_nm3_h, nominal_kla_per_h
from twin.cycles.batch import Batch
from twin.cycles.emissions import emission_g_h
from twin.cycles.rates import MIXING_IN_S, rates_at
from twin.signals.trace import MINUTE_S, Trace, bridged
from twin.stripping.bed import Bed, Sludge
from twin.stripping.field import Frames

AERATED_STEP_S = 60.0
NITRATE_SD_MG_L, NITRATE_SD_SHARE = 0.2, 0.04  # assumed error of the probe
UNSEEN_NITRIFICATION_MG_L_H = 1.5  # assumed, until a reaction has shown its own


@dataclass(frozen=True, slots=True, kw_only=True)
class Setting:
    """Everything but the signals that one cycle's estimate rests on."""

    reactor: ReactorConfig
    batch: Batch
    constants: Array  # the learned ones, as [constant, member]
    members: Members
    sludge: Sludge
    bed: Bed
    lift_m: Array  # by member: the batch over the footprint
    lag_min: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Remix:
    """An aerated period, and the nitrate that each member expects it to mix up."""

    period: tuple[float, float]
    nitrate_mg_l: Array
    after_feed: bool


@dataclass(slots=True, kw_only=True)
class Course:
    """The ensemble at `time_s`, and what it met on the way."""

    time_s: float
    column: Column
    frames: list[Frames] = field(default_factory=list)
    remixes: list[Remix] = field(default_factory=list)
    feed_deficit_mg_l: Array | None = None  # the smallest in the bed during the feed, by member
    # The latest conversions under air.
    ammonium_fall_mg_l_h: float = UNSEEN_NITRIFICATION_MG_L_H
    nitrate_rise_mg_l_h: float = UNSEEN_NITRIFICATION_MG_L_H


def follow(column: Column, period: tuple[float, float], trace: Trace, setting: Setting) -> Course:
    """Advance `column` over `period`, through still and aerated stretches in turn."""
    course = Course(time_s=period[0], column=column)
    emitted_g_h = np.nan_to_num(emission_g_h(trace, setting.batch, setting.reactor)[0])
    for start_s, end_s in trace.air_spans:
        start_s, end_s = max(start_s, course.time_s), min(end_s, period[1])
        if end_s <= start_s:
            continue
        if start_s - course.time_s > MINUTE_S:
            fed = _stand(course, start_s, trace, setting)
            nitrate_mg_l = course.column.nitrate_mg_l.mean(axis=0)
            remix = Remix(period=(start_s, end_s), nitrate_mg_l=nitrate_mg_l, after_feed=fed)
            course.remixes.append(remix)
        _aerate(course, end_s, trace, setting, emitted_g_h)
    if period[1] - course.time_s > MINUTE_S:
        _stand(course, period[1], trace, setting)
    return course


def dispersion_m2_s(members: Members, kla_o2_per_h: Array) -> Array:
    """Mixing by air. Assumed to grow with the cube root of airflow, as in bubble columns."""
    return members.aerated_dispersion_m2_s * np.cbrt(kla_o2_per_h / PUBLISHED_KLA_O2_PER_H)


def with_probe_error(nitrate_mg_l: float, members: Members) -> Array:
    """What each member takes the nitrate to be."""
    error_mg_l = math.hypot(NITRATE_SD_MG_L, NITRATE_SD_SHARE * nitrate_mg_l)
    return np.maximum(nitrate_mg_l + error_mg_l * members.nitrate_error, 0.0)


def _stand(course: Course, end_s: float, trace: Trace, setting: Setting) -> bool:
    """Returns whether the reactor was fed meanwhile."""
    still = setting.bed.stillness((course.time_s, end_s), trace.periods("feed"), setting.lift_m)
    passage = still.run(course.column, setting.members, setting.lift_m)
    course.frames.append(Frames(still.time_s, passage.mean_n2_mg_l, still.bed_height_m))
    fed = bool(still.feeding.any())
    if fed:
        course.feed_deficit_mg_l = passage.bed_deficit_mg_l[still.feed_steps].min(axis=0)
    course.time_s, course.column = end_s, passage.column
    surface_mg_l = trace.latest("nitrate", end_s, within_min=2)
    if not fed and math.isfinite(surface_mg_l):
        # If mixers kept the sludge suspended, the probe saw more nitrate go than a bed would take.
        nitrate = course.column.nitrate_mg_l
        seen_mg_l = with_probe_error(surface_mg_l, setting.members)
        gone = nitrate * np.maximum(1 - seen_mg_l / (nitrate.mean(axis=0) + 1e-9), 0.0)
        course.column = replace(
            course.column, n2_mg_l=course.column.n2_mg_l + gone, nitrate_mg_l=nitrate - gone
        )
    return fed


def _aerate(
    course: Course, end_s: float, trace: Trace, setting: Setting, emitted_g_h: Array
) -> None:
    period, members = (course.time_s, end_s), setting.members
    steps = math.ceil((end_s - course.time_s) / AERATED_STEP_S)
    step_s = (end_s - course.time_s) / steps
    time_s = course.time_s + step_s * (np.arange(steps) + 0.5)
    rates = rates_at(trace, period, time_s, setting.lag_min)
    fall = np.where(np.isnan(rates.ammonium_fall), course.ammonium_fall_mg_l_h, rates.ammonium_fall)
    rise = np.where(np.isnan(rates.nitrate_rise), course.nitrate_rise_mg_l_h, rates.nitrate_rise)
    nitrified = balance.nitrified_mg_l_h(fall[:, np.newaxis], members.nitrogen_factor)
    n2o_mg_l_h = float(np.interp(time_s, trace.time_s, emitted_g_h).mean())
    n2o_mg_l_h /= setting.reactor.volume_m3
    kla_per_h = _oxygen_transfer_per_h(time_s, nitrified, trace, setting)
    passage = aerate(
        course.column,
        steps=steps,
        step_s=step_s,
        kla_n2_per_h=KLA_N2_PER_O2 * kla_per_h,
        source_mg_l_h=balance.n2_source_mg_l_h(nitrified, rise[:, np.newaxis], n2o_mg_l_h),
        dispersion_m2_s=dispersion_m2_s(members, kla_per_h),
    )
    course.frames.append(Frames.mixed(course.time_s, step_s, passage.mean_n2_mg_l))
    mixed = trace.between(max(course.time_s + MIXING_IN_S, end_s - 3 * MINUTE_S), end_s)
    if (measured := trace.values("nitrate", mixed)).size:
        nitrate_mg_l = with_probe_error(float(np.median(measured)), members)
    else:  # too short for the probe to have caught up
        nitrate_mg_l = passage.column.nitrate_mg_l[0] + rise.sum() * step_s / 3600
    course.time_s, course.column = end_s, passage.column.with_nitrate(nitrate_mg_l)
    course.ammonium_fall_mg_l_h, course.nitrate_rise_mg_l_h = float(fall[-1]), float(rise[-1])


def _oxygen_transfer_per_h(
    time_s: Array, nitrified: Array, trace: Trace, setting: Setting
) -> Array:
    """By step and member: from airflow, else from the oxygen that the batch must be taking up."""
    reactor, batch, members = setting.reactor, setting.batch, setting.members
    airflow = np.maximum(np.interp(time_s, trace.time_s, trace["airflow"]), 0.0)
    measured = np.outer(
        nominal_kla_per_h(reactor, airflow, batch.temperature_c), members.kla_factor
    )
    if np.isfinite(airflow).all():
        return measured
    oxygen_mg_l = np.nan_to_num(np.interp(time_s, trace.time_s, bridged(trace["oxygen"])), nan=1.0)
    drive_mg_l = np.maximum(o2_saturation_mg_l(batch.temperature_c, batch.depth_m) - oxygen_mg_l, 3)
    demand = balance.oxygen_demand_mg_l_h(nitrified, setting.sludge.g_l.sum(), batch.temperature_c)
    inferred = members.reaction_air_factor * demand / drive_mg_l[:, np.newaxis]
    full = nominal_kla_per_h(reactor, assumed_airflow_nm3_h(reactor), batch.temperature_c)
    for start_s, end_s in trace.periods("strip"):
        inferred[(time_s >= start_s) & (time_s <= end_s)] = full * members.kla_factor
    return np.where(np.isnan(measured), inferred, measured)

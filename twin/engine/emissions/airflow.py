"""A cycle's airflow at each minute, where no meter shows it."""

from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.reaction_air import (
    SHORTEST_STRIP_MIN,
    Aerated,
    AirShare,
    reaction_air_share,
)
from twin.engine.aeration.transfer import nominal_kla_per_h, stripping_airflow_nm3_h
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.nutrients.rates import rates_at
from twin.engine.quality.zeros import zero_level
from twin.engine.signals.faults import Fault
from twin.engine.signals.scans import bridged
from twin.engine.signals.trace import Mask
from twin.reasons import Reason, because

# All assumed.
LEAST_COVERAGE = 0.8  # of the aerated minutes, for a signal to count as there
ASSUMED_TEMPERATURE_SD_C = 5.0
AMPLE_AMMONIUM_MG_L = 5.0  # without a probe; it serves only the hints
LOWEST_OXYGEN_MG_L = 0.4  # nearer to the probe's zero, DO hardly tells whether air flows at all


@dataclass(frozen=True, slots=True, kw_only=True)
class Airflow:
    """An estimate, in Nm³/h at each point of the trace."""

    nm3_h: Array
    stripping_nm3_h: float
    estimated: Mask  # the points whose value comes from the oxygen balance
    reaction: AirShare | None  # how sure those points are
    possible_nm3_h: Array  # what may have flowed where the reaction seemed to have no air
    obstacle: Reason | None  # why the values are only a guess, and what to do


def estimated_airflow(data: CycleData, aerated: Mask, baselines: Baselines) -> Airflow:
    """The airflow in the `aerated` minutes of a finished reaction."""
    trace, reactor, batch = data.trace, data.reactor, data.batch
    stripping_nm3_h = max(stripping_airflow_nm3_h(reactor, baselines), 1.0)
    nm3_h, possible_nm3_h = np.full(aerated.size, stripping_nm3_h), np.zeros(aerated.size)
    reacting = aerated & ~trace.during("strip")
    last_strip = aerated & trace.within(list(data.air.strippings[-1:]))
    found = None
    if reacting.any() and trace.coverage("oxygen", aerated):
        oxygen_mg_l, ammonium_mg_l = bridged(trace["oxygen"]), _ammonium_mg_l(data)

        def water(where: Mask) -> Aerated:
            return Aerated(oxygen_mg_l=oxygen_mg_l[where], ammonium_mg_l=ammonium_mg_l[where])

        kla_per_h = nominal_kla_per_h(reactor, stripping_nm3_h, batch.temperature_c)
        found = reaction_air_share(
            water(reacting),
            water(last_strip),
            _nitrified_mg_l_h(data)[reacting],
            np.maximum(np.nan_to_num(bridged(trace["n2o_offgas"])[reacting]), 0.0),
            stripping_kla_per_h=float(kla_per_h),
            mlss_g_l=reactor.sludge.mlss_g_l,
            depth_m=batch.depth_m,
            temperature_c=batch.temperature_c,
            temperature_sd_c=ASSUMED_TEMPERATURE_SD_C * ("temperature" in batch.assumed),
        )
        nm3_h[reacting] *= found.share
        # A trickle of air hardly shows in DO. It can be as large as the uptake at that DO.
        idle = trace.during("react") & ~aerated & trace.between(trace.time_s[reacting][0])
        uptake = water(idle).activities()[1] / water(reacting).activities()[1].mean()
        possible_nm3_h[idle] = np.minimum(uptake, 1.0) * nm3_h[reacting].mean()
    return Airflow(
        nm3_h=nm3_h,
        stripping_nm3_h=stripping_nm3_h,
        estimated=reacting,
        reaction=found,
        possible_nm3_h=possible_nm3_h,
        obstacle=_obstacle(data, baselines, aerated, last_strip),
    )


def _obstacle(
    data: CycleData, baselines: Baselines, aerated: Mask, last_strip: Mask
) -> Reason | None:
    trace = data.trace
    if not (data.reactor.assume.airflow_nm3_h or baselines.last("strip_airflow")):
        return because("airflow_unknown")
    if min(trace.coverage(name, aerated) for name in ("oxygen", "ammonium")) < LEAST_COVERAGE:
        return because("airflow_lacks_probe")
    if last_strip.sum() < SHORTEST_STRIP_MIN or trace.coverage("oxygen", last_strip) < 0.9:
        return because("airflow_lacks_stripping", minutes=SHORTEST_STRIP_MIN)
    for name in ("oxygen", "n2o_offgas"):
        if any(
            _stands_still(trace.values(name, part)) for part in (aerated & ~last_strip, last_strip)
        ):
            return because("probe_stood_still", signal=name)
    # What follows a drop to zero may be a calibration standard, which passes for a process.
    for name in ("oxygen", "ammonium"):
        if Fault(name, "dropout") in trace.faults:
            return because("probe_dropped", signal=name)
    if trace.mean("oxygen", aerated & ~last_strip) < LOWEST_OXYGEN_MG_L:
        return because("airflow_low_oxygen")
    if Fault("oxygen", "zero") in trace.faults:
        return because("oxygen_zero_moved")
    # An analyser shows nothing below zero, so there is no telling how far it has sunk.
    if zero_level(trace, "n2o_offgas") <= 0 < baselines.median("zero:n2o_offgas", 0.0):
        return because("offgas_zero_sunk")
    return None


def _stands_still(values: Array) -> bool:
    return values.size >= SHORTEST_STRIP_MIN and not np.ptp(values)


def _ammonium_mg_l(data: CycleData) -> Array:
    """In the mixed water. Until the analyser shows the batch, its coming peak stands in."""
    trace = data.trace
    shown = np.nan_to_num(bridged(trace["ammonium"]), nan=AMPLE_AMMONIUM_MG_L)
    sampled = np.interp(trace.time_s + 60 * data.lag_min, trace.time_s, shown)
    return np.maximum.accumulate(sampled[::-1])[::-1]


def _nitrified_mg_l_h(data: CycleData) -> Array:
    trace = data.trace
    fall_mg_l_h = np.zeros(trace.time_s.size)
    for period in data.air.periods:
        within = trace.between(*period)
        rates = rates_at(trace, period, trace.time_s[within], data.lag_min)
        fall_mg_l_h[within] = np.nan_to_num(rates.ammonium_fall)
    return balance.nitrified_mg_l_h(fall_mg_l_h, data.reactor.assume.nitrogen_factor)

"""A cycle's data as the still and aerated periods that drive the N₂ hindcast."""

import numpy as np

from soft_sensors.air_history import MIXING_IN_S
from soft_sensors.compiled import Array
from soft_sensors.nitrogen.hindcast import AeratedPeriod, StillPeriod, step_times_s
from soft_sensors.nitrogen.reaction_air import OXYGEN_ZERO_MG_L
from soft_sensors.small import known_or, median
from twin.engine.aeration.transfer import nominal_kla_per_h
from twin.engine.cycle_data import CycleData
from twin.engine.emissions.n2o import emission_g_h
from twin.engine.signals.rates import rates_at
from twin.engine.signals.scans import bridged
from twin.engine.signals.trace import MINUTE_S


def aeration_periods(
    data: CycleData, from_s: float, until_s: float
) -> list[StillPeriod | AeratedPeriod]:
    """The periods in order. A minute or less without air is no period of its own."""
    periods: list[StillPeriod | AeratedPeriod] = []
    emitted_g_h = known_or(emission_g_h(data)[0], 0.0)
    for air_s, end_s in data.air.periods:
        start_s, end_s = max(air_s, from_s), min(end_s, until_s)
        if end_s <= start_s:
            continue
        if start_s - from_s > MINUTE_S:
            periods.append(_still(data, (from_s, start_s)))
            from_s = start_s
        periods.append(_aerated(data, (from_s, end_s), min(air_s, from_s), emitted_g_h))
        from_s = end_s
    if until_s - from_s > MINUTE_S:
        periods.append(_still(data, (from_s, until_s)))
    return periods


def _still(data: CycleData, period: tuple[float, float]) -> StillPeriod:
    return StillPeriod(
        period=period,
        feeds=data.trace.periods("feed"),
        oxygen_mg_l=max(
            data.trace.latest("oxygen", period[0], within_min=2) - OXYGEN_ZERO_MG_L, 0.0
        ),
        surface_nitrate_mg_l=data.trace.latest("nitrate", period[1], within_min=2),
    )


def _aerated(
    data: CycleData, period: tuple[float, float], air_s: float, emitted_g_h: Array
) -> AeratedPeriod:
    """`period` is the part since `air_s` that is still to be followed."""
    # Rounded as for the members, so that a period that is over stays the same at later moments.
    trace, reactor, water_c = data.trace, data.reactor, round(data.batch.temperature_c, 1)
    time_s, end_s = step_times_s(period), period[1]
    rates = rates_at(trace, (air_s, end_s), time_s, data.lag_min)
    airflow, metered_nm3_h = data.airflow, data.air.nm3_h_at(time_s)
    stripping = np.zeros(time_s.size, dtype=np.bool_)
    for first_s, last_s in trace.periods("strip"):  # without a code, only the own time is sure
        stripping |= (time_s >= first_s) & (time_s <= last_s)
    nm3_h = known_or(metered_nm3_h, airflow.stripping_nm3_h)
    kla_per_h, balanced = nominal_kla_per_h(reactor, nm3_h, water_c), np.zeros_like(stripping)
    if airflow.reaction:
        balanced = np.isnan(metered_nm3_h) & ~stripping
        kla_per_h[balanced] = np.interp(
            time_s[balanced], trace.time_s[airflow.reacting], airflow.reaction.kla_o2_per_h
        )
    mixed = trace.between(max(air_s + MIXING_IN_S, end_s - 3 * MINUTE_S), end_s)
    final_mg_l = trace.values("nitrate", mixed)
    return AeratedPeriod(
        period=period,
        ammonium_fall_mg_l_h=rates.ammonium_fall,
        nitrate_rise_mg_l_h=rates.nitrate_rise,
        ammonium_mg_l=trace.latest("ammonium", air_s),
        n2o_mg_l_h=float(np.interp(time_s, trace.time_s, emitted_g_h).mean()) / reactor.volume_m3,
        kla_o2_per_h=kla_per_h,
        balanced=balanced,
        oxygen_mg_l=np.interp(time_s, trace.time_s, bridged(trace["oxygen"])),
        stripping=stripping,
        pulse=any(first_s == air_s for first_s, _ in data.air.pulses),
        final_nitrate_mg_l=median(final_mg_l),
    )

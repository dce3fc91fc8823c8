"""How much air flowed at each minute: as metered, or else as the oxygen balance needs."""

from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.priors import ASSUMED_TEMPERATURE_SD_C
from soft_sensors.nitrogen.reaction_air import Aerated, AirShare, reaction_air_share
from soft_sensors.small import known_or
from twin.config.reactor import ReactorConfig
from twin.engine.aeration.transfer import nominal_kla_per_h
from twin.engine.cycles.batch import Batch
from twin.engine.signals.rates import rates_at
from twin.engine.signals.scans import bridged
from twin.engine.signals.trace import Mask, Trace

AMPLE_AMMONIUM_MG_L, USUAL_OXYGEN_MG_L = 5.0, 1.0  # both assumed, for want of a probe


@dataclass(frozen=True, slots=True, kw_only=True)
class Airflow:
    """At each point of the trace at which air flowed. N₂ and N₂O both go by it."""

    nm3_h: Array
    stripping_nm3_h: float  # where no meter shows it
    estimated: Mask  # the points whose value comes from the oxygen balance
    reaction: AirShare | None = None  # for the points that are `reacting`, if any is estimated
    reacting: Mask
    possible_nm3_h: Array  # what may have flowed where the reaction seemed to have no air


def airflow_of(
    trace: Trace, batch: Batch, reactor: ReactorConfig, *, stripping_nm3_h: float, lag_min: float
) -> Airflow:
    """As far as the trace goes. A stripping that has run makes the reaction's estimate sharper."""
    aerated, metered_nm3_h = trace.air.flowing(), trace.air.nm3_h
    reacting = aerated & ~trace.during("strip")
    estimated, found = reacting & np.isnan(metered_nm3_h), None
    nm3_h, possible_nm3_h = np.full(aerated.size, stripping_nm3_h), np.zeros(aerated.size)
    if estimated.any():
        oxygen_mg_l = known_or(bridged(trace["oxygen"]), USUAL_OXYGEN_MG_L)
        ammonium_mg_l = _ammonium_mg_l(trace, lag_min)

        def water(where: Mask) -> Aerated:
            return Aerated(oxygen_mg_l=oxygen_mg_l[where], ammonium_mg_l=ammonium_mg_l[where])

        stripped = last_stripping(trace)
        kla_per_h = nominal_kla_per_h(reactor, stripping_nm3_h, batch.temperature_c)
        found = reaction_air_share(
            water(reacting),
            water(stripped & bool(trace.coverage("oxygen", stripped))),
            _nitrified_mg_l_h(trace, reactor, lag_min)[reacting],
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
        nm3_h=np.where(np.isnan(metered_nm3_h), nm3_h, np.maximum(metered_nm3_h, 0.0)),
        stripping_nm3_h=stripping_nm3_h,
        estimated=estimated,
        reaction=found,
        reacting=reacting,
        possible_nm3_h=possible_nm3_h,
    )


def last_stripping(trace: Trace) -> Mask:
    """The points with air of the stripping that the next feed depends on."""
    return trace.air.flowing() & trace.within(list(trace.air.strippings[-1:]))


def _ammonium_mg_l(trace: Trace, lag_min: float) -> Array:
    """In the mixed water. Until the analyser shows the batch, its coming peak stands in."""
    shown = known_or(bridged(trace["ammonium"]), AMPLE_AMMONIUM_MG_L)
    sampled = np.interp(trace.time_s + 60 * lag_min, trace.time_s, shown)
    return np.maximum.accumulate(sampled[::-1])[::-1]


def _nitrified_mg_l_h(trace: Trace, reactor: ReactorConfig, lag_min: float) -> Array:
    fall_mg_l_h = np.zeros(trace.time_s.size)
    for period in trace.air.periods:
        within = trace.between(*period)
        rates = rates_at(trace, period, trace.time_s[within], lag_min)
        fall_mg_l_h[within] = np.nan_to_num(rates.ammonium_fall)
    return balance.nitrified_mg_l_h(fall_mg_l_h, reactor.assume.nitrogen_factor)

"""The figures of one cycle that need no model (van Dijk 2022, §4.2.6, §4.2.7 and §6.7)."""

import math

import numpy as np

from soft_sensors.air_history import Period
from soft_sensors.nitrogen import balance
from soft_sensors.small import median
from twin.config.reactor import ReactorConfig
from twin.engine.cycles.batch import PEAK_SHOWS_MIN, Batch
from twin.engine.cycles.cycle import SETTLING, WORK, Cycle
from twin.engine.signals.held import HeldSamples
from twin.engine.signals.rates import rates_at
from twin.engine.signals.trace import MINUTE_S, Mask, Trace

Figures = dict[str, float]  # NaN is unknown

LIMITING_AMMONIUM_MG_L = 1.0  # below it the rate tells of the substrate, not of the sludge
_TIMED = {
    "feed_min": ("feed",),
    "po4_release_mg_l_h": ("feed",),
    "react_min": ("react",),
    "aerated_min": WORK,
}
_FROM_BATCH = ("batch_m3", "exchange_ratio_pct", "tn_in_mg_l")


def measure_cycle(
    trace: Trace,
    samples: HeldSamples,
    cycle: Cycle,
    batch: Batch,
    reactor: ReactorConfig,
    *,
    lag_min: float,
    finished: bool,
) -> Figures:
    """What the trace shows. Unless the reaction has `finished`, totals stay unknown."""
    now = trace.between(cycle.start_s)
    feeding, working = now & trace.effluent(), now & trace.during(*WORK)
    fed = cycle.has("feed") and cycle.has(*WORK, *SETTLING)
    periods, aerated_min = trace.air.periods, trace.air.minutes
    figures = {
        "temperature_c": trace.mean("temperature", now),
        "turbidity_fnu": trace.effluent_fnu(feeding),
    }
    if fed:
        exchange_ratio = batch.volume_m3 / reactor.volume_m3
        figures["feed_min"] = cycle.minutes("feed")
        figures["batch_m3"] = batch.volume_m3
        figures["exchange_ratio_pct"] = 100 * exchange_ratio
        if finished or aerated_min >= PEAK_SHOWS_MIN:
            figures |= _load(trace, samples, feeding, working, exchange_ratio, reactor)
    if finished:
        end_s = float(trace.time_s[-1])
        figures["nh4_end_mg_l"] = trace.latest("ammonium", end_s)
        figures["no3_end_mg_l"] = trace.latest("nitrate", end_s)
        figures["po4_end_mg_l"] = trace.latest("phosphate", end_s)
    if finished and fed and periods:
        figures["react_min"] = cycle.minutes("react")
        if trace.coverage("airflow", working) + trace.coverage("oxygen", working) >= 0.5:
            figures["aerated_min"] = aerated_min
        figures["snd_pct"] = _snd_pct(trace, periods[0][0], figures, reactor)
        figures |= _nitrogen_rates(trace, periods, reactor.assume.nitrogen_factor, lag_min)
        figures |= _phosphate_rates(trace, feeding, working, periods[0][0] - cycle.start_s)
    unknown = [name for name, phases in _TIMED.items() if not trace.saw(*phases)]
    return figures | dict.fromkeys([*unknown, *_FROM_BATCH * batch.unknown], math.nan)


def _peak(trace: Trace, samples: HeldSamples, name: str, working: Mask) -> float:
    if trace.coverage(name, working) < 0.7:
        return math.nan
    highest, times_s = trace.values(name, working).max(), trace.time_s[working]
    # The true top may lie between two minutes; anything far above them is a spike.
    sampled = samples.between(name, times_s[0], times_s[-1])
    return float(sampled[sampled <= 1.05 * highest].max(initial=highest))


def _effluent(trace: Trace, name: str, feeding: Mask) -> float:
    """While feeding, the probes near the surface see the last batch's effluent."""
    values = trace.values(name, feeding)
    return median(values)


def _load(
    trace: Trace,
    samples: HeldSamples,
    feeding: Mask,
    working: Mask,
    exchange_ratio: float,
    reactor: ReactorConfig,
) -> Figures:
    peak_mg_l = _peak(trace, samples, "ammonium", working)
    before_mg_l = max(_effluent(trace, "ammonium", feeding), 0.0)
    factor = reactor.assume.nitrogen_factor
    influent_mg_l = balance.influent_nitrogen_mg_l(peak_mg_l, before_mg_l, exchange_ratio, factor)
    influent_mg_l = influent_mg_l if influent_mg_l > 0 else math.nan
    return {
        "nh4_peak_mg_l": peak_mg_l,
        "tn_in_mg_l": influent_mg_l,
        "n_load_kg": influent_mg_l * exchange_ratio * reactor.volume_m3 / 1000,
    }


def _snd_pct(trace: Trace, first_air_s: float, figures: Figures, reactor: ReactorConfig) -> float:
    early = trace.values("nitrate", trace.between(first_air_s, first_air_s + 45 * MINUTE_S))
    if not early.size:
        return math.nan
    fraction = balance.snd_fraction(
        figures["no3_end_mg_l"] - float(early.min()),
        figures["nh4_peak_mg_l"],
        figures["nh4_end_mg_l"],
        reactor.assume.nitrogen_factor,
    )
    return 100 * float(np.clip(fraction, 0, 1))


def _nitrogen_rates(
    trace: Trace, periods: tuple[Period, ...], factor: float, lag_min: float
) -> Figures:
    falls, sources = [], []
    for period in periods:
        time_s = trace.time_s[trace.between(*period)]
        rates = rates_at(trace, period, time_s, lag_min)
        ammonium = np.interp(time_s + lag_min * MINUTE_S, trace.time_s, trace["ammonium"])
        falls.append(rates.ammonium_fall[ammonium > LIMITING_AMMONIUM_MG_L])
        nitrified = balance.nitrified_mg_l_h(rates.ammonium_fall, factor)
        sources.append(balance.n2_source_mg_l_h(nitrified, rates.nitrate_rise))
    figures = {}
    for name, parts in (("nitrification_mg_l_h", falls), ("denitrification_mg_l_h", sources)):
        values = np.concatenate(parts)
        values = values[np.isfinite(values)]
        figures[name] = max(float(values.mean()), 0.0) if values.size >= 15 else math.nan
    return figures


def _phosphate_rates(trace: Trace, feeding: Mask, working: Mask, anaerobic_s: float) -> Figures:
    if trace.coverage("phosphate", working) < 0.7 or anaerobic_s <= 0:
        return {}
    phosphate, time_s = trace["phosphate"][working], trace.time_s[working]
    top = int(np.nanargmax(phosphate))
    # The influent's own phosphate is part of this rise: no probe tells the two apart.
    rise_mg_l = float(phosphate[top]) - _effluent(trace, "phosphate", feeding)
    later_s = min(float(time_s[top]) + 3600, float(time_s[-1]))
    hours = (later_s - float(time_s[top])) / 3600
    fall_mg_l = float(phosphate[top]) - trace.latest("phosphate", later_s)
    return {
        "po4_release_mg_l_h": rise_mg_l / (anaerobic_s / 3600),
        "po4_uptake_mg_l_h": fall_mg_l / hours if hours > 0.25 else math.nan,
    }

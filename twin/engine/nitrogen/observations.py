"""What a cycle's signals can teach the N₂ estimator: nitrate, DO and the analyser's delay."""

import math

import numpy as np

from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from soft_sensors.nitrogen.hindcast import Hindcast
from soft_sensors.nitrogen.observations import (
    AnalyserDelay,
    NitrateFloor,
    Observation,
    OxygenStep,
    RemixedNitrate,
)
from soft_sensors.nitrogen.transfer import fit_transfer
from soft_sensors.small import number_or
from twin.engine.aeration.detection import MIXING_MIN, SLOWEST_MIXING_MIN, ammonium_jump_s
from twin.engine.aeration.transfer import assumed_airflow_nm3_h, nominal_kla_per_h
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.signals.rates import rates_at
from twin.engine.signals.trace import MINUTE_S, Trace, robust_norm

# All assumed.
SHORTEST_REMIX_MIN = 8
LONGEST_REMIX_S = 2400.0  # a nitrate analyser as slow as Dinxperlo's has turned by then
EMPTY_MG_L = 0.3  # below this, more nitrate might have gone had there been any
LEAST_FLOOR_CYCLES, FLOOR_CYCLES = 6, 60
UNUSUAL_SD, UNUSUAL_MG_L = 3.0, 1.0  # a cycle's lowest nitrate that is off by both
DAY_CYCLES, DRIFT_CYCLES = 4, 20
RISE_MIN = (3.0, 15.5)
RISE_SHOWS = 0.85  # of kLa: the uptake falls meanwhile, so DO climbs on for longer
AIR_STEP_SHARE = 0.3  # of the larger airflow


def reaction_observations(
    data: CycleData, past: Hindcast, baselines: Baselines, *, guessed_start: bool
) -> list[Observation]:
    """All that a finished reaction shows. After a guessed start, the feed tells nothing."""
    lows_mg_l = baselines.last("low:nitrate", FLOOR_CYCLES)
    seen_mg_l = data.trace.values("nitrate", data.trace.between(data.cycle.start_s))
    lows_mg_l, remixed = [*lows_mg_l, float(seen_mg_l.min(initial=math.inf))], []
    if seen_mg_l.size and not _ends_unusual(lows_mg_l):
        remixed = _remixed(data, past, _risen_mg_l(lows_mg_l), guessed_start)
    return [*remixed, *(_oxygen_step(data) or _oxygen_rise(data)), *_analyser_delay(data)]


def nitrate_floor(baselines: Baselines) -> list[NitrateFloor]:
    """What the recent cycles show together, once there are enough of them."""
    lows_mg_l = baselines.last("low:nitrate", FLOOR_CYCLES)
    return [NitrateFloor(lows_mg_l)] if len(lows_mg_l) >= LEAST_FLOOR_CYCLES else []


def _ends_unusual(lows_mg_l: list[float]) -> bool:
    """Whether nitrate's latest low is far from the usual one.

    It may be real, but a probe that drifts for days would teach constants that last for months.
    """
    if len(lows_mg_l) <= LEAST_FLOOR_CYCLES:
        return False
    usual_mg_l, sd_mg_l = robust_norm(lows_mg_l[:-1])
    return abs(lows_mg_l[-1] - usual_mg_l) > max(UNUSUAL_SD * sd_mg_l, UNUSUAL_MG_L)


def _risen_mg_l(lows_mg_l: list[float]) -> float:
    """How far the last day's lows lie above those of the lowest recent day."""
    recent = lows_mg_l[-DRIFT_CYCLES:]
    days = [sum(recent[k : k + DAY_CYCLES]) for k in range(max(len(recent) - DAY_CYCLES, 0) + 1)]
    return (days[-1] - min(days)) / DAY_CYCLES


def _remixed(
    data: CycleData, past: Hindcast, risen_mg_l: float, guessed_start: bool
) -> list[RemixedNitrate]:
    """Those that showed nitrate, and were expected to.

    Where none was expected, only a reading that is too high would pass, and raise the bias.
    """
    seen = (
        RemixedNitrate.of(remix, measured_mg_l, past.setting, risen_mg_l)
        for remix in past.remixes
        if not (guessed_start and remix.after_feed)
        and (measured_mg_l := _remixed_nitrate_mg_l(data.trace, remix.period)) > EMPTY_MG_L
    )
    return [each for each in seen if each.reading.mean(past.setting.belief) > EMPTY_MG_L]


def _oxygen_step(data: CycleData) -> list[OxygenStep]:
    """How DO answers the change of airflow when stripping starts.

    Air must flow on both sides of the change. Without it the sludge sinks away from the probe,
    whose reading then says nothing of the uptake.
    """
    trace, batch = data.trace, data.batch
    start_s, end_s = data.air.stripping or (math.nan, math.nan)
    window = trace.between(start_s - 10 * MINUTE_S, min(start_s + 15 * MINUTE_S, end_s))
    window &= trace.time_s % MINUTE_S == 0
    airflow = data.air.nm3_h[window]
    if not airflow.size or not 0.05 < airflow.min() / (airflow.max() + 1e-9) < 1 - AIR_STEP_SHARE:
        return []
    found = fit_transfer(
        trace["oxygen"][window],
        nominal_kla_per_h(data.reactor, airflow, batch.temperature_c),
        o2_saturation_mg_l(batch.temperature_c, batch.depth_m),
    )
    return [OxygenStep(*found)] if found else []


def _oxygen_rise(data: CycleData) -> list[OxygenStep]:
    """How DO climbs when stripping starts from a standstill, once the sludge is mixed up."""
    trace, batch, reactor = data.trace, data.batch, data.reactor
    start_s, end_s = data.air.stripping or (math.nan, math.nan)
    if not (reactor.has_strip_code and data.air.periods and data.air.periods[-1][0] == start_s):
        return []
    first_s, last_s = (start_s + minutes * MINUTE_S for minutes in RISE_MIN)
    window = trace.between(first_s, min(last_s, end_s)) & (trace.time_s % MINUTE_S == 0)
    airflow = number_or(
        data.air.mean_nm3_h(first_s, min(last_s, end_s)), assumed_airflow_nm3_h(reactor)
    )
    found = fit_transfer(
        trace["oxygen"][window],
        nominal_kla_per_h(reactor, np.full(window.sum(), airflow), batch.temperature_c),
        o2_saturation_mg_l(batch.temperature_c, batch.depth_m),
    )
    return [OxygenStep(found[0] / RISE_SHOWS, found[1])] if found else []


def _analyser_delay(data: CycleData) -> list[AnalyserDelay]:
    """How long after the first air the analyser shows the influent."""
    trace = data.trace
    jump_s = ammonium_jump_s(trace)
    if jump_s is None or not data.air.periods:
        return []
    lag_min = (jump_s - data.air.first_s) / MINUTE_S - MIXING_MIN
    # Where nothing dates the first air it is put this far back, and would only confirm itself.
    undated_min = data.lag_min + SLOWEST_MIXING_MIN - MIXING_MIN - 1
    if not -MIXING_MIN <= lag_min <= (undated_min if "airflow" in data.batch.assumed else 45):
        return []
    return [AnalyserDelay(lag_min - data.reactor.assume.analyser_lag_min)]


def _remixed_nitrate_mg_l(trace: Trace, period: tuple[float, float]) -> float:
    """The low point after mixing starts, less what was nitrified before the probe got there.

    At its turning point a lagging probe reads true, so its lag need not be known.
    """
    start_s, end_s = period
    window = trace.between(start_s + MIXING_MIN * MINUTE_S, min(start_s + LONGEST_REMIX_S, end_s))
    if end_s - start_s < SHORTEST_REMIX_MIN * MINUTE_S or trace.coverage("nitrate", window) < 1:
        return math.nan
    nitrate_mg_l, time_s = trace["nitrate"][window], trace.time_s[window]
    lowest = int(nitrate_mg_l.argmin())
    rise_mg_l_h = number_or(rates_at(trace, period, np.array([start_s]), 0.0).nitrate_rise[0], 0.0)
    return float(nitrate_mg_l[lowest] - max(rise_mg_l_h, 0) * (time_s[lowest] - start_s) / 3600)

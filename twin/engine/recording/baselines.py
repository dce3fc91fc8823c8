"""What each part of a cycle adds to the reactor's baselines."""

import math

import numpy as np

from soft_sensors.air_history import MIXING_IN_S
from soft_sensors.small import number_or
from twin.config.signals import PHASE
from twin.engine.aeration.transfer import nominal_kla_per_h
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.batch import load_seen
from twin.engine.cycles.cycle import Cycle
from twin.engine.quality.phase import misplaced_shares
from twin.engine.quality.zeros import ZERO_SHIFTS, zero_level
from twin.engine.signals.rates import rates_at
from twin.engine.signals.scans import extremes
from twin.engine.signals.trace import MINUTE_S


def of_feed(cycle: Cycle) -> dict[str, float]:
    """The length of a feed whose start was seen."""
    return {"feed_min": cycle.minutes("feed")} if cycle.start_seen and not cycle.has_gap else {}


def of_reaction(data: CycleData) -> dict[str, float]:
    """A finished reaction's measured values."""
    trace, cycle, batch = data.trace, data.cycle, data.batch
    values = {
        "batch_m3": math.nan if "batch" in batch.assumed else batch.volume_m3,
        "temperature_c": math.nan if "temperature" in batch.assumed else batch.temperature_c,
        "react_min": cycle.minutes("react") if cycle.complete else math.nan,
        "left:phosphate": trace.latest("phosphate", data.time_s),
        **{f"zero:{name}": zero_level(trace, name) for name in ZERO_SHIFTS},
        **{f"still:{name}": minutes for name, minutes in trace.still_min.items()},
        **misplaced_shares(trace, data.reactor),
        **data.for_baselines(),
        **load_seen(batch, trace, cycle, data.reactor),
    }
    if data.air.stripping:
        start_s, end_s = data.air.stripping
        mixed_already = any(a <= start_s - MIXING_IN_S and b > start_s for a, b in data.air.periods)
        period = (start_s - MIXING_IN_S * mixed_already, end_s)
        rates = rates_at(trace, period, np.array([(start_s + end_s) / 2]), 0.0)
        values["strip_min"] = (end_s - start_s) / MINUTE_S
        values["strip_airflow"] = data.air.mean_nm3_h(start_s + MINUTE_S, end_s)
        values["strip_oxygen"] = trace.mean("oxygen", trace.between(start_s, end_s))
        values["strip_steady_oxygen"] = _steady_oxygen_mg_l(data, start_s, end_s)
        values["anoxic_min"] = max(start_s - data.air.aerated_until_s, 0.0) / MINUTE_S
        values["strip_nitrate_rise"] = float(rates.nitrate_rise[0])
    now = trace.part(cycle.start_s)
    for name, shown in trace.clean.items():
        values[f"low:{name}"], values[f"high:{name}"], _ = extremes(shown[now])
    return values


def of_timing(data: CycleData) -> dict[str, float]:
    """The wait and the length of a cycle whose end was seen, by a phase that was sound."""
    cycle, faults = data.cycle, data.trace.faults
    misled = any(fault.signal == PHASE and fault.kind != "overdue" for fault in faults)
    if cycle.end_s is None or cycle.settle_s is None or not cycle.complete or misled:
        return {}
    return {
        "settle_min": (cycle.end_s - cycle.settle_s) / MINUTE_S,
        "settle_step_min": cycle.minutes("settle"),
        "cycle_min": (cycle.end_s - cycle.start_s) / MINUTE_S,
    }


def _steady_oxygen_mg_l(data: CycleData, start_s: float, end_s: float) -> float:
    """Where DO was heading as stripping ended. A short one does not tell."""
    reactor, water_c = data.reactor, data.batch.temperature_c
    nm3_h = number_or(data.air.mean_nm3_h(start_s, end_s), data.stripping_nm3_h)
    kla_per_h = float(nominal_kla_per_h(reactor, nm3_h, water_c))
    left = math.exp(-kla_per_h * (end_s - start_s) / 3600)
    before_mg_l, after_mg_l = (data.trace.latest("oxygen", at_s) for at_s in (start_s, end_s))
    return max(after_mg_l - left * before_mg_l, 0.0) / (1 - left) if left < 0.5 else math.nan

"""What each part of a cycle adds to the reactor's baselines."""

import math

import numpy as np

from twin.config.signals import PHASE
from twin.engine.cycles.cycle import Cycle
from twin.engine.figures.air import aeration_of, assumed_airflow_nm3_h, nominal_kla_per_h
from twin.engine.figures.rates import MIXING_IN_S, rates_at
from twin.engine.figures.scene import Scene
from twin.engine.validation.phase import misplaced_shares
from twin.engine.validation.trace import MINUTE_S
from twin.engine.validation.zeros import ZERO_SHIFTS, zero_level


def feed_habits(cycle: Cycle) -> dict[str, float]:
    """The length of a feed whose start was seen."""
    return {"feed_min": cycle.minutes("feed")} if cycle.start_seen else {}


def reaction_habits(scene: Scene) -> dict[str, float]:
    """A finished reaction's measured values."""
    trace, cycle, batch = scene.trace, scene.cycle, scene.batch
    habits = {
        "batch_m3": math.nan if "batch" in batch.assumed else batch.volume_m3,
        "temperature_c": math.nan if "temperature" in batch.assumed else batch.temperature_c,
        "react_min": cycle.minutes("react") if cycle.has("feed") else math.nan,
        **{f"zero:{name}": zero_level(trace, name) for name in ZERO_SHIFTS},
        **{f"still:{name}": minutes for name, minutes in trace.still_min.items()},
        **misplaced_shares(trace, scene.reactor),
    }
    if strips := trace.periods("strip"):
        start_s, end_s = max(strips)
        mixed_already = any(a <= start_s - MIXING_IN_S and b > start_s for a, b in trace.air_spans)
        period = (start_s - MIXING_IN_S * mixed_already, end_s)
        rates = rates_at(trace, period, np.array([(start_s + end_s) / 2]), 0.0)
        habits["strip_min"] = (end_s - start_s) / MINUTE_S
        habits["strip_airflow"] = trace.mean("airflow", trace.between(start_s + MINUTE_S, end_s))
        habits["strip_oxygen"] = trace.mean("oxygen", trace.between(start_s, end_s))
        habits["strip_steady_oxygen"] = _steady_oxygen_mg_l(scene, start_s, end_s)
        habits["anoxic_min"] = max(start_s - aeration_of(scene)[1], 0.0) / MINUTE_S
        habits["strip_nitrate_rise"] = float(rates.nitrate_rise[0])
    now = trace.between(cycle.start_s)
    for name in trace.clean:
        if (values := trace.values(name, now)).size:
            habits |= {f"low:{name}": values.min(), f"high:{name}": values.max()}
    return habits


def timing_habits(scene: Scene) -> dict[str, float]:
    """The wait and the length of a cycle whose end was seen, by a phase that was sound."""
    cycle, faults = scene.cycle, scene.trace.faults
    misled = any(fault.signal == PHASE and fault.kind != "overdue" for fault in faults)
    if cycle.end_s is None or cycle.settle_s is None or not cycle.complete or misled:
        return {}
    return {
        "settle_min": (cycle.end_s - cycle.settle_s) / MINUTE_S,
        "cycle_min": (cycle.end_s - cycle.start_s) / MINUTE_S,
    }


def _steady_oxygen_mg_l(scene: Scene, start_s: float, end_s: float) -> float:
    """Where DO was heading as stripping ended. A short one does not tell."""
    reactor, water_c = scene.reactor, scene.batch.temperature_c
    kla_per_h = float(nominal_kla_per_h(reactor, assumed_airflow_nm3_h(reactor), water_c))
    left = math.exp(-kla_per_h * (end_s - start_s) / 3600)
    before_mg_l, after_mg_l = (scene.trace.latest("oxygen", at_s) for at_s in (start_s, end_s))
    return max(after_mg_l - left * before_mg_l, 0.0) / (1 - left) if left < 0.5 else math.nan

"""What each part of a cycle adds to the reactor's baselines."""

import math

import numpy as np

from twin.engine.cycles.cycle import Cycle
from twin.engine.figures.rates import MIXING_IN_S, rates_at
from twin.engine.figures.scene import Scene
from twin.engine.validation.meters import RESTING_LEVELS, longest_still_min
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
        **{f"still:{n}": longest_still_min(trace, n) for n in RESTING_LEVELS if n in trace.raw},
        **misplaced_shares(trace, scene.reactor),
    }
    if strips := trace.periods("strip"):
        start_s, end_s = max(strips)
        mixed_already = any(a <= start_s - MIXING_IN_S and b > start_s for a, b in trace.air_spans)
        period = (start_s - MIXING_IN_S * mixed_already, end_s)
        rates = rates_at(trace, period, np.array([(start_s + end_s) / 2]), 0.0)
        habits["strip_min"] = (end_s - start_s) / MINUTE_S
        habits["strip_airflow"] = trace.mean("airflow", trace.between(start_s + MINUTE_S, end_s))
        habits["strip_nitrate_rise"] = float(rates.nitrate_rise[0])
    now = trace.between(cycle.start_s)
    for name in trace.clean:
        if (values := trace.values(name, now)).size:
            habits |= {f"low:{name}": values.min(), f"high:{name}": values.max()}
    return habits


def timing_habits(cycle: Cycle) -> dict[str, float]:
    """The wait and the length of a cycle whose end was seen."""
    if cycle.end_s is None or cycle.settle_s is None or not cycle.complete:
        return {}
    return {
        "settle_min": (cycle.end_s - cycle.settle_s) / MINUTE_S,
        "cycle_min": (cycle.end_s - cycle.start_s) / MINUTE_S,
    }

"""Conversion rates in an aerated period, from probes that lag and that jump when mixing starts."""

from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from twin.engine.validation.trace import MINUTE_S, Trace

MIXING_IN_S = 12 * MINUTE_S  # assumed: until then a change is mixing, not conversion
HALF_WINDOW_S = 15 * MINUTE_S  # spans several of an analyser's holds
SHORTEST_S = 10 * MINUTE_S


@dataclass(frozen=True, slots=True)
class Rates:
    """In mg N/L/h, at the times asked for; NaN if the period shows too little."""

    ammonium_fall: Array
    nitrate_rise: Array


def rates_at(trace: Trace, period: tuple[float, float], time_s: Array, lag_min: float) -> Rates:
    """Rates within an aerated period. Near its ends, the nearest window that is known stands in."""
    return Rates(
        ammonium_fall=-_slope_per_h(trace, "ammonium", period, time_s, lag_min * MINUTE_S),
        nitrate_rise=_slope_per_h(trace, "nitrate", period, time_s, 0.0),
    )


def _slope_per_h(
    trace: Trace, name: str, period: tuple[float, float], time_s: Array, lag_s: float
) -> Array:
    values, sampled_s = trace[name], trace.time_s - lag_s
    known = np.isfinite(values) & (sampled_s >= period[0] + MIXING_IN_S) & (sampled_s <= period[1])
    values, sampled_s = values[known], sampled_s[known]
    if not values.size or sampled_s[-1] - sampled_s[0] < SHORTEST_S:
        return np.full(time_s.size, np.nan)
    half_s = min(HALF_WINDOW_S, (sampled_s[-1] - sampled_s[0]) / 2)
    middle_s = np.clip(time_s, sampled_s[0] + half_s, sampled_s[-1] - half_s)
    before, after = (np.interp(middle_s + side * half_s, sampled_s, values) for side in (-1, 1))
    return np.asarray((after - before) / (2 * half_s) * 3600)

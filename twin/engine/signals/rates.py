"""Conversion rates in an aerated period, from probes that lag and that jump when mixing starts."""

import math
from dataclasses import dataclass

import numpy as np

from soft_sensors.air_history import MIXING_IN_S
from soft_sensors.compiled import Array, inner, kernel
from twin.engine.signals.trace import MINUTE_S, Trace

HALF_WINDOW_S = 15 * MINUTE_S  # spans several of an analyser's holds
SHORTEST_S = 10 * MINUTE_S
# Assumed: a slow analyser may show the jump of mixing for this much longer, and by this much.
LATE_JUMP_S, SMALLEST_JUMP_MG_L = 20 * MINUTE_S, 0.3


@dataclass(frozen=True, slots=True)
class Rates:
    """In mg N/L/h, at the times asked for; NaN if the period shows too little."""

    ammonium_fall: Array
    nitrate_rise: Array


def rates_at(trace: Trace, period: tuple[float, float], time_s: Array, lag_min: float) -> Rates:
    """Rates within an aerated period. Near its ends, the nearest window that is known stands in."""
    span_s = float(period[0] + MIXING_IN_S), float(period[1])
    analysed_s = trace.time_s - lag_min * MINUTE_S
    return Rates(
        ammonium_fall=_rise_per_h(analysed_s, -trace["ammonium"], *span_s, time_s),
        nitrate_rise=_rise_per_h(trace.time_s, trace["nitrate"], *span_s, time_s),
    )


@kernel
def _rise_per_h(all_s: Array, shown: Array, from_s: float, until_s: float, time_s: Array) -> Array:
    """Over a window around each time, from the usable values that were sampled in this span."""
    sampled_s, values, count = np.empty(shown.size), np.empty(shown.size), 0
    for i in range(shown.size):
        sampled_s[count], values[count] = all_s[i], shown[i]
        count += math.isfinite(shown[i]) and from_s <= all_s[i] <= until_s
    first = _after_jump(sampled_s, values, count)
    sampled_s, values, count = sampled_s[first:], values[first:], count - first
    slopes = np.empty(time_s.size)
    seen_s = sampled_s[count - 1] - sampled_s[0] if count else 0.0
    half_s = min(HALF_WINDOW_S, seen_s / 2)
    for i in range(time_s.size):
        if seen_s < SHORTEST_S:
            slopes[i] = math.nan
            continue
        middle_s = min(max(time_s[i], sampled_s[0] + half_s), sampled_s[count - 1] - half_s)
        after = _interpolated(sampled_s, values, count, middle_s + half_s)
        before = _interpolated(sampled_s, values, count, middle_s - half_s)
        slopes[i] = (after - before) / (2 * half_s) * 3600
    return slopes


@inner
def _after_jump(sampled_s: Array, values: Array, count: int) -> int:
    """Mixing moves a reading against the conversion. Where it has turned, the conversion shows."""
    lowest, turned = 0, False
    for i in range(count):
        if sampled_s[i] <= sampled_s[0] + LATE_JUMP_S and values[i] < values[lowest]:
            lowest, turned = i, False
        turned |= values[i] > values[lowest] + SMALLEST_JUMP_MG_L
    return lowest if turned and values[0] - values[lowest] > SMALLEST_JUMP_MG_L else 0


@inner
def _interpolated(sampled_s: Array, values: Array, count: int, time_s: float) -> float:
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sampled_s[middle] <= time_s else (low, middle)
    share = (time_s - sampled_s[low]) / (sampled_s[high] - sampled_s[low])
    return float(values[low] + share * (values[high] - values[low]))

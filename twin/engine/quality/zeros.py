"""Probes that come back to their zero in every cycle, and whether that zero has moved.

All limits are assumed.
"""

import math

import numpy as np

from twin.config.signals import counts_as
from twin.engine.signals.scans import usable_values
from twin.engine.signals.trace import MINUTE_S, Trace, robust_norm

ZERO_SHIFTS = {"oxygen": 0.25, "n2o_offgas": 2.0, "turbidity": 2.5}  # the least that counts
ZERO_NORM_CYCLES = 12
FALLING_MIN = 8


def zero_level(trace: Trace, name: str) -> float:
    """What a signal read when it last had nothing to measure; NaN if that was not seen."""
    feeds, now_s = trace.periods("feed"), trace.time_s[-1]
    if name not in trace.raw:
        return math.nan
    if name == "oxygen":  # it lingers at a still surface, but not once the influent is mixed in
        mixed = feeds and now_s - trace.air.first_s > 30 * MINUTE_S
        seen = mixed and np.count_nonzero(np.isfinite(trace[name])) / trace.time_s.size > 0.9
        return float(np.fmin.reduce(trace[name])) if seen else math.nan
    if name == "turbidity":  # the gutter stands still between feeds
        quiet = ~trace.during("feed", "drain") & trace.between(now_s - 120 * MINUTE_S)
    else:  # late in the feed, air has been off for longest
        quiet = trace.within([((start_s + end_s) / 2, end_s) for start_s, end_s in feeds])
    values = np.sort(usable_values(trace.raw[name], quiet))
    return float(values[values.size // 4]) if values.size >= 15 else math.nan


def zero_has_shifted(trace: Trace, name: str, earlier: list[float]) -> bool:
    """Whether the signal's zero now lies far above those of `earlier` cycles."""
    if len(earlier) < ZERO_NORM_CYCLES:
        return False
    if not (level := zero_level(trace, name)) > min(earlier) + ZERO_SHIFTS[name]:
        return False
    if name == "oxygen":  # air may have come while lingering oxygen was still being used up
        lowest_at = int(np.nanargmin(trace[name]))
        level -= np.nanmax(trace[name][max(lowest_at - FALLING_MIN, 0) : lowest_at + 1]) - level
    if name == "oxygen" and counts_as(trace.spans[-1]["phase"], "react"):
        level = min(level, earlier[-1])  # this cycle's low may be yet to come
    usual, spread = robust_norm(earlier)
    return bool(level - usual > max(ZERO_SHIFTS[name], 6 * spread))

"""Probes that come back to their zero in every cycle, and whether that zero has moved.

All limits are assumed.
"""

import math

from soft_sensors.compiled import Array
from soft_sensors.small import median
from twin.config.signals import counts_as
from twin.engine.signals.scans import extremes, usable_values
from twin.engine.signals.trace import MINUTE_S, Trace, robust_norm

ZERO_SHIFTS = {"oxygen": 0.25, "n2o_offgas": 2.0, "turbidity": 2.5}  # the least that counts
ZERO_NORM_CYCLES = 12
FALLING_MIN = 8
SETPOINT_SHARE = 0.7  # a controller and the probe's noise keep DO above this share of it


def zero_level(trace: Trace, name: str) -> float:
    """What a signal read when it last had nothing to measure; NaN if that was not seen."""
    level = _lowest(trace, name)
    at_setpoint = name == "oxygen" and math.isfinite(level) and _stays_at_setpoint(trace)
    return math.nan if at_setpoint else level


def _stays_at_setpoint(trace: Trace) -> bool:
    """Whether DO was lowest under steady air, and hardly below its usual level there."""
    oxygen, flowing = trace["oxygen"], trace.air.flowing()
    lowest_at = _lowest_at(oxygen)
    if not flowing[max(lowest_at - FALLING_MIN, 0) : lowest_at + 1].all():
        return False
    return bool(oxygen[lowest_at] > SETPOINT_SHARE * median(usable_values(oxygen, flowing)))


def _lowest_at(values: Array) -> int:
    return int((values == extremes(values)[0]).argmax())


def _lowest(trace: Trace, name: str) -> float:
    feeds, now_s = trace.periods("feed"), float(trace.time_s[-1])
    if name not in trace.raw:
        return math.nan
    if name == "oxygen":  # it lingers at a still surface, but not once the influent is mixed in
        lowest, _, usable = extremes(trace[name])
        mixed = feeds and now_s - trace.air.first_s > 30 * MINUTE_S
        return lowest if mixed and usable / trace.time_s.size > 0.9 else math.nan
    if name == "turbidity":  # the gutter stands still between feeds
        late = trace.part(now_s - 120 * MINUTE_S)
        values = usable_values(trace.raw[name][late], ~trace.during("feed", "drain")[late])
    else:  # late in the feed, air has been off for longest
        quiet = trace.within([((start_s + end_s) / 2, end_s) for start_s, end_s in feeds])
        values = usable_values(trace.raw[name], quiet)
    values.sort()
    return float(values[values.size // 4]) if values.size >= 15 else math.nan


def zero_has_shifted(trace: Trace, name: str, earlier: list[float]) -> bool:
    """Whether the signal's zero now lies far above those of `earlier` cycles."""
    if len(earlier) < ZERO_NORM_CYCLES:
        return False
    if not (level := _lowest(trace, name)) > min(earlier) + ZERO_SHIFTS[name]:
        return False
    if name == "oxygen":  # air may have come while lingering oxygen was still being used up
        lowest_at = _lowest_at(trace[name])
        level -= extremes(trace[name][max(lowest_at - FALLING_MIN, 0) : lowest_at + 1])[1] - level
        if counts_as(trace.spans[-1]["phase"], "react") or _stays_at_setpoint(trace):
            level = min(level, earlier[-1])  # this cycle's low may be yet to come, or never
    usual, spread = robust_norm(earlier)
    return bool(level - usual > max(ZERO_SHIFTS[name], 6 * spread))

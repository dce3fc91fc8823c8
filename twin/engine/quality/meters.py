"""Meters with a possible value that have stopped, or keep other time. All limits are assumed."""

import math
import statistics

import numpy as np

from twin.engine.quality.patterns import RESTING_LEVELS
from twin.engine.signals.scans import extremes
from twin.engine.signals.trace import Earlier, Mask, Trace, runs

KNOWN_CYCLES = 4
STILL_FACTOR, STILL_MARGIN_MIN = 3.0, 12.0
VALVE_MIN = 3  # a pump or a blower follows its step within this
RUNNING_SHARE = 0.7  # of the most that it gives in its step


def unusually_still(trace: Trace, name: str, earlier_min: list[float]) -> Mask:
    """Where it showed one value for far longer than it did in earlier cycles."""
    frozen = np.zeros(trace.time_s.size, dtype=np.bool_)
    stretches = runs(_still(trace, name), shortest=STILL_MARGIN_MIN)
    if stretches and len(earlier_min) >= KNOWN_CYCLES:
        usual_min = statistics.quantiles(earlier_min, n=4)[-1]
        for first, stop in stretches:
            if stop - first >= STILL_FACTOR * usual_min + STILL_MARGIN_MIN:
                frozen[first : stop + 1] = True
    return frozen


def mistimed_meters(trace: Trace, earlier: Earlier) -> list[str]:
    """The meters that both start and stop beside their step, by the same time."""
    flow, airflow = _edges(trace, "flow", "feed"), _edges(trace, "airflow", "strip")
    trace.signs["started:airflow"] = airflow[0]
    found = {"flow": _is_shifted(*flow), "airflow": _is_shifted(*airflow)}
    # Air that ends late does so in the settling with which the next trace starts.
    started = (earlier("started:airflow") or [0.0])[-1]
    if started and "airflow" in trace.raw and not trace.during("feed", "react", "strip")[0]:
        nm3_h = trace.raw["airflow"]
        found["airflow"] |= _is_shifted(started, int(np.argmin(nm3_h > RUNNING_SHARE * nm3_h[0])))
    return [name for name, shifted in found.items() if shifted]


def _is_shifted(on_min: float, off_min: float) -> bool:
    return abs(on_min - off_min) <= VALVE_MIN < abs(on_min + off_min) / 2


def _edges(trace: Trace, name: str, phase: str) -> tuple[float, float]:
    """By how many minutes it started and stopped later than that phase. NaN was not seen."""
    if name in trace.raw and (steps := runs(trace.during(phase), shortest=3 * VALVE_MIN)):
        values, (first, stop) = trace.raw[name], steps[-1]
        for begin, end in runs(values > RUNNING_SHARE * extremes(values[first:stop])[1]):
            if begin < stop and end > first:
                on_seen = begin > 0 and math.isfinite(values[begin - 1])
                off_seen = end < values.size and math.isfinite(values[end])
                return begin - first if on_seen else math.nan, end - stop if off_seen else math.nan
    return math.nan, math.nan


def _still(trace: Trace, name: str) -> Mask:
    values = trace.raw[name]
    return np.asarray((values[1:] == values[:-1]) & (values[1:] > RESTING_LEVELS[name]))

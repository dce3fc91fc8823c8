"""Meters with a possible value that have stopped, or keep other time. All limits are assumed."""

import math
import statistics

import numpy as np

from twin.engine.quality.readings import Readings
from twin.engine.signals.trace import Earlier, Mask, Trace, runs

# These may rightly stand still on one plant, and never do on the next. By signal, the level up to
# which it may always stand still.
RESTING_LEVELS = {
    "airflow": 0.0,
    "flow": 0.0,
    "buffer": 0.0,
    "ammonium": 0.5,
    "nitrate": 0.5,
    "phosphate": 0.5,
    "oxygen": 0.5,
}
KNOWN_CYCLES = 4
STILL_FACTOR, STILL_MARGIN_MIN = 3.0, 12.0
VALVE_MIN = 3  # a pump or a blower follows its step within this
RUNNING_SHARE = 0.7  # of the most that it gives in its step


def longest_still_min(readings: Readings) -> dict[str, float]:
    """By signal with a resting level: the longest time for which it showed one value above that."""
    levels = np.array([RESTING_LEVELS.get(name, np.inf) for name in readings.names])
    above = readings.values > levels[:, np.newaxis]
    longest = (readings.patterns.unchanged * above).max(axis=1).astype(float).tolist()
    return {n: m for n, m in zip(readings.names, longest, strict=True) if n in RESTING_LEVELS}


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
    edges = {
        "flow": [_edges(trace, "flow", "feed")],
        "airflow": [_edges(trace, "airflow", "strip")],
    }
    trace.signs["started:airflow"] = edges["airflow"][0][0]
    # Air that ends late does so in the settling with which the next trace starts.
    if "airflow" in trace.raw and not trace.during("feed", "react", "strip")[0]:
        airflow = trace.raw["airflow"]
        ran_on = int(np.argmin(airflow > RUNNING_SHARE * airflow[0]))
        edges["airflow"] += [(started, ran_on) for started in earlier("started:airflow")[-1:]]
    return [
        name
        for name, pairs in edges.items()
        if any(abs(on - off) <= VALVE_MIN < abs(on + off) / 2 for on, off in pairs)
    ]


def _edges(trace: Trace, name: str, phase: str) -> tuple[float, float]:
    """By how many minutes it started and stopped later than that phase. NaN was not seen."""
    if name in trace.raw and (steps := runs(trace.during(phase), shortest=3 * VALVE_MIN)):
        values, (first, stop) = trace.raw[name], steps[-1]
        for begin, end in runs(values > RUNNING_SHARE * np.fmax.reduce(values[first:stop])):
            if begin < stop and end > first:
                on_seen = begin > 0 and math.isfinite(values[begin - 1])
                off_seen = end < values.size and math.isfinite(values[end])
                return begin - first if on_seen else math.nan, end - stop if off_seen else math.nan
    return math.nan, math.nan


def _still(trace: Trace, name: str) -> Mask:
    values = trace.raw[name]
    return np.asarray((values[1:] == values[:-1]) & (values[1:] > RESTING_LEVELS[name]))

"""Meters that have stopped, though what they show is a possible value. All limits are assumed."""

import statistics

import numpy as np

from twin.engine.quality.readings import Readings
from twin.engine.signals.trace import Mask, Trace, runs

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


def _still(trace: Trace, name: str) -> Mask:
    values = trace.raw[name]
    return np.asarray((values[1:] == values[:-1]) & (values[1:] > RESTING_LEVELS[name]))

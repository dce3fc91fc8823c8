"""An instrument that has lost its link, or its loop current, and then reads zero or less."""

import numpy as np

from soft_sensors.compiled import Array
from twin.config.reactor import ReactorConfig
from twin.engine.signals.held import LONGEST_HOLD_S, NEAR_ZERO
from twin.engine.signals.intake import Series
from twin.engine.validation.trace import Mask, runs

ZERO = 0.02  # 4 mA is not read as exactly nothing
# All assumed. By signal: the fastest that the process lowers it per hour, and what noise adds.
FASTEST_FALLS = {
    "ammonium": (8.0, 0.4),
    "nitrate": (6.0, 0.4),
    "phosphate": (15.0, 0.5),
    "oxygen": (40.0, 0.4),
    "temperature": (2.0, 1.0),
    "turbidity": (6.0, 1.0),
}
BUFFERS_PER_H = 4.0


def fastest_falls(reactor: ReactorConfig) -> dict[str, tuple[float, float]]:
    """For each of this reactor's signals that cannot reach zero at once."""
    falls = {name: fall for name, fall in FASTEST_FALLS.items() if name in reactor.signals}
    if buffer := reactor.signals.get("buffer"):
        full = 100.0 if buffer.unit == "%" else reactor.volume_m3 / 2
        falls["buffer"] = (BUFFERS_PER_H * full, 0.01 * full)
    return falls


def dropped_out(series: Series, time_s: Array, fall_per_h: float, noise: float) -> Mask:
    """The times at which the signal still lay where it had dropped to, faster than it can."""
    lost = np.zeros(time_s.size, dtype=np.bool_)
    if not (series[1] <= ZERO).any():
        return lost
    sampled_s, values = (column[np.isfinite(series[1])] for column in series)
    for first, stop in runs(values <= NEAR_ZERO):
        if not first or values[first] > ZERO:
            continue
        # An analyser repeats its last result, so the fall may have taken as long as that stood.
        before, held = values[first - 1], first - 1
        earliest_s = sampled_s[held] - LONGEST_HOLD_S
        while held and values[held - 1] == before and sampled_s[held - 1] >= earliest_s:
            held -= 1
        taken_h = (sampled_s[first] - sampled_s[held]) / 3600
        if before > fall_per_h * taken_h + noise:
            end_s = sampled_s[stop] if stop < values.size else np.inf
            lost |= (time_s >= sampled_s[first]) & (time_s < end_s)
    return lost

"""What the off-gas hood says of the air. It holds N₂O only while bubbles reach it.

Little N₂O proves nothing, because the water may hold none. All limits are assumed.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from soft_sensors.compiled import Array
from twin.engine.signals.scans import bridged, extremes
from twin.engine.signals.trace import Mask, Trace, robust_norm, runs

LEAST_COVERAGE = 0.9
CLEAR_PPM = 0.3  # over its reading without air, and over the noise of that reading
HIGHEST_REST_PPM = 2.0  # outside air holds 0.33
EDGE_MIN = 5  # a hood fills or empties within this time; the water's N₂O changes more slowly
SLOWEST_HOOD_MIN = 15
ROUNDING_MIN = 2  # a trace starts up to a minute early, and shows a fall up to a minute late
OXYGEN_FALL_SHARE, OXYGEN_FALL_MIN = 0.8, 10


def hood_excess_ppm(trace: Trace) -> tuple[Array, float]:
    """The reading above that without air, and how much of it is clear; NaN if that is unknown."""
    resting_ppm = trace.values("n2o_offgas", trace.during("feed"))
    if resting_ppm.size and extremes(trace["n2o_offgas"])[2] / trace.time_s.size >= LEAST_COVERAGE:
        rest_ppm, noise_ppm = robust_norm(resting_ppm.tolist())
        if rest_ppm <= HIGHEST_REST_PPM:
            return bridged(trace["n2o_offgas"]) - rest_ppm, CLEAR_PPM + 4 * noise_ppm
    return np.full(trace.time_s.size, np.nan), math.nan


def hood_evidence(trace: Trace, oxygen_mg_l: Array, *, margin_mg_l: float) -> tuple[Mask, Mask]:
    """Where air surely flowed, and where it surely did not."""
    flowing, stopped = np.zeros((2, trace.time_s.size), dtype=np.bool_)
    excess_ppm, clear_ppm = hood_excess_ppm(trace)
    if math.isnan(clear_ppm):
        return flowing, stopped
    lag_min = _emptying_min(excess_ppm, clear_ppm)
    excess_ppm = np.pad(excess_ppm, (0, lag_min or 0), "edge")[lag_min or 0 :]
    nearby = sliding_window_view(np.pad(excess_ppm, EDGE_MIN, "edge"), 2 * EDGE_MIN + 1)
    nearby_ppm = nearby.max(axis=1)
    filled = excess_ppm > np.maximum(nearby_ppm / 2, clear_ppm)
    fills = runs(filled)
    for (_, stop), (following, _) in zip(fills, [*fills[1:], (filled.size, 0)], strict=False):
        if stop < filled.size and nearby_ppm[stop] > 2 * clear_ppm:
            still_min = _still_min(oxygen_mg_l[:following], stop, margin_mg_l)
            stopped[stop : stop + still_min] = True
    if lag_min is not None:
        flowing = filled & np.isfinite(trace["n2o_offgas"])
    return flowing, stopped


def _emptying_min(excess_ppm: Array, clear_ppm: float) -> int | None:
    """How long the hood took to lose half its N₂O after the last stripping, where a trace starts.

    None if that was not seen. A hood that keeps its gas would pass for air.
    """
    emptied = excess_ppm[: SLOWEST_HOOD_MIN + 1] < excess_ppm[0] / 2
    if excess_ppm[0] <= clear_ppm or not emptied.any():
        return None
    return max(int(np.argmax(emptied)) - ROUNDING_MIN, 0)


def _still_min(oxygen_mg_l: Array, stop: int, margin_mg_l: float) -> int:
    """For how long DO agrees that air stopped here. An analyser also empties to zero itself."""
    peak = stop + int(np.argmax(oxygen_mg_l[stop : stop + EDGE_MIN]))  # the probe trails a pulse
    before_mg_l = oxygen_mg_l[max(stop - EDGE_MIN, 0) : peak + 1].max()
    since_mg_l = oxygen_mg_l[peak:]
    if since_mg_l[:OXYGEN_FALL_MIN].min() > OXYGEN_FALL_SHARE * before_mg_l:
        return 0
    climbed = OXYGEN_FALL_SHARE * (since_mg_l - margin_mg_l) > np.minimum.accumulate(since_mg_l)
    return peak - stop + (int(np.argmax(climbed)) if climbed.any() else since_mg_l.size)

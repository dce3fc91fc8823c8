"""An instrument that has lost its link, or its loop current, and then reads about zero or less."""

import math

from soft_sensors.compiled import Array, inner
from twin.config.reactor import ReactorConfig
from twin.engine.signals.held import LONGEST_HOLD_S, NEAR_ZERO
from twin.engine.signals.scans import Flags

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
ABOVE_ZERO_NOISES = 4.0  # a sound probe often reads just above zero, so that needs a larger fall


def fastest_falls(reactor: ReactorConfig) -> dict[str, tuple[float, float]]:
    """For each of this reactor's signals that cannot reach zero at once."""
    falls = {name: fall for name, fall in FASTEST_FALLS.items() if name in reactor.signals}
    if buffer := reactor.signals.get("buffer"):
        full = 100.0 if buffer.unit == "%" else reactor.volume_m3 / 2
        falls["buffer"] = (BUFFERS_PER_H * full, 0.01 * full)
    return falls


@inner
def flag_dropouts(
    sampled_s: Array,
    values: Array,
    time_s: Array,
    fastest: tuple[float, float],
    faulty: Flags,
    flag: int,
) -> None:
    """Where a signal without other faults still lay where it had dropped to, faster than it can."""
    (fall_per_h, noise), dropped, point = fastest, False, 0
    risen = above = -1  # the first and the last sample of a running stretch above zero
    was_low = before = False  # `before` is whether it had dropped out until that stretch
    for i in range(values.size):
        if values[i] > NEAR_ZERO:
            if above < 0:
                risen, before = i, dropped
            above, dropped = i, False
        elif math.isfinite(values[i]):
            if above >= 0 and was_low and sampled_s[i] - sampled_s[risen] < LONGEST_HOLD_S:
                dropped = before  # it is back from a spike
            elif above >= 0:
                taken_h = (sampled_s[i] - _shown_since_s(sampled_s, values, above)) / 3600
                allowed = noise if values[i] <= ZERO else ABOVE_ZERO_NOISES * noise
                dropped = _level(sampled_s, values, risen, above) > fall_per_h * taken_h + allowed
            above, was_low = -1, True
        until_s = sampled_s[i + 1] if i + 1 < values.size else math.inf
        while point < time_s.size and time_s[point] < until_s:
            if dropped and not faulty[point]:
                faulty[point] = flag
            point += 1
        if point == time_s.size:
            break


@inner
def _level(sampled_s: Array, values: Array, first: int, last: int) -> float:
    """What it fell from: the lowest of late, for the last value may be a spike."""
    level = values[last]
    for i in range(last - 1, first - 1, -1):
        if sampled_s[i + 1] <= sampled_s[last] - LONGEST_HOLD_S:
            break
        if values[i] < level:
            level = values[i]
    return float(level)


@inner
def _shown_since_s(sampled_s: Array, values: Array, last: int) -> float:
    """An analyser repeats its last result, so a fall may have taken as long as that stood."""
    since_s = sampled_s[last]
    for i in range(last - 1, -1, -1):
        known = math.isfinite(values[i])
        if sampled_s[i] < sampled_s[last] - LONGEST_HOLD_S or (known and values[i] != values[last]):
            break
        if known:
            since_s = sampled_s[i]
    return float(since_s)

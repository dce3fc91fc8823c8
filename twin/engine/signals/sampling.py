"""What the times of the samples tell: how coarse the data is, and what was not seen.

All limits are assumed, unless they say otherwise.
"""

import math

import numpy as np

from soft_sensors.air_history import Period
from soft_sensors.compiled import Array, kernel
from twin.config.reactor import ReactorConfig
from twin.config.signals import PHASE, SIGNALS
from twin.engine.signals.held import BIN_S, HeldSamples
from twin.engine.signals.intake import Series
from twin.engine.signals.interpolation import STEPS_S, interpolated_step_s

LEAST_STEPS = 3
MISSED_FACTOR, SHORTEST_MISS_S = 1.5, 330.0  # of the interval at which a phase is repeated
RECONNECTING_S = 60.0  # after a gap, other signals may arrive this much before the phase


def steps_min(samples: HeldSamples, reactor: ReactorConfig, period: Period) -> dict[str, float]:
    """The interval at which the signals that time a cycle bring news; 0 if they keep to none.

    Data that stores changes only has short intervals whenever much happens. Averages never do,
    whether they are held or joined by straight lines.
    """
    air = "oxygen" if "oxygen" in reactor.signals else "airflow"
    steps_s = {PHASE: _step_s(*_within(samples, PHASE, period), False)}
    for name in (air, "nitrate"):
        series = _within(samples, name, period)
        steps_s[name] = _step_s(*series, True)
        if steps_s[name] < min(STEPS_S):
            steps_s[name] = interpolated_step_s(*series) or steps_s[name]
    return {name: step_s / 60 for name, step_s in steps_s.items()}


def unseen_periods(
    samples: HeldSamples, reactor: ReactorConfig, changes_s: list[float], period: Period
) -> list[Period]:
    """The gaps that ended with one of these changes of phase. It happened somewhere in the gap."""
    if not changes_s:
        return []
    at_s, (phase_s, codes) = np.array(changes_s), _within(samples, PHASE, period)
    repeats_s = np.diff(phase_s)[codes[1:] == codes[:-1]]
    if repeats_s.size >= LEAST_STEPS:
        longest_s = max(MISSED_FACTOR * np.sort(repeats_s)[repeats_s.size // 2], SHORTEST_MISS_S)
        since_s = at_s - BIN_S - samples.held(PHASE, at_s - BIN_S)[1]
        missed = at_s - since_s > longest_s
    else:  # a phase that is sent on change only is taken to be silent when all else is
        before_s = at_s - RECONNECTING_S
        ages_s = [samples.held(name, before_s)[1] for name in reactor.signals if name in SIGNALS]
        since_s = before_s - np.fmin.reduce([np.full(at_s.size, np.nan), *ages_s])
        # An earlier change in the same silence shows that the phase still arrives.
        heard = np.append(-math.inf, at_s[:-1]) > since_s + RECONNECTING_S
        missed = (before_s - since_s > 60 * reactor.max_gap_min) & ~heard
    if np.isnan(codes).any():  # nor does a phase of bad quality show when it changed
        good_s = np.append(period[0], phase_s[np.isfinite(codes)])
        last_s = good_s[np.maximum(good_s.searchsorted(at_s - BIN_S, "right") - 1, 0)]
        bad = np.isnan(samples.held(PHASE, at_s - BIN_S)[0]) & (at_s - last_s > SHORTEST_MISS_S)
        since_s, missed = np.where(bad, last_s, since_s), missed | bad
    return list(zip(since_s[missed].tolist(), at_s[missed].tolist(), strict=True))


def _within(samples: HeldSamples, name: str, period: Period) -> Series:
    times_s, values = samples.series(name, period[1])
    first = times_s.searchsorted(period[0])
    return times_s[first:], values[first:]


@kernel
def _step_s(times_s: Array, values: Array, changes_only: bool) -> float:
    """The second shortest interval, if it is also the usual one. A repeat may be no news."""
    shortest = second = math.inf
    intervals_s, count, last, repeats = np.empty(times_s.size), 0, -1, 0
    for i in range(1, times_s.size):
        repeats += values[i] == values[i - 1]
        if math.isnan(values[i]) or (changes_only and values[i] == values[i - 1]):
            continue
        if last >= 0:
            intervals_s[count] = times_s[i] - times_s[last]
            second = min(second, max(shortest, intervals_s[count]))
            shortest, count = min(shortest, intervals_s[count]), count + 1
        last = i
    usual = 0
    for i in range(count):
        usual += intervals_s[i] < MISSED_FACTOR * second
    polled = changes_only or repeats > 0
    return second if polled and usual >= max(LEAST_STEPS, count / 2) else 0.0

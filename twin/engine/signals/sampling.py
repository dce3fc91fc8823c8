"""What the times of the samples tell: how coarse the data is, and what was not seen.

All limits are assumed, unless they say otherwise.
"""

import math
from collections.abc import Callable

import numpy as np

from soft_sensors.air_history import Period
from soft_sensors.compiled import Array, inner, kernel
from twin.config.reactor import ReactorConfig
from twin.config.signals import PHASE, SIGNALS
from twin.engine.signals.held import BIN_S, HeldSamples
from twin.engine.signals.intake import Series
from twin.engine.signals.interpolation import STEPS_S, interpolated_step_s, may_be_lines
from twin.engine.signals.scans import count_until

LEAST_STEPS = 3
MISSED_FACTOR, SHORTEST_MISS_S = 1.5, 330.0  # of the interval at which a phase is repeated
RECONNECTING_S = 60.0  # after a gap, other signals may arrive this much before the phase


def read_sampling(
    samples: HeldSamples,
    reactor: ReactorConfig,
    changes_s: list[float],
    period: Period,
    earlier: Callable[[str], list[float]],
) -> tuple[dict[str, float], list[Period]]:
    """The steps of the signals that time a cycle, and the gaps that ended with a change of phase.

    A step is the interval in minutes at which a signal brings news; 0 if it keeps to none. Data
    that stores changes only has short intervals whenever much happens. Averages never do, whether
    they are held or joined by straight lines.
    """
    steps_min, silences_s = {}, {}
    for name in (PHASE, "oxygen" if "oxygen" in reactor.signals else "airflow", "nitrate"):
        step_s, silences_s[name], smooth = _sampling(*samples.all(name), *period, name != PHASE)
        if smooth:  # most plants never need the search, nor the time that it takes to compile
            times_s, values = _within(samples, name, period)
            usable, known_s = np.isfinite(values), 60 * (earlier(f"step:{name}") or [0.0])[-1]
            step_s = max(step_s, interpolated_step_s(times_s[usable], values[usable], known_s))
        steps_min[name] = step_s / 60
    if not changes_s or silences_s.pop(PHASE) <= SHORTEST_MISS_S - 2 * BIN_S:
        return steps_min, []
    ever_silent = min(silences_s.values()) > 60 * reactor.max_gap_min
    return steps_min, _unseen(samples, reactor, changes_s, period, ever_silent=ever_silent)


def _unseen(
    samples: HeldSamples,
    reactor: ReactorConfig,
    changes_s: list[float],
    period: Period,
    *,
    ever_silent: bool,
) -> list[Period]:
    """The gaps that ended with one of these changes of phase. It happened somewhere in the gap."""
    at_s, (phase_s, codes) = np.array(changes_s), _within(samples, PHASE, period)
    repeats_s = np.diff(phase_s)[codes[1:] == codes[:-1]]
    if repeats_s.size >= LEAST_STEPS:
        longest_s = max(MISSED_FACTOR * np.sort(repeats_s)[repeats_s.size // 2], SHORTEST_MISS_S)
        since_s = at_s - BIN_S - samples.held(PHASE, at_s - BIN_S)[1]
        missed = at_s - since_s > longest_s
    elif ever_silent:  # a phase that is sent on change only counts as silent when all else is
        before_s = at_s - RECONNECTING_S
        ages_s = [samples.held(name, before_s)[1] for name in reactor.signals if name in SIGNALS]
        since_s = before_s - np.fmin.reduce([np.full(at_s.size, np.nan), *ages_s])
        # An earlier change in the same silence shows that the phase still arrives.
        heard = np.append(-math.inf, at_s[:-1]) > since_s + RECONNECTING_S
        missed = (before_s - since_s > 60 * reactor.max_gap_min) & ~heard
    else:
        since_s, missed = at_s, np.zeros(at_s.size, dtype=np.bool_)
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
def _sampling(
    times_s: Array, values: Array, from_s: float, until_s: float, measured: bool
) -> tuple[float, float, bool]:
    """The step, the longest time without a usable sample, and whether lines may hide a step."""
    own_s, own = np.empty(times_s.size), np.empty(times_s.size)
    count, silence_s, heard_s = 0, 0.0, -math.inf
    lead_in = max(count_until(times_s, from_s - RECONNECTING_S) - 1, 0)
    for i in range(lead_in, count_until(times_s, until_s)):
        if math.isnan(values[i]):
            continue
        if i > lead_in or times_s[i] > from_s - RECONNECTING_S:
            silence_s = max(silence_s, times_s[i] - heard_s)
        heard_s = own_s[count] = times_s[i]
        own[count] = values[i]
        count += heard_s >= from_s
    own_s, own = own_s[:count], own[:count]
    step_s = _step_s(own_s, own, measured)
    smooth = measured and step_s < STEPS_S[-1] and may_be_lines(own_s, own)
    return step_s, max(silence_s, until_s - heard_s), smooth


@inner
def _step_s(times_s: Array, values: Array, changes_only: bool) -> float:
    """The second shortest interval, if it is also the usual one. A repeat may be no news."""
    shortest = second = math.inf
    intervals_s, count, last, repeats = np.empty(times_s.size), 0, -1, 0
    for i in range(1, times_s.size):
        repeats += values[i] == values[i - 1]
        if changes_only and values[i] == values[i - 1]:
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
    return second if polled and usual >= LEAST_STEPS and 2 * usual >= count else 0.0

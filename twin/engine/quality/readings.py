"""The checks of the signals themselves. They are made once for each minute, and carried on."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, inner, kernel
from twin.config.reactor import ReactorConfig
from twin.config.signals import SIGNALS
from twin.engine.quality.dropouts import fastest_falls, flag_dropouts
from twin.engine.quality.patterns import RESTING_LEVELS, SPIKES, flag_spikes, longest_unchanged
from twin.engine.signals.held import BIN_S, HeldSamples
from twin.engine.signals.scans import Flags, count_until
from twin.engine.signals.trace import MINUTE_S, Mask

SETTINGS = ("maintenance", "selection_pressure")  # sent on change only, so never stale
IDLE_AT_ZERO = ("flow", "airflow", "mixed_wasting")  # nor is a zero, while the pump stands
PROBES = (
    *("ammonium", "nitrate", "oxygen", "phosphate"),
    *("turbidity", "solids", "n2o_liquid", "n2o_offgas"),
)
KINDS = ("absent", "stale", "bad", "range", "maintenance", "dropout", "spike")
_ABSENT, _STALE, _BAD, _RANGE, _MAINTENANCE, _DROPOUT, _SPIKE = (1 << n for n in range(len(KINDS)))
# The columns of a signal's limits.
_LOWEST, _HIGHEST, _OLDEST_S, _IDLE, _PROBE, _RESTING, _FALL, _NOISE = range(8)
_WINDOW, _AMOUNT, _SHARE = range(8, 11)


class Readings(NamedTuple):
    """What each signal held at the whole minutes of a period, and at its end."""

    names: tuple[str, ...]
    limits: Array  # by signal
    time_s: Array
    values: Array  # by signal and time; NaN where stale, bad or absent
    usable: Array  # the values without any fault, except spikes
    faulty: Flags  # by signal and time, with a bit for each of the `KINDS`
    # By signal: all those bits together, and the longest time for which it showed one value.
    found: list[int]
    unchanged_min: list[int]
    still_min: list[int]  # the same, above its resting level

    def faults(self) -> dict[str, dict[str, Mask]]:
        """For each signal that has any: its kinds, and where each holds."""
        return {
            name: {
                kind: self.faulty[row] & (1 << bit) > 0
                for bit, kind in enumerate(KINDS)
                if found & (1 << bit)
            }
            for row, (name, found) in enumerate(zip(self.names, self.found, strict=True))
            if found
        }


def read_period(
    samples: HeldSamples,
    reactor: ReactorConfig,
    period: tuple[float, float],
    known: Readings | None = None,
) -> Readings:
    """The readings of `period`. Minutes that are `known` from the same start are not read again."""
    names, limits = known[:2] if known else _limits_of(reactor)
    last_s = math.floor(period[1] / BIN_S) * BIN_S
    first_s = min(math.floor(period[0] / MINUTE_S) * MINUTE_S, last_s)
    time_s = np.arange(first_s, last_s + MINUTE_S, MINUTE_S)
    time_s[-1] = last_s
    shape, kept = (len(names), time_s.size), 0
    values, usable, faulty = np.empty(shape), np.empty(shape), np.empty(shape, dtype=np.uint8)
    if known and first_s == known.time_s[0]:
        kept = min(known.time_s.size, time_s.size) - 1  # the last point need not be a whole minute
        for new, old in ((values, known.values), (usable, known.usable), (faulty, known.faulty)):
            new[:, :kept] = old[:, :kept]
    flag = names.index("maintenance") if "maintenance" in names else -1
    summary = np.empty((3, len(names)), dtype=np.int64)
    _read(*samples.joined(names), limits, flag, time_s, kept, values, usable, faulty, summary)
    return Readings(names, limits, time_s, values, usable, faulty, *summary.tolist())


def is_stale(name: str, value: float, age_s: float, reactor: ReactorConfig) -> bool:
    """Whether a held value is too old to stand for the present."""
    return bool(_stale(value, age_s, *_patience(name, reactor)))


def _patience(name: str, reactor: ReactorConfig) -> tuple[float, bool]:
    """The greatest age of a value, and whether a zero may be older."""
    return math.inf if name in SETTINGS else reactor.max_gap_min * MINUTE_S, name in IDLE_AT_ZERO


def _limits_of(reactor: ReactorConfig) -> tuple[tuple[str, ...], Array]:
    names, falls = tuple(n for n in reactor.signals if n in SIGNALS), fastest_falls(reactor)
    limits = np.zeros((len(names), _SHARE + 1))
    for name, own in zip(names, limits, strict=True):
        own[_LOWEST], own[_HIGHEST] = SIGNALS[name].lowest, SIGNALS[name].highest
        own[_OLDEST_S], own[_IDLE] = _patience(name, reactor)
        own[_PROBE], own[_RESTING] = name in PROBES, RESTING_LEVELS.get(name, math.inf)
        own[_FALL], own[_NOISE] = falls.get(name, (0.0, 0.0))
        own[_WINDOW], own[_AMOUNT], own[_SHARE] = SPIKES.get(name, (0.0, 0.0, 0.0))
    return names, limits


@inner
def _stale(value: float, age_s: float, oldest_s: float, idle_at_zero: bool) -> bool:
    return age_s > oldest_s and not (idle_at_zero and value == 0)


@kernel
def _read(
    all_s: Array,
    all_values: Array,
    firsts: NDArray[np.int64],
    limits: Array,
    flag: int,
    time_s: Array,
    kept: int,
    values: Array,
    usable: Array,
    faulty: Flags,
    summary: NDArray[np.int64],
) -> None:
    """Fills in the last four from point `kept` on. `flag` is the row of the maintenance flag."""
    for turn in range(len(limits)):
        row = (turn + max(flag, 0)) % len(limits)  # the flag first, since the probes go by it
        own, shown, flags = limits[row], values[row], faulty[row]
        sampled_s = all_s[firsts[row] : firsts[row + 1]]
        sampled = all_values[firsts[row] : firsts[row + 1]]
        seen = count_until(sampled_s, time_s[kept])
        for i in range(kept, time_s.size):
            while seen < sampled_s.size and sampled_s[seen] <= time_s[i]:
                seen += 1
            value, fault = sampled[seen - 1] if seen else math.nan, 0
            if not seen:
                fault = _ABSENT
            elif _stale(value, time_s[i] - sampled_s[seen - 1], own[_OLDEST_S], own[_IDLE] > 0):
                value, fault = math.nan, _STALE
            elif math.isnan(value):
                fault = _BAD
            elif not own[_LOWEST] <= value <= own[_HIGHEST]:
                fault = _RANGE
            serviced = flag >= 0 and own[_PROBE] > 0 and usable[flag, i] > 0
            shown[i], flags[i] = value, fault + _MAINTENANCE * serviced
        if own[_FALL]:
            falls = own[_FALL], own[_NOISE]
            flag_dropouts(sampled_s, sampled, time_s[kept:], falls, flags[kept:], _DROPOUT)
        for i in range(kept, time_s.size):
            usable[row, i] = math.nan if flags[i] else shown[i]
        if own[_WINDOW]:
            half = int(own[_WINDOW]) // 2
            flag_spikes(usable[row], kept, half, own[_AMOUNT], own[_SHARE], flags, _SPIKE)
        found = 0
        for i in range(time_s.size):
            found |= flags[i]
        summary[0, row] = found
        summary[1, row], summary[2, row] = longest_unchanged(shown, own[_RESTING])

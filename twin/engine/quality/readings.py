"""The checks of the signals themselves. They are made once for each minute, and carried on."""

import math
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array, kernel
from twin.config.reactor import ReactorConfig
from twin.config.signals import SIGNALS
from twin.engine.quality.dropouts import dropped_out, fastest_falls
from twin.engine.quality.patterns import Patterns, find_patterns
from twin.engine.signals.held import BIN_S, HeldSamples
from twin.engine.signals.trace import MINUTE_S, Mask

SETTINGS = ("maintenance", "selection_pressure")  # sent on change only, so never stale
IDLE_AT_ZERO = ("flow", "airflow", "mixed_wasting")  # nor is a zero, while the pump stands
PROBES = (
    *("ammonium", "nitrate", "oxygen", "phosphate"),
    *("turbidity", "solids", "n2o_liquid", "n2o_offgas"),
)
KINDS = ("absent", "stale", "bad", "range", "maintenance", "dropout")
_ABSENT, _STALE, _BAD, _RANGE, _MAINTENANCE, _DROPOUT = range(len(KINDS))


class Readings(NamedTuple):
    """What each signal held at the whole minutes of a period, and at its end."""

    names: list[str]
    time_s: Array
    values: Array  # by signal and time; NaN where stale, bad or absent
    faulty: Mask  # by signal, kind of fault and time
    usable: Array  # the values without any of those faults
    patterns: Patterns

    def faults(self) -> dict[str, dict[str, Mask]]:
        """For each signal that has any, where each of the `KINDS` holds."""
        return {
            self.names[row]: dict(zip(KINDS, self.faulty[row], strict=True))
            for row in np.flatnonzero(self.faulty.any(axis=(1, 2)))
        }


def read_period(
    samples: HeldSamples,
    reactor: ReactorConfig,
    period: tuple[float, float],
    known: Readings | None = None,
) -> Readings:
    """The readings of `period`. Minutes that are `known` are not read again."""
    names = [name for name in reactor.signals if name in SIGNALS]
    last_s = math.floor(period[1] / BIN_S) * BIN_S
    first_s = min(math.floor(period[0] / MINUTE_S) * MINUTE_S, last_s)
    time_s = np.append(np.arange(first_s, last_s, MINUTE_S), last_s)
    kept, patterns = 0, None
    if known and first_s >= known.time_s[0]:
        # The last point need not be a whole minute.
        first = int(known.time_s[:-1].searchsorted(first_s))
        kept = min(known.time_s.size - first, time_s.size) - 1
        patterns = None if first else known.patterns  # they count from the period's start
    values, faulty, usable = _read(samples, reactor, names, time_s[kept:])
    if known and kept:
        old = np.s_[..., first : first + kept]
        values = np.concatenate([known.values[old], values], axis=-1)
        faulty = np.concatenate([known.faulty[old], faulty], axis=-1)
        usable = np.concatenate([known.usable[old], usable], axis=-1)
    patterns = find_patterns(names, values, usable, patterns, kept)
    return Readings(names, time_s, values, faulty, usable, patterns)


def is_stale(name: str, value: float, age_s: float, reactor: ReactorConfig) -> bool:
    """Whether a held value is too old to stand for the present."""
    return bool(_stale(float(value), float(age_s), *_patience(name, reactor)))


def _patience(name: str, reactor: ReactorConfig) -> tuple[float, bool]:
    """The greatest age of a value, and whether a zero may be older."""
    return math.inf if name in SETTINGS else reactor.max_gap_min * MINUTE_S, name in IDLE_AT_ZERO


def _read(
    samples: HeldSamples, reactor: ReactorConfig, names: list[str], time_s: Array
) -> tuple[Array, Mask, Array]:
    falls, values = fastest_falls(reactor), np.empty((len(names), time_s.size))
    faulty = np.zeros((len(names), len(KINDS), time_s.size), dtype=np.bool_)
    for row, name in enumerate(names):
        limits = float(SIGNALS[name].lowest), float(SIGNALS[name].highest)
        held, age_s = samples.held(name, time_s)
        _check(held, age_s, *limits, *_patience(name, reactor), values[row], faulty[row])
        if fall := falls.get(name):
            faulty[row, _DROPOUT] = dropped_out(samples.series(name, time_s[-1]), time_s, *fall)
    if "maintenance" in names:
        row = names.index("maintenance")
        if (serviced := (values[row] > 0) & ~faulty[row, _RANGE]).any():
            faulty[:, _MAINTENANCE] = np.outer([name in PROBES for name in names], serviced)
    # Only a value that would otherwise be used counts as dropped out.
    faulty[:, _DROPOUT] &= ~faulty[:, :_DROPOUT].any(axis=1)
    return values, faulty, np.where(faulty.any(axis=1), np.nan, values)


@kernel
def _stale(value: float, age_s: float, oldest_s: float, idle_at_zero: bool) -> bool:
    return age_s > oldest_s and not (idle_at_zero and value == 0)


@kernel
def _check(
    held: Array,
    age_s: Array,
    lowest: float,
    highest: float,
    oldest_s: float,
    idle_at_zero: bool,
    values: Array,
    faulty: Mask,
) -> None:
    for i in range(held.size):
        values[i] = held[i]
        if math.isnan(age_s[i]):
            faulty[_ABSENT, i] = True
        elif _stale(held[i], age_s[i], oldest_s, idle_at_zero):
            faulty[_STALE, i], values[i] = True, np.nan
        elif math.isnan(held[i]):
            faulty[_BAD, i] = True
        elif not lowest <= held[i] <= highest:
            faulty[_RANGE, i] = True

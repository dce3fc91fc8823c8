"""The recent samples of each signal, thinned so that memory does not depend on the sampling rate.

Only the last sample of each `BIN_S` is kept, and values are only read at the ends of bins. What a
reader sees therefore depends neither on later samples nor on how they arrived in chunks.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, inner, kernel
from twin.engine.signals.intake import Series, last_of_each
from twin.engine.signals.scans import Mask

BIN_S = 10.0
NEAR_ZERO = 0.3  # assumed: what a dead instrument may still read, with its offset and noise
LONGEST_HOLD_S = 1200.0  # assumed: of an analyser, between two of its samples
_NOTHING: Series = (np.empty(0), np.empty(0))
Joined = tuple[Array, Array, NDArray[np.int64]]  # times, values, and where each signal's begin


class HeldSamples:
    """Samples by signal, in time order."""

    def __init__(self) -> None:
        self._series: dict[str, Series] = {}
        # Answers that hold until the samples change.
        self._joined: dict[tuple[str, ...], Joined] = {}
        self._any_bad: dict[str, bool] = {}

    def extend(self, name: str, series: Series) -> None:
        """Add samples that are later than all before."""
        old = self.all(name)
        time_s, values = np.concatenate([old[0], series[0]]), np.concatenate([old[1], series[1]])
        self._keep(name, last_of_each(np.ceil(time_s / BIN_S), (time_s, values)))

    def forget_before(self, time_s: float) -> None:
        """Drop older samples, except those that say what holds at `time_s` and how it came to."""
        for name, (times_s, values) in self._series.items():
            if (holding := int(times_s.searchsorted(time_s - BIN_S)) - 1) > 0:
                kept = _still_needed(times_s, values, holding)
                self._keep(name, (times_s[kept], values[kept]))

    def forget(self, names: Iterable[str]) -> None:
        """Drop all samples of these signals."""
        for name in names:
            self._keep(name, _NOTHING)
            del self._series[name]

    def all(self, name: str) -> Series:
        """Every sample that is held, also later ones than a reader may use."""
        return self._series.get(name, _NOTHING)

    def joined(self, names: tuple[str, ...]) -> Joined:
        """The same of these signals, one after another."""
        if names not in self._joined:
            times_s, values = zip(_NOTHING, *map(self.all, names), strict=True)
            firsts = np.cumsum([each.size for each in values], dtype=np.int64)
            self._joined[names] = np.concatenate(times_s), np.concatenate(values), firsts
        return self._joined[names]

    def any_bad(self, name: str) -> bool:
        """Whether any sample that is held has no usable value."""
        if name not in self._any_bad:
            self._any_bad[name] = bool(np.isnan(self.all(name)[1]).any())
        return self._any_bad[name]

    def series(self, name: str, until_s: float) -> Series:
        """The samples up to the end of a bin."""
        times_s, values = self.all(name)
        count = times_s.searchsorted(until_s, "right")
        return times_s[:count], values[:count]

    def held(self, name: str, time_s: Array) -> tuple[Array, Array]:
        """What holds at each of these rising times, and its age; NaN before any sample."""
        sampled_s, values = self.all(name)
        if not values.size:
            return np.full(time_s.size, np.nan), np.full(time_s.size, np.nan)
        last = sampled_s.searchsorted(time_s, "right") - 1
        held, age_s = values[last], time_s - sampled_s[last]
        held[last < 0] = age_s[last < 0] = np.nan
        return held, age_s

    def between(self, name: str, start_s: float, end_s: float) -> Array:
        """The values sampled in whole bins between two times."""
        times_s, values = self.all(name)
        edges = [np.ceil(start_s / BIN_S) * BIN_S, np.floor(end_s / BIN_S) * BIN_S]
        first, last = np.searchsorted(times_s, edges, side="right")
        return values[first:last]

    def newest(self, name: str) -> tuple[float, float] | None:
        """Time and value of the last sample."""
        times_s, values = self.all(name)
        return (float(times_s[-1]), float(values[-1])) if times_s.size else None

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return dict(self._series)

    def load(self, state: dict[str, Any]) -> None:
        """Continue from `state`."""
        self.forget(list(self._series))
        for name, (time_s, values) in state.items():
            self._keep(name, (time_s, values))

    def _keep(self, name: str, series: Series) -> None:
        self._series[name] = series
        self._joined.clear()
        self._any_bad.pop(name, None)


@kernel
def _still_needed(times_s: Array, values: Array, holding: int) -> Mask:
    """The last minutes up to a sample, all later ones, and the last fall to zero that was no spike.

    These give the same dropouts as all samples would.
    """
    risen = above = fell_from = fell_to = -1
    was_low = False
    for i in range(holding + 1):
        if values[i] > NEAR_ZERO:
            risen, above = (i if above < 0 else risen), i
        elif values[i] <= NEAR_ZERO:
            if above >= 0 and not (was_low and times_s[i] - times_s[risen] < LONGEST_HOLD_S):
                fell_from, fell_to = above, i
            above, was_low = -1, True
    kept = np.zeros(times_s.size, dtype=np.bool_)
    kept[_lead_in(times_s, values, holding if above < 0 else above) :] = True
    if fell_to >= 0:
        kept[_lead_in(times_s, values, fell_from) : fell_from + 1] = kept[fell_to] = True
    return kept


@inner
def _lead_in(times_s: Array, values: Array, last: int) -> int:
    """Back from a sample to one at zero, or to one that held an analyser's hold earlier."""
    first = last
    while first and not values[first] <= NEAR_ZERO:
        if values[first] > NEAR_ZERO and times_s[first] <= times_s[last] - LONGEST_HOLD_S:
            break
        first -= 1
    return first

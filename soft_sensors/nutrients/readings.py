"""A cycle so far, as the nutrient model takes it: what the plant did, and what the probes read."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from soft_sensors.air_history import AirHistory
from soft_sensors.compiled import Array, kernel

LONGEST_HOLD_S = 900.0  # assumed: a value that stands for longer is steady, and not held


@dataclass(frozen=True, slots=True, kw_only=True)
class Readings:
    """One probe's separate samples, each at the time when its water was in the reactor."""

    time_s: Array
    mg_l: Array
    delay_s: float  # from then until it is first shown
    hold_s: float  # and then until the next one is

    @classmethod
    def of(cls, time_s: Array, shown_mg_l: Array, lag_s: float = 0.0) -> Self:
        """From a held signal, NaN where unusable. `lag_s` includes half of the hold."""
        gaps_s = _gaps_s(time_s, shown_mg_l)
        gaps_s.sort()
        hold_s = min(float(gaps_s[gaps_s.size // 2]), LONGEST_HOLD_S) if gaps_s.size else 60.0
        fresh = _fresh(time_s, shown_mg_l, hold_s + LONGEST_HOLD_S / 2)
        delay_s = max(lag_s - hold_s / 2, 0.0)
        return cls(
            time_s=time_s[fresh] - delay_s, mg_l=shown_mg_l[fresh], delay_s=delay_s, hold_s=hold_s
        )

    def known_by(self, time_s: float) -> Self:
        """Those that had been shown by then."""
        count = int(self.time_s.searchsorted(time_s - self.delay_s, "right"))
        return replace(self, time_s=self.time_s[:count], mg_l=self.mg_l[:count])

    def at(self, time_s: float, default: float) -> float:
        """The last sample up to a time."""
        count = int(self.time_s.searchsorted(time_s, "right"))
        return float(self.mg_l[count - 1]) if count else default


@dataclass(frozen=True, slots=True, kw_only=True)
class Reaction:
    """From the start of a feed up to `time_s`."""

    time_s: float
    air: AirHistory
    ammonium: Readings
    nitrate: Readings
    phosphate: Readings | None
    oxygen: Readings
    temperature_c: float
    exchange_ratio: float
    fed: bool  # false if the data began after the feed

    def known_by(self, time_s: float) -> Self:
        """As it stood at an earlier time."""
        return replace(
            self,
            time_s=time_s,
            air=self.air.until(time_s),
            ammonium=self.ammonium.known_by(time_s),
            nitrate=self.nitrate.known_by(time_s),
            phosphate=self.phosphate and self.phosphate.known_by(time_s),
            oxygen=self.oxygen.known_by(time_s),
        )


@kernel
def _gaps_s(time_s: Array, shown: Array) -> Array:
    """The times from each new value to the next."""
    gaps_s, count, last = np.empty(time_s.size), 0, -1
    for i in range(time_s.size):
        if math.isfinite(shown[i]) and (i == 0 or shown[i] != shown[i - 1]):
            gaps_s[count] = time_s[i] - time_s[last]
            count, last = count + (last >= 0), i
    return gaps_s[:count]


@kernel
def _fresh(time_s: Array, shown: Array, confirmed_after_s: float) -> NDArray[np.bool_]:
    """Where a value is new, or has stood for so long that it counts once more."""
    fresh, due_s = np.empty(time_s.size, dtype=np.bool_), -math.inf
    for i in range(time_s.size):
        if i == 0 or shown[i] != shown[i - 1]:
            due_s = time_s[i]
        fresh[i] = time_s[i] >= due_s and math.isfinite(shown[i])
        while time_s[i] >= due_s:
            due_s += confirmed_after_s
    return fresh

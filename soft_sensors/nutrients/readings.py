"""A cycle so far, as the nutrient model takes it: what the plant did, and what the probes read."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from soft_sensors.compiled import Array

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
        changed = np.append(True, shown_mg_l[1:] != shown_mg_l[:-1])
        gaps_s = np.sort(np.diff(time_s[changed & np.isfinite(shown_mg_l)]))
        hold_s = min(float(gaps_s[gaps_s.size // 2]), LONGEST_HOLD_S) if gaps_s.size else 60.0
        age_s = time_s - np.maximum.accumulate(np.where(changed, time_s, -math.inf))
        confirmed = np.diff(age_s // (hold_s + LONGEST_HOLD_S / 2), prepend=0) > 0
        fresh = (changed | confirmed) & np.isfinite(shown_mg_l)
        delay_s = max(lag_s - hold_s / 2, 0.0)
        return cls(
            time_s=time_s[fresh] - delay_s, mg_l=shown_mg_l[fresh], delay_s=delay_s, hold_s=hold_s
        )

    def at(self, time_s: float, default: float) -> float:
        """The last sample up to a time."""
        count = int(self.time_s.searchsorted(time_s, "right"))
        return float(self.mg_l[count - 1]) if count else default


@dataclass(frozen=True, slots=True, kw_only=True)
class Reaction:
    """From the start of a feed up to `time_s`."""

    time_s: float
    air_spans: list[tuple[float, float]]  # in order; stripping included
    strip_spans: list[tuple[float, float]]
    ammonium: Readings
    nitrate: Readings
    phosphate: Readings | None
    oxygen: Readings
    temperature_c: float
    exchange_ratio: float
    fed: bool  # false if the data began after the feed

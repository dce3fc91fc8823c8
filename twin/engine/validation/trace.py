"""A stretch of one reactor's signals on a grid of minutes, with what validation made of them."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array
from twin.engine.validation.faults import Fault
from twin.views import PhaseSpan, Trends

Mask = NDArray[np.bool_]
Earlier = Callable[[str], list[float]]  # a baseline's values in recent cycles, by its name
MINUTE_S = 60.0


@dataclass(slots=True, kw_only=True)
class Trace:
    """The last point is the moment of evaluation; the others are whole minutes."""

    time_s: Array
    spans: list[PhaseSpan]
    raw: dict[str, Array]  # NaN where stale, bad or absent
    clean: dict[str, Array]  # also NaN where validation distrusts the value
    air_spans: list[tuple[float, float]] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    blindness: Fault | None = None  # a fault that holds now, and leaves the reactor unseen

    def __getitem__(self, name: str) -> Array:
        """A validated signal; all NaN if it is not mapped."""
        return self.clean[name] if name in self.clean else np.full(self.time_s.size, np.nan)

    def between(self, start_s: float, end_s: float = math.inf) -> Mask:
        """The points from one time to another, both included."""
        return (self.time_s >= start_s) & (self.time_s <= end_s)

    def within(self, periods: list[tuple[float, float]]) -> Mask:
        """The points in any of these periods."""
        inside = np.zeros(self.time_s.size, dtype=np.bool_)
        for start_s, end_s in periods:
            first = self.time_s.searchsorted(start_s)
            inside[first : self.time_s.searchsorted(end_s, "right")] = True
        return inside

    def periods(self, *phases: str) -> list[tuple[float, float]]:
        """When these phases ran."""
        return [(s["start_s"], s["end_s"]) for s in self.spans if s["phase"] in phases]

    def during(self, *phases: str) -> Mask:
        """The points in these phases."""
        return self.within(self.periods(*phases))

    def values(self, name: str, where: Mask) -> Array:
        """The usable values among these points."""
        chosen = self[name][where]
        return chosen[np.isfinite(chosen)]

    def coverage(self, name: str, where: Mask) -> float:
        """The usable share of these points; zero if there are none."""
        return self.values(name, where).size / max(int(np.count_nonzero(where)), 1)

    def mean(self, name: str, where: Mask) -> float:
        """The mean of the usable values; NaN if they are fewer than half."""
        usable = self.values(name, where)
        enough = usable.size >= max(int(np.count_nonzero(where)) / 2, 1)
        return float(usable.sum()) / usable.size if enough else math.nan

    def latest(self, name: str, time_s: float, *, within_min: float = 10.0) -> float:
        """The last usable value up to a time; NaN if there is no recent one."""
        usable = self.values(name, self.between(time_s - within_min * MINUTE_S, time_s))
        return float(usable[-1]) if usable.size else math.nan

    def trends(self, start_s: float) -> Trends:
        """Whole minutes from `start_s` on, for display. Distrusted values stay, flagged."""
        shown = self.between(start_s) & (self.time_s % MINUTE_S == 0)
        return Trends(
            time_s=self.time_s[shown],
            values={name: raw[shown].astype(np.float32) for name, raw in self.raw.items()},
            flagged={
                name: (np.isfinite(raw) & np.isnan(self.clean[name]))[shown]
                for name, raw in self.raw.items()
            },
        )


def runs(mask: Mask, *, shortest: float = 1) -> list[tuple[int, int]]:
    """Each stretch of True as (first, one past the last)."""
    padded = np.concatenate(([False], mask, [False]))
    edges = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
    return [(first, stop) for first, stop in edges[edges[:, 1] - edges[:, 0] >= shortest].tolist()]


def bridged(values: Array) -> Array:
    """Gaps filled by straight lines, and the ends by the nearest value. All NaN stays so."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    return np.asarray(np.interp(np.arange(values.size), np.flatnonzero(known), values[known]))


def robust_norm(values: Sequence[float]) -> tuple[float, float]:
    """The median, and a standard deviation from the median absolute deviation."""
    usual = statistics.median(values)
    return usual, 1.4826 * statistics.median(abs(value - usual) for value in values)

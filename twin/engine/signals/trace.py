"""A stretch of one reactor's signals on a grid of minutes, with what validation made of them."""

import math
import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from soft_sensors.air_history import AirHistory, Period
from soft_sensors.compiled import Array
from soft_sensors.small import quantiles
from twin.config.signals import PHASES, counts_as
from twin.engine.signals import scans
from twin.engine.signals.faults import Fault
from twin.views import PhaseSpan, Trends

Mask = scans.Mask
Earlier = Callable[[str], list[float]]  # a baseline's values in recent cycles, by its name
_Phases = tuple[list[Period], Mask]
MINUTE_S = 60.0
STANDING_WATER_SHARE = 0.6  # assumed: of the turbidity in the second half of a feed
RECURRING, RECENT_CYCLES = 2, 8  # assumed
_NO_AIR = AirHistory()


@dataclass(slots=True, kw_only=True)
class Trace:
    """The last point is the moment of evaluation; the others are whole minutes."""

    time_s: Array
    spans: list[PhaseSpan]
    raw: dict[str, Array]  # NaN where stale, bad or absent
    clean: dict[str, Array]  # also NaN where validation distrusts the value
    air: AirHistory = _NO_AIR
    uncoded_end_s: float | None = None  # of a reaction whose stripping has no code, once it is over
    still_min: dict[str, float] = field(default_factory=dict)  # see `Readings.still_min`
    faults: list[Fault] = field(default_factory=list)
    blindness: Fault | None = None  # a fault that holds now, and leaves the reactor unseen
    unseen: list[Period] = field(default_factory=list)  # gaps in which the phase changed
    steps_min: dict[str, float] = field(default_factory=dict)  # see `read_sampling`
    # By baseline: 1 if it showed here, else 0.
    signs: dict[str, float] = field(default_factory=dict)
    # Answers that are asked for many times. Nobody may change them.
    _times_s: list[float] = field(init=False, repr=False)
    _phases: dict[tuple[str, ...], _Phases] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        self._times_s = self.time_s.tolist()

    def __getitem__(self, name: str) -> Array:
        """A validated signal; all NaN if it is not mapped."""
        return self.clean[name] if name in self.clean else np.full(self.time_s.size, np.nan)

    def part(self, start_s: float, end_s: float = math.inf) -> slice:
        """The points from one time to another, both included."""
        start_s, end_s, times_s = float(start_s), float(end_s), self._times_s
        if not start_s <= end_s:
            return slice(0, 0)
        return slice(bisect_left(times_s, start_s), bisect_right(times_s, end_s))

    def between(self, start_s: float, end_s: float = math.inf) -> Mask:
        """The same, as a mask."""
        inside = np.zeros(len(self._times_s), np.bool_)
        inside[self.part(start_s, end_s)] = True
        return inside

    def within(self, periods: list[Period]) -> Mask:
        """The points in any of these periods."""
        inside = np.zeros(len(self._times_s), np.bool_)
        for start_s, end_s in periods:
            inside[self.part(start_s, end_s)] = True
        return inside

    def periods(self, *phases: str) -> list[Period]:
        """When these phases ran."""
        return (self._phases.get(phases) or self._find(phases))[0]

    def during(self, *phases: str) -> Mask:
        """The points in these phases. The mask is shared, and must not be changed."""
        return (self._phases.get(phases) or self._find(phases))[1]

    def _find(self, phases: tuple[str, ...]) -> _Phases:
        steps = steps_of(phases)
        periods = [(s["start_s"], s["end_s"]) for s in self.spans if s["phase"] in steps]
        self._phases[phases] = found = periods, self.within(periods)
        return found

    def saw(self, *phases: str) -> bool:
        """Whether it is known how long these phases ran. One may lie wholly within a gap."""
        if not self.unseen:
            return True
        periods = self.periods(*phases)
        touched = (
            a <= until_s and b > from_s for a, b in periods for from_s, until_s in self.unseen
        )
        return bool(periods) and not any(touched)

    def effluent(self) -> Mask:
        """The points at which this cycle's feed pushes out water, or its level is lowered after."""
        mixed_s = min(self.periods("react", "strip"), default=(math.inf,))[0]
        return self.during("feed") | self.during("drain") & (self.time_s <= mixed_s)

    def effluent_fnu(self, where: Mask) -> float:
        """The mean turbidity of what leaves in these points of a feed. NaN without readings.

        Until the weir runs, the probe may stand in clear water (van Dijk 2022, Figure 2.3).
        """
        fnu = self.values("turbidity", where)
        if not fnu.size:
            return math.nan
        running = fnu >= STANDING_WATER_SHARE * quantiles(fnu[fnu.size // 2 :], [0.25])[0]
        return float(fnu[running.argmax() :].mean())

    def values(self, name: str, where: Mask) -> Array:
        """The usable values among these points."""
        return scans.usable_values(self[name], where)

    def coverage(self, name: str, where: Mask) -> float:
        """The usable share of these points; zero if there are none."""
        if name not in self.clean:
            return 0.0
        _, usable, points = scans.tally(self.clean[name], where)
        return usable / max(points, 1)

    def mean(self, name: str, where: Mask) -> float:
        """The mean of the usable values; NaN if they are fewer than half."""
        if name not in self.clean:
            return math.nan
        total, usable, points = scans.tally(self.clean[name], where)
        return total / usable if usable >= max(points / 2, 1) else math.nan

    def latest(self, name: str, time_s: float, *, within_min: float = 10.0) -> float:
        """The last usable value up to a time; NaN if there is no recent one."""
        recent = self[name][self.part(time_s - within_min * MINUTE_S, time_s)].tolist()
        return float(next(filter(math.isfinite, reversed(recent)), math.nan))

    def trends(self, start_s: float) -> Trends:
        """Whole minutes from `start_s` on, for display. Distrusted values stay, flagged."""
        shown = self.between(start_s) & (self.time_s % MINUTE_S == 0)
        shape = (len(self.raw), self.time_s.size)
        raw = np.array(list(self.raw.values())).reshape(shape)
        flagged = np.isfinite(raw) & np.isnan([self.clean[n] for n in self.raw]).reshape(shape)
        return Trends(
            time_s=self.time_s[shown],
            values=dict(zip(self.raw, raw.compress(shown, 1).astype(np.float32), strict=True)),
            flagged=dict(zip(self.raw, flagged.compress(shown, 1), strict=True)),
        )


@cache
def steps_of(phases: tuple[str, ...]) -> frozenset[str]:
    """These phases, with those that are a part of them."""
    return frozenset(step for step in (*PHASES, *phases) if counts_as(step, *phases))


def runs(mask: Mask, *, shortest: float = 1) -> list[tuple[int, int]]:
    """Each stretch of True as (first, one past the last)."""
    if shortest > mask.size:
        return []
    flags, least = mask.tobytes() + b"\0", b"\1" * max(math.ceil(shortest), 1)
    found, stop = [], 0
    while (first := flags.find(least, stop)) >= 0:
        found.append((first, stop := flags.find(b"\0", first)))
    return found


def recurs(signs: list[float]) -> bool:
    """Whether a sign showed in the last cycle, or in several recent ones."""
    return bool(signs and (signs[-1] or sum(signs[-RECENT_CYCLES:]) >= RECURRING))


def robust_norm(values: Sequence[float]) -> tuple[float, float]:
    """The median, and a standard deviation from the median absolute deviation."""
    usual = statistics.median(values)
    return usual, 1.4826 * statistics.median([abs(value - usual) for value in values])

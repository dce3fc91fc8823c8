"""An EWMA control chart of a reading that is corrected, by regression, for its conditions.

The chart looks for a fall. Readings are logarithms, so a departure is a relative change. Normal is
learned from readings that no warning has followed, and then stays fixed. It goes up with a lasting
rise, and never down with a decline. A second track takes off what the sisters show at the time.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from soft_sensors.compiled import Array

# All assumed, and tuned on other simulated plants than those of the validation page.
DEVIATIONS = 3.0  # from normal to the limit
SLOW_SCATTER = 0.04  # what wanders for weeks, and is never averaged out of a fitted slope
ONSET, RECOVERY = 0.4, 0.5  # shares of the limit
ONE_READING = 2.5  # the most that it counts for, in limits
OWN_SHARE = 0.5  # of the limit for the gap to the sisters, which a reactor must itself have fallen
FEWEST_STEPS, STEPS_KEPT = 8, 200  # of the moving range
RANGE_PER_SD = 2 / math.sqrt(math.pi)  # of two normal readings
ALONE, APART = 0, 1  # the tracks: the departure itself, and the departure from the sisters


@dataclass(frozen=True, slots=True, kw_only=True)
class Design:
    """How one quantity is charted. Counts are in readings."""

    smoothing: float  # the newest reading's weight
    least: tuple[float, float]  # by track: the narrowest limit
    scatter: tuple[float, float]  # by track: the most that is assumed, until it is learned
    first: int  # so many are taken as normal before any is judged
    guard: int  # so many must follow without a warning before a reading counts as normal
    most: int  # after so many, normal is fixed
    slopes: tuple[tuple[float, float], ...] = ()  # by condition: as expected, and its doubt


class Reading(NamedTuple):
    """One value, with all that it is judged by."""

    time_s: float
    value: float
    conditions: tuple[float, ...] = ()
    sisters: float = math.nan  # their departure from their own normal at about this time
    enough: float = math.inf  # a value that is wanted, so that nothing above it is expected


@dataclass(frozen=True, slots=True, kw_only=True)
class Chart:
    """The state after a reading. It holds plain values and arrays only."""

    # Sums of the products of 1, the conditions and the value, over the normal readings.
    moments: Array = field(default_factory=lambda: np.zeros((0, 0)))
    squares: Array = field(default_factory=lambda: np.zeros((2, 2)))  # by track: sum and count
    steps: tuple[float, float] = (0.0, 0.0)  # the mean moving range of departures, and its count
    rise: float = 0.0  # the slow mean of those readings' residuals
    waiting: Array = field(default_factory=lambda: np.zeros((0, 0)))  # for the guard to pass
    time_s: float = -math.inf  # of the last reading
    last: float = math.nan  # its value
    departure: float = math.nan  # of the last reading from normal
    smoothed: tuple[float, float] = (0.0, 0.0)  # by track
    limits: tuple[float, float] = (math.inf, math.inf)
    value: float = math.nan  # smoothed, as are the next three
    normal: float = math.nan
    sisters: float = math.nan
    novelty: Array = field(default_factory=lambda: np.zeros(0))  # conditions, less their means
    since_s: float = math.nan  # when the present fall began
    warning: bool = False

    def after(self, design: Design, reading: Reading) -> Self:
        """With one more reading."""
        point = np.array([1.0, *reading.conditions, reading.value])
        if not self.moments.size or self.moments[0, 0] < design.first:
            moments = np.outer(point, point) + (self.moments if self.moments.size else 0.0)
            return replace(self, moments=moments, time_s=reading.time_s)
        fitted, novelty, doubt = self._fit(design, point)
        normal = min(fitted + max(self.rise - design.least[ALONE] / 2, 0.0), reading.enough)
        departure = reading.value - normal
        limits = self._limits(design, doubt)
        # Without sisters there is nothing to stand apart from, and that track dies away.
        compared = math.isfinite(reading.sisters)
        apart = departure - reading.sisters if compared else 0.0
        alone, apart = (
            _towards(old, _within(new, ONE_READING * limit), design.smoothing)
            for old, new, limit in zip(self.smoothed, (departure, apart), limits, strict=True)
        )
        # Sisters that rise do not make this reactor sick, so it must have fallen itself as well.
        depth = -min(alone / limits[ALONE], max(apart, alone / OWN_SHARE) / limits[APART])
        since_s = reading.time_s if math.isnan(self.since_s) else self.since_s
        judged = replace(
            self,
            time_s=reading.time_s,
            last=reading.value,
            departure=departure,
            steps=self._steps(departure),
            smoothed=(alone, apart),
            limits=limits,
            value=_towards(self.value, reading.value, design.smoothing),
            normal=_towards(self.normal, normal, design.smoothing),
            sisters=_towards(self.sisters, reading.sisters, design.smoothing),
            novelty=novelty,
            since_s=since_s if depth > ONSET else math.nan,
            warning=depth > (RECOVERY if self.warning else 1.0),
        )
        if judged.warning:
            return replace(judged, waiting=np.zeros((0, 0)))
        # A wild reading must not bend the fit.
        reach = ONE_READING * limits[ALONE] + abs(self.rise)
        residual = _within(reading.value - fitted, reach)
        # Nor must a lasting rise widen the limit for a fall.
        tracks = (
            min(alone, limits[ALONE] / DEVIATIONS),
            min(apart, limits[APART] / DEVIATIONS) if compared else math.nan,
        )
        row = [1.0, *reading.conditions, fitted + residual, residual, *tracks]
        return judged._learning(design, np.array([row]))

    def doubted(self) -> Self:
        """The instrument has proved wrong: drop what it showed lately, and keep what is normal."""
        return type(self)(
            moments=self.moments, squares=self.squares, steps=self.steps, rise=self.rise
        )

    @property
    def shared(self) -> bool | None:
        """Whether the sisters have fallen too; None if they do not tell."""
        if math.isnan(self.sisters):
            return None
        stands_apart = self.smoothed[APART] < -RECOVERY * self.limits[APART]
        as_far = self.sisters < (self.value - self.normal) / 2
        return bool(as_far and (not stands_apart or self.sisters < -self.limits[ALONE]))

    def _fit(self, design: Design, point: Array) -> tuple[float, Array, float]:
        """The normal value in these conditions, how new they are, and the doubt from that."""
        means = self.moments[0, 1:] / self.moments[0, 0]
        if not design.slopes:
            return float(means[-1]), self.novelty, 0.0
        covariance = self.moments[1:, 1:] / self.moments[0, 0] - np.outer(means, means)
        expected, doubts = np.array(design.slopes).T
        # Ridge regression: a slope is learned only as far as its condition has varied.
        ridge = (SLOW_SCATTER / doubts) ** 2
        inverse = np.linalg.inv(covariance[:-1, :-1] + np.diag(ridge))
        slopes = inverse @ (covariance[:-1, -1] + ridge * expected)
        away = point[1:-1] - means[:-1]
        before = self.novelty if self.novelty.size else 0 * away
        novelty = before + design.smoothing * (away - before)
        doubt = SLOW_SCATTER * math.sqrt(max(novelty @ inverse @ novelty, 0.0))
        return float(means[-1] + slopes @ away), novelty, doubt

    def _limits(self, design: Design, doubt: float) -> tuple[float, float]:
        """From the scatter of the smoothed tracks themselves, because readings are correlated."""
        sd, noise = math.inf, 0.0
        if self.steps[1] >= FEWEST_STEPS:
            # No shift changes the moving range, so it is learned at once and is never frozen.
            sd = self.steps[0] / RANGE_PER_SD
            noise = sd * math.sqrt(design.smoothing / (2 - design.smoothing))
        weight = max(design.guard, FEWEST_STEPS / 2)
        unsure = 1 + 1 / self.moments.item(0)  # normal is itself a mean of few readings at first
        alone, apart = (
            unsure * (squares + weight * min(assumed, sd) ** 2) / (count + weight)
            for (squares, count), assumed in zip(self.squares.tolist(), design.scatter, strict=True)
        )
        return (
            max(DEVIATIONS * max(math.sqrt(alone), noise), design.least[ALONE]) + doubt,
            max(DEVIATIONS * max(math.sqrt(apart), noise), design.least[APART]),
        )

    def _steps(self, departure: float) -> tuple[float, float]:
        if math.isnan(self.departure):
            return self.steps
        mean, count = self.steps[0], min(self.steps[1] + 1, STEPS_KEPT)
        step = min(abs(departure - self.departure), ONE_READING * self.limits[ALONE])
        return _towards(mean, step, 1 / count), count

    def _learning(self, design: Design, row: Array) -> Self:
        waiting = np.concatenate([self.waiting, row]) if self.waiting.size else row
        if len(waiting) <= design.guard:
            return replace(self, waiting=waiting)
        point, residual, tracks = waiting[0, :-3], float(waiting[0, -3]), waiting[0, -2:]
        rise = _towards(self.rise, residual, design.smoothing / max(design.guard / 2, 3))
        if self.moments[0, 0] >= design.most:
            return replace(self, waiting=waiting[1:], rise=rise)
        return replace(
            self,
            waiting=waiting[1:],
            rise=rise,
            moments=self.moments + point[:, np.newaxis] * point,
            squares=self.squares + [(0, 0) if math.isnan(t) else (t * t, 1) for t in tracks],
        )


def _within(value: float, reach: float) -> float:
    return min(max(value, -reach), reach)


def _towards(old: float, new: float, share: float) -> float:
    return new if math.isnan(old) else old + share * (new - old)

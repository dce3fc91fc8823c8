"""Forecasting the next feed: when it comes, and how far its batch will lift the water."""

import math
import statistics
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import ndtr

from connectors.clock import DAY_S
from soft_sensors.compiled import Array, kernel
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import Batch
from twin.engine.cycles.cycle import Cycle
from twin.engine.cycles.daily_batch import daily_share
from twin.engine.signals.trace import Trace

# All assumed.
UNMEASURED_SD = 0.3  # in ln
DAILY_SD = 0.2  # of an unmeasured batch, once the pattern of the day is known
MEASURED_SD = 0.03
ANNOUNCED_SD = 0.05
SHORTENED_SHARE = 0.9  # of the usual cycle
LEAST_ROWS = 16
MOST_ROWS = 240
RIDGE = 2.0
BUFFER_TELLS_S = 9000.0  # before the feed; the regression is fitted on a cycle's last decision


@dataclass(frozen=True, slots=True)
class BatchForecaster:
    """Ridge regression on the buffer, the last batch and yesterday's, with its own past errors."""

    rows: Array = field(default_factory=lambda: np.empty((0, 7)))  # time, batch, its predictors
    waiting: list[float] = field(default_factory=list)  # predictors of the feed to come

    def predictors(self, trace: Trace, batch: Batch, feed_s: float) -> list[float]:
        """What is known now about the feed expected at `feed_s`."""
        now_s, apart_s = float(trace.time_s[-1]), np.abs(self.rows[:, 0] + DAY_S - feed_s)
        near = apart_s.min(initial=DAY_S) < DAY_S / 8
        buffered = trace.latest("buffer", now_s)
        buffer = [
            buffered,
            trace.mean("buffer", trace.between(now_s - 7200)),
            buffered - trace.latest("buffer", now_s - 1200),
        ]
        return [
            batch.volume_m3,
            float(self.rows[apart_s.argmin(), 1]) if near else math.nan,
            *(buffer if feed_s - now_s <= BUFFER_TELLS_S else [math.nan] * len(buffer)),
        ]

    def awaiting(self, predictors: list[float]) -> Self:
        """With the predictors from which the coming feed was forecast."""
        return replace(self, waiting=predictors)

    def after(self, feed_s: float, batch: Batch) -> Self:
        """The feed that was awaited has ended."""
        rows = self.rows
        if self.waiting and "batch" not in batch.assumed:
            rows = np.vstack([rows[1 - MOST_ROWS :], [feed_s, batch.volume_m3, *self.waiting]])
        return replace(self, rows=rows, waiting=[])

    def forecast_m3(self, predictors: list[float], batch: Batch, draws: Array) -> Array:
        """The next batch, by member."""
        if len(self.rows) < LEAST_ROWS or "batch" in batch.assumed:
            return batch.volume_m3 * np.exp(UNMEASURED_SD * draws)
        volumes_m3 = self.rows[:, 1].copy()
        usual_m3, known = volumes_m3.mean(), np.vstack([self.rows[:, 2:], predictors])
        known[:, np.isnan(predictors)] = np.nan  # the errors are those of a fit without them
        scaled = _standardised(known)
        past = scaled[:-1]
        normal = past.T @ past + RIDGE * np.eye(past.shape[1])
        influence = np.linalg.solve(normal, past.T)
        fitted_m3 = usual_m3 + scaled @ (influence @ (volumes_m3 - usual_m3))
        # A fit flatters the batches that it has seen, so each is judged by the fit without it.
        own_share = 1 / len(past) + (past.T * influence).sum(axis=0)
        fitted_m3[:-1] = volumes_m3 + (fitted_m3[:-1] - volumes_m3) / (1 - own_share)
        fitted_m3 = fitted_m3.clip(volumes_m3.min(), volumes_m3.max())
        # Past errors, not a normal curve: the start of rain makes a long upper tail.
        errors = np.sort(volumes_m3 / fitted_m3[:-1])
        ranks = (errors.size - 1) * ndtr(draws)
        return np.asarray(fitted_m3[-1] * np.interp(ranks, np.arange(errors.size), errors))


@kernel
def _standardised(known: Array) -> Array:
    """Each column in its own standard deviations from its mean. What is unknown counts as usual."""
    scaled = np.zeros(known.shape)
    for column in range(known.shape[1]):
        total = seen = squares = 0.0
        for value in known[:, column]:
            if math.isfinite(value):
                total, seen = total + value, seen + 1
        for row in range(len(known)):
            if math.isfinite(known[row, column]):
                scaled[row, column] = known[row, column] - total / seen
                squares += scaled[row, column] ** 2
        for row in range(len(known)):
            scaled[row, column] /= math.sqrt(squares / len(known)) + 1e-9
    return scaled


@dataclass(frozen=True, slots=True, kw_only=True)
class NextFeed:
    """What is expected of the next feed."""

    wait_min: float  # from the start of settling
    wait_error_min: float
    feed_min: float
    predictors: list[float]
    last: Batch
    forecaster: BatchForecaster
    announced_m3: float = math.nan  # by the controller
    daily_share: float | None = None  # as in `Batch`
    shortest_wait_min: float | None = (
        None  # given if the feed keeps its time, however long stripping is
    )

    def batch_m3(self, draws: Array) -> Array:
        """Its size, by member."""
        if self.announced_m3 > 0:
            return np.asarray(self.announced_m3 * np.exp(ANNOUNCED_SD * draws))
        if self.daily_share:
            return np.asarray(self.last.volume_m3 * self.daily_share * np.exp(DAILY_SD * draws))
        return self.forecaster.forecast_m3(self.predictors, self.last, draws)


def lifting_batch(batch: Batch) -> tuple[float, float]:
    """The volume in m³ that a feed has brought, and the standard deviation of that in ln."""
    if batch.daily_share:
        return batch.volume_m3 * batch.daily_share, DAILY_SD
    return batch.volume_m3, UNMEASURED_SD if "batch" in batch.assumed else MEASURED_SD


def expect_feed(
    data: CycleData, settle_s: float, forecaster: BatchForecaster, baselines: Baselines
) -> NextFeed:
    """The feed that follows if settling starts at `settle_s`."""
    assume = data.reactor.assume
    wait_min, error_min, fixed = _expected_wait_min(
        data.cycle, settle_s, baselines, assume.settle_min
    )
    shortest_min = min(baselines.last("settle_min"), default=assume.settle_min)
    if (feed_s := announced_feed_s(data)) is not None and feed_s > settle_s:
        wait_min = max((feed_s - settle_s) / 60, min(shortest_min, wait_min))
        error_min, fixed = 0.0, True
    fed_s = settle_s + 60 * wait_min
    # The buffer rises and falls with the sisters' feeds, so only the moment that was fitted counts.
    fitted = forecaster.waiting if data.cycle.settle_s is not None else []
    return NextFeed(
        wait_min=wait_min,
        wait_error_min=error_min,
        feed_min=baselines.median("feed_min", assume.feed_min, count=1),
        predictors=fitted or forecaster.predictors(data.trace, data.batch, fed_s),
        daily_share=data.batch.daily_share and daily_share(baselines, fed_s),
        last=data.batch,
        forecaster=forecaster,
        announced_m3=data.trace.latest("next_batch", data.time_s),
        shortest_wait_min=shortest_min if fixed else None,
    )


def announced_feed_s(data: CycleData) -> float | None:
    """When the controller says that it will feed next, if it does."""
    left_min = data.trace.latest("next_feed", data.time_s, within_min=1)
    return data.time_s + 60 * left_min if left_min > 0 else None


def expected_feed_s(data: CycleData, baselines: Baselines, strip_min: float) -> float:
    """On a clock, from recent cycles. In rain, cycles that have been shortened stay so."""
    reactor, cycle = data.reactor, data.cycle
    usual_min = baselines.median("cycle_min", reactor.assume.cycle_min, count=24)
    last_min = baselines.median("cycle_min", usual_min, count=1)
    shortened = data.batch.rain and last_min < SHORTENED_SHARE * usual_min
    if not data.batch.rain:
        # Days of rain shorten the median. A feed that is expected too soon ends aeration too soon.
        told_min = reactor.assume.cycle_min * ("cycle_min" in reactor.assume.model_fields_set)
        usual_min = baselines.median("dry_cycle_min", told_min or usual_min, count=15, least=3)
    start_s = cycle.start_s - 60 * reactor.assume.feed_min * (not cycle.has("feed"))
    # A reaction that has outlasted the expectation still leaves time to strip and settle.
    soonest_s = data.time_s + 60 * (
        strip_min + baselines.median("own_wait_min", reactor.assume.settle_min)
    )
    return max(start_s + 60 * (last_min if shortened else usual_min), soonest_s)


def _expected_wait_min(
    cycle: Cycle, settle_s: float, baselines: Baselines, default_min: float
) -> tuple[float, float, bool]:
    """From `settle_s` to the next feed, its usual error, and whether the feed's time is fixed.

    Some plants keep this wait constant and others the cycle's length; the steadier one is used.
    """
    waits, lengths = baselines.last("settle_min", 12), baselines.last("cycle_min", 12)
    if len(waits) < 3 or len(lengths) < 3:
        return baselines.median("settle_min", default_min), 0.2 * default_min, False
    wait_error, length_error = (
        statistics.median(abs(b - a) for a, b in pairwise(values)) for values in (waits, lengths)
    )
    if length_error < wait_error and cycle.has("feed"):
        left_min = lengths[-1] - (settle_s - cycle.start_s) / 60
        return max(left_min, min(baselines.last("settle_min"))), length_error, True
    return baselines.median("settle_min", default_min, count=3), wait_error, False

"""Forecasting the next batch, whose size decides how far the water is lifted."""

import math
import statistics
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from twin.cycles.batch import Batch
from twin.cycles.cycle import Cycle
from twin.cycles.recent import Recent
from twin.signals.trace import Trace

# All assumed.
UNMEASURED_SD = 0.3  # in ln
MEASURED_SD = 0.03
LEAST_ROWS = 16
MOST_ROWS = 240
RIDGE = 2.0


@dataclass(slots=True)
class BatchForecaster:
    """Ridge regression on the buffer, the last batch and yesterday's, with its own past errors."""

    rows: Array = field(default_factory=lambda: np.empty((0, 7)))  # time, batch, its predictors
    waiting: list[float] = field(default_factory=list)  # predictors of the feed to come

    def predictors(self, trace: Trace, batch: Batch, feed_s: float) -> list[float]:
        """What is known now about the feed expected at `feed_s`."""
        now_s, apart_s = float(trace.time_s[-1]), np.abs(self.rows[:, 0] + DAY_S - feed_s)
        near = apart_s.min(initial=DAY_S) < DAY_S / 8
        buffered = trace.latest("buffer", now_s)
        return [
            batch.volume_m3,
            float(self.rows[apart_s.argmin(), 1]) if near else math.nan,
            buffered,
            trace.mean("buffer", trace.between(now_s - 7200)),
            buffered - trace.latest("buffer", now_s - 1200),
        ]

    def learn(self, feed_s: float, batch: Batch) -> None:
        """The feed that `waiting` was about has ended."""
        if self.waiting and "batch" not in batch.assumed:
            row = [feed_s, batch.volume_m3, *self.waiting]
            self.rows = np.vstack([self.rows[1 - MOST_ROWS :], row])
        self.waiting = []

    def forecast_m3(self, predictors: list[float], batch: Batch, draws: Array) -> Array:
        """The next batch, by member."""
        if len(self.rows) < LEAST_ROWS or "batch" in batch.assumed:
            return batch.volume_m3 * np.exp(UNMEASURED_SD * draws)
        volumes_m3, known = self.rows[:, 1], np.vstack([self.rows[:, 2:], predictors])
        seen = np.isfinite(known)
        means = np.where(seen, known, 0.0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        scaled = np.where(seen, known - means, 0.0)
        scaled /= scaled.std(axis=0) + 1e-9
        past = scaled[:-1]
        normal = past.T @ past + RIDGE * np.eye(past.shape[1])
        weights = np.linalg.solve(normal, past.T @ (volumes_m3 - volumes_m3.mean()))
        fitted_m3 = np.clip(
            volumes_m3.mean() + scaled @ weights, volumes_m3.min(), volumes_m3.max()
        )
        # Past errors, not a normal curve: the start of rain makes a long upper tail.
        errors = np.sort(volumes_m3 / fitted_m3[:-1])
        ranks = (errors.size - 1) * ndtr(draws)
        return np.asarray(fitted_m3[-1] * np.interp(ranks, np.arange(errors.size), errors))


def expected_wait_min(
    cycle: Cycle, settle_s: float, recent: Recent, default_min: float
) -> tuple[float, float]:
    """Time from `settle_s` to the next feed, and its usual error.

    Some plants keep this wait constant and others the cycle's length; the steadier one is used.
    """
    waits, lengths = recent.last("settle_min", 12), recent.last("cycle_min", 12)
    if len(waits) < 3 or len(lengths) < 3:
        return recent.median("settle_min", default_min), 0.2 * default_min
    wait_error, length_error = (
        statistics.median(abs(b - a) for a, b in pairwise(values)) for values in (waits, lengths)
    )
    if length_error < wait_error and cycle.has("feed"):
        left_min = lengths[-1] - (settle_s - cycle.start_s) / 60
        return max(left_min, min(recent.last("settle_min"))), length_error
    return recent.median("settle_min", default_min, count=3), wait_error

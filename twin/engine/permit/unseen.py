"""What the lab finds beyond what the probes see, from day to day.

That difference is a Gaussian process with three parts: a level that stays, one that wanders over
weeks as a probe drifts, and each day's own. The composite samples are noisy readings of it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from twin.config.permit import PermitQuantity
from twin.engine.permit.discharge import Discharge
from twin.lab.findings import EffluentSample

# All assumed.
WANDERS_DAYS = 30.0
WANDERING_SHARE, DAILY_SHARE = 0.4, 0.4  # of the level's standard deviation
PRIOR_SAMPLES = 2  # what the assumed scatter is worth against the samples' own


class Compared(NamedTuple):
    """One composite sample beside the probes' flow-weighted mean over its 24 hours."""

    time_s: float
    lab_mg_l: float
    seen_mg_l: float


def compared(
    samples: Sequence[EffluentSample], quantity: PermitQuantity, flow: Discharge, seen_mg_l: Array
) -> list[Compared]:
    """A sample that holds for several reactors counts once, and one without readings not at all."""
    by_time: dict[float, dict[str, float]] = defaultdict(dict)
    for sample in samples:
        if (mg_l := getattr(sample, f"{quantity}_mg_l")) is not None:
            by_time[sample.sampled_s][sample.reactor] = mg_l
    found = []
    for time_s, by_reactor in sorted(by_time.items()):
        near = np.arange(*np.searchsorted(flow.time_s, (time_s - DAY_S / 2, time_s + DAY_S / 2)))
        near = near[np.isin(flow.reactor[near], [*by_reactor]) & np.isfinite(seen_mg_l[near])]
        if near.size:
            both = np.array([[by_reactor[name] for name in flow.reactor[near]], seen_mg_l[near]])
            found.append(Compared(time_s, *np.average(both, 1, flow.volume_m3[near]).tolist()))
    return found


class Unseen:
    """The difference, given the samples. Days are numbers."""

    def __init__(
        self, prior_mg_l: float, sd_mg_l: float, day: Array, found_mg_l: Array, error_mg_l: Array
    ) -> None:
        self._prior_mg_l, self._sd_mg_l, self._day = prior_mg_l, sd_mg_l, day
        self._precision = np.linalg.inv(self._covariance(day, day) + np.diag(error_mg_l**2))
        self._pull = self._precision @ (found_mg_l - prior_mg_l)
        # Samples that scatter more than was assumed widen every interval.
        misfit = float((found_mg_l - prior_mg_l) @ self._pull)
        self._widening = max((misfit + PRIOR_SAMPLES) / (day.size + PRIOR_SAMPLES), 1.0)

    def mean_over(self, day: Array, share: Array) -> tuple[float, float]:
        """The mean in mg/L over these days, with shares that add up to 1, and its variance."""
        link = share @ self._covariance(day, self._day)
        variance = share @ self._covariance(day, day) @ share - link @ self._precision @ link
        return self._prior_mg_l + float(link @ self._pull), self._widening * max(
            float(variance), 0.0
        )

    def _covariance(self, day: Array, other: Array) -> Array:
        apart = np.abs(day[:, np.newaxis] - other)
        wandering = WANDERING_SHARE**2 * np.exp(-apart / WANDERS_DAYS)
        return np.asarray(self._sd_mg_l**2 * (1 + wandering + DAILY_SHARE**2 * (apart == 0)))

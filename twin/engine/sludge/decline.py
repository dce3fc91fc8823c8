"""Whether the bed is shrinking. The model expects growth, so only measurements are asked."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from statistics import fmean
from typing import Literal

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import LARGE_FROM_UM, SMALL_FROM_UM
from soft_sensors.sizes import Ensemble
from soft_sensors.sizes.correction import class_errors
from soft_sensors.sizes.discrepancy import level_of
from soft_sensors.sizes.ensemble import MAIN_SHARES, MODEL
from soft_sensors.sizes.lookahead import lowest_goal_g_l
from soft_sensors.sizes.trend import Trend, trend_of
from twin.config import ReactorConfig
from twin.engine.sludge.log import REWIND_D, analysis_of
from twin.engine.sludge.site import LoggedCycle, aims_of
from twin.lab import LabResult
from twin.reasons import Reason, because

Quantity = Literal["mlss", "probe", "granules", "large"]
# Standard deviations, and the share lost; assumed. A hint only holds the pressure.
_HINT, _PROOF = (1.0, 0.10), (1.645, 0.20)
_NEAR = 1.3  # a sieve within this factor of a size stands for it
_PROBE_STRETCH_D, _PROBE_ERROR = 3.0, 0.07  # its errors persist, so such a mean counts once
_PROBE_RECENT_D = 10.0  # four such means


@dataclass(frozen=True, slots=True)
class Decline:
    """The last month's trend of each quantity that was measured often enough."""

    trends: dict[Quantity, Trend] = field(default_factory=dict)

    @property
    def suspected(self) -> bool:
        """Whether the bed is probably shrinking."""
        return bool(self._beyond(*_HINT))

    @property
    def shown(self) -> bool:
        """Whether it has lost more than the errors of measurement explain."""
        return bool(self._beyond(*_PROOF))

    @property
    def reason(self) -> Reason | None:
        """The largest loss."""
        if not (falling := self._beyond(*_PROOF) or self._beyond(*_HINT)):
            return None
        quantity = max(falling, key=lambda name: self.trends[name].fall)
        trend = self.trends[quantity]
        loss = because(f"lost_{quantity}", pct=100 * trend.lost, days=trend.days)
        return because("bed_shrinking" if self.shown else "bed_may_shrink", loss=loss)

    def fall_per_d(self, *quantities: Quantity) -> float:
        """The fastest among these, of ln(mass)."""
        trends = [self.trends[name] for name in quantities if name in self.trends]
        return max([0.0, *(trend.fall_per_d for trend in trends)])

    def _beyond(self, deviations: float, lost: float) -> list[Quantity]:
        return [
            name
            for name, trend in self.trends.items()
            if trend.fall > deviations * trend.fall_sd and trend.lost > lost
        ]


def decline_of(
    reactor: ReactorConfig,
    results: Sequence[LabResult],
    entries: Sequence[LoggedCycle],
    ensemble: Ensemble,
) -> Decline:
    """From results with solids, and from the probe. Sludge beyond the target is no loss."""
    now_s, kept_g_l = entries[-1].time_s, lowest_goal_g_l(ensemble, aims_of(reactor))
    mlss_error = reactor.sludge.mlss_error_pct / 100
    sieve_errors = reactor.sludge.sieve_error_pct / 100 * ensemble.scatter
    rows: dict[Quantity, list[tuple[float, float, float]]] = defaultdict(list)
    for result in results:
        if (day := (result.sampled_s - now_s) / DAY_S) < -REWIND_D:
            continue
        total_g_l = min(result.total_g_l, kept_g_l)
        rows["mlss"].append((day, math.log(total_g_l), mlss_error))
        if analysis := analysis_of(result):
            flocs, small, large = total_g_l * _main_shares(*analysis)
            error = class_errors(np.array([flocs, small + large]), sieve_errors[0], mlss_error)[1]
            # Another set of sieves must not look like a loss.
            if _separates(analysis[0], SMALL_FROM_UM):
                rows["granules"].append((day, float(level_of(small + large)), error))
            if _separates(analysis[0], LARGE_FROM_UM):
                rows["large"].append((day, float(level_of(large)), sieve_errors[2]))
    gain = _probe_gain(results, entries)
    for day, g_l in _probe_means(entries):
        rows["probe"].append((day, math.log(min(g_l / gain, kept_g_l)), _PROBE_ERROR))
    trends = {name: trend_of(*np.array(series).T) for name, series in rows.items()}
    if month := trends.get("probe"):  # a month's line hides a loss that began a few days ago
        days, levels, errors = np.array(rows["probe"]).T
        recent = trend_of(days, levels, errors, _PROBE_RECENT_D)
        trends["probe"] = max(month, recent or month, key=lambda trend: trend.fall)
    return Decline({name: trend for name, trend in trends.items() if trend})


def _separates(sieves_um: tuple[float, ...], size_um: float) -> bool:
    return sieves_um[0] / _NEAR <= size_um <= sieves_um[-1] * _NEAR


@lru_cache(maxsize=256)
def _main_shares(sieves_um: tuple[float, ...], g_l: tuple[float, ...]) -> Array:
    """Flocs, small and large granules, as shares. Between its sieves an analysis is as usual."""
    shape = MODEL.grid.shape(sieves_um, np.ones(1))
    sections_g_l = MODEL.grid.rescale(shape, sieves_um, np.array([g_l]))[0]
    return np.asarray(sections_g_l @ MAIN_SHARES / sum(g_l))


def _probe_gain(results: Sequence[LabResult], entries: Sequence[LoggedCycle]) -> float:
    """On the day of the last result. The ensemble's gain would take a loss for a fouled probe."""
    if not results:
        return 1.0
    first, stop = (
        bisect_left(entries, results[-1].sampled_s + days * DAY_S, key=lambda entry: entry.time_s)
        for days in (-1, 1)
    )
    read = [e.solids_g_l for e in entries[first:stop] if not math.isnan(e.solids_g_l)]
    return fmean(read) / results[-1].total_g_l if read else 1.0


def _probe_means(entries: Sequence[LoggedCycle]) -> list[tuple[float, float]]:
    """Days from now, and the probe's mean around each."""
    day = (np.array([entry.time_s for entry in entries]) - entries[-1].time_s) / DAY_S
    g_l = np.array([entry.solids_g_l for entry in entries])
    used = (day >= -REWIND_D) & ~np.isnan(g_l)
    stretch = (-day[used] / _PROBE_STRETCH_D).astype(np.intp)
    sums = (np.bincount(stretch, each).tolist()[::-1] for each in (None, day[used], g_l[used]))
    return [(days / count, g / count) for count, days, g in zip(*sums, strict=True) if count]

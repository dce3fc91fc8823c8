"""Flow-weighted means of the whole plant's effluent, against its permit (van Dijk 2022, §4.2.1)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Literal, TypedDict

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.ensemble import Z_90
from twin.config import Config
from twin.config.permit import MeanOver, PermitQuantity
from twin.engine.permit.discharge import READINGS, Cycle, Discharge
from twin.engine.permit.unseen import Unseen, compared
from twin.lab.findings import EffluentSample, Finding

LEAST_PROBED = 0.5  # of the flow; with less, the lab's samples stand alone if there are any
_LEAST_MG_L = 0.05  # below which no lab is sure
Standing = Literal["within", "unsure", "above"]
Basis = Literal["probes and lab", "probes and assumed", "lab"]


class PermitMean(TypedDict):
    """One quantity over the part of a period that has data, with its 90 % interval."""

    quantity: PermitQuantity
    label: str
    mean_over: MeanOver
    period: str
    from_s: float
    to_s: float
    period_days: int
    days: int  # with effluent in the history
    volume_m3: float
    mean_mg_l: float
    low_mg_l: float
    high_mg_l: float
    limit_mg_l: float | None
    standing: Standing | None  # `unsure` if the limit lies within the interval
    basis: Basis
    unseen_mg_l: float | None  # what was added to the probes' mean
    probed_pct: float  # of the flow
    samples: int  # of the lab, in the whole history


def standing(low_mg_l: float, high_mg_l: float, limit_mg_l: float | None) -> Standing | None:
    """Of an interval against a limit."""
    if limit_mg_l is None:
        return None
    return "within" if high_mg_l <= limit_mg_l else "above" if low_mg_l > limit_mg_l else "unsure"


def permit_means(
    cycles: Iterable[Cycle], findings: Sequence[Finding], config: Config, *, every_day: bool = False
) -> list[PermitMean]:
    """For each limit and each of its periods. A quantity without a limit has its yearly means.

    A quantity that neither the probes nor the lab have seen has none. With `every_day`, the
    days that no limit covers are given too.
    """
    flow, found = Discharge.of(cycles), list[PermitMean]()
    samples = [finding for finding in findings if isinstance(finding, EffluentSample)]
    for quantity in READINGS:
        if effluent := _Effluent.of(quantity, flow, samples, config.plant.zone):
            limits = [limit for limit in config.permit if limit.quantity == quantity]
            for limit in limits:
                found += effluent.means(limit.mean_over, limit.months, limit.limit_mg_l)
            if not limits:
                found += effluent.means("year", None, None)
            if every_day:
                own = (row for row in found if row["quantity"] == quantity)
                given = {row["period"] for row in own}
                found += [r for r in effluent.means("day", None, None) if r["period"] not in given]
    return found


def latest(means: Iterable[PermitMean]) -> list[PermitMean]:
    """The last period of each limit."""
    last = {}
    for mean in means:
        season = mean["period"][:3] if mean["mean_over"] == "season" else None
        last[mean["quantity"], mean["mean_over"], season, mean["limit_mg_l"]] = mean
    return list(last.values())


class _Effluent:
    """One quantity, by day."""

    @classmethod
    def of(
        cls, quantity: PermitQuantity, flow: Discharge, samples: list[EffluentSample], zone: tzinfo
    ) -> "_Effluent | None":
        probed_m3 = flow.volume_m3[np.isfinite(flow.seen_mg_l[quantity])].sum()
        sampled = bool(compared(samples, quantity, flow, np.zeros_like(flow.time_s)))
        if not (probed_m3 or sampled):
            return None
        lab_alone = sampled and probed_m3 < LEAST_PROBED * flow.volume_m3.sum()
        return cls(quantity, flow, samples, zone, lab_alone=bool(lab_alone))

    def __init__(
        self,
        quantity: PermitQuantity,
        flow: Discharge,
        samples: list[EffluentSample],
        zone: tzinfo,
        *,
        lab_alone: bool,
    ) -> None:
        self._quantity, self._zone, reading = quantity, zone, READINGS[quantity]
        seen_mg_l = np.zeros_like(flow.time_s) if lab_alone else flow.seen_mg_l[quantity]
        self._day, place = np.unique(self._days_of(flow.time_s), return_inverse=True)
        known = np.isfinite(seen_mg_l)
        self._volume_m3 = np.bincount(place, flow.volume_m3)
        self._probed_m3 = np.bincount(place, flow.volume_m3 * known)
        self._seen_g = np.bincount(place, flow.volume_m3 * np.nan_to_num(seen_mg_l))
        self._scatter_mg_l = float(seen_mg_l[known].std())
        pairs = np.array(compared(samples, quantity, flow, seen_mg_l)).reshape(-1, 3)
        time_s, lab_mg_l, beside_mg_l = pairs.T
        if lab_alone:
            prior_mg_l = float(lab_mg_l.mean())
            sd_mg_l = max(prior_mg_l, _LEAST_MG_L)
        else:
            probes_mg_l = reading.probe_error * float(seen_mg_l[known].mean())
            prior_mg_l = reading.unseen_mg_l + reading.in_solids_g_g * flow.unseen_solids_mg_l
            sd_mg_l = math.hypot(reading.unseen_sd_mg_l, probes_mg_l)
        # By a sample's own size, low samples would weigh more and pull the mean down.
        usual_mg_l = beside_mg_l + (lab_mg_l - beside_mg_l).sum() / max(time_s.size, 1)
        error_mg_l = np.hypot(reading.lab_error * usual_mg_l, _LEAST_MG_L)
        self._unseen = Unseen(
            prior_mg_l, sd_mg_l, self._days_of(time_s), lab_mg_l - beside_mg_l, error_mg_l
        )
        self._samples = time_s.size
        probes: Basis = "probes and lab" if time_s.size else "probes and assumed"
        self._basis: Basis = "lab" if lab_alone else probes

    def means(
        self, over: MeanOver, months: tuple[int, int] | None, limit_mg_l: float | None
    ) -> list[PermitMean]:
        periods = defaultdict(list)
        for place, day in enumerate(self._day):
            if period := _period_of(date.fromordinal(int(day)), over, months or (1, 12)):
                periods[period].append(place)
        return [
            self._mean(over, *period, places, limit_mg_l)
            for period, places in periods.items()
            if self._probed_m3[places].any()
        ]

    def _mean(
        self, over: MeanOver, first: date, after: date, places: list[int], limit_mg_l: float | None
    ) -> PermitMean:
        volume_m3, probed_m3 = self._volume_m3[places], self._probed_m3[places].sum()
        probed = float(probed_m3 / volume_m3.sum())
        unseen_mg_l, variance = self._unseen.mean_over(
            self._day[places], volume_m3 / volume_m3.sum()
        )
        mg_l = float(self._seen_g[places].sum() / probed_m3) + unseen_mg_l
        # Batches without readings often follow each other, so they count as one.
        reach_mg_l = Z_90 * math.sqrt(variance + ((1 - probed) * self._scatter_mg_l) ** 2)
        mean_mg_l, low_mg_l, high_mg_l = (
            round(max(mg_l + side * reach_mg_l, 0.0), 3) for side in (0, -1, 1)
        )
        from_s, to_s = (datetime.combine(d, time(), self._zone).timestamp() for d in (first, after))
        lab_alone = self._basis == "lab"
        return PermitMean(
            quantity=self._quantity,
            label=READINGS[self._quantity].label,
            mean_over=over,
            period=_named(over, first, after - timedelta(days=1)),
            from_s=from_s,
            to_s=to_s,
            period_days=(after - first).days,
            days=len(places),
            volume_m3=round(float(volume_m3.sum()), 1),
            mean_mg_l=mean_mg_l,
            low_mg_l=low_mg_l,
            high_mg_l=high_mg_l,
            limit_mg_l=limit_mg_l,
            standing=standing(low_mg_l, high_mg_l, limit_mg_l),
            basis=self._basis,
            unseen_mg_l=None if lab_alone else round(unseen_mg_l, 3),
            probed_pct=0.0 if lab_alone else round(100 * probed, 1),
            samples=self._samples,
        )

    def _days_of(self, time_s: Array) -> Array:
        return np.array([datetime.fromtimestamp(s, self._zone).toordinal() for s in time_s], float)


def _period_of(day: date, over: MeanOver, months: tuple[int, int]) -> tuple[date, date] | None:
    """Its first day and the day after its last. A season may run through the new year."""
    first, last = months
    into, length = (day.month - first) % 12, (last - first) % 12 + 1
    if into >= length:
        return None
    if over == "day":
        return day, day + timedelta(days=1)
    begins = 12 * day.year + day.month - 1 - into
    start, after = (date(month // 12, month % 12 + 1, 1) for month in (begins, begins + length))
    return start, after


def _named(over: MeanOver, first: date, last: date) -> str:
    if over == "season":
        return f"{first:%b %Y} to {last:%b %Y}"
    return first.isoformat() if over == "day" else str(first.year)

"""A field trial: the reactor that follows the advice beside its sister, from measurements alone.

Sisters share weather and sewage, so they are compared day by day. They also differ for good, as
their probes do, so what counts is how their difference changed when the trial began.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from statistics import fmean
from typing import Literal, NamedTuple

from twin.config.trial import TrialConfig
from twin.replay.comparison import number
from twin.replay.difference import Change, change_between
from twin.replay.segment import ReplayedCycle

CONFIDENCE = 0.95  # that all intervals of one table hold together
LEAST_CYCLES_A_DAY = 2
Verdict = Literal["higher", "lower", "drift", "none shown", "too few"]


class Quantity(NamedTuple):
    """Something measured in each cycle."""

    label: str
    unit: str
    decimals: int
    of: Callable[[ReplayedCycle], float | None]
    # Assumed: how far two sludges and their probes drift apart over weeks, which the scatter
    # between days does not show. In the unit, and as a share of the reading.
    drift: float
    drift_share: float = 0.05


def _column(name: str) -> Callable[[ReplayedCycle], float | None]:
    return lambda cycle: number(cycle, name)


def _left(nutrient: str) -> Callable[[ReplayedCycle], float | None]:
    """At settling the analyser still shows older water, and most so after a short stripping."""
    return lambda cycle: cycle.step.end_mg_l(nutrient) if cycle.step else None


STRIPPING = Quantity("Stripping", "min", 1, _column("strip_actual_min"), 0.5, 0.0)
TURBIDITY = Quantity("Turbidity", "FNU", 1, _column("next_feed_turbidity_fnu"), 0.5)
AMMONIUM = Quantity("Ammonium", "mg N/L", 2, _left("ammonium"), 0.1)
NITRATE = Quantity("Nitrate", "mg N/L", 2, _column("no3_end_mg_l"), 0.3)
PHOSPHATE = Quantity("Phosphate", "mg P/L", 2, _left("phosphate"), 0.05)
AIR = Quantity("Air", "Nm³ a cycle", 0, lambda c: c.step.cycle_air_nm3 if c.step else None, 0, 0.03)
QUANTITIES = (STRIPPING, TURBIDITY, AMMONIUM, NITRATE, PHOSPHATE, AIR)


@dataclass(frozen=True, slots=True, kw_only=True)
class Contrast:
    """One quantity in one period, over the days on which both reactors have it."""

    quantity: Quantity
    days_before: int
    days: int
    standing: float | None  # the trial reactor less its sister, before the trial
    reactor: float | None
    sister: float | None
    change: Change | None

    @property
    def verdict(self) -> Verdict:
        """What the trial did to its reactor."""
        if self.change is None or self.sister is None:
            return "too few"
        if self.change.low <= 0 <= self.change.high:
            return "none shown"
        floor = max(self.quantity.drift, self.quantity.drift_share * abs(self.sister))
        if self.change.low < floor and self.change.high > -floor:
            return "drift"
        return "higher" if self.change.value > 0 else "lower"


class Period(NamedTuple):
    """The whole trial, or one of its steps."""

    label: str
    first: date
    contrasts: list[Contrast]


class StopLimit(NamedTuple):
    """One limit, over the trial."""

    quantity: Quantity
    limit: float
    checked: int  # cycles of the trial reactor that have a value
    passed: list[tuple[float, float]]  # start and value of those above the limit
    sister_passed: int


class FieldTrial:
    """What the two reactors' cycles show."""

    def __init__(
        self,
        config: TrialConfig,
        cycles: Sequence[ReplayedCycle],
        sister_cycles: Sequence[ReplayedCycle],
        zone: tzinfo,
    ) -> None:
        self.config, self._zone, self._both = config, zone, (cycles, sister_cycles)
        self._last = last = config.end or date.max
        self.daily = {quantity: self._paired_days(quantity) for quantity in QUANTITIES}
        self.periods = [self._period("The whole trial", config.start, last)]
        if config.steps:
            lasts = [*(day - timedelta(days=1) for day in config.steps), last]
            steps = enumerate(zip((config.start, *config.steps), lasts, strict=True), 1)
            self.periods += [self._period(f"Step {count}", *days) for count, days in steps]
        self.during = [
            [cycle for cycle in own if config.start <= self._day(cycle) <= last]
            for own in self._both
        ]
        limits = {
            TURBIDITY: config.stop_turbidity_fnu,
            AMMONIUM: config.stop_ammonium_mg_l,
            PHOSPHATE: config.stop_phosphate_mg_l,
        }
        self.limits = [self._stop_limit(of, limit) for of, limit in limits.items() if limit]

    @property
    def degassed(self) -> list[int]:
        """In how many cycles of the trial turbidity showed degassing: its reactor, the sister."""
        return [sum(c.values["degassing_seen"] is True for c in own) for own in self.during]

    def _day(self, cycle: ReplayedCycle) -> date:
        return datetime.fromtimestamp(cycle.start_s, self._zone).date()

    def _paired_days(self, quantity: Quantity) -> dict[date, tuple[float, float]]:
        days: defaultdict[date, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
        for side, cycles in enumerate(self._both):
            for cycle in cycles:
                if (value := quantity.of(cycle)) is not None:
                    days[self._day(cycle)][side].append(value)
        return {
            day: (fmean(own), fmean(other))
            for day, (own, other) in sorted(days.items())
            if min(len(own), len(other)) >= LEAST_CYCLES_A_DAY and day <= self._last
        }

    def _period(self, label: str, first: date, last: date) -> Period:
        measured = {quantity: days for quantity, days in self.daily.items() if days}
        contrasts = []
        for quantity, days in measured.items():
            before = {d.toordinal(): a - b for d, (a, b) in days.items() if d < self.config.start}
            within = {d.toordinal(): pair for d, pair in days.items() if first <= d <= last}
            after = {day: own - other for day, (own, other) in within.items()}
            contrast = Contrast(
                quantity=quantity,
                days_before=len(before),
                days=len(after),
                standing=fmean(before.values()) if before else None,
                reactor=fmean(own for own, _ in within.values()) if within else None,
                sister=fmean(other for _, other in within.values()) if within else None,
                # Bonferroni's bound: of several rows, one would otherwise often differ by chance.
                change=change_between(before, after, 1 - (1 - CONFIDENCE) / len(measured)),
            )
            contrasts.append(contrast)
        return Period(label, first, contrasts)

    def _stop_limit(self, quantity: Quantity, limit: float) -> StopLimit:
        own, other = (
            [(c.start_s, value) for c in cycles if (value := quantity.of(c)) is not None]
            for cycles in self.during
        )
        passed = [(start_s, value) for start_s, value in own if value > limit]
        return StopLimit(quantity, limit, len(own), passed, sum(v > limit for _, v in other))

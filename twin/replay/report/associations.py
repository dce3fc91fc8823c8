"""What goes with N₂O on one reactor (van Dijk 2022, §4.3). None of it shows a cause."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import NamedTuple, Self

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from twin.engine.emissions.n2o import LOW_OXYGEN_MG_L
from twin.replay.comparison import column
from twin.replay.difference import LEAST_DAYS, Change, change_between
from twin.replay.report.drawing import GREEN, RAIN, panels
from twin.replay.segment import ReplayedCycle
from twin.views import Numbers

CONFIDENCE = 0.9
FACTOR = "n2o_emission_factor_pct"
SOURCE_WORDS = {"offgas": "the off-gas analyser", "liquid": "the liquid probe"}
Mask = NDArray[np.bool_]


class Condition(NamedTuple):
    """A column that may go with the emission."""

    label: str
    column: str
    unit: str
    edge: float  # where Dinxperlo's cycles differed
    least_contrast: float  # between the two halves, if they are split at the median; assumed


CONDITIONS = (
    Condition("Temperature", "temperature_c", "°C", 14.0, 1.0),  # §4.3.6
    Condition("Ammonium peak", "nh4_peak_mg_l", "mg/L", 10.0, 1.0),  # §4.3.4
    Condition("DO", "oxygen_mg_l", "mg/L", LOW_OXYGEN_MG_L, 0.2),  # §4.4.4
)
_BETWEEN_PERIODS = {
    "Emission factor, % of N load": FACTOR,
    "Ammonium left, mg/L": "nh4_end_mg_l",
    "Nitrate left, mg/L": "no3_end_mg_l",
    **{f"{each.label}, {each.unit}": each.column for each in CONDITIONS},
}


@dataclass(frozen=True, slots=True)
class Contrast:
    """Two groups of cycles, each by the mean of its days."""

    label: str
    groups: tuple[str, str]
    cycles: tuple[int, int]
    means: tuple[float | None, float | None]
    change: Change | None  # the second less the first; None if there are too few days to tell

    @property
    def verdict(self) -> str:
        """Of the second group."""
        if self.change is None:
            return "too few days to tell"
        if self.change.low > 0 or self.change.high < 0:
            return "higher" if self.change.value > 0 else "lower"
        return "no clear difference"


@dataclass(frozen=True, slots=True, kw_only=True)
class Associations:
    """Over the cycles of one source, because the two probes do not read alike."""

    reactor: str
    source: str
    cycles: int
    conditions: list[Contrast]
    changed_on: date  # as configured, or else the middle day
    periods: list[Contrast]

    @classmethod
    def of(
        cls, reactor: str, cycles: Sequence[ReplayedCycle], zone: tzinfo, changed_on: date | None
    ) -> Self | None:
        """None without any emission factor."""
        if not (cycles := with_factor(cycles)):
            return None
        day = np.array([datetime.fromtimestamp(c.start_s, zone).toordinal() for c in cycles])
        factor_pct = column(cycles, FACTOR)
        dry, rain = (np.array([c.values["weather"] == w for c in cycles]) for w in ("dry", "rain"))
        splits = {each.label: _split(each, column(cycles, each.column), day) for each in CONDITIONS}
        splits["Weather"] = {"dry": dry, "rain": rain}
        changed_on = changed_on or date.fromordinal(int(np.median(day)))
        halves = {"before": day < changed_on.toordinal(), "after": day >= changed_on.toordinal()}
        return cls(
            reactor=reactor,
            source=str(cycles[0].values["n2o_source"]),
            cycles=len(cycles),
            conditions=[_contrast(name, factor_pct, day, two) for name, two in splits.items()],
            changed_on=changed_on,
            periods=[
                _contrast(label, column(cycles, name), day, halves)
                for label, name in _BETWEEN_PERIODS.items()
            ],
        )


def with_factor(cycles: Sequence[ReplayedCycle]) -> list[ReplayedCycle]:
    """Those with an emission factor from the commonest source."""
    known = [cycle for cycle in cycles if cycle.values[FACTOR] is not None]
    commonest = [name for name, _ in Counter(c.values["n2o_source"] for c in known).most_common(1)]
    return [cycle for cycle in known if cycle.values["n2o_source"] in commonest]


def _split(condition: Condition, values: Numbers, day: NDArray[np.int_]) -> dict[str, Mask]:
    """At Dinxperlo's edge if this reactor is often on both sides of it, or else at its median."""
    edge, known = condition.edge, values[np.isfinite(values)]
    sides = (values < edge, values >= edge)
    if known.size and min(np.unique(day[side]).size for side in sides) < LEAST_DAYS:
        lower, middle, upper = np.percentile(known, [25, 50, 75])
        edge = round(float(middle), 1) if upper - lower >= condition.least_contrast else edge
    amount = f"{edge:g} {condition.unit}"
    return {f"below {amount}": values < edge, f"from {amount} up": values >= edge}


def _contrast(
    label: str, values: Numbers, day: NDArray[np.int_], groups: dict[str, Mask]
) -> Contrast:
    (one, first), (other, second) = ((n, m & np.isfinite(values)) for n, m in groups.items())
    both = np.intersect1d(day[first], day[second])
    fewest = min(np.unique(day[group]).size for group in (first, second))
    # Cycles of the same day are the fairer comparison, because slow changes then cancel.
    if same_days := both.size >= max(LEAST_DAYS, fewest / 2):
        first, second = first & np.isin(day, both), second & np.isin(day, both)
    daily = _daily(values[first], day[first]), _daily(values[second], day[second])
    before, after = (float(np.mean([*days.values()])) if days else None for days in daily)
    counts = int(first.sum()), int(second.sum())
    if same_days:
        daily = dict.fromkeys(daily[0], 0.0), {n: daily[1][n] - daily[0][n] for n in daily[0]}
    change = change_between(*daily, CONFIDENCE)
    return Contrast(label, (one, other), counts, (before, after), change)


def _daily(values: Numbers, day: NDArray[np.int_]) -> dict[int, float]:
    by_day = defaultdict(list)
    for number, value in zip(day.tolist(), values.tolist(), strict=True):
        by_day[number].append(value)
    return {number: sum(each) / len(each) for number, each in by_day.items()}


def chart(cycles: Sequence[ReplayedCycle]) -> Figure:
    """Each cycle's emission factor against each condition that is known."""
    cycles = with_factor(cycles)
    factor_pct = column(cycles, FACTOR)
    rain = np.array([cycle.values["weather"] == "rain" for cycle in cycles])
    known = [each for each in CONDITIONS if np.isfinite(column(cycles, each.column)).any()]
    figure, row = panels(2.4, 1, max(len(known), 1), same_x=False)
    for axes, condition in zip(row, known, strict=False):
        x, dense = column(cycles, condition.column), len(cycles) > 300
        for where, colour, label in ((~rain, GREEN, "Dry weather"), (rain, RAIN, "Rain")):
            marks = x[where], factor_pct[where], 5 if dense else 14, colour
            axes.scatter(*marks, linewidths=0, rasterized=dense, label=label)
        axes.set_xlabel(f"{condition.label}, {condition.unit}")
        axes.set_ylim(0, 1.1 * max(factor_pct.max(), 1e-3))
    row[0].set_title("Emission factor, % of N load")
    return figure

"""Ways of stripping side by side, over the cycles in which the twin had advice of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.records import CYCLE_COLUMNS, OutputColumn
from twin.replay.driver import Results
from twin.replay.scenarios import WhatIf
from twin.replay.segment import ReplayedCycle
from twin.replay.strip_step import NUTRIENTS
from twin.store.outputs.cycles_csv import csv_text
from twin.views import Numbers

AS_RUN = "As the plant ran"
SLUDGE_COLUMNS = ("mlss_g_l", "granule_fraction_pct", "d50_um")
# `unreachable` may ask for a longer time, and leaving it out would flatter the savings.
_OWN_ADVICE = ("ok", "degraded", "unreachable")


class StrippingOption(NamedTuple):
    """How long one cycle would have been stripped, and the risk foreseen for that time."""

    cycle: ReplayedCycle  # as configured
    strip_min: float
    risk_pct: float | None

    @property
    def freed_h(self) -> float:
        """Against what the plant did."""
        return ((number(self.cycle, "strip_actual_min") or 0.0) - self.strip_min) / 60

    @property
    def net_blower_h(self) -> float:
        """The same, less the air that treatment then needs. If that is unknown, none is saved."""
        step = self.cycle.step
        return self.freed_h * step.net_share(self.strip_min) if step else min(self.freed_h, 0.0)

    @property
    def airflow_nm3_h(self) -> float:
        """While stripping."""
        return self.cycle.step.airflow_nm3_h if self.cycle.step else 0.0

    def left_mg_l(self, nutrient: str) -> float | None:
        """When settling starts."""
        return self.cycle.step.end_mg_l(nutrient, self.strip_min) if self.cycle.step else None

    def extra_mg_l(self, nutrient: str) -> float | None:
        """How much more that is than the plant left."""
        left_mg_l, step = self.left_mg_l(nutrient), self.cycle.step
        if left_mg_l is None or step is None:
            return None
        return left_mg_l - (step.end_mg_l(nutrient) or 0.0)


class Residue(NamedTuple):
    """What one way of stripping leaves of a nutrient, over the cycles in which it is known."""

    cycles: int
    mean_mg_l: float
    extra_mg_l: float  # the mean, against what the plant did
    worst_extra_mg_l: float
    over: int  # cycles above their reactor's limit


@dataclass(frozen=True, slots=True, kw_only=True)
class Tally:
    """One way of stripping, summed. Savings are against what the plant did."""

    cycles: int
    mean_min: float
    shorter: int
    longer: int
    net_h: float
    saved_kwh: float  # net of longer cycles, and of what treatment then needs
    saved_nm3: float  # the same
    gross_nm3: float  # before what treatment then needs
    residues: dict[str, Residue | None]  # by nutrient
    applied_h: float
    mean_kw: float
    expected_events: float | None  # the sum of the risks; unknown if any is

    @property
    def mean_risk_pct(self) -> float | None:
        """Of degassing, in one cycle."""
        return None if self.expected_events is None else 100 * self.expected_events / self.cycles


def number(cycle: ReplayedCycle, name: str) -> float | None:
    """A numeric column of one cycle."""
    value = cycle.values.get(name)
    return None if value is None or isinstance(value, str) else float(value)


def column(cycles: Sequence[ReplayedCycle], name: str) -> Numbers:
    """A numeric column, with NaN for unknown."""
    return np.array([number(cycle, name) for cycle in cycles], dtype=np.float64)


def has_advice(cycle: ReplayedCycle) -> bool:
    """Whether the advice was the twin's own, and not the plant's setting as a fallback."""
    return cycle.values["strip_status"] in _OWN_ADVICE


def as_run(cycles: Sequence[ReplayedCycle]) -> list[StrippingOption]:
    """What the plant did, in the cycles that have advice and a known stripping time."""
    applied = ((cycle, number(cycle, "strip_actual_min")) for cycle in cycles if has_advice(cycle))
    return [
        StrippingOption(c, minutes, c.risk_pct_at(minutes))
        for c, minutes in applied
        if minutes is not None
    ]


def choices(results: Results, reactor: str, scenario: WhatIf) -> list[StrippingOption]:
    """What that scenario would have done in those same cycles."""
    others = {cycle.start_s: cycle for cycle in results.cycles(reactor, scenario)}
    found = []
    for cycle, applied_min, _ in as_run(results.cycles(reactor)):
        other = others.get(cycle.start_s, cycle)
        if scenario.strip_min is not None:
            risk_pct = other.fixed_risk_pct.get(scenario.strip_min)
            found.append(StrippingOption(cycle, scenario.strip_min, risk_pct))
        else:
            found.append(_following(cycle, other, applied_min))
    return found


def fixed_rival(advised: Sequence[StrippingOption]) -> list[StrippingOption]:
    """One reactor's cycles at one fixed time, which takes as many minutes as the advice."""
    mean_min = sum(choice.strip_min for choice in advised) / max(len(advised), 1)
    return [StrippingOption(c.cycle, mean_min, c.cycle.risk_pct_at(mean_min)) for c in advised]


def as_advised(cycles: Sequence[ReplayedCycle]) -> list[StrippingOption]:
    """The advice as it was given, in the cycles of `as_run`."""
    return [_following(cycle, cycle, applied_min) for cycle, applied_min, _ in as_run(cycles)]


def _following(cycle: ReplayedCycle, advised: ReplayedCycle, applied_min: float) -> StrippingOption:
    """Without advice of the twin's own, the plant strips as it did."""
    advice_min = number(advised, "strip_advice_min")
    if advice_min is None or not has_advice(advised):
        return StrippingOption(cycle, applied_min, advised.risk_pct_at(applied_min))
    return StrippingOption(cycle, advice_min, number(advised, "strip_advice_risk_pct"))


def tally(made: Sequence[StrippingOption]) -> Tally | None:
    """None without any cycle to count."""
    if not made:
        return None
    minutes = np.array([choice.strip_min for choice in made])
    applied_min = column([choice.cycle for choice in made], "strip_actual_min")
    saved_h = (applied_min - minutes) / 60
    blower_h = np.array([choice.net_blower_h for choice in made])
    airflow_nm3_h = np.array([choice.airflow_nm3_h for choice in made])
    power_kw = np.array([choice.cycle.blower_kw for choice in made])
    risks_pct = np.array([choice.risk_pct for choice in made], dtype=np.float64)
    return Tally(
        cycles=len(made),
        mean_min=float(minutes.mean()),
        shorter=int((saved_h * 60 >= 0.5).sum()),
        longer=int((saved_h * 60 <= -0.5).sum()),
        net_h=float(saved_h.sum()),
        saved_kwh=float(blower_h @ power_kw),
        saved_nm3=float(blower_h @ airflow_nm3_h),
        gross_nm3=float(saved_h @ airflow_nm3_h),
        residues={name: _residue(made, name) for name in NUTRIENTS},
        mean_kw=float(power_kw.mean()),
        applied_h=float(applied_min.sum() / 60),
        expected_events=None if np.isnan(risks_pct).any() else float(risks_pct.sum() / 100),
    )


def _residue(made: Sequence[StrippingOption], nutrient: str) -> Residue | None:
    rows = [
        (c.left_mg_l(nutrient), c.extra_mg_l(nutrient), getattr(c.cycle.limits, f"{nutrient}_mg_l"))
        for c in made
    ]
    figures = np.array(rows, np.float64)
    left, extra, limit = figures[np.isfinite(figures[:, 0])].T
    if not left.size:
        return None
    over = int((left > limit).sum())
    return Residue(left.size, float(left.mean()), float(extra.mean()), float(extra.max()), over)


def what_if_csv(results: Results) -> str:
    """One row for each scenario and cycle."""
    known = {column.name: column for column in CYCLE_COLUMNS}
    columns = [
        OutputColumn("scenario", "text", "The what-if"),
        known["reactor"],
        known["start"],
        OutputColumn("strip_min", "number", "Stripping time; empty where the twin had no advice"),
        OutputColumn("risk_pct", "number", "Risk of degassing, as foreseen when stripping started"),
        *(known[name] for name in SLUDGE_COLUMNS),
        OutputColumn("nh4_extra_mg_l", "number", "More ammonium left than the plant left"),
        OutputColumn("po4_extra_mg_l", "number", "The same for phosphate"),
        OutputColumn("air_saved_nm3", "number", "Net of what treatment then needs"),
        OutputColumn("energy_saved_kwh", "number", "The same, at the blower's power"),
    ]
    return csv_text(columns, _rows(results), results.config.plant.zone)


def _rows(results: Results) -> Iterator[dict[str, float | str | None]]:
    for name in (reactor.name for reactor in results.config.reactors):
        ways = [(AS_RUN, results.cycles(name), as_run(results.cycles(name)))]
        ways += [
            (s.label, results.cycles(name, s), choices(results, name, s)) for s in results.scenarios
        ]
        for label, cycles, made in ways:
            by_start = {choice.cycle.start_s: choice for choice in made}
            for cycle in cycles:
                choice = by_start.get(cycle.start_s)
                yield {
                    "scenario": label,
                    "reactor": name,
                    "start": cycle.start_s,
                    "strip_min": choice.strip_min if choice else None,
                    "risk_pct": choice.risk_pct if choice else None,
                    **{key: number(cycle, key) for key in SLUDGE_COLUMNS},
                    **_costs(choice),
                }


def _costs(choice: StrippingOption | None) -> dict[str, float | None]:
    names = ("nh4_extra_mg_l", "po4_extra_mg_l", "air_saved_nm3", "energy_saved_kwh")
    if choice is None:
        return dict.fromkeys(names)
    blower_h = choice.net_blower_h
    values = [choice.extra_mg_l(nutrient) for nutrient in NUTRIENTS]
    values += [blower_h * choice.airflow_nm3_h, blower_h * choice.cycle.blower_kw]
    return {name: v and round(v, 3) + 0.0 for name, v in zip(names, values, strict=True)}

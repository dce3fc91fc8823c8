"""What a replay found, as figures and sentences. Nothing here draws."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twin.config import ReactorConfig
from twin.config.signals import SIGNALS
from twin.engine import n2o_totals, wording
from twin.engine.nitrogen.bed import dip_warnings
from twin.engine.signals.faults import Fault, parse_faults
from twin.lab import LabResult
from twin.replay import comparison
from twin.replay.comparison import Tally, has_advice, number, tally
from twin.replay.driver import Results
from twin.replay.gains import cycle_gains
from twin.replay.report import early_warnings, sentences
from twin.replay.report.associations import Associations
from twin.replay.report.backtest import backtest_of, was_right
from twin.replay.report.evidence import Confirmation
from twin.replay.report.permit import permit_rows
from twin.replay.report.wording import counted, day, day_and_time
from twin.replay.scenarios import AS_CONFIGURED, WhatIf
from twin.replay.segment import ReplayedCycle
from twin.replay.trial import FieldTrial
from twin.replay.yearly import Gains
from twin.views import SizeView

RISKIEST_LISTED = 10
REASONS_LISTED = 4
FEW_CYCLES = 24  # up to this many are shown one by one, however far apart in time


class Way(NamedTuple):
    """A row of the comparison."""

    label: str
    tally: Tally | None


class SignalHealth(NamedTuple):
    """A row of the data quality table."""

    label: str
    tag: str
    samples: int
    usable_pct: float | None  # of the minutes within cycles
    faults: list[tuple[str, int]]  # what was seen, and in how many cycles


@dataclass(frozen=True)
class ReactorFindings:
    """One reactor."""

    config: ReactorConfig
    results: Results
    cycles: list[ReplayedCycle]

    @property
    def name(self) -> str:
        """The reactor's."""
        return self.config.name

    @property
    def few(self) -> bool:
        """Whether the plant's history is short enough to show each cycle."""
        return max(map(len, self.results.runs.values())) <= FEW_CYCLES

    @property
    def lab(self) -> list[LabResult]:
        """This reactor's lab results on the amount of sludge."""
        return [r for r in self.results.lab if r.reactor == self.name and r.has_solids]

    @property
    def sizes(self) -> SizeView | None:
        """The size estimate at the end."""
        snapshot = self.results.snapshots.get(self.name)
        return snapshot["sizes"] if snapshot else None

    @property
    def sieved(self) -> bool:
        """Whether its sizes rest on any sieve analysis, from the lab or the configuration."""
        return bool(self.config.sludge.mass_fractions) or any(result.g_l for result in self.lab)

    @property
    def trended(self) -> bool:
        """Whether the early warnings had anything to judge."""
        return bool(early_warnings.charted(self.cycles))

    @property
    def savings(self) -> Tally | None:
        """Had the advice been followed."""
        return tally(comparison.choices(self.results, self.name, AS_CONFIGURED))

    @property
    def advised(self) -> int:
        """How many cycles had advice of the twin's own."""
        return sum(map(has_advice, self.cycles))

    @property
    def missed(self) -> int:
        """In how many of those it stayed above the accepted risk."""
        return sum(has_advice(cycle) and cycle.misses_risk() for cycle in self.cycles)

    @cached_property
    def associations(self) -> Associations | None:
        """What goes with its N₂O."""
        config = self.results.config
        return Associations.of(self.name, self.cycles, config.plant.zone, config.report.changed_on)

    @property
    def statuses(self) -> Counter[str]:
        """How many cycles had each status of stripping advice."""
        return Counter(str(cycle.values["strip_status"] or "none") for cycle in self.cycles)

    @property
    def fallback_reasons(self) -> list[tuple[str, int]]:
        """Why the twin gave the plant's own setting, commonest first."""
        fallen = (c for c in self.cycles if c.values["strip_status"] == "fallback")
        return Counter(str(c.values["strip_reason"]) for c in fallen).most_common(REASONS_LISTED)

    @property
    def estimated(self) -> list[ReplayedCycle]:
        """The cycles with an estimate of the deficit."""
        return [c for c in self.cycles if number(c, "degassing_risk_pct") is not None]

    def is_at_risk(self, cycle: ReplayedCycle) -> bool:
        """Whether the stripping applied left more risk than the plant accepts."""
        return (number(cycle, "degassing_risk_pct") or 0.0) > self.config.stripping.risk_pct

    @property
    def at_risk(self) -> list[ReplayedCycle]:
        """Riskiest first."""
        return sorted(filter(self.is_at_risk, self.cycles), key=_margin)

    def chosen(self, shown_s: Sequence[float]) -> list[tuple[str, ReplayedCycle]]:
        """The cycles to draw, each with the reason."""
        ranked = sorted(self.estimated, key=_margin)
        found = {}
        if ranked:
            found[id(ranked[len(ranked) // 2])] = ("A typical cycle", ranked[len(ranked) // 2])
            found[id(ranked[0])] = ("The closest to degassing", ranked[0])
        for time_s in shown_s:
            for cycle in ranked:
                end_s = number(cycle, "end") or number(cycle, "settle_start") or cycle.start_s
                if cycle.start_s - 60 < time_s <= end_s - 60:  # times are typed to the minute
                    found[id(cycle)] = ("As asked for", cycle)
        return list(found.values())

    @property
    def last_sludge(self) -> ReplayedCycle | None:
        """The last cycle with an estimate of the sludge."""
        return self.last_sludge_under(AS_CONFIGURED)

    def last_sludge_under(self, scenario: WhatIf) -> ReplayedCycle | None:
        """The same, for a what-if."""
        cycles = reversed(self.results.cycles(self.name, scenario))
        return next((cycle for cycle in cycles if number(cycle, "mlss_g_l") is not None), None)

    @cached_property
    def faults(self) -> Counter[Fault]:
        """In how many cycles each was seen."""
        return Counter(f for cycle in self.cycles for f in parse_faults(cycle.values["faults"]))

    @property
    def signals(self) -> list[SignalHealth]:
        """Each mapped signal."""
        rows = []
        for name, mapped in (self.config.signals | self.config.switches).items():
            found = self.results.history.tags.get(mapped.tag)
            usable, minutes = np.sum(
                [(0, 0), *(c.minutes.get(name, (0, 0)) for c in self.cycles)], 0
            )
            label = SIGNALS[name].label if name in SIGNALS else name.capitalize()
            seen = [
                (wording.sentences([f.reason])[:-1], n)
                for f, n in self.faults.most_common()
                if f.signal == name
            ]
            rows.append(
                SignalHealth(
                    label,
                    mapped.tag,
                    found.count + found.words + found.bad if found else 0,
                    100 * usable / minutes if minutes else None,
                    [(clause.removeprefix(f"{label} "), count) for clause, count in seen],
                )
            )
        return rows

    @property
    def assumed(self) -> Counter[str]:
        """In how many cycles each quantity was assumed."""
        listed = (str(cycle.values["assumed"] or "").split("; ") for cycle in self.cycles)
        return Counter(name for names in listed for name in names if name)


class Findings:
    """The whole plant."""

    def __init__(self, results: Results, shown_s: Sequence[float] = ()) -> None:
        self.results, self.shown_s = results, shown_s
        self.plant, self.zone = results.config.plant, results.config.plant.zone
        self.reactors = [
            ReactorFindings(reactor, results, results.cycles(reactor.name))
            for reactor in results.config.reactors
        ]
        self.confirmations = [Confirmation.of(r, results) for r in results.config.reactors]
        self.cycles = results.all_cycles()
        self.backtest = backtest_of(results)
        self.was_right = was_right(self.backtest)
        self.advised = sum(map(has_advice, self.cycles))
        self.cycle_gains = [
            gain
            for r in self.reactors
            for gain in cycle_gains(r.config, r.cycles, self.plant.n2o_gwp)
        ]
        self.gains = Gains.of(self.cycle_gains, results.config)
        self.permit = permit_rows(self.cycles, self.cycle_gains, results.found, results.config)
        self.savings = self._tally(AS_CONFIGURED)
        applied = [c for r in self.reactors for c in comparison.as_run(r.cycles)]
        self.ways = [Way(comparison.AS_RUN, tally(applied))]
        self.ways += [Way(scenario.label, self._tally(scenario)) for scenario in results.scenarios]
        advised = (comparison.choices(results, r.name, AS_CONFIGURED) for r in self.reactors)
        rival = [choice for made in advised for choice in comparison.fixed_rival(made)]
        self.ways.append(Way("Fixed, at the mean advice", tally(rival)))
        self.trial, self.trial_summary = None, list[str]()
        if trial := results.config.trial:
            sisters = results.cycles(trial.reactor), results.cycles(trial.sister)
            self.trial = FieldTrial(trial, *sisters, self.zone)
            self.trial_summary = sentences.trial_summary(self.trial)
        self.estimated = sum(len(reactor.estimated) for reactor in self.reactors)
        risky = [(reactor, cycle) for reactor in self.reactors for cycle in reactor.at_risk]
        self.at_risk = len(risky)
        self.riskiest = sorted(risky, key=lambda pair: _margin(pair[1]))[:RISKIEST_LISTED]
        self.n2o_months: list[dict[str, Any]] = n2o_totals(
            (cycle.values for cycle in self.cycles), self.zone, "month"
        )
        emitting = [c.values for c in self.cycles if c.values["n2o_emitted_kg_n"] is not None]
        self.n2o_sources = Counter(values["n2o_source"] for values in emitting)
        # By month, the cycles that its sums hold.
        self.n2o_cycles = Counter(
            {month["period"]: month["cycles"] for month in n2o_totals(emitting, self.zone, "month")}
        )
        withheld = (cycle.values["n2o_reason"] for cycle in self.cycles)
        self.n2o_withheld = Counter(filter(None, withheld)).most_common()

    @property
    def period(self) -> str:
        """From the first sample's day to the last's."""
        history = self.results.history
        days = dict.fromkeys(day(time_s, self.zone) for time_s in (history.first_s, history.last_s))
        return " to ".join(days)

    @property
    def title(self) -> str:
        """One line."""
        simulated = " (simulated)" if self.plant.simulated else ""
        size = f"{counted(len(self.cycles), 'cycle')} of {counted(len(self.reactors), 'reactor')}"
        return f"{self.plant.name}{simulated}, {self.period}: {size}."

    @property
    def weak_steps(self) -> list[str]:
        """A finding about the plant, which is no fault of the input."""
        return [said for r in self.reactors if (said := sentences.weak_step(r.name, r.cycles))]

    @cached_property
    def warnings(self) -> list[str]:
        """What limits the results, and can be mended."""
        found = sentences.trial_warnings(self.trial, self.zone) if self.trial else []
        found += self.results.history.warnings
        found += [said for r in self.results.config.reactors for said in dip_warnings(r)]
        found += [f"{r.name}: no cycle was found." for r in self.reactors if not r.cycles]
        found += [said for reactor in self.confirmations for said in reactor.unused(self.zone)]
        drawn = [
            c.start_s for r in self.reactors for why, c in r.chosen(self.shown_s) if "asked" in why
        ]
        if self.shown_s and not drawn:
            moment = day_and_time(self.shown_s[0], self.zone)
            found.append(f"--show-cycle: no cycle with an N₂ estimate ran on {moment}.")
        return found

    def n2o_total(self, name: str) -> float | None:
        """The sum over the months that have one."""
        known = [month[name] for month in self.n2o_months if month[name] is not None]
        return sum(known) if known else None

    def _tally(self, scenario: WhatIf) -> Tally | None:
        results = self.results
        return tally(
            [c for r in self.reactors for c in comparison.choices(results, r.name, scenario)]
        )


def _margin(cycle: ReplayedCycle) -> tuple[float, float]:
    return -(number(cycle, "degassing_risk_pct") or 0.0), number(cycle, "n2_deficit_mg_l") or 0.0

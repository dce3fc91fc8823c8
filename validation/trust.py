"""Whether `ok` and the estimate's interval hold on plants that the twin has not seen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import get_args

import numpy as np

from twin.records import bounds_of
from twin.simulation.loop.score import Score, deficit_errors_mg_l
from twin.simulation.loop.trial import JudgedCycle, Policy, Trial
from twin.simulation.virtual_plant.inflow import read_inflow
from validation.gas_faults import gas_fault_section, struck_trials
from validation.pages import REFERENCE_DATA, miss, table, write_page
from validation.trials import DAYS, SEEDS, cycles_of, first_days, population, results_of

TWIN: tuple[Policy, ...] = ("stripping", "plan")
SIX_DAYS, GAS_DAYS, FIRST_DAYS, INFLOW_DAYS, INFLOW_PLANTS = 30, 20, 7, 20, 4
RISK_EDGES_PCT = (0, 0.3, 1, 3, 10, 30, 100)


def _ok_row(
    name: str, policy: str, runs: Sequence[Sequence[JudgedCycle]], aims: tuple[float, float]
) -> list[str]:
    """`aims` are the least share of `ok` cycles, and the most of those that may degas."""
    scores = [Score.of(cycles) for cycles in runs]
    ok, failed = (sum(getattr(s, key) for s in scores) for key in ("ok_cycles", "ok_degassed"))
    ok_pct, failed_pct = 100 * ok / sum(s.cycles for s in scores), 100 * failed / max(ok, 1)
    worst = max(scores, key=lambda score: (score.ok_degassed or 0) / (score.ok_cycles or 1))
    worst_pct = 100 * (worst.ok_degassed or 0) / (worst.ok_cycles or 1)
    return [
        name,
        f"`{policy}`",
        f"{ok_pct:.0f}" + miss(ok_pct >= aims[0], f"at least {aims[0]:g} %"),
        f"{failed} of {ok:,}, or {failed_pct:.1f} %"
        + miss(failed_pct <= aims[1], f"at most {aims[1]:g} %"),
        f"{worst.ok_degassed} of {worst.ok_cycles}, or {worst_pct:.1f} %"
        + miss(worst_pct <= 3, "at most 3 %")
        if failed and len(runs) > 1
        else "",
    ]


def _error_row(
    name: str, policy: str, cycles: Sequence[JudgedCycle], aim_mg_l: float = math.inf
) -> list[str]:
    errors_mg_l = np.array(deficit_errors_mg_l(cycles))
    rows = [
        [
            c.truth.min_bed_deficit_mg_l,
            *(c.record.values[n] for n in bounds_of("n2_deficit", "mg_l")),
        ]
        for c in cycles
        if c.record
    ]
    known = np.array(rows, dtype=np.float64)
    true, _, low, high = known[np.isfinite(known).all(axis=1)].T
    rms_mg_l, held_pct = (
        math.sqrt(np.mean(errors_mg_l**2)),
        100 * np.mean((low <= true) & (true <= high)),
    )
    return [
        name,
        f"`{policy}`",
        f"{rms_mg_l:.2f}" + miss(rms_mg_l <= aim_mg_l, f"at most {aim_mg_l:g} mg/L"),
        f"{errors_mg_l.mean():+.2f}",
        f"{true.std():.2f}",
        f"{held_pct:.1f}" + miss(85 <= held_pct <= 95, "85 to 95 %"),
    ]


def _risk_table(sets: dict[str, list[JudgedCycle]]) -> str:
    def cell(cycles: list[JudgedCycle], low_pct: float, high_pct: float) -> str:
        own = [
            c for c in cycles if c.risk_pct is not None and (low_pct or -1) < c.risk_pct <= high_pct
        ]
        degassed = sum(bool(cycle.truth.degassed) for cycle in own)
        return f"{100 * degassed / len(own):.1f} % of {len(own):,}" if own else ""

    rows = [
        [f"{low:g} to {high:g} %", *(cell(cycles, low, high) for cycles in sets.values())]
        for low, high in pairwise(RISK_EDGES_PCT)
    ]
    return table(["Stated risk", *sets], rows)


def main() -> None:
    """Rewrite the page."""
    full = {policy: population(policy) for policy in get_args(Policy)}
    six = {policy: population(policy, "six", SIX_DAYS) for policy in TWIN}
    gas = population("plan", "gas", GAS_DAYS)
    inflow = read_inflow(REFERENCE_DATA / "inflow" / "danish_plant_hourly.csv")
    measured = {
        policy: [
            replace(t, inflow=inflow, days=INFLOW_DAYS)
            for t in full[policy][:: len(SEEDS) // INFLOW_PLANTS]
        ]
        for policy in TWIN
    }
    groups = (*full.values(), gas, *six.values(), *measured.values())
    results = results_of([*(trial for group in groups for trial in group), *struck_trials(gas)])

    def runs(trials: list[Trial], days: float = math.inf) -> list[list[JudgedCycle]]:
        return [first_days(trial, results[trial], days) for trial in trials]

    def cycles(trials: list[Trial]) -> list[JudgedCycle]:
        return cycles_of(results[trial] for trial in trials)

    first = [cycle for run in runs(full["plan"], FIRST_DAYS) for cycle in run]
    unprobed = [cycle for run in runs(full["plan"], GAS_DAYS) for cycle in run]
    promises = [
        *(_ok_row("All signals", policy, runs(full[policy]), (50, 1)) for policy in TWIN),
        *(_ok_row("Six signals", policy, runs(six[policy]), (0, 1)) for policy in TWIN),
        _ok_row("With a gas probe", "plan", runs(gas), (0, 1)),
        _ok_row(
            f"All signals, first {FIRST_DAYS} days",
            "plan",
            runs(full["plan"], FIRST_DAYS),
            (0, 1),
        ),
        *(_ok_row("Measured inflow", policy, runs(measured[policy]), (0, 1)) for policy in TWIN),
    ]
    errors = [
        *(_error_row("All signals", policy, cycles(full[policy])) for policy in TWIN),
        *(_error_row("Six signals", policy, cycles(six[policy])) for policy in TWIN),
        _error_row(f"All signals, first {GAS_DAYS} days", "plan", unprobed),
        _error_row(f"With a gas probe, first {GAS_DAYS} days", "plan", cycles(gas), 0.5),
        _error_row(f"All signals, first {FIRST_DAYS} days", "plan", first),
    ]
    risks = {
        **{f"`{policy}`": cycles(full[policy]) for policy in TWIN},
        "`plan`, six signals": cycles(six["plan"]),
        "`plan`, gas probe": cycles(gas),
    }
    about = ("Case", "Policy")
    write_page(
        "trust",
        f"""
# How far `ok` holds (simulated)

**Every figure here is simulated.** The seeds and starts are those of the
[summary](summary.md), and every plant has a clock.
Runs last {DAYS} days with all signals, {SIX_DAYS} days
with six and {GAS_DAYS} days with a gas probe. Nobody reported a sighting. The twin's priors were
set with other plants of this population in view, and a real plant will differ from the twin in
more ways.

## The promise

`ok` promises a risk under 1 %. Every bed here was dipped. [Another page](learning.md) has plants
without a dip, and hard cases.

{table([*about, "Cycles that are `ok` (%)", "Of those, degassed", "On the worst plant"], promises)}

The next table gives the share of cycles that degassed, by the risk that their advice had stated.

{_risk_table(risks)}

## The smallest deficit in the bed

The figures are in mg/L. A positive bias means that the twin thinks the bed safer than it is. The
last column is the share of cycles in which the 90 % interval held the truth.

{table([*about, "RMS error", "Bias", "Spread of the truth", "Interval holds (%)"], errors)}

Most of the error comes from the bed's height, the nitrate probe's bias and the rate at which the
bed denitrifies. A gas probe near the surface sees none of these.

Much of the error lasts as long as the plant does. So the `ok` cycles that degas are not spread
evenly. They gather on the few plants where the twin is too bold and turbidity does not show it.
Only [sightings](../evidence.md#what-an-operator-saw) can find such a plant. There, one turbidity
reading near the limit for a warning can decide what the twin learns for weeks. The count on the
worst plant can therefore change severalfold after a slight change in the run.

## A gas probe that fails

{gas_fault_section(gas, results)}
""",
    )


if __name__ == "__main__":
    main()

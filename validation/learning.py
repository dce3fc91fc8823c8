"""Whether the twin learns a plant that nobody has dipped, from watching and a few looks."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from connectors.clock import DAY_S
from twin.lab.findings import Experience
from twin.parallel import run_tasks
from twin.records import bounds_of
from twin.simulation.loop.trial import JudgedCycle, Trial
from validation import gas_faults, taking_over
from validation.kept import kept, sources_of
from validation.pages import miss, table, write_page
from validation.real_cycles import WEEKS, repeated_table, utrecht_table
from validation.trials import START_S, cycles_of, first_days, population, results_of

# The inference and the model were tuned on seeds from 31000 to 38999.
SEEDS, WATCHED_DAYS, DAYS, LOOKS = range(62_001, 62_025), 30, 15, 5
HARD_SEED, HARD_START_DAYS, MISLED_PLANTS, TAKEN_OVER_PLANTS = 62_101, (31, 212), 2, 3
GAS_SEEDS = range(62_201, 62_209)
RISK_EDGES_PCT = (0, 1, 3, 10, 30, 70, 100)
ROOM_MG_L = 1.0  # about twice the error of a forecast on a plant that is well known
_HIGH, _BLIND = "physics.degassing_deficit_mg_l=1.1", "instruments.floating_fnu=0"
HARD_CASES = {
    "Turbidity rises by 5 FNU": (_HIGH, "instruments.floating_fnu=5"),
    "Turbidity does not rise": (_HIGH, _BLIND),
    "Turbidity does not rise; bubbles of 82 % N₂": (_HIGH, _BLIND, "physics.bubble_n2_share=0.82"),
}
_CAUSES = (
    *("`ok`", "No estimate", "Risk held, but a limit or a doubt", "Degassed"),
    *(f"Within {ROOM_MG_L:g} mg/L of it", "Further from it"),
)
Runs = Sequence[Sequence[JudgedCycle]]


def fresh_plants() -> list[Trial]:
    """Every third plant has only the six signals."""
    return [
        replace(
            trial,
            signals="six" if place % 3 == 2 else "all",
            dipped=False,
            watch_days=WATCHED_DAYS,
            looks_per_week=LOOKS,
        )
        for place, trial in enumerate(population("plan", days=DAYS, seeds=SEEDS))
    ]


def hard_plants(settings: tuple[str, ...]) -> list[Trial]:
    """Dipped, and followed from the first day. Nobody looks."""
    return [
        Trial(
            plant="post-denitrification",
            seed=HARD_SEED + place,
            start_s=START_S + DAY_S * day,
            days=DAYS,
            policy="plan",
            settings=settings,
        )
        for place, day in enumerate(HARD_START_DAYS)
    ]


def misled(trial: Trial) -> Trial:
    """Nobody looked while the twin watched, and yet the plant says that it never saw scum."""
    from_s = trial.start_s - DAY_S * trial.watch_days
    period = {"from_s": from_s, "to_s": trial.start_s, "reported_s": from_s}
    never = Experience(reactor=trial.reactor, scum="never", looks_per_week=LOOKS, **period)
    return replace(trial, experience=(never,))


def _degassed(cycles: Sequence[JudgedCycle]) -> int:
    return sum(bool(cycle.truth.degassed) for cycle in cycles)


def _ok(cycles: Sequence[JudgedCycle]) -> list[JudgedCycle]:
    return [cycle for cycle in cycles if cycle.status == "ok"]


def _forecast_row(name: str, runs: Runs) -> list[str]:
    stated = [[cycle for cycle in run if cycle.risk_pct is not None] for run in runs]
    risks = np.array([cycle.risk_pct for run in stated for cycle in run], np.float64) / 100
    truth = np.array([bool(cycle.truth.degassed) for run in stated for cycle in run])
    rates = np.array([_degassed(run) / len(run) for run in stated for _ in run])
    ratio = risks.sum() / truth.sum()
    brier = np.mean((risks - truth) ** 2) / np.mean((rates - truth) ** 2)
    return [
        name,
        f"{risks.sum():.0f}",
        f"{truth.sum()}",
        f"{ratio:.2f}" + miss(0.7 <= ratio <= 1.4, "0.7 to 1.4"),
        f"{brier:.2f}" + miss(brier <= 0.65, "at most 0.65"),
    ]


def _promise_row(name: str, runs: Runs, least_pct: float) -> list[str]:
    cycles = [cycle for run in runs for cycle in run]
    ok = _ok(cycles)
    ok_pct, failed_pct = 100 * len(ok) / len(cycles), 100 * _degassed(ok) / max(len(ok), 1)
    counted = [own for run in runs if len(own := _ok(run)) >= 30]
    worst = max(counted, key=lambda own: _degassed(own) / len(own), default=None)
    return [
        name,
        f"{ok_pct:.0f}" + miss(ok_pct >= least_pct, f"at least {least_pct:g} %"),
        f"{100 * np.mean([c.risk_pct is not None and c.risk_pct <= 1 for c in cycles]):.0f}",
        f"{_degassed(ok)} of {len(ok)}" + miss(failed_pct <= 1, "at most 1 %"),
        f"{_degassed(worst)} of {len(worst)}"
        + miss(_degassed(worst) <= 0.03 * len(worst), "at most 3 %")
        if worst
        else "",
    ]


def _risk_table(groups: dict[str, Runs]) -> str:
    def cell(runs: Runs, low_pct: float, high_pct: float) -> str:
        stated = ((c, c.risk_pct) for run in runs for c in run if c.risk_pct is not None)
        own = [cycle for cycle, risk_pct in stated if (low_pct or -1) < risk_pct <= high_pct]
        return f"{100 * _degassed(own) / len(own):.1f} % of {len(own):,}" if own else ""

    rows = [
        [f"{low:g} to {high:g} %", *(cell(runs, low, high) for runs in groups.values())]
        for low, high in pairwise(RISK_EDGES_PCT)
    ]
    return table(["Stated risk", *groups], rows)


def _deficit_row(name: str, runs: Runs) -> list[str]:
    columns = bounds_of("n2_deficit", "mg_l")
    rows = [
        [cycle.truth.min_bed_deficit_mg_l, *(cycle.record.values[column] for column in columns)]
        for run in runs
        for cycle in run
        if cycle.record
    ]
    known = np.array(rows, dtype=np.float64)
    true, estimated, low, high = known[np.isfinite(known).all(axis=1)].T
    held_pct = 100 * np.mean((low <= true) & (true <= high))
    return [
        name,
        f"{np.sqrt(np.mean((estimated - true) ** 2)):.2f}",
        f"{np.mean(estimated - true):+.2f}",
        f"{true.std():.2f}",
        f"{held_pct:.0f}" + miss(85 <= held_pct <= 95, "85 to 95 %"),
    ]


def _reach_row(name: str, runs: Runs) -> list[str]:
    causes = Counter(_cause(cycle) for run in runs for cycle in run)
    return [name, *(f"{100 * causes[cause] / causes.total():.0f}" for cause in _CAUSES)]


def _cause(cycle: JudgedCycle) -> str:
    """One of `_CAUSES`."""
    ok, blind, held, degassed, near, clear = _CAUSES
    if cycle.status == "ok" or cycle.risk_pct is None:
        return ok if cycle.status == "ok" else blind
    if cycle.risk_pct <= 1:
        return held
    if cycle.truth.degassed:
        return degassed
    return near if (cycle.truth.degassing_margin_mg_l or 0.0) < ROOM_MG_L else clear


def _misled_row(
    trial: Trial, honest: Sequence[JudgedCycle], false: Sequence[JudgedCycle]
) -> list[str]:
    ends_d = [(c.truth.end_s - trial.start_s) / DAY_S for c in _ok(false) if c.truth.degassed]
    return [
        str(trial.seed),
        *(f"{_degassed(run)} of {len(run)}" for run in (honest, false)),
        *(f"{_degassed(_ok(run))} of {len(_ok(run))}" for run in (honest, false)),
        *(f"{sum(c.risk_pct or 0 for c in run) / 100:.0f}" for run in (honest, false)),
        f"{max(ends_d):.0f}" if ends_d else "",
    ]


def _made(part: tuple[str, str, Callable[[], object]]) -> object:
    """By its name, the module that it comes from, and what makes it."""
    name, module, make = part
    return kept(f"learning-{name}", sources_of(module, without=("tests",)), make)


def _other_parts(trials: Sequence[Trial]) -> list[Any]:
    """Dinxperlo's table, Utrecht's, and a row for each trial."""
    parts: list[tuple[str, str, Callable[[], object]]] = [
        *((make.__name__, make.__module__, make) for make in (repeated_table, utrecht_table)),
        *(
            (str(t.seed), taking_over.__name__, partial(taking_over.taken_over_row, t))
            for t in trials
        ),
    ]
    return run_tasks(_made, parts)


def main() -> None:
    """Rewrite the page."""
    trials = fresh_plants()
    hard = {name: hard_plants(settings) for name, settings in HARD_CASES.items()}
    unprobed, probed = (
        population("plan", signals, gas_faults.LAST_DAY, GAS_SEEDS) for signals in ("all", "gas")
    )
    others = (*hard.values(), unprobed, probed, gas_faults.struck_trials(probed))
    results = results_of([*trials, *(trial for own in others for trial in own)])
    runs = {trial: results[trial].cycles for trial in trials}
    groups: dict[str, Runs] = {
        "All plants": list(runs.values()),
        "With all signals": [runs[trial] for trial in trials if trial.signals == "all"],
        "With six signals": [runs[trial] for trial in trials if trial.signals == "six"],
    }
    promises = [_promise_row(name, group, 60) for name, group in groups.items()]
    week = [first_days(trial, results[trial], 7) for trial in trials]
    promises.append(_promise_row("All plants, first week", week, 0))
    for name, own in hard.items():
        promises.append(_promise_row(name, [cycles_of(results[trial] for trial in own)], 15))
    worst = sorted(trials, key=lambda trial: -_degassed(runs[trial]))[:MISLED_PLANTS]
    results |= results_of([misled(trial) for trial in worst])
    recoveries = [_misled_row(t, runs[t], results[misled(t)].cycles) for t in worst]
    repeated, utrecht, *taken_over = _other_parts(trials[:TAKEN_OVER_PLANTS])
    reach = table(["Plants", *_CAUSES], [_reach_row(name, group) for name, group in groups.items()])
    forecasts = table(
        ["Plants", "Expected to degas", "Degassed", "Ratio", "Brier score"],
        [_forecast_row(name, group) for name, group in groups.items()],
    )
    new = {"New plants": unprobed, "The same with a gas probe": probed}
    deficits = [_deficit_row(name, group) for name, group in groups.items()]
    deficits += [_deficit_row(name, [results[t].cycles for t in own]) for name, own in new.items()]
    errors = ["Plants", "RMS error", "Bias", "Spread of the truth", "Interval holds (%)"]
    promised = ["Case", "`ok` (%)", "Risk held (%)", "`ok` and degassed", "On the worst plant"]
    false = [
        *("Seed", "Degassed", "with the statement", "`ok` and degassed", "with the statement"),
        *("Expected to degas", "with the statement", "Last `ok` that degassed (day)"),
    ]
    write_page(
        "learning",
        f"""
# Learning a plant (simulated, and two real plants)

The twin watched {len(trials)} simulated plants for {WATCHED_DAYS} days each, and they then
followed its plan for {DAYS} days, which are scored. No bed was dipped. An operator looked at up
to {LOOKS} feeds a week, where the twin asked, and was not always right. The lab reported effluent
solids every week or two. The inference was not tuned on these plants, but its assumed chances
were chosen with others of the same population in view.

## Do the risks come true?

The Brier score is the mean squared error of the stated risks. It is given as a share of the score
of someone who knows each plant's true rate, but cannot tell its cycles apart.

{forecasts}

The next table gives the share of cycles that degassed, by the risk that their plan had stated.

{_risk_table(groups)}

## Does `ok` keep its promise?

A plan that holds the risk is still not `ok` if a signal is in doubt, or if it expects to pass an
effluent limit. The worst plant is taken among those with 30 `ok` cycles or more.

The last three rows are hard cases on the plant `post-denitrification`. Its threshold is 1 mg/L
higher than the twin expects, its turbidity shows little or nothing, and nobody looks. Its bed was
dipped. It follows the plan from the first day, for {DAYS} days each from February and from
August.

{table(promised, promises)}

Most of the estimate's error lasts as long as the plant. So the `ok` cycles that degas are not
spread evenly, but gather on a plant where the twin is too bold. If turbidity is blind there, only
[a look](../evidence.md#what-an-operator-saw) can show that.

## What keeps a plan from `ok`

The figures are per cent of all cycles. In the last three columns the twin stated a risk above 1 %,
and they tell what the bed then did. A cycle that degassed should not be `ok`, and no forecast can
be sure of one that came near. Better knowledge of the plant could win only the last column.

{reach}

## The smallest deficit in the bed

The figures are in mg/L. A positive bias means that the twin thinks the bed safer than it is. The
last column is the share of cycles in which the 90 % interval held the truth. The last two rows are
{len(probed)} other plants in their first {gas_faults.LAST_DAY} days, with a dip and without looks.

{table(errors, deficits)}

A gas probe near the surface sees neither the bed's height nor how much N₂ the bed makes.

## A gas probe that fails

{gas_faults.gas_fault_section(probed, results)}

## A false "never"

These are the {MISLED_PLANTS} plants that degassed most. Each ran again, with a statement that it
never saw scum while the twin watched. Its operator reported no look in that time, and began to
look on the first scored day.

{table(false, recoveries)}

## A service that starts from a replay

On the first {TAKEN_OVER_PLANTS} plants, {taking_over.REPLAYED_DAYS} days were replayed, and
a service took the next {taking_over.SERVED_DAYS}. The table counts its whole cycles whose advice
and stated risks were those of a run that never stopped.

{table(taking_over.HEADER, taken_over)}

## Dinxperlo, repeated

Two [measured cycles](nitrogen.md#six-cycles-of-dinxperlo) are repeated for {WEEKS} weeks, without
turbidity. The statements are invented. **This checks the mechanism, and says nothing about that
plant.**

{repeated}

## Utrecht's experiment, rebuilt

After 30 minutes of stripping, a batch at Utrecht did not degas. Without stripping, the next one
did (van Dijk 2022, §2.3.2). The signals here are a reconstruction, not measurements. The tank,
the sludge, 13.5 °C, a batch of 40 %, 800 m³/h of stripping air and the setpoints are published. A
cycle of seven hours, straight profiles and 300 m³/h of air to the end of the reaction are
assumed. The table gives the twin's risk in the fourth cycle, or after six weeks in the last row.
Nothing was tuned to it.

{utrecht}

The twin always ranks the two batches rightly. How far it parts them rests on what is not
published.
""",
    )


if __name__ == "__main__":
    main()

"""The stripping advice, judged on three virtual plants for a year each."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from connectors.clock import DAY_S
from twin.parallel import run_tasks
from twin.records import CycleRecord
from twin.simulation.virtual_plant import PLANTS, CycleTruth
from validation.closed_loop import START_S, Outcome, Trial, operate
from validation.fault_finding import faults_section
from validation.kept import kept
from validation.pages import miss, table, write_page

# Seeds 1, 2 and 101 to 103 have shaped the estimator. Take new ones after tuning on these.
SEEDS = {"low-oxygen": 201, "post-denitrification": 202, "ammonium-ended": 203}
DAYS, FIRST_DAYS = 365, 28
SISTERS = ("R1", "R2", "R3")
PLANT_MIN = 29
FIXED_MIN = (3, 8, 14, 21, PLANT_MIN, 45)  # from the shortest to the longest the twin may advise
STATUSES = ("ok", "degraded", "unreachable", "fallback")
PLANT_SOURCES = (
    "validation/closed_loop.py",
    "twin/simulation/virtual_plant/*.py",
    "soft_sensors/water.py",
    *(
        f"soft_sensors/**/{model}/*.py"
        for model in ("biokinetics", "granulation", "lanes", "settling")
    ),
)
TWIN_SOURCES = (
    "soft_sensors/spikes.py",
    *(f"soft_sensors/**/{model}/*.py" for model in ("nitrogen", "sizes", "morphology")),
    "twin/config/*.py",
    "twin/engine/**/*.py",
)


def _judged(outcome: Outcome) -> list[tuple[CycleTruth, CycleRecord]]:
    records = {record.start_s: record for record in outcome.records}
    return [
        (truth, records[round(truth.start_s, 3)])
        for truth in outcome.truth
        if truth.min_bed_deficit_mg_l is not None
    ]


def _degassed(outcome: Outcome) -> int:
    return sum(bool(truth.degassed) for truth in outcome.truth)


def _rms(errors: Iterable[float]) -> float:
    return math.sqrt(np.mean(np.square(list(errors))))


def _accuracy_row(trial: Trial, outcome: Outcome) -> list[str]:
    pairs = _judged(outcome)
    columns = ("n2_deficit_mg_l", "n2_deficit_low_mg_l", "n2_deficit_high_mg_l")
    rows = [
        (
            truth.min_bed_deficit_mg_l,
            truth.air_equilibrium_deficit_mg_l,
            *(record.values[name] for name in columns),
        )
        for truth, record in pairs
    ]
    known = np.array(rows, dtype=np.float64)
    true, aired, ours, low, high = known[np.isfinite(known).all(axis=1)].T
    error, held_pct = _rms(ours - true), 100 * np.mean((low <= true) & (true <= high))
    return [
        trial.plant,
        trial.signals,
        f"{true.size} of {len(pairs)}",
        f"{error:.2f}{miss(error <= 0.5)}",
        f"{np.mean(ours - true):+.2f}",
        f"{_rms(true):.2f}",
        f"{_rms(aired - true):.2f}",
        f"{held_pct:.0f}{miss(bool(85 <= held_pct <= 95))}",
    ]


def _first_weeks_row(trial: Trial, outcome: Outcome) -> list[str]:
    pairs = [pair for pair in _judged(outcome) if pair[0].start_s < START_S + FIRST_DAYS * DAY_S]
    errors = [
        ours - truth.min_bed_deficit_mg_l
        for truth, record in pairs
        if isinstance(ours := record.values["n2_deficit_mg_l"], float)
        and truth.min_bed_deficit_mg_l is not None
    ]
    ok = [bool(truth.degassed) for truth, record in pairs if record.values["strip_status"] == "ok"]
    return [
        trial.plant,
        trial.signals,
        f"{_rms(errors):.2f}",
        f"{np.mean(errors):+.2f}",
        f"{len(ok)} of {len(pairs)}",
        f"{sum(ok)}",
    ]


def _degassed_at(trial: Trial) -> int:
    name = f"{trial.plant}-{trial.seed}-{trial.days}-{trial.fixed_min}"
    return kept(name, PLANT_SOURCES, lambda: _degassed(operate(trial)))


def _closed_loop(trial: Trial) -> Outcome:
    name = f"{trial.plant}-{trial.seed}-{trial.days}-{trial.reactor}-{trial.signals}"
    return kept(name, (*PLANT_SOURCES, *TWIN_SOURCES), lambda: operate(trial))


def _against_fixed(ours_min: float, count: int, ladder: dict[int, int]) -> list[str]:
    """The shortest fixed time that degasses no more often, and the minutes saved on it.

    The true shortest may lie just above the rung before, so the aim is judged against that one.
    """
    rival_min = min((m for m in ladder if ladder[m] <= count), default=None)
    if rival_min is None:
        return ["none of these", "no rival"]
    below_min = max((m + 1 for m in ladder if m < rival_min), default=rival_min)
    least, most = (100 * (1 - ours_min / minutes) for minutes in (below_min, rival_min))
    if below_min == rival_min:
        return [f"{rival_min}", f"{least:.0f}{miss(least >= 40)}"]
    return [f"{below_min} to {rival_min}", f"{least:.0f} to {most:.0f}{miss(least >= 40)}"]


def _loop_row(trial: Trial, outcome: Outcome, ladder: dict[int, int]) -> list[str]:
    ours_min, count = float(np.mean([t.strip_min for t in outcome.truth])), _degassed(outcome)
    return [
        trial.plant,
        trial.signals,
        f"{ours_min:.1f}",
        f"{count}",
        f"{ladder[PLANT_MIN]}",
        *_against_fixed(ours_min, count, ladder),
    ]


def _status_row(trial: Trial, outcome: Outcome) -> list[str]:
    counts = Counter(
        (record.values["strip_status"], bool(truth.degassed)) for truth, record in _judged(outcome)
    )
    shares = (f"{counts[s, True]} of {counts[s, True] + counts[s, False]}" for s in STATUSES)
    return [trial.plant, trial.signals, *shares]


def _sightings(outcomes: Iterable[Outcome]) -> str:
    counts = Counter(
        (bool(truth.degassed), record.values["degassing_seen"])
        for outcome in outcomes
        for truth, record in _judged(outcome)
    )
    rows = [
        [name, *(counts[true, seen] for seen in (True, None, False))]
        for name, true in (("Degassed", True), ("Did not", False))
    ]
    return table(["The bed", "Called degassing", "Unclear", "Called clear"], rows)


def main() -> None:
    """Rewrite the page."""
    firsts = [Trial(plant=plant, seed=seed, days=DAYS) for plant, seed in SEEDS.items()]
    judged = [replace(first, signals=s) for first in firsts for s in ("all", "six")]
    trials = judged + [replace(first, reactor=name) for first in firsts for name in SISTERS[1:]]
    outcomes = dict(zip(trials, run_tasks(_closed_loop, trials), strict=True))
    fixed = [replace(first, fixed_min=minutes) for first in firsts for minutes in FIXED_MIN]
    counts = iter(run_tasks(_degassed_at, fixed))
    ladders = {plant: {minutes: next(counts) for minutes in FIXED_MIN} for plant in SEEDS}
    rungs = table(
        ["Degassed at a fixed", *(f"{minutes} min" for minutes in FIXED_MIN)],
        [[plant, *ladder.values()] for plant, ladder in ladders.items()],
    )
    accuracy = table(
        [
            *("Plant", "Signals", "Cycles estimated", "RMS error", "Bias"),
            *("Always saturated", "Always at air equilibrium", "Interval holds (%)"),
        ],
        [_accuracy_row(trial, outcomes[trial]) for trial in judged],
    )
    first_weeks = table(
        ["Plant", "Signals", "RMS error", "Bias", "Cycles advised as `ok`", "Of those, degassed"],
        [_first_weeks_row(trial, outcomes[trial]) for trial in judged],
    )
    loop = table(
        [
            *("Plant", "Signals", "Mean advice (min)", "Degassed", f"Degassed at {PLANT_MIN} min"),
            *("Shortest fixed time as good (min)", "Minutes saved on that (%)"),
        ],
        [_loop_row(trial, outcomes[trial], ladders[trial.plant]) for trial in judged],
    )
    statuses = table(
        ["Plant", "Signals", *(f"`{status}`" for status in STATUSES)],
        [_status_row(trial, outcomes[trial]) for trial in judged],
    )
    sisters = [[outcomes[replace(first, reactor=name)] for name in SISTERS] for first in firsts]
    depths = ", ".join(f"{name} {PLANTS[name].depth_m:g} m" for name in SEEDS)
    write_page(
        "stripping",
        f"""
# Stripping advice in closed loop (simulated)

**Every figure here is simulated.** The twin ran three [virtual plants](../virtual-plant.md)
({depths}) for {DAYS} days each from 1 January,
with seasons, rain and sensor faults, default settings and nothing learned beforehand. It saw their
sensors and weekly lab results only, and they stripped as it advised. `six` is ammonium, nitrate,
DO, turbidity, off-gas N₂O and phase.

The seeds ({", ".join(map(str, SEEDS.values()))}) were not used while tuning, but the three plants
were: the estimator's structure and spreads were settled with their truth in view, on other seeds.
Plant and twin share the settling equations, with different constants. A real plant will differ
from the twin in more ways than these do.

## The smallest deficit in the bed

In mg/L, first reactor of each plant, over the cycles that have an estimate. A positive bias means
that the twin thinks the bed safer than it is. Aims: 0.5 mg/L RMS; the 90 % interval holds in 85 to
95 % of cycles. "Always at air equilibrium" is told the true depth of the bed's top.

{accuracy}

The first {FIRST_DAYS} days alone, while the twin is still learning the plant:

{first_weeks}

## Minutes and degassing

Counts are cycles in the year. Each fixed time is a run of its own with the same weather. Longer is
not always safer: stripping air also nitrifies, and the bed turns that nitrate into N₂.

{rungs}

Aim: 40 % fewer minutes than the shortest fixed time that degasses no more often than the twin. That
time is known only to lie between two of the runs above; the aim is judged on the shorter end.

{loop}

Cycles that degassed, by the status of their advice. `ok` promises a risk under 1 %; `unreachable`
says beforehand that no time keeps that promise.

{statuses}

What turbidity told the twin, over all its runs:

{_sightings(outcomes.values())}

## Sensor faults

Three reactors of each plant, with all signals. Aims: 90 % found in the cycle in which the fault
starts or the two after it; under one false alarm per reactor-week. A drift starts from nothing and
takes 36 to 72 hours to reach its size, so two cycles show little of it.

{faults_section(sisters, DAYS)}
""",
    )


if __name__ == "__main__":
    main()

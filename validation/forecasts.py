"""The nutrient forecast on real cycles and on random virtual plants, beside two simple rivals."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nutrients.forecast import interval
from validation.forecast_cases import (
    BRANCH_MIN,
    CYCLES,
    LEADS_MIN,
    LINE_MIN,
    NUTRIENTS,
    Case,
    PlantCases,
    plant_cases,
    real_cases,
)
from validation.kept import kept
from validation.pages import miss, table, write_page

SEEDS = range(58_001, 58_019)  # the model was tuned on seeds up to 118
LEARNING_CYCLES = 4
LIMITS_MG_L = {"ammonium": 2.0, "phosphate": 1.0}
_SOURCES = (
    "soft_sensors/**/*.py",
    "twin/engine/**/*.py",
    "twin/simulation/**/*.py",
    "validation/forecast_cases.py",
)
_ERRORS = ("Forecast", "No change", "Straight line", "In the interval", "Its width")


def _scores(cases: Sequence[Case], k: int) -> list[str]:
    """Mean absolute errors of one nutrient, and how its 90 % interval did."""
    cases = [case for case in cases if np.isfinite(case.actual[k] + case.members[k, 0])]
    actual, unchanged, line = np.array([(c.actual[k], c.unchanged[k], c.line[k]) for c in cases]).T
    median, low, high = np.array([interval(case.members[k]) for case in cases]).T
    inside = (low <= actual) & (actual <= high)
    share = (
        f"{inside.sum()} of {inside.size}" if inside.size < 30 else f"{100 * inside.mean():.0f} %"
    )
    errors = [f"{np.nanmean(np.abs(guess - actual)):.2f}" for guess in (median, unchanged, line)]
    return [*errors, share, f"{(high - low).mean():.2f}"]


def _by_lead(cases: Sequence[Case], nutrients: int = 3) -> list[list[str]]:
    return [
        [name.capitalize(), str(lead), *_scores([c for c in cases if c.lead_min == lead], k)]
        for k, name in enumerate(NUTRIENTS[:nutrients])
        for lead in LEADS_MIN
    ]


def _difference(one: Case, other: Case) -> Case:
    return Case(
        cycle=one.cycle,
        lead_min=one.lead_min,
        members=one.members - other.members,
        actual=one.actual - other.actual,
        unchanged=np.zeros(3),
        line=np.zeros(3),
    )


def _branch_rows(plants: list[PlantCases], signals: str, nutrients: int) -> list[list[str]]:
    pairs = [pair for plant in plants for pair in plant.branches[signals]]
    late = [pair for pair in pairs if pair[0].cycle >= LEARNING_CYCLES]
    kinds = {
        "First cycle": [case for pair in pairs for case in pair if not case.cycle],
        "After learning": [case for pair in late for case in pair],
        "Difference": [_difference(*pair) for pair in late],
    }
    return [
        [signals, name.capitalize(), kind, *scores[:2], _held(scores[3], kind), scores[4]]
        for k, name in enumerate(NUTRIENTS[:nutrients])
        for kind, cases in kinds.items()
        if (scores := _scores(cases, k))
    ]


def _held(share: str, kind: str) -> str:
    met = kind != "After learning" or 85 <= float(share.removesuffix(" %")) <= 95
    return share + miss(met, "85 to 95 %")


def _breach_rows(plants: list[PlantCases], signals: str, name: str) -> list[str]:
    k, cells = NUTRIENTS.index(name), []
    cases = [case for plant in plants for pair in plant.branches[signals] for case in pair]
    cases += [case for plant in plants for case in plant.endings[signals]]
    cases = [case for case in cases if np.isfinite(case.members[k, 0])]
    chance: Array = np.array([(case.members[k] > LIMITS_MG_L[name]).mean() for case in cases])
    over = np.array([case.actual[k] > LIMITS_MG_L[name] for case in cases])
    group = np.digitize(chance, [0.05, 0.35, 0.65, 0.95])
    for among in (group == number for number in range(5)):
        cells.append(f"{100 * over[among].mean():.1f} % of {among.sum()}")
    return [signals, name.capitalize(), *cells]


def main() -> None:
    """Write docs/validation/forecasts.md."""
    real = _by_lead(real_cases())
    plants = [kept(f"forecasts-{s}", _SOURCES, partial(plant_cases, s)) for s in SEEDS]
    counts = {"all": 3, "six": 2}
    endings = [
        [signals, *row]
        for signals, count in counts.items()
        for row in _by_lead(
            [c for p in plants for c in p.endings[signals] if c.cycle >= LEARNING_CYCLES], count
        )
    ]
    branches = [row for name, count in counts.items() for row in _branch_rows(plants, name, count)]
    watched = [("all", "ammonium"), ("all", "phosphate"), ("six", "ammonium")]
    breaches = [_breach_rows(plants, *pair) for pair in watched]
    chances = ("Below 5 %", "5 to 35 %", "35 to 65 %", "65 to 95 %", "Above 95 %")
    beaten = sum(float(row[2]) < float(row[3]) for row in real)
    lost = [
        f"{row[0].lower()} at {row[1]} minutes" for row in real if float(row[4]) < float(row[2])
    ]
    write_page(
        "forecasts",
        f"""
# The nutrient forecast

The [forecast](../models/nutrients.md) is for the start of settling. Errors are mean absolute
errors in mg/L. The interval is the 90 % interval. "Lead" is the number of minutes between the
forecast and the start of stripping. The forecast is told how long the plant then aerated, stood
still and stripped.

It has two rivals. "No change" keeps the last reading. "Straight line" continues the slope of the
last {LINE_MIN} minutes, and stops at zero.

## Six real cycles

These are Dinxperlo's cycles from van Dijk (2022), Figures 4.5, 4.12 and 4.14. Three of them have
phosphate. The forecast is compared with what the probes read. Each figure is replayed on its own,
so the twin has seen two earlier cycles at most. The same cycles were looked at while the model was
designed, so they are no independent test.

{table(("Nutrient", "Lead", *_ERRORS), real)}

The forecast is better than "no change" in {beaten} of {len(real)} rows\
{miss(beaten == len(real), "better in every row")}.
The straight line is better for: {", ".join(lost) or "no row"}.

## Simulated plants

These are the random virtual plants of seeds {SEEDS[0]} to {SEEDS[-1]}, which were not used for
tuning. Each runs {CYCLES} cycles, in a season of its own. A third keep their own timetable. A
third get a random ending in each cycle. A third always stop the air halfway and strip for 5
minutes.

Ammonium and phosphate are compared with the true values in the water. Nitrate is compared with the
true value on the probe's scale, because the twin cannot know the probe's own error. The first
{LEARNING_CYCLES} cycles are left out of this table.

{table(("Signals", "Nutrient", "Lead", *_ERRORS), endings)}

### Endings that the plant did not run

In each cycle the plant is copied {BRANCH_MIN} minutes after the first air, and runs two random
endings from there. Air stops at any time, and stripping lasts 3 to 45 minutes. "Difference" is the
forecast of how the two endings differ, which is what a choice between them rests on.

{table(("Signals", "Nutrient", "Forecast of", "Error", "No change", *_ERRORS[3:]), branches)}

### The chance of passing a limit

All simulated forecasts are grouped by the share of members above 2 mg/L ammonium or 1 mg/L
phosphate. Each cell says how often the true value was above the limit.

{table(("Signals", "Nutrient", *chances), breaches)}
""",
    )


if __name__ == "__main__":
    main()

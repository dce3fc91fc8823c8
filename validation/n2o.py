"""N₂O without an airflow signal, against the virtual plants' truth."""

import tomllib
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from connectors.clock import DAY_S
from twin.config import Config
from twin.config.loading import check_tables
from twin.engine import ReactorEngine
from twin.records import CycleRecord, bounds_of
from twin.simulation.virtual_plant import PLANTS, CycleTruth, PlantSpec, VirtualPlant
from twin.simulation.virtual_plant.population import random_plant
from validation.pages import miss, table, write_page

NAMED = ("low-oxygen", "post-denitrification", "ammonium-ended")
FIRST_SEED = 63_100  # the method was adjusted on other seeds
DAYS, MONTHS = 10, (1, 7)
RANDOM_PLANTS = 12
AIM = 0.3
_AIM_TEXT = f"{100 * AIM:g} %"


class Emission(NamedTuple):
    """One cycle, in kg N. The estimates are NaN where the twin gave none."""

    start_s: float
    faulty: bool  # a fault struck off-gas N₂O, DO or ammonium during it
    true_kg: float
    kg: float
    low_kg: float
    high_kg: float
    metered_kg: float  # by a twin that also sees the airflow
    reason: str | None


def run_of(spec: PlantSpec, seed: int, month: int) -> list[Emission]:
    """One reactor at its own settings, seen through six signals, sensor faults included."""
    start_s = datetime(2025, month, 1, tzinfo=UTC).timestamp()
    plant = VirtualPlant(spec, seed=seed, start_s=start_s)
    reactor = plant.reactors["R1"]
    tables = tomllib.loads(plant.twin_toml(signals="six"))
    tables["reactors"][0]["signals"]["airflow"] = "R1.airflow"
    configs = plant.twin_config(signals="six"), check_tables(tables, Config, origin="the meter")
    engines = [ReactorEngine(config, "R1", live=False, details=False) for config in configs]
    while reactor.time_s < start_s + DAYS * DAY_S:
        block = reactor.run_cycle()
        for engine in engines:
            engine.push(block)
    rows, metered = (
        defaultdict(dict, {round(r.start_s): r.values for r in done if isinstance(r, CycleRecord)})
        for done in (engine.finish() for engine in engines)
    )
    names = bounds_of("n2o_emitted", "kg_n")
    faults = [f for f in reactor.faults if f.signal in ("n2o_offgas", "oxygen", "ammonium")]

    def emission(truth: CycleTruth) -> Emission:
        row, metered_row = rows[round(truth.start_s)], metered[round(truth.start_s)]
        figures = [*(row.get(name) for name in names), metered_row.get(names[0])]
        kg, low_kg, high_kg, metered_kg = np.array(figures, float).tolist()
        return Emission(
            start_s=truth.start_s,
            faulty=any(f.start_s < truth.end_s and f.end_s > truth.start_s for f in faults),
            true_kg=truth.n2o_emitted_kg_n,
            kg=kg,
            low_kg=low_kg,
            high_kg=high_kg,
            metered_kg=metered_kg,
            reason=str(reason) if (reason := row.get("n2o_reason")) else None,
        )

    return [emission(truth) for truth in reactor.truth]


def ratios(cycles: Sequence[Emission], period_s: float) -> list[float]:
    """Estimate over truth by period, both summed over the cycles that have an estimate."""
    periods = defaultdict(list)
    for cycle in cycles:
        if np.isfinite(cycle.kg):
            periods[(cycle.start_s - cycles[0].start_s) // period_s].append(cycle)
    return [sum(c.kg for c in group) / sum(c.true_kg for c in group) for group in periods.values()]


def _share(count: int, total: int) -> str:
    return f"{count} of {total} ({100 * count / total:.0f} %)"


def _within(found: Sequence[float]) -> str:
    if not found:
        return "none given"
    within = sum(abs(ratio - 1) <= AIM for ratio in found)
    return f"{within} of {len(found)} ({min(found):.2f} to {max(found):.2f})"


def _metered_row(label: str, runs: Sequence[Sequence[Emission]]) -> list[str]:
    metered = [[cycle._replace(kg=cycle.metered_kg) for cycle in run] for run in runs]
    return _row(label, metered)[:-1]


def _row(label: str, runs: Sequence[Sequence[Emission]]) -> list[str]:
    cycles = [cycle for run in runs for cycle in run]
    given = [cycle for cycle in cycles if np.isfinite(cycle.kg)]
    cells = [label, _share(len(given), len(cycles))]
    for period_s in (1.0, DAY_S, (DAYS + 1) * DAY_S):
        cells.append(_within([ratio for run in runs for ratio in ratios(run, period_s)]))
    held = sum(cycle.low_kg <= cycle.true_kg <= cycle.high_kg for cycle in given)
    return [*cells, f"{100 * held / len(given):.0f} %" if given else ""]


def main() -> None:
    """Rewrite docs/validation/n2o.md."""
    groups = {
        name: [run_of(PLANTS[name], FIRST_SEED + month, month) for month in MONTHS]
        for name in NAMED
    }
    seeds = range(FIRST_SEED + 20, FIRST_SEED + 20 + RANDOM_PLANTS)
    for seed in seeds:
        spec = random_plant(seed)
        kind = "paced DO" if spec.control.paced else "fixed DO"
        groups.setdefault(f"random, {kind}", []).append(run_of(spec, seed, 1 + seed % 12))
    runs = [run for group in groups.values() for run in group]

    def far_off(period_s: float, periods: str) -> str:
        found = [ratio for run in runs for ratio in ratios(run, period_s)]
        outside = sum(abs(ratio - 1) > AIM for ratio in found)
        verdict = miss(not outside, f"all within {_AIM_TEXT}")
        return f"{outside} of {len(found)} {periods} are over {_AIM_TEXT} off the truth{verdict}"

    sound = [c.kg / c.true_kg for run in runs for c in run if np.isfinite(c.kg) and not c.faulty]
    cycles = [cycle for run in runs for cycle in run]
    given_kg = sum(cycle.true_kg for cycle in cycles if np.isfinite(cycle.kg))
    given_pct = 100 * given_kg / sum(cycle.true_kg for cycle in cycles)
    reasons = Counter(cycle.reason for cycle in cycles if cycle.reason)
    groups["All"] = runs
    header = ["Plant", "Cycles given", f"Cycles within {_AIM_TEXT}", "Days", "Runs"]
    write_page(
        "n2o",
        f"""
# N₂O without an airflow signal (simulated)

The twin sees six signals, and estimates the
[reaction's airflow](../cycles.md#emission-without-an-airflow-signal). It is told the airflow while
stripping, rounded to 100 Nm³/h. A run lasts {DAYS} days, at the plant's own stripping time and with
sensor faults. Each named plant runs in January and July, and {RANDOM_PLANTS} random
plants run once, spread over the year. The method's constants were adjusted on the named plants with
other seeds, and on other random plants.

The table counts the cycles, days and runs whose estimated emission is within {_AIM_TEXT} of the
truth. Days and runs sum estimate and truth over the cycles that have an estimate. Brackets hold the
lowest and the highest estimate over truth. The last column is the share of cycles whose 90 %
interval held the truth.

{table([*header, "Interval held"], (_row(label, group) for label, group in groups.items()))}

- {far_off((DAYS + 1) * DAY_S, "whole runs")}.
- {far_off(DAY_S, "days")}.
- {far_off(1.0, "single cycles")}.
- In cycles without a fault of the off-gas, DO or ammonium probe,
  {sum(abs(ratio - 1) > AIM for ratio in sound)} of {len(sound)} are over {_AIM_TEXT} off.
  There, estimate over truth lies between {min(sound):.2f} and {max(sound):.2f}.

The cycles with a figure hold {given_pct:.0f} % of the true emission, so a total without airflow is
not the plant's whole emission. Map the airflow if the figure must be reported. No real plant has
checked this. An error in the configured airflow passes into the emission in full.

## Why a cycle has no figure

{table(["Reason", "Cycles"], ([reason, str(count)] for reason, count in reasons.most_common()))}

## The same cycles with a measured airflow

Here the twin also sees the airflow meter. The errors that remain are those of the meter and of the
off-gas analyser, with its lag and its faults.

{table(header, (_metered_row(label, group) for label, group in groups.items()))}
""",
    )


if __name__ == "__main__":
    main()

"""Following the selection advice on the cluster model, beside the published ramp."""

import argparse
from dataclasses import dataclass, replace

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.models.granulation.model import ClusterModel
from soft_sensors.models.granulation.parameters import (
    PUBLISHED,
    REFERENCE,
    SMALL_FROM_UM,
    CycleConditions,
    GranulationParameters,
)
from twin.config import ReactorConfig
from twin.engine.sludge.operation import Operation
from twin.engine.sludge.site import USUAL_SIEVES_UM
from twin.engine.sludge.tracker import SludgeTracker
from twin.lab import LabResult
from twin.parallel import run_tasks
from twin.records import bounds_of
from validation import mature_bed
from validation.pages import miss, table, write_page

SEEDS = range(51, 61)  # the advice was developed on others
CLUSTERS, LAST_DAY, CYCLES_PER_DAY = 1000, 450, REFERENCE.cycles_per_day
TARGET_G_L, TARGET_SHARE = 0.95 * REFERENCE.conditions.max_mlss_g_l, 0.8
WASHED_OUT_G_L = 1.5  # a quarter of the seed is lost
START_S = 1_735_689_600.0


def start_up_reactor(g_l: list[float], sieves_um: list[float]) -> ReactorConfig:
    """A reactor like the reference case, with default targets and limits."""
    cycle = REFERENCE.conditions
    return ReactorConfig.model_validate(
        {
            "name": "start-up",
            "volume_m3": 1000,
            "depth_m": cycle.depth_m,
            "signals": {"phase": "phase"},
            "sludge": {
                "mlss_g_l": sum(g_l),
                "selection_pressure_m_h": cycle.selection_pressure_m_h,
                "sieves_um": sieves_um,
                "mass_fractions": [mass_g_l / sum(g_l) for mass_g_l in g_l],
            },
        }
    )


def operation(number: int, cycle: CycleConditions) -> Operation:
    """What the twin sees of that cycle of a start-up."""
    start_s = START_S + number * DAY_S / CYCLES_PER_DAY
    return Operation(
        start_s=start_s,
        time_s=start_s + DAY_S / CYCLES_PER_DAY - 60 * cycle.settle_min,
        cycle_min=1440 / CYCLES_PER_DAY,
        feed_min=cycle.feed_min,
        settle_min=cycle.settle_min,
        exchange_ratio=cycle.exchange_ratio,
        temperature_c=cycle.temperature_c,
        selection_pressure_m_h=cycle.selection_pressure_m_h,
    )


def hidden_plant(seed: int) -> tuple[GranulationParameters, CycleConditions]:
    """Constants and influent that the twin is not told."""
    draw = np.random.default_rng([seed, 0]).uniform
    yield_g_g, gfs_mg_l = draw(0.27, 0.37), draw(170, 260)
    parameters = replace(
        PUBLISHED,
        settling=replace(PUBLISHED.settling, granule_density_kg_m3=draw(1034, 1040)),
        gfs_yield_g_g=yield_g_g,
        ngfs_yield_g_g=yield_g_g,
        breakage_um=draw(3200, 4600),
        max_uptake_g_g_s=draw(0.8, 1.25) * PUBLISHED.max_uptake_g_g_s,
    )
    return parameters, replace(REFERENCE.conditions, gfs_mg_l=gfs_mg_l, ngfs_mg_l=draw(250, 330))


@dataclass(frozen=True, slots=True)
class Outcome:
    """A start-up until the target bed."""

    reached_d: float | None
    mlss_g_l: Array  # by cycle
    pressure_m_h: Array
    covered: Array  # by cycle: the true MLSS and granule fraction lay within the twin's intervals
    foreseen_d: Array  # by cycle: the day of the target bed and its interval; infinite if unseen


def _sample(plant: ClusterModel, number: int, random: np.random.Generator) -> LabResult | None:
    """MLSS twice a week, a day late; once a week with a sieve analysis, three days late."""
    weekday, cycle = divmod(number % (7 * CYCLES_PER_DAY), CYCLES_PER_DAY)
    if cycle or weekday not in (0, 3):
        return None
    sampled_s = START_S + (number + 0.8) * DAY_S / CYCLES_PER_DAY
    mlss_g_l = plant.mlss_g_l * random.lognormal(0, 0.05)
    result = LabResult(
        reactor="start-up", sampled_s=sampled_s, reported_s=sampled_s + DAY_S, mlss_g_l=mlss_g_l
    )
    if weekday:
        return result
    g_l = plant.mass_between(USUAL_SIEVES_UM) * random.lognormal(0, 0.15, len(USUAL_SIEVES_UM) + 1)
    g_l *= mlss_g_l / g_l.sum()
    return replace(
        result, reported_s=sampled_s + 3 * DAY_S, sieves_um=USUAL_SIEVES_UM, g_l=tuple(g_l)
    )


def start_up(task: tuple[int, bool]) -> Outcome:
    """One seed, following the advice or else the published ramp."""
    seed, advised = task
    parameters, cycle = hidden_plant(seed)
    if advised:
        cycle = replace(cycle, max_mlss_g_l=25.0)  # no wasting but what is advised
    plant, random = ClusterModel(seed, CLUSTERS, parameters), np.random.default_rng([seed, 1])
    twin = SludgeTracker(start_up_reactor([plant.mlss_g_l, 0.0], [SMALL_FROM_UM]))
    results: list[LabResult] = []
    rows, covered, foreseen_s, reached_d = [], [], [], None
    for number in range(LAST_DAY * CYCLES_PER_DAY):
        plant.cycle(cycle)
        mlss_g_l = plant.mlss_g_l
        share = plant.mass_between([SMALL_FROM_UM])[1] / mlss_g_l
        rows.append((mlss_g_l, cycle.selection_pressure_m_h))
        if mlss_g_l >= TARGET_G_L and share >= TARGET_SHARE:
            reached_d = (number + 1) / CYCLES_PER_DAY
            break
        if not advised:
            pressure_m_h = REFERENCE.ramp.next_m_h(cycle.selection_pressure_m_h, mlss_g_l)
            cycle = replace(cycle, selection_pressure_m_h=pressure_m_h)
            continue
        if result := _sample(plant, number, random):
            results.append(result)
            twin.set_lab(results)
        report = twin.advance(operation(number, cycle))
        told = {name: value for name, value in report.values.items() if isinstance(value, float)}
        low_pct, high_pct = told["granule_fraction_low_pct"], told["granule_fraction_high_pct"]
        covered.append(
            (
                told["mlss_low_g_l"] <= mlss_g_l <= told["mlss_high_g_l"],
                low_pct - 0.5 <= 100 * share <= high_pct + 0.5,
            )
        )
        foreseen_s.append([told.get(name, np.inf) for name in bounds_of("target_bed", "at")])
        cycle = replace(
            cycle,
            selection_pressure_m_h=report.advice.value or 0.0,
            mixed_wasting_fraction=told.get("mixed_wasting_pct_d", 0.0) / 100 / CYCLES_PER_DAY,
        )
    mlss, pressures = np.array(rows).T
    foreseen_d = (np.array(foreseen_s) - START_S) / DAY_S
    return Outcome(reached_d, mlss, pressures, np.array(covered), foreseen_d)


def _in_time(advice: Outcome, ramp: Outcome) -> bool:
    return bool((advice.reached_d or np.inf) <= (ramp.reached_d or LAST_DAY))


def _row(seed: int, advice: Outcome, ramp: Outcome) -> list[object]:
    parameters, cycle = hidden_plant(seed)
    pressure_m_h = advice.pressure_m_h
    daily_m_h = np.abs(pressure_m_h[CYCLES_PER_DAY:] - pressure_m_h[:-CYCLES_PER_DAY])
    advice_d, ramp_d = (
        "never" if run.reached_d is None else f"{run.reached_d:.0f}" for run in (advice, ramp)
    )
    lowest_g_l = advice.mlss_g_l.min()
    washed_out = miss(lowest_g_l >= WASHED_OUT_G_L, f"never below {WASHED_OUT_G_L} g/L")
    return [
        seed,
        f"{cycle.gfs_mg_l:.0f} / {cycle.ngfs_mg_l:.0f}",
        f"{parameters.gfs_yield_g_g:.2f}",
        f"{parameters.settling.granule_density_kg_m3:.0f}",
        advice_d + miss(_in_time(advice, ramp), "no later than the ramp"),
        ramp_d,
        f"{lowest_g_l:.2f}{washed_out} / {ramp.mlss_g_l.min():.2f}",
        f"{daily_m_h.max():.2f}",
    ]


def _dates(runs: list[Outcome]) -> str:
    rows = []
    for ahead_d in (180, 120, 60, 30):
        told = [
            run.foreseen_d[round((run.reached_d - ahead_d) * CYCLES_PER_DAY)] - run.reached_d
            for run in runs
            if run.reached_d and run.reached_d > ahead_d
        ]
        mid_d, low_d, high_d = np.array(told).T
        errors = f"{np.median(mid_d):+.0f}", f"{np.median(np.abs(mid_d)):.0f}"
        held = f"{np.count_nonzero((low_d <= 0) & (high_d >= 0))} of {len(told)}"
        room_d = np.median(high_d - mid_d)
        rows.append([ahead_d, *errors, f"{room_d:.0f}" if np.isfinite(room_d) else "Open", held])
    header = ["Days before the target bed", "Error (d)", "Absolute error (d)"]
    return table([*header, "Allowance for lateness (d)", "Interval held"], rows)


def main(scheduler: str | None = None) -> None:
    """Rewrite docs/validation/selection.md."""
    tasks = [(seed, advised) for seed in SEEDS for advised in (True, False)]
    outcomes = run_tasks(start_up, tasks, scheduler=scheduler)
    pairs = list(zip(outcomes[::2], outcomes[1::2], strict=True))
    header = [
        "Seed",
        "GFS / other COD (mg/L)",
        "Yield",
        "Density (kg/m³)",
        "Advice (d)",
        "Ramp (d)",
        "Lowest MLSS, advice / ramp (g/L)",
        "Largest step in a day (m/h)",
    ]
    mlss_held, share_held = 100 * np.vstack([advice.covered for advice, _ in pairs]).mean(axis=0)
    in_time = sum(_in_time(*pair) for pair in pairs)
    late = miss(in_time >= 0.9 * len(pairs), "nine in ten")
    write_page(
        "selection",
        f"""
# Selection advice (simulated)

## A start-up

The plant is the cluster model ({CLUSTERS} clusters at first), seeded with 2 g/L of
flocs. Each seed draws its own influent, yield, granule density, breaking size and uptake rate.
The twin is told none of them, nor the wasting depth, and runs with its default settings. It sees
the selection pressure, an MLSS twice a week (5 % error) and a sieve analysis once a week (15 % per
class), one to three days late. The plant applies the advised pressure and mixed wasting each cycle.
The published ramp runs on the same plant, and sees the true MLSS each cycle.

The target bed holds {TARGET_G_L:g} g/L (95 % of the target) with {TARGET_SHARE:.0%} granules.
"Advice" and "Ramp" are the days that each took to reach it.

{table(header, [_row(seed, *pair) for seed, pair in zip(SEEDS, pairs, strict=True)])}

The advice reached the target bed no later than the ramp for
{in_time} of {len(pairs)} seeds{late}. The twin's 90 % interval held
the true MLSS in {mlss_held:.0f} % of the cycles, and the true granule fraction, give or take half a
percentage point, in {share_held:.0f} %.

The date that the twin gave for the target bed, as medians over the seeds. These plants never
stall, so its interval is wider than they need. A positive error is a date that was too late.

{_dates([advice for advice, _ in pairs])}

Plant and twin share their equations, so this tests the estimator and the advice, not the physics.
Advice that gains time by holding fewer flocs than the ramp's 3 g/L also leaves less sludge to treat
the sewage, which neither model describes: set `min_mlss_g_l` to what the permit needs.
{mature_bed.section()}""",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheduler", help="address of a Dask scheduler")
    main(parser.parse_args().scheduler)

"""The cluster model's seven scenarios against Table 5.3 of van Dijk (2022)."""

import statistics
from dataclasses import astuple

import numpy as np

from soft_sensors.models.granulation import PUBLISHED, SCENARIOS, StartUp, run_scenario
from soft_sensors.models.granulation.model import DEFAULT_CLUSTERS
from soft_sensors.models.granulation.radial import stored_pha_mg_l
from soft_sensors.models.granulation.uptake import uptake_mg_l_s
from validation.kept import kept
from validation.pages import miss, table, write_page

SEEDS = (0, 1, 2)
FIGURES = (
    "First small (d)",
    "First large (d)",
    "Lag (d)",
    "Granulation (d)",
    "Mean (µm)",
    "Largest (µm)",
)
TABLE_5_3: dict[str, tuple[int | None, ...]] = {
    "reference": (90, 165, 193, 58, 1371, 3742),
    "mixed-feeding": (78, None, 205, 73, 695, 742),
    "feed-15-min": (125, 278, 290, 42, 1206, 2399),
    "feed-30-min": (95, 203, 205, 42, 1575, 3716),
    "no-selective-wasting": (98, 193, None, None, 189, 3518),
    "low-gfs": (None, None, None, None, 110, 736),
    "no-selective-feeding": (115, 278, 275, 52, 1126, 3886),
}
# In percent, fixed before this model was written. None: shown, but not judged this way.
TOLERANCES: dict[str, tuple[int | None, ...]] = dict.fromkeys(
    TABLE_5_3, (20, 25, 20, None, 35, 25)
) | {
    "feed-15-min": (20, 25, 20, None, 35, 45),
    "no-selective-wasting": (20, 25, 20, None, 45, 25),
    "low-gfs": (None, None, 0, None, None, None),
    "no-selective-feeding": (30, 35, 30, None, 45, 35),
}
GRANULATION_D = (73, 90)
GINI_AFTER_LAG = 0.95
_SOURCES = (
    "soft_sensors/water.py",
    "soft_sensors/models/granulation/*.py",
    "soft_sensors/models/settling/*.py",
)


def _cluster_runs() -> dict[tuple[str, int], StartUp]:
    """Every scenario with every seed."""
    return {(name, seed): cluster_run(name, seed) for seed in SEEDS for name in SCENARIOS}


def cluster_run(name: str, seed: int) -> StartUp:
    """Kept for as long as the cluster model stands."""
    return kept(f"{name}-{seed}", _SOURCES, lambda: run_scenario(SCENARIOS[name], seed=seed))


def _number(value: float | None) -> str:
    return "never" if value is None else f"{value:.0f}"


def _agrees(values: list[float | None], published: int | None, tolerance_pct: int) -> bool:
    reached = [value for value in values if value is not None]
    if published is None:
        return not reached
    everywhere = len(reached) == len(values)
    return everywhere and abs(statistics.mean(reached) / published - 1) <= tolerance_pct / 100


def _scenarios(runs: dict[tuple[str, int], StartUp]) -> str:
    rows, misses, judged = [], [], 0
    for name, paper in TABLE_5_3.items():
        by_figure = zip(*(astuple(runs[name, seed].milestones) for seed in SEEDS), strict=True)
        for figure, values, published, tolerance in zip(
            FIGURES, by_figure, paper, TOLERANCES[name], strict=True
        ):
            mean = None if None in values else statistics.mean(values)
            apart = f"{100 * (mean / published - 1):+.1f} %" if mean and published else ""
            verdict = ""
            if tolerance is not None:
                judged += 1
                allowed = f"within {tolerance} %" if published else "never reached"
                verdict = miss(_agrees(list(values), published, tolerance), allowed)
                if verdict:
                    misses.append(
                        f"`{name}`: {figure.lower()}, {apart or 'reached in some seeds only'}"
                    )
            each = ", ".join(map(_number, values))
            ours = _number(mean) if mean or not any(values) else "not in all"
            rows.append([f"`{name}`", figure, _number(published), ours, each, apart + verdict])
    header = ["Scenario", "Figure", "Published", "Ours", "By seed", "Apart"]
    score = f"**{judged - len(misses)} of {judged} figures are within their tolerance.**"
    grew = sum(runs["low-gfs", seed].milestones.first_small_d is not None for seed in SEEDS)
    missed = "".join(f"\n- Missed in {where}." for where in misses)
    limits_pct = [pct for row in TOLERANCES.values() for pct in row if pct]
    return f"""## The seven scenarios

One set of constants; {DEFAULT_CLUSTERS:,} clusters at the start; 365 days; the mean of seeds
{", ".join(map(str, SEEDS))}. {score}
{missed}

{table(header, rows)}

The tolerances are {min(limits_pct)} to {max(limits_pct)} %. They are wide, because the dissertation
leaves out settings that decide these figures and gives one run of a random process. The floc size
and the ramp's step were calibrated on the reference case. The granulation phase is not among the
judged figures. `low-gfs` is marginal, so only its lag is judged: {grew} of our {len(SEEDS)} seeds
grow granules within the year, where the published run grows none."""


def _granulation(runs: dict[tuple[str, int], StartUp]) -> str:
    days = [run.milestones.granulation_d for run in runs.values() if run.milestones.granulation_d]
    low, high = GRANULATION_D
    inside = sum(low <= day <= high for day in days)
    return f"""## The granulation phase

The published 42 to 73 days are not reproduced. The stated load and yield grow 0.064 g/L of granules
a day, so the rise from 3.3 to 8 g/L takes at least {low} days. Of the {len(days)} runs that finish
it, {inside} take the expected {low} to {high} days; the range is {min(days)} to {max(days)}."""


def _inequality(runs: dict[tuple[str, int], StartUp]) -> str:
    rows = []
    for seed in SEEDS:
        run = runs["reference", seed]
        lag_d, granulation_d = run.milestones.lag_d, run.milestones.granulation_d
        days = (1, lag_d, lag_d and granulation_d and lag_d + granulation_d)
        ginis = [f"{run.daily['gini'][day]:.3f}" if day else "never" for day in days]
        unequal = lag_d and run.daily["gini"][lag_d] > GINI_AFTER_LAG
        ginis[1] += miss(unequal, f"above {GINI_AFTER_LAG}")
        rows.append([f"Seed {seed}", *ginis, f"{run.daily['from_breakage_pct'][-1]:.0f} %"])
    header = ["", "Gini, day 1", "End of the lag", "End of granulation", "From breakage, day 365"]
    return f"""## Inequality and origin in the reference case

{table(header, [["Published", "0.354", "0.952", "0.998", "almost 20 %"], *rows])}

The published first value is not reproduced: a batch of 1.5 m reaches only the lower part of a
blanket of flocs."""


def _table_error() -> str:
    rows = []
    bed = {"upflow_m_h": 1.5, "voidage": 0.6, "temperature_c": 20.0}
    for minutes in (15, 60, 90, 120):
        storage, with_pores = [], []
        for size_um in (100.0, 300.0, 600.0, 1000.0, 2000.0, 4000.0):
            for bulk_mg_l in (2.0, 20.0, 200.0):
                around = np.full(4 * minutes, bulk_mg_l)
                pha, pores = stored_pha_mg_l(size_um, around, step_s=15, **bed)  # type: ignore[arg-type]
                rate = uptake_mg_l_s(size_um, bulk_mg_l, **bed)  # type: ignore[arg-type]
                steady = min(60 * minutes * float(rate), PUBLISHED.max_pha_mg_l)
                storage.append(100 * (steady / pha[-1] - 1))
                with_pores.append(100 * (steady / (pha[-1] + pores[-1]) - 1))
        rows.append(
            [minutes, *(f"{max(errors, key=abs):+.1f} %" for errors in (storage, with_pores))]
        )
    header = ["Feed (min)", "Against PHA stored", "Against PHA and substrate in the pores"]
    return f"""## The uptake table against the transient radial solution

The largest difference over sizes of 0.1 to 4 mm, at a constant 2, 20 and 200 mg/L.

{table(header, rows)}"""


def main() -> None:
    """Rewrite the page."""
    runs = _cluster_runs()
    opening = """# Validation: granulation

The [cluster model](../models/granulation.md) against the simulations of van Dijk (2022), Table 5.3
and §5.3. Both sides are simulated: this shows how well the published model is reproduced, not how
well it describes a plant."""
    parts = [opening, _scenarios(runs), _granulation(runs), _inequality(runs), _table_error()]
    write_page("granulation", "\n\n".join(parts))


if __name__ == "__main__":
    main()

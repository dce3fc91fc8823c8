"""The aggregate model beside the results of Wu, de los Reyes and Ducoste (2020)."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from statistics import mean

import numpy as np

from soft_sensors.models.morphology.aggregate import Aggregate, grow_aggregate
from soft_sensors.models.morphology.conditions import (
    HETEROTROPHS,
    S_MIN_MG_L,
    AggregateParameters,
    BatchFeeding,
    Environment,
)
from soft_sensors.models.morphology.flow import ANGLES_RAD, LOG_RADII, flow_past_circle
from soft_sensors.models.morphology.pictures import sweep_figure
from soft_sensors.models.morphology.thiele import ANAEROBIC_FEEDING, RT_THRESHOLD
from soft_sensors.models.morphology.trials import SWEEP_RT, Trial
from twin.parallel import run_tasks
from validation.pages import PAGES, miss, table, write_page

FLOC, ROUND = 0.25, 0.55
ONE_CURVE = 0.1  # how far a shear's mean may lie from the main curve
CURVE_SEEDS, SEEDS = 6, 3
LOW, MIDDLE, HIGH = 0.02, 0.05, 0.105
SHEARS_PER_S = (0, 1, 20, 100, 250, 300)
PUBLISHED_DRAG = {20: 2.045, 40: 1.522}  # Dennis and Chang (1970), as commonly quoted

# Starting RT and decay per hour. The paper gives neither of its starting values in the text.
BATCHES = ((0.02, 1), (0.05, 1), (0.09, 1), (0.11, 1), (0.2, 1), (0.11, 5), (0.2, 5))
# Multiples of S_min, shear, and what §3.1 and §3.2 report.
CASES = (
    (50, 20, "irregular"),
    (300, 250, "round"),
    (100, 200, "below 0.1"),
    (200, 0, "open, finger-like"),
    (600, 0, "above 0.5"),
    (600, 200, "above 0.5"),
)
VARIANTS = {
    "No hydraulic layer": AggregateParameters(hydraulic_layer=False),
    "Twice the stress": AggregateParameters(strength_pa=0.25),
    "No rotation": AggregateParameters(rotation_deg=0),
    "1 solve a step, as in the paper": AggregateParameters(solves_per_step=1),
    "18 solves a step": AggregateParameters(solves_per_step=18),
    "20 µm cells": AggregateParameters(cell_um=20),
    "5 µm cells": AggregateParameters(cell_um=5),
    "Diffusivity in biomass 0.8 of water's": AggregateParameters(diffusivity_ratio=0.8),
    "Half-saturation 0.5 mg/L": AggregateParameters(
        kinetics=replace(HETEROTROPHS, half_saturation_mg_l=0.5)
    ),
}


def drag_coefficient(reynolds: float) -> float:
    """Pressure and friction on the circle, both from the vorticity at its wall."""
    vorticity = flow_past_circle(reynolds).vorticity
    outward = np.gradient(vorticity, LOG_RADII, axis=0, edge_order=2)[0]
    force = np.trapezoid((outward - vorticity[0]) * np.sin(ANGLES_RAD), ANGLES_RAD)
    return float(4 / reynolds * force)


def timed(trial: Trial) -> tuple[Aggregate, float]:
    """An aggregate and the processor seconds it took."""
    began = time.process_time()
    return grow_aggregate(trial), time.process_time() - began


class Runs:
    """Grows each trial once, for all the tables."""

    def __init__(self) -> None:
        self.done: dict[Trial, tuple[Aggregate, float]] = {}

    def grow(self, trials: Sequence[Trial], seeds: int = SEEDS) -> list[list[Aggregate]]:
        groups = [[replace(trial, seed=seed) for seed in range(seeds)] for trial in trials]
        missing = [trial for group in groups for trial in group if trial not in self.done]
        self.done.update(zip(missing, run_tasks(timed, missing), strict=True))
        return [[self.done[trial][0] for trial in group] for group in groups]


def _mean(group: Sequence[Aggregate]) -> float:
    return mean(each.circularity for each in group)


def _spread(group: Sequence[Aggregate]) -> str:
    values = [each.circularity for each in group]
    stalled = sum(not each.reached_size for each in group)
    note = f", {stalled} stalled" if stalled else ""
    return f"{mean(values):.2f} ({min(values):.2f}–{max(values):.2f}{note})"


def _judged(rt: float, group: Sequence[Aggregate]) -> str:
    if rt > RT_THRESHOLD:
        return _spread(group) + miss(_mean(group) >= ROUND, f"a round granule, at least {ROUND}")
    return _spread(group) + miss(_mean(group) <= FLOC, f"a floc, at most {FLOC}")


def curve_table(curve: dict[float, list[Aggregate]]) -> str:
    rows = []
    for rt, group in curve.items():
        judged = rt == LOW or rt > RT_THRESHOLD
        paper = "0.1" if rt == LOW else "about 0.65" if judged else ""
        rows.append((rt, _judged(rt, group) if judged else _spread(group), paper))
    return table(("RT", "Circularity", "Paper"), rows)


def shear_table(runs: Runs, curve: dict[float, list[Aggregate]]) -> str:
    levels, rows, drawn = (LOW, MIDDLE, HIGH), [], [a for group in curve.values() for a in group]
    for shear in SHEARS_PER_S:
        groups = runs.grow([Trial.at_rt(rt, shear_per_s=shear) for rt in levels])
        drawn += [each for group in groups for each in group]
        gap = max(abs(_mean(g) - _mean(curve[rt])) for rt, g in zip(levels, groups, strict=True))
        lost = max(each.detached_g_m / each.grown_g_m for group in groups for each in group)
        verdict = miss(gap <= ONE_CURVE, f"at most {ONE_CURVE}")
        rows.append((shear, *map(_spread, groups), f"{lost:.0%}", f"{gap:.2f}{verdict}"))
    sweep_figure(drawn).savefig(PAGES / "morphology.png", dpi=90)
    header = ("Shear (1/s)", *(f"RT {rt}" for rt in levels), "Most detached", "Largest gap")
    return table(header, rows)


def batch_table(runs: Runs) -> str:
    groups = runs.grow(
        [Trial.at_rt(rt, shear_per_s=250, batch=BatchFeeding(decay_per_h=k)) for rt, k in BATCHES]
    )
    rows = [
        (rt, decay, _judged(rt, group), 0.6 if rt > RT_THRESHOLD else 0.08)
        for (rt, decay), group in zip(BATCHES, groups, strict=True)
    ]
    return table(("Starting RT", "Decay (1/h)", "Circularity", "Paper"), rows)


def case_table(runs: Runs) -> str:
    trials = [
        Trial(environment=Environment(substrate_mg_l=multiple * S_MIN_MG_L, shear_per_s=shear))
        for multiple, shear, _ in CASES
    ]
    rows = [
        (multiple, shear, f"{group[0].trial.rt:.3f}", _spread(group), paper)
        for (multiple, shear, paper), group in zip(CASES, runs.grow(trials), strict=True)
    ]
    return table(("Substrate / S_min", "Shear (1/s)", "RT", "Circularity", "Paper"), rows)


def sensitivity_table(runs: Runs) -> str:
    levels, feeding = (LOW, HIGH), AggregateParameters(kinetics=ANAEROBIC_FEEDING)
    changes = {
        "None": [Trial.at_rt(rt) for rt in levels],
        **{
            name: [Trial.at_rt(rt, parameters=parameters) for rt in levels]
            for name, parameters in VARIANTS.items()
        },
        **{
            f"Grown to {size} µm": [Trial.at_rt(rt, diameter_um=size) for rt in levels]
            for size in (400, 600)
        },
        "The warning's kinetics, 1000 µm, shear 0.4/s": [
            Trial.at_rt(rt, shear_per_s=0.4, diameter_um=1000, parameters=feeding) for rt in levels
        ],
    }
    runs.grow([trial for trials in changes.values() for trial in trials])
    rows = [(name, *map(_spread, runs.grow(trials))) for name, trials in changes.items()]
    return table(("Change", *(f"RT {rt}" for rt in levels)), rows)


def page(runs: Runs) -> str:
    """The whole page; also redraws its figure."""
    groups = runs.grow([Trial.at_rt(rt) for rt in SWEEP_RT], CURVE_SEEDS)
    curve = dict(zip(SWEEP_RT, groups, strict=True))
    shears, batches = shear_table(runs, curve), batch_table(runs)
    cases, sensitivity = case_table(runs), sensitivity_table(runs)
    drag = table(
        ("Reynolds number", "Drag coefficient", "Dennis and Chang (1970), as commonly quoted"),
        [(re, f"{drag_coefficient(re):.3f}", known) for re, known in PUBLISHED_DRAG.items()],
    )
    imbalance = max(abs(aggregate.balance_error) for aggregate, _ in runs.done.values())
    slowest_s = max(seconds for _, seconds in runs.done.values())
    return f"""
# Granule morphology

All results are simulated, the paper's too (Wu, de los Reyes and Ducoste 2020; values from its
text). Entries are mean circularity with the range over {SEEDS} seeds ({CURVE_SEEDS} in the first
table), at 500 µm unless stated. The half-saturation constant is calibrated on the paper, and the
result at RT {LOW} depends on it:
see [Sensitivity](#sensitivity) and [the model](../models/morphology.md).

![Shapes, and circularity against RT for each shear](morphology.png)

## Circularity against RT

Constant substrate, shear 200/s.

{curve_table(curve)}

## One curve for all mixes of shear and substrate

The paper finds one curve from 0 to 250/s. The gap is the difference between a mean here and the
mean at the same RT in the table above.

{shears}

RT treats the layers as flat. A thick layer around a small aggregate passes more than that, so at
low shear the aggregate is better fed than its RT says. At high shear, detachment trims the tips.

## Batches

Cycles of 4 h; shear swings from 250/s to 0. The last column gives the paper's round granule where
RT starts above {RT_THRESHOLD}, and otherwise its floc. The paper's text gives no starting RT for
its floc.

{batches}

Growth happens at every concentration the batch passes through, so the shape changes gradually with
the starting RT. There is no switch at {RT_THRESHOLD}.

## The paper's cases by substrate and shear

The case of 300 S_min set the half-saturation constant, so its RT is no test.

{cases}

## Sensitivity

{sensitivity}

The two rows after "None" show what taking the aggregate as a circle in the flow can change. No flow
field supplies more than having no hydraulic layer, and twice the stress stands for tips that bear
more than a smooth wall. The paper reports no effect of cell size, step or final size.

The last row is the closest to a bed being fed. Where it stays round below RT {RT_THRESHOLD}, the
twin's warning comes earlier than this model would grow fingers.

## Flow, balance and time

{drag}

Biomass present and detached, against the seed plus yield × the substrate that entered the stagnant
layer: the largest error in {len(runs.done)} aggregates is {100 * imbalance:.4f} %\
{miss(imbalance < 1e-3, "under 0.1 %")}.
The slowest took {math.ceil(slowest_s)} s of processor time{miss(slowest_s < 60, "under 60 s")}.
"""


def main() -> None:
    write_page("morphology", page(Runs()))


if __name__ == "__main__":
    main()

"""The sectional model against the clusters, and the size estimate against a real start-up."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import (
    LARGE_FROM_UM,
    REFERENCE,
    SCENARIOS,
    CycleConditions,
)
from soft_sensors.models.granulation.startup import lag_day
from soft_sensors.sizes import Ensemble, SectionalModel, SizeGrid, run_startup
from soft_sensors.sizes.ensemble import MODEL
from soft_sensors.sizes.lookahead import COARSE
from twin.engine.sludge.log import SizeLog
from twin.engine.sludge.site import entry_of
from twin.engine.sludge.summary import estimates
from twin.lab import LabResult
from twin.records import bounds_of, lab_bounds_of
from validation import settling_curve, wrong_model
from validation.granulation import cluster_run
from validation.pages import REFERENCE_DATA, miss, table, write_page
from validation.selection import CYCLES_PER_DAY, START_S, operation, start_up_reactor

LAG_D, RMS_G_L = 10, 0.2
EXEMPT = "feed-15-min"
SIEVES_UM = [212.0, LARGE_FROM_UM]  # van Dijk (2022), §5.2.5
QUANTITIES = ("Flocs", "Small granules", "Large granules", "MLSS")
_STEMS = ("flocs", "small", "large", "mlss")
_SCORES = ["Twin", "Same as last time", "Smoothing", "Interval held", "Without the lab's error"]
SEEDS = range(101, 103)  # the method was developed on 0 to 9


def _rms(difference: Array) -> float:
    return float(np.sqrt(np.mean(difference**2)))


def _tracking() -> str:
    rows = []
    for name, scenario in SCENARIOS.items():
        clusters, ours_g_l = cluster_run(name, 0), run_startup(scenario, MODEL).sum(axis=1)
        lag_d, theirs_d = lag_day(ours_g_l, scenario), clusters.milestones.lag_d
        in_time = abs(lag_d - theirs_d) <= LAG_D if lag_d and theirs_d else lag_d == theirs_d
        rms_g_l = _rms(ours_g_l - clusters.daily["mlss_g_l"])
        exempt = "; this scenario is exempt" if name == EXEMPT else ""
        late = miss(in_time, f"within {LAG_D} days of the clusters{exempt}")
        apart = miss(rms_g_l <= RMS_G_L, f"at most {RMS_G_L} g/L{exempt}")
        rows.append(
            [name, f"{lag_d or 'never'}{late}", theirs_d or "never", f"{rms_g_l:.2f}{apart}"]
        )
    return table(["Scenario", "Lag, sectional (d)", "Lag, clusters (d)", "MLSS RMS (g/L)"], rows)


def _convergence() -> str:
    models = {
        "Look-ahead": COARSE,
        "Estimate": MODEL,
        "Sections halved": SectionalModel(grid=SizeGrid(0.05)),
        "Layers and steps halved": SectionalModel(layers=40, steps=90),
        "All halved": SectionalModel(grid=SizeGrid(0.05), layers=40, steps=90),
        "All quartered": SectionalModel(grid=SizeGrid(0.025), layers=80, steps=180),
    }
    runs = {name: run_startup(REFERENCE, model).sum(axis=1) for name, model in models.items()}
    rows = [
        [
            name,
            model.grid.step,
            model.layers,
            model.steps,
            lag_day(runs[name], REFERENCE),
            f"{_rms(runs[name] - runs['All quartered']):.3f}",
        ]
        for name, model in models.items()
    ]
    header = ["Resolution", "Section, in ln(volume)", "Layers", "Steps", "Lag (d)"]
    return table([*header, "MLSS RMS to the finest (g/L)"], rows)


def forecasts(
    days: Array, g_l: Array, cycle: CycleConditions, *, ramp: bool, daily_m_h: Array | None = None
) -> list[Ensemble]:
    """The ensemble just before each analysis but the first."""
    reactor = start_up_reactor(list(g_l[0]), SIEVES_UM)
    history = SizeLog(reactor)
    results = [
        LabResult(
            reactor=reactor.name,
            sampled_s=START_S + day * DAY_S,
            mlss_g_l=float(classes.sum()),
            sieves_um=tuple(SIEVES_UM),
            g_l=tuple(classes),
        )
        for day, classes in zip(days, g_l, strict=True)
    ]
    ensembles = []
    for index in range(1, len(days)):
        for number in range(*(round(day * CYCLES_PER_DAY) for day in days[index - 1 : index + 1])):
            if daily_m_h is not None:
                pressure_m_h = float(daily_m_h[number // CYCLES_PER_DAY])
                cycle = replace(cycle, selection_pressure_m_h=pressure_m_h)
            history.append(entry_of(operation(number, cycle), reactor, None))
            history.use(results[:index])
            ensemble = history.present()
            if ramp:
                mlss_g_l = float(ensemble.mlss_g_l.mean())
                pressure_m_h = REFERENCE.ramp.next_m_h(cycle.selection_pressure_m_h, mlss_g_l)
                cycle = replace(cycle, selection_pressure_m_h=pressure_m_h)
        ensembles.append(ensemble)
    return ensembles


def _with_total(g_l: Array) -> Array:
    return np.concatenate((g_l, g_l.sum(axis=-1, keepdims=True)), axis=-1)


def _as_shown(ensembles: list[Ensemble], names: Callable[[str, str], Sequence[str]]) -> Array:
    """Columns as the twin gives them: [name, analysis, quantity]."""
    reactor = start_up_reactor([1.0, 1.0, 1.0], SIEVES_UM)
    rows = [estimates(ensemble, reactor.sludge) for ensemble in ensembles]
    shown = [[[row[name] for name in names(stem, "g_l")] for stem in _STEMS] for row in rows]
    return np.array(shown, dtype=np.float64).transpose(2, 0, 1)


def _smoothing_errors(g_l: Array) -> Array:
    """Of exponential smoothing by quantity, with the weight that turns out best for the classes."""
    errors = []
    for weight in np.arange(0.2, 0.95, 0.1):
        level = g_l[0] + lfilter([weight], [1, weight - 1], g_l - g_l[0], axis=0)
        errors.append(np.abs(level[:-1] - g_l[1:]).mean(axis=0))
    return np.asarray(min(errors, key=lambda by_quantity: by_quantity[:3].mean()))


def scores(ensembles: list[Ensemble], g_l: Array) -> dict[str, Array]:
    """By quantity: mean absolute errors [g/L], and how often each interval held [%]."""
    measured, shares = _with_total(g_l), MODEL.grid.class_shares(SIEVES_UM)
    members = np.array([ensemble.sludge.g_l @ shares for ensemble in ensembles])
    shown = (_as_shown(ensembles, names)[-2:] for names in (lab_bounds_of, bounds_of))
    held = [(low <= measured[1:]) & (measured[1:] <= high) for low, high in shown]
    return {
        "twin": np.abs(_with_total(members).mean(axis=1) - measured[1:]).mean(axis=0),
        "last": np.abs(np.diff(measured, axis=0)).mean(axis=0),
        "smoothed": _smoothing_errors(measured),
        "held": 100 * held[0].mean(axis=0),
        "held_without_lab_error": 100 * held[1].mean(axis=0),
    }


def _score_row(name: str, score: dict[str, Array], columns: slice) -> list[str]:
    twin, last, smoothed, held, bare = (values[columns].mean() for values in score.values())
    return [name, f"{twin:.3f}", f"{last:.3f}", f"{smoothed:.3f}", f"{held:.0f} %", f"{bare:.0f} %"]


def _wrong_models() -> str:
    rows = []
    for kind, name in wrong_model.KINDS.items():
        runs = []
        for seed in SEEDS:
            days, g_l, daily_m_h = wrong_model.start_up(kind, seed)
            ahead = forecasts(days, g_l, REFERENCE.conditions, ramp=False, daily_m_h=daily_m_h)
            runs.append(scores(ahead, g_l))
        mean = {key: np.mean([run[key] for run in runs], axis=0) for key in runs[0]}
        rows.append(_score_row(name, mean, slice(3)))
    return table(["The truth is", *_SCORES], rows)


def _utrecht() -> str:
    data = pd.read_csv(REFERENCE_DATA / "granulation" / "utrecht_startup.csv").to_numpy(float)
    days, g_l, cycle = data[:, 0], data[:, 1:], REFERENCE.conditions
    others = {
        "14 °C": (replace(cycle, temperature_c=14.0), True),
        "Batches of 15 %": (replace(cycle, exchange_ratio=0.15), True),
        "3 m/h throughout": (cycle, False),
    }
    score, classes = scores(forecasts(days, g_l, cycle, ramp=True), g_l), slice(3)
    rows = [_score_row(name, score, slice(at, at + 1)) for at, name in enumerate(QUANTITIES)]
    rows.append(_score_row("**The three classes**", score, classes))
    varied = [
        _score_row(name, scores(forecasts(days, g_l, other, ramp=ramp), g_l), classes)
        for name, (other, ramp) in others.items()
    ]
    excess_pct = 100 * (score["twin"][classes].mean() / score["smoothed"][classes].mean() - 1)
    held_pct = score["held"][classes].mean()
    twin, last = (score[name][classes].mean() for name in ("twin", "last"))
    overall = [
        [
            'Error, relative to "same as last time"',
            f"{100 * (twin / last - 1):+.1f} %" + miss(twin < last, "below 0 %"),
        ],
        [
            "Error, relative to smoothing",
            f"{excess_pct:+.1f} %" + miss(excess_pct <= 5, "at most +5 %"),
        ],
        ["Interval held", f"{held_pct:.0f} %" + miss(80 <= held_pct <= 97, "80 to 97 %")],
    ]
    return f"""
Each of {len(days) - 1} sieve analyses over {days[-1]:.0f} days (van Dijk 2022, Figure 5.2, read
from its vector graphics) is forecast from the earlier ones only. Operation there is not published.
**Assumed:** the reference case (6 m, four batches of 25 % a day, 500 mg/L COD of which 40 % forms
granules, 20 °C), the published ramp acting on the twin's own MLSS, and the twin's default settings.

Errors are mean absolute errors in g/L. Smoothing is exponential, with the weight that turns out
best afterwards. "Interval held" is for the interval that the twin draws with analyses, which adds
the lab's error to the members' spread. The last column is for the narrower interval of the sludge
itself, which a sample is not meant to keep to.

{table(["", *_SCORES], rows)}

{table(["Over the three classes", "Twin"], overall)}

In the model, granules grow as soon as there are any, and the largest take most. At Utrecht they
stood still for four months, and then the small ones grew.

This is one start-up, and not a clean test. The filter's constants were chosen on the simulated
start-ups below. But this series was looked at several times meanwhile, and it prompted the low
first trust in the model and the least weight of an analysis. With other assumptions, over the three
classes:

{table(["Assumed instead", *_SCORES], varied)}
"""


def main() -> None:
    """Rewrite docs/validation/sizes.md."""
    write_page(
        "sizes",
        f"""
# Granule sizes

## The sectional model against the clusters

**Simulated**, over a year. The clusters are the first seed of [granulation](granulation.md),
which shows how far the seeds differ.

{_tracking()}

Where they part, the sectional model is late. At 30 minutes' feeding its blanket of flocs stores
less of the batch than the clusters' does, and finer layers do not change that. Without selective
feeding, its layers blur the order in which the sizes settled.

## Convergence

The reference case, **simulated**.

{_convergence()}

## Forecasting the Utrecht start-up
{_utrecht()}
## Start-ups that the model describes badly

**Simulated**: {len(SEEDS)} start-ups of each kind over {wrong_model.DAYS} days,
on seeds that were not used to develop the method. The columns are as above, over the three classes.

{_wrong_models()}
{settling_curve.section()}""",
    )


if __name__ == "__main__":
    main()

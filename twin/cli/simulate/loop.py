"""`simulate loop`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from connectors.errors import InputError
from twin.cli.simulate.plant import CONTROL_HELP, INFLOW_HELP, PLANT_HELP, ControlName

if TYPE_CHECKING:
    from twin.simulation.loop.score import Score

MOST_DAYS = 3660
MOST_LOOKS_PER_WEEK = 28  # every feed; fewer than half of them fall on weekdays by day
_POLICY_HELP = (
    "fixed: the plant's own timetable. rule, timetable: the rivals. stripping: the twin's "
    "stripping time alone. plan: its whole plan. twin: the plan, the selection advice and the "
    "standing settings. Repeat it to compare several."
)
_SET_HELP = "Changes what the twin is not told, as physics.kla_o2_per_h=4. May be repeated."
_ROWS = {
    "cycles": "Cycles",
    "degassed": "Degassed",
    "ammonium_over": "Over 2 mg/L ammonium",
    "phosphate_over": "Over 1 mg/L phosphate",
    "ammonium_mg_l": "Mean ammonium (mg/L)",
    "nitrate_mg_l": "Mean nitrate (mg/L)",
    "phosphate_mg_l": "Mean phosphate (mg/L)",
    "total_n_mg_l": "Total nitrogen in the effluent (mg/L)",
    "solids_mg_l": "Solids in the effluent (mg/L)",
    "treated_m3": "Treated (m3)",
    "air_nm3": "Air (Nm3)",
    "mlss_g_l": "Sludge at the end (g/L)",
    "cycle_min": "Mean cycle (min)",
    "anoxic_min": "Mean time after aeration (min)",
    "strip_min": "Mean stripping (min)",
    "settle_min": "Mean settling (min)",
    "wait_min": "Mean wait (min)",
    "feed_min": "Mean feed (min)",
    "ok_cycles": "Advised as ok",
    "ok_degassed": "Of those, degassed",
    "unreachable": "Advised as unreachable",
    "fallback": "Without advice",
    "expected_degassed": "Degassing that the stated risks expect",
    "stated_degassed": "Degassed, where a risk was stated",
    "final_changed": "Final values that changed",
    "deficit_rms_mg_l": "Error of the deficit (mg/L RMS)",
}


class PolicyName(StrEnum):
    """The choices of `--policy`."""

    fixed = "fixed"
    rule = "rule"
    timetable = "timetable"
    stripping = "stripping"
    plan = "plan"
    twin = "twin"


class SignalSet(StrEnum):
    """The choices of `--signals`."""

    all = "all"
    six = "six"
    gas = "gas"


def loop(
    name: Annotated[str, typer.Option("--plant", help=PLANT_HELP)] = "post-denitrification",
    policy: Annotated[
        list[PolicyName] | None, typer.Option(help=_POLICY_HELP, show_default="plan")
    ] = None,
    control: Annotated[ControlName, typer.Option(help=CONTROL_HELP)] = ControlName.clock,
    signals: Annotated[
        SignalSet, typer.Option(help="What the twin reads. gas: all, and a gas-pressure probe.")
    ] = SignalSet.all,
    days: Annotated[float, typer.Option(help="How long to run.")] = 14.0,
    start: Annotated[str | None, typer.Option(help="First day, as 2025-01-06.")] = None,
    watch_days: Annotated[
        float, typer.Option(help="Unscored days before the start, in which the twin only watches.")
    ] = 0.0,
    looks_per_week: Annotated[
        int, typer.Option(help="Feeds at which an operator looks for scum, on weekdays by day.")
    ] = 0,
    seed: Annotated[int, typer.Option(help="Sets weather, load, noise and faults.")] = 0,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET_HELP)
    ] = None,
    inflow: Annotated[Path | None, typer.Option(help=INFLOW_HELP)] = None,
    dip: Annotated[bool, typer.Option(help="Tell the twin a bed height measured by hand.")] = True,
    own_settings: Annotated[
        bool, typer.Option(help="Tell the twin how the plant ends its air, and its stripping time.")
    ] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, a line per policy.")] = False,
) -> None:
    """Run one virtual reactor under a policy, and give its gains beside its costs."""
    for option, value, low, high in (
        ("days", days, 0.01, MOST_DAYS),
        ("watch-days", watch_days, 0, MOST_DAYS),
        ("looks-per-week", looks_per_week, 0, MOST_LOOKS_PER_WEEK),
        ("seed", seed, 0, 2**32),
    ):
        if not low <= value <= high:
            raise InputError(f"--{option}: {value} is impossible; give {low} to {high}")

    from dataclasses import asdict, replace

    from rich.console import Console
    from rich.progress import Progress

    from twin.simulation.loop.operating import days_of_work, operate
    from twin.simulation.loop.score import Score
    from twin.simulation.loop.trial import Trial
    from twin.simulation.virtual_plant.inflow import read_inflow
    from twin.simulation.virtual_plant.run import first_day_s

    trial = Trial(
        plant=name,
        seed=seed,
        start_s=first_day_s(start),
        days=days,
        signals=signals.value,
        settings=tuple(settings or ()),
        inflow=read_inflow(inflow) if inflow else None,
        dipped=dip,
        control=control.value,
        own_settings=own_settings,
        watch_days=watch_days,
        looks_per_week=looks_per_week,
    )
    plant = trial.spec.name
    if trial.inflow:
        typer.echo(trial.inflow.note, err=True)
    trials = [replace(trial, policy=p.value) for p in dict.fromkeys(policy or [PolicyName.plan])]
    console = Console(stderr=True)
    with Progress(console=console, disable=not console.is_terminal, transient=True) as bar:
        task = bar.add_task("Simulating", total=sum(map(days_of_work, trials)))
        results = {t.policy: operate(t, lambda done: bar.advance(task, done)) for t in trials}
    scores: dict[str, Score] = {p: Score.of(result.cycles) for p, result in results.items()}
    if as_json:
        for chosen, result in results.items():
            figures = {key: _rounded(value) for key, value in asdict(scores[chosen]).items()}
            about = {
                "plant": plant,
                "control": trial.control,
                "policy": chosen,
                "timetable": result.note or None,
            }
            typer.echo(json.dumps({**figures, **about, "simulated": True}))
        return
    _print_table(f"Simulated: {plant}, {trial.control} control, {days:g} days, seed {seed}", scores)
    if "timetable" in results:
        typer.echo(f"The timetable, chosen on the year before: {results['timetable'].note}.")


def _rounded(value: Any) -> Any:
    return round(value, 3) if isinstance(value, float) else value


def _print_table(title: str, scores: "dict[str, Score]") -> None:
    from rich.console import Console
    from rich.table import Column, Table

    table = Table("", *(Column(policy, justify="right") for policy in scores), box=None)
    for key, label in _ROWS.items():
        values = [getattr(score, key) for score in scores.values()]
        if any(value is not None for value in values):
            decimals = (
                2
                if key.endswith("mg_l")
                else int(key.endswith(("min", "g_l", "expected_degassed")))
            )
            table.add_row(label, *("" if v is None else f"{v:,.{decimals}f}" for v in values))
    typer.echo(title)
    Console().print(table)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(loop)

"""`simulate nutrients`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from connectors.errors import InputError

if TYPE_CHECKING:
    from soft_sensors.models.biokinetics.outcome import Outcome

_EXPERIMENTS = ("run", "spin-up", "acetate", "exchange", "pre-fermentation")
_COLUMNS = {
    "acetate_mg_l": "Acetate",
    "ammonium_removal": "NH4 removal",
    "simultaneous_denitrification": "Denitrification",
    "phosphate_release": "P release",
    "phosphate_uptake": "P uptake",
    "effluent_nitrate_mg_l": "Nitrate left",
    "phosphate_fades_d": "P fades (day)",
}


def nutrients(
    experiment: Annotated[str, typer.Option(help=", ".join(_EXPERIMENTS) + ".")] = "run",
    acetate_mg_l: Annotated[
        float | None, typer.Option(help="Influent VFA as COD: 100, or 50 before a fermenter.")
    ] = None,
    exchange_ratio: Annotated[float, typer.Option(help="Batch over reactor volume.")] = 0.5,
    feed_min: Annotated[float, typer.Option(help="Length of the feed.")] = 60.0,
    retention_h: Annotated[float, typer.Option(help="Time in a pre-fermenter.")] = 0.0,
    fermentation_mg_l_h: Annotated[
        float, typer.Option(help="VFA made there; Carver measured 21 ± 15.")
    ] = 21.0,
    particles_mg_l: Annotated[float, typer.Option(help="Slow COD, hydrolysed in flocs.")] = 0.0,
    anoxic_min: Annotated[float, typer.Option(help="Stirring without air, after aeration.")] = 0.0,
    wasting: Annotated[bool, typer.Option(help="Surplus sludge takes its phosphorus.")] = False,
    days: Annotated[float, typer.Option(help="Length of each run.")] = 45.0,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler.")] = None,
    workers: Annotated[int | None, typer.Option(help="Local processes for a series.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write CSV and plots to this folder.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Nitrogen and phosphorus removal by granules of six sizes (Carver 2020)."""
    if experiment not in _EXPERIMENTS:
        raise InputError(f"--experiment {experiment}: unknown; give {', '.join(_EXPERIMENTS)}")

    from soft_sensors.models.biokinetics import experiments
    from twin.parallel import run_tasks
    from twin.simulation.experiments.folder import prepare

    if acetate_mg_l is None:
        acetate_mg_l = 50.0 if retention_h or experiment == "pre-fermentation" else 100.0
    try:
        base = experiments.Experiment(
            acetate_mg_l=acetate_mg_l,
            exchange_ratio=exchange_ratio,
            feed_min=feed_min,
            particles_mg_l=particles_mg_l,
            anoxic_min=anoxic_min,
            wasting=wasting,
            days=days,
        ).prefermented(retention_h, fermentation_mg_l_h)
    except ValueError as error:
        option, _, rest = str(error).partition(":")
        raise InputError(f"--{option.replace('_', '-')}:{rest}") from None
    if out:
        prepare(out)

    if experiment == "spin-up":
        outcomes = {"one granule size": experiments.spin_up()}
    else:
        runs = {
            "run": {f"{base.acetate_mg_l:g} mg/L acetate": base},
            "acetate": experiments.acetate_series(base),
            "exchange": experiments.exchange_series(base),
            "pre-fermentation": experiments.prefermentation_series(base, fermentation_mg_l_h),
        }[experiment]
        done = run_tasks(experiments.run, list(runs.values()), scheduler=scheduler, workers=workers)
        outcomes = dict(zip(runs, done, strict=True))

    rows = [
        {"name": name, **outcome.summary(), "simulated": True} for name, outcome in outcomes.items()
    ]
    if as_json:
        typer.echo(json.dumps(rows[0] if len(rows) == 1 else {"runs": rows, "simulated": True}))
    else:
        _print(rows)
    if out:
        _write(out, rows, outcomes)


def _print(rows: list[dict[str, Any]]) -> None:
    typer.echo("Simulated. Means over the cycles with complete removal; rates in mg/L/h.")
    typer.echo(" " * 26 + "  ".join(_COLUMNS.values()))
    for row in rows:
        cells = (
            ("not yet" if row[key] is None else f"{row[key]:.1f}").rjust(len(heading))
            for key, heading in _COLUMNS.items()
        )
        note = "" if row["stable"] else "  (never complete: the last ten cycles)"
        typer.echo(f"{row['name']:26}" + "  ".join(cells) + note)


def _write(folder: Path, rows: list[dict[str, Any]], outcomes: "dict[str, Outcome]") -> None:
    import pandas as pd

    from soft_sensors.models.biokinetics.pictures import cycles_figure, profiles_figure
    from soft_sensors.models.biokinetics.stoichiometry import COMPONENTS, N2
    from twin.simulation.experiments.folder import writing_to

    columns = [f"{name}_mg_l" for name in COMPONENTS[:N2]]
    cycles = {
        name: pd.DataFrame(outcome.typical.water[:, :N2], outcome.typical.minutes, columns)
        for name, outcome in outcomes.items()
    }
    table = pd.concat(cycles, names=["name", "minute"]).round(4).assign(simulated=True)
    with writing_to(folder):
        pd.DataFrame(rows).to_csv(folder / "nutrients.csv", index=False)
        table.to_csv(folder / "cycle.csv")
        cycles_figure(outcomes).savefig(folder / "cycle.png")
        profiles_figure(outcomes).savefig(folder / "granules.png")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(nutrients)

"""`simulate granulation`."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from connectors.errors import InputError
from twin.cli.simulate import MAX_SEEDS

if TYPE_CHECKING:
    from soft_sensors.models.granulation import Scenario, StartUp

_SCENARIO_HELP = (
    "reference (the default), mixed-feeding, feed-15-min, feed-30-min, no-selective-wasting, "
    "low-gfs, no-selective-feeding, all of these, or your own .toml file. May be repeated."
)
_COLUMNS = {
    "seed": "Seed",
    "first_small_d": "First small",
    "first_large_d": "First large",
    "lag_d": "Lag",
    "granulation_d": "Granulation",
    "mean_um": "Mean",
    "max_um": "Largest",
}


def granulation(
    scenario: Annotated[list[str] | None, typer.Option(help=_SCENARIO_HELP)] = None,
    seed: Annotated[int, typer.Option(help="Random seed; the first, if there are several.")] = 0,
    seeds: Annotated[int, typer.Option(help="Runs of each scenario.")] = 1,
    days: Annotated[int | None, typer.Option(help="Instead of the scenario's 365.")] = None,
    clusters: Annotated[
        int | None, typer.Option(help="At the start: 100 to 100000; 4000 if not given.")
    ] = None,
    granular_seed_g_l: Annotated[
        float, typer.Option(help="Add this much of a mature plant's granules to the seed sludge.")
    ] = 0.0,
    out: Annotated[Path | None, typer.Option(help="Write CSV and plots to this folder.")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes; one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on this Dask cluster.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Start a reactor up and follow its granules for a year (van Dijk 2022, ch. 5)."""
    if seed < 0 or not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"--seed must be 0 or more, and --seeds from 1 to {MAX_SEEDS}")
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")

    from soft_sensors.models.granulation.model import DEFAULT_CLUSTERS
    from soft_sensors.models.granulation.startup import Run
    from twin.simulation.experiments.folder import prepare
    from twin.simulation.experiments.progress import finish_runs

    chosen = _scenarios(scenario or ["reference"])
    clusters = DEFAULT_CLUSTERS if clusters is None else clusters
    cases = [(name, number) for name in chosen for number in range(seed, seed + seeds)]
    try:
        runs = {
            f"{name}, seed {number}": Run(
                _adjusted(chosen[name], days, granular_seed_g_l), seed=number, clusters=clusters
            )
            for name, number in cases
        }
    except ValueError as error:
        raise InputError(str(error)) from None
    if out:
        prepare(out)
    startups = finish_runs(runs, clusters=clusters, scheduler=scheduler, workers=workers)

    rows = [_summary(*case, startup) for case, startup in zip(cases, startups, strict=True)]
    if as_json:
        result = rows[0] if len(rows) == 1 else {"runs": rows}
        typer.echo(json.dumps({**result, "simulated": True}))
    else:
        _print_table(rows)
    if out:
        _write(out, rows, startups)


def _scenarios(names: list[str]) -> dict[str, "Scenario"]:
    from soft_sensors.models.granulation import SCENARIOS
    from twin.simulation.experiments.scenario_file import load_scenario

    chosen: dict[str, Scenario] = {}
    for name in names:
        if name == "all" or name in SCENARIOS:
            found = dict(SCENARIOS) if name == "all" else {name: SCENARIOS[name]}
        elif name.lower().endswith(".toml") or Path(name).is_file():
            found = {Path(name).stem: load_scenario(Path(name))}
        else:
            known = ", ".join(SCENARIOS)
            raise InputError(f"--scenario {name}: unknown; give a .toml file, all, or {known}")
        for label, scenario in found.items():
            if chosen.setdefault(label, scenario) != scenario:
                raise InputError(f"--scenario {name}: two are called {label}; rename the file")
    return chosen


def _adjusted(scenario: "Scenario", days: int | None, granules_g_l: float) -> "Scenario":
    try:
        sludge = scenario.seed_sludge.with_granules(granules_g_l)
    except ValueError as error:
        raise InputError(f"--granular-seed-g-l: {error}") from None
    return replace(scenario, days=scenario.days if days is None else days, seed_sludge=sludge)


def _summary(name: str, seed: int, startup: "StartUp") -> dict[str, Any]:
    milestones = {key: value and round(value) for key, value in asdict(startup.milestones).items()}
    mlss_g_l = round(float(startup.daily["mlss_g_l"][-1]), 3)
    return {"scenario": name, "seed": seed, **milestones, "mlss_g_l": mlss_g_l}


def _print_table(rows: list[dict[str, Any]]) -> None:
    width = max(len("Scenario"), *(len(row["scenario"]) for row in rows))
    typer.echo("Simulated. Times in days, the last day's sizes in µm; - means not reached.")
    lines = [{"scenario": "Scenario", **_COLUMNS}, *rows]
    for line in lines:
        cells = (
            f"{'-' if line[key] is None else line[key]:>{max(len(title), 5)}}"
            for key, title in _COLUMNS.items()
        )
        typer.echo("  ".join([f"{line['scenario']:<{width}}", *cells]))


def _write(folder: Path, rows: list[dict[str, Any]], startups: list["StartUp"]) -> None:
    import pandas as pd

    from soft_sensors.models.granulation import Origin
    from soft_sensors.models.granulation.pictures import startup_figure
    from twin.simulation.experiments.folder import writing_to
    from twin.store.outputs.cycles_csv import safe_text

    def save(table: pd.DataFrame, name: str) -> None:
        table.assign(simulated="true").to_csv(folder / name, index=False, float_format="%.6g")

    with writing_to(folder):
        summary = [row | {"scenario": safe_text(row["scenario"])} for row in rows]
        save(pd.DataFrame(summary), "summary.csv")
        for row, startup in zip(rows, startups, strict=True):
            stem = f"{row['scenario']}-seed-{row['seed']}"
            save(pd.DataFrame(startup.daily), f"{stem}-daily.csv")
            sludge = pd.DataFrame(asdict(startup.population))
            sludge["origin"] = [Origin(code).name.lower() for code in sludge["origin"]]
            save(sludge.sort_values("diameter_um"), f"{stem}-clusters.csv")
            title = f"{row['scenario']}, seed {row['seed']}"
            startup_figure(startup, title).savefig(folder / f"{stem}.png")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(granulation)

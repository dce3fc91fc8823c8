"""`simulate morphology`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from connectors.errors import InputError
from twin.cli.simulate import MAX_SEEDS

if TYPE_CHECKING:
    from soft_sensors.models.morphology.aggregate import Aggregate

_PICTURE_TYPES = (".png", ".svg", ".pdf")
_DEFAULT_SHEAR_PER_S = 200.0


def morphology(
    rt: Annotated[
        float | None, typer.Option(help="Reversed Thiele modulus at the final size.")
    ] = None,
    substrate_mg_l: Annotated[float | None, typer.Option(help="Bulk COD, instead of --rt.")] = None,
    sweep: Annotated[bool, typer.Option("--sweep", help="Circularity against RT.")] = False,
    shear_per_s: Annotated[
        list[float] | None,
        typer.Option(help="Average shear rate, 0 to 300; 200 if not given. Repeat it in a sweep."),
    ] = None,
    diameter_um: Annotated[float, typer.Option(help="Final size, 100 to 1000.")] = 500.0,
    batch: Annotated[
        bool, typer.Option("--batch", help="Substrate and shear as given only as a cycle starts.")
    ] = False,
    cycle_h: Annotated[float | None, typer.Option(help="Length of a batch; 4.")] = None,
    decay_per_h: Annotated[float | None, typer.Option(help="Decay of its substrate; 1.")] = None,
    shear_period_h: Annotated[float | None, typer.Option(help="Period of its shear; 1.")] = None,
    seed: Annotated[int, typer.Option(help="Random seed; the first of a sweep.")] = 0,
    seeds: Annotated[int | None, typer.Option(help="Seeds for each point of a sweep; 3.")] = None,
    picture: Annotated[Path | None, typer.Option(help="Draw to this .png, .svg or .pdf.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run a sweep on this Dask cluster.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Grow an aggregate from one cell and measure its circularity (Wu et al. 2020)."""
    shears = list(dict.fromkeys(shear_per_s or [_DEFAULT_SHEAR_PER_S]))
    given = {"cycle_h": cycle_h, "decay_per_h": decay_per_h, "shear_period_h": shear_period_h}
    timing = {name: value for name, value in given.items() if value is not None}
    if (rt is not None) + (substrate_mg_l is not None) + sweep != 1:
        raise InputError("give exactly one of --rt, --substrate-mg-l and --sweep")
    if not sweep and (len(shears) > 1 or seeds is not None or scheduler):
        raise InputError("--seeds, --scheduler and several --shear-per-s need --sweep")
    if timing and not batch:
        raise InputError("--cycle-h, --decay-per-h and --shear-period-h need --batch")
    if seed < 0 or (seeds is not None and not 1 <= seeds <= MAX_SEEDS):
        raise InputError(f"--seed must be 0 or more, and --seeds from 1 to {MAX_SEEDS}")
    if picture and not (picture.suffix.lower() in _PICTURE_TYPES and picture.parent.is_dir()):
        raise InputError(f"--picture {picture}: name a .png, .svg or .pdf in an existing folder")

    from soft_sensors.models.morphology.aggregate import grow_aggregate
    from soft_sensors.models.morphology.conditions import BatchFeeding, Environment
    from soft_sensors.models.morphology.trials import SWEEP_RT, Trial
    from twin.parallel import run_tasks

    try:
        cycle = BatchFeeding(**timing) if batch else None
        if substrate_mg_l is not None:
            water = Environment(substrate_mg_l=substrate_mg_l, shear_per_s=shears[0], batch=cycle)
            trials = [Trial(environment=water, diameter_um=diameter_um, seed=seed)]
        else:
            trials = [
                Trial.at_rt(value, shear_per_s=shear, diameter_um=diameter_um, batch=cycle, seed=n)
                for shear in shears
                for value in (SWEEP_RT if rt is None else [rt])
                for n in range(seed, seed + ((seeds or 3) if sweep else 1))
            ]
    except ValueError as error:
        raise InputError(str(error)) from None
    aggregates = run_tasks(grow_aggregate, trials, scheduler=scheduler)

    runs = [_summary(aggregate) for aggregate in aggregates]
    if as_json:
        typer.echo(json.dumps({**({"runs": runs} if sweep else runs[0]), "simulated": True}))
    else:
        _print_table(runs)
    if picture:
        _draw(aggregates, picture, sweep=sweep)


def _summary(aggregate: "Aggregate") -> dict[str, Any]:
    trial = aggregate.trial
    return {
        "circularity": round(aggregate.circularity, 3),
        "rt": float(f"{trial.rt:.6g}"),
        "substrate_mg_l": float(f"{trial.environment.substrate_mg_l:.6g}"),
        "shear_per_s": trial.environment.shear_per_s,
        "seed": trial.seed,
        "diameter_um": round(aggregate.diameter_um, 1),
        "reached_size": aggregate.reached_size,
        "age_d": round(float(aggregate.age_d[-1]), 2),
        "detached_pct": round(100 * aggregate.detached_g_m / aggregate.grown_g_m, 1),
        "balance_error": float(f"{aggregate.balance_error:.2g}"),
    }


def _print_table(runs: list[dict[str, Any]]) -> None:
    columns = {
        "rt": ("RT", ".3g"),
        "substrate_mg_l": ("COD mg/L", ".3g"),
        "shear_per_s": ("Shear 1/s", "g"),
        "seed": ("Seed", "d"),
        "age_d": ("Days", ".1f"),
        "detached_pct": ("Detached %", ".1f"),
        "circularity": ("Circularity", ".2f"),
    }
    typer.echo("Simulated. A disc has circularity 1, a granule above 0.55, a floc below 0.25.")
    typer.echo(" ".join(f"{title:>11}" for title, _ in columns.values()))
    for run in runs:
        cells = " ".join(f"{run[key]:>11{form}}" for key, (_, form) in columns.items())
        stall = "" if run["reached_size"] else f"  detachment held it at {run['diameter_um']} µm"
        typer.echo(cells + stall)


def _draw(aggregates: list["Aggregate"], picture: Path, *, sweep: bool) -> None:
    from soft_sensors.models.morphology.pictures import aggregate_figure, sweep_figure

    figure = sweep_figure(aggregates) if sweep else aggregate_figure(aggregates[0])
    try:
        figure.savefig(picture)
    except OSError as error:
        raise InputError(f"--picture {picture}: {error.strerror}; choose another file") from None


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(morphology)

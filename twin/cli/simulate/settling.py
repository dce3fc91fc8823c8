"""`simulate settling`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.errors import InputError

if TYPE_CHECKING:
    from soft_sensors.compiled import Array

_MOMENTS = 6  # profiles in the table and the plot, evenly spaced up to the end


def settling(
    minutes: Annotated[float, typer.Option(help="Time since the aeration stopped.")] = 15.0,
    temperature_c: Annotated[float, typer.Option(help="Water temperature.")] = 20.0,
    upflow_m_h: Annotated[float, typer.Option(help="Upflow, from the start.")] = 0.0,
    parameters: Annotated[str, typer.Option(help="twin, chapter-3 or chapter-5.")] = "twin",
    out: Annotated[Path | None, typer.Option(help="Write CSV and a plot to this folder.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Let the sludge of the Utrecht plant settle in 7 m of water (van Dijk 2022, ch. 3)."""
    limits = {
        "--minutes": (minutes, 720),
        "--temperature-c": (temperature_c, 45),
        "--upflow-m-h": (upflow_m_h, 30),
    }
    for option, (value, most) in limits.items():
        if not 0 <= value <= most:
            raise InputError(f"{option}: {value:g} is impossible; give 0 to {most}")

    import numpy as np

    from soft_sensors.models.settling import CHAPTER_3, CHAPTER_5, TWIN, bed_height_m, utrecht

    sets = {"twin": TWIN, "chapter-3": CHAPTER_3, "chapter-5": CHAPTER_5}
    if parameters not in sets:
        raise InputError(f"--parameters {parameters}: unknown; give one of {', '.join(sets)}")
    times_min = np.unique(np.linspace(0, minutes, _MOMENTS))
    history = utrecht.settling_test(
        times_min, sets[parameters], temperature_c=temperature_c, upflow_m_h=upflow_m_h
    )
    depth_m, final_g_l = utrecht.layer_depths_m(), history[-1]
    bed_m = round(float(bed_height_m(final_g_l.sum(axis=0), utrecht.DEPTH_M)), 3)
    if as_json:
        classes = [
            {"from_um": size, "g_l": profile.round(6).tolist()}
            for size, profile in zip(utrecht.FROM_UM, final_g_l, strict=True)
        ]
        result = {"depth_m": depth_m.round(6).tolist(), "classes": classes, "bed_height_m": bed_m}
        typer.echo(json.dumps({"minutes": minutes, **result, "simulated": True}))
    else:
        typer.echo(f"Simulated. Sludge in g/L after {minutes:g} minutes, by sieve (µm).")
        typer.echo("Depth m" + "".join(f"{f'{size}+':>8}" for size in utrecht.FROM_UM))
        for depth in np.arange(0, utrecht.DEPTH_M + 0.25, 0.5):
            cells = (f"{np.interp(depth, depth_m, profile):8.2f}" for profile in final_g_l)
            typer.echo(f"{depth:7.1f}" + "".join(cells))
        typer.echo(f"95 % of the sludge lies within {bed_m:.2f} m of the floor.")
    if out:
        _write(out, history, times_min, depth_m)


def _write(folder: Path, history: "Array", times_min: "Array", depth_m: "Array") -> None:
    import pandas as pd

    from soft_sensors.models.settling.pictures import profiles_figure
    from soft_sensors.models.settling.utrecht import FROM_UM
    from twin.simulation.experiments.folder import prepare, writing_to

    places = pd.MultiIndex.from_product(
        [times_min.tolist(), list(FROM_UM), depth_m.tolist()],
        names=["minute", "from_um", "depth_m"],
    )
    table = pd.DataFrame({"g_l": history.ravel().round(6), "simulated": "true"}, index=places)
    prepare(folder)
    with writing_to(folder):
        table.reset_index().to_csv(folder / "settling.csv", index=False, float_format="%.6g")
        profiles_figure(history, times_min, depth_m, FROM_UM).savefig(folder / "settling.png")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(settling)

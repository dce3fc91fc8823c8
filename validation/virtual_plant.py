"""Is the virtual plant like a real one, does it stay healthy, and how coarse is its grid?"""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.parallel import run_tasks
from twin.simulation.virtual_plant import PLANTS, PlantSpec, VirtualPlant
from validation import dinxperlo_shape, utrecht_plant
from validation.pages import table, write_page

NAMES = ("low-oxygen", "post-denitrification", "ammonium-ended")
SEED = 11  # not used in calibration
_START_S, _DAY_S = 1_735_689_600.0, 86_400.0  # 1 January 2025
_SEASONS_D = (35, 126, 217, 308)
_SEASON_DAYS, _GRID_DAYS = 21, 7
# Column, and what van Dijk (2022) reports of Dinxperlo in Table 4.1, §4.3.2 and §4.3.8.
_QUALITY = {
    "Influent nitrogen (mg/L)": ("tn_in_mg_l", "54"),
    "SND (%)": ("snd_pct", "69 ± 15"),
    "Effluent ammonium (mg/L)": ("nh4_end_mg_l", "2.9 to 3.2 online; 1.2 by difference in the lab"),
    "Effluent nitrate (mg/L)": ("no3_end_mg_l", "5.3 online; 3.3 in the lab"),
    "Effluent phosphate (mg/L)": ("po4_end_mg_l", "0.9"),
    "Effluent solids (mg/L)": ("effluent_solids_mg_l", ""),
    "N₂O emission factor (%)": ("n2o_emission_factor_pct", "0.33; single batches over 2"),
    "MLSS (g/L)": ("mlss_g_l", "8.0"),
    "Flocs (g/L)": ("flocs_g_l", ""),
    "Denitrification while settling (mg/g/h)": ("still_denitrification_mg_g_h", "0.25 at Utrecht"),
}


class Run(NamedTuple):
    """One reactor, by default at its own stripping time."""

    spec: PlantSpec
    from_d: float
    days: float
    strip_min: float | None = None


def judged_cycles(run: Run) -> pd.DataFrame:
    """The truth of each cycle whose next feed has run."""
    start_s = _START_S + run.from_d * _DAY_S
    reactor = VirtualPlant(run.spec, seed=SEED, start_s=start_s).reactors["R1"]
    reactor.sensed = False
    while reactor.time_s < start_s + run.days * _DAY_S:
        reactor.run_to_stripping()
        reactor.finish_cycle(run.strip_min)
    return pd.DataFrame(map(asdict, reactor.truth[:-1])).drop(columns="reactor").astype(float)


def _quality(years: list[pd.DataFrame]) -> str:
    rows = [
        [name, *(f"{y[column].mean():.2f} ± {y[column].std():.2f}" for y in years), published]
        for name, (column, published) in _QUALITY.items()
    ]
    weekly = [year.groupby((year["start_s"] - _START_S) // (7 * _DAY_S)).mean() for year in years]
    rows += [
        [
            "Ammonium in the worst week (mg/L)",
            *(f"{w['nh4_end_mg_l'].max():.1f}" for w in weekly),
            "",
        ],
        ["Lowest MLSS (g/L)", *(f"{y['mlss_g_l'].min():.1f}" for y in years), ""],
        ["Rain batches", *(f"{y['rain'].mean():.0%}" for y in years), ""],
    ]
    return table(["Mean ± standard deviation", *NAMES, "Chapter 4"], rows)


def _degassing(years: list[pd.DataFrame], unstripped: list[pd.DataFrame]) -> str:
    def shares(cycles: pd.DataFrame) -> list[str]:
        rain = cycles["rain"] + cycles["next_rain"] > 0
        nitrate = cycles["no3_end_mg_l"] > cycles["no3_end_mg_l"].median()
        cold = cycles["temperature_c"] < 15
        parts = (
            cycles,
            cycles[cold],
            cycles[~cold],
            cycles[nitrate],
            cycles[~nitrate],
            cycles[rain],
        )
        deficit = cycles["min_bed_deficit_mg_l"]
        spread = f"{deficit.mean():.1f} ± {deficit.std():.1f}"
        return [str(len(cycles)), *(f"{part['degassed'].mean():.1%}" for part in parts), spread]

    rows = [
        [name, minutes, *shares(cycles)]
        for name, *both in zip(NAMES, years, unstripped, strict=True)
        for minutes, cycles in zip((29, 0), both, strict=True)
    ]
    parts = ("All", "Below 15 °C", "Above", "Nitrate above its median", "Below", "Around rain")
    return table(["Plant", "Minutes", "Cycles", *parts, "Deficit (mg/L)"], rows)


def _finer(spec: PlantSpec) -> PlantSpec:
    return replace(
        spec,
        layers=2 * spec.layers,
        shells=2 * spec.shells,
        still_step_s=spec.still_step_s / 2,
        mixed_step_s=spec.mixed_step_s / 2,
    )


def _grid(pairs: list[tuple[pd.DataFrame, pd.DataFrame]]) -> str:
    columns = {
        "Smallest bed deficit (mg/L)": "min_bed_deficit_mg_l",
        "Depth of the bed's top (m)": "bed_top_depth_m",
        "Effluent ammonium (mg/L)": "nh4_end_mg_l",
        "Effluent nitrate (mg/L)": "no3_end_mg_l",
    }
    rows = []
    for name, column in columns.items():
        errors = [coarse[column] - fine[column] for coarse, fine in pairs]
        rows.append([name, *(f"{e.mean():+.2f}; {np.sqrt((e**2).mean()):.2f}" for e in errors)])
    return table(["Used less finer: mean; RMS", *NAMES], rows)


def _shape() -> str:
    real = dinxperlo_shape.measured()
    cycles = run_tasks(dinxperlo_shape.simulated, list(dinxperlo_shape.SPECS.values()))
    runs = dict(zip(dinxperlo_shape.SPECS, cycles, strict=True))
    overlay = Path(tempfile.mkdtemp(prefix="nereda-twin-")) / "dinxperlo_overlay.png"
    dinxperlo_shape.draw_overlay(real, runs, overlay)
    print(f"The overlay on the measured cycles is {overlay}")
    return dinxperlo_shape.comparison(real, runs)


def main() -> None:
    """Rewrite the page."""
    shape, specs = _shape(), [PLANTS[name] for name in NAMES]
    years = [Run(spec, 0, 365) for spec in specs]
    seasons = [[Run(spec, day, _SEASON_DAYS, 0.0) for day in _SEASONS_D] for spec in specs]
    grids = [[Run(s, 120, _GRID_DAYS) for s in (spec, _finer(spec))] for spec in specs]
    utrecht = [Run(utrecht_plant.UTRECHT, day, _SEASON_DAYS) for day in _SEASONS_D]
    runs = years + utrecht + [run for group in seasons + grids for run in group]
    done = dict(zip(runs, run_tasks(judged_cycles, runs), strict=True))
    stripped = [done[run] for run in years]
    unstripped = [pd.concat([done[run] for run in group], ignore_index=True) for group in seasons]
    write_page(
        "virtual_plant",
        f"""
# The virtual plant

Simulated, apart from the columns that name Dinxperlo, Utrecht or chapter 4 (van Dijk 2022).
[What the plant is](../virtual-plant.md). Its kinetics and sewage were chosen by eye to resemble
these measurements, so the likeness is a calibration, not an independent test.

## A dry-weather cycle

Three measured cycles beside two weeks of simulated ones at the same time of year, both as the
sensors show them. The fitted column has Dinxperlo's control, and four sewage values and three
kinetic constants set by eye: it shows what the model can match. The twin is judged on the
low-oxygen plant, which differs: it has more carbon, stops its air when nitrate builds up, and
strips harder, so its nitrate and DO end the cycle in another way. The command at the foot of this
page also draws the cycles over each other, outside the project's folder.

{shape}

## A plant that ends on setpoints

This plant has the size, sewage, sludge and setpoints of Utrecht's prototype (§2.2.1), and runs for
{_SEASON_DAYS} days of each season. The measurements are from the year with scum baffles (§2.3.1 and
§2.3.6). The baffles pass the measured share of the solids. The sewage's fractions, the closing
steps and the bed's height were set by eye, so this too is a calibration. A mean counts as near if
it is within a third of the measured one, or within 0.5 mg/L.

{utrecht_plant.comparison(pd.concat([done[run] for run in utrecht], ignore_index=True))}

## A year of one reactor

At the plants' own settings.

{_quality(stripped)}

## How often the bed degasses

A year at 29 minutes, and {_SEASON_DAYS} days of each season without stripping.
The thresholds were set by hand, without the twin. Stripping also
nitrifies and remixes nitrate into the bed, so it cannot protect every cycle.

{_degassing(stripped, unstripped)}

## The grid

{_GRID_DAYS} days, beside a run with twice the layers and shells and half the time steps.
The twin is judged against the grid that is used, so this difference is no part
of its reported error.

{_grid([(done[coarse], done[fine]) for coarse, fine in grids])}
""",
    )


if __name__ == "__main__":
    main()

"""The virtual plant's dry-weather cycles beside the three measured in van Dijk (2022), Fig. 4.5."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from connectors.samples import SampleBlock
from soft_sensors.compiled import Array
from twin.simulation.virtual_plant import PLANTS, PlantSpec, VirtualPlant
from validation.pages import REFERENCE_DATA, table

MEASURED = REFERENCE_DATA / "dinxperlo" / "typical.csv"
_TAGS = {"ammonium": "nh4", "nitrate": "no3", "phosphate": "po4", "oxygen": "do"}
_MINUTES = np.arange(355.0)  # the last measured cycle ends here
_AERATED, _STRIPPING, _SETTLES = slice(90, 285), slice(285, 314), 314
_START_S = 1_507_590_000.0  # four weeks before the measured cycles
Cycles = dict[str, Array]  # by signal: [cycle, minute since the start of feeding]

_PLANT = PLANTS["low-oxygen"]
# Dinxperlo's control, with sewage and kinetics fitted by eye to the measured cycles.
_FITTED = replace(
    _PLANT,
    control=replace(
        _PLANT.control, ammonium_mg_l=2.2, shortest_anoxic_min=0, nitrate_mg_l=99, strip_air=0.3
    ),
    sewage=replace(
        _PLANT.sewage, exchange_ratio=0.21, acetate_mg_l=25, fermentable_mg_l=55, ammonium_mg_l=40
    ),
    physics=replace(
        _PLANT.physics,
        kinetics=replace(
            _PLANT.physics.kinetics, slow_g_g=0.08, nitrifier_oxygen_g_m3=0.4, pha_g_g=0.15
        ),
    ),
)
SPECS = {"Fitted to Dinxperlo": _FITTED, "Low-oxygen plant": _PLANT}


def measured() -> Cycles:
    """The file stores only the points where a line bends."""
    rows = pd.read_csv(MEASURED)
    rows["s"] = [stamp.timestamp() for stamp in pd.to_datetime(rows["time"])]
    times_s = rows.loc[rows["value"] == "feed", "s"].to_numpy()[:, None] + 60 * _MINUTES
    points = {signal: rows[rows["signal"] == tag] for signal, tag in _TAGS.items()}
    return {s: np.interp(times_s, p["s"], p["value"].astype(float)) for s, p in points.items()}


def simulated(spec: PlantSpec) -> Cycles:
    """Through sound sensors: the dry cycles of the two weeks around the measured ones."""
    spec = replace(spec, instruments=replace(spec.instruments, faults_per_week=0))
    reactor = VirtualPlant(spec, seed=11, start_s=_START_S).reactors["R1"]
    block = SampleBlock.join([reactor.run_cycle() for _ in range(140)])
    dry_s = [c.start_s for c in reactor.truth[-56:] if not c.rain and c.end_s - c.start_s == 21_600]
    times_s = np.array(dry_s)[:, None] + 60 * _MINUTES
    parts = {s: block.take(block.tag_index == block.tags.index(f"R1.{s}")) for s in _TAGS}
    return {signal: np.interp(times_s, part.time_s, part.value) for signal, part in parts.items()}


def _features(cycles: Cycles) -> dict[str, Array]:
    ammonium, nitrate, phosphate, oxygen = (cycles[signal] for signal in _TAGS)
    peak, lowest = ammonium.max(axis=1), nitrate[:, 85:150].min(axis=1)
    converted = 1.79 * peak - ammonium[:, -1] - 1.5
    above_half = phosphate > phosphate.max(axis=1, keepdims=True) / 2
    return {
        "Ammonium peak (mg/L)": peak,
        "Its time after the start of feeding (min)": ammonium.argmax(axis=1).astype(float),
        "Ammonium at the end (mg/L)": ammonium[:, -1],
        "Nitrate after mixing (mg/L)": lowest,
        "Nitrate when settling starts (mg/L)": nitrate[:, _SETTLES],
        "SND by eq. 4.3 (%)": 100 * (1 - (nitrate[:, _SETTLES] - lowest) / converted),
        "Phosphate peak (mg/L)": phosphate.max(axis=1),
        "Time above half of it (min)": above_half.sum(axis=1).astype(float),
        "Phosphate at the end (mg/L)": phosphate[:, -1],
        "DO while reacting (mg/L)": np.median(oxygen[:, _AERATED], axis=1),
        "DO while stripping (mg/L)": oxygen[:, _STRIPPING].mean(axis=1),
    }


def comparison(real: Cycles, runs: Mapping[str, Cycles]) -> str:
    """Features as mean ± standard deviation, then the likeness of the mean cycles."""
    features = [_features(cycles) for cycles in (real, *runs.values())]
    rows = [
        [name, *(f"{f[name].mean():.1f} ± {f[name].std(ddof=1):.1f}" for f in features)]
        for name in features[0]
    ]
    for signal in _TAGS:
        shape, cells = real[signal].mean(axis=0), []
        for cycles in runs.values():
            ours = cycles[signal].mean(axis=0)
            rms = np.sqrt(np.mean((ours - shape) ** 2))
            cells.append(f"{np.corrcoef(ours, shape)[0, 1]:.2f}; {rms:.1f} mg/L")
        rows.append([f"Mean {signal} curve: correlation; RMS difference", "", *cells])
    return table(["", "Dinxperlo, measured", *runs], rows)


def draw_overlay(real: Cycles, runs: Mapping[str, Cycles], path: Path) -> None:
    """It shows other people's measurements point by point, so `path` is outside the project."""
    figure = Figure(figsize=(12, 8), layout="constrained")
    for axes, signal in zip(figure.subplots(2, 2).flat, _TAGS, strict=True):
        axes.plot(_MINUTES, real[signal].T, color="black", linewidth=0.8)
        axes.plot([], color="black", linewidth=0.8, label="Dinxperlo (van Dijk 2022)")
        for name, cycles in runs.items():
            low, middle, high = np.percentile(cycles[signal], [10, 50, 90], axis=0)
            axes.plot(_MINUTES, middle, label=f"{name} (simulated)")
            axes.fill_between(_MINUTES, low, high, alpha=0.15)
        axes.set(xlabel="Minutes since the start of feeding", ylabel=f"{signal} (mg/L)")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=90)

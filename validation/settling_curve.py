"""A virtual reactor that loses granules between two sieve analyses, eight weeks apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from soft_sensors.compiled import Array
from soft_sensors.models.settling import solids_history, utrecht
from soft_sensors.sizes.sedimentation import LONGEST_MIN, Curve, Probe, analyse
from twin.config import Config
from twin.engine import ReactorEngine
from twin.lab import LabResult
from twin.records import CycleRecord
from twin.simulation.virtual_plant import VirtualPlant
from twin.simulation.virtual_plant.population import random_plant
from validation.pages import miss, table

START_S, DAYS = 1_735_689_600.0, 56
SEEDS = range(11, 15)  # the method was developed on 1 to 4
AFTER_D = 14
_SIGNALS = ("phase", "solids", "temperature", "flow", "selection_pressure")


class Mishap(NamedTuple):
    """What a plant showed, and what was true."""

    config: Config
    samples: SampleBlock
    lab: list[LabResult]
    as_flocs: bool  # the granules fell apart, and MLSS stayed
    struck_s: float
    time_s: Array  # the end of each cycle
    granule_pct: Array


def mishap(seed: int, days: float = DAYS) -> Mishap:
    """One of the population of plants. Its lab still measures MLSS every week."""
    random, spec = np.random.default_rng([seed, 21]), random_plant(seed)
    plant = VirtualPlant(spec, seed=seed, start_s=START_S + random.uniform(0, 365) * DAY_S)
    config, reactor = plant.twin_config(probe_depth=True), plant.reactors["R1"]
    start_s, as_flocs, share = reactor.time_s, bool(seed % 2), random.uniform(0.3, 0.6)
    struck_s = start_s + random.uniform(0.1, 0.6) * days * DAY_S
    blocks, truth = [], []
    while (before_s := reactor.time_s) < start_s + days * DAY_S:
        blocks.append(reactor.run_cycle())
        truth.append(
            (reactor.time_s, 1 - reactor.sludge.classes_g_l[0] / reactor.sludge.model.mlss_g_l)
        )
        if before_s <= struck_s < reactor.time_s:
            reactor.sludge.lose_granules(share, as_flocs=as_flocs)
    lab = [replace(result, sieves_um=(), g_l=()) for result in reactor.lab]
    time_s, shares = np.array(truth).T
    return Mishap(config, SampleBlock.join(blocks), lab, as_flocs, struck_s, time_s, 100 * shares)


def errors(plant: Mishap, *, with_curve: bool) -> tuple[float, float, float]:
    """Of the granule fraction: throughout, after the mishap, and how often its interval held."""
    reactor = plant.config.reactors[0]
    sludge = reactor.sludge.model_copy(update={} if with_curve else {"probe_depth_m": None})
    signals = {name: reactor.signals[name] for name in _SIGNALS}
    reactor = reactor.model_copy(update={"sludge": sludge, "signals": signals})
    config = plant.config.model_copy(update={"reactors": (reactor,)})
    engine = ReactorEngine(config, reactor.name, live=False)
    engine.set_lab(plant.lab)
    engine.push(plant.samples)
    names = ["settle_start", *(f"granule_fraction{end}_pct" for end in ("", "_low", "_high"))]
    rows = [[r.values[n] for n in names] for r in engine.finish() if isinstance(r, CycleRecord)]
    time_s, told, low, high = np.array([row for row in rows if None not in row], dtype=float).T
    true = plant.granule_pct[np.maximum(np.searchsorted(plant.time_s, time_s) - 1, 0)]
    after = (time_s > plant.struck_s) & (time_s < plant.struck_s + AFTER_D * DAY_S)
    error = np.abs(told - true)
    return error.mean(), error[after].mean(), 100 * np.mean((low <= true) & (true <= high))


def _depths() -> str:
    minutes, layers, rows = np.arange(1.0, LONGEST_MIN + 1), 140, []
    history = solids_history(
        utrecht.DIAMETERS_UM,
        utrecht.G_L,
        depth_m=utrecht.DEPTH_M,
        temperature_c=utrecht.TEMPERATURE_C,
        times_min=minutes,
        upflow_m_h=0.0,
        layers=layers,
    ).sum(axis=1) / sum(utrecht.G_L)
    for depth_m in (0.3, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0):
        kept = np.exp(-1 / 2)
        shown = 1 + lfilter(
            [1 - kept], [1, -kept], history[:, int(depth_m / utrecht.DEPTH_M * layers)] - 1
        )
        curve = Curve(minutes, shown, sum(utrecht.G_L), utrecht.TEMPERATURE_C)
        found = analyse(Probe(depth_m=depth_m, water_m=utrecht.DEPTH_M), curve)
        cells = [f"{r.sd:.2f}, {'yes' if r.resolved else 'no'}" for r in found or ()]
        rows.append([f"{depth_m:g}", *(cells or ["The curve is not used"] * 2)])
    return table(["Depth (m)", "Flocs from granules", "Small from large granules"], rows)


def section() -> str:
    """For the page on the sizes."""
    rows, found = [], []
    for seed in SEEDS:
        plant = mishap(seed)
        found.append([errors(plant, with_curve=used) for used in (False, True)])
        event = "Fall apart" if plant.as_flocs else "Are lost"
        rows.append([str(seed), f"{plant.config.reactors[0].sludge.probe_depth_m:g}", event])
    mean = np.mean(found, axis=0)
    rows.append(["**Mean**", "", ""])
    for row, (without, used) in zip(rows, [*found, mean], strict=True):
        row += [f"{a:.1f} → {b:.1f}" for a, b in zip(without, used, strict=True)]
    header = ["Seed", "Probe (m)", "Granules", "Error", f"In the {AFTER_D} days after", "Held (%)"]
    return f"""
## The settling curve of the solids probe

All of this is **simulated**. No curve of a real probe was available.

### A loss of granules between two sieve analyses

Each seed is a random [virtual plant](../virtual-plant.md), followed for {DAYS} days. It settles by
chapter 5's law with constants of its own, while the twin reads the curve with its fitted set. The
lab measures MLSS each week, and sieves only at the start. On one day,
30 to 60 % of the granules are lost or fall apart, and the twin is not told. The twin sees
the phase, the solids probe, temperature, flow and selection pressure.
The method was developed on other seeds.

The error is that of the granule fraction, in percentage points. "Held" is how often the 90 %
interval held the truth. Each cell gives the result without the curve, and then with it.

{table(header, rows)}

With the curve, the mean error is {100 * mean[1, 0] / mean[0, 0]:.0f} % of the error without it\
{miss(mean[1, 0] <= mean[0, 0] / 2, "at most half")}.

### What a probe resolves at each depth

The sludge is that of Utrecht, in {utrecht.DEPTH_M:g} m of water. The probe responds in
two minutes.

Each cell gives the standard deviation of the ln of the ratio of the two masses, and whether the
twin counts that as resolved. It is for one curve of an unknown plant; without a curve it is
about 2. The twin uses only the first of the two ratios.

{_depths()}
"""

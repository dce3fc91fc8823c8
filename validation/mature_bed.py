"""A mature bed that wastes only what is advised, on sewage that the twin misjudges."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import REFERENCE
from twin.config import ReactorConfig
from twin.engine.sludge.operation import Operation
from twin.engine.sludge.tracker import SludgeTracker
from twin.simulation.virtual_plant.population import random_plant
from twin.simulation.virtual_plant.sludge import TrueSludge
from validation.pages import miss, table

START_S, CYCLES_PER_DAY = 1_735_689_600.0, REFERENCE.cycles_per_day
SEEDS, STRENGTHS = range(64_001, 64_007), (0.6, 1.0, 1.6)  # the method was chosen on seeds below 10
DAYS, SETTLED_D, NEAR_PCT = 168, 56, 5
_SETTLE_MIN = 45.0


class Followed(NamedTuple):
    """By day."""

    excess_pct: Array  # of the true MLSS over its target
    wasted_pct_d: Array


def followed(seed: int, strength: float, days: int, *, metered: bool) -> Followed:
    """A random plant's sludge, fed `strength` times the COD that the twin assumes.

    The lab sieves and weighs once a week. With `metered`, the twin sees the mixed wasting.
    """
    spec, random = random_plant(seed), np.random.default_rng([seed, 32])
    sludge, usual = TrueSludge(spec, random), REFERENCE.conditions
    first, pressure_m_h = sludge.analyse("R1", START_S, random), spec.control.selection_pressure_m_h
    reactor = ReactorConfig.model_validate(
        {
            "name": "R1",
            "volume_m3": spec.volume_m3,
            "depth_m": spec.depth_m,
            "signals": {"phase": "phase"},
            "sludge": {
                "mlss_g_l": first.mlss_g_l,
                "selection_pressure_m_h": pressure_m_h,
                "sieves_um": first.sieves_um,
                "mass_fractions": [g_l / sum(first.g_l) for g_l in first.g_l],
            },
            "selection": {
                "target_mlss_g_l": spec.control.mlss_g_l,
                "wasting_depth_m": spec.wasting_depth_m,
            },
        }
    )
    fed = replace(
        usual,
        depth_m=spec.depth_m,
        gfs_mg_l=strength * usual.gfs_mg_l,
        ngfs_mg_l=strength * usual.ngfs_mg_l,
        max_mlss_g_l=25.0,  # no wasting but what is advised
    )
    twin, results, rows, wasted_pct_d = SludgeTracker(reactor), [], [], 0.0
    for number in range(days * CYCLES_PER_DAY):
        start_s = START_S + number * DAY_S / CYCLES_PER_DAY
        cycle = replace(
            fed,
            settle_min=60 * spec.wasting_depth_m / pressure_m_h,
            selection_pressure_m_h=pressure_m_h,
            mixed_wasting_fraction=wasted_pct_d / 100 / CYCLES_PER_DAY,
        )
        sludge.model.cycle(cycle)
        operation = Operation(
            start_s=start_s,
            time_s=start_s + DAY_S / CYCLES_PER_DAY - 60 * _SETTLE_MIN,
            cycle_min=1440 / CYCLES_PER_DAY,
            feed_min=cycle.feed_min,
            settle_min=_SETTLE_MIN,
            exchange_ratio=cycle.exchange_ratio,
            temperature_c=cycle.temperature_c,
            selection_pressure_m_h=pressure_m_h,
            mixed_wasting_fraction=cycle.mixed_wasting_fraction if metered else None,
        )
        if number % (7 * CYCLES_PER_DAY) == 0:
            results.append(sludge.analyse("R1", operation.time_s, random))
            twin.set_lab(results)
        advice = twin.advance(operation).advice
        rows.append((100 * (sludge.model.mlss_g_l / spec.control.mlss_g_l - 1), wasted_pct_d))
        pressure_m_h, wasted_pct_d = advice.value or pressure_m_h, advice.mixed_wasting_pct_d or 0.0
    return Followed(*np.reshape(rows, (days, CYCLES_PER_DAY, 2)).mean(axis=1).T)


def section() -> str:
    """For the page on the selection advice."""
    rows = []
    for seed, (strength, metered) in zip(SEEDS, product(STRENGTHS, (False, True)), strict=True):
        run = followed(seed, strength, DAYS, metered=metered)
        excess_pct, wasted_pct_d = (series[SETTLED_D:] for series in run)
        far = miss(abs(excess_pct.mean()) <= NEAR_PCT, f"within {NEAR_PCT} %")
        mlss = f"{excess_pct.mean():+.1f} ± {excess_pct.std():.1f}{far}"
        rows.append([strength, "Yes" if metered else "No", f"{wasted_pct_d.mean():.2f}", mlss])
    header = ["COD, true over configured", "Wasting is measured", "Mixed wasting (% a day)"]
    return f"""
## A mature bed

Each row is the sludge of a random [virtual plant](../virtual-plant.md), in steady weather. It
follows the advised pressure and mixed wasting for {DAYS} days, and wastes nothing else. The lab
sieves and weighs once a week, with an error of about 5 % in MLSS. The figures are from day
{SETTLED_D} on.

{table([*header, "True MLSS above its target (%), mean ± standard deviation"], rows)}
"""

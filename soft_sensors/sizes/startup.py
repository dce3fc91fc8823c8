"""A start-up scenario of the cluster model, run with the sectional model instead."""

from dataclasses import replace

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import Scenario
from soft_sensors.sizes.grid import ln_volume
from soft_sensors.sizes.model import SectionalModel
from soft_sensors.sizes.state import Sludge, Traits


def run_startup(scenario: Scenario, model: SectionalModel, *, meal_days: int = 2) -> Array:
    """Mass by day and section, day 0 being the seed. Feeding is solved every `meal_days`."""
    model = replace(model, parameters=scenario.parameters)
    seed, conditions, cycles = scenario.seed_sludge, scenario.conditions, scenario.cycles_per_day
    edges = model.grid.edges
    sizes = np.minimum(ln_volume(seed.diameters_um), edges[-1])
    g_l = np.histogram(sizes, edges, weights=seed.g_l)[0][None].astype(np.float64)
    sludge, traits = Sludge(g_l, np.zeros_like(g_l)), Traits.published()
    history = [g_l[0]]
    for day in range(scenario.days):
        if day % meal_days == 0:
            meals = model.feed(sludge, traits, conditions)
        for _ in range(cycles):
            sludge, _account = model.advance(
                sludge, traits, conditions, cycle_h=24 / cycles, meals=meals
            )
            pressure_m_h = scenario.ramp.next_m_h(
                conditions.selection_pressure_m_h, float(sludge.g_l.sum())
            )
            conditions = replace(conditions, selection_pressure_m_h=pressure_m_h)
        history.append(sludge.g_l[0])
    return np.array(history)

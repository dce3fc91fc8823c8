"""Simulated start-ups that the granulation model describes badly, or well, as a lab finds them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import REFERENCE
from soft_sensors.sizes import Sludge, Traits
from soft_sensors.sizes.discrepancy import WEIGHING_G_L
from soft_sensors.sizes.ensemble import MODEL

SIEVES_UM = (212.0, 1000.0)  # van Dijk (2022), §5.2.5
DAYS = 360
KINDS = {
    "curves": "Drawn curves: granules stand still for months and then rise",
    "stalled": "The model with other constants, which halts for months",
    "right": "The model with other constants",
}


class StartUp(NamedTuple):
    """Sieve analyses, and the selection pressure that the twin is told."""

    days: Array
    g_l: Array  # [analysis, class]
    pressure_m_h: Array  # by day


def start_up(kind: str, seed: int) -> StartUp:
    """One of `KINDS`, sampled every 2 to 14 days with an error of 10 to 30 % on granules."""
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    halt_d = random.uniform(60, 180) * (kind == "stalled")
    true_g_l, pressure_m_h = _curves(random) if kind == "curves" else _modelled(random, halt_d)
    days = np.cumsum([0, *random.choice([2, 3, 4, 5, 7, 7, 7, 14], DAYS)])
    days = days[days < DAYS]
    errors = [random.uniform(0.04, 0.09), *random.uniform(0.1, 0.3, 2)]
    noise = np.exp(errors * random.standard_t(5, (days.size, 3)) * np.sqrt(3 / 5))  # with blunders
    granules_g_l = (true_g_l[days, 1:] + WEIGHING_G_L) * noise[:, 1:] - WEIGHING_G_L
    granules_g_l = np.maximum(granules_g_l, 0.0)
    if random.random() < 0.5:  # flocs are MLSS less the granules
        flocs_g_l = true_g_l[days].sum(axis=1) * noise[:, 0] - granules_g_l.sum(axis=1)
    else:
        flocs_g_l = true_g_l[days, 0] * noise[:, 0] ** 2
    found_g_l = np.column_stack((np.maximum(flocs_g_l, 0.2), granules_g_l))
    return StartUp(days.astype(float), found_g_l, pressure_m_h)


def _wander(random: np.random.Generator, sd: float | Array, memory_d: float) -> Array:
    kept = np.exp(-1 / memory_d)
    steps = random.normal(0, sd * np.sqrt(1 - kept**2), (DAYS, 3))
    return np.asarray(np.exp(lfilter([1], [1, -kept], steps, axis=0)))


def _curves(random: np.random.Generator) -> tuple[Array, Array]:
    draw, day = random.uniform, np.arange(DAYS)
    middle_d = draw(120, 240)
    small = expit((day - middle_d) / draw(12, 35))
    large = expit((day - middle_d - draw(10, 110)) / draw(15, 40))
    g_l = np.column_stack(
        (
            draw(2, 4) * (1 - draw(0.1, 0.6) * (small + large) / 2),
            draw(0.05, 0.5) + draw(1.5, 4) * small * (1 - draw(0, 0.6) * large),
            draw(0.0, 0.3) + draw(1, 5) * large,
        )
    )
    pressure_m_h = 3.0 + random.choice([0, 1, 3]) * day / DAYS
    return g_l * _wander(random, draw(0.05, 0.15) * np.array([0.7, 1.5, 2.0]), 25), pressure_m_h


def _modelled(random: np.random.Generator, halt_d: float) -> tuple[Array, Array]:
    """Under the published ramp. The seed holds some granules."""
    draw, cycle = random.uniform, REFERENCE.conditions
    seed_g_l = np.array([[draw(2, 3.5), draw(0.02, 0.4), draw(0.0, 0.1)]])
    sections = MODEL.grid.rescale(MODEL.grid.shape(SIEVES_UM, np.array([2.5])), SIEVES_UM, seed_g_l)
    sludge = Sludge(sections, np.zeros_like(sections))
    factors = {"gfs": draw(0.4, 1.2), "growth": draw(0.7, 1.2), "settling": draw(0.9, 1.15)}
    factors |= {"reach": draw(0.2, 1), "crumbling": draw(0, 0.004)}
    traits = Traits.published()._replace(**{name: np.array([x]) for name, x in factors.items()})
    halts_d, rows = draw(0, 40), []
    for day in range(DAYS):
        rows.append(
            [*sludge.g_l[0] @ MODEL.grid.class_shares(SIEVES_UM), cycle.selection_pressure_m_h]
        )
        if not halts_d <= day < halts_d + halt_d:
            sludge, _ = MODEL.advance(sludge, traits, cycle, cycles=REFERENCE.cycles_per_day)
            pressure_m_h = cycle.selection_pressure_m_h
            for _ in range(REFERENCE.cycles_per_day):
                pressure_m_h = REFERENCE.ramp.next_m_h(pressure_m_h, float(sludge.g_l.sum()))
            cycle = replace(cycle, selection_pressure_m_h=pressure_m_h)
    table = np.array(rows)
    return table[:, :3] * _wander(random, 0.04, 25), table[:, 3]

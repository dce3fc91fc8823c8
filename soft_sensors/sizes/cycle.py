"""One cycle of the sectional model for every member, compiled. `model` is its wrapper.

Members go eight at a time (see `soft_sensors.lanes`); `b` counts those blocks.
"""

from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.lanes import (
    ZERO,
    LaneArray,
    Lanes,
    anywhere,
    blocks,
    load,
    load_rows,
    store,
    store_rows,
    where,
    zeros,
)
from soft_sensors.models.granulation.parameters import SMALL_FROM_UM
from soft_sensors.sizes.classes import CLASS_UM, CLASSES, Tables, gather, scattered
from soft_sensors.sizes.feeding import Hydraulics, feed
from soft_sensors.sizes.population import TINY_G_L, break_up, grow
from soft_sensors.sizes.state import Meals, Sludge, Traits, Wasting
from soft_sensors.sizes.substrate import MET, STORED, VARIANCE
from soft_sensors.sizes.wasting import wasted_shares

TAIL_KG_M2 = 0.001  # less than this at the coarse end is no seed: about one cluster
_SPLIT, _CRUMBLE = 2.0, 1 / 3  # exponents of `break_up`: even in volume, even in diameter
_MAX_FITTING = 3.0


class Step(NamedTuple):
    """The length of a step, its influent and the constants that no table holds."""

    cycles: float
    days: float
    gfs_mg_l: float
    cod_mg_l: float
    gfs_yield: float
    ngfs_yield: float
    mixed_fraction: float
    breakage_um: float
    breakage_width_um: float


@inner
def _velocities(m_h: Array, diameter_um: Array, traits: Traits, b: int, own_m_h: LaneArray) -> None:
    """Outgrowths slow a granule down, but not below the flocs that it would be caught in."""
    settling, outgrowth = load(traits.settling, b), load(traits.outgrowth, b)
    for i in range(m_h.size):
        shape = outgrowth if diameter_um[i] > SMALL_FROM_UM else 1.0
        own_m_h[i] = settling * max(shape * m_h[i], m_h[0])


@kernel
def feed_all(
    g_l: Array, traits: Traits, step: Step, batch: Hydraulics, tables: Tables
) -> tuple[Array, Array, Array]:
    """The fields of `Meals`."""
    members, sections = g_l.shape
    by_class = np.empty((members, 3, CLASSES))
    stored_share, bed_m = np.empty(members), np.empty(members)
    own_g_l, classes = zeros(1, sections)[0], zeros(2, CLASSES)
    class_g_l, class_m_h = classes[0], classes[1]
    for b in range(blocks(members)):
        load_rows(g_l.T, b, own_g_l)
        gather(own_g_l, tables.position, class_g_l)
        _velocities(tables.class_velocity_m_h, CLASS_UM, traits, b, class_m_h)
        gfs_mg_l = min(load(traits.gfs, b) * step.gfs_mg_l, step.cod_mg_l)
        meal, height_m = feed(class_g_l, class_m_h, gfs_mg_l, batch, tables)
        stored_g_l = ZERO
        for j in range(CLASSES):
            stored_g_l += class_g_l[j] * meal[STORED, j]
        store(stored_g_l / (1e-3 * gfs_mg_l * batch.exchange_ratio + TINY_G_L), stored_share, b)
        store(height_m, bed_m, b)
        for row in range(3):
            store_rows(meal[row], by_class[:, row].T, b)
    return by_class, stored_share, bed_m


@kernel
def advance_all(
    sludge: Sludge,
    traits: Traits,
    meals: Meals,
    wasting: Wasting,
    step: Step,
    batch: Hydraulics,
    tables: Tables,
) -> tuple[Array, Array, Array, Array]:
    """Change `sludge` in place, and return the fields of `Account`."""
    members, sections = sludge.g_l.shape
    grown, selected, mixed = np.empty(members), np.empty((members, 2)), np.empty(members)
    met_mg_l, work = np.empty((members, sections)), zeros(5, sections)
    g_l, aged, gain, variance, spare = work[0], work[1], work[2], work[3], work[4]
    for b in range(blocks(members)):
        load_rows(sludge.g_l.T, b, g_l)
        load_rows(sludge.age_d.T, b, aged)
        growth = load(traits.growth, b)
        gfs_mg_l = min(load(traits.gfs, b) * step.gfs_mg_l, step.cod_mg_l)
        per_mg_l = 1e-3 * batch.exchange_ratio * growth
        floc_g_l = per_mg_l * step.ngfs_yield * (step.cod_mg_l - gfs_mg_l)
        store(step.cycles * (floc_g_l + per_mg_l * step.gfs_yield * gfs_mg_l), grown, b)
        staying, flocs_g_l, granules_g_l = _select(
            g_l, traits, b, wasting, step.cycles, batch, tables
        )
        store(flocs_g_l + (step.cycles - staying) * floc_g_l, selected[:, 0], b)
        store(granules_g_l, selected[:, 1], b)
        _share_out(g_l, meals, b, batch.exchange_ratio * gfs_mg_l, tables, gain, variance, spare)
        store_rows(spare, met_mg_l.T, b)
        own_yield = growth * step.gfs_yield
        for i in range(sections):
            aged[i] = g_l[i] * (aged[i] + step.days)
            gain[i] *= own_yield
            variance[i] *= own_yield * own_yield
        grow(g_l, aged, gain, variance, step.cycles, tables.step, TAIL_KG_M2 / batch.depth_m)
        g_l[0] += staying * floc_g_l
        _break(g_l, aged, traits, b, step, tables, spare)
        mlss_g_l = ZERO
        for i in range(sections):
            mlss_g_l += g_l[i]
        ceiling_g_l = min(load(wasting.ceiling_g_l, b), tables.packed * tables.solids_g_l)
        kept = min((1 - step.mixed_fraction) ** step.cycles, ceiling_g_l / mlss_g_l)
        store((1 - kept) * mlss_g_l, mixed, b)
        for i in range(sections):
            aged[i] = max(aged[i], 0.0) / (g_l[i] + TINY_G_L)
            g_l[i] = max(kept * g_l[i], TINY_G_L)
        store_rows(g_l, sludge.g_l.T, b)
        store_rows(aged, sludge.age_d.T, b)
    return grown, selected, mixed, met_mg_l


@inner
def _select(
    g_l: LaneArray,
    traits: Traits,
    b: int,
    wasting: Wasting,
    cycles: float,
    batch: Hydraulics,
    tables: Tables,
) -> tuple[Lanes, Lanes, Lanes]:
    """Waste selectively.

    Returns how many cycles' worth of new flocs will be left at the end, and the flocs and the
    granules removed.
    """
    classes, sections = zeros(2, CLASSES), zeros(2, g_l.size)
    solids, class_m_h, section_m_h, shares = classes[0], classes[1], sections[0], sections[1]
    gather(g_l, tables.position, solids)
    for j in range(CLASSES):
        solids[j] /= tables.solids_g_l
    _velocities(tables.class_velocity_m_h, CLASS_UM, traits, b, class_m_h)
    _velocities(tables.velocity_m_h, tables.diameter_um, traits, b, section_m_h)
    pressure_m_h, depth_share = load(wasting.pressure_m_h, b), wasting.depth_m / batch.depth_m
    slow = wasted_shares(
        solids, class_m_h, section_m_h, pressure_m_h, min(depth_share, 1.0), tables, shares
    )
    reach = min(load(traits.reach, b), 1.0)
    share = lost = flocs_g_l = granules_g_l = ZERO
    for i in range(slow):
        if anywhere(shares[i] != share):  # all flocs have the same
            share = shares[i]
            lost = 1 - (1 - reach * share) ** cycles
        if tables.diameter_um[i] > SMALL_FROM_UM:
            granules_g_l += lost * g_l[i]
        else:
            flocs_g_l += lost * g_l[i]
        g_l[i] -= lost * g_l[i]
    floc_share = reach * shares[0]
    staying = where(floc_share < 1e-9, cycles, (1 - (1 - floc_share) ** cycles) / floc_share)
    return staying, flocs_g_l, granules_g_l


@inner
def _share_out(
    g_l: LaneArray,
    meals: Meals,
    b: int,
    fed_mg_l: Lanes,
    tables: Tables,
    gain: LaneArray,
    variance: LaneArray,
    met_mg_l: LaneArray,
) -> None:
    """COD per g for each section, and its variance. What was not stored goes by surface area."""
    meal = zeros(3, CLASSES)
    for row in range(3):
        load_rows(meals.by_class[:, row].T, b, meal[row])
    stored_mg_l = surface = TINY_G_L
    for i in range(g_l.size):
        gain[i] = scattered(meal[STORED], tables.position[i])
        stored_mg_l += 1000 * g_l[i] * gain[i]
        surface += g_l[i] / tables.diameter_um[i]
    # The meal may have been solved for another batch: the same share of this one is stored.
    fitting = min(min(load(meals.stored_share, b), 1.0) * fed_mg_l / stored_mg_l, _MAX_FITTING)
    residual_mg_l = max(fed_mg_l - fitting * stored_mg_l, 0.0)
    for i in range(g_l.size):
        stored = fitting * gain[i]
        late = 1e-3 * residual_mg_l / surface / tables.diameter_um[i]
        gain[i] = stored + late
        variance[i] = fitting * fitting * scattered(meal[VARIANCE], tables.position[i])
        stored_at_mg_l = scattered(meal[MET], tables.position[i])
        met_mg_l[i] = (stored * stored_at_mg_l + late * residual_mg_l) / (gain[i] + TINY_G_L)


@inner
def _break(
    g_l: LaneArray,
    aged: LaneArray,
    traits: Traits,
    b: int,
    step: Step,
    tables: Tables,
    hazard: LaneArray,
) -> None:
    as_published, crumbling = 1 / load(traits.breakage, b), load(traits.crumbling, b)
    for i in range(g_l.size):
        excess = (tables.diameter_um[i] * as_published - step.breakage_um) / step.breakage_width_um
        # As odds, which `break_up` turns into eq. 5.16.
        hazard[i] = where(excess < -15, 0.0, _exp(min(excess, 10.0)))
    break_up(g_l, aged, hazard, step.cycles, _SPLIT * tables.step)
    for i in range(g_l.size):
        hazard[i] = crumbling * (tables.diameter_um[i] / 1000) ** 2
    break_up(g_l, aged, hazard, step.days, _CRUMBLE * tables.step)


@inner
def _exp(x: Lanes) -> Lanes:
    """To 1e-9 from −15 to 15. The library's would be called lane by lane."""
    root = 1.0
    for order in range(8, 0, -1):
        root = 1 + root * x / (64 * order)
    for _ in range(6):
        root *= root
    return root

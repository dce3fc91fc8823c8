"""When a start-up reaches its target bed, if the pressure rises as its sludge allows."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soft_sensors.models.granulation.parameters import SelectionRamp
from soft_sensors.sizes.ensemble import MODEL, Ensemble, Regime, granules_g_l
from soft_sensors.sizes.lookahead import COARSE, MEAL_D, Aims, longest_step_d, spread_members
from soft_sensors.sizes.model import MAX_CYCLES
from soft_sensors.sizes.state import Wasting, pick

LONGEST_D = 540.0
REACHED = 0.95  # of the target MLSS; assumed
_MEMBERS = 16
_RAMP = SelectionRamp()
_FLOC_ROOM = 1.25  # the ramp waits this far above the least MLSS; assumed


class Arrival(NamedTuple):
    """Days until the target bed, with a 90 % interval. Infinite is beyond `LONGEST_D`."""

    mid_d: float
    low_d: float
    high_d: float


def arrival(ensemble: Ensemble, regime: Regime, aims: Aims) -> Arrival:
    """Under the published ramp. The share of the model that is not trusted may be a stall."""
    members = spread_members(ensemble.traits.gfs * ensemble.traits.growth, _MEMBERS)
    sludge, meals = pick(ensemble.sludge, members), pick(ensemble.meals, members)
    traits = pick(ensemble.traits, members)
    conditions = replace(regime.conditions, mixed_wasting_fraction=0.0)
    step_d = longest_step_d(regime)
    cycles = 24 * step_d / regime.cycle_h
    rise_m_h = min(_RAMP.step_m_h * cycles, aims.step_m_h_d * step_d)
    enough_g_l = max(_RAMP.above_mlss_g_l, _FLOC_ROOM * aims.min_mlss_g_l)
    pressure_m_h = np.full(members.size, conditions.selection_pressure_m_h)
    ceiling_g_l, days = np.full(members.size, aims.mlss_g_l), np.full(members.size, math.inf)
    for step in range(round(LONGEST_D / step_d)):
        mlss_g_l = sludge.g_l.sum(axis=1)
        granular = granules_g_l(sludge) >= aims.granule_share * mlss_g_l
        reached = granular & (mlss_g_l >= REACHED * aims.mlss_g_l)
        days[reached & np.isinf(days)] = step * step_d
        if np.isfinite(days).all():
            break
        if step and step % round(MEAL_D / step_d) == 0:
            meals = COARSE.feed(sludge, traits, conditions)
        raised_m_h = pressure_m_h + rise_m_h * (mlss_g_l > enough_g_l)
        pressure_m_h = np.clip(raised_m_h, aims.min_m_h, aims.max_m_h)
        sludge, _ = MODEL.advance(
            sludge,
            traits,
            conditions,
            cycle_h=regime.cycle_h,
            cycles=min(cycles, MAX_CYCLES),
            meals=meals,
            wasting=Wasting(pressure_m_h, ceiling_g_l, float(regime.wasting_depth_m)),
        )
    # Of 16 members, the first and the last leave about 5 % outside on either side.
    days.sort()
    stalled = 2 - ensemble.proven_trust
    return Arrival(float(days[days.size // 2]), float(days[0]), stalled * float(days[-1]))

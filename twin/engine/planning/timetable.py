"""The time that a plan has to work with, and how the plant itself would spend it."""

import math
from dataclasses import dataclass

import numpy as np

from soft_sensors.nutrients.forecast import NutrientForecast
from soft_sensors.small import medians
from twin.config.plan import PlanConfig
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import is_dry
from twin.engine.planning.endings import Endings

# All assumed.
SURPLUS_WORTH = 0.5  # a minute of the reaction's air, in minutes of stripping
FREED_SHARE = 0.6  # the rest makes up for ammonium that earlier plans have carried over
READY_STEP_MIN = 5.0
NEAR_MG_L = 1.0  # nitrate this near its setpoint may go either way, so the yardstick keeps the air


@dataclass(frozen=True, slots=True, kw_only=True)
class Timetable:
    """One cycle, as seen at one moment."""

    now_s: float
    first_air_s: float
    air_ended_s: float | None  # None while that can still be planned
    feed_s: float  # when the controller means to feed next
    settle_min: float
    own_air_end_s: float
    air_off_min: float = 0.0

    def minutes_to(self, time_s: float) -> float:
        """From now; negative for the past."""
        return (time_s - self.now_s) / 60


def own_wait_min(data: CycleData, plan: PlanConfig) -> float:
    """What the plant's own timetable has between its settling step and the feed."""
    return data.reactor.assume.settle_min - plan.settle_min


def own_strip_s(data: CycleData, feed_s: float) -> float:
    """When the plant's own timetable starts stripping."""
    return feed_s - 60 * (data.reactor.assume.settle_min + data.reactor.stripping.fixed_min)


def needed_settle_min(data: CycleData, plan: PlanConfig) -> float:
    """The settling step, lengthened if the selection pressure in force needs more."""
    reactor, depth_m = data.reactor, data.reactor.selection.wasting_depth_m
    pressure_m_h: float | None = data.trace.latest("selection_pressure", data.time_s)
    if not (pressure_m_h and pressure_m_h > 0):
        pressure_m_h = reactor.sludge.selection_pressure_m_h
    needed_min = 60 * depth_m / pressure_m_h if depth_m and pressure_m_h else 0.0
    # No plan settles for longer than the plant's own settling and waiting together.
    return max(plan.settle_min, min(math.ceil(needed_min - 1e-6), reactor.assume.settle_min))


def ready_s(
    data: CycleData, plan: PlanConfig, nutrients: NutrientForecast, feed_s: float, expected_s: float
) -> float:
    """When ammonium reaches the plant's setpoint under air. The last review `expected_s` it."""
    if plan.own_ammonium_mg_l is None:
        return math.inf
    left_min = max((feed_s - data.time_s) / 60, READY_STEP_MIN)
    air_min = np.arange(0.0, left_min + 1, READY_STEP_MIN)
    ahead = nutrients.ahead(air_min, 0 * air_min, 0 * air_min)
    above_mg_l = medians(ahead.aired.ammonium_mg_l) - plan.own_ammonium_mg_l
    if above_mg_l[0] <= 0:
        return min(expected_s, data.time_s)
    if above_mg_l.min() > 0:
        return math.inf
    return data.time_s + 60 * float(np.interp(0.0, -np.minimum.accumulate(above_mg_l), air_min))


def own_air_end_s(
    data: CycleData,
    plan: PlanConfig,
    baselines: Baselines,
    span_s: tuple[float, float],
    feed_s: float,
) -> float:
    """By the plant's own rule. `span_s` runs from the first air until ammonium is low enough."""
    dry = is_dry(data.batch, data.reactor, baselines)
    nitrate_mg_l = data.trace.latest("nitrate", data.time_s)
    low = plan.own_nitrate_mg_l > 0 and not nitrate_mg_l > plan.own_nitrate_mg_l + NEAR_MG_L
    strip_s, kept_min = own_strip_s(data, feed_s), plan.own_anoxic_min * (dry and not low)
    kept_min += FREED_SHARE * freed_min(data, baselines)
    end_s = max(min(span_s[1], strip_s - 60 * kept_min), span_s[0] + 60 * plan.aeration_min[0])
    return min(end_s, strip_s)


def freed_min(data: CycleData, baselines: Baselines) -> float:
    """What this reaction has gained by a feed that was shortened as planned."""
    own_min = data.reactor.assume.feed_min
    followed = baselines.median("plan_followed", 0.0, count=1)
    return followed * max(own_min - baselines.median("plan_feed_min", own_min, count=1), 0.0)


def own_ending(data: CycleData, table: Timetable) -> Endings:
    """From the water as it is now, the ending that makes up what the plant's own would have given.

    Air that the plan has left out is added, and air that it has added is taken from the stripping.
    """
    reactor = data.reactor
    owed_min = (table.own_air_end_s - (table.air_ended_s or table.now_s)) / 60
    air_min = max(owed_min, 0.0)
    return Endings.of(
        air_min,
        max(table.minutes_to(own_strip_s(data, table.feed_s)) - air_min, 0.0),
        max(reactor.stripping.fixed_min + SURPLUS_WORTH * min(owed_min, 0.0), 0.0),
        reactor.assume.settle_min,
        reactor.assume.feed_min,
    )

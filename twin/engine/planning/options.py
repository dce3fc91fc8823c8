"""The endings that the configured bounds and the next feed's time allow."""

from dataclasses import replace

import numpy as np

from soft_sensors.compiled import Array
from twin.config.plan import PlanConfig
from twin.engine.cycle_data import CycleData
from twin.engine.planning.endings import Endings
from twin.engine.planning.timetable import Timetable, own_wait_min

NOTICE_MIN = 2.0  # assumed: what a controller needs to fetch a plan
STRIP_STEPS, AIR_STEPS = 8, 8
# Only an end of aeration that is near becomes final, so the steps are finest there.
SOON_MIN = np.array([2.0, 4, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40])


def before_stripping(
    data: CycleData, plan: PlanConfig, table: Timetable, likely: Endings
) -> Endings:
    """Endings that keep the next feed's time: a grid, and the `likely` ones."""
    limits, waits_min = data.reactor.stripping, _waits_min(data, plan, table)
    strips_min = (limits.max_min - limits.min_min) * np.linspace(0, 1, STRIP_STEPS) ** 1.3
    strips_min = np.union1d(np.round(limits.min_min + strips_min), likely.strip_min)
    strips_min = np.clip(strips_min, limits.min_min, limits.max_min)

    # The bounds of aeration and of the time without air, counted from now.
    least_air, most_air = (
        max(b + table.minutes_to(table.first_air_s), NOTICE_MIN) for b in plan.aeration_min
    )
    least_still, most_still = plan.anoxic_min
    if table.air_ended_s is not None:
        least_air = most_air = 0.0
        least_still = max(least_still + table.minutes_to(table.air_ended_s), NOTICE_MIN)
        most_still += table.minutes_to(table.air_ended_s)
    left_min = table.minutes_to(table.feed_s)
    room_min = left_min - waits_min.min() - limits.min_min
    least_air = min(least_air, max(room_min, NOTICE_MIN))
    longest_min = max(min(most_air, room_min), least_air)
    airs_min = np.round(np.linspace(least_air, longest_min, AIR_STEPS))
    airs_min = np.unique(np.clip(np.hstack([airs_min, likely.air_min, SOON_MIN]), least_air, None))

    grid = Endings.of(
        airs_min[:, None, None], 0, strips_min[:, None], waits_min, own_feed_min(data, plan)
    )
    free_min = left_min - grid.strip_min - grid.wait_min
    air_min = np.clip(
        np.clip(grid.air_min, free_min - most_still, free_min - least_still), least_air, most_air
    )
    grid = replace(grid, air_min=air_min, still_min=np.maximum(free_min - air_min, 0.0))
    # Where the bounds cannot all be kept, the endings that come nearest remain.
    beyond_min = np.maximum(least_still - (free_min - air_min), grid.still_min - most_still)
    grid = grid.take(beyond_min <= max(beyond_min.min(), 0.0) + 1e-6)
    return grid.distinct()


def at_stripping(data: CycleData, plan: PlanConfig, table: Timetable) -> Endings:
    """Endings from the start of stripping, which move the next feed no further than allowed."""
    limits, waits_min = data.reactor.stripping, _waits_min(data, plan, table)
    left_min = table.minutes_to(table.feed_s)
    strips_min = np.union1d(np.arange(limits.max_min + 1), np.round(left_min - waits_min, 3))
    strips_min = np.unique(np.clip(strips_min, limits.min_min, limits.max_min))
    feeds_min = np.unique([own_feed_min(data, plan), *(plan.feed_min or ())[:1]])
    grid = Endings.of(0, 0, strips_min[:, None, None], waits_min[:, None], feeds_min)
    shift_min = np.abs(grid.strip_min + grid.wait_min - left_min)
    return grid.take(shift_min <= max(shift_min.min(), plan.feed_shift_min) + 0.01)


def own_feed_min(data: CycleData, plan: PlanConfig) -> float:
    """The plant's own time, within the bounds."""
    own_min = data.reactor.assume.feed_min
    return float(np.clip(own_min, *(plan.feed_min or (own_min, own_min))))


def _waits_min(data: CycleData, plan: PlanConfig, table: Timetable) -> Array:
    """From the start of settling: the shortest, the plant's own and the longest."""
    own_min = max(own_wait_min(data, plan) - (table.settle_min - plan.settle_min), 0.0)
    bounds = plan.wait_min or (own_min, own_min)
    return np.asarray(table.settle_min + np.unique([*bounds, np.clip(own_min, *bounds)]))

"""What each fixed timetable would have given in a stored cycle, by that cycle's first forecast."""

from itertools import product
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.small import medians
from twin.config.reactor import ReactorConfig
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.limits import chance_over
from twin.engine.planning.plan_what_if import can_vary_plan
from twin.views import CycleDetail

# All assumed: a coarse grid, as the forecasts cannot tell finer steps apart.
SETPOINT_SHARES = (0.5, 1.0, 1.5)  # of the plant's own
ANOXIC_SHARES = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)  # of the cycle
STRIP_SHARES = (0.0, 0.1, 0.25, 0.45, 0.7, 1.0)  # of the range that is allowed
READY_STEP_MIN = 5.0
OWN = 0  # the place of the plant's own timetable
RISK_PCT, AIR, AMMONIUM_OVER_PCT, PHOSPHATE_OVER_PCT, AMMONIUM_MG_L, NITRATE_MG_L = range(6)


class FixedTimetable(NamedTuple):
    """Settings that any controller has. The feed and the length of the cycle stay."""

    ammonium_mg_l: float | None  # ends aeration; None if only the time does
    anoxic_min: float  # kept free of air before stripping, except in rain
    strip_min: float
    wait_min: float  # after the settling step


def fixed_timetables(reactor: ReactorConfig) -> list[FixedTimetable]:
    """The plant's own, and then others within the bounds of its plan."""
    plan, limits = reactor.plan, reactor.stripping
    assert plan is not None
    wait_min = round(reactor.assume.settle_min - plan.settle_min, 1)
    own = FixedTimetable(plan.own_ammonium_mg_l, plan.own_anoxic_min, limits.fixed_min, wait_min)
    setpoints = [own.ammonium_mg_l and own.ammonium_mg_l * share for share in SETPOINT_SHARES]
    anoxic_min = [5 * round(share * reactor.assume.cycle_min / 5) for share in ANOXIC_SHARES]
    strip_min = np.round(
        limits.min_min + (limits.max_min - limits.min_min) * np.array(STRIP_SHARES)
    )
    others = product(
        setpoints,
        np.clip([*anoxic_min, own.anoxic_min], *plan.anoxic_min).tolist(),
        np.clip([*strip_min, own.strip_min], limits.min_min, limits.max_min).tolist(),
        np.clip([0.0, wait_min], *(plan.wait_min or (wait_min, wait_min))).tolist(),
    )
    return list(dict.fromkeys([own, *(FixedTimetable(*other) for other in others)]))


def timetable_outcomes(reactor: ReactorConfig, detail: CycleDetail, *, rain: bool) -> Array | None:
    """As [quantity, timetable], in the order of `fixed_timetables`. None without a forecast."""
    if not (reactor.plan and can_vary_plan(detail)):
        return None
    state = detail["plan_what_if"].get("first", detail["plan_what_if"])
    outlook, tables, plan = Outlook.from_state(state), fixed_timetables(reactor), reactor.plan
    now_s, feed_s = outlook.nitrogen.time_s, detail["plan"]["plan"]["own"]["next_feed_s"]
    anoxic_min, strip_min, wait_min = np.array([table[1:] for table in tables]).T
    wait_min = wait_min + plan.settle_min
    free_min = np.maximum((feed_s - now_s) / 60 - strip_min - wait_min, 0.0)

    ahead_min = np.arange(0.0, free_min.max() + READY_STEP_MIN, READY_STEP_MIN)
    aired = outlook.nutrients.ahead(ahead_min, 0 * ahead_min, 0 * ahead_min).aired
    ammonium_mg_l = np.minimum.accumulate(medians(aired.ammonium_mg_l))
    setpoints_mg_l = np.array(
        [-1.0 if t.ammonium_mg_l is None else t.ammonium_mg_l for t in tables]
    )
    ready_min = np.interp(-setpoints_mg_l, -ammonium_mg_l, ahead_min)
    aired_min = np.nan_to_num((now_s - state["first_air_s"]) / 60)
    air_min = np.minimum(ready_min, free_min - anoxic_min * (not rain))
    air_min = np.clip(np.clip(air_min, *(np.array(plan.aeration_min) - aired_min)), 0.0, free_min)

    endings = Endings.of(air_min, free_min - air_min, strip_min, wait_min, reactor.assume.feed_min)
    outcomes = outlook.outcomes(endings, emulated=True)
    water, limits = outcomes.water, reactor.limits
    phosphate_pct = np.full_like(air_min, np.nan)
    if water.phosphate_mg_l is not None:
        phosphate_pct = 100 * chance_over(water.phosphate_mg_l, limits.phosphate_mg_l)
    return np.array(
        [
            outcomes.risk_pct,
            outcomes.air,
            100 * chance_over(water.ammonium_mg_l, limits.ammonium_mg_l),
            phosphate_pct,
            medians(water.ammonium_mg_l),
            medians(water.nitrate_mg_l),
        ]
    )

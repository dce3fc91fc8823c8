"""What has been advised in the running cycle, which of it is final, and what is due next.

The twin decides once the batch is known, and again shortly before stripping. In between, only a
reading of the ammonium analyser can change the plan: it makes the end of aeration final.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from soft_sensors.air_history import SHORTEST_PAUSE_S
from twin.engine.aeration.detection import ammonium_jump_s
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.cycle import Cycle
from twin.engine.planning.situation import Situation
from twin.engine.quality.dropouts import FASTEST_FALLS
from twin.engine.signals.held import HeldSamples
from twin.records import Advice
from twin.views import Plan, PlanPart

# All assumed.
NOTICE_MIN = 10.0  # enough for a person
ROOM_MIN = 10.0  # by which the last decision may still lengthen the stripping
BATCH_SHOWN_MIN = 30.0  # after the first air and the analyser's lag, the batch's rates have shown
SURELY_SHOWN_MIN = 60.0  # after the first air, also if the batch was too weak to make a jump
RETRY_MIN = 20.0
ON_TIME_MIN, ON_TIME_CYCLES = 12.0, 4
FALL_MIN = 15.0

TAIL: tuple[PlanPart, ...] = ("strip", "wait", "feed")
_ORDER: tuple[PlanPart, ...] = ("setpoints", "aeration", "anoxic", *TAIL)


@dataclass(frozen=True, slots=True, kw_only=True)
class Standing:
    """A new one has advised nothing."""

    due_s: float | None = None  # the next decision; None before the first
    known_s: float | None = None  # since when the batch is known
    watched_s: float = math.inf  # up to here, the analyser has not allowed aeration to end
    air_end_s: float = math.nan  # as last expected, for what the plant will do
    strip_s: float = math.nan  # the same
    counted_min: float = math.nan  # from stripping to the feed, in the last plan before stripping
    stripping: Advice | None = None
    plan: Advice | None = None  # never a fallback, so that what was final is not forgotten
    stripped: bool = False  # stripping has begun

    @property
    def decided(self) -> bool:
        """Whether the stripping time is final."""
        return bool(self.stripping and self.stripping.final)

    @property
    def advised(self) -> Plan | None:
        """The plan's times and setpoints."""
        return self.plan.plan if self.plan else None

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        advice: dict[str, Any] = {
            name: state[name] and Advice(**state[name]) for name in ("stripping", "plan")
        }
        return cls(**state | advice)


def decision_due_s(standing: Standing, cycle: Cycle, baselines: Baselines) -> float:
    """For a cycle that is reacting."""
    if standing.due_s is not None:
        return standing.due_s
    usual_min = baselines.median("batch_known_min", BATCH_SHOWN_MIN, count=5)
    return cycle.first_start_s("react") + 60 * math.ceil(usual_min)


def batch_known_s(data: CycleData) -> float:
    """From when the analyser has shown this batch and how fast it is treated, as it looks now."""
    if not data.air.periods:
        return data.time_s + 60 * BATCH_SHOWN_MIN
    first_s, jump_s = data.air.first_s, ammonium_jump_s(data.trace)
    shown_s = first_s + 60 * (data.lag_min + BATCH_SHOWN_MIN)
    if jump_s is not None:
        return max(shown_s, jump_s + 60 * FALL_MIN)
    return shown_s if data.time_s < shown_s - 60 else max(shown_s, first_s + 60 * SURELY_SHOWN_MIN)


def lowest_reading_mg_l(data: CycleData, since_s: float | None) -> float:
    """Of the ammonium analyser. A value that it fell to faster than it can is left out."""
    if since_s is None:
        return math.inf
    trace, (fall_per_h, noise_mg_l) = data.trace, FASTEST_FALLS["ammonium"]
    mg_l, points = trace["ammonium"], np.flatnonzero(trace.between(since_s))
    earlier_mg_l = mg_l[np.maximum(points - round(FALL_MIN), 0)]
    possible = earlier_mg_l - mg_l[points] <= fall_per_h * FALL_MIN / 60 + noise_mg_l
    return float(mg_l[points][possible].min(initial=math.inf))


def reading_due_s(standing: Standing, samples: HeldSamples, period: tuple[float, float]) -> float:
    """The first whole minute of this period at which the analyser may allow aeration to end."""
    plan, from_s = standing.advised, max(standing.watched_s, period[0])
    if not plan or from_s >= period[1]:
        return math.inf
    minutes_s = 60 * np.arange(from_s // 60 + 1, period[1] // 60 + 1)
    if not minutes_s.size:
        return math.inf
    low = samples.held("ammonium", minutes_s)[0] <= (plan["advised"]["ammonium_setpoint_mg_l"] or 0)
    return float(minutes_s[low][0]) if low.any() else math.inf


def is_foreseen(now: Situation, air_min: float) -> bool:
    """Whether stripping will start as expected, so that its time can be final before it does."""
    errors_min = now.baselines.last("strip_start_error_min", ON_TIME_CYCLES)
    on_time = [abs(error_min) <= ON_TIME_MIN for error_min in errors_min]
    paused = (
        air_min > 0 and 60 * now.data.air.off_min >= SHORTEST_PAUSE_S
    )  # it may or may not resume
    return now.dry and not paused and sum(on_time) >= ON_TIME_CYCLES - 1 and on_time[-1]


def with_final(plan: Plan, *parts: PlanPart) -> Plan:
    """These parts will not change any more. The time without air follows from the others."""
    final = {*plan["final"], *parts}
    if {"aeration", "strip"} <= final:
        final.add("anoxic")
    return plan | {"final": [part for part in _ORDER if part in final]}


def with_air_until(plan: Plan, end_s: float) -> Plan:
    """On a clock, the time without air takes up the difference."""
    advised = plan["advised"].copy()
    if advised["next_feed_s"] is not None:
        sooner_min = (advised["aeration_end_s"] - end_s) / 60
        advised["anoxic_min"] = round(max(advised["anoxic_min"] + sooner_min, 0.0), 1)
    advised["aeration_end_s"] = float(round(end_s))
    return plan | {"advised": advised}


def keeping_final(plan: Plan, before: Plan | None) -> Plan:
    """A new plan, with the end of aeration that an earlier one had made final."""
    if not before or "aeration" not in before["final"]:
        return plan
    return with_final(with_air_until(plan, before["advised"]["aeration_end_s"]), "aeration")


def reopened(standing: Standing) -> Standing:
    """The reactor has gone back to its reaction after stripping, and will end it once more."""
    plan = standing.plan
    if plan and plan.plan:
        kept: list[PlanPart] = [
            part for part in plan.plan["final"] if part in ("setpoints", "aeration")
        ]
        open_again: Plan = {**plan.plan, "final": kept}
        plan = replace(plan, plan=open_again, final=False)
    return replace(standing, stripping=None, plan=plan)

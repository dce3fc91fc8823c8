"""A stored cycle under another ending: what moving each lever of its plan would have given."""

import math
from typing import TypedDict

from connectors.errors import InputError
from soft_sensors.nitrogen.forecast import STATE_FORMAT
from twin.config.reactor import ReactorConfig
from twin.engine.planning.choosing import Chosen
from twin.engine.planning.describing import ending_of, granulation_delay_pct
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.timetable import Timetable
from twin.views import CycleDetail, Ending, Plan

LONGEST_MIN = {"aeration": 1440.0, "anoxic": 1440.0, "strip": 180.0, "wait": 300.0, "feed": 300.0}
SHORTEST_FEED_MIN = 5.0
_ROUNDING_MIN = 0.51  # the page offers whole minutes
_PLANNED, _TRIED = range(2)


class Tried(TypedDict):
    """An ending, with what it costs."""

    ending: Ending
    aeration_min: float  # from the first air
    air_pct: float  # of the air that the plant's own cycle takes
    feed_shift_min: float  # how much later than planned the next feed comes
    granulation_delay_pct: float


class PlanWhatIf(TypedDict):
    """The ending that was asked for and the plan, both forecast in full from `from_s`."""

    cycle_start_s: float
    from_s: float  # the last review at which this end of aeration was still possible
    first_air_s: float
    least_aeration_min: float  # what lies before the first review cannot be changed
    most_aeration_min: float
    tried: Tried
    planned: Tried
    own: Ending  # as the plan gave it


def can_vary_plan(detail: CycleDetail) -> bool:
    """Whether this cycle has a plan, and the forecast that it came from."""
    return bool(detail.get("plan_what_if") and detail.get("plan", {}).get("plan"))


def plan_what_if(
    reactor: ReactorConfig,
    detail: CycleDetail,
    *,
    aeration_min: float | None = None,
    anoxic_min: float | None = None,
    strip_min: float | None = None,
    wait_min: float | None = None,
    feed_min: float | None = None,
) -> PlanWhatIf:
    """What is not given stays as planned, but the time without air keeps the next feed's time."""
    if not can_vary_plan(detail):
        raise InputError("this cycle has no plan to vary; choose one that has")
    state = detail["plan_what_if"]
    if state["format"] > STATE_FORMAT:
        raise InputError("this cycle was stored by a later nereda-twin; upgrade this one")
    plan: Plan = detail["plan"]["plan"]
    advised, first_air_s = plan["advised"], state["first_air_s"]
    outlooks = [Outlook.from_state(each) for each in (state.get("first", state), state)]
    early, late = (_timetable(plan, each.nitrogen.time_s, first_air_s) for each in outlooks)
    planned_min = (advised["aeration_end_s"] - late.first_air_s) / 60
    least_min = _aired_min(early)
    most_min = least_min if early.air_ended_s else LONGEST_MIN["aeration"]
    aeration_min = _lever("aeration", aeration_min, planned_min, least_min, most_min)

    # The later review knows more, but it cannot change the air that had flowed by then.
    more_min = aeration_min - _aired_min(late)
    fits = abs(more_min) < 1e-6 or (more_min > 0 and not late.air_ended_s)
    outlook, table = (outlooks[1], late) if fits else (outlooks[0], early)
    aired_min = _aired_min(table)
    strip_min = _lever("strip", strip_min, advised["strip_min"])
    wait_min = _lever("wait", wait_min, advised["wait_min"])
    feed_min = _lever("feed", feed_min, advised["feed_min"], SHORTEST_FEED_MIN)
    taken_min = aeration_min + strip_min + wait_min
    taken_min -= planned_min + advised["strip_min"] + advised["wait_min"]
    rested_min = -table.minutes_to(table.air_ended_s or table.now_s)
    left_min = max(advised["anoxic_min"] - taken_min, rested_min)
    anoxic_min = _lever("anoxic", anoxic_min, left_min, rested_min)

    endings = Endings.of(
        [planned_min - aired_min, aeration_min - aired_min],
        [max(advised["anoxic_min"] - rested_min, 0.0), anoxic_min - rested_min],
        [advised["strip_min"], strip_min],
        [table.settle_min + advised["wait_min"], table.settle_min + wait_min],
        [advised["feed_min"], feed_min],
    )
    outcomes = outlook.outcomes(endings)
    both = Chosen(endings=endings, outcomes=outcomes, case=_TRIED, safe=False)

    def described(case: int) -> Tried:
        ending = ending_of(both, case, table, reactor)
        return Tried(
            ending=ending,
            aeration_min=round(aired_min + float(endings.air_min[case]), 1),
            air_pct=round(plan["air_pct"] * float(outcomes.air[case] / outcomes.air[_PLANNED]), 1),
            feed_shift_min=round(float(lengths_min[case] - lengths_min[_PLANNED]), 1),
            granulation_delay_pct=granulation_delay_pct(
                ending["feed_min"], plan["own"]["feed_min"]
            ),
        )

    lengths_min = endings.air_min + endings.still_min + endings.strip_min + endings.wait_min
    return PlanWhatIf(
        cycle_start_s=detail["plan"]["cycle_start_s"],
        from_s=table.now_s,
        first_air_s=table.first_air_s,
        least_aeration_min=least_min,
        most_aeration_min=most_min,
        tried=described(_TRIED),
        planned=described(_PLANNED),
        own=plan["own"],
    )


def _timetable(plan: Plan, now_s: float, first_air_s: float) -> Timetable:
    advised = plan["advised"]
    return Timetable(
        now_s=now_s,
        first_air_s=now_s if math.isnan(first_air_s) else first_air_s,
        air_ended_s=advised["aeration_end_s"] if advised["aeration_end_s"] < now_s else None,
        feed_s=advised["next_feed_s"],
        settle_min=advised["settle_min"],
        own_air_end_s=plan["own"]["aeration_end_s"],
    )


def _aired_min(table: Timetable) -> float:
    return ((table.air_ended_s or table.now_s) - table.first_air_s) / 60


def _lever(
    name: str, given: float | None, planned: float, least: float = 0.0, most: float | None = None
) -> float:
    if given is None:
        return planned
    most = LONGEST_MIN[name] if most is None else most
    if not least - _ROUNDING_MIN * (least > 0) <= given <= most + _ROUNDING_MIN:
        raise InputError(
            f"{name}_min: {given:g} cannot be tried in this cycle; give {least:.0f} to {most:.0f}"
        )
    return min(max(given, least), most)

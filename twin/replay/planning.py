"""What the plans of a replay come to, and the fixed timetable that would have done best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from twin.config import ReactorConfig
from twin.engine.planning import fixed_timetables as fixed
from twin.engine.planning.choosing import RISK_PCT_WORTH, STAYING_WORTH
from twin.engine.planning.limits import CHANCE_SLACK
from twin.replay.segment import ReplayedCycle
from twin.views import Ending, Plan

BREACH_SLACK = 0.05  # assumed, as a share of the limit: where a breach is certain it must not grow
OWN = fixed.OWN


class Expected(NamedTuple):
    """The mean cycle under one way of working. Phosphate is None if it is not watched."""

    risk_pct: float
    air_pct: float  # of the plant's own
    ammonium_over_pct: float
    phosphate_over_pct: float | None
    ammonium_mg_l: float
    nitrate_mg_l: float


@dataclass(frozen=True, slots=True, kw_only=True)
class PlanSummary:
    """Over the cycles of one reactor that had a plan."""

    cycles: int
    followed: int
    unreachable: int
    hurried: int  # with a shorter feed
    granulation_delay_pct: float  # the mean over all of them
    spare_min: float
    advised: Expected
    own: Expected
    times_min: dict[str, tuple[float, ...]]  # own median; the plan's 10, 50, 90 %


class BestTimetable(NamedTuple):
    """It is the plant's own if no other does clearly better."""

    cycles: int
    table: fixed.FixedTimetable
    own_table: fixed.FixedTimetable
    expected: Expected
    own: Expected


def summarise_plans(cycles: Sequence[ReplayedCycle]) -> PlanSummary | None:
    """None if no cycle had a plan."""
    planned = [(cycle, cycle.plan) for cycle in cycles if cycle.plan]
    if not planned:
        return None
    plans = [plan for _, plan in planned]
    first_air_s = np.array([_first_air_s(cycle, plan) for cycle, plan in planned])
    own_min, advised_min = (
        _times_min(endings, first_air_s)
        for endings in ([p["own"] for p in plans], [p["advised"] for p in plans])
    )
    return PlanSummary(
        cycles=len(plans),
        followed=sum(cycle.values["plan_followed"] is True for cycle, _ in planned),
        unreachable=sum(cycle.values["plan_status"] == "unreachable" for cycle, _ in planned),
        hurried=sum(p["advised"]["feed_min"] < p["own"]["feed_min"] for p in plans),
        granulation_delay_pct=float(np.mean([p["granulation_delay_pct"] for p in plans])),
        spare_min=float(np.mean([p["spare_min"] for p in plans])),
        advised=_mean([p["advised"] for p in plans], float(np.mean([p["air_pct"] for p in plans]))),
        own=_mean([p["own"] for p in plans], 100.0),
        times_min={
            step: (float(np.median(own_min[step])), *np.percentile(minutes, [10, 50, 90]).tolist())
            for step, minutes in advised_min.items()
        },
    )


def best_timetable(reactor: ReactorConfig, cycles: Sequence[ReplayedCycle]) -> BestTimetable | None:
    """By the plan's own rules, applied to the mean cycle: the limits, the risk, the air."""
    by_cycle = [cycle.timetables for cycle in cycles if cycle.timetables is not None]
    if not by_cycle:
        return None
    total = sum(np.nan_to_num(each.astype(np.float64)) for each in by_cycle)
    with np.errstate(invalid="ignore"):
        means = np.asarray(total / sum(np.isfinite(each) * 1 for each in by_cycle))
    means[fixed.AIR] *= 100 / means[fixed.AIR, OWN]
    more = np.nan_to_num(means - means[:, [OWN]])
    over_mg_l = np.maximum(means[fixed.AMMONIUM_MG_L] / reactor.limits.ammonium_mg_l - 1, 0.0)
    allowed = over_mg_l <= over_mg_l[OWN] + BREACH_SLACK
    for chance in (fixed.AMMONIUM_OVER_PCT, fixed.PHOSPHATE_OVER_PCT):
        allowed &= more[chance] <= 100 * CHANCE_SLACK

    risk_pct, cost = means[fixed.RISK_PCT], means[fixed.AIR] / 100
    cost[OWN] -= STAYING_WORTH
    if (safe := allowed & (risk_pct <= reactor.stripping.risk_pct)).any():
        best = int(np.where(safe, cost, np.inf).argmin())
    else:
        allowed &= risk_pct <= risk_pct[OWN]
        best = int(np.where(allowed, cost + RISK_PCT_WORTH * risk_pct, np.inf).argmin())
    tables = fixed.fixed_timetables(reactor)
    expected, own = (_expected(means[:, case]) for case in (best, OWN))
    return BestTimetable(len(by_cycle), tables[best], tables[OWN], expected, own)


def _expected(quantities: Array) -> Expected:
    expected = Expected(*quantities.tolist())
    unwatched = np.isnan(quantities[fixed.PHOSPHATE_OVER_PCT])
    return expected._replace(phosphate_over_pct=None) if unwatched else expected


def _mean(endings: list[Ending], air_pct: float) -> Expected:
    watched = [pct for e in endings if (pct := e["phosphate_over_pct"]) is not None]
    return Expected(
        risk_pct=float(np.mean([e["risk_pct"] for e in endings])),
        air_pct=air_pct,
        ammonium_over_pct=float(np.mean([e["ammonium_over_pct"] for e in endings])),
        phosphate_over_pct=float(np.mean(watched)) if watched else None,
        ammonium_mg_l=float(np.mean([e["ammonium_mg_l"] for e in endings])),
        nitrate_mg_l=float(np.mean([e["nitrate_mg_l"] for e in endings])),
    )


def _first_air_s(cycle: ReplayedCycle, plan: Plan) -> float:
    aired_min = cycle.values["plan_aeration_min"]
    return plan["advised"]["aeration_end_s"] - 60 * float(aired_min or 0.0)


def _times_min(endings: list[Ending], first_air_s: Array) -> dict[str, Array]:
    return {
        "Aerate": (np.array([e["aeration_end_s"] for e in endings]) - first_air_s) / 60,
        "Denitrify without air": np.array([e["anoxic_min"] for e in endings]),
        "Strip": np.array([e["strip_min"] for e in endings]),
        "Settle": np.array([e["settle_min"] for e in endings]),
        "Wait": np.array([e["wait_min"] for e in endings]),
        "Feed": np.array([e["feed_min"] for e in endings]),
    }

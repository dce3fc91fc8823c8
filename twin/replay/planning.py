"""What the plans of a replay come to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from twin.replay.segment import ReplayedCycle
from twin.views import Ending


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
    own_setpoint: int  # that leave the plant's own setpoints as they are
    hurried: int  # with a shorter feed
    granulation_delay_pct: float  # the mean over all of them
    advised: Expected
    own: Expected
    times_min: dict[str, tuple[float, ...]]  # own median; the plan's 10, 50, 90 %


def summarise_plans(cycles: Sequence[ReplayedCycle]) -> PlanSummary | None:
    """None if no cycle had a plan."""
    planned = [(cycle, cycle.plan) for cycle in cycles if cycle.plan]
    if not planned:
        return None
    plans = [plan for _, plan in planned]
    first_air_s = np.array([_first_air_s(cycle) for cycle, _ in planned])
    own_min, advised_min = (
        _times_min(endings, first_air_s)
        for endings in ([p["own"] for p in plans], [p["advised"] for p in plans])
    )
    return PlanSummary(
        cycles=len(plans),
        followed=sum(cycle.values["plan_followed"] is True for cycle, _ in planned),
        unreachable=sum(cycle.values["plan_status"] == "unreachable" for cycle, _ in planned),
        own_setpoint=sum(p["advised"]["keep_setpoints"] for p in plans),
        hurried=sum(p["advised"]["feed_min"] < p["own"]["feed_min"] for p in plans),
        granulation_delay_pct=float(np.mean([p["granulation_delay_pct"] for p in plans])),
        advised=_mean([p["advised"] for p in plans], float(np.mean([p["air_pct"] for p in plans]))),
        own=_mean([p["own"] for p in plans], 100.0),
        times_min={
            step: (
                float(np.nanmedian(own_min[step])),
                *np.nanpercentile(minutes, [10, 50, 90]).tolist(),
            )
            for step, minutes in advised_min.items()
        },
    )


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


def _first_air_s(cycle: ReplayedCycle) -> float:
    end_s, aired_min = (cycle.values[f"plan_aeration_{name}"] for name in ("end", "min"))
    return float(end_s or "nan") - 60 * float(aired_min or 0.0)


def _times_min(endings: list[Ending], first_air_s: Array) -> dict[str, Array]:
    return {
        "Aerate": (np.array([e["aeration_end_s"] for e in endings]) - first_air_s) / 60,
        "Denitrify without air": np.array([e["anoxic_min"] for e in endings]),
        "Strip": np.array([e["strip_min"] for e in endings]),
        "Settle": np.array([e["settle_min"] for e in endings]),
        "Wait": np.array([e["wait_min"] for e in endings]),
        "Feed": np.array([e["feed_min"] for e in endings]),
    }

"""A plan as single values with fixed names, for a database and for a controller."""

from collections.abc import Mapping
from typing import Any, get_args

from connectors.live import Part
from twin.views import Plan, PlanPart

_LEVERS = (
    "ammonium_setpoint_mg_l",
    "nitrate_setpoint_mg_l",
    "anoxic_min",
    "strip_min",
    "settle_min",
    "wait_min",
    "feed_min",
)
_OUTCOMES = (
    "risk_pct",
    "ammonium_mg_l",
    "nitrate_mg_l",
    "phosphate_mg_l",
    "ammonium_over_pct",
    "phosphate_over_pct",
)
_TOTALS = ("air_pct", "spare_min", "capacity_m3_d", "granulation_delay_pct")


def flat_plan(plan: Plan | None) -> dict[str, Part]:
    """What is advised. Without a plan the names are the same, and nothing has a value."""
    whole: Mapping[str, Any] = plan or {}
    return {
        **_flat_ending(whole.get("advised", {})),
        "keep_setpoints": Part("flag", whole.get("advised", {}).get("keep_setpoints", False)),
        **{name: Part("number", whole.get(name)) for name in _TOTALS},
        **{f"{p}_final": Part("flag", p in whole.get("final", ())) for p in get_args(PlanPart)},
    }


def flat_own(plan: Plan | None) -> dict[str, Part]:
    """The plant's own ending, which the plan is measured against."""
    return {f"own_{name}": part for name, part in _flat_ending(plan["own"] if plan else {}).items()}


def _flat_ending(ending: Mapping[str, Any]) -> dict[str, Part]:
    return {
        "aeration_end": Part("time", ending.get("aeration_end_s")),
        **{name: Part("number", ending.get(name)) for name in _LEVERS},
        "next_feed": Part("time", ending.get("next_feed_s")),
        **{name: Part("number", ending.get(name)) for name in _OUTCOMES},
    }

"""Whether the twin kept its word: a value that is final must not be advised anew."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from twin.records import Advice

_BY_THE_CLOCK = {"aeration": ("aeration_end_s",), "anoxic": ("anoxic_min",)}
_BY_SETPOINTS = {"aeration": ("ammonium_setpoint_mg_l",), "anoxic": ("nitrate_setpoint_mg_l",)}
_TAIL = {"strip": ("strip_min", "settle_min"), "wait": ("wait_min",), "feed": ("feed_min",)}
_ROUNDING = {"s": 30.0, "min": 0.5, "l": 0.005}  # by the last word of a name


def changed_finals(issued: Iterable[Advice]) -> int:
    """How often an order differed from one that was already final, in one cycle's advice."""
    final: dict[str, float | None] = {}
    changes = 0
    for advice in issued:
        for name, value, is_final in _orders(advice):
            changed = name in final and not _same(final[name], value, name)
            changes += changed
            if changed or is_final:
                final[name] = value
    return changes


def _orders(advice: Advice) -> list[tuple[str, float | None, bool]]:
    """Expectations are no orders, and a fallback gives none."""
    if not advice.plan:
        return [("strip_min", advice.value, advice.final)] * (advice.status != "fallback")
    advised: Mapping[str, Any] = advice.plan["advised"]
    by_clock = advised.get("ammonium_setpoint_mg_l") is None
    return [
        (name, advised.get(name), advice.final or part in advice.plan["final"])
        for part, names in ((_BY_THE_CLOCK if by_clock else _BY_SETPOINTS) | _TAIL).items()
        for name in names
    ]


def _same(one: float | None, other: float | None, name: str) -> bool:
    if one is None or other is None:
        return one is other
    return math.isclose(one, other, rel_tol=0, abs_tol=_ROUNDING[name.rpartition("_")[2]])

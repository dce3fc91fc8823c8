"""A cycle's record while it is being filled in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from typing import Any, Self

from twin.records import CYCLE_COLUMNS, CycleRecord, Value, bounds_of
from twin.views import CycleDetail

_DECIMALS = 3
_FINE_COLUMNS = {*bounds_of("n2o_emitted", "kg_n"), "n2o_ipcc_kg_n", "rt_modulus"}  # often small

# What the advice entered, which no later data may change.
_ADVICE_COLUMNS = ("strip_advice_", "strip_status", "strip_reason", "evidence", "plan_")
_ADVICE_DETAIL = ("risk", "what_if", "plan", "plan_what_if")


class Detail(Flag):
    """The parts of a cycle's detail that take work. Each is built only if it is asked for."""

    NONE = 0
    TRENDS = auto()  # with the risk curve and the plan, which are there anyway
    DRAWINGS = auto()  # N₂ over depth and time, and the granule sizes
    WHAT_IF = auto()  # the forecast as stripping starts
    PLAN_WHAT_IF = auto()  # the forecasts that the plan was made from
    ALL = TRENDS | DRAWINGS | WHAT_IF | PLAN_WHAT_IF


@dataclass(frozen=True, slots=True, kw_only=True)
class Draft:
    """Plain values and arrays only, so that it goes into a checkpoint as it is."""

    values: dict[str, Value] = field(default_factory=dict)
    detail: dict[str, Any] = field(default_factory=dict)  # parts of a CycleDetail
    concluded: bool = False
    estimated: bool = False  # the signals carried an estimate of N₂ when settling started

    def filled(self, values: Mapping[str, Value], **detail: Any) -> Self:
        """With these columns and parts of the detail. NaN is unknown."""
        rounded = {name: _rounded(name, value) for name, value in values.items()}
        return replace(self, values=self.values | rounded, detail=self.detail | detail)

    def with_advice_of(self, other: Self) -> Self:
        """With the advice that another draft of this cycle holds."""
        return self.filled(_advice_values(other.values), **_advice_detail(other.detail))

    def record(self, *, details: bool) -> CycleRecord:
        """The record as it stands."""
        values = {column.name: self.values.get(column.name) for column in CYCLE_COLUMNS}
        start_s = values["start"]
        assert isinstance(start_s, float)
        return CycleRecord(
            reactor=str(values["reactor"]),
            start_s=start_s,
            values=values,
            detail=self._detail() if details else None,
        )

    def _detail(self) -> CycleDetail:
        parts = self.detail
        detail = CycleDetail(
            phases=parts["phases"],
            trends=parts["trends"],
            nitrogen=parts.get("nitrogen"),
            risk=parts.get("risk"),
            sizes=parts.get("sizes"),
        )
        for name in ("air", "what_if", "plan", "plan_what_if"):
            if parts.get(name):
                detail[name] = parts[name]
        return detail


def as_issued(record: CycleRecord, stored: CycleRecord) -> CycleRecord:
    """A cycle that was worked out again, with the advice that was offered at the time."""
    advised_s, settled_s = record.values["strip_advice_at"], stored.values["settle_start"]
    if not (stored.values["strip_status"] and isinstance(settled_s, float)):
        return record
    if isinstance(advised_s, float) and advised_s > settled_s:  # it has stripped once more
        return record
    values = record.values | _advice_values(stored.values)
    if values["plan_followed"] is None:
        values["plan_followed"] = record.values["plan_followed"]
    detail: Any = record.detail and {**record.detail, **_advice_detail(stored.detail or {})}
    return replace(record, values=values, detail=detail)


def is_advice(column: str) -> bool:
    """Whether a column holds advice, or a forecast that was issued with it."""
    return column.startswith(_ADVICE_COLUMNS) or "_forecast_" in column


def _advice_values(values: Mapping[str, Value]) -> dict[str, Value]:
    return {n: v for n, v in values.items() if is_advice(n)}


def _advice_detail(detail: Mapping[str, Any]) -> dict[str, Any]:
    return {name: detail[name] for name in _ADVICE_DETAIL if name in detail}


def _rounded(name: str, value: Value) -> Value:
    if not isinstance(value, float):
        return value
    decimals = 2 * _DECIMALS if name in _FINE_COLUMNS else _DECIMALS
    return round(float(value), decimals) + 0.0 if math.isfinite(value) else None

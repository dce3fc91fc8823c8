"""A cycle's record while it is being filled in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from soft_sensors.nitrogen.ensemble import FeedDeficit
from twin.records import CYCLE_COLUMNS, Advice, CycleRecord, Value, bounds_of
from twin.views import CycleDetail

_DECIMALS = 3
_FINE_COLUMNS = {"n2o_emitted_kg_n", "n2o_ipcc_kg_n", "rt_modulus"}  # often below 0.01


@dataclass(slots=True, kw_only=True)
class Draft:
    """Plain values and arrays only, so that it goes into a checkpoint as it is."""

    values: dict[str, Value] = field(default_factory=dict)
    detail: dict[str, Any] = field(default_factory=dict)  # parts of a CycleDetail
    advised: bool = False
    concluded: bool = False
    estimated: bool = False  # the signals carried an estimate of N₂ when settling started

    def update(self, values: Mapping[str, Value]) -> None:
        """Set columns; NaN is unknown."""
        for name, value in values.items():
            if isinstance(value, float):
                decimals = 2 * _DECIMALS if name in _FINE_COLUMNS else _DECIMALS
                value = round(float(value), decimals) + 0.0 if math.isfinite(value) else None
            self.values[name] = value

    def set_advice(self, advice: Advice) -> None:
        """The final stripping advice."""
        self.advised = True
        self.update(
            {
                "strip_advice_min": advice.value,
                "strip_advice_at": advice.issued_s,
                "strip_advice_risk_pct": advice.risk_pct,
                "strip_status": advice.status,
                "strip_reason": advice.reason,
            }
        )

    def set_deficit(self, deficit: FeedDeficit, basis: str) -> None:
        """The deficit over the next feed."""
        columns = (*bounds_of("n2_deficit", "mg_l"), "degassing_risk_pct", "n2_deficit_basis")
        self.update(dict(zip(columns, (*deficit, basis), strict=True)))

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
        if parts.get("what_if"):
            detail["what_if"] = parts["what_if"]
        return detail

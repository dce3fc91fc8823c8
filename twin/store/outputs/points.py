"""Records as InfluxDB line protocol. A field's type follows from its name, never from its value."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from connectors.influx.lines import line
from twin.config.root import PlantConfig
from twin.records import CYCLE_COLUMNS, Advice, CycleRecord, OutputColumn, Value
from twin.store.outputs.flat_plan import flat_own, flat_plan
from twin.views import NitrogenField, Trends

PROFILE_STEP_S = 300.0
Tags = Mapping[str, str]


def advice_lines(plant: PlantConfig, advice: Advice) -> list[str]:
    """The `advice` point."""
    tags = {**_tags(plant, advice.reactor), "subject": advice.subject}
    fields = _advice_fields(advice, plant.zone)
    return _known(line("advice", tags, fields | _withdrawn(fields), advice.issued_s))


def cycle_lines(
    plant: PlantConfig, record: CycleRecord, revision: int, written_s: float
) -> list[str]:
    """The `cycle` point, and the same as a `cycle_revision` that nothing ever overwrites."""
    columns = [column for column in CYCLE_COLUMNS if column.name != "reactor"]  # that is a tag
    fields = {c.name: _typed(c, record.values.get(c.name), plant.zone) for c in columns}
    fields |= {"start": _iso(record.start_s, plant.zone), "revision": revision}
    blanks = {c.name: "" for c in columns if c.kind in ("text", "time") and not fields[c.name]}
    tags, merging = _tags(plant, record.reactor), fields | blanks
    return [
        *_known(line("cycle", tags, merging | _withdrawn(merging), record.start_s)),
        *_known(line("cycle_revision", tags, fields, written_s)),
    ]


def signal_lines(
    plant: PlantConfig, reactor: str, trends: Trends, after_s: float, *, again: bool
) -> list[str]:
    """The `signal` points later than `after_s`: each minute's values that passed validation."""
    tags, lines = _tags(plant, reactor), []
    for at in np.flatnonzero(trends["time_s"] > after_s):
        fields: dict[str, Value] = dict.fromkeys(trends["values"])
        for signal, values in trends["values"].items():
            flagged = signal in trends["flagged"] and trends["flagged"][signal][at]
            if math.isfinite(values[at]) and not flagged:
                fields[signal] = _short(values[at])
        fields |= _withdrawn(fields) if again else {}
        lines += _known(line("signal", tags, fields, float(trends["time_s"][at])))
    return lines


def profile_lines(
    plant: PlantConfig, reactor: str, field: NitrogenField, after_s: float, until_s: float
) -> list[str]:
    """The `n2_profile` points in that stretch, one per depth. Forecasts are never written."""
    tags, lines = _tags(plant, reactor), []
    for time_s, n2_mg_l in _profiles(field, after_s, min(until_s, field["forecast_from_s"])):
        layers = zip(field["depth_m"], n2_mg_l, field["saturation_mg_l"], strict=True)
        for depth_m, n2, saturation in layers:
            fields = {"n2_mg_l": _short(n2), "deficit_mg_l": _short(saturation - n2)}
            lines += _known(
                line("n2_profile", {**tags, "depth_m": f"{depth_m:05.2f}"}, fields, time_s)
            )
    return lines


def _profiles(
    field: NitrogenField, after_s: float, until_s: float
) -> Iterator[tuple[float, list[float]]]:
    # On whole multiples of the step, so that a better estimate overwrites the earlier point.
    times_s = field["time_s"]
    if not times_s.size:
        return
    first = max(
        math.floor(max(after_s, 0.0) / PROFILE_STEP_S) + 1, math.ceil(times_s[0] / PROFILE_STEP_S)
    )
    last = math.floor(min(until_s, times_s[-1]) / PROFILE_STEP_S)
    grid_s = PROFILE_STEP_S * np.arange(first, last + 1)
    if grid_s.size:
        by_depth = [np.interp(grid_s, times_s, layer) for layer in field["n2_mg_l"].T]
        yield from zip(grid_s.tolist(), np.transpose(by_depth).tolist(), strict=True)


def _tags(plant: PlantConfig, reactor: str) -> Tags:
    simulated = {"simulated": "true"} if plant.simulated else {}
    return {"plant": plant.name, "reactor": reactor, **simulated}


def _withdrawn(fields: Mapping[str, Value]) -> dict[str, Value]:
    """InfluxDB merges a point with any earlier one, so a field without a value must be named."""
    return {"withdrawn": "; ".join(name for name, value in fields.items() if value is None)}


def _typed(column: OutputColumn, value: Value, zone: ZoneInfo) -> Value:
    if value is None:
        return None
    if column.kind == "text":
        return str(value)
    if column.kind == "flag":
        return bool(value)
    return _iso(float(value), zone) if column.kind == "time" else float(value)


def _advice_fields(advice: Advice, zone: ZoneInfo) -> dict[str, Value]:
    given = asdict(advice)
    names = ("value", "low", "high", "plant_setting", "risk_pct", "unit", "status", "reason")
    return {name: given[name] for name in names} | {
        "final": bool(advice.final),
        "cycle_start": _iso(advice.cycle_start_s, zone),
        "expires": _iso(advice.expires_s, zone),
        "expires_s": advice.expires_s,
        **({} if advice.subject == "selection" else {"evidence": advice.evidence}),
        **(_plan_fields(advice, zone) if advice.subject == "plan" else {}),
    }


def _plan_fields(advice: Advice, zone: ZoneInfo) -> dict[str, Value]:
    parts = flat_plan(advice.plan) | flat_own(advice.plan)
    return {
        name: _typed(OutputColumn(name, kind, ""), value, zone)
        for name, (kind, value) in parts.items()
    }


def _iso(time_s: float, zone: ZoneInfo) -> str:
    return datetime.fromtimestamp(time_s, zone).isoformat(timespec="seconds")


def _short(value: float) -> float:
    return round(float(value), 4)


def _known(text: str | None) -> list[str]:
    return [] if text is None else [text]

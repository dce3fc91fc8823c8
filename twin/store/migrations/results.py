"""What the engine gave out, wherever it is kept."""

from collections.abc import Mapping

from twin.config import ReactorConfig
from twin.records import CYCLE_COLUMNS
from twin.store.migrations import forecasts
from twin.store.migrations.blobs import Tree

Reactors = Mapping[str, ReactorConfig]  # by name; one that was removed is missing


def advice(fields: Tree) -> Tree:
    """The fields of an `Advice`."""
    selection = {"settle_min": None, "mixed_wasting_pct_d": None}
    new: Tree = {"evidence": None, "plan": None, "reasons": []} | selection | fields
    if plan := new["plan"]:  # it gave times, and no setpoints
        none: Tree = dict.fromkeys(("ammonium_setpoint_mg_l", "nitrate_setpoint_mg_l"))
        none["keep_setpoints"] = True
        endings = {name: none | plan[name] for name in ("advised", "own")}
        new["plan"] = {"capacity_m3_d": None, "runners_up": []} | plan | endings
    return new


def condition(fields: Tree) -> Tree:
    """A `Condition`."""
    return fields


def values(old: Tree) -> Tree:
    """A cycle's values, in which a column that came later is unknown."""
    return dict.fromkeys(column.name for column in CYCLE_COLUMNS) | old


def lab_result(fields: Tree) -> Tree:
    """The fields of a `LabResult`."""
    return {"svi5_ml_g": None, "svi30_ml_g": None} | fields


def detail(parts: Tree, name: str, reactors: Reactors, course: Tree | None = None) -> Tree:
    """A cycle's detail, or as much as there is. `course` has phases and trends if that has none."""
    parts = dict(parts)
    if parts.get("sizes"):
        parts["sizes"] = (
            dict.fromkeys(("skill", "curve", "analysis_g_l", "target_bed")) | parts["sizes"]
        )
    if parts.get("plan"):
        parts["plan"] = advice(parts["plan"])
    for key in ("what_if", "plan_what_if"):
        if parts.get(key):
            seen = (course or {}) | parts
            parts[key] = forecasts.outlook(parts[key], seen, name, reactors.get(name))
    if state := parts.get("what_if"):
        parts["what_if"] = forecasts.with_ending(state, parts["risk"], reactors.get(name))
    return parts


def snapshot(old: Tree, name: str, reactors: Reactors) -> Tree:
    """A reactor as it was last seen."""
    shown = {"evidence": "none", "cycle_number": int(old["cycle_start_s"] is not None)} | detail(
        old, name, reactors
    )
    for subject in ("stripping", "selection"):
        shown[subject] = old[subject] and advice(old[subject])
    return shown | {"conditions": [condition(fields) for fields in old["conditions"]]}

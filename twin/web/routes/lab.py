"""Lab results: entered, added to, edited and withdrawn. The audit trail keeps what stood before."""

from datetime import datetime
from typing import Any, TypedDict

from fastapi import APIRouter, HTTPException, Response
from pydantic import Field, StrictFloat

from twin.config.sludge import MAX_SIEVES
from twin.lab import LabResult
from twin.web.control_room import ControlRoom
from twin.web.routes.common import (
    Body,
    Name,
    ReactorOrAll,
    Replaces,
    TheAct,
    ThePlant,
    TheReactor,
    Time,
    answer,
    reactor_named,
    same_minute,
    sampling_time_s,
)
from twin.web.schema import answers

router = APIRouter(tags=["operator"])
_QUANTITIES = {"mlss_g_l", "sieves_um", "g_l", "svi5_ml_g", "svi30_ml_g"}


class LabEntry(Body):
    """MLSS, SVI or a sieve analysis. `g_l` has one value more than `sieves_um`, finest first."""

    reactor: Name
    sampled_at: datetime | None = Field(None, description="Without an offset: plant time. Else now")
    replaces_s: Replaces = None
    mlss_g_l: StrictFloat | None = None
    sieves_um: list[StrictFloat] = Field([], max_length=MAX_SIEVES)
    g_l: list[StrictFloat] = Field([], max_length=MAX_SIEVES + 1)
    svi5_ml_g: StrictFloat | None = None
    svi30_ml_g: StrictFloat | None = None


class StoredResult(TypedDict):
    """A result as it now stands. One that is `too_old` no longer changes the estimate."""

    reactor: str
    sampled_s: float
    reported_s: float | None
    mlss_g_l: float | None
    sieves_um: list[float]
    g_l: list[float]
    svi5_ml_g: float | None
    svi30_ml_g: float | None
    too_old: bool


@router.get("/lab", responses=answers(list[StoredResult]))
def lab_results(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """Lab results, oldest first."""
    return answer(_judged(plant, plant.store.lab.all(reactor)))


@router.post("/lab", responses=answers(StoredResult))
def enter_lab_result(act: TheAct, given: LabEntry) -> Response:
    """Add a result, or merge it into the one of that minute. `replaces_s` edits one as a whole."""
    name, store = reactor_named(act.plant, given.reactor).name, act.plant.store
    sampled_s = sampling_time_s(act, given.sampled_at, given.replaces_s)
    measured = {
        k: v for k, v in given.model_dump(include=_QUANTITIES).items() if v not in (None, [])
    }
    LabResult(reactor=name, sampled_s=sampled_s, **measured)  # merging must not hide its faults
    with store.transaction():
        stored = store.lab.all(name)
        edited = None if given.replaces_s is None else _the_one(stored, given.replaces_s)
        met = (r for r in stored if r is not edited and same_minute(r["sampled_s"], sampled_s))
        other = None if edited and edited["sampled_s"] == sampled_s else next(met, None)
        kept = other or {"reactor": name, "sampled_s": sampled_s}
        fields = LabResult.from_dict(kept | measured | {"reported_s": None}).to_dict()
        if edited and edited["sampled_s"] != fields["sampled_s"]:
            store.lab.remove(name, edited["sampled_s"])
        elif fields == (edited or other):
            return answer(_judged(act.plant, [fields])[0])
        store.lab.put([fields])
        act.record_entry("lab", name, fields, edited, other)
    return answer(_judged(act.plant, [fields])[0])


@router.delete("/lab", status_code=204)
def withdraw_lab_result(act: TheAct, reactor: TheReactor, sampled_s: Time) -> None:
    """Withdraw a result. The audit trail keeps its values."""
    store = act.plant.store
    with store.transaction():
        fields = _the_one(store.lab.all(reactor.name), sampled_s)
        store.lab.remove(reactor.name, sampled_s)
        act.record("lab-withdrawn", reactor.name, fields)


def _the_one(stored: list[dict[str, Any]], sampled_s: float) -> dict[str, Any]:
    for fields in stored:
        if fields["sampled_s"] == sampled_s:
            return fields
    raise HTTPException(404, "This reactor has no result sampled at that time.")


def _judged(plant: ControlRoom, results: list[dict[str, Any]]) -> list[dict[str, Any]]:
    from_s = {n: s["sludge"]["lab_from_s"] for n, s in plant.snapshots().items() if "sludge" in s}
    return [r | {"too_old": r["sampled_s"] < from_s.get(r["reactor"], 0.0)} for r in results]

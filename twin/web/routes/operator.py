"""What people put in: lab results, decisions on advice, and resets. All of it is audited."""

from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import Field, StrictBool, StrictFloat

from connectors.errors import InputError
from twin.config.sludge import MAX_SIEVES
from twin.lab import LabResult
from twin.store.operators import AuditEntry
from twin.web.control_room import DECISION, ControlRoom
from twin.web.routes.common import (
    Act,
    Body,
    Name,
    ReactorOrAll,
    Reason,
    TheAct,
    ThePlant,
    TheReactor,
    Time,
    answer,
    reactor_named,
)
from twin.web.schema import answers

CLOCK_TOLERANCE_S = 600  # between the lab's watch and the plant's clock
EARLIEST_YEAR = 2000
router = APIRouter(tags=["operator"])


class LabEntry(Body):
    """MLSS, SVI or a sieve analysis. `g_l` has one value more than `sieves_um`, finest first."""

    reactor: Name
    sampled_at: datetime | None = Field(None, description="Without an offset: plant time. Else now")
    mlss_g_l: StrictFloat | None = None
    sieves_um: list[StrictFloat] = Field([], max_length=MAX_SIEVES)
    g_l: list[StrictFloat] = Field([], max_length=MAX_SIEVES + 1)
    svi5_ml_g: StrictFloat | None = None
    svi30_ml_g: StrictFloat | None = None


class Answer(Body):
    """Accepts or declines the advice issued at `issued_s`. Declining needs a reason."""

    reactor: Name
    subject: Literal["stripping", "selection", "plan"]
    issued_s: float
    accepted: StrictBool
    reason: Reason = ""


class Reset(Body):
    """Which reactor, and why."""

    reactor: Name
    reason: Annotated[Reason, Field(min_length=1)]


@router.get("/lab", responses=answers(list[LabResult]))
def lab_results(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """Lab results, oldest first."""
    return answer(plant.store.lab.all(reactor))


@router.post("/lab", responses=answers(LabResult))
def enter_lab_result(act: TheAct, given: LabEntry) -> Response:
    """Add a result. One with the same reactor and sampling time is a correction and replaces it."""
    result = LabResult(
        reactor=reactor_named(act.plant, given.reactor).name,
        sampled_s=sampling_time_s(act, given.sampled_at),
        mlss_g_l=given.mlss_g_l,
        sieves_um=tuple(given.sieves_um),
        g_l=tuple(given.g_l),
        svi5_ml_g=given.svi5_ml_g,
        svi30_ml_g=given.svi30_ml_g,
    )
    store, fields = act.plant.store, result.to_dict()
    with store.transaction():
        replaced = _stored_result(act.plant, result.reactor, result.sampled_s)
        if store.lab.put([fields]):
            act.record("lab-entered", result.reactor, fields | {"replaced": replaced})
    return answer(fields)


@router.delete("/lab", status_code=204)
def withdraw_lab_result(act: TheAct, reactor: TheReactor, sampled_s: Time) -> None:
    """Withdraw a result. The audit trail keeps its values."""
    with act.plant.store.transaction():
        if (fields := _stored_result(act.plant, reactor.name, sampled_s)) is None:
            raise HTTPException(404, "This reactor has no result sampled at that time.")
        act.plant.store.lab.remove(reactor.name, sampled_s)
        act.record("lab-withdrawn", reactor.name, fields)


@router.post("/decisions", status_code=204)
def decide(act: TheAct, given: Answer) -> None:
    """Record that advice was accepted or declined. Nothing is sent to the plant."""
    name = reactor_named(act.plant, given.reactor).name
    if not (given.accepted or given.reason):
        raise InputError("give a reason for declining")
    advice = _issued(act.plant, name, given)
    current = any(r["current"] for r in act.plant.state()["reactors"] if r["name"] == name)
    if not current or act.time_s >= advice["expires_s"]:
        raise HTTPException(409, "Use the plant's own setting. That advice has expired.")
    kept = {key: advice[key] for key in ("value", "unit", "plant_setting", "cycle_start_s")}
    if given.subject == "plan":
        kept["advised"] = advice["plan"] and advice["plan"]["advised"]
    act.record(DECISION, name, given.model_dump(exclude={"reactor"}) | kept)


@router.post("/learning/reset", status_code=204)
def reset_learning(act: TheAct, given: Reset) -> None:
    """Ask the service to forget what it has learned about a reactor."""
    name = reactor_named(act.plant, given.reactor).name
    act.plant.store.ask_reset(name, act.who, given.reason)


@router.get("/audit", responses=answers(list[AuditEntry]))
def audit(
    plant: ThePlant,
    reactor: ReactorOrAll,
    action: Annotated[str | None, Query(max_length=100)] = None,
    before_id: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
    limit: Annotated[int, Query(ge=1, le=5000)] = 100,
) -> Response:
    """Who did what, and every change of an alarm's state; newest first."""
    entries = plant.store.audit.recent(reactor, action=action, before_id=before_id, limit=limit)
    return answer(entries)


def sampling_time_s(act: Act, sampled_at: datetime | None) -> float:
    """A time that someone typed, which must not lie in the future; now if there is none."""
    if sampled_at is None:
        return float(int(act.time_s))
    if sampled_at.year < EARLIEST_YEAR:
        raise InputError(f"the sampling time lies before {EARLIEST_YEAR}; correct the year")
    zone = sampled_at.tzinfo or act.plant.config.plant.zone
    sampled_s = sampled_at.replace(tzinfo=zone).timestamp()
    if sampled_s > act.time_s + CLOCK_TOLERANCE_S:
        raise InputError("the sampling time lies in the future; correct it")
    return sampled_s


def _stored_result(plant: ControlRoom, reactor: str, sampled_s: float) -> dict[str, Any] | None:
    return next((r for r in plant.store.lab.all(reactor) if r["sampled_s"] == sampled_s), None)


def _issued(plant: ControlRoom, reactor: str, given: Answer) -> dict[str, Any]:
    if logged := plant.store.advice.get(reactor, given.subject, given.issued_s):
        return asdict(logged)
    # A lab result renews the selection advice in the snapshot before the next cycle logs it.
    snapshot = plant.snapshots().get(reactor)
    shown = snapshot.get(given.subject) if snapshot else None
    if shown is None or shown["issued_s"] != given.issued_s:
        raise HTTPException(404, "Look at the present advice again. No such advice was issued.")
    return shown

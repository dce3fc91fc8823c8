"""What people put in: decisions on advice, and resets. All of it is audited."""

from dataclasses import asdict
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import StrictBool

from connectors.errors import InputError
from twin.store.operators import AuditEntry
from twin.web.control_room import DECISION, ControlRoom
from twin.web.routes.common import (
    Body,
    Name,
    NeededReason,
    ReactorOrAll,
    Reason,
    TheAct,
    ThePlant,
    answer,
    reactor_named,
)
from twin.web.schema import answers

router = APIRouter(tags=["operator"])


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
    reason: NeededReason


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


def _issued(plant: ControlRoom, reactor: str, given: Answer) -> dict[str, Any]:
    if logged := plant.store.advice.get(reactor, given.subject, given.issued_s):
        return asdict(logged)
    # A lab result renews the selection advice in the snapshot before the next cycle logs it.
    snapshot = plant.snapshots().get(reactor)
    shown = snapshot.get(given.subject) if snapshot else None
    if shown is None or shown["issued_s"] != given.issued_s:
        raise HTTPException(404, "Look at the present advice again. No such advice was issued.")
    return shown

"""What people find at a reactor: scum during a feed, and dissolved gas. All of it is audited."""

from datetime import datetime
from typing import Annotated, Literal, TypedDict

from fastapi import APIRouter, HTTPException, Response
from pydantic import Field, StrictBool, StrictFloat

from twin.engine.nitrogen.evidence import FEED_SLACK_S, SCUM_STAYS_S
from twin.engine.wording import USE_WORDS
from twin.lab.findings import Finding, GasReading, Sighting, key_of, to_fields
from twin.views import SpotView, Use
from twin.web.control_room import ControlRoom
from twin.web.routes.common import (
    LAST_TIME_S,
    Act,
    Body,
    Name,
    ReactorOrAll,
    TheAct,
    ThePlant,
    TheReactor,
    Time,
    answer,
    reactor_named,
)
from twin.web.routes.operator import sampling_time_s
from twin.web.schema import answers

router = APIRouter(tags=["operator"])
_ACTIONS = {"sighting": "sighting", "gas": "gas-reading"}


class SightingEntry(Body):
    """Whether the scum of degassing was seen during a feed."""

    reactor: Name
    seen: StrictBool
    feed_s: Annotated[float, Field(ge=0, le=LAST_TIME_S)] | None = Field(
        None, description="A moment in that feed, such as its cycle's start. Else the last feed"
    )


class GasEntry(Body):
    """A hand-held meter's reading, between the end of stripping and the next feed."""

    reactor: Name
    sampled_at: datetime | None = Field(None, description="Without an offset: plant time. Else now")
    gas_pressure_kpa: StrictFloat = Field(description="Total, and absolute")
    oxygen_mg_l: StrictFloat
    air_pressure_kpa: StrictFloat | None = None


class Judged(TypedDict):
    """What the twin has made of a finding. `note` says `use` in words."""

    reactor: str
    reported_s: float
    use: Use
    note: str


class StoredSighting(Judged):
    """Scum was seen, or not, in the feed at `feed_s`."""

    feed_s: float
    seen: bool


class StoredGasReading(Judged):
    """Once it is used, `n2` has it as dissolved N₂, beside the estimate made without it."""

    sampled_s: float
    gas_pressure_kpa: float
    oxygen_mg_l: float
    air_pressure_kpa: float | None
    n2: SpotView | None


@router.get("/sightings", responses=answers(list[StoredSighting]))
def sightings(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """Sightings, oldest first, and whether each is used."""
    return answer(_judged(plant, plant.store.findings.all(reactor), "sighting"))


@router.post("/sightings", responses=answers(StoredSighting))
def enter_sighting(act: TheAct, given: SightingEntry) -> Response:
    """Say "seen" or "not seen" of a feed. It replaces an earlier word on that feed."""
    name = reactor_named(act.plant, given.reactor).name
    feed_s = _feed_s(act.plant, name, given.feed_s)
    reported_s = max(act.time_s, feed_s)
    return _enter(
        act, Sighting(reactor=name, feed_s=feed_s, seen=given.seen, reported_s=reported_s)
    )


@router.delete("/sightings", status_code=204)
def withdraw_sighting(act: TheAct, reactor: TheReactor, feed_s: Time) -> None:
    """Withdraw a sighting. The audit trail keeps it."""
    _withdraw(act, reactor.name, "sighting", feed_s)


@router.get("/gas-readings", responses=answers(list[StoredGasReading]))
def gas_readings(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """Readings of a hand-held meter, oldest first, and whether each is used."""
    return answer(_judged(plant, plant.store.findings.all(reactor), "gas"))


@router.post("/gas-readings", responses=answers(StoredGasReading))
def enter_gas_reading(act: TheAct, given: GasEntry) -> Response:
    """Add a reading. One with the same reactor and time is a correction and replaces it."""
    sampled_s = sampling_time_s(act, given.sampled_at)
    reading = GasReading(
        reactor=reactor_named(act.plant, given.reactor).name,
        sampled_s=sampled_s,
        reported_s=max(act.time_s, sampled_s),
        **given.model_dump(exclude={"reactor", "sampled_at"}),
    )
    return _enter(act, reading)


@router.delete("/gas-readings", status_code=204)
def withdraw_gas_reading(act: TheAct, reactor: TheReactor, sampled_s: Time) -> None:
    """Withdraw a reading. The audit trail keeps its values."""
    _withdraw(act, reactor.name, "gas", sampled_s)


def _feed_s(plant: ControlRoom, reactor: str, at_s: float | None) -> float:
    """The start of the feed that was running then, or of the last one."""
    until_s = LAST_TIME_S if at_s is None else at_s + FEED_SLACK_S
    stored = plant.store.cycles.between(reactor, end_s=until_s, limit=1, newest_first=True)
    starts_s = [cycle.start_s for cycle in stored]
    snapshot = plant.snapshots().get(reactor)
    if snapshot and (running_s := snapshot["cycle_start_s"]) and running_s < until_s:
        starts_s.append(running_s)
    if not starts_s or (at_s is not None and at_s - max(starts_s) > SCUM_STAYS_S):
        raise HTTPException(404, "Give the start of a cycle. The twin knows of no such feed.")
    return max(starts_s)


def _enter(act: Act, finding: Finding) -> Response:
    store, (kind, time_s) = act.plant.store, key_of(finding)
    with store.transaction():
        before = store.findings.get(finding.reactor, kind, time_s)
        store.findings.put([finding])
        details = to_fields(finding) | {"replaced": before and to_fields(before)}
        act.record(f"{_ACTIONS[kind]}-entered", finding.reactor, details)
    return answer(_judged(act.plant, [finding], kind)[0])


def _withdraw(act: Act, reactor: str, kind: Literal["sighting", "gas"], time_s: float) -> None:
    store, action = act.plant.store, _ACTIONS[kind]
    with store.transaction():
        if (finding := store.findings.get(reactor, kind, time_s)) is None:
            what = action.replace("-", " ")
            raise HTTPException(404, f"This reactor has no {what} at that time.")
        store.findings.remove(reactor, kind, time_s)
        act.record(f"{action}-withdrawn", reactor, to_fields(finding))


def _judged(plant: ControlRoom, findings: list[Finding], kind: str) -> list[dict[str, object]]:
    """Those of one kind, with the engine's last word on each."""
    known = {
        (name, use["time_s"], use["reported_s"]): use
        for name, snapshot in plant.snapshots().items()
        for use in snapshot.get("findings", [])
        if use["kind"] == kind
    }
    judged = []
    for finding in (finding for finding in findings if key_of(finding)[0] == kind):
        found = known.get((finding.reactor, key_of(finding)[1], finding.reported_s))
        use = found["use"] if found else "waiting"
        spot = {"n2": found and found["spot"]} if kind == "gas" else {}
        judged.append(to_fields(finding) | {"use": use, "note": USE_WORDS[use], **spot})
    return judged

"""What people find at a reactor: scum, the bed, and dissolved gas. All of it is audited."""

from datetime import datetime
from typing import Annotated, Literal, TypedDict

from fastapi import APIRouter, HTTPException, Response
from pydantic import Field, StrictBool, StrictFloat

from connectors.errors import InputError
from twin.config.experience import ExperienceConfig
from twin.engine.nitrogen.ledger import FEED_SLACK_S, SCUM_STAYS_S
from twin.engine.wording import USE_WORDS
from twin.lab.findings import (
    KINDS,
    DipReading,
    Experience,
    Finding,
    GasReading,
    Sighting,
    key_of,
    stated_experience,
    to_fields,
)
from twin.views import SpotView, Use
from twin.web.control_room import ControlRoom
from twin.web.routes.common import (
    LAST_TIME_S,
    Act,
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
_ACTIONS = {"gas": "gas-reading", "solids": "effluent-sample"}  # where it is not the kind itself


class SightingEntry(Body):
    """Whether the scum of degassing was seen during a feed."""

    reactor: Name
    seen: StrictBool
    replaces_s: Replaces = None
    feed_s: Annotated[float, Field(ge=0, le=LAST_TIME_S)] | None = Field(
        None, description="A moment in that feed, such as its cycle's start. Else the last feed"
    )
    feed_at: datetime | None = Field(None, description="In place of `feed_s`, as for a dip")


class GasEntry(Body):
    """A hand-held meter's reading, between the end of stripping and the next feed."""

    reactor: Name
    sampled_at: datetime | None = Field(None, description="Without an offset: plant time. Else now")
    gas_pressure_kpa: StrictFloat = Field(description="Total, and absolute")
    oxygen_mg_l: StrictFloat
    air_pressure_kpa: StrictFloat | None = None
    replaces_s: Replaces = None


class ExperienceEntry(ExperienceConfig):
    """How often the scum of degassing was seen. The period includes both days."""

    reactor: Name
    replaces_s: Replaces = None


class DipEntry(Body):
    """The bed's height above the floor as a feed started, and as it ended."""

    reactor: Name
    feed_at: datetime | None = Field(
        None, description="A moment in that feed; without an offset, plant time. Else the last feed"
    )
    start_m: StrictFloat
    end_m: StrictFloat
    replaces_s: Replaces = None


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


class StoredExperience(Judged):
    """It covers the feeds from `from_s` until `to_s`. If `configured`, it stands in that file."""

    from_s: float
    to_s: float
    scum: Literal["never", "rarely", "often"]
    looks_per_week: float
    configured: bool


class StoredDip(Judged):
    """The bed in the feed at `feed_s`."""

    feed_s: float
    start_m: float
    end_m: float


class StoredSolids(Judged):
    """A composite sample of the effluent, over the 24 hours around `sampled_s`."""

    sampled_s: float
    solids_mg_l: float | None
    total_n_mg_l: float | None
    total_p_mg_l: float | None


class LookRequest(TypedDict):
    """The twin asks someone to look for scum, late in the feed that it expects at `feed_s`."""

    reactor: str
    feed_s: float


@router.get("/looks", responses=answers(list[LookRequest]))
def looks(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """The requests that are open. A sighting answers one."""
    return answer(
        [
            LookRequest(reactor=state["name"], feed_s=feed_s)
            for state in plant.state()["reactors"]
            if reactor in (None, state["name"])
            and state["certainty"]
            and (feed_s := state["certainty"]["look_feed_s"])
        ]
    )


@router.get("/sightings", responses=answers(list[StoredSighting]))
def sightings(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """Sightings, oldest first, and whether each is used."""
    return answer(_judged(plant, plant.store.findings.all(reactor), "sighting"))


@router.post("/sightings", responses=answers(StoredSighting))
def enter_sighting(act: TheAct, given: SightingEntry) -> Response:
    """Say "seen" or "not seen" of a feed. It replaces an earlier word on that feed."""
    name = reactor_named(act.plant, given.reactor).name
    at_s = sampling_time_s(act, given.feed_at) if given.feed_at else given.feed_s
    feed_s = _feed_s(act.plant, name, given.replaces_s if at_s is None else at_s)
    reported_s = max(act.time_s, feed_s)
    sighting = Sighting(reactor=name, feed_s=feed_s, seen=given.seen, reported_s=reported_s)
    return _enter(act, sighting, given.replaces_s)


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
    """Add a reading. It takes the place of one in the same minute."""
    name = reactor_named(act.plant, given.reactor).name
    typed_s = sampling_time_s(act, given.sampled_at, given.replaces_s)
    taken_s = (f.sampled_s for f in act.plant.store.findings.all(name) if isinstance(f, GasReading))
    sampled_s = next((each_s for each_s in taken_s if same_minute(each_s, typed_s)), typed_s)
    reading = GasReading(
        reactor=name,
        sampled_s=sampled_s,
        reported_s=max(act.time_s, sampled_s),
        **given.model_dump(exclude={"reactor", "sampled_at", "replaces_s"}),
    )
    return _enter(act, reading, given.replaces_s)


@router.delete("/gas-readings", status_code=204)
def withdraw_gas_reading(act: TheAct, reactor: TheReactor, sampled_s: Time) -> None:
    """Withdraw a reading. The audit trail keeps its values."""
    _withdraw(act, reactor.name, "gas", sampled_s)


@router.get("/experience", responses=answers(list[StoredExperience]))
def experience(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """Statements of experience, the configured ones first, and whether each is used."""
    stated = [each for each in stated_experience(plant.config) if reactor in (None, each.reactor)]
    return answer(_judged(plant, [*stated, *plant.store.findings.all(reactor)], "experience"))


@router.post("/experience", responses=answers(StoredExperience))
def enter_experience(act: TheAct, given: ExperienceEntry) -> Response:
    """Add a statement. For the feeds that it covers, it takes the place of earlier ones."""
    name, zone = reactor_named(act.plant, given.reactor).name, act.plant.config.plant.zone
    if given.last > datetime.fromtimestamp(act.time_s, zone).date():
        raise InputError("the period ends in the future; state only what has been seen")
    return _enter(act, Experience.of(given, name, zone, act.time_s), given.replaces_s)


@router.delete("/experience", status_code=204)
def withdraw_experience(act: TheAct, reactor: TheReactor, from_s: Time) -> None:
    """Withdraw a statement. The audit trail keeps it."""
    stated = {(each.reactor, each.from_s) for each in stated_experience(act.plant.config)}
    entered = act.plant.store.findings.get(reactor.name, "experience", from_s)
    if (reactor.name, from_s) in stated and not entered:
        raise HTTPException(409, "This statement stands in the configuration. Remove it there.")
    _withdraw(act, reactor.name, "experience", from_s)


@router.get("/dips", responses=answers(list[StoredDip]))
def dips(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """Dips of the bed, oldest first, and whether each is used."""
    return answer(_judged(plant, plant.store.findings.all(reactor), "dip"))


@router.post("/dips", responses=answers(StoredDip))
def enter_dip(act: TheAct, given: DipEntry) -> Response:
    """Add a dip. It replaces an earlier one in that feed."""
    reactor = reactor_named(act.plant, given.reactor)
    if max(given.start_m, given.end_m) >= reactor.depth_m:
        raise InputError(
            f"the water is {reactor.depth_m:g} m deep; give the bed's height above the floor, in m"
        )
    at_s = sampling_time_s(act, given.feed_at) if given.feed_at else given.replaces_s
    feed_s = _feed_s(act.plant, reactor.name, at_s)
    heights_m = given.model_dump(include={"start_m", "end_m"})
    reported_s = max(act.time_s, feed_s)
    dip = DipReading(reactor=reactor.name, feed_s=feed_s, reported_s=reported_s, **heights_m)
    return _enter(act, dip, given.replaces_s)


@router.delete("/dips", status_code=204)
def withdraw_dip(act: TheAct, reactor: TheReactor, feed_s: Time) -> None:
    """Withdraw a dip. The audit trail keeps its values."""
    _withdraw(act, reactor.name, "dip", feed_s)


@router.get("/effluent-solids", responses=answers(list[StoredSolids]))
def effluent_solids(plant: ThePlant, reactor: ReactorOrAll) -> Response:
    """The lab's samples of the effluent, oldest first, and whether each is used."""
    return answer(_judged(plant, plant.store.findings.all(reactor), "solids"))


@router.delete("/effluent-solids", status_code=204)
def withdraw_effluent_solids(act: TheAct, reactor: TheReactor, sampled_s: Time) -> None:
    """Withdraw a sample. The audit trail keeps its value."""
    _withdraw(act, reactor.name, "solids", sampled_s)


def _feed_s(plant: ControlRoom, reactor: str, at_s: float | None) -> float:
    """The start of the feed that was running then, or of the last one."""
    until_s = LAST_TIME_S if at_s is None else at_s + FEED_SLACK_S
    stored = plant.store.cycles.between(reactor, end_s=until_s, limit=1, newest_first=True)
    starts_s = [cycle.start_s for cycle in stored]
    snapshot = plant.snapshots().get(reactor)
    if snapshot and (running_s := snapshot["cycle_start_s"]) and running_s < until_s:
        starts_s.append(running_s)
    if not starts_s or (at_s is not None and at_s - max(starts_s) > SCUM_STAYS_S):
        raise HTTPException(404, "The twin knows of no such feed. Give the start of a cycle.")
    return max(starts_s)


def _enter(act: Act, finding: Finding, replaces_s: float | None) -> Response:
    """In place of the one that is edited, and of any that stood at its own time."""
    store, name, (kind, time_s) = act.plant.store, finding.reactor, key_of(finding)
    with store.transaction():
        edited = None if replaces_s is None else _take(act, name, kind, replaces_s)
        before = (to_fields(f) for f in (edited, store.findings.get(name, kind, time_s)) if f)
        store.findings.put([finding])
        act.record_entry(_ACTIONS.get(kind, kind), name, to_fields(finding), *before)
    return answer(_judged(act.plant, [finding], kind)[0])


def _withdraw(act: Act, reactor: str, kind: str, time_s: float) -> None:
    with act.plant.store.transaction():
        fields = to_fields(_take(act, reactor, kind, time_s))
        act.record(f"{_ACTIONS.get(kind, kind)}-withdrawn", reactor, fields)


def _take(act: Act, reactor: str, kind: str, time_s: float) -> Finding:
    """Out of the store."""
    if (finding := act.plant.store.findings.get(reactor, kind, time_s)) is None:
        raise HTTPException(404, f"This reactor has no {KINDS[kind].label} at that time.")
    act.plant.store.findings.remove(reactor, kind, time_s)
    return finding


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
        own: dict[str, object] = {"n2": found and found["spot"]} if kind == "gas" else {}
        if kind == "experience":
            own = {"configured": finding in stated_experience(plant.config)}
        judged.append(to_fields(finding) | {"use": use, "note": USE_WORDS[use], **own})
    return judged

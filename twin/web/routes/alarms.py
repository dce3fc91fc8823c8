"""Reading and answering alarms."""

from fastapi import APIRouter, Response
from pydantic import Field

from twin.store import alarms
from twin.web.routes.common import Body, Name, NeededReason, TheAct, ThePlant, answer
from twin.web.schema import answers

router = APIRouter(prefix="/alarms", tags=["alarms"], responses=answers(list[alarms.Alarm]))


class OneAlarm(Body):
    """Names an alarm."""

    key: Name


class Shelving(OneAlarm):
    """For how long, on the plant's clock, and why."""

    minutes: float = Field(ge=1, le=alarms.MAX_SHELVE_MIN)
    reason: NeededReason


@router.get("")
def list_alarms(plant: ThePlant) -> Response:
    """Standing, unacknowledged, shelved and suppressed alarms, most urgent first."""
    return answer(plant.alarms())


@router.post("/acknowledge")
def acknowledge(act: TheAct, given: OneAlarm) -> Response:
    """Say that the alarm has been seen. Answers with the list."""
    alarms.acknowledge(act.plant.store, given.key, act.who, act.time_s)
    return list_alarms(act.plant)


@router.post("/shelve")
def shelve(act: TheAct, given: Shelving) -> Response:
    """Take the alarm out of view for a while. Answers with the list."""
    store = act.plant.store
    alarms.shelve(store, given.key, act.who, act.time_s, minutes=given.minutes, reason=given.reason)
    return list_alarms(act.plant)


@router.post("/unshelve")
def unshelve(act: TheAct, given: OneAlarm) -> Response:
    """Bring a shelved alarm back early. Answers with the list."""
    alarms.unshelve(act.plant.store, given.key, act.who, act.time_s)
    return list_alarms(act.plant)

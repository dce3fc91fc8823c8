"""The plant now."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from twin.store import StoreError
from twin.views import Snapshot
from twin.web.control_room import ControlRoom
from twin.web.limits import MAX_STREAMS
from twin.web.routes.common import ThePlant, TheReactor, answer, to_json
from twin.web.schema import PlantInfo, ReactorState, State, System, answers

EVENT_INTERVAL_S = 1.0
router = APIRouter(tags=["now"])


@router.get("/plant", responses=answers(PlantInfo))
def plant_info(plant: ThePlant) -> Response:
    """The plant's name, time zone and reactors."""
    return answer(plant.info())


@router.get("/state", responses=answers(State))
def state(plant: ThePlant) -> Response:
    """The service's status, every reactor at a glance, and the alarms."""
    return answer(plant.state())


@router.get("/reactors", responses=answers(list[ReactorState]))
def reactors(plant: ThePlant) -> Response:
    """Every reactor at a glance: phase, advice, risk and signals."""
    return answer(plant.state()["reactors"])


@router.get("/snapshot", responses=answers(Snapshot))
def snapshot(plant: ThePlant, reactor: TheReactor) -> Response:
    """One reactor in full, as of its `time_s`. Only `/api/reactors` says if advice has expired."""
    if (found := plant.snapshots().get(reactor.name)) is None:
        raise HTTPException(404, "This reactor has had no data yet.")
    return answer(found)


@router.get("/system", responses=answers(System))
def system(plant: ThePlant, limit: Annotated[int, Query(ge=0, le=5000)] = 50) -> Response:
    """Sources, gaps and InfluxDB, with the latest `limit` points that it refused."""
    return answer(System(health=plant.health(), refused=plant.store.outbox.refused(limit)))


class EventStream(StreamingResponse):
    """Server-sent events."""

    media_type = "text/event-stream"


@router.get("/events", response_class=EventStream)
async def events(plant: ThePlant, request: Request) -> Response:
    """Each second an event `state`, holding what `/api/state` answers. Silence means trouble."""
    if request.app.state.streams >= MAX_STREAMS:
        raise HTTPException(429, f"Close another page. {MAX_STREAMS} pages are open already.")
    return EventStream(_stream(plant, request), headers={"X-Accel-Buffering": "no"})


async def _stream(plant: ControlRoom, request: Request) -> AsyncIterator[str]:
    server = request.app.state
    token = request.cookies.get(server.accounts.cookie, "")
    by_session = server.accounts.needed_to_read and server.accounts.by_token(token)
    server.streams += 1
    try:
        while not server.closing and (not by_session or server.accounts.by_token(token)):
            yield await run_in_threadpool(_event, plant)
            await asyncio.sleep(EVENT_INTERVAL_S)
    except StoreError:
        return  # the page then shows that it has lost the twin
    finally:
        server.streams -= 1


def _event(plant: ControlRoom) -> str:
    return f"event: state\ndata: {json.dumps(to_json(plant.state()), separators=(',', ':'))}\n\n"

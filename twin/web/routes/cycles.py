"""Past cycles, N₂O totals, and what a cycle would have given under other conditions."""

from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import StreamingResponse

from connectors.errors import InputError
from twin import engine
from twin.records import CYCLE_COLUMNS, CycleRecord
from twin.store.outputs.cycles_csv import cycles_csv
from twin.views import CycleDetail
from twin.web.control_room import ControlRoom
from twin.web.routes.common import (
    LAST_TIME_S,
    OptionalTime,
    ReactorOrAll,
    ThePlant,
    TheReactor,
    Time,
    answer,
)
from twin.web.schema import CycleValues, N2oTotal, StoredCycle, WhatIf, answers

MAX_CYCLES = 5000
_NOT_KEPT = (
    "Choose a more recent cycle, or replay again without --brief. A what-if starts from the "
    "cycle's curves, and those are not kept."
)
_READ_AT_ONCE = 1000
_LATEST = 8  # cycles among which a usable one is looked for
_SAME_TIME_S = 1e-3
_COLUMN_NAMES = tuple(column.name for column in CYCLE_COLUMNS)
router = APIRouter(tags=["history"])


@router.get("/cycles", responses=answers(list[CycleValues]))
def cycles(
    plant: ThePlant,
    reactor: ReactorOrAll,
    from_s: Time = 0,
    to_s: Time = LAST_TIME_S,
    limit: Annotated[int, Query(ge=1, le=MAX_CYCLES)] = 500,
    columns: Annotated[str | None, Query(description="Names, separated by commas")] = None,
) -> Response:
    """The latest `limit` cycles that start from `from_s` and before `to_s`, oldest first."""
    names = columns.split(",") if columns else _COLUMN_NAMES
    if not set(names) <= set(_COLUMN_NAMES):
        raise InputError("columns: one name is unknown; use the column names of cycles.csv")
    found = plant.store.cycles.between(reactor, from_s, to_s, limit=limit, newest_first=True)
    return answer([{name: cycle.values.get(name) for name in names} for cycle in reversed(found)])


class CsvFile(StreamingResponse):
    """A download."""

    media_type = "text/csv"


@router.get("/cycles.csv", response_class=CsvFile)
def cycles_as_csv(
    plant: ThePlant, reactor: ReactorOrAll, from_s: Time = 0, to_s: Time = LAST_TIME_S
) -> Response:
    """All those cycles, as replay writes them, behind a byte-order mark for spreadsheets."""
    zone = plant.config.plant.zone
    header = cycles_csv([], zone)

    def parts() -> Iterator[str]:
        yield "\ufeff" + header
        for batch in _in_batches(plant, reactor, from_s, to_s):
            yield cycles_csv((cycle.values for cycle in batch), zone).removeprefix(header)

    name = "simulated-cycles.csv" if plant.config.plant.simulated else "cycles.csv"
    return CsvFile(parts(), headers={"Content-Disposition": f'attachment; filename="{name}"'})


@router.get("/cycle", responses=answers(StoredCycle))
def cycle(plant: ThePlant, reactor: TheReactor, at_s: OptionalTime = None) -> Response:
    """The last cycle that had started by `at_s`, else the first one; in full.

    Without `at_s`: the latest one that is complete.
    """
    if at_s is None:
        latest = plant.store.cycles.between(reactor.name, limit=_LATEST, newest_first=True)
        at_s = next((c.start_s for c in latest if c.values["complete"]), LAST_TIME_S)
    record = _cycle_at(plant, reactor.name, at_s)
    store, key = plant.store, (record.reactor, record.start_s)
    previous_s, next_s = store.cycles.neighbours(*key)
    return answer(
        StoredCycle(
            values=record.values,
            detail=store.cycles.detail(*key),
            advice=store.advice.of_cycle(*key),
            previous_s=previous_s,
            next_s=next_s,
        )
    )


@router.get("/what-if", responses=answers(WhatIf))
def what_if(
    plant: ThePlant,
    reactor: TheReactor,
    at_s: OptionalTime = None,
    strip_min: Annotated[float | None, Query(ge=0, le=180)] = None,
    batch_m3: Annotated[float | None, Query(gt=0, le=1e6)] = None,
    temperature_c: Annotated[float | None, Query(ge=0, le=45)] = None,
) -> Response:
    """The next feed with other values; those left out stay as they were. Nothing is stored.

    Without `at_s`: the running cycle once it has advice, else the latest one that can be tried.
    """
    changed = {"strip_min": strip_min, "batch_m3": batch_m3, "temperature_c": temperature_c}
    start_s, detail = _to_try(plant, reactor.name, at_s)
    return answer(engine.what_if(reactor, detail, **changed) | {"cycle_start_s": start_s})


@router.get("/n2o", responses=answers(list[N2oTotal]))
def n2o(
    plant: ThePlant,
    reactor: ReactorOrAll,
    period: Literal["day", "month", "year"] = "day",
    since: Annotated[date, Query(ge=date(1971, 1, 1), le=date(2200, 1, 1))] | None = None,
) -> Response:
    """N₂O by period of the plant's calendar, beside the IPCC default for the same load."""
    zone = plant.config.plant.zone
    from_s = datetime.combine(since, time(), zone).timestamp() if since else 0
    return answer(engine.n2o_totals(plant.history.since(reactor, from_s), zone, period))


def _in_batches(
    plant: ControlRoom, reactor: str | None, from_s: float, to_s: float
) -> Iterator[list[CycleRecord]]:
    """Years of cycles, without holding them all or keeping the store from other readers."""
    between = plant.store.cycles.between
    while len(batch := between(reactor, from_s, to_s, limit=_READ_AT_ONCE)) == _READ_AT_ONCE:
        from_s = batch[-1].start_s  # reactors may share a start; it opens the next batch
        yield [cycle for cycle in batch if cycle.start_s < from_s]
    yield batch


def _cycle_at(plant: ControlRoom, reactor: str, at_s: float) -> CycleRecord:
    between = plant.store.cycles.between
    before = between(reactor, end_s=at_s + _SAME_TIME_S, limit=1, newest_first=True)
    if not (found := before or between(reactor, limit=1)):
        raise HTTPException(404, "This reactor has no cycles yet.")
    return found[0]


def _to_try(
    plant: ControlRoom, reactor: str, at_s: float | None
) -> tuple[float | None, CycleDetail]:
    for start_s, detail in details_to_try(plant, reactor, at_s):
        if detail.get("what_if"):
            return start_s, detail
    raise HTTPException(404, "Choose a complete cycle. There is no N₂ estimate to start from.")


def details_to_try(
    plant: ControlRoom, reactor: str, at_s: float | None
) -> Iterator[tuple[float | None, CycleDetail]]:
    """The cycle at that time, or else the running and the latest ones; each with its start."""
    cycles = plant.store.cycles
    running = plant.snapshots().get(reactor)
    if running and at_s in (None, running["cycle_start_s"]):
        yield running["cycle_start_s"], running
    if at_s is None:
        candidates = cycles.between(reactor, limit=_LATEST, newest_first=True)
    else:
        candidates = [_cycle_at(plant, reactor, at_s)]
    kept = False
    for record in candidates:
        if detail := cycles.detail(reactor, record.start_s):
            kept = True
            yield record.start_s, detail
    if candidates and not kept:
        raise HTTPException(404, _NOT_KEPT)

"""What the routes share: finding the plant, a reactor and the person, and answering in JSON."""

from dataclasses import asdict, dataclass, is_dataclass
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, StringConstraints

from twin.config import ReactorConfig
from twin.packing import plain
from twin.web.control_room import ControlRoom

LAST_TIME_S = 2**33  # the year 2242
LOCAL_OPERATOR = "local operator"

Reason = Annotated[str, StringConstraints(strip_whitespace=True, max_length=500)]
Name = Annotated[str, StringConstraints(min_length=1, max_length=400)]
Time = Annotated[float, Query(ge=0, le=LAST_TIME_S)]
OptionalTime = Annotated[float | None, Query(ge=0, le=LAST_TIME_S)]


class Body(BaseModel):
    """A request's JSON: no unknown keys, no NaN."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True, slots=True)
class Act:
    """Someone changing something, now on the plant's clock."""

    plant: ControlRoom
    who: str
    time_s: float

    def record(self, action: str, reactor: str | None, details: dict[str, Any]) -> None:
        """Add it to the audit trail."""
        self.plant.store.audit.add(self.time_s, self.who, action, reactor, details)


async def _plant(request: Request) -> ControlRoom:
    plant: ControlRoom = request.app.state.plant
    return plant


ThePlant = Annotated[ControlRoom, Depends(_plant)]


def reactor_named(plant: ControlRoom, name: str) -> ReactorConfig:
    """The reactor, or a refusal that lists those there are."""
    try:
        return plant.config.reactor(name)
    except KeyError:
        names = ", ".join(reactor.name for reactor in plant.config.reactors)
        raise HTTPException(404, f"There is no such reactor; use one of: {names}.") from None


async def _reactor(plant: ThePlant, reactor: str) -> ReactorConfig:
    return reactor_named(plant, reactor)


async def _reactor_or_all(plant: ThePlant, reactor: str | None = None) -> str | None:
    return None if reactor is None else reactor_named(plant, reactor).name


def _act(plant: ThePlant, request: Request) -> Act:
    if not plant.live:
        raise HTTPException(409, "A finished replay is read-only.")
    account = request.state.account
    return Act(plant, account.name if account else LOCAL_OPERATOR, plant.store.now_s())


TheReactor = Annotated[ReactorConfig, Depends(_reactor)]
ReactorOrAll = Annotated[str | None, Depends(_reactor_or_all)]
TheAct = Annotated[Act, Depends(_act)]


def to_json(tree: Any, key: str = "") -> Any:
    """As `twin.packing.plain`, with dataclasses, and with times exact because they are keys."""
    if is_dataclass(tree) and not isinstance(tree, type):
        tree = asdict(tree)
    if isinstance(tree, dict):
        return {
            name: to_json(item, name) for name, item in tree.items() if not name.endswith("what_if")
        }
    if isinstance(tree, list | tuple):
        return [to_json(item) for item in tree]
    is_time = isinstance(tree, float) and (key.endswith("_s") or key in ("start", "end"))
    return plain(tree, 20 if is_time else 4)


def answer(tree: Any) -> JSONResponse:
    """A successful answer."""
    return JSONResponse(to_json(tree))

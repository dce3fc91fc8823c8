"""What the routes share: finding the plant, a reactor and the person, and answering in JSON."""

from dataclasses import asdict, dataclass, is_dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

from connectors.errors import InputError
from twin.config import ReactorConfig
from twin.packing import plain
from twin.web.control_room import ControlRoom

LAST_TIME_S = 2**33  # the year 2242
LOCAL_OPERATOR = "local operator"
CLOCK_TOLERANCE_S = 600  # between the lab's watch and the plant's clock
EARLIEST_YEAR = 2000


def _not_blank(reason: str) -> str:
    if not reason:
        raise ValueError("say why, in a few words")
    return reason


Reason = Annotated[str, StringConstraints(strip_whitespace=True, max_length=500)]
NeededReason = Annotated[Reason, AfterValidator(_not_blank)]
Replaces = Annotated[
    float | None, Field(ge=0, le=LAST_TIME_S, description="The time of the entry that this edits")
]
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

    def record_entry(
        self, subject: str, reactor: str, fields: dict[str, Any], *before: dict[str, Any] | None
    ) -> None:
        """With what stood `before`: the entry that was edited, and one that it was merged with."""
        replaced, merged, *_ = *filter(None, before), None, None
        self.record(
            f"{subject}-entered", reactor, fields | {"replaced": replaced, "merged": merged}
        )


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


def sampling_time_s(act: Act, sampled_at: datetime | None, edited_s: float | None = None) -> float:
    """A time that someone typed, which must not lie in the future.

    Without one it is that of the edited entry, or else this minute, as the page shows it.
    """
    if sampled_at is None:
        return act.time_s // 60 * 60 if edited_s is None else edited_s
    if sampled_at.year < EARLIEST_YEAR:
        raise InputError(f"the sampling time lies before {EARLIEST_YEAR}; correct the year")
    zone = sampled_at.tzinfo or act.plant.config.plant.zone
    sampled_s = sampled_at.replace(tzinfo=zone).timestamp()
    if sampled_s > act.time_s + CLOCK_TOLERANCE_S:
        raise InputError("the sampling time lies in the future; correct it")
    return sampled_s


def same_minute(one_s: float, other_s: float) -> bool:
    """The page shows no seconds, so a person cannot tell such times apart."""
    return one_s // 60 == other_s // 60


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

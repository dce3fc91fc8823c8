"""What the service says about itself, about once a second."""

from typing import Literal, TypedDict

HEARTBEAT_TIMEOUT_S = 15.0
TroubleKind = Literal["discarded", "clock"]


class Gap(TypedDict):
    """A stretch for which a source's samples may be missing."""

    source: str
    start_s: float
    end_s: float
    reason: str


class Refusal(TypedDict):
    """A point that InfluxDB refused for good."""

    time_s: float
    line: str
    reason: str


class DataTrouble(TypedDict):
    """Samples of one reactor that were discarded, or whose clock is wrong."""

    reactor: str
    source: str
    kind: TroubleKind
    tags: list[str]
    cause: str  # what these tags do, such as "sends NaN or infinity"


class SourceHealth(TypedDict):
    """One source."""

    name: str
    kind: str
    state: Literal["connected", "backfilling", "down"]
    message: str  # why it is down, or a warning, or empty
    reactors: list[str]  # that read from it
    problems: dict[str, str]  # by tag
    counts: dict[str, int]
    public_name: str  # for those without a login; it holds no address
    reached_s: float | None  # by its own clock; nothing before is still to be fetched


class InfluxHealth(TypedDict):
    """The outbox. Counts are points, over the life of the store."""

    state: Literal["ok", "retrying"]
    message: str  # why it is retrying; else empty
    waiting: int
    written: int
    refused: int
    last_refusal: Refusal | None


class Health(TypedDict):
    """The service as a whole."""

    written_s: float  # the heartbeat, by this machine's clock
    state: Literal["starting", "running", "disk_full", "stalled", "stopped"]
    message: str  # a sentence for the operator, unless running
    plant_time_s: float | None  # the plant's clock at written_s; None before any data
    speed: float  # plant seconds per second
    processed_s: float | None  # plant time up to which all that has arrived is worked out
    backlog: int  # samples journalled that the models have not seen
    sources: list[SourceHealth]
    influx: InfluxHealth | None
    failures: dict[str, str]  # by reactor
    problems: dict[str, str]  # anything else, by a stable key such as "lab" or "clock"
    data_troubles: list[DataTrouble]
    gaps: list[Gap]  # the latest, newest first
    counts: dict[str, int]


def is_alive(health: Health | None, wall_s: float) -> bool:
    """Whether a service is writing its heartbeat."""
    if health is None or health["state"] == "stopped":
        return False
    return abs(wall_s - health["written_s"]) < HEARTBEAT_TIMEOUT_S


def plant_now_s(health: Health | None, wall_s: float) -> float | None:
    """The plant's clock, against which ages and expiry are judged. It runs on without a service."""
    if health is None or health["plant_time_s"] is None:
        return None
    return health["plant_time_s"] + health["speed"] * max(0.0, wall_s - health["written_s"])

"""What every live source and every advice publisher looks like from the outside."""

import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol, Self

from connectors.samples import Sample

# Returns once the samples are safely stored. It may wait as long as it must (a full disk); if it
# raises, the source keeps the samples and offers them again.
Deliver = Callable[[list[Sample]], Awaitable[None]]
NOT_YET, OK, EXPIRED = "none", "ok", "expired"
# A controller's memory starts at 0, so that must not mean `ok`.
STATUS_CODES = {NOT_YET: 0, OK: 1, "degraded": 2, "fallback": 3, "unreachable": 4, EXPIRED: 5}
STARTING = "starting"  # a publisher's problem until its first attempt has an outcome
MAX_VALUE_CHARACTERS = 60  # of a value that browsing shows


@dataclass(frozen=True, slots=True, kw_only=True)
class Wanted:
    """What a source is to read."""

    tags: frozenset[str]
    words: frozenset[str] = frozenset()  # the tags whose value may be text
    measured: frozenset[str] = frozenset()  # those for which true or false is no value
    groups: Mapping[str, str] = field(default_factory=dict)  # tags of one group share a clock
    resume_from_s: Mapping[str, float] = field(default_factory=dict)  # newest stored, per tag
    identity: str = ""  # the same after a restart, different between installations


@dataclass(frozen=True, slots=True)
class Gap:
    """A stretch, on the data's clock, from which samples may be missing for good."""

    start_s: float
    end_s: float
    reason: str


@dataclass(frozen=True, slots=True, kw_only=True)
class SourceStatus:
    """A source's health at one moment."""

    name: str
    kind: str
    connected: bool
    backfilling: bool  # older samples are known to be on their way: do not let time pass them
    state: str  # a few words for the operator; when not connected, the cause and the remedy
    clock_s: float | None  # the present on the data's own clock; None until a value has changed
    reached_s: float | None  # nothing before this, by its own clock, is still to be fetched
    warning: str  # about the source as a whole, while it is connected; else empty
    tag_problems: dict[str, str]
    discards: dict[str, str]  # by tag, why samples were dropped lately
    wrong_clocks: dict[str, str]  # by tag, how far its stamps are off, and what is done
    counters: dict[str, int]  # since the start
    gaps: tuple[Gap, ...]  # the latest ones


@dataclass(frozen=True, slots=True, kw_only=True)
class Probe:
    """The outcome of trying a source once."""

    error: str | None = None  # why there was no connection
    samples: dict[str, Sample] = field(default_factory=dict)
    tag_problems: dict[str, str] = field(default_factory=dict)  # a tag may have a sample too
    offsets_s: dict[str, float] = field(default_factory=dict)  # by tag: how far its clock is ahead
    warnings: list[str] = field(default_factory=list)  # about the source as a whole


@dataclass(frozen=True, slots=True)
class Variable:
    """One candidate for a tag, as browsing finds it."""

    path: str
    tag: str
    value: str


class Source(Protocol):
    """A connection that only reads."""

    async def run(self, deliver: Deliver) -> None:
        """Read until cancelled, reconnecting as needed. Each batch is in time order."""

    def status(self) -> SourceStatus:
        """Cheap; call it from the loop that runs the source."""

    async def probe(self, timeout_s: float = 5.0, *, watch: bool = False) -> Probe:
        """Connect once and read current values, leaving a running twin's session alone.

        With `watch`, it also waits for fresh values, which show the source's clock.
        """


class Part(NamedTuple):
    """A further value of an offer. Its kind never changes; a time is seconds since 1970."""

    kind: Literal["number", "time", "flag"]
    value: float | None

    def withdrawn(self) -> Self:
        """No number, no time, and no flag set."""
        return self._replace(value=False if self.kind == "flag" else None)


@dataclass(frozen=True, slots=True, kw_only=True)
class Offer:
    """One value for a control system to pick up."""

    path: tuple[str, ...]  # such as ("R1", "stripping")
    value: float | None
    unit: str
    status: str
    reason: str
    issued_s: float
    expires_s: float
    notes: Mapping[str, str] = field(default_factory=dict)  # further texts, by lower-case name
    parts: Mapping[str, Part] = field(default_factory=dict)  # they expire with the value
    final: bool = False
    cycle: int = 0  # the number of the reactor's running cycle
    is_test: bool = False

    def at(self, now_s: float) -> Self:
        """As it may be shown at that time: without its value once it has expired."""
        expired = self.status != NOT_YET and now_s >= self.expires_s
        valid = _is_number(self.value) and not expired
        return replace(
            self,
            value=self.value if valid else None,
            status=EXPIRED if expired else self.status,
            final=self.final and valid,
            parts={
                name: part if valid and _is_number(part.value) else part.withdrawn()
                for name, part in self.parts.items()
            },
        )


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


class Publisher(Protocol):
    """A place where advice can be picked up."""

    place: str  # what messages call it, such as "the MQTT broker at mqtt://host:1883"
    problem: str | None  # why it cannot be, at present

    async def run(self) -> None:
        """Serve until cancelled."""

    async def check(self) -> str | None:
        """What would keep it from serving, if anything. Publishes nothing."""

    def update(self, offers: Sequence[Offer], now_s: float) -> None:
        """Replace the offers and beat the heartbeat once. Never waits; call it from the loop."""

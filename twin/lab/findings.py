"""What people find that bears on degassing: scum, dissolved gas, the bed, and the effluent."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import datetime, time, timedelta, tzinfo
from typing import Any, Literal, NamedTuple, Self

from connectors.errors import InputError
from twin.config import Config
from twin.config.experience import ExperienceConfig
from twin.config.signals import SIGNALS

LOWEST_BED_M = 0.2


@dataclass(frozen=True, slots=True, kw_only=True)
class Sighting:
    """An operator looked at the surface during the feed that ran at `feed_s`."""

    reactor: str
    feed_s: float
    seen: bool
    reported_s: float

    def __post_init__(self) -> None:
        _require_times(self.feed_s, self.reported_s)

    def in_words(self) -> str:
        """Without its reactor and time."""
        return "scum seen" if self.seen else "no scum seen"


@dataclass(frozen=True, slots=True, kw_only=True)
class GasReading:
    """A hand-held meter, near the surface, between the end of stripping and the next feed."""

    reactor: str
    sampled_s: float
    reported_s: float
    gas_pressure_kpa: float  # total, and absolute
    oxygen_mg_l: float  # at the same place
    air_pressure_kpa: float | None = None

    def __post_init__(self) -> None:
        _require_times(self.sampled_s, self.reported_s)
        for name, value in (
            ("gas_pressure", self.gas_pressure_kpa),
            ("oxygen", self.oxygen_mg_l),
            ("air_pressure", self.air_pressure_kpa),
        ):
            signal = SIGNALS[name]
            if value is not None and not signal.lowest <= value <= signal.highest:
                raise InputError(
                    f"{signal.label} of {value:g} {signal.unit} is impossible; give "
                    f"{max(signal.lowest, 0):g} to {signal.highest:g}, in {signal.unit}"
                )

    def in_words(self) -> str:
        """Without its reactor and time."""
        air = f", air pressure {self.air_pressure_kpa:.1f} kPa" if self.air_pressure_kpa else ""
        return f"gas pressure {self.gas_pressure_kpa:.1f} kPa, DO {self.oxygen_mg_l:g} mg/L{air}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Experience:
    """How often the scum of degassing was seen in the feeds from `from_s` until `to_s`."""

    reactor: str
    from_s: float
    to_s: float
    scum: Literal["never", "rarely", "often"]
    looks_per_week: float
    reported_s: float

    @classmethod
    def of(
        cls, stated: ExperienceConfig, reactor: str, zone: tzinfo, reported_s: float | None = None
    ) -> Self:
        """Without `reported_s`, it is known from the start of its period."""
        from_s, to_s = (
            datetime.combine(day, time(), zone).timestamp()
            for day in (stated.first, stated.last + timedelta(days=1))
        )
        return cls(
            reactor=reactor,
            from_s=from_s,
            to_s=to_s,
            scum=stated.scum,
            looks_per_week=stated.looks_per_week,
            reported_s=from_s if reported_s is None else reported_s,
        )

    def in_words(self) -> str:
        """Without its reactor and time."""
        return f"scum {self.scum} seen, at {self.looks_per_week:g} looks a week"


@dataclass(frozen=True, slots=True, kw_only=True)
class DipReading:
    """The bed's height above the floor as the feed at `feed_s` started, and as it ended."""

    reactor: str
    feed_s: float
    start_m: float
    end_m: float
    reported_s: float

    def __post_init__(self) -> None:
        _require_times(self.feed_s, self.reported_s)
        if not all(LOWEST_BED_M <= height_m < math.inf for height_m in (self.start_m, self.end_m)):
            raise InputError(
                f"a bed is at least {LOWEST_BED_M:g} m high; give its height above the floor, in m"
            )

    def in_words(self) -> str:
        """Without its reactor and time."""
        return f"bed from {self.start_m:g} to {self.end_m:g} m"


@dataclass(frozen=True, slots=True, kw_only=True)
class EffluentSample:
    """A composite sample of the effluent, over the 24 hours around `sampled_s`."""

    reactor: str
    sampled_s: float
    reported_s: float
    solids_mg_l: float | None = None
    total_n_mg_l: float | None = None
    total_p_mg_l: float | None = None

    def __post_init__(self) -> None:
        _require_times(self.sampled_s, self.reported_s)

    def in_words(self) -> str:
        """Without its reactor and time."""
        found = {
            "solids": self.solids_mg_l,
            "total nitrogen": self.total_n_mg_l,
            "total phosphorus": self.total_p_mg_l,
        }
        parts = (f"{name} {mg_l:g} mg/L" for name, mg_l in found.items() if mg_l is not None)
        return f"effluent {', '.join(parts)}"


Finding = Sighting | GasReading | Experience | DipReading | EffluentSample


class Kind(NamedTuple):
    """A kind of finding."""

    record: type[Finding]
    moment: str  # the field that dates it
    label: str


KINDS = {
    "sighting": Kind(Sighting, "feed_s", "sighting"),
    "gas": Kind(GasReading, "sampled_s", "gas reading"),
    "experience": Kind(Experience, "from_s", "statement"),
    "dip": Kind(DipReading, "feed_s", "dip"),
    "solids": Kind(EffluentSample, "sampled_s", "effluent sample"),
}
_NAMES = {kind.record: name for name, kind in KINDS.items()}


def stated_experience(config: Config) -> list[Experience]:
    """All that stands in the configuration."""
    zone = config.plant.zone
    return [Experience.of(each, r.name, zone) for r in config.reactors for each in r.experience]


def key_of(finding: Finding) -> tuple[str, float]:
    """Its kind and its moment. On one reactor, another finding with these is a correction."""
    name = _NAMES[type(finding)]
    return name, getattr(finding, KINDS[name].moment)


def to_fields(finding: Finding) -> dict[str, Any]:
    """As JSON values."""
    return asdict(finding)


def from_fields(kind: str, fields: Mapping[str, Any]) -> Finding:
    """The inverse of `to_fields`."""
    return KINDS[kind].record(**fields)


def _require_times(found_s: float, reported_s: float) -> None:
    if not (math.isfinite(found_s) and math.isfinite(reported_s)):
        raise InputError("a time is not a real date; correct it")
    if reported_s < found_s:
        raise InputError("it is reported before it happened; correct the time")

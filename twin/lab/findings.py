"""What people find at the reactor itself: the scum of degassing, and a reading of dissolved gas."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from connectors.errors import InputError
from twin.config.signals import SIGNALS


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


Finding = Sighting | GasReading


def key_of(finding: Finding) -> tuple[Literal["sighting", "gas"], float]:
    """Its kind and its moment. On one reactor, another finding with these is a correction."""
    if isinstance(finding, Sighting):
        return "sighting", finding.feed_s
    return "gas", finding.sampled_s


def to_fields(finding: Finding) -> dict[str, Any]:
    """As JSON values."""
    return asdict(finding)


def from_fields(fields: Mapping[str, Any]) -> Finding:
    """The inverse of `to_fields`."""
    return Sighting(**fields) if "seen" in fields else GasReading(**fields)


def _require_times(found_s: float, reported_s: float) -> None:
    if not (math.isfinite(found_s) and math.isfinite(reported_s)):
        raise InputError("a time is not a real date; correct it")
    if reported_s < found_s:
        raise InputError("it is reported before it happened; correct the time")

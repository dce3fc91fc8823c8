"""Sensor faults: when they strike, and what they do to the readings. All sizes are assumed."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from connectors.clock import DAY_S
from connectors.errors import InputError
from soft_sensors.compiled import Array

Kind = Literal["drift", "flat", "spikes", "dropout", "calibration", "fouling"]
KINDS: tuple[Kind, ...] = get_args(Kind)
WEEK_S = 7 * DAY_S
# What a drift has added by its end. Spikes and calibration standards are multiples of it.
SCALE = {"ammonium": 4.0, "nitrate": 4.0, "oxygen": 1.5, "turbidity": 20.0, "n2o_offgas": 15.0}
CHANCE_SIGNALS, CHANCE_KINDS = tuple(SCALE), KINDS[:-1]
GAS_SIGNALS, GAS_KINDS = ("gas_pressure",), tuple[Kind, ...](("drift", "fouling", "flat"))
SCALE["gas_pressure"] = 8.0
_HOURS = {
    "fouling": (48.0, 72.0),
    "drift": (36.0, 72.0),
    "flat": (6.0, 24.0),
    "spikes": (2.0, 8.0),
    "dropout": (1.0, 8.0),
    "calibration": (0.3, 1.0),
}
_SPIKE_ABOVE = 1.75  # standard deviations of the noise: 4 % of the samples


@dataclass(frozen=True, slots=True, kw_only=True)
class InjectedFault:
    """One fault of one sensor. `size` scales its effect; a negative drift reads too low."""

    reactor: str
    signal: str
    kind: Kind
    start_s: float
    end_s: float
    size: float = 1.0

    def __post_init__(self) -> None:
        if self.signal not in SCALE:
            raise InputError(f"{self.signal!r} cannot fail; use one of: {', '.join(SCALE)}")
        if self.kind not in KINDS:
            raise InputError(f"unknown fault {self.kind!r}; use one of: {', '.join(KINDS)}")
        if not self.start_s < self.end_s:
            raise InputError("a fault must last some time; give a duration above 0")

    def during(self, times_s: Array) -> NDArray[np.bool_]:
        """Which of these times it covers."""
        return (times_s >= self.start_s) & (times_s < self.end_s)

    def distort(self, times_s: Array, values: Array, noise: Array, stuck_at: float) -> Array:
        """The readings at times within the fault; NaN where none arrives."""
        progress = (times_s - self.start_s) / (self.end_s - self.start_s)
        scale = self.size * SCALE[self.signal]
        match self.kind:
            case "drift":
                return np.maximum(values + scale * progress, 0.0)
            case "fouling":  # a film slows the probe, and uses up some of what it should see
                return stuck_at + (1 - 0.8 * progress) * (values - stuck_at) - abs(scale) * progress
            case "flat":
                return np.full_like(values, stuck_at)
            case "spikes":
                return values + np.where(noise > _SPIKE_ABOVE, 1.5 * abs(scale) * noise, 0.0)
            case "dropout":
                return np.full_like(values, np.nan)
            case "calibration":  # a blank, then a standard
                return np.where(progress < 0.5, 0.0, 5 * abs(scale))


def weekly_fault(
    random: np.random.Generator, reactor: str, week: int, chance: float, *, gas: bool = False
) -> InjectedFault | None:
    """The fault that strikes in this week since 1970, if any. It ends within the week."""
    if random.random() >= chance:
        return None
    signals, kinds = (GAS_SIGNALS, GAS_KINDS) if gas else (CHANCE_SIGNALS, CHANCE_KINDS)
    kind = kinds[random.integers(len(kinds))]
    start_s = float(round(week * WEEK_S + random.uniform(0, 4 * DAY_S)))
    return InjectedFault(
        reactor=reactor,
        signal=signals[random.integers(len(signals))],
        kind=kind,
        start_s=start_s,
        end_s=start_s + round(3600 * random.uniform(*_HOURS[kind])),
        size=random.uniform(0.7, 1.4) * (-1 if kind == "drift" and random.random() < 0.3 else 1),
    )

"""The air of one cycle: when it flowed, how much, and its pauses and pulses.

Every estimate reads the air from here, so that all of them agree on what the blower did.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array

Period = tuple[float, float]  # from and until, in seconds

# All assumed, from Dinxperlo's traces.
MIXING_IN_S = 720.0  # until then air only mixes, and a change in the water is no conversion
SHORTEST_PAUSE_S = 480.0  # the sludge hardly settles in less, so the air counts as flowing on
LONGEST_LULL_S = 1500.0  # a controller may hold back the air for this long within one aeration


@dataclass(frozen=True, slots=True, kw_only=True)
class AirHistory:
    """As far as it is known at the last of `time_s`. A reaction may aerate several times."""

    time_s: Array = field(default_factory=lambda: np.zeros(1))
    nm3_h: Array = field(default_factory=lambda: np.full(1, np.nan))  # NaN where not metered
    periods: tuple[Period, ...] = ()  # all air in order, stripping included
    strippings: tuple[Period, ...] = ()  # each from its first air to its last
    airless: tuple[Period, ...] = ()  # where the reactor should have stripped, and no air flowed
    stripping_stood_out: bool = False  # without a code for it, a pause showed when it began
    _flowing: dict[float, NDArray[np.bool_]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @classmethod
    def of(cls, time_s: Array, nm3_h: Array, blown: list[Period], strippings: list[Period]) -> Self:
        """From the stretches in which the reaction had air. Brief pauses are bridged."""
        periods: list[Period] = []
        for start_s, end_s in sorted(blown + strippings):
            if periods and start_s - periods[-1][1] < SHORTEST_PAUSE_S:
                periods[-1] = (periods[-1][0], float(max(end_s, periods[-1][1])))
            elif end_s > start_s:
                periods.append((float(start_s), float(end_s)))
        return cls(
            time_s=time_s, nm3_h=nm3_h, periods=tuple(periods), strippings=tuple(sorted(strippings))
        )

    def without(self, stops: list[Period], *, unseen: list[Period]) -> Self:
        """With no air where it stopped during a stripping, nor where a stripping was not seen."""
        if not (stops or unseen):
            return self
        airless, lost = (_shared(self.strippings, periods) for periods in (stops, unseen))
        if not (cuts := sorted(airless + lost)):
            return self
        aired = [parts for whole in self.strippings if (parts := _rest(whole, cuts))]
        return replace(
            self,
            periods=tuple(part for whole in self.periods for part in _rest(whole, cuts)),
            strippings=tuple((parts[0][0], parts[-1][1]) for parts in aired),
            airless=tuple(airless),
        )

    def ending_in_stripping(self, end_s: float, longest_s: float) -> Self:
        """For a reaction that ended then, on a plant without a code for stripping.

        Stripping is the last air, if a pause went before it. Else it stays as it was expected.
        """
        last = self.periods[-1] if len(self.periods) > 1 else (math.nan, math.nan)
        stood_out = end_s - last[1] < SHORTEST_PAUSE_S and last[1] - last[0] <= longest_s
        if not (strippings := (last,) if stood_out else self.strippings):
            return self
        # Air that comes later than was expected is a shorter stripping, and no failed one.
        failed = tuple(period for period in self.airless if period[1] > strippings[-1][1])
        return replace(self, strippings=strippings, airless=failed, stripping_stood_out=stood_out)

    @property
    def airless_min(self) -> float:
        """For how long stripping had no air."""
        return sum(end_s - start_s for start_s, end_s in self.airless) / 60

    @property
    def first_s(self) -> float:
        """When air first flowed; NaN if it has not."""
        return self.periods[0][0] if self.periods else math.nan

    @property
    def stripping(self) -> Period | None:
        """The last one, which is the one that the next feed depends on."""
        return self.strippings[-1] if self.strippings else None

    @property
    def aerations(self) -> list[Period]:
        """The reaction's air before stripping, without its pulses."""
        pulses = self.pulses
        return [period for period in self._reaction if period not in pulses]

    @property
    def pulses(self) -> list[Period]:
        """Air that only mixes. The first air is never a pulse, because it starts the reaction."""
        return [(a, b) for a, b in self._reaction[1:] if b - a <= MIXING_IN_S]

    @property
    def pauses(self) -> list[Period]:
        """From the end of each aeration to the start of the next."""
        return [(one[1], following[0]) for one, following in pairwise(self.aerations)]

    @property
    def aerated_until_s(self) -> float:
        """The end of the latest aeration; NaN if there was none. Another may follow."""
        return aerations[-1][1] if (aerations := self.aerations) else math.nan

    @property
    def off_min(self) -> float:
        """For how long no air has flowed. Zero before the first air."""
        return max(float(self.time_s[-1]) - self.periods[-1][1], 0.0) / 60 if self.periods else 0.0

    @property
    def minutes(self) -> float:
        """With air, in all."""
        return sum(end_s - start_s for start_s, end_s in self.periods) / 60

    def flowing(self, after_s: float = 0.0) -> NDArray[np.bool_]:
        """The points at which air had flowed for at least this long. The mask is shared."""
        if after_s not in self._flowing:
            inside, times_s = np.zeros(self.time_s.size, np.bool_), self.time_s
            for start_s, end_s in self.periods:
                first = times_s.searchsorted(start_s + after_s)
                inside[first : times_s.searchsorted(end_s, "right")] = True
            self._flowing[after_s] = inside
        return self._flowing[after_s]

    def nm3_h_at(self, time_s: Array) -> Array:
        """The metered airflow; NaN where there is none."""
        return np.maximum(np.interp(time_s, self.time_s, self.nm3_h), 0.0)

    def mean_nm3_h(self, start_s: float, end_s: float) -> float:
        """The metered airflow between two times; NaN unless half of it was metered."""
        within = self.nm3_h[(self.time_s >= start_s) & (self.time_s <= end_s)]
        metered = within[np.isfinite(within)]
        return float(metered.mean()) if metered.size >= max(within.size / 2, 1) else math.nan

    def since(self, time_s: float) -> Self:
        """Without the air that had stopped by then."""
        return replace(self, periods=tuple(p for p in self.periods if p[1] > time_s))

    def until(self, time_s: float) -> Self:
        """As it stood at an earlier time."""

        def begun(periods: tuple[Period, ...]) -> tuple[Period, ...]:
            return tuple((a, min(b, time_s)) for a, b in periods if a < time_s)

        grid_s = np.append(self.time_s[self.time_s < time_s], time_s)
        return replace(
            self,
            time_s=grid_s,
            nm3_h=self.nm3_h_at(grid_s),
            periods=begun(self.periods),
            strippings=begun(self.strippings),
            airless=begun(self.airless),
        )

    @property
    def _reaction(self) -> list[Period]:
        strip_s = self.stripping[0] if self.stripping else math.inf
        return [(a, min(b, strip_s)) for a, b in self.periods if a < strip_s]


def _shared(ones: tuple[Period, ...], others: list[Period]) -> list[Period]:
    overlaps = ((max(a, c), min(b, d)) for a, b in ones for c, d in others)
    return [(start_s, end_s) for start_s, end_s in overlaps if end_s > start_s]


def _rest(whole: Period, cuts: list[Period]) -> list[Period]:
    """What is left of a period. The cuts are in order."""
    (start_s, end_s), parts = whole, []
    for from_s, until_s in [*cuts, (end_s, end_s)]:
        if min(from_s, end_s) > start_s:
            parts.append((start_s, min(from_s, end_s)))
        start_s = max(start_s, until_s)
    return parts

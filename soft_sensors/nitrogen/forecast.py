"""From the state of the reactor now: what the next feed will meet after any stripping time."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.bed import STILL_STEP_S, Bed, SizeClasses, Stillness
from soft_sensors.nitrogen.column import Column, aerate, n2_after_each_mg_l
from soft_sensors.nitrogen.ensemble import FEW_MEMBERS, FeedDeficit, Members
from soft_sensors.nitrogen.frames import Frames
from soft_sensors.nitrogen.gas import KLA_N2_PER_O2, n2_solubility_mg_l_pa
from soft_sensors.nitrogen.hindcast import AERATED_STEP_S, Air, dispersion_m2_s
from soft_sensors.nitrogen.priors import THETA
from soft_sensors.spread import between_nodes

STATE_FORMAT = 3  # stored with every cycle: a change of fields needs a new number and a migration
CURVE_NODES, ROUGH_NODES = 8, 5
GAIN_NODES_MIN = np.array([0.0, 3, 8, 15, 25, 45, 90, 180])
COARSE_STEP_S = 300.0  # for a reaction, whose last minutes alone are left in the water

_Part = TypeVar("_Part", Column, "Forecast")


class Played(NamedTuple):
    """What a feed meets, and the way there."""

    deficit: FeedDeficit
    frames: list[Frames]


@dataclass(frozen=True, slots=True, kw_only=True)
class Forecast:
    """A self-contained forecast. Arrays are by member."""

    time_s: float
    column: Column
    members: Members
    sludge: SizeClasses
    temperature_c: float
    kla_o2_per_h: Array  # while stripping
    absorbed_share: Array  # of the bubbles, while stripping
    oxygen_mg_l: float  # now
    steady_oxygen_mg_l: Array  # towards which it climbs while stripping
    source_mg_l_h: Array  # of N₂, while stripping
    nitrate_gain_mg_l: Array  # after stripping for each of `GAIN_NODES_MIN`, as [node, member]
    ammonium_mg_l: float
    wait_min: float  # from the start of settling to the feed
    feed_min: float
    lift_m: Array  # the next batch over the footprint
    rough: bool = False  # fewer and longer steps, for a search

    def deficits(self, strip_min: Array) -> Array:
        """The smallest deficit in the bed through the next feed, as [time, member]."""
        if strip_min.size == 1:
            return self.feed_deficits(self.stripped(float(strip_min[0])), strip_min)[np.newaxis]
        nodes_min, settling = self._stripped(max(float(strip_min.max()), 1.0))
        # Stripping gains ever less, so a straight line between nodes errs on the safe side.
        return between_nodes(self.feed_deficits(settling, nodes_min), nodes_min, _floats(strip_min))

    def feed_deficits(self, settling: Column, strip_min: Array) -> Array:
        """The same for any water after this time, or for its cases after these times."""
        oxygen_mg_l = self._oxygen_mg_l(strip_min)
        stood = self._stillness().run(
            settling, self.members, self.lift_m, oxygen_mg_l, framed=False
        )
        return stood.feed_deficit_mg_l

    def roughly(self) -> "Forecast":
        """A forecast that takes an eighth of the work, and is off by about 0.1 mg/L."""
        count = FEW_MEMBERS if self.lift_m.size >= 2 * FEW_MEMBERS else self.lift_m.size
        column, members = _first(self.column, count), self.members.first(count)
        return replace(_first(self, count), column=column, members=members, rough=True)

    def stripped(self, strip_min: float) -> Column:
        """The water as settling starts."""
        return self._strip(strip_min)[0] if strip_min > 0 else self.column

    def nitrate_after_mg_l(self, strip_min: Array) -> Array:
        """As settling starts, as [time, member]."""
        gain_mg_l = between_nodes(self.nitrate_gain_mg_l, GAIN_NODES_MIN, _floats(strip_min))
        now_mg_l = self.column.nitrate_mg_l.sum(axis=0) / len(self.column.nitrate_mg_l)
        return np.asarray(np.maximum(now_mg_l + gain_mg_l, 0.0))

    def aerated(self, minutes: float, air: Air, formed_mg_l: Array, gain_mg_l: Array) -> Self:
        """After more of the reaction's air, which forms this much N₂ and nitrate."""
        if minutes <= 0:
            return self
        steps = math.ceil(60 * minutes / COARSE_STEP_S)
        column = aerate(
            self.column,
            steps=steps,
            step_s=60 * minutes / steps,
            kla_n2_per_h=KLA_N2_PER_O2 * air.kla_o2_per_h,
            source_mg_l_h=formed_mg_l * 60 / minutes,
            dispersion_m2_s=dispersion_m2_s(self.members, air.kla_o2_per_h),
            absorbed_share=air.absorbed_share,
            onset_mg_l=self.members.onset_mg_l,
        ).column
        column = column.with_nitrate(column.nitrate_mg_l[0] + gain_mg_l)
        return replace(self, time_s=self.time_s + 60 * minutes, column=column)

    def rested(self, minutes: float, denitrified_mg_l: Array) -> Self:
        """After a spell without air, in which up to this much nitrate turns into N₂."""
        column = self.column
        nitrate = column.nitrate_mg_l
        gone = nitrate * np.minimum(denitrified_mg_l / (nitrate.mean(axis=0) + 1e-9), 1.0)
        n2_mg_l = column.n2_mg_l + gone.mean(axis=0)
        column = column.holding(n2_mg_l, nitrate - gone)
        return replace(self, time_s=self.time_s + 60 * minutes, column=column, oxygen_mg_l=0.0)

    def play(self, strip_min: float) -> Played:
        """The next feed after this stripping time, worked out in full."""
        column, frames = self.column, []
        if strip_min > 0:
            column, stripping = self._strip(strip_min)
            frames.append(stripping)
        still, oxygen_mg_l = self._stillness(), self._oxygen_mg_l(np.array([strip_min]))
        stood = still.run(column, self.members, self.lift_m, oxygen_mg_l)
        time_s = self.time_s + 60 * strip_min + still.time_s
        frames.append(Frames(time_s, stood.mean_n2_mg_l, still.bed_height_m))
        return Played(FeedDeficit.of(stood.feed_deficit_mg_l, self.members), frames)

    def bed_clearance_m(self) -> Array:
        """The depth of clear water above the bed, as the next feed starts and as it ends."""
        still = self._stillness()
        return np.asarray(
            self.column.depth_m - still.bed_height_m[[int(still.feed_steps.argmax()), -1]]
        )

    def feed_starts_s(self, strip_min: float) -> float:
        """When the next feed is expected."""
        return self.time_s + 60 * (strip_min + self.wait_min)

    def at_temperature(self, temperature_c: float) -> Self:
        """Warmer or colder, and as near to saturation as now."""
        change_c = temperature_c - self.temperature_c
        temperatures_c = self.column.temperature_c + change_c
        solubility = n2_solubility_mg_l_pa(temperatures_c)
        n2_mg_l = (
            self.column.n2_mg_l * solubility / n2_solubility_mg_l_pa(self.column.temperature_c)
        )
        members, warmth = self.members, THETA**change_c
        return replace(
            self,
            temperature_c=temperature_c,
            column=replace(self.column, temperature_c=temperatures_c, n2_mg_l=n2_mg_l),
            members=replace(
                members,
                temperature_c=temperatures_c,
                denitrification_mg_g_h=warmth * members.denitrification_mg_g_h,
                influent_denitrification_mg_g_h=warmth * members.influent_denitrification_mg_g_h,
            ),
        )

    def state(self) -> dict[str, Any]:
        """For a cycle's detail. Single precision is ample for a what-if, and halves the store."""
        state = _fields_of(self)
        for name in ("column", "members", "sludge"):
            state[name] = _fields_of(state[name])
        for name in ("n2_mg_l", "nitrate_mg_l"):
            state["column"][name] = state["column"][name].astype(np.float32)
        return state | {"format": STATE_FORMAT}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        profiles = {n: state["column"][n].astype(np.float64) for n in ("n2_mg_l", "nitrate_mg_l")}
        parts: dict[str, Any] = {
            "column": Column(**state["column"] | profiles),
            "members": Members(**state["members"]),
            "sludge": SizeClasses(**state["sludge"]),
        }
        return cls(**{name: value for name, value in state.items() if name != "format"} | parts)

    def _oxygen_mg_l(self, strip_min: Array) -> Array:
        """As settling starts, as [time, member]."""
        left = np.exp(strip_min[:, np.newaxis] / -60 * self.kla_o2_per_h)
        steady_mg_l = self.steady_oxygen_mg_l
        return np.asarray(steady_mg_l + left * (self.oxygen_mg_l - steady_mg_l))

    def _stripped(self, longest_min: float) -> tuple[Array, Column]:
        """Times up to the longest, and the water after each of them as a case."""
        last = (ROUGH_NODES if self.rough else CURVE_NODES) - 1
        minutes = sorted({math.ceil(longest_min * (k / last) ** 1.5) for k in range(last + 1)})
        spans = [self._steps(until_min - done_min) for done_min, until_min in pairwise(minutes)]
        nodes_min = np.array(minutes, dtype=np.float64)
        n2_mg_l = n2_after_each_mg_l(self.column, spans, **self._stripping_rates())
        settling = self.column.cases(n2_mg_l, self.nitrate_after_mg_l(nodes_min))
        settling.nitrate_mg_l[0] = self.column.nitrate_mg_l  # without air it is not mixed
        return nodes_min, settling

    def _strip(self, strip_min: float) -> tuple[Column, Frames]:
        steps, step_s = self._steps(strip_min)
        passage = aerate(self.column, steps=steps, step_s=step_s, **self._stripping_rates())
        return (
            passage.column.with_nitrate(self.nitrate_after_mg_l(np.array([strip_min]))[0]),
            Frames.mixed(self.time_s, step_s, passage.mean_n2_mg_l),
        )

    def _steps(self, minutes: float) -> tuple[int, float]:
        steps = math.ceil(60 * minutes / (AERATED_STEP_S * (1 + self.rough)))
        return steps, 60 * minutes / steps

    def _stripping_rates(self) -> dict[str, Array]:
        return {
            "kla_n2_per_h": KLA_N2_PER_O2 * self.kla_o2_per_h,
            "source_mg_l_h": self.source_mg_l_h,
            "dispersion_m2_s": dispersion_m2_s(self.members, self.kla_o2_per_h),
            "absorbed_share": self.absorbed_share,
            "onset_mg_l": self.members.onset_mg_l,
        }

    def _stillness(self) -> Stillness:
        """Its times count from the start of settling."""
        feed = (60 * self.wait_min, 60 * (self.wait_min + self.feed_min))
        depth_m, step_s = self.column.depth_m, STILL_STEP_S * (1 + self.rough)
        bed = Bed.of(self.sludge, self.members, depth_m=depth_m, temperature_c=self.temperature_c)
        return bed.stillness((0.0, feed[1]), [feed], self.lift_m, step_s)


def _floats(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.float64)


def _first(instance: _Part, count: int) -> _Part:
    """With so many members in each of its own arrays."""
    arrays = {n: a for n, a in _fields_of(instance).items() if isinstance(a, np.ndarray)}
    fewer: dict[str, Any] = {name: array[..., :count].copy() for name, array in arrays.items()}
    return replace(instance, **fewer)


def _fields_of(instance: Any) -> dict[str, Any]:
    return {name: getattr(instance, name) for name in instance.__slots__}

"""From the state of the reactor now: what the next feed will meet after any stripping time."""

import math
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.bed import Bed, SizeClasses, Stillness
from soft_sensors.nitrogen.column import Column, aerate
from soft_sensors.nitrogen.ensemble import FeedDeficit, Members
from soft_sensors.nitrogen.frames import Frames
from soft_sensors.nitrogen.gas import KLA_N2_PER_O2, n2_solubility_mg_l_pa
from soft_sensors.nitrogen.hindcast import AERATED_STEP_S, dispersion_m2_s
from soft_sensors.nitrogen.priors import THETA

STATE_FORMAT = 1  # stored with every cycle: a change of fields needs a new number and a migration
CURVE_NODES = 8
# Early in settling there is no bed yet, and the water at the surface is always over-saturated.
BED_FORMED_SHARE = 2 / 3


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
    source_mg_l_h: Array  # of N₂, while stripping
    nitrate_rise_mg_l_h: float
    ammonium_mg_l: float
    nitrate_room_mg_l: float  # what the remaining ammonium can still give
    wait_min: float  # from the start of settling to the feed
    feed_min: float
    lift_m: Array  # the next batch over the footprint

    def deficits(self, strip_min: Array) -> Array:
        """The smallest deficit in the bed through late settling and the feed: [time, member]."""
        longest_min = max(float(strip_min.max()), 1.0)
        nodes_min = np.unique(np.ceil(longest_min * np.linspace(0, 1, CURVE_NODES) ** 1.5))
        columns = [self.column]
        for done_min, until_min in pairwise(nodes_min):
            columns.append(self._strip(columns[-1], done_min, until_min)[0])
        side_by_side = Column(
            depth_m=self.column.depth_m,
            temperature_c=np.tile(self.column.temperature_c, len(columns)),
            n2_mg_l=np.hstack([column.n2_mg_l for column in columns]),
            nitrate_mg_l=np.hstack([column.nitrate_mg_l for column in columns]),
        )
        still = self._stillness(0.0)
        passage = still.run(
            side_by_side, self.members.repeated(len(columns)), np.tile(self.lift_m, len(columns))
        )
        watched = still.time_s - self.time_s >= BED_FORMED_SHARE * self.wait_min * 60
        at_nodes = passage.bed_deficit_mg_l[watched].min(axis=0).reshape(len(columns), -1)
        # Stripping gains ever less, so a straight line between nodes errs on the safe side.
        place = np.interp(strip_min, nodes_min, np.arange(nodes_min.size))
        lower = np.minimum(place.astype(int), nodes_min.size - 2)
        share = (place - lower)[:, np.newaxis]
        return np.asarray((1 - share) * at_nodes[lower] + share * at_nodes[lower + 1])

    def play(self, strip_min: float) -> Played:
        """The next feed after this stripping time, worked out in full."""
        column, frames = self.column, []
        if strip_min > 0:
            column, stripping = self._strip(column, 0.0, strip_min)
            frames.append(stripping)
        still = self._stillness(strip_min)
        passage = still.run(column, self.members, self.lift_m)
        frames.append(Frames(still.time_s, passage.mean_n2_mg_l, still.bed_height_m))
        deficit_mg_l = passage.bed_deficit_mg_l[still.feed_steps].min(axis=0)
        return Played(FeedDeficit.of(deficit_mg_l, self.members), frames)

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

    def _strip(self, column: Column, done_min: float, until_min: float) -> tuple[Column, Frames]:
        steps = math.ceil(60 * (until_min - done_min) / AERATED_STEP_S)
        step_s = 60 * (until_min - done_min) / steps
        passage = aerate(
            column,
            steps=steps,
            step_s=step_s,
            kla_n2_per_h=KLA_N2_PER_O2 * self.kla_o2_per_h,
            source_mg_l_h=self.source_mg_l_h,
            dispersion_m2_s=dispersion_m2_s(self.members, self.kla_o2_per_h),
        )
        formed_mg_l = min(self.nitrate_rise_mg_l_h * until_min / 60, self.nitrate_room_mg_l)
        return (
            passage.column.with_nitrate(self.column.nitrate_mg_l.mean(axis=0) + formed_mg_l),
            Frames.mixed(self.time_s + 60 * done_min, step_s, passage.mean_n2_mg_l),
        )

    def _stillness(self, strip_min: float) -> Stillness:
        feed_s = self.feed_starts_s(strip_min)
        feed = (feed_s, feed_s + 60 * self.feed_min)
        depth_m = self.column.depth_m
        bed = Bed(self.sludge, self.members, depth_m=depth_m, temperature_c=self.temperature_c)
        return bed.stillness((self.time_s + 60 * strip_min, feed[1]), [feed], self.lift_m)


def _fields_of(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}

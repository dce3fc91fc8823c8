"""Where a reaction stands, and the course that it takes from there under any setpoints.

The plant's feedback ends each step, so a time is a result here, and never a setting.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, kernel
from soft_sensors.nutrients.forecast import NutrientForecast, Stages
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.members import MEMBERS
from soft_sensors.small import medians, number_or
from twin.config.plan import PlanConfig
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import is_dry
from twin.engine.cycles.own_control import OwnControl
from twin.engine.next_feed import announced_feed_s, expected_feed_s
from twin.engine.nutrients.forecast import reaction_of
from twin.engine.planning.endings import Endings

# All assumed.
STEP_MIN = 6.0
LONGEST_AIR_MIN, LONGEST_STILL_MIN = 360.0, 240.0  # ahead, where nothing else bounds them
NEAR_MG_L = 1.0  # nitrate this near its setpoint may go either way, so the air is taken to stay on
HELD_CYCLES = 12
_STILL_GRID_MIN = np.linspace(0.0, LONGEST_STILL_MIN, 13)
_NO_PLAN = PlanConfig(settle_min=1, aeration_min=(0.0, 1440.0))


def expected_wait_min(set_min: Array, baselines: Baselines) -> Array:
    """From the start of settling. A free cycle may have to wait for its turn, or for sewage."""
    held_min = baselines.last("held_wait_min", HELD_CYCLES) or [0.0]
    return np.asarray(np.maximum.outer(set_min, held_min).mean(axis=1))


@kernel
def _read_after_min(
    mg_l: Array, delay_min: Array, setpoints_mg_l: Array, unread: NDArray[np.bool_]
) -> Array:
    """As [case, member], from ammonium as [step, member]. No time for a setpoint that was read."""
    minutes = np.zeros((setpoints_mg_l.size, mg_l.shape[1]))
    for case in range(setpoints_mg_l.size):
        setpoint_mg_l = setpoints_mg_l[case]
        for m in range(mg_l.shape[1] if unread[case] else 0):
            if case and setpoint_mg_l == setpoints_mg_l[case - 1]:
                minutes[case, m] = minutes[case - 1, m]
                continue
            above = 0
            for step in range(len(mg_l)):
                above += mg_l[step, m] > setpoint_mg_l
            before = min(max(above - 1, 0), len(mg_l) - 2)
            fall_mg_l = max(mg_l[before, m] - mg_l[before + 1, m], 1e-6)
            steps = before + (mg_l[before, m] - setpoint_mg_l) / fall_mg_l  # negative if it is past
            minutes[case, m] = min(max(STEP_MIN * steps + delay_min[m], 0.0), LONGEST_AIR_MIN)
    return minutes


@dataclass(frozen=True, kw_only=True)
class Situation:
    """One moment of a reaction. Minutes count from now, unless their name says otherwise."""

    data: CycleData
    baselines: Baselines
    rates: LearnedRates
    own: OwnControl
    lowest_mg_l: float  # of the ammonium readings since the batch was known
    stripping: bool  # has begun

    @cached_property
    def nutrients(self) -> NutrientForecast:
        """Their forecast from here."""
        return NutrientForecast.of(reaction_of(self.data), self.rates)

    @cached_property
    def bounds(self) -> PlanConfig:
        """Within which the plant's controller stays."""
        return self.data.reactor.plan or _NO_PLAN

    @cached_property
    def feed_s(self) -> float | None:
        """When the next feed comes. None where the cycle's length is free, or may be."""
        announced_s = announced_feed_s(self.data)
        if announced_s is None and self.own.on_clock:
            return expected_feed_s(self.data, self.baselines, self.own_strip_min)
        return announced_s

    @cached_property
    def dry(self) -> bool:
        """Whether this batch holds no rain to speak of."""
        return is_dry(self.data.batch, self.data.reactor, self.baselines)

    @property
    def own_ammonium_mg_l(self) -> float:
        """While the plant's setpoint is unknown, it is taken to keep its limit and no more."""
        known_mg_l = self.own.ammonium_mg_l
        return self.data.reactor.limits.ammonium_mg_l if known_mg_l is None else known_mg_l

    @property
    def own_strip_min(self) -> float:
        """While the plant's time is unknown, nothing may count on its being short."""
        known_min = self.own.strip_min
        return self.data.reactor.stripping.max_min if known_min is None else known_min

    @cached_property
    def rested_min(self) -> float:
        """Since the latest aeration."""
        rested_s = self.data.time_s - self.data.air.aerated_until_s
        return 0.0 if math.isnan(rested_s) else max(rested_s / 60, 0.0)

    def own_reaction_min(self) -> tuple[float, float]:
        """With air and without, until the plant's own settings start stripping."""
        own, tail_min = self.own, self.own_strip_min + self.own.wait_min
        _, air_min, still_min = self.reaction_min(
            *np.array([[self.own_ammonium_mg_l], [own.nitrate_mg_l or math.nan], [tail_min]])
        )
        return float(air_min[0]), float(still_min[0])

    def reaction_min(
        self, ammonium_mg_l: Array, nitrate_mg_l: Array, tail_min: Array
    ) -> tuple[Array, Array, Array]:
        """With air as [case, member], its median, and then without it. A NaN setpoint is none.

        `tail_min` runs from the start of stripping to the feed.
        """
        if self.stripping:
            return np.zeros((tail_min.size, MEMBERS)), 0 * tail_min, 0 * tail_min
        air_min = np.maximum(self.reading_after_min(ammonium_mg_l), self._air_bounds_min[0])
        air_min = np.minimum(air_min, self.room_for_air_min(tail_min)[:, np.newaxis])
        median_min = medians(air_min)
        if self.feed_s is None:
            return air_min, median_min, self._free_still_min(median_min, nitrate_mg_l)
        return air_min, median_min, self._left_min(self.feed_s, tail_min) - median_min

    def room_for_air_min(self, tail_min: Array) -> Array:
        """After which the plant ends the air by its clock, whatever the analyser reads."""
        least_min, most_min = self._air_bounds_min
        if self.feed_s is None:
            usual_min = max(self.own.reaction_min[1] - self._reacted_min, STEP_MIN)
            free = self.own.on_clock is False
            return np.full(tail_min.shape, min(most_min, usual_min) if free else most_min)
        left_min = self._left_min(self.feed_s, tail_min)
        room_min = np.maximum(left_min - self._reserved_min(), np.minimum(least_min, left_min))
        return np.asarray(np.minimum(room_min, most_min))

    def _left_min(self, feed_s: float, tail_min: Array) -> Array:
        return np.asarray(np.maximum((feed_s - self.data.time_s) / 60 - tail_min, 0.0))

    @property
    def _air_bounds_min(self) -> list[float]:
        aired_min = number_or(self.data.time_s - self.data.air.first_s, 0.0) / 60
        return [max(bound - aired_min, 0.0) for bound in self.bounds.aeration_min]

    def stages(self, air_min: Array, endings: Endings) -> Stages:
        """The nutrients on the way, when each member's own reading ends its air."""
        return self.nutrients.under_feedback(
            air_min, endings.still_min, endings.strip_min, fixed_end=self.feed_s is not None
        )

    def reading_after_min(self, setpoints_mg_l: Array) -> Array:
        """The air after which the analyser reads each setpoint, as [case, member].

        A pause says nothing here: only a reading ends aeration.
        """
        if not np.count_nonzero(unread := setpoints_mg_l < self.lowest_mg_l):
            return np.zeros((setpoints_mg_l.size, MEMBERS))
        delay_min = self.nutrients.delay_min[0]
        return _read_after_min(self._ammonium_mg_l, delay_min, setpoints_mg_l, unread)

    @cached_property
    def _ammonium_mg_l(self) -> Array:
        """Under air, as [step, member]."""
        air_min = np.arange(0.0, LONGEST_AIR_MIN + 1, STEP_MIN)
        return self.nutrients.ahead(air_min, 0 * air_min, 0 * air_min).aired.ammonium_mg_l

    @property
    def _reacted_min(self) -> float:
        return self.data.cycle.minutes("react", until_s=self.data.time_s)

    def pause_left_min(self) -> float:
        """Of the pause that this plant usually makes before its aeration is over."""
        paused_min = sum(end_s - start_s for start_s, end_s in self.data.air.pauses) / 60
        over = self.lowest_mg_l <= self.own_ammonium_mg_l
        return 0.0 if over else max(self.own.pause_min - paused_min - self.rested_min, 0.0)

    def _reserved_min(self) -> float:
        """What a controller on a clock keeps free of air, whatever ammonium does."""
        nitrate_mg_l = self.data.trace.latest("nitrate", self.data.time_s)
        low = self.own.nitrate_mg_l and not nitrate_mg_l > self.own.nitrate_mg_l + NEAR_MG_L
        kept_min = self.own.anoxic_min[0] * (self.dry and not low)
        return max(kept_min, self.bounds.anoxic_min[0]) + self.pause_left_min()

    def _free_still_min(self, air_min: Array, nitrate_mg_l: Array) -> Array:
        """Until nitrate is low enough, and for no longer or shorter than this plant ever took."""
        still_min, grid_min = np.zeros(air_min.size), _STILL_GRID_MIN
        for each_min in set(air_min[np.isfinite(nitrate_mg_l)].tolist()):
            rested = self.nutrients.ahead(each_min + 0 * grid_min, grid_min, 0 * grid_min).rested
            left_mg_l = np.minimum.accumulate(medians(rested.nitrate_mg_l))
            alike = (air_min == each_min) & np.isfinite(nitrate_mg_l)
            still_min[alike] = np.interp(-nitrate_mg_l[alike], -left_mg_l, grid_min)
        own, past_min = self.own, self.rested_min * (air_min == 0)
        lowered = nitrate_mg_l < (own.nitrate_mg_l or 0.0)
        most_min = np.minimum(
            np.where(lowered, np.inf, own.anoxic_min[1]), self.bounds.anoxic_min[1]
        )
        least_min = max(own.anoxic_min[0] * self.dry, self.bounds.anoxic_min[0])
        still_min = np.maximum(np.minimum(still_min, most_min - past_min), least_min - past_min)
        still_min += self.pause_left_min() * (air_min > 0)
        shortest_min, longest_min = (b - self._reacted_min - air_min for b in own.reaction_min)
        return np.asarray(np.maximum(np.clip(still_min, shortest_min, longest_min), 0.0))

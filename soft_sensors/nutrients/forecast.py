"""Ammonium, nitrate and phosphate at the end of a cycle, for any ending, as an ensemble."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from soft_sensors.compiled import Array, kernel
from soft_sensors.nutrients.endings import DENITRIFIED, play
from soft_sensors.nutrients.hindcast import hindcast
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.members import MEMBERS, OXYGEN_ROW, draw_members, standard_draws
from soft_sensors.nutrients.model import ANALYSER_RESPONSE_H
from soft_sensors.nutrients.quantities import STATES, STEPPED, Row
from soft_sensors.nutrients.readings import Reaction
from soft_sensors.nutrients.track_record import corrected
from soft_sensors.small import medians

LONGEST_STEP_MIN = 24 * 60.0
# All assumed.
WANDER_AHEAD_H = 0.5  # members keep their rates, so the wandering to come is given at once
RECORD_REACH_MIN = 30.0  # the record is of the last minutes of air, and says little of more
FAR_SPREAD = 1.0
READING_SD_MG_L = np.array([0.05, 0.1, 0.04])


@dataclass(frozen=True, slots=True)
class Nutrients:
    """The water's values at one moment, without the probes' lag but on their scale."""

    ammonium_mg_l: Array
    nitrate_mg_l: Array
    phosphate_mg_l: Array | None

    def take(self, cases: Any) -> Self:
        """These of the cases."""
        phosphate_mg_l = None if self.phosphate_mg_l is None else self.phosphate_mg_l[cases]
        return type(self)(self.ammonium_mg_l[cases], self.nitrate_mg_l[cases], phosphate_mg_l)


@dataclass(frozen=True, slots=True)
class Stages:
    """The water after each of an ending's three steps, as [case, member]."""

    aired: Nutrients
    rested: Nutrients
    stripped: Nutrients
    air_denitrified_mg_l: Array  # the nitrate that the first step turned to gas

    def take(self, cases: Any) -> Self:
        """These of the cases."""
        waters = (self.aired.take(cases), self.rested.take(cases), self.stripped.take(cases))
        return type(self)(*waters, self.air_denitrified_mg_l[cases])


@dataclass(frozen=True, slots=True, kw_only=True)
class NutrientForecast:
    """Every case is played with the same members, so differences between cases are sharp."""

    time_s: float
    has_phosphate: bool
    members: Array  # [row, member]
    oxygen_mg_l: Array  # by member, while the reaction aerates
    rested_h: float
    delay_min: Array  # [nutrient, member]: the age of what a probe shows
    shown_mg_l: Array  # by nutrient, now
    reading_error_mg_l: Array  # [nutrient, member]
    corrections: Array  # for ammonium and phosphate after an ending: a shift, and a factor

    @classmethod
    def of(cls, reaction: Reaction, learned: LearnedRates) -> Self:
        """From the running reaction and what earlier ones have shown."""
        known, draws = learned.known, standard_draws()
        past = hindcast(reaction, known)
        mean, covariance = past.mean[: OXYGEN_ROW + 1].copy(), np.zeros((OXYGEN_ROW + 1,) * 2)
        covariance[:-1, :-1] = past.covariance[:OXYGEN_ROW, :OXYGEN_ROW]
        mean[-1], covariance[-1, -1] = known.oxygen.coming(past.aerated_oxygen_mg_l)
        rates = np.arange(Row.NITRIFYING, STATES)
        covariance[rates, rates] += WANDER_AHEAD_H * known.noise().aired[rates] ** 2
        members = draw_members(mean, covariance, past.rested_h)
        probes = (reaction.ammonium, reaction.nitrate, reaction.phosphate or reaction.ammonium)
        delay_min = np.array([p.delay_s + p.hold_s * (0.5 + 0.29 * draws[-1]) for p in probes]) / 60
        delay_min[::2] += 60 * members[Row.DELAY]
        return cls(
            time_s=reaction.time_s,
            has_phosphate=reaction.phosphate is not None,
            members=members[:STEPPED],
            oxygen_mg_l=members[OXYGEN_ROW],
            rested_h=past.rested_h,
            delay_min=np.maximum(delay_min, 0.0),
            shown_mg_l=np.array([probe.at(reaction.time_s, 0.0) for probe in probes]),
            reading_error_mg_l=(READING_SD_MG_L * known.roughness[:3])[:, None] * draws[-4:-1],
            corrections=np.array([record.correction() for record in learned.records]),
        )

    @property
    def now(self) -> Nutrients:
        """The water at `time_s`, by member."""
        ammonium, nitrate, phosphate = self.members[:3]
        nitrate = np.maximum(nitrate + self.members[Row.NITRATE_ZERO], 0.0)
        return self._nutrients(np.array([ammonium, nitrate, phosphate]))

    def ahead(self, air_min: ArrayLike, still_min: ArrayLike, strip_min: ArrayLike) -> Stages:
        """For each case: aerate from now, then stand without air, then strip."""
        return self._stages(self._play(air_min, still_min, strip_min), np.asarray(air_min))

    def under_feedback(
        self, air_min: Array, still_min: Array, strip_min: Array, *, fixed_end: bool
    ) -> Stages:
        """The same where each member has its own time with air, as [case, member].

        `still_min` holds for the median member. With a `fixed_end`, more air leaves less of it.
        """
        nodes_min = np.array([air_min.min(axis=1), medians(air_min), air_min.max(axis=1)])
        if not np.ptp(nodes_min, axis=0).any():
            return self.ahead(nodes_min[1], still_min, strip_min)
        stills_min = np.maximum(still_min + fixed_end * (nodes_min[1] - nodes_min), 0.0)
        played = self._play(nodes_min.ravel(), stills_min.ravel(), np.tile(strip_min, 3))
        played = played.reshape(len(played), 3, *air_min.shape)
        return self._stages(_between(played, nodes_min, air_min), 0 * nodes_min[1])

    def readings(self, air_min: float, still_min: float, strip_min: float) -> Nutrients:
        """What the probes will show when settling starts after one ending, by member."""
        lengths_min = np.array([air_min, still_min, strip_min], dtype=np.float64)
        total_min, starts_min = lengths_min.sum(), np.cumsum(lengths_min) - lengths_min
        time_min = np.arange(0.0, total_min + 1)
        steps_min = np.clip(time_min - starts_min[:, None], 0.0, lengths_min[:, None])
        water = self._play(*steps_min)[6:DENITRIFIED]  # [nutrient, minute, member]
        response_min = np.full((3, MEMBERS), 60 * ANALYSER_RESPONSE_H)
        response_min[1] = 60 * self.members[Row.NITRATE_RESPONSE]
        surface = self.members[Row.TOP_AMMONIUM : Row.SEEN_AMMONIUM].copy()
        trailing = self.members[Row.SEEN_AMMONIUM : Row.OXYGEN] - surface
        surface[1] += self.members[Row.NITRATE_ZERO]
        # The surface is a weighted mean of what it is now and of the water while that is mixed.
        sampled_min = total_min - self.delay_min
        mixed_min = np.append(0.0, np.cumsum(np.diff(steps_min[0] + steps_min[2])))
        until_min = np.interp(sampled_min, time_min, mixed_min)
        since_min = np.maximum(until_min[:, None] - mixed_min[:, None], 0.0)
        kept = np.exp(-since_min / response_min[:, None])
        midway = (water[:, 1:] + water[:, :-1]) / 2
        shown = kept[:, 0] * surface + (np.diff(kept, axis=1) * midway).sum(axis=1)
        shown += trailing * np.exp(-np.maximum(sampled_min, 0.0) / response_min)
        sampled_already = np.maximum(-sampled_min, 0.0) / np.maximum(self.delay_min, 1e-9)
        shown += sampled_already * (self.shown_mg_l[:, None] - shown)
        return self._nutrients(np.maximum(shown + self.reading_error_mg_l, 0.0))

    def state(self) -> dict[str, Any]:
        """As plain values and arrays."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        return cls(**state)

    def _play(self, *steps_min: ArrayLike) -> Array:
        steps = [np.asarray(minutes, dtype=np.float64) for minutes in steps_min]
        if not steps[0].size or any(each.shape != (steps[0].size,) for each in steps):
            raise ValueError("each step needs one length for each case, and at least one case")
        lengths_min = np.array(steps)
        if not (lengths_min.min() >= -1e-6 and lengths_min.max() <= LONGEST_STEP_MIN):
            raise ValueError(f"a step lasts from 0 to {LONGEST_STEP_MIN:g} minutes")
        hours = np.maximum(lengths_min, 0.0) / 60
        return play(self.members, self.oxygen_mg_l, self.rested_h, *hours)

    def _stages(self, results: Array, open_air_min: Array) -> Stages:
        """`open_air_min` is the air that no reading will end, and whose effect is less sure."""
        if not self.rested_h:  # the record is of forecasts that were made under air
            near = np.exp(-open_air_min / RECORD_REACH_MIN)
            for row, (shift_sd, spread) in zip((6, 8), self.corrections.tolist(), strict=True):
                factors = near * spread + (1 - near) * max(spread, FAR_SPREAD)
                results[row] = corrected(results[row], near * shift_sd, factors)
        aired, rested, stripped = (self._nutrients(results[k : k + 3]) for k in (0, 3, 6))
        return Stages(aired, rested, stripped, results[DENITRIFIED])

    def _nutrients(self, values: Array) -> Nutrients:
        return Nutrients(values[0], values[1], values[2] if self.has_phosphate else None)


@kernel
def _between(played: Array, nodes_min: Array, air_min: Array) -> Array:
    """From [result, node, case, member] at three times with air, to each member's own time."""
    results = np.empty((len(played), air_min.shape[0], air_min.shape[1]))
    for case in range(len(air_min)):
        for m in range(air_min.shape[1]):
            more_min = air_min[case, m] - nodes_min[1, case]
            node = 2 if more_min > 0 else 0
            share = abs(more_min) / (abs(nodes_min[node, case] - nodes_min[1, case]) + 1e-9)
            for row in range(len(played)):
                middle = played[row, 1, case, m]
                results[row, case, m] = middle + share * (played[row, node, case, m] - middle)
    return results


def interval(members: Array) -> tuple[float, float, float]:
    """The mean of the middle half, steadier than a median, and the ends of the 90 % interval."""
    shares = (np.arange(members.size) + 0.5) / members.size
    low, high = np.interp([0.05, 0.95], shares, ordered := np.sort(members)).tolist()
    return float(ordered[np.abs(shares - 0.5) < 0.25].mean()), low, high

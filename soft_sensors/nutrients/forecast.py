"""Ammonium, nitrate and phosphate at the end of a cycle, for any ending, as an ensemble."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from statistics import fmean
from typing import Any, Self

import numpy as np

from soft_sensors.compiled import Array, kernel
from soft_sensors.nutrients.endings import DENITRIFIED, play
from soft_sensors.nutrients.hindcast import hindcast
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.members import OXYGEN_ROW, draw_members, standard_draws
from soft_sensors.nutrients.model import ANALYSER_RESPONSE_H
from soft_sensors.nutrients.quantities import STATES, STEPPED, Row
from soft_sensors.nutrients.readings import Reaction
from soft_sensors.nutrients.track_record import correct

LONGEST_STEP_MIN = 24 * 60.0
# All assumed.
WANDER_AHEAD_H = 0.5  # members keep their rates, so the wandering to come is given at once
READING_SD_MG_L = np.array([0.05, 0.1, 0.04])
_RATES = np.arange(Row.NITRIFYING, STATES)
_FORGOTTEN = 1e-4  # the share of a reading below which older water is not weighed any more
_IMPOSSIBLE_STEP = f"a step lasts from 0 to {LONGEST_STEP_MIN:g} minutes"

Minutes = Sequence[float] | Array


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
        covariance[_RATES, _RATES] += WANDER_AHEAD_H * known.noise().aired[_RATES] ** 2
        members = draw_members(mean, covariance, past.rested_h)
        probes = (reaction.ammonium, reaction.nitrate, reaction.phosphate or reaction.ammonium)
        held_min = np.array([(p.delay_s / 60 + p.hold_s / 120, p.hold_s / 60) for p in probes])
        delay_min = held_min[:, :1] + 0.29 * held_min[:, 1:] * draws[-1]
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
        return Nutrients(ammonium, nitrate, phosphate if self.has_phosphate else None)

    def ahead(self, air_min: Minutes, still_min: Minutes, strip_min: Minutes) -> Stages:
        """For each case: aerate from now, then stand without air, then strip."""
        if not len(air_min) == len(still_min) == len(strip_min):
            raise ValueError("each step needs one length for each case")
        lengths_min = np.array([air_min, still_min, strip_min], dtype=np.float64)
        return self._stages(self._play(lengths_min), lengths_min[0])

    def under_feedback(
        self, air_min: Array, still_min: Array, strip_min: Array, *, fixed_end: bool
    ) -> Stages:
        """The same where each member has its own time with air, as [case, member].

        `still_min` holds for the median member. With a `fixed_end`, more air leaves less of it.
        """
        lengths_min = _nodes(np.sort(air_min), still_min, strip_min, fixed_end)
        played = self._play(lengths_min)
        if played.shape[1] == len(air_min):
            return self._stages(played, lengths_min[0])
        return self._stages(_between(played, lengths_min[0], air_min), np.zeros(len(air_min)))

    def readings(self, air_min: float, still_min: float, strip_min: float) -> Nutrients:
        """What the probes will show when settling starts after one ending, by member."""
        lengths_min = _mixed_minutes(float(air_min), float(still_min), float(strip_min))
        water = self._play(lengths_min)[6:DENITRIFIED]
        shown_mg_l = _shown(water, lengths_min, self.members, self.delay_min, self.shown_mg_l)
        return self._nutrients(np.maximum(shown_mg_l + self.reading_error_mg_l, 0.0))

    def state(self) -> dict[str, Any]:
        """As plain values and arrays."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        return cls(**state)

    def _play(self, lengths_min: Array) -> Array:
        hours = _hours(lengths_min)
        return play(self.members, self.oxygen_mg_l, self.rested_h, hours[0], hours[1], hours[2])

    def _stages(self, results: Array, open_air_min: Array) -> Stages:
        """`open_air_min` is the air that no reading will end, and whose effect is less sure."""
        if not self.rested_h:  # the record is of forecasts that were made under air
            for row, correction in zip((6, 8), self.corrections.tolist(), strict=True):
                correct(results[row], open_air_min, *correction)
        aired, rested, stripped = (self._nutrients(results, first) for first in (0, 3, 6))
        return Stages(aired, rested, stripped, results[DENITRIFIED])

    def _nutrients(self, values: Array, first: int = 0) -> Nutrients:
        phosphate_mg_l = values[first + 2] if self.has_phosphate else None
        return Nutrients(values[first], values[first + 1], phosphate_mg_l)


@kernel
def _hours(lengths_min: Array) -> Array:
    """As [step, case]."""
    hours, possible = np.empty(lengths_min.shape), lengths_min.size > 0
    for step in range(3):
        for case in range(lengths_min.shape[1]):
            possible &= -1e-6 <= lengths_min[step, case] <= LONGEST_STEP_MIN
            hours[step, case] = max(lengths_min[step, case], 0.0) / 60
    if not possible:
        raise ValueError(_IMPOSSIBLE_STEP)
    return hours


@kernel
def _nodes(sorted_min: Array, still_min: Array, strip_min: Array, fixed_end: bool) -> Array:
    """As [step, case]: every case with its median air, and then with its least and its most.

    Those two are left out if the members agree in every case.
    """
    (cases, members), nodes = sorted_min.shape, 1
    for case in range(cases):
        if sorted_min[case, 0] != sorted_min[case, -1]:
            nodes = 3
    lengths_min = np.empty((3, nodes * cases))
    for case in range(cases):
        median_min = (sorted_min[case, (members - 1) // 2] + sorted_min[case, members // 2]) / 2
        for node in range(nodes):
            air_min = (median_min, sorted_min[case, 0], sorted_min[case, -1])[node]
            place = node * cases + case
            lengths_min[0, place], lengths_min[2, place] = air_min, strip_min[case]
            lengths_min[1, place] = max(still_min[case] + fixed_end * (median_min - air_min), 0.0)
    return lengths_min


@kernel
def _between(played: Array, nodes_min: Array, air_min: Array) -> Array:
    """From [result, case, member] at those three times with air, to each member's own time."""
    cases, members = air_min.shape
    results, shares = np.empty((len(played), cases, members)), np.empty((2, members))
    for case in range(cases):
        least, most = cases + case, 2 * cases + case
        for m in range(members):
            more_min = air_min[case, m] - nodes_min[case]
            shares[0, m] = max(-more_min, 0.0) / (nodes_min[case] - nodes_min[least] + 1e-9)
            shares[1, m] = max(more_min, 0.0) / (nodes_min[most] - nodes_min[case] + 1e-9)
        for row in range(len(played)):
            for m in range(members):
                middle = played[row, case, m]
                less, more = played[row, least, m] - middle, played[row, most, m] - middle
                results[row, case, m] = middle + shares[0, m] * less + shares[1, m] * more
    return results


@kernel
def _mixed_minutes(air_min: float, still_min: float, strip_min: float) -> Array:
    """As [step, case]: the course of this ending, at each minute in which air mixes the water."""
    aired = math.ceil(air_min) + 1 if 0 < air_min <= LONGEST_STEP_MIN else 1
    stripped = math.ceil(strip_min) + 1 if 0 < strip_min <= LONGEST_STEP_MIN else 1
    lengths_min = np.zeros((3, aired + stripped))
    for k in range(aired - 1):
        lengths_min[0, k] = k
    for k in range(aired - 1, aired + stripped):
        lengths_min[0, k], lengths_min[1, k] = air_min, still_min * (k >= aired)
        lengths_min[2, k] = max(k - aired, 0)
    lengths_min[2, -1] = strip_min
    return lengths_min


@kernel
def _shown(
    water: Array, lengths_min: Array, members: Array, delay_min: Array, now_mg_l: Array
) -> Array:
    """As [nutrient, member], at the end of that course.

    The surface is a weighted mean of what it is now and of the water while that is mixed.
    """
    air_min, still_min, strip_min = lengths_min[0, -1], lengths_min[1, -1], lengths_min[2, -1]
    shown_mg_l = np.empty(delay_min.shape)
    for row in range(3):
        for m in range(delay_min.shape[1]):
            surface = members[Row.TOP_AMMONIUM.value + row, m]
            trailing = members[Row.SEEN_AMMONIUM.value + row, m] - surface
            response_min = 60 * ANALYSER_RESPONSE_H
            if row == Row.NITRATE.value:
                response_min = 60 * members[Row.NITRATE_RESPONSE.value, m]
                surface += members[Row.NITRATE_ZERO.value, m]
            sampled_min = air_min + still_min + strip_min - delay_min[row, m]
            until_min = min(max(sampled_min, 0.0), air_min)
            until_min += max(sampled_min - air_min - still_min, 0.0)
            mg_l, kept = trailing * math.exp(-max(sampled_min, 0.0) / response_min), 1.0
            for k in range(lengths_min.shape[1] - 2, -1, -1):
                since_min = until_min - lengths_min[0, k] - lengths_min[2, k]
                if since_min > 0 and kept > _FORGOTTEN:
                    older = math.exp(-since_min / response_min)
                    mg_l += (kept - older) * (water[row, k, m] + water[row, k + 1, m]) / 2
                    kept = older
            mg_l += kept * surface
            sampled_already = max(-sampled_min, 0.0) / max(delay_min[row, m], 1e-9)
            shown_mg_l[row, m] = mg_l + sampled_already * (now_mg_l[row] - mg_l)
    return shown_mg_l


def interval(members: Array) -> tuple[float, float, float]:
    """The mean of the middle half, steadier than a median, and the ends of the 90 % interval."""
    ordered, count = sorted(members.tolist()), members.size

    def quantile(share: float) -> float:
        place = min(max(share * count - 0.5, 0.0), count - 1)
        below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
        return float(below + place % 1 * (above - below))

    outer = (count + 2) // 4 if count > 2 else 0
    return fmean(ordered[outer : count - outer]), quantile(0.05), quantile(0.95)

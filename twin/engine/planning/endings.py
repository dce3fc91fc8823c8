"""What any ending of the running cycle would leave: the risk of degassing, nutrients and air."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soft_sensors.compiled import Array, kernel
from soft_sensors.nitrogen.ensemble import degassing_risk
from soft_sensors.nitrogen.forecast import GAIN_NODES_MIN, STATE_FORMAT, Forecast
from soft_sensors.nitrogen.gas import KLA_N2_PER_O2
from soft_sensors.nitrogen.hindcast import Air, Hindcast
from soft_sensors.nitrogen.other_gases import bubble_n2_share
from soft_sensors.nutrients.forecast import NutrientForecast, Nutrients, Stages
from soft_sensors.small import median
from soft_sensors.spread import moments_by_case, place_among

UNSEEN_REACTION_AIR = 0.5  # assumed, as a share of the stripping's, until air has flowed
NITRATE_NODES, MOST_WAITS = 4, 3
_NITRATE_SHARES = np.linspace(0, 1, NITRATE_NODES)


@dataclass(frozen=True, slots=True)
class Endings:
    """Cases side by side, each in minutes from now on."""

    air_min: Array
    still_min: Array
    strip_min: Array
    wait_min: Array  # from the start of settling to the feed
    feed_min: Array

    @classmethod
    def of(cls, *minutes: ArrayLike) -> Self:
        """In the order of the fields. They are broadcast against each other."""
        columns = np.empty((len(minutes), *np.broadcast(*minutes).shape))
        for place, column in enumerate(minutes):
            columns[place] = column
        return cls(*columns.reshape(len(minutes), columns[0].size))

    @property
    def columns(self) -> list[Array]:
        """The fields in order."""
        return [self.air_min, self.still_min, self.strip_min, self.wait_min, self.feed_min]

    @property
    def aired_min(self) -> Array:
        """With air, stripping included."""
        return self.air_min + self.strip_min

    def take(self, cases: Any) -> Self:
        """By one index, several, or a mask."""
        return self.of(*(column[cases] for column in self.columns))


@dataclass(frozen=True, slots=True, kw_only=True)
class Cases:
    """Endings, with the settings that lead to them and the nutrients on the way."""

    endings: Endings
    stages: Stages
    ammonium_mg_l: Array  # the setpoints; NaN is none
    nitrate_mg_l: Array
    set_wait_min: Array  # the feed may come later than is set
    allowed: NDArray[np.bool_]  # by the configured bounds
    changes: Array  # 1 where the settings are not those that stand
    cycle_min: Array | None = None  # only where the cycle's length is free

    def take(self, cases: list[int]) -> Self:
        """These of the cases."""
        parts = {name: getattr(self, name) for name in self.__slots__}
        arrays = {name: part[cases] for name, part in parts.items() if isinstance(part, np.ndarray)}
        return replace(
            self, endings=self.endings.take(cases), stages=self.stages.take(cases), **arrays
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcomes:
    """By case."""

    risk_pct: Array
    deficits_mg_l: Array  # as [case, member]
    water: Nutrients  # as settling starts, as [case, member]
    air: Array  # of the whole cycle, in transfer units


@dataclass(frozen=True, slots=True, kw_only=True)
class Outlook:
    """The forecasts of N₂ and of the nutrients together, from one moment of the reaction."""

    nitrogen: Forecast
    nutrients: NutrientForecast
    reaction: Air  # if the reaction aerates on
    air_so_far: float  # in transfer units
    draws: Array  # by N₂ member, for the nitrate to come
    shortest_wait_min: float | None = None  # given if the next feed keeps its time in any case
    longest_strip_min: float | None = None  # given if longer stripping would harm later cycles

    @classmethod
    def of(
        cls,
        past: Hindcast,
        nitrogen: Forecast,
        nutrients: NutrientForecast,
        draws: Array,
        shortest_wait_min: float | None,
    ) -> Self:
        """From forecasts that start where the hindcast ends."""
        unseen = Air(
            kla_o2_per_h=UNSEEN_REACTION_AIR * nitrogen.kla_o2_per_h,
            absorbed_share=nitrogen.absorbed_share,
        )
        return cls(
            nitrogen=nitrogen,
            nutrients=nutrients,
            reaction=past.reaction or unseen,
            air_so_far=past.transfer_units,
            draws=draws,
            shortest_wait_min=shortest_wait_min,
        )

    def wait_min(self, usual: Endings, strip_min: Array) -> Array:
        """After other stripping times. A feed that keeps its time is waited for all the longer."""
        if self.shortest_wait_min is None:
            return usual.wait_min + 0 * strip_min
        least_min = np.minimum(usual.wait_min, self.shortest_wait_min)
        return np.asarray(np.maximum(usual.wait_min + usual.strip_min - strip_min, least_min))

    def at_stripping(self, air_min: float, still_min: float) -> Forecast:
        """The forecast of N₂ as it will stand when stripping starts after this reaction."""
        return self._at_stripping(air_min, still_min, self._stripping_ahead(air_min, still_min))

    def _stripping_ahead(self, air_min: float, still_min: float) -> Stages:
        """This reaction, with a case for each of `GAIN_NODES_MIN`."""
        each = np.ones(GAIN_NODES_MIN.size)
        return self.nutrients.ahead(air_min * each, still_min * each, GAIN_NODES_MIN)

    def _at_stripping(self, air_min: float, still_min: float, stages: Stages) -> Forecast:
        now, (aired, rested) = self.nutrients.now, (stages.aired, stages.rested)
        forecast = self.nitrogen
        if air_min > 0:
            gain_mg_l = self._spread(aired.nitrate_mg_l[:1] - now.nitrate_mg_l)[0]
            formed_mg_l = np.full_like(gain_mg_l, stages.air_denitrified_mg_l[0].mean())
            forecast = forecast.aerated(air_min, self.reaction, formed_mg_l, gain_mg_l)
        if still_min > 0:
            lost_mg_l = -self._spread(rested.nitrate_mg_l[:1] - aired.nitrate_mg_l[:1])[0]
            forecast = forecast.rested(still_min, np.maximum(lost_mg_l, 0.0))
        return replace(
            forecast,
            nitrate_gain_mg_l=self._spread(stages.stripped.nitrate_mg_l - rested.nitrate_mg_l),
            ammonium_mg_l=float(rested.ammonium_mg_l[0].mean()),
        )

    def stages(self, endings: Endings) -> Stages:
        """The nutrients on the way."""
        return self.nutrients.ahead(endings.air_min, endings.still_min, endings.strip_min)

    def outcomes(
        self, endings: Endings, *, emulated: bool = False, stages: Stages | None = None
    ) -> Outcomes:
        """Each reaction among the cases is played in full, unless they are `emulated`.

        Then only a middling one is. The others differ from it by the nitrate that they
        leave, read from a table, and by the N₂ that they bring to the stripping, in a mixed tank.
        A caller that has their `stages` already may pass them.
        """
        stages = stages or self.stages(endings)
        outlook = self._roughly() if emulated else self

        def deficits(waits_min: ArrayLike) -> Array:
            waiting = Endings.of(*endings.columns[:3], waits_min, endings.feed_min)
            return outlook._emulated(waiting, stages) if emulated else self._played(waiting)

        waits_min = np.unique(endings.wait_min)
        if waits_min.size <= MOST_WAITS:
            deficits_mg_l = deficits(endings.wait_min)
        else:  # each wait needs its own settling, and the deficit falls steadily with it
            share = ((endings.wait_min - waits_min[0]) / np.ptp(waits_min))[:, np.newaxis]
            deficits_mg_l = (1 - share) * deficits(waits_min[0]) + share * deficits(waits_min[-1])
        return Outcomes(
            risk_pct=100 * degassing_risk(deficits_mg_l, outlook.nitrogen.members),
            deficits_mg_l=deficits_mg_l,
            water=stages.stripped,
            air=self.air(endings.air_min, endings.strip_min),
        )

    def bed_clearance_m(self, endings: Endings) -> Array:
        """As [case, start or end of the next feed]. Each wait and feed settles anew."""
        forecast, clear_m = self.nitrogen, np.empty((endings.wait_min.size, 2))
        for (wait_min, feed_min), fed in _alike(endings.wait_min, endings.feed_min):
            clear_m[fed] = replace(forecast, wait_min=wait_min, feed_min=feed_min).bed_clearance_m()
        return clear_m

    def air(self, air_min: Array, strip_min: Array) -> Array:
        """Of the whole cycle, in transfer units."""
        reacting, stripping = self.reaction.kla_o2_per_h.mean(), self.nitrogen.kla_o2_per_h.mean()
        return np.asarray(self.air_so_far + (reacting * air_min + stripping * strip_min) / 60)

    def state(self) -> dict[str, Any]:
        """For a cycle's detail."""
        return {
            "format": STATE_FORMAT,
            "nitrogen": self.nitrogen.state(),
            "nutrients": self.nutrients.state(),
            "reaction": [self.reaction.kla_o2_per_h, self.reaction.absorbed_share],
            "air_so_far": self.air_so_far,
            "draws": self.draws,
            "shortest_wait_min": self.shortest_wait_min,
            "longest_strip_min": self.longest_strip_min,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        kla_o2_per_h, absorbed_share = state["reaction"]
        return cls(
            nitrogen=Forecast.from_state(state["nitrogen"]),
            nutrients=NutrientForecast.from_state(state["nutrients"]),
            reaction=Air(kla_o2_per_h=kla_o2_per_h, absorbed_share=absorbed_share),
            air_so_far=state["air_so_far"],
            draws=state["draws"],
            shortest_wait_min=state["shortest_wait_min"],
            longest_strip_min=state["longest_strip_min"],
        )

    def _roughly(self) -> Self:
        nitrogen, air = self.nitrogen.roughly(), self.reaction
        count = nitrogen.lift_m.size
        air = Air(kla_o2_per_h=air.kla_o2_per_h[:count], absorbed_share=air.absorbed_share[:count])
        return replace(self, nitrogen=nitrogen, reaction=air, draws=self.draws[:count])

    def _spread(self, change_mg_l: Array) -> Array:
        """From [case, member] of the nutrients' ensemble to that of the N₂ ensemble."""
        mean, sd = moments_by_case(change_mg_l)
        return np.asarray(mean[:, np.newaxis] + sd[:, np.newaxis] * self.draws)

    def _played(self, endings: Endings) -> Array:
        deficits_mg_l = np.empty((endings.air_min.size, self.draws.size))
        for reaction_min, reacted in _alike(endings.air_min, endings.still_min):
            forecast = self.at_stripping(*reaction_min)
            for (wait_min, feed_min), fed in _alike(endings.wait_min, endings.feed_min):
                if (cases := reacted & fed).any():
                    variant = replace(forecast, wait_min=wait_min, feed_min=feed_min)
                    deficits_mg_l[cases] = variant.deficits(endings.strip_min[cases])
        return deficits_mg_l

    def _emulated(self, endings: Endings, stages: Stages) -> Array:
        middling = np.abs(endings.strip_min - median(endings.strip_min))
        base = int((np.abs(endings.air_min - median(endings.air_min)) + middling).argmin())
        reaction_min = float(endings.air_min[base]), float(endings.still_min[base])
        ahead = self._stripping_ahead(*reaction_min)
        forecast = self._at_stripping(*reaction_min, ahead)
        variants, tail_of = list[Forecast](), np.zeros(endings.air_min.size, dtype=np.intp)
        for (wait_min, feed_min), fed in _alike(endings.wait_min, endings.feed_min):
            tail_of[fed] = len(variants)
            variants.append(replace(forecast, wait_min=wait_min, feed_min=feed_min))
        first = variants[tail_of[base]]
        first_mg_l = first.nitrate_after_mg_l(endings.strip_min)
        left_mg_l = moments_by_case(stages.stripped.nitrate_mg_l)[0]
        same_strip = moments_by_case(ahead.stripped.nitrate_mg_l)[0]
        more_mg_l = left_mg_l - np.interp(endings.strip_min, GAIN_NODES_MIN, same_strip)
        nitrate_mg_l = np.maximum(first_mg_l + more_mg_l[:, np.newaxis], 0.0)

        # The deficit falls ever less with nitrate, so the nodes lie closer where there is little.
        low, high = math.sqrt(nitrate_mg_l.min()), math.sqrt(nitrate_mg_l.max() + 0.5)
        nodes_mg_l = (low + (high - low) * _NITRATE_SHARES) ** 2
        settling = first.stripped(float(endings.strip_min[base]))
        states = settling.cases(settling.n2_mg_l, nodes_mg_l[:, np.newaxis])
        strip_min = endings.strip_min[base : base + 1]
        tables = np.array([variant.feed_deficits(states, strip_min) for variant in variants])
        brought_mg_l = self._n2_at_stripping_mg_l(endings, stages)
        kept = np.exp(endings.strip_min[:, np.newaxis] * (KLA_N2_PER_O2 / -60 * first.kla_o2_per_h))
        return np.asarray(
            first.deficits(endings.strip_min)
            + _looked_up(tables, nodes_mg_l, tail_of, nitrate_mg_l)
            - _looked_up(tables, nodes_mg_l, np.full_like(tail_of, tail_of[base]), first_mg_l)
            - kept * (brought_mg_l - brought_mg_l[base])[:, np.newaxis]
        )

    def _n2_at_stripping_mg_l(self, endings: Endings, stages: Stages) -> Array:
        """By case, for the mean member in a well-mixed tank."""
        column, air = self.nitrogen.column, self.reaction
        units = np.maximum(KLA_N2_PER_O2 * air.kla_o2_per_h.mean() * endings.air_min / 60, 1e-9)
        aired_mg_l = bubble_n2_share(air.absorbed_share.mean()) * column.saturation_mg_l.mean()
        steady_mg_l = aired_mg_l + moments_by_case(stages.air_denitrified_mg_l)[0] / units
        rested_mg_l = moments_by_case(stages.aired.nitrate_mg_l - stages.rested.nitrate_mg_l)[0]
        return np.asarray(rested_mg_l - np.expm1(-units) * (steady_mg_l - column.n2_mg_l.mean()))


@kernel
def _looked_up(tables: Array, nodes: Array, table_of: NDArray[np.intp], at: Array) -> Array:
    """From [table, node, member], for each case's own table and each member's own place."""
    found = np.empty(at.shape)
    for case in range(len(at)):
        table = table_of[case]
        for m in range(at.shape[1]):
            lower, share = place_among(nodes, at[case, m])
            below = tables[table, lower, m]
            found[case, m] = below + share * (tables[table, lower + 1, m] - below)
    return found


def _alike(one: Array, other: Array) -> list[tuple[tuple[float, float], NDArray[np.bool_]]]:
    """Each pair of values that occurs, and where."""
    pairs = dict.fromkeys(zip(one.tolist(), other.tolist(), strict=True))
    return [((a, b), (one == a) & (other == b)) for a, b in pairs]

"""What any ending of the running cycle would leave: the risk of degassing, nutrients and air."""

import math
from dataclasses import dataclass, field, replace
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
from soft_sensors.small import mean
from soft_sensors.spread import moments, moments_by_case, place_among

UNSEEN_REACTION_AIR = 0.5  # assumed, as a share of the stripping's, until air has flowed
NITRATE_NODES, MOST_WAITS = 4, 3
MOST_STRIPS = 3  # so few stripping times are played one by one, and more along a curve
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
        return type(self)(*np.array(self.columns)[:, cases].reshape(len(self.columns), -1).copy())

    def tails(self) -> tuple[list[tuple[float, float]], NDArray[np.intp]]:
        """Each pair of wait and feed that occurs, and each case's place among those."""
        places: dict[tuple[float, float], int] = {}
        pairs = zip(self.wait_min.tolist(), self.feed_min.tolist(), strict=True)
        place_of = [places.setdefault(pair, len(places)) for pair in pairs]
        return list(places), np.array(place_of, dtype=np.intp)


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
    # By reaction. The search, the full model and the stripping advice ask for the same ones.
    _reacted: dict[tuple[float, float], tuple[Forecast, Array]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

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
        return self._after(air_min, still_min)[0]

    def _after(self, air_min: float, still_min: float) -> tuple[Forecast, Array]:
        """That forecast, and the mean nitrate after stripping for each of `GAIN_NODES_MIN`."""
        if known := self._reacted.get((air_min, still_min)):
            return known
        count, forecast, draws = GAIN_NODES_MIN.size, self.nitrogen, self.draws
        stages = self.nutrients.ahead([air_min] * count, [still_min] * count, GAIN_NODES_MIN)
        aired_mg_l, rested_mg_l = stages.aired.nitrate_mg_l[0], stages.rested.nitrate_mg_l[0]
        if air_min > 0:
            now_mg_l = self.nutrients.now.nitrate_mg_l
            gain_mg_l = _change(stages.aired.nitrate_mg_l[:1], now_mg_l, draws)[0]
            formed_mg_l = np.full(draws.size, mean(stages.air_denitrified_mg_l[0]))
            forecast = forecast.aerated(air_min, self.reaction, formed_mg_l, gain_mg_l)
        if still_min > 0:
            lost_mg_l = -_change(stages.rested.nitrate_mg_l[:1], aired_mg_l, draws)[0]
            forecast = forecast.rested(still_min, np.maximum(lost_mg_l, 0.0))
        forecast = replace(
            forecast,
            nitrate_gain_mg_l=_change(stages.stripped.nitrate_mg_l, rested_mg_l, draws),
            ammonium_mg_l=mean(stages.rested.ammonium_mg_l[0]),
        )
        known = forecast, moments_by_case(stages.stripped.nitrate_mg_l)[0]
        self._reacted[air_min, still_min] = known
        return known

    def stages(self, endings: Endings) -> Stages:
        """The nutrients on the way."""
        return self.nutrients.ahead(endings.air_min, endings.still_min, endings.strip_min)

    def outcomes(
        self, endings: Endings, *, emulated: bool = False, stages: Stages | None = None
    ) -> Outcomes:
        """Each reaction among the cases is played in full, unless they are `emulated`.

        Then only the first one is. The others differ from it by the nitrate that they
        leave, read from a table, and by the N₂ that they bring to the stripping, in a mixed tank.
        A caller that has their `stages` already may pass them.
        """
        stages = stages or self.stages(endings)

        def deficits(waiting: Endings) -> Array:
            return self._emulated(waiting, stages) if emulated else self._played(waiting)

        waits_min = sorted(set(endings.wait_min.tolist()))
        if len(waits_min) <= MOST_WAITS:
            deficits_mg_l = deficits(endings)
        else:  # each wait needs its own settling, and the deficit falls steadily with it
            first_min, last_min = waits_min[0], waits_min[-1]
            share = ((endings.wait_min - first_min) / (last_min - first_min))[:, np.newaxis]
            first, last = (
                deficits(replace(endings, wait_min=np.full(share.size, wait_min)))
                for wait_min in (first_min, last_min)
            )
            deficits_mg_l = first + share * (last - first)
        members = self.nitrogen.members
        members = members.first(deficits_mg_l.shape[1]) if emulated else members
        return Outcomes(
            risk_pct=100 * degassing_risk(deficits_mg_l, members),
            deficits_mg_l=deficits_mg_l,
            water=stages.stripped,
            air=self.air(endings.air_min, endings.strip_min),
        )

    def bed_clearance_m(self, endings: Endings) -> Array:
        """As [case, start or end of the next feed]. Each wait and feed settles anew."""
        tails, tail_of = endings.tails()
        return np.array([_with_tail(self.nitrogen, *t).bed_clearance_m() for t in tails])[tail_of]

    def air(self, air_min: Array, strip_min: Array) -> Array:
        """Of the whole cycle, in transfer units."""
        reacting, stripping = mean(self.reaction.kla_o2_per_h), mean(self.nitrogen.kla_o2_per_h)
        return np.asarray(self.air_so_far + reacting / 60 * air_min + stripping / 60 * strip_min)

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

    def _played(self, endings: Endings) -> Array:
        alike: dict[tuple[float, ...], list[int]] = {}
        all_but_stripping = (endings.air_min, endings.still_min, endings.wait_min, endings.feed_min)
        for case, key in enumerate(zip(*(x.tolist() for x in all_but_stripping), strict=True)):
            alike.setdefault(key, []).append(case)
        deficits_mg_l = np.empty((endings.air_min.size, self.draws.size))
        for (air_min, still_min, *tail_min), cases in alike.items():
            forecast = _with_tail(self.at_stripping(air_min, still_min), *tail_min)
            strips_min = endings.strip_min[cases]
            if len(cases) > MOST_STRIPS:
                deficits_mg_l[cases] = forecast.deficits(strips_min)
                continue
            played = {m: forecast.deficits(np.array([m]))[0] for m in set(strips_min.tolist())}
            deficits_mg_l[cases] = [played[minutes] for minutes in strips_min.tolist()]
        return deficits_mg_l

    def _emulated(self, endings: Endings, stages: Stages) -> Array:
        full, same_mg_l = self._after(float(endings.air_min[0]), float(endings.still_min[0]))
        (tails, tail_of), strip_min, rough = endings.tails(), endings.strip_min, full.roughly()
        variants = [_with_tail(rough, *tail_min) for tail_min in tails]
        first = variants[0]
        first_mg_l = first.nitrate_after_mg_l(strip_min)
        left_mg_l = moments_by_case(stages.stripped.nitrate_mg_l)[0]
        more_mg_l = left_mg_l - np.interp(strip_min, GAIN_NODES_MIN, same_mg_l)
        nitrate_mg_l = np.maximum(first_mg_l + more_mg_l[:, np.newaxis], 0.0)

        # The deficit falls ever less with nitrate, so the nodes lie closer where there is little.
        low, high = math.sqrt(nitrate_mg_l.min()), math.sqrt(nitrate_mg_l.max() + 0.5)
        nodes_mg_l = (low + (high - low) * _NITRATE_SHARES) ** 2
        settling = first.stripped(float(strip_min[0]))
        states = settling.cases(settling.n2_mg_l, nodes_mg_l[:, np.newaxis])
        tables = np.array([variant.feed_deficits(states, strip_min[:1]) for variant in variants])
        brought_mg_l = self._n2_at_stripping_mg_l(endings, stages)
        kept = np.exp(strip_min[:, np.newaxis] * (KLA_N2_PER_O2 / -60 * first.kla_o2_per_h))
        return np.asarray(
            first.deficits(strip_min)
            + _by_table(tables, nodes_mg_l, tail_of, nitrate_mg_l, first_mg_l)
            - kept * (brought_mg_l - brought_mg_l[0])[:, np.newaxis]
        )

    def _n2_at_stripping_mg_l(self, endings: Endings, stages: Stages) -> Array:
        """By case, for the mean member in a well-mixed tank."""
        column, air = self.nitrogen.column, self.reaction
        aired_mg_l = bubble_n2_share(mean(air.absorbed_share)) * mean(column.saturation_mg_l)
        return _mixed_n2_mg_l(
            KLA_N2_PER_O2 / 60 * mean(air.kla_o2_per_h) * endings.air_min,
            float(aired_mg_l - mean(column.n2_mg_l)),
            stages.air_denitrified_mg_l,
            stages.aired.nitrate_mg_l - stages.rested.nitrate_mg_l,
        )


def _with_tail(forecast: Forecast, wait_min: float, feed_min: float) -> Forecast:
    if (wait_min, feed_min) == (forecast.wait_min, forecast.feed_min):
        return forecast
    return replace(forecast, wait_min=wait_min, feed_min=feed_min)


@kernel
def _change(after_mg_l: Array, before_mg_l: Array, draws: Array) -> Array:
    """From [case, member] of the nutrients' ensemble to that of the N₂ ensemble."""
    own_mg_l, change_mg_l = np.empty(before_mg_l.size), np.empty((len(after_mg_l), draws.size))
    for case in range(len(after_mg_l)):
        for m in range(before_mg_l.size):
            own_mg_l[m] = after_mg_l[case, m] - before_mg_l[m]
        mean_mg_l, sd_mg_l = moments(own_mg_l)
        for m in range(draws.size):
            change_mg_l[case, m] = mean_mg_l + sd_mg_l * draws[m]
    return change_mg_l


@kernel
def _mixed_n2_mg_l(units: Array, gap_mg_l: float, aired_mg_l: Array, rested_mg_l: Array) -> Array:
    """What it gains by air that closes a gap, and by the N₂ that is formed with air and without."""
    gain_mg_l = np.empty(units.size)
    for case in range(units.size):
        own = max(units[case], 1e-9)
        steady_mg_l = gap_mg_l + moments(aired_mg_l[case])[0] / own
        gain_mg_l[case] = moments(rested_mg_l[case])[0] - math.expm1(-own) * steady_mg_l
    return gain_mg_l


@kernel
def _by_table(
    tables: Array, nodes: Array, table_of: NDArray[np.intp], at: Array, first_at: Array
) -> Array:
    """From [table, node, member]: each case's own table `at` a place, less the first at another."""
    found = np.zeros(at.shape)
    for case in range(len(at)):
        for m in range(at.shape[1]):
            own, first = (table_of[case], at[case, m], 1), (0, first_at[case, m], -1)
            for table, place, sign in (own, first):
                lower, share = place_among(nodes, place)
                below = tables[table, lower, m]
                found[case, m] += sign * (below + share * (tables[table, lower + 1, m] - below))
    return found

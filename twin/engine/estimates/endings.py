"""What any ending of the running cycle would leave: the risk of degassing, nutrients and air."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.ensemble import degassing_risk
from soft_sensors.nitrogen.forecast import GAIN_NODES_MIN, STATE_FORMAT, Forecast
from soft_sensors.nitrogen.gas import KLA_N2_PER_O2
from soft_sensors.nitrogen.hindcast import Air, Hindcast
from soft_sensors.nitrogen.other_gases import bubble_n2_share
from soft_sensors.nutrients.forecast import NutrientForecast, Nutrients, Stages

UNSEEN_REACTION_AIR = 0.5  # assumed, as a share of the stripping's, until air has flowed
NITRATE_NODES = 4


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
        return cls(*(np.array(m, dtype=np.float64).ravel() for m in np.broadcast_arrays(*minutes)))

    @classmethod
    def join(cls, *parts: Self) -> Self:
        """The cases of all these."""
        return cls(*map(np.concatenate, zip(*(part.columns for part in parts), strict=True)))

    @property
    def columns(self) -> list[Array]:
        """The fields in order."""
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, cases: Any) -> Self:
        """By one index, several, or a mask."""
        return self.of(*(column[cases] for column in self.columns))


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcomes:
    """By case."""

    risk_pct: Array
    deficit_mg_l: Array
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

    @classmethod
    def of(
        cls, past: Hindcast, nitrogen: Forecast, nutrients: NutrientForecast, draws: Array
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
        )

    def at_stripping(self, air_min: float, still_min: float) -> Forecast:
        """The forecast of N₂ as it will stand when stripping starts after this reaction."""
        stages = self.nutrients.ahead(*np.broadcast_arrays(air_min, still_min, GAIN_NODES_MIN))
        now, (aired, rested) = self.nutrients.now, (stages.aired, stages.rested)
        gain_mg_l = self._spread(aired.nitrate_mg_l[:1] - now.nitrate_mg_l)[0]
        formed_mg_l = np.full_like(gain_mg_l, stages.air_denitrified_mg_l[0].mean())
        forecast = self.nitrogen.aerated(air_min, self.reaction, formed_mg_l, gain_mg_l)
        if still_min > 0:
            lost_mg_l = -self._spread(rested.nitrate_mg_l[:1] - aired.nitrate_mg_l[:1])[0]
            forecast = forecast.rested(still_min, np.maximum(lost_mg_l, 0.0))
        return replace(
            forecast,
            nitrate_gain_mg_l=self._spread(stages.stripped.nitrate_mg_l - rested.nitrate_mg_l),
            ammonium_mg_l=float(rested.ammonium_mg_l[0].mean()),
        )

    def outcomes(self, endings: Endings, *, emulated: bool = False) -> Outcomes:
        """Each reaction among the cases is played in full, unless they are `emulated`.

        Then only one is, which has little air. The others differ from it by the nitrate that they
        leave, read from a table, and by the N₂ that they bring to the stripping, in a mixed tank.
        """
        stages = self.nutrients.ahead(endings.air_min, endings.still_min, endings.strip_min)
        outlook = self._roughly() if emulated else self
        deficits_mg_l = outlook._emulated(endings, stages) if emulated else self._played(endings)
        return Outcomes(
            risk_pct=100 * degassing_risk(deficits_mg_l, outlook.nitrogen.members),
            deficit_mg_l=deficits_mg_l.mean(axis=1),
            water=stages.stripped,
            air=self.air(endings.air_min, endings.strip_min),
        )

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
        )

    def _roughly(self) -> Self:
        nitrogen, air = self.nitrogen.roughly(), self.reaction
        count = nitrogen.lift_m.size
        air = Air(kla_o2_per_h=air.kla_o2_per_h[:count], absorbed_share=air.absorbed_share[:count])
        return replace(self, nitrogen=nitrogen, reaction=air, draws=self.draws[:count])

    def _spread(self, change_mg_l: Array) -> Array:
        """From [case, member] of the nutrients' ensemble to that of the N₂ ensemble."""
        mean, sd = change_mg_l.mean(axis=1, keepdims=True), change_mg_l.std(axis=1, keepdims=True)
        return np.asarray(mean + sd * self.draws)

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
        middling = np.abs(endings.strip_min - np.median(endings.strip_min))
        base = int((endings.air_min + middling).argmin())
        forecast = self.at_stripping(endings.air_min[base], endings.still_min[base])
        variants, tail_of = list[Forecast](), np.zeros(endings.air_min.size, dtype=np.intp)
        for (wait_min, feed_min), fed in _alike(endings.wait_min, endings.feed_min):
            tail_of[fed] = len(variants)
            variants.append(replace(forecast, wait_min=wait_min, feed_min=feed_min))
        first = variants[tail_of[base]]
        first_mg_l = first.nitrate_after_mg_l(endings.strip_min)
        left_mg_l = stages.stripped.nitrate_mg_l.mean(axis=1)
        same_strip = self.nutrients.ahead(
            *np.broadcast_arrays(endings.air_min[base], endings.still_min[base], GAIN_NODES_MIN)
        ).stripped.nitrate_mg_l.mean(axis=1)
        more_mg_l = left_mg_l - np.interp(endings.strip_min, GAIN_NODES_MIN, same_strip)
        nitrate_mg_l = np.maximum(first_mg_l + more_mg_l[:, np.newaxis], 0.0)

        # The deficit falls ever less with nitrate, so the nodes lie closer where there is little.
        low, high = np.sqrt([nitrate_mg_l.min(), nitrate_mg_l.max() + 0.5])
        nodes_mg_l = np.linspace(low, high, NITRATE_NODES) ** 2
        settling = first.stripped(float(endings.strip_min[base]))
        strip_min = np.full(NITRATE_NODES, endings.strip_min[base])
        states = [settling.with_nitrate(node) for node in nodes_mg_l]
        tables = np.array([variant.feed_deficits(states, strip_min) for variant in variants])

        def looked_up(tails: Any, by_member_mg_l: Array) -> Array:
            place = np.interp(by_member_mg_l, nodes_mg_l, np.arange(NITRATE_NODES))
            lower, members = (
                np.minimum(place.astype(int), NITRATE_NODES - 2),
                np.arange(place.shape[1]),
            )
            below, above = tables[tails, lower, members], tables[tails, lower + 1, members]
            return np.asarray(below + (place - lower) * (above - below))

        brought_mg_l = self._n2_at_stripping_mg_l(endings, stages)
        kept = np.exp(-np.outer(endings.strip_min / 60, KLA_N2_PER_O2 * first.kla_o2_per_h))
        return np.asarray(
            first.deficits(endings.strip_min)
            + looked_up(tail_of[:, np.newaxis], nitrate_mg_l)
            - looked_up(tail_of[base], first_mg_l)
            - kept * (brought_mg_l - brought_mg_l[base])[:, np.newaxis]
        )

    def _n2_at_stripping_mg_l(self, endings: Endings, stages: Stages) -> Array:
        """By case, for the mean member in a well-mixed tank."""
        column, air = self.nitrogen.column, self.reaction
        units = np.maximum(KLA_N2_PER_O2 * air.kla_o2_per_h.mean() * endings.air_min / 60, 1e-9)
        aired_mg_l = bubble_n2_share(air.absorbed_share.mean()) * column.saturation_mg_l.mean()
        steady_mg_l = aired_mg_l + stages.air_denitrified_mg_l.mean(axis=1) / units
        rested_mg_l = (stages.aired.nitrate_mg_l - stages.rested.nitrate_mg_l).mean(axis=1)
        return np.asarray(rested_mg_l - np.expm1(-units) * (steady_mg_l - column.n2_mg_l.mean()))


def _alike(one: Array, other: Array) -> list[tuple[tuple[float, float], NDArray[np.bool_]]]:
    """Each pair of values that occurs, and where."""
    pairs = dict.fromkeys(zip(one.tolist(), other.tolist(), strict=True))
    return [((a, b), (one == a) & (other == b)) for a, b in pairs]

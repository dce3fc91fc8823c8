"""Many sectional models of one reactor, which differ in what nobody knows about it."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import LARGE_FROM_UM, SMALL_FROM_UM, CycleConditions
from soft_sensors.sizes.discrepancy import WEIGHING_G_L, Discrepancy, level_of
from soft_sensors.sizes.grid import ln_volume
from soft_sensors.sizes.model import SectionalModel
from soft_sensors.sizes.skill import NO_CHECKS
from soft_sensors.sizes.state import Meals, Sludge, Traits, Wasting, pick


class Unknown(NamedTuple):
    """A log-normal unknown. Each member draws its own level, and wanders around that."""

    median: float
    spread: float  # of ln, between members
    wander: float  # of ln, around a member's own level
    memory_d: float


# All assumed. With the median crumbling, a bed held at 8 g/L keeps about the median size of the
# mature Utrecht bed (van Dijk 2022, Table 3.2); with none, its granules all grow to breaking size.
UNKNOWNS = {
    "gfs": Unknown(1.0, 0.30, 0.20, 120.0),
    "growth": Unknown(1.0, 0.20, 0.15, 120.0),
    "settling": Unknown(1.0, 0.12, 0.06, 365.0),
    "breakage": Unknown(1.0, 0.20, 0.10, 365.0),
    "crumbling": Unknown(0.0013, 0.80, 0.50, 365.0),
    "reach": Unknown(1.0, 0.30, 0.50, 180.0),
    "ceiling": Unknown(1.0, 0.05, 0.15, 365.0),  # the MLSS that unreported wasting holds
    "probe": Unknown(1.0, 0.15, 0.10, 90.0),  # what the solids probe reads per g/L
    "curve": Unknown(1.0, 0.35, 0.25, 2000.0),  # on the odds of flocs that a settling curve shows
    "floc_volume": Unknown(1.0, 0.30, 0.20, 120.0),  # in SVI₃₀
    "unsettled": Unknown(1.0, 0.30, 0.20, 120.0),  # in SVI₅
}
COLUMN = {name: column for column, name in enumerate(UNKNOWNS)}
_MEDIAN, _SPREAD, _WANDER, _MEMORY_D = np.array(list(UNKNOWNS.values())).T

MODEL = SectionalModel()
GRANULAR_SHARE = 0.5  # a bed with more of its mass in granules counts as established
# Of a start-up, the reach may be anything from the published 1 to what keeps Utrecht's flocs.
_LEAST_REACH = 0.1
MEAL_TURNS = 5  # each cycle, one member in five has its feeding solved anew
# What the model leaves out changes the mass near these sizes by this share per √day (assumed).
_NOISE_UM, _NOISE = (150, 300, 700, 1500, 3000), np.array([0.03, 0.055, 0.055, 0.035, 0.035])
_NOISE_CLASS = [0, 1, 1, 2, 2]  # where analyses scatter more, the sludge is taken to as well
_NOISE_SHAPES = np.array(
    [np.interp(ln_volume(MODEL.grid.diameters_um), ln_volume(_NOISE_UM), row) for row in np.eye(5)]
)
_FLOC_DECAY = Unknown(2.5, 0.25, 0.0, 0.0)  # all COD over GFS, in the reference case's lag phase
GRANULES = MODEL.grid.class_shares([SMALL_FROM_UM])[:, 1]
MAIN_SIEVES_UM = (SMALL_FROM_UM, LARGE_FROM_UM)
MAIN_SHARES = MODEL.grid.class_shares(MAIN_SIEVES_UM)  # flocs, small and large granules


@dataclass(frozen=True, slots=True, kw_only=True)
class Regime:
    """How the reactor is run."""

    conditions: CycleConditions  # `max_mlss_g_l`: the MLSS that the plant is thought to hold
    cycle_h: float
    wasting_depth_m: float  # fixed by the outlet, whatever the settling time of `conditions`


@dataclass(frozen=True, slots=True, kw_only=True)
class Ensemble:
    """The members at one moment. Every method returns a new ensemble."""

    sludge: Sludge
    logs: Array  # ln of each of UNKNOWNS, by member
    levels: Array  # what `logs` wander around
    meals: Meals
    scatter: Array  # the lab's error in flocs, small and large granules, over the one configured
    turn: int = 0
    discrepancy: Discrepancy = field(default_factory=Discrepancy)
    checks: Array = field(default_factory=NO_CHECKS.copy)  # the last analyses, and their forecasts

    @classmethod
    def begin(
        cls,
        sieves_um: Sequence[float],
        g_l: Sequence[float],
        regime: Regime,
        random: np.random.Generator,
        *,
        members: int,
        mlss_error: float,
        class_error: float,
    ) -> Self:
        """Members around one sieve analysis, whose errors are standard deviations of ln.

        An established bed is taken to be in balance with `regime`, which shows how much of the
        sludge above the wasting depth really leaves.
        """
        draws = stratified(random, members, len(UNKNOWNS) + 3 + len(g_l))
        logs = np.log(_MEDIAN) + _SPREAD * draws[:, : len(UNKNOWNS)]
        total_draw, decay_draw, reach_draw = draws[:, len(UNKNOWNS) : -len(g_l)].T
        heavier = np.exp(mlss_error * total_draw - mlss_error**2 / 2)
        class_g_l = np.asarray(g_l) * np.exp(class_error * draws[:, -len(g_l) :])
        class_g_l *= (sum(g_l) * heavier / class_g_l.sum(axis=1))[:, None]
        decays = _FLOC_DECAY.median * np.exp(_FLOC_DECAY.spread * decay_draw)
        sections = MODEL.grid.rescale(MODEL.grid.shape(sieves_um, decays), sieves_um, class_g_l)
        sludge = Sludge(sections, _first_ages_d(sections, regime))
        logs[:, COLUMN["ceiling"]] += np.log(heavier)
        meals = MODEL.feed(sludge, _traits(logs), regime.conditions)
        known = Discrepancy().seen(sections.mean(axis=0) @ MAIN_SHARES, np.full(3, class_error))
        first = cls(
            sludge=sludge,
            logs=logs,
            levels=logs,
            meals=meals,
            scatter=np.ones(3),
            discrepancy=known,
        )
        logs = logs.copy()
        if first.granules_g_l.sum() < GRANULAR_SHARE * sections.sum():
            logs[:, COLUMN["reach"]] += math.log(_LEAST_REACH) * ndtr(reach_draw)
        else:
            logs[:, COLUMN["reach"]] += np.log(first._balancing_reach(regime))
            # It may be on its way to the MLSS of `regime`, or be held where it is.
            logs[::2, COLUMN["ceiling"]] += math.log(sum(g_l) / regime.conditions.max_mlss_g_l)
        return replace(first, logs=logs, levels=logs).holding(regime)

    @property
    def traits(self) -> Traits:
        """The unknowns as the model takes them."""
        return _traits(self.logs)

    @property
    def mlss_g_l(self) -> Array:
        """By member."""
        return np.asarray(self.sludge.g_l.sum(axis=1))

    @property
    def granules_g_l(self) -> Array:
        """By member."""
        return granules_g_l(self.sludge)

    @property
    def floc_logits(self) -> Array:
        """The ln of flocs over granules, by member."""
        granules_g_l = self.granules_g_l
        return level_of(self.mlss_g_l - granules_g_l) - level_of(granules_g_l)

    @property
    def trust(self) -> float:
        """The share of the model's changes that is believed, over the classes by their mass."""
        return self._by_mass(self._class_trust)

    @property
    def proven_trust(self) -> float:
        """The same, but no more than the prior until analyses have borne the model out."""
        return self._by_mass(self.discrepancy.trust)

    def advance(
        self, regime: Regime, cycles: float, random: np.random.Generator
    ) -> tuple[Self, Array]:
        """The ensemble later, and the substrate [mg/L] that each section met in this regime."""
        traits, days = self.traits, cycles * regime.cycle_h / 24
        turns = MEAL_TURNS if cycles < MEAL_TURNS else 1
        due = np.arange(self.turn % turns, len(self.logs), turns)
        meals = Meals(*(array.copy() for array in self.meals))
        solved = MODEL.feed(pick(self.sludge, due), pick(traits, due), regime.conditions)
        for kept, fresh in zip(meals, solved, strict=True):
            kept[due] = fresh
        noise = random.standard_normal((len(self.logs), len(UNKNOWNS) + _NOISE.size))
        noise -= noise.mean(axis=0)  # the spread grows; the estimate does not jitter
        spread = _NOISE * self.scatter[_NOISE_CLASS] * math.sqrt(days)
        factors = np.exp(spread * noise[:, len(UNKNOWNS) :] - spread**2 / 2) @ _NOISE_SHAPES
        shaken, wasting = self.sludge._replace(g_l=self.sludge.g_l * factors), self._wasting(regime)
        modelled, account = MODEL.advance(
            shaken,
            traits,
            regime.conditions,
            cycle_h=regime.cycle_h,
            cycles=cycles,
            meals=meals,
            wasting=wasting,
        )
        believed_g_l = self._believed(shaken.g_l, modelled.g_l, days, wasting.ceiling_g_l)
        sludge = modelled._replace(g_l=believed_g_l)
        before, after = (level_of(s.g_l.mean(axis=0) @ MAIN_SHARES) for s in (shaken, modelled))
        discrepancy = self.discrepancy.later(after - before, days, self.scatter)
        kept = np.exp(-days / _MEMORY_D)
        logs = self.levels + kept * (self.logs - self.levels)
        logs += _WANDER * np.sqrt(1 - kept**2) * noise[:, : len(UNKNOWNS)]
        later = replace(
            self, sludge=sludge, logs=logs, meals=meals, turn=self.turn + 1, discrepancy=discrepancy
        )
        # Corrections also lower `gfs` where sizes merely change less than the model expects,
        # which is no sign of weak sewage. So the substrate is scaled back to the regime's.
        return later, (account.substrate_mg_l[due] / traits.gfs[due, None]).mean(axis=0)

    def holding(self, regime: Regime) -> Self:
        """With no member's ceiling below its MLSS: what the plant holds, it does not waste."""
        logs, column = self.logs.copy(), COLUMN["ceiling"]
        held = np.log(self.mlss_g_l / regime.conditions.max_mlss_g_l)
        logs[:, column] = np.maximum(logs[:, column], held)
        return replace(self, logs=logs)

    def growing_as(self, other: Self) -> Self:
        """With the other's substrate and yield."""
        logs, columns = self.logs.copy(), [COLUMN["gfs"], COLUMN["growth"]]
        logs[:, columns] = other.logs[:, columns]
        return replace(self, logs=logs)

    def refed(self, regime: Regime) -> Self:
        """With every member's feeding solved anew, as is due after a large correction."""
        return replace(self, meals=MODEL.feed(self.sludge, self.traits, regime.conditions))

    def state(self) -> dict[str, Any]:
        """Arrays and numbers, for `restore`."""
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        return parts | {"discrepancy": asdict(self.discrepancy)}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        """The ensemble that `state` described."""
        return replace(
            cls(**state),
            sludge=Sludge(*state["sludge"]),
            meals=Meals(*state["meals"]),
            discrepancy=Discrepancy(**state["discrepancy"]),
        )

    @property
    def _class_trust(self) -> Array:
        """Until two analyses can judge it, the model is all there is, as in a what-if."""
        return self.discrepancy.trust if len(self.checks) > 1 else np.ones(3)

    def _by_mass(self, by_class: Array) -> float:
        return float(np.average(by_class, weights=self.sludge.g_l.mean(axis=0) @ MAIN_SHARES))

    def _believed(self, g_l: Array, modelled_g_l: Array, days: float, most_g_l: Array) -> Array:
        """As much of the model's step as this plant has borne out, and the plant's own drift."""
        g_l = g_l + (MAIN_SHARES @ self._class_trust) * (modelled_g_l - g_l)
        class_g_l = g_l @ MAIN_SHARES
        drifted_g_l = (class_g_l + WEIGHING_G_L) * np.expm1(days * self.discrepancy.drift_per_d)
        g_l *= np.clip(1 + drifted_g_l / (class_g_l + 1e-12), 0.5, 2.0) @ MAIN_SHARES.T
        return np.asarray(g_l * np.minimum(most_g_l / g_l.sum(axis=1), 1.0)[:, None])

    def _wasting(self, regime: Regime) -> Wasting:
        return Wasting(
            pressure_m_h=np.full(len(self.logs), float(regime.conditions.selection_pressure_m_h)),
            ceiling_g_l=regime.conditions.max_mlss_g_l * np.exp(self.logs[:, COLUMN["ceiling"]]),
            depth_m=float(regime.wasting_depth_m),
        )

    def _balancing_reach(self, regime: Regime) -> Array:
        """The reach at which selective wasting removes flocs as fast as they form."""
        members = len(self.logs)
        wasting = self._wasting(regime)._replace(ceiling_g_l=np.full(members, math.inf))
        after, account = MODEL.advance(
            self.sludge,
            self.traits._replace(reach=np.ones(members)),
            regime.conditions,
            cycle_h=regime.cycle_h,
            meals=self.meals,
            wasting=wasting,
        )
        formed_g_l = account.grown_g_l - np.maximum(granules_g_l(after) - self.granules_g_l, 0.0)
        return np.asarray(
            np.clip(formed_g_l / (account.selected_g_l.sum(axis=1) + 1e-9), 0.01, 1.0)
        )


def granules_g_l(sludge: Sludge) -> Array:
    """The mass above 200 µm, by member."""
    return sludge.g_l @ GRANULES


def _traits(logs: Array) -> Traits:
    values = np.ascontiguousarray(np.exp(logs).T)
    named = {name: values[COLUMN[name]] for name in Traits._fields if name in COLUMN}
    return Traits(outgrowth=np.ones(len(logs)), **named)


def stratified(random: np.random.Generator, members: int, columns: int) -> Array:
    """Normal draws that cover each column's distribution evenly (a Latin hypercube)."""
    quantiles = ndtri((np.arange(members) + 0.5) / members)
    return random.permuted(np.tile(quantiles[:, None], (1, columns)), axis=0)


def _first_ages_d(g_l: Array, regime: Regime) -> Array:
    """As in a steady bed: flocs and granules are each as old as growing their mass takes."""
    cycle = regime.conditions
    per_mg_l = 1e-3 * MODEL.parameters.gfs_yield_g_g * cycle.exchange_ratio * 24 / regime.cycle_h
    granules = g_l @ GRANULES
    floc_d = (g_l.sum(axis=1) - granules) / max(per_mg_l * cycle.ngfs_mg_l, 0.005)
    granule_d = np.maximum(granules / max(per_mg_l * cycle.gfs_mg_l, 0.005), floc_d)
    return np.asarray(np.outer(floc_d, 1 - GRANULES) + np.outer(granule_d, GRANULES))

"""Choosing selection pressure and mixed wasting by running the ensemble ahead under each choice."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array
from soft_sensors.sizes.ensemble import MODEL, Ensemble, Regime, granules_g_l
from soft_sensors.sizes.model import MAX_CYCLES
from soft_sensors.sizes.state import Sludge, Wasting, pick

# Fine near the present setting: in a start-up, 0.1 m/h is worth 0.4 g/L of flocs.
_OFFSETS_M_H = np.array([0, -0.1, 0.1, -0.25, 0.25, -0.5, 0.5, -1, 1, -2, 2, -4])
_THINNING = (0.9, 0.8)  # lower MLSS goals, tried when granules grow too large
_SCOUTS = 10  # members that try every candidate; all members then check the chosen one
_STEP_D, MEAL_D = 2.0, 15.0
_FIRST_D = 8.0  # the surplus of sludge is the mean over about this long
APPROACH_D = 20.0  # MLSS nears its goal with this time constant; a shorter one follows lab errors
COARSE = replace(MODEL, layers=14, steps=24)
# The cost is the mean distance from the target bed, in shares of the target MLSS (all assumed).
_MLSS_WEIGHT = 0.3  # flocs make up for missing sludge, but less than an excess of them costs
_OVERSIZE_WEIGHT = 3.0
_CHANGE_COST, _CHANGE_COST_PER_M_H = 0.002, 0.01  # no advice for a gain that nobody would notice
# Wash-out: MLSS below the configured least, or a fifth of the granules lost to selection.
_KEPT_MLSS, _KEPT_GRANULES, _NEGLIGIBLE_G_L = 0.9, 0.8, 0.15


@dataclass(frozen=True, slots=True, kw_only=True)
class Aims:
    """The bed to pursue, and the limits within which to do so."""

    mlss_g_l: float
    granule_share: float
    min_mlss_g_l: float
    oversize_um: float
    oversize_share: float  # of `mlss_g_l`
    min_m_h: float
    max_m_h: float
    step_m_h_d: float
    max_mixed_d: float  # share of the sludge
    horizon_d: float


class Projection(NamedTuple):
    """Runs ahead. Arrays are [time, run], but `day` and `surplus_d`, which is [run]."""

    day: Array
    mlss_g_l: Array
    granules_g_l: Array
    oversize_g_l: Array
    d50_um: Array
    spilled_g_l: Array  # granules wasted selectively so far
    surplus_d: Array  # the share by which it would grow in a day without mixed wasting, at first


@dataclass(frozen=True, slots=True, kw_only=True)
class PressureChoice:
    """The best safe candidate, and what every member expects of it."""

    goal_m_h: float  # the selection pressure to move towards, at the allowed step
    low_m_h: float  # 90 % of the members would choose between these
    high_m_h: float
    goal_g_l: float  # the MLSS to hold: below the target if granules are too large
    safe: bool  # false: every candidate risks wash-out, and this one least
    held_back: bool  # a better candidate was dropped for its risk of wash-out
    course: Projection


class _Verdict(NamedTuple):
    """What the scouts make of one candidate."""

    goal: tuple[float, float]  # selection pressure and MLSS
    risk_g_l: float  # the worst shortfall; 0 is safe
    cost: float  # of the mean course
    costs: Array  # by scout
    oversized: bool


def choose(
    ensemble: Ensemble, regime: Regime, aims: Aims, *, outgrowth: float = 1.0
) -> PressureChoice:
    """The candidate that comes closest to `aims` without risking the bed.

    With `outgrowth` below 1 it must also be safe if granules settle that much slower.
    """
    present_m_h = regime.conditions.selection_pressure_m_h
    allowed_m_h = np.clip(present_m_h + _OFFSETS_M_H, aims.min_m_h, aims.max_m_h).tolist()
    trial = _Trial(ensemble, regime, aims, outgrowth)
    verdicts = trial.judge([(goal_m_h, aims.mlss_g_l) for goal_m_h in dict.fromkeys(allowed_m_h)])
    best = min(verdicts, key=_rank)
    if best.oversized:
        verdicts += trial.judge([(best.goal[0], share * aims.mlss_g_l) for share in _THINNING])
    for best in sorted(verdicts, key=_rank):
        course, risk_g_l = trial.check(best.goal)
        if risk_g_l == 0 or best.risk_g_l > 0:
            break  # else a member that did not scout is at risk, so try the next best
    if risk_g_l > 0:  # nothing is safe, and of what was allowed the mildest loses least
        best = min(verdicts, key=lambda verdict: (verdict.risk_g_l, verdict.goal[0]))
        course, risk_g_l = trial.check(best.goal)
    own_choices = np.argmin([verdict.costs for verdict in verdicts], axis=0)
    low_m_h, high_m_h = np.quantile([verdicts[at].goal[0] for at in own_choices], [0.05, 0.95])
    return PressureChoice(
        goal_m_h=best.goal[0],
        low_m_h=round(float(low_m_h), 2),
        high_m_h=round(float(high_m_h), 2),
        goal_g_l=best.goal[1],
        safe=risk_g_l == 0,
        held_back=any(verdict.cost < best.cost for verdict in verdicts),
        course=course,
    )


def _rank(verdict: _Verdict) -> tuple[float, float]:
    return verdict.risk_g_l, verdict.cost


def hold(ensemble: Ensemble, regime: Regime, aims: Aims) -> Projection:
    """What every member expects at the present selection pressure."""
    goal = regime.conditions.selection_pressure_m_h, aims.mlss_g_l
    return _Trial(ensemble, regime, aims, 1.0).check(goal)[0]


def lowest_goal_g_l(ensemble: Ensemble, aims: Aims) -> float:
    """The MLSS down to which this bed may have been wasted on purpose."""
    mlss_g_l, _, oversize_g_l = _bed_g_l(ensemble.sludge, aims).mean(axis=1)
    coarse = oversize_g_l / mlss_g_l > min(_THINNING) * aims.oversize_share
    return aims.mlss_g_l * (min(_THINNING) if coarse else 1.0)


def spread_members(by: Array, count: int) -> NDArray[np.intp]:
    """That many members, evenly from the lowest of these values to the highest."""
    return np.argsort(by)[np.linspace(0, by.size - 1, count).round().astype(np.intp)]


def longest_step_d(regime: Regime) -> float:
    """Of a run ahead."""
    return min(_STEP_D, MAX_CYCLES * regime.cycle_h / 24)


def _bed_g_l(sludge: Sludge, aims: Aims) -> Array:
    """All sludge, granules and oversize granules, by member."""
    oversize = MODEL.grid.class_shares([aims.oversize_um])[:, 1]
    return np.array([sludge.g_l.sum(axis=1), granules_g_l(sludge), sludge.g_l @ oversize])


def _distance(beds_g_l: Array, aims: Aims) -> Array:
    """From the target bed, averaged over time: the second axis, after those of `_bed_g_l`."""
    mlss, granules, oversize = beds_g_l / aims.mlss_g_l
    distance = (
        np.maximum(aims.granule_share - granules, 0)
        + np.maximum(mlss - granules - (1 - aims.granule_share), 0)
        + _MLSS_WEIGHT * np.abs(1 - mlss)
        + _OVERSIZE_WEIGHT * np.maximum(oversize - aims.oversize_share, 0)
    )
    return np.asarray(distance.mean(axis=0))


@dataclass(frozen=True, slots=True)
class _Trial:
    """Tries goals: rows of selection pressure and MLSS."""

    ensemble: Ensemble
    regime: Regime
    aims: Aims
    outgrowth: float

    def judge(self, goals: list[tuple[float, float]]) -> list[_Verdict]:
        """Run the scouts under each goal."""
        aims, scouts = self.aims, spread_members(self.ensemble.traits.settling, _SCOUTS)
        course, risks = self._run_checked(np.tile(scouts, len(goals)), np.repeat(goals, _SCOUTS, 0))
        beds = np.array([course.mlss_g_l, course.granules_g_l, course.oversize_g_l])
        beds = beds.reshape(3, -1, len(goals), _SCOUTS)
        # The scouts show the change; where it starts from, all members know better.
        present_g_l = _bed_g_l(self.ensemble.sludge, aims).mean(axis=1)[:, None, None]
        mean_beds = beds.mean(axis=3) + present_g_l - beds[:, :1].mean(axis=3)
        change_m_h = np.abs(np.array(goals)[:, 0] - self.regime.conditions.selection_pressure_m_h)
        effort = _CHANGE_COST * (change_m_h > 0) + _CHANGE_COST_PER_M_H * change_m_h
        cost, costs = _distance(mean_beds, aims) + effort, _distance(beds, aims) + effort[:, None]
        worst_g_l = risks.reshape(-1, _SCOUTS).max(axis=1)
        oversized = mean_beds[2, -1] > aims.oversize_share * aims.mlss_g_l
        return list(map(_Verdict, goals, worst_g_l, cost, costs, oversized))

    def check(self, goal: tuple[float, float]) -> tuple[Projection, float]:
        """Every member under one goal, and the worst risk."""
        everyone = np.arange(len(self.ensemble.logs))
        course, risks = self._run_checked(everyone, np.tile(goal, (everyone.size, 1)))
        return course, float(risks.max())

    def _run_checked(self, members: NDArray[np.intp], goals: Array) -> tuple[Projection, Array]:
        course = self._run(members, goals, 1.0)
        risks = self._shortfall_g_l(course, goals)
        if self.outgrowth < 1:
            slower = self._run(members, goals, self.outgrowth)
            risks = np.maximum(risks, self._shortfall_g_l(slower, goals))
        return course, risks

    def _shortfall_g_l(self, course: Projection, goals: Array) -> Array:
        """By run: how far, on average, the bed lies below what counts as washed out."""
        least_g_l = np.minimum(self.aims.min_mlss_g_l, _KEPT_MLSS * course.mlss_g_l[0])
        wanted_g_l = np.minimum(course.granules_g_l[0], self.aims.granule_share * goals[:, 1])
        lost_g_l = _KEPT_GRANULES * wanted_g_l - _NEGLIGIBLE_G_L - course.granules_g_l
        lost_g_l = np.minimum(lost_g_l, course.spilled_g_l - (1 - _KEPT_GRANULES) * wanted_g_l)
        shortfall_g_l = np.maximum(least_g_l - course.mlss_g_l, 0) + np.maximum(lost_g_l, 0)
        return np.asarray(shortfall_g_l.mean(axis=0))

    def _run(self, members: NDArray[np.intp], goals: Array, outgrowth: float) -> Projection:
        aims, regime = self.aims, self.regime
        sludge, meals = pick(self.ensemble.sludge, members), pick(self.ensemble.meals, members)
        traits = pick(self.ensemble.traits, members)
        traits = traits._replace(outgrowth=np.full(members.size, outgrowth))
        conditions = replace(regime.conditions, mixed_wasting_fraction=0.0)
        present_m_h = conditions.selection_pressure_m_h
        steps = math.ceil(aims.horizon_d / longest_step_d(regime))
        step_d = aims.horizon_d / steps
        day, first = step_d * np.arange(steps + 1.0), math.ceil(_FIRST_D / step_d)
        series, surplus_d = np.zeros((5, steps + 1, members.size)), np.zeros(members.size)
        for step in range(steps + 1):
            series[:3, step] = _bed_g_l(sludge, aims)
            series[3, step] = MODEL.grid.percentiles_um(sludge.g_l, [0.5])[:, 0]
            mlss_g_l = series[0, step]
            if step == steps:
                break
            if step and step % round(MEAL_D / step_d) == 0:
                meals = COARSE.feed(sludge, traits, conditions)
            leeway_m_h = aims.step_m_h_d * (day[step] + step_d / 2 + 0.5)
            excess_g_l = np.maximum(mlss_g_l - goals[:, 1], 0) * math.exp(-step_d / APPROACH_D)
            fastest_g_l = mlss_g_l * (1 - aims.max_mixed_d) ** step_d
            wasting = Wasting(
                present_m_h + np.clip(goals[:, 0] - present_m_h, -leeway_m_h, leeway_m_h),
                np.maximum(goals[:, 1] + excess_g_l, fastest_g_l),
                float(regime.wasting_depth_m),
            )
            sludge, account = MODEL.advance(
                sludge,
                traits,
                conditions,
                cycle_h=regime.cycle_h,
                cycles=min(24 * step_d / regime.cycle_h, MAX_CYCLES),
                meals=meals,
                wasting=wasting,
            )
            series[4, step + 1] = series[4, step] + account.selected_g_l[:, 1]
            if step < first:
                gained_g_l = sludge.g_l.sum(axis=1) + account.mixed_g_l - mlss_g_l
                surplus_d += gained_g_l / mlss_g_l / day[first]
        return Projection(day, series[0], series[1], series[2], series[3], series[4], surplus_d)

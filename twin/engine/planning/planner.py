"""The one choice behind all advice on the end of a cycle.

1. Each of the effluent's limits must be kept.
2. The risk of degassing must be below the accepted one. If no ending gets it there, only endings
   that are surely no worse than the plant's own remain, and each point of risk has a price.
3. Of what remains, the ending that takes the least air and time wins.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array
from twin.config.reactor import ReactorConfig
from twin.engine.planning.endings import Cases, Outcomes, Outlook
from twin.engine.planning.limits import hands_on_no_more, is_unwatched, keeps_bed_in, watched_limits
from twin.reasons import Reason, because

OWN = 0  # the place of the plant's own ending among the cases

# The weights, all assumed. Each is in per cent of the air of the plant's own cycle.
RISK_WORTH = 4.0  # a point of risk, where the accepted risk cannot be held
EXCESS_WORTH = 120.0  # each mg/L over saturation: degassing that is certain may still be worse
BREACH_WORTH = 0.5  # a point of the chance that a limit is passed
TIME_WORTH = 1.0  # one per cent of a cycle whose length is free
SHORT_FEED_WORTH = 8.0  # a shorter feed, which slows granulation
CHANGE_WORTH = 1.0  # leaving the plant's own settings, or the advice that stands

# Both assumed.
SEARCH_SHARE = 0.7  # of the accepted risk: a search is rough, and must leave room for that
SURE_SHARE, SAME_MG_L = 0.9, 0.05  # so many members must find the deficit no smaller than this

Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice:
    """One case among those that were compared."""

    cases: Cases
    outcomes: Outcomes
    case: int
    within_limits: Mask
    runners_up: list[tuple[int, Reason]]  # each with the rule by which it lost


def choose(
    outlook: Outlook,
    cases: Cases,
    reactor: ReactorConfig,
    *,
    sure: bool,
    search: bool,
    room: bool = True,
) -> Choice:
    """`sure` is false if a signal is in doubt. A `search` reads its cases from a table.

    Without `room` under the phosphate limit, no ending may hand more nitrate to the next cycle.
    """
    outcomes = outlook.outcomes(cases.endings, emulated=search, stages=cases.stages)
    broken = broken_limits(cases, outcomes, reactor, sure=sure)
    if search:  # only a plan moves the wait and the feed
        near_weir = ~keeps_bed_in(outlook.bed_clearance_m(cases.endings), OWN)
        broken.append((because("lost_on_bed"), near_weir))
    if not room:
        broken.append((because("lost_on_nitrate"), ~hands_on_no_more(outcomes.water, OWN)))
    within = ~np.any([where for _, where in broken], axis=0)
    allowed = cases.allowed & within
    if not allowed.any():  # the plant's own ending is out of reach: come as near as possible
        aired_min = np.where(cases.allowed, cases.endings.aired_min, -np.inf)
        allowed = cases.allowed & (aired_min >= aired_min.max() - 1)

    risk_pct, accepted_pct = outcomes.risk_pct, reactor.stripping.risk_pct
    no_worse = outcomes.deficits_mg_l >= outcomes.deficits_mg_l[OWN] - SAME_MG_L
    no_worse = no_worse.mean(axis=1) >= SURE_SHARE
    safe = (risk_pct <= accepted_pct * (SEARCH_SHARE if search else 1)) & (sure | no_worse)
    cost = price = cost_of(cases, outcomes)
    if search and sure:  # what a plan does to later cycles is put right as those come
        limits = watched_limits(outcomes.water, reactor.limits)
        cost = price = cost + BREACH_WORTH * sum(limit.over_pct for limit in limits)
    if (allowed & safe).any():
        remaining = allowed & safe
    else:
        remaining = allowed & no_worse if (allowed & no_worse).any() else allowed
        price = cost + danger_of(outcomes)
    case = _least(price, remaining)

    runners_up = []
    if (cheaper := cases.allowed & ~within & (price < price[case])).any():
        rival = _least(-cost, cheaper)
        runners_up.append((rival, next(reason for reason, where in broken if where[rival])))
    if (cheaper := allowed & (cost < cost[case] - CHANGE_WORTH)).any():
        rival = _least(risk_pct, cheaper)
        unsure = risk_pct[rival] <= max(risk_pct[case], accepted_pct) and not no_worse[rival]
        runners_up.append((rival, because("lost_on_doubt" if unsure else "lost_on_risk")))
    if (safer := allowed & (risk_pct < risk_pct[case] / 2) & (cost > cost[case])).any():
        runners_up.append((_least(cost, safer), because("lost_on_cost")))
    return Choice(
        cases=cases, outcomes=outcomes, case=case, within_limits=within, runners_up=runners_up
    )


def broken_limits(
    cases: Cases, outcomes: Outcomes, reactor: ReactorConfig, *, sure: bool
) -> list[tuple[Reason, Mask]]:
    """Each limit, with the cases that do not keep it."""
    broken = [
        (because("lost_on_limit", limit=limit.name), ~limit.kept(OWN, sure=sure))
        for limit in watched_limits(outcomes.water, reactor.limits)
    ]
    if is_unwatched(outcomes.water, reactor.limits):
        # No forecast can stand in for the signal, so each step keeps its own air.
        endings, setpoints_mg_l = cases.endings, cases.ammonium_mg_l
        less = (endings.strip_min < endings.strip_min[OWN]) | (setpoints_mg_l > setpoints_mg_l[OWN])
        less |= endings.aired_min < endings.aired_min[OWN] - 0.5
        broken.append((because("lost_on_unwatched"), less))
    return broken


def cost_of(cases: Cases, outcomes: Outcomes) -> Array:
    """Air, time and change, by case."""
    endings = cases.endings
    cost = 100 * outcomes.air / max(float(outcomes.air[OWN]), 1e-9)
    if cases.cycle_min is not None:
        cost += TIME_WORTH * 100 * cases.cycle_min / cases.cycle_min[OWN]
    cost += SHORT_FEED_WORTH * (endings.feed_min < endings.feed_min[OWN] - 1)
    return np.asarray(cost + CHANGE_WORTH * cases.changes)


def danger_of(outcomes: Outcomes) -> Array:
    """The price of degassing by case, where the accepted risk cannot be held."""
    excess_mg_l = np.maximum(-outcomes.deficits_mg_l.mean(axis=1), 0.0)
    return np.asarray(RISK_WORTH * outcomes.risk_pct + EXCESS_WORTH * excess_mg_l)


def _least(values: Array, among: Mask) -> int:
    return int(np.where(among, values, np.inf).argmin())

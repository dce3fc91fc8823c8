"""The one choice behind all advice on the end of a cycle.

1. Each of the effluent's limits must be kept.
2. The risk of degassing must be below the accepted one. If no ending gets it there, only endings
   that are surely no worse than the plant's own remain, and each point of risk has a price.
3. Of what remains, the ending that takes the least air and time wins.
"""

from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, kernel
from soft_sensors.spread import moments_by_case
from twin.config.reactor import ReactorConfig
from twin.engine.planning.endings import Cases, Outcomes, Outlook
from twin.engine.planning.limits import (
    Limit,
    air_adds_phosphate,
    hands_on_more,
    is_unwatched,
    keeps_bed_in,
    watched_limits,
)
from twin.reasons import Reason, because

OWN = 0  # the place of the plant's own ending among the cases

# The weights, all assumed. Each is in per cent of the air of the plant's own cycle.
RISK_WORTH = 4.0  # a point of risk, where the accepted risk cannot be held
EXCESS_WORTH = 40.0  # each mg/L over saturation: degassing that is certain may still be worse
BREACH_WORTH = 0.5  # a point of the chance that a limit is passed
TIME_WORTH = 1.0  # one per cent of a cycle whose length is free
SHORT_FEED_WORTH = 8.0  # a shorter feed, which slows granulation
CHANGE_WORTH = 1.0  # leaving the plant's own settings, or the advice that stands

# All assumed.
NEAR_SHARE = 0.02  # of the range of harm among the endings
SEARCH_SHARE = 0.7  # of the accepted risk: a search is rough, and must leave room for that
SURE_SHARE, SAME_MG_L = 0.9, 0.05  # so many members must find the deficit no smaller than this

Mask = NDArray[np.bool_]


class Rule(NamedTuple):
    """What an ending must keep before its risk and its cost count."""

    reason: Reason
    broken: Mask
    harm: Array  # by case, in any unit

    def nearest(self, among: Mask) -> Mask:
        """Those that keep it. Where none does, those that come nearest."""
        if np.count_nonzero(kept := among & ~self.broken):
            return kept
        harm = self.harm[among]
        return np.asarray(among & (self.harm <= harm.min() + NEAR_SHARE * np.ptp(harm)))


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice:
    """One case among those that were compared."""

    cases: Cases
    outcomes: Outcomes
    limits: list[Limit]  # those that are watched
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
    limits = watched_limits(outcomes.water, reactor.limits)
    rules = limit_rules(cases, outcomes, limits, reactor, sure=sure)
    if search:  # only a plan moves the wait and the feed
        clear_m = outlook.bed_clearance_m(cases.endings)
        rules.append(
            Rule(because("lost_on_bed"), ~keeps_bed_in(clear_m, OWN), -clear_m.min(axis=1))
        )
    if not room:
        left_mg_l = moments_by_case(outcomes.water.nitrate_mg_l)[0]
        rules.append(Rule(because("lost_on_nitrate"), hands_on_more(left_mg_l, OWN), left_mg_l))
    if (longest_min := outlook.longest_strip_min) is not None:
        strip_min = cases.endings.strip_min
        rules.append(Rule(because("lost_on_stores"), strip_min > longest_min, strip_min))
    within, allowed = ~reduce(or_, (rule.broken for rule in rules)), cases.allowed
    for rule in rules:
        allowed = rule.nearest(allowed)

    risk_pct, accepted_pct = outcomes.risk_pct, reactor.stripping.risk_pct
    no_worse = _no_worse(outcomes.deficits_mg_l)
    safe = (risk_pct <= accepted_pct * (SEARCH_SHARE if search else 1)) & (sure | no_worse)
    cost = price = cost_of(cases, outcomes)
    if search and sure:  # what a plan does to later cycles is put right as those come
        cost = price = cost + BREACH_WORTH * sum(limit.over_pct for limit in limits)
    if not np.count_nonzero(remaining := allowed & safe):
        remaining = surely if np.count_nonzero(surely := allowed & no_worse) else allowed
        price = cost + danger_of(outcomes)
    case = _least(price, remaining)

    runners_up = []
    if np.count_nonzero(cheaper := cases.allowed & ~within & (price < price[case])):
        rival = _least(-cost, cheaper)
        runners_up.append((rival, next(rule.reason for rule in rules if rule.broken[rival])))
    if np.count_nonzero(cheaper := allowed & (cost < cost[case] - CHANGE_WORTH)):
        rival = _least(risk_pct, cheaper)
        unsure = risk_pct[rival] <= max(risk_pct[case], accepted_pct) and not no_worse[rival]
        runners_up.append((rival, because("lost_on_doubt" if unsure else "lost_on_risk")))
    if np.count_nonzero(safer := allowed & (risk_pct < risk_pct[case]) & (cost > cost[case])):
        # The cheapest that halves the risk, or else the one that comes nearest to that.
        enough = risk_pct <= max(risk_pct[case] / 2, risk_pct[safer].min())
        runners_up.append((_least(cost, safer & enough), because("lost_on_cost")))
    return Choice(
        cases=cases,
        outcomes=outcomes,
        limits=limits,
        case=case,
        within_limits=within,
        runners_up=runners_up,
    )


def limit_rules(
    cases: Cases, outcomes: Outcomes, limits: list[Limit], reactor: ReactorConfig, *, sure: bool
) -> list[Rule]:
    """One for each limit on the effluent."""
    rules = [
        Rule(because("lost_on_limit", limit=limit.name), ~limit.kept(OWN, sure=sure), limit.mg_l)
        for limit in limits
    ]
    unwatched = is_unwatched(outcomes.water, reactor.limits)
    if unwatched or (reactor.limits.phosphate_applies and air_adds_phosphate(cases.stages, OWN)):
        # No forecast can be trusted, so each step keeps its own air.
        reason = because("lost_on_limit", limit="phosphate")
        reason = because("lost_on_unwatched") if unwatched else reason
        endings, setpoints_mg_l = cases.endings, cases.ammonium_mg_l
        less = (endings.strip_min < endings.strip_min[OWN]) | (setpoints_mg_l > setpoints_mg_l[OWN])
        less |= endings.aired_min < endings.aired_min[OWN] - 0.5
        rules.append(Rule(reason, less, -endings.aired_min))
    return rules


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
    excess_mg_l = np.maximum(-moments_by_case(outcomes.deficits_mg_l)[0], 0.0)
    return np.asarray(RISK_WORTH * outcomes.risk_pct + EXCESS_WORTH * excess_mg_l)


@kernel
def _no_worse(deficits_mg_l: Array) -> Mask:
    """Where the members agree that the deficit is no smaller than in the plant's own ending."""
    cases, members = deficits_mg_l.shape
    agreed = np.empty(cases, dtype=np.bool_)
    for case in range(cases):
        count = 0
        for m in range(members):
            count += deficits_mg_l[case, m] >= deficits_mg_l[OWN, m] - SAME_MG_L
        agreed[case] = count >= SURE_SHARE * members
    return agreed


def _least(values: Array, among: Mask) -> int:
    return int(np.where(among, values, np.inf).argmin())

"""The one choice behind all advice on the end of a cycle.

1. Each of the effluent's limits must be kept.
2. The risk of degassing must be below the accepted one. If no ending gets it there, only endings
   that are surely no worse than the plant's own remain, and each point of risk has a price.
3. Of what remains, the ending that takes the least air and time wins.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array
from twin.config.reactor import ReactorConfig
from twin.engine.planning.endings import Cases, Outcomes, Outlook
from twin.engine.planning.limits import hands_on_more, is_unwatched, keeps_bed_in, watched_limits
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
        if (kept := among & ~self.broken).any():
            return kept
        harm = self.harm[among]
        return np.asarray(among & (self.harm <= harm.min() + NEAR_SHARE * np.ptp(harm)))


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
    rules = limit_rules(cases, outcomes, reactor, sure=sure)
    if search:  # only a plan moves the wait and the feed
        clear_m = outlook.bed_clearance_m(cases.endings)
        rules.append(
            Rule(because("lost_on_bed"), ~keeps_bed_in(clear_m, OWN), -clear_m.min(axis=1))
        )
    if not room:
        left_mg_l = outcomes.water.nitrate_mg_l.mean(axis=1)
        rules.append(Rule(because("lost_on_nitrate"), hands_on_more(left_mg_l, OWN), left_mg_l))
    if (longest_min := outlook.longest_strip_min) is not None:
        strip_min = cases.endings.strip_min
        rules.append(Rule(because("lost_on_stores"), strip_min > longest_min, strip_min))
    within, allowed = ~np.any([rule.broken for rule in rules], axis=0), cases.allowed
    for rule in rules:
        allowed = rule.nearest(allowed)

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
        runners_up.append((rival, next(rule.reason for rule in rules if rule.broken[rival])))
    if (cheaper := allowed & (cost < cost[case] - CHANGE_WORTH)).any():
        rival = _least(risk_pct, cheaper)
        unsure = risk_pct[rival] <= max(risk_pct[case], accepted_pct) and not no_worse[rival]
        runners_up.append((rival, because("lost_on_doubt" if unsure else "lost_on_risk")))
    if (safer := allowed & (risk_pct < risk_pct[case] / 2) & (cost > cost[case])).any():
        runners_up.append((_least(cost, safer), because("lost_on_cost")))
    return Choice(
        cases=cases, outcomes=outcomes, case=case, within_limits=within, runners_up=runners_up
    )


def limit_rules(
    cases: Cases, outcomes: Outcomes, reactor: ReactorConfig, *, sure: bool
) -> list[Rule]:
    """One for each limit on the effluent."""
    rules = [
        Rule(because("lost_on_limit", limit=limit.name), ~limit.kept(OWN, sure=sure), limit.mg_l)
        for limit in watched_limits(outcomes.water, reactor.limits)
    ]
    if is_unwatched(outcomes.water, reactor.limits):
        # No forecast can stand in for the signal, so each step keeps its own air.
        endings, setpoints_mg_l = cases.endings, cases.ammonium_mg_l
        less = (endings.strip_min < endings.strip_min[OWN]) | (setpoints_mg_l > setpoints_mg_l[OWN])
        less |= endings.aired_min < endings.aired_min[OWN] - 0.5
        rules.append(Rule(because("lost_on_unwatched"), less, -endings.aired_min))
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
    excess_mg_l = np.maximum(-outcomes.deficits_mg_l.mean(axis=1), 0.0)
    return np.asarray(RISK_WORTH * outcomes.risk_pct + EXCESS_WORTH * excess_mg_l)


def _least(values: Array, among: Mask) -> int:
    return int(np.where(among, values, np.inf).argmin())

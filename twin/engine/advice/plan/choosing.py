"""The best ending: first the limits, then the accepted risk, then the least air."""

from dataclasses import dataclass, replace

import numpy as np

from soft_sensors.compiled import Array
from twin.config.reactor import ReactorConfig
from twin.engine.advice.limits import overstep
from twin.engine.estimates.endings import Endings, Outcomes, Outlook

# All assumed. A cost is a share of the air of the plant's own cycle.
EARLY_RISK_SHARE = 0.7  # of the accepted risk, so that a plan survives what is learned later
STAYING_WORTH = 0.02  # a plan stands until another saves this much more
OWN_WAIT_WORTH = 0.005
RISK_PCT_WORTH = 0.04  # where the accepted risk cannot be held: the air that one point is worth
EXCESS_PCT_PER_MG_L = 30.0
SHORT_FEED_FROM_PCT = 3.0  # a shorter feed costs granulation, and a lower risk is not worth that
EARLY_SLACKS = 2.5  # in the limits, while the stripping can still make up for a surprise
SPARE_SHARES = np.array([1.0, 0.8, 0.6, 0.4, 0.2])
OWN = 0  # the place of the plant's own ending among the cases


@dataclass(frozen=True, slots=True, kw_only=True)
class Chosen:
    """One case among those that were compared. Case `OWN` is the plant's own."""

    endings: Endings
    outcomes: Outcomes
    case: int
    safe: bool

    @property
    def risk_pct(self) -> float:
        """Of degassing."""
        return float(self.outcomes.risk_pct[self.case])

    @property
    def ending(self) -> Endings:
        """The case alone."""
        return self.endings.take(self.case)


def choose_ending(
    outlook: Outlook,
    reactor: ReactorConfig,
    own: Endings,
    options: Endings,
    standing: Endings | None,
) -> Chosen:
    """Among the `options`. The feed is shortened only if nothing else holds the risk.

    That is decided when stripping starts.
    """
    chosen = _best(outlook, reactor, own, options, standing)
    shortest_min = reactor.plan.feed_min[0] if reactor.plan and reactor.plan.feed_min else np.inf
    if chosen.safe or _early(options) or shortest_min >= options.feed_min[0]:
        return chosen
    hurried = options.take(options.wait_min == chosen.ending.wait_min[0])
    hurried = replace(hurried, feed_min=np.full_like(hurried.feed_min, shortest_min))
    other = _best(outlook, reactor, own, hurried, standing)
    if other.safe:
        return other
    if chosen.risk_pct <= SHORT_FEED_FROM_PCT:
        return chosen
    if other.risk_pct < chosen.risk_pct:
        return other
    # The next reaction gets the minutes that are freed. This one shows what they are worth.
    freed_min = float(options.feed_min[0]) - shortest_min
    later = replace(other.ending, still_min=np.array([freed_min]))
    return other if outlook.outcomes(later).risk_pct[0] < chosen.risk_pct else chosen


def spare_min(outlook: Outlook, reactor: ReactorConfig, chosen: Chosen, most_min: float) -> float:
    """Up to `most_min` of the time without air that neither the risk nor the limits need."""
    if not chosen.safe or most_min < 1:
        return 0.0
    air_min, still_min, *tail = chosen.ending.columns
    cuts_min = np.floor(min(most_min, still_min[0]) * SPARE_SHARES)
    cases = Endings.join(chosen.endings.take(OWN), Endings.of(air_min, still_min - cuts_min, *tail))
    outcomes = outlook.outcomes(cases, emulated=True)
    good = overstep(outcomes.water, OWN, reactor.limits) <= 1
    good &= outcomes.risk_pct <= reactor.stripping.risk_pct
    return float(cuts_min[good[1:]].max(initial=0.0))


def _best(
    outlook: Outlook,
    reactor: ReactorConfig,
    own: Endings,
    options: Endings,
    standing: Endings | None,
) -> Chosen:
    endings, accepted_pct = Endings.join(own, options), reactor.stripping.risk_pct
    early = _early(options)
    outcomes = outlook.outcomes(endings, emulated=early)
    risk_pct, beyond = outcomes.risk_pct, overstep(outcomes.water, OWN, reactor.limits)
    beyond[OWN] = np.inf  # it is the yardstick, and need not fit the time that is left
    allowed = beyond <= max(1.05 * beyond.min(), EARLY_SLACKS if options.air_min.any() else 1.0)
    cost = outcomes.air / outcomes.air[OWN] - _bonus(endings, standing)
    for level_pct in (EARLY_RISK_SHARE * accepted_pct, accepted_pct)[not early :]:
        if (safe := allowed & (risk_pct <= level_pct)).any():
            case = int(np.where(safe, cost, np.inf).argmin())
            return Chosen(endings=endings, outcomes=outcomes, case=case, safe=True)
    wishes = [risk_pct <= risk_pct[OWN]]
    if not outlook.nutrients.learned_strip_nitrate:
        wishes.insert(0, endings.strip_min >= reactor.stripping.fixed_min)
    for wish in wishes:
        allowed = allowed & wish if (allowed & wish).any() else allowed
    # Where degassing is all but certain the risk is flat, and the deficit still tells how bad.
    cost = cost + RISK_PCT_WORTH * (
        risk_pct + EXCESS_PCT_PER_MG_L * np.maximum(-outcomes.deficit_mg_l, 0.0)
    )
    case = int(np.where(allowed, cost, np.inf).argmin())
    return Chosen(endings=endings, outcomes=outcomes, case=case, safe=False)


def _early(options: Endings) -> bool:
    return bool(options.air_min.any() or options.still_min.any())


def _bonus(endings: Endings, standing: Endings | None) -> Array:
    """For staying with the plant's own wait, and with the plan that stands."""
    bonus = OWN_WAIT_WORTH * (endings.wait_min == endings.wait_min[OWN])
    if standing is None:
        return np.asarray(bonus)
    same = (endings.strip_min == standing.strip_min) & (endings.wait_min == standing.wait_min)
    return np.asarray(
        bonus + STAYING_WORTH * (same & (abs(endings.air_min - standing.air_min) < 1))
    )

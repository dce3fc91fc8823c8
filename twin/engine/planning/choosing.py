"""The best ending: first the limits, then the accepted risk, then the least air."""

from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nutrients.forecast import Stages
from twin.config.reactor import ReactorConfig
from twin.engine.planning.endings import Endings, Outcomes, Outlook
from twin.engine.planning.limits import overstep
from twin.engine.planning.next_cycle import handed_on_mg_l

# All assumed. A cost is a share of the air of the plant's own cycle.
EARLY_RISK_SHARE = 0.7  # of the accepted risk, so that a plan survives what is learned later
STAYING_WORTH = 0.02  # a plan stands until another saves this much more
OWN_WAIT_WORTH = 0.005
RISK_PCT_WORTH = 0.04  # where the accepted risk cannot be held: the air that one point is worth
EXCESS_PCT_PER_MG_L = 30.0
SHORT_FEED_PCT = 2.0  # the points of risk that the shortest feed must save, as it slows granulation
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


@dataclass(frozen=True, slots=True, kw_only=True)
class Chooser:
    """What one review weighs its options against."""

    outlook: Outlook
    reactor: ReactorConfig
    own: Endings
    standing: Endings | None  # the last review's plan
    next_pct_per_mg_l: float  # how fast the next cycle's risk rises

    def choose(self, options: Endings) -> Chosen:
        """From a table. As stripping starts, the full model then chooses the time for it."""
        chosen = self._best(options, emulated=True)
        if _early(options):
            return chosen
        tail = chosen.ending
        alike = (options.wait_min == tail.wait_min) & (options.feed_min == tail.feed_min)
        return self._best(options.take(alike), emulated=False)

    def _best(self, options: Endings, *, emulated: bool) -> Chosen:
        outlook, limits = self.outlook, self.reactor.stripping
        endings, stages = self._within_limits(options)
        outcomes = outlook.outcomes(endings, emulated=emulated, stages=stages)
        risk_pct, cost = outcomes.risk_pct, self._cost(endings, outcomes)
        allowed = np.arange(cost.size) != OWN  # the yardstick need not fit the time that is left
        for level_pct in (EARLY_RISK_SHARE * limits.risk_pct, limits.risk_pct)[not emulated :]:
            if (safe := allowed & (risk_pct <= level_pct)).any():
                case = int(np.where(safe, cost, np.inf).argmin())
                return Chosen(endings=endings, outcomes=outcomes, case=case, safe=True)
        wishes = [risk_pct <= risk_pct[OWN]]
        if not outlook.nutrients.learned_strip_nitrate:
            wishes.insert(0, endings.strip_min >= limits.fixed_min)
        for wish in wishes:
            allowed = allowed & wish if (allowed & wish).any() else allowed
        # Where degassing is all but certain the risk is flat, and the deficit still tells how bad.
        cost = cost + RISK_PCT_WORTH * (
            risk_pct + EXCESS_PCT_PER_MG_L * np.maximum(-outcomes.deficit_mg_l, 0.0)
        )
        case = int(np.where(allowed, cost, np.inf).argmin())
        return Chosen(endings=endings, outcomes=outcomes, case=case, safe=False)

    def _within_limits(self, options: Endings) -> tuple[Endings, Stages]:
        """The plant's own ending, and then the options that keep the limits, or come nearest."""
        endings = Endings.join(self.own, options)
        stages = self.outlook.stages(endings)
        beyond = overstep(stages.stripped, OWN, self.reactor.limits)[1:]
        slacks = EARLY_SLACKS if options.air_min.any() else 1.0
        kept = np.append(True, beyond <= max(1.05 * beyond.min(), slacks))
        return endings.take(kept), stages.take(kept)

    def _cost(self, endings: Endings, outcomes: Outcomes) -> Array:
        """Beside this cycle's own risk: the air, the next cycle's risk, and a hurried feed."""
        later_pct = self.next_pct_per_mg_l * handed_on_mg_l(endings, outcomes.water)
        hurried = endings.feed_min < endings.feed_min[1:].max()
        return np.asarray(
            outcomes.air / outcomes.air[OWN]
            + RISK_PCT_WORTH * (later_pct + SHORT_FEED_PCT * hurried)
            - _bonus(endings, self.standing)
        )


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

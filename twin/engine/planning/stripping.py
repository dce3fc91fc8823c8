"""Stripping advice: the planner with one free lever, and the reasons for its choice."""

from dataclasses import dataclass

import numpy as np

from soft_sensors.nitrogen.ensemble import Z_90, deficit_summary
from twin.config.reactor import ReactorConfig
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.options import stripping_options
from twin.engine.planning.planner import OWN, Choice, choose
from twin.engine.planning.verdict import verdict
from twin.reasons import Reason, because
from twin.records import Status
from twin.views import RiskCurve

_LOST = {
    "lost_on_limit": "air_for_effluent",
    "lost_on_unwatched": "air_for_unwatched",
    "lost_on_doubt": "shorter_unproved",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Stripping:
    """A stripping time, beside what every other time would give."""

    minutes: float
    low_min: float
    high_min: float
    risk_pct: float
    status: Status
    reasons: list[Reason]
    curve: RiskCurve


def advise_stripping(
    outlook: Outlook, own: Endings, reactor: ReactorConfig, doubt: Reason | None
) -> Stripping:
    """For a plant that keeps all else of its `own` ending."""
    cases = stripping_options(outlook, own, reactor.stripping)
    choice = choose(outlook, cases, reactor, sure=doubt is None, search=False)
    strip_min, outcomes = cases.endings.strip_min, choice.outcomes
    minutes, risk_pct = float(strip_min[choice.case]), float(outcomes.risk_pct[choice.case])
    status, caveats = verdict(choice, risk_pct, reactor, doubt)
    times_min, risks_pct = strip_min[cases.allowed].tolist(), outcomes.risk_pct[cases.allowed]

    def shortest_under(level_pct: float) -> float:
        under = (
            m for m, pct in zip(times_min, risks_pct.tolist(), strict=True) if pct <= level_pct
        )
        return float(next(under, times_min[-1]))

    mean_mg_l, sd_mg_l = deficit_summary(outcomes.deficits_mg_l[1:])
    return Stripping(
        minutes=minutes,
        low_min=min(shortest_under(95), minutes),
        high_min=max(shortest_under(5), minutes),
        risk_pct=risk_pct,
        status=status,
        reasons=[*_why(choice, reactor.stripping.risk_pct), *caveats],
        curve=RiskCurve(
            strip_min=strip_min[1:],
            risk_pct=outcomes.risk_pct[1:],
            deficit_mg_l=mean_mg_l,
            deficit_low_mg_l=mean_mg_l - Z_90 * sd_mg_l,
            deficit_high_mg_l=mean_mg_l + Z_90 * sd_mg_l,
            accepted_risk_pct=reactor.stripping.risk_pct,
            within_limits=choice.within_limits[1:],
        ),
    )


def action(minutes: float, own_min: float | None) -> Reason:
    """What to do about the stripping time."""
    return because("keep_fixed" if minutes == own_min else "strip", minutes=minutes)


def _why(choice: Choice, accepted_pct: float) -> list[Reason]:
    strip_min, risks_pct = choice.cases.endings.strip_min, choice.outcomes.risk_pct
    risk_pct = float(risks_pct[choice.case])
    if risk_pct <= accepted_pct:
        mg_l = float(np.mean(choice.outcomes.deficits_mg_l[choice.case]))
        code = "bed_undersaturated" if mg_l >= 0 else "bed_oversaturated"
        why = because(code, mg_l=abs(mg_l), risk_pct=risk_pct)
    else:
        worse = strip_min[choice.case] < strip_min[OWN] and risks_pct[OWN] > risk_pct
        barred = any(lost["code"] == "lost_on_stores" for _, lost in choice.runners_up)
        code = "longer_is_worse" if worse else "longer_gains_little"
        longer = because("longer_costs_phosphate" if barred else code)
        why = because("no_time_safe", accepted_pct=accepted_pct, risk_pct=risk_pct, longer=longer)
    held_back = (
        _LOST[lost["code"]]
        for case, lost in choice.runners_up
        if lost["code"] in _LOST and risks_pct[case] <= accepted_pct
    )
    return [why, *map(because, held_back)]

"""A chosen ending as the plan that is issued, and its reasons."""

import numpy as np

from soft_sensors.small import median
from twin.config.reactor import ReactorConfig
from twin.engine.planning.choosing import Chosen
from twin.engine.planning.limits import chance_over
from twin.engine.planning.timetable import Timetable
from twin.reasons import Reason, because
from twin.views import Ending, Plan

# Van Dijk (2022), Table 5.3: the days until the first large granules, by the length of the feed.
FEED_MIN, FIRST_LARGE_D = (15.0, 30.0, 60.0), (278.0, 203.0, 165.0)
NOTICEABLE_LULL_MIN = 5.0  # assumed


def granulation_delay_pct(feed_min: float, own_min: float) -> float:
    """How much longer large granules take to form if every feed is this short."""
    days, own_days = np.interp(np.log([feed_min, own_min]), np.log(FEED_MIN), FIRST_LARGE_D)
    return round(100 * max(float(days / own_days) - 1, 0.0), 1)


def ending_of(chosen: Chosen, case: int, table: Timetable, reactor: ReactorConfig) -> Ending:
    """One of the cases that were compared."""
    air_min, still_min, strip_min, wait_min, feed_min = (
        float(column[case]) for column in chosen.endings.columns
    )
    water, limits = chosen.outcomes.water, reactor.limits
    ended_s = table.air_ended_s or table.now_s + 60 * air_min
    strip_s = table.now_s + 60 * (air_min + still_min)
    phosphate_mg_l = phosphate_pct = None
    if water.phosphate_mg_l is not None:
        phosphate_mg_l = round(median(water.phosphate_mg_l[case]), 2)
        phosphate_pct = round(
            100 * float(chance_over(water.phosphate_mg_l[case], limits.phosphate_mg_l)), 1
        )
    return Ending(
        aeration_end_s=float(round(ended_s)),
        anoxic_min=round(max(strip_s - ended_s, 0.0) / 60, 1),
        strip_min=round(strip_min, 1),
        settle_min=table.settle_min,
        wait_min=round(wait_min - table.settle_min, 1),
        feed_min=feed_min,
        next_feed_s=float(round(strip_s + 60 * (strip_min + wait_min))),
        risk_pct=round(float(chosen.outcomes.risk_pct[case]), 3),
        ammonium_mg_l=round(median(water.ammonium_mg_l[case]), 2),
        nitrate_mg_l=round(median(water.nitrate_mg_l[case]), 2),
        phosphate_mg_l=phosphate_mg_l,
        ammonium_over_pct=round(
            100 * float(chance_over(water.ammonium_mg_l[case], limits.ammonium_mg_l)), 1
        ),
        phosphate_over_pct=phosphate_pct,
    )


def reasons_for(
    plan: Plan, table: Timetable, reactor: ReactorConfig, doubt: Reason | None
) -> list[Reason]:
    """First what to do, then why."""
    advised, own, accepted_pct = plan["advised"], plan["own"], reactor.stripping.risk_pct
    aired_min = (advised["aeration_end_s"] - table.first_air_s) / 60
    steps = [because("then_strip", minutes=advised["strip_min"])]
    if (
        advised["anoxic_min"] >= 1
        and table.minutes_to(advised["aeration_end_s"]) + advised["anoxic_min"] > 0.5
    ):
        steps.insert(0, because("denitrify", minutes=advised["anoxic_min"]))
    if table.air_ended_s is None:
        paused = table.air_off_min >= NOTICEABLE_LULL_MIN
        steps.insert(0, because("aerate_on" if paused else "aerate", minutes=aired_min))
    if advised["settle_min"] != own["settle_min"]:
        steps.append(because("settle", minutes=advised["settle_min"]))
    steps.append(because("wait", minutes=advised["wait_min"]))
    hurried = advised["feed_min"] < own["feed_min"]
    steps += [because("shorten_feed", minutes=advised["feed_min"])] * hurried
    action = because("steps", steps=steps)
    risk = because("risk_against_own", risk_pct=advised["risk_pct"], own_pct=own["risk_pct"])
    if _same_times(advised, own):
        action, risk = because("keep_own"), because("risk", risk_pct=advised["risk_pct"])
    code = "no_plan_safe" if advised["risk_pct"] > accepted_pct else "plan_safe"
    delay_pct = plan["granulation_delay_pct"]
    reasons = (
        action,
        because(code, accepted_pct=accepted_pct, risk=risk),
        because("granulation_delay", delay_pct=delay_pct) if hurried and delay_pct else None,
        _bounds_not_kept(advised, aired_min, reactor) if table.air_ended_s is None else None,
        doubt,
        because("phosphate_unwatched") if advised["phosphate_mg_l"] is None else None,
    )
    return [reason for reason in reasons if reason]


def _same_times(one: Ending, other: Ending) -> bool:
    """Whether an operator would set the same for both. Air is not timed to less than a minute."""
    set_min = [
        [_whole(m) for m in (e["strip_min"], e["settle_min"], e["wait_min"], e["feed_min"])]
        for e in (one, other)
    ]
    return (
        abs(one["aeration_end_s"] - other["aeration_end_s"]) < 60
        and abs(one["anoxic_min"] - other["anoxic_min"]) < 1
        and set_min[0] == set_min[1]
    )


def _whole(minutes: float) -> int:
    """Halves go up, as on the page."""
    return int(minutes + 0.5)


def _bounds_not_kept(advised: Ending, aired_min: float, reactor: ReactorConfig) -> Reason | None:
    assert reactor.plan is not None
    for key, minutes, (least_min, most_min) in (
        ("aeration_min", aired_min, reactor.plan.aeration_min),
        ("anoxic_min", advised["anoxic_min"], reactor.plan.anoxic_min),
    ):
        if not least_min - 1 <= minutes <= most_min + 1:
            return because("bounds_not_kept", key=key)
    return None

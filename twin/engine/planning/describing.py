"""A chosen ending as the plan that is issued, and in words."""

import numpy as np

from soft_sensors.small import median
from twin.config.reactor import ReactorConfig
from twin.engine.planning.choosing import Chosen
from twin.engine.planning.limits import chance_over
from twin.engine.planning.timetable import Timetable
from twin.engine.wording import PHOSPHATE_UNWATCHED, percent, sentences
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


def in_words(plan: Plan, table: Timetable, reactor: ReactorConfig, doubt: str | None) -> str:
    """First what to do, then why."""
    advised, own, accepted_pct = plan["advised"], plan["own"], reactor.stripping.risk_pct
    aired_min = (advised["aeration_end_s"] - table.first_air_s) / 60
    steps = [f"strip for {_whole(advised['strip_min'])} min"]
    if (
        advised["anoxic_min"] >= 1
        and table.minutes_to(advised["aeration_end_s"]) + advised["anoxic_min"] > 0.5
    ):
        steps.insert(0, f"denitrify for {_whole(advised['anoxic_min'])} min")
    if table.air_ended_s is None:
        # The words stay on the page after the air's end, so they must not order anything for "now".
        paused = table.air_off_min >= NOTICEABLE_LULL_MIN
        resumed = f"aerate until {aired_min:.0f} min after the first air (even if it has paused)"
        steps.insert(0, resumed if paused else f"aerate for {aired_min:.0f} min in all")
    if advised["settle_min"] != own["settle_min"]:
        steps.append(f"settle for {advised['settle_min']:.0f} min")
    steps.append(f"wait {_whole(advised['wait_min'])} min after settling")
    hurried = advised["feed_min"] < own["feed_min"]
    steps += [f"shorten the feed to {advised['feed_min']:.0f} min"] * hurried
    action, risks = f"{', '.join(steps[:-1])} and {steps[-1]}", percent(advised["risk_pct"])
    if _same_times(advised, own):
        action = "keep the plant's own settings"
    else:
        risks += f", against {percent(own['risk_pct'])} with all of the plant's own settings"
    why = f"the risk of degassing is then {risks}"
    if advised["risk_pct"] > accepted_pct:
        why = f"no plan within the limits holds the risk under {accepted_pct:g} %: it is {risks}"
    delay = (
        "if every feed were this short, large granules would take "
        f"{plan['granulation_delay_pct']:.0f} % longer to form"
    )
    return sentences(
        action,
        why,
        delay if hurried and plan["granulation_delay_pct"] else None,
        _bounds_not_kept(advised, aired_min, reactor) if table.air_ended_s is None else None,
        doubt,
        PHOSPHATE_UNWATCHED if advised["phosphate_mg_l"] is None else None,
    )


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


def _bounds_not_kept(advised: Ending, aired_min: float, reactor: ReactorConfig) -> str | None:
    assert reactor.plan is not None
    for key, minutes, (least_min, most_min) in (
        ("aeration_min", aired_min, reactor.plan.aeration_min),
        ("anoxic_min", advised["anoxic_min"], reactor.plan.anoxic_min),
    ):
        if not least_min - 1 <= minutes <= most_min + 1:
            return f"the time until the next feed does not fit plan.{key}, so that is not kept"
    return None

"""The plan: the planner with all its levers, and its choice as it is issued."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from soft_sensors.nutrients.forecast import Nutrients
from soft_sensors.small import median
from twin.config.plan import LimitsConfig
from twin.engine.planning.endings import Cases, Endings, Outcomes, Outlook
from twin.engine.planning.limits import chance_over, watched_limits
from twin.engine.planning.options import (
    Settings,
    has_room_for_phosphate,
    plan_options,
    settings_of,
    settling_min,
)
from twin.engine.planning.planner import OWN, choose
from twin.engine.planning.situation import NEAR_MG_L, Situation
from twin.engine.planning.verdict import verdict
from twin.reasons import Reason, because
from twin.records import Status
from twin.views import Ending, Expected, Plan, RunnerUp

# Van Dijk (2022), Table 5.3: the days until the first large granules, by the length of the feed.
FEED_MIN, FIRST_LARGE_D = (15.0, 30.0, 60.0), (278.0, 203.0, 165.0)
SPARE_SHARES = np.array([1.0, 0.8, 0.6, 0.4, 0.2])  # of the time without air
_ADVISED = 1  # its place beside the plant's own ending


@dataclass(frozen=True, slots=True, kw_only=True)
class Planned:
    """A plan of which nothing is final yet."""

    plan: Plan
    ending: Endings
    status: Status
    why: list[Reason]


def make_plan(
    now: Situation, outlook: Outlook, before: Plan | None, doubt: Reason | None, tail_min: float
) -> Planned:
    """`tail_min` is what the controller will have left for stripping and waiting."""
    reactor, standing = now.data.reactor, before and settings_in(before["advised"])
    options = plan_options(now, standing, expected_tail_min=tail_min)
    room = has_room_for_phosphate(now)
    choice = choose(outlook, options, reactor, sure=doubt is None, search=True, room=room)
    # The figures that are issued come from the full model.
    both = options.take([OWN, choice.case])
    outcomes = outlook.outcomes(both.endings, stages=both.stages)
    ending = partial(_ending, now, settling_min(now), settings_of(options, OWN))
    own, advised = (ending(both, outcomes, case) for case in (OWN, _ADVISED))
    own["settle_min"] = min(now.bounds.settle_min, own["settle_min"])
    own["wait_min"] = round(max(now.own.wait_min - own["settle_min"], 0.0), 1)
    spare_min, capacity_m3_d = 0.0, None
    if both.cycle_min is not None and now.own.on_clock is False:
        cycles_d = 1440 / both.cycle_min
        spare_min = float(round(max(both.cycle_min[OWN] - both.cycle_min[_ADVISED], 0.0)))
        capacity_m3_d = float(
            round(now.data.batch.volume_m3 * (cycles_d[_ADVISED] - cycles_d[OWN]))
        )
    elif now.feed_s is not None and advised["risk_pct"] <= reactor.stripping.risk_pct:
        spare_min = before["spare_min"] if before else _spare_min(now, outlook, both)
    plan = Plan(
        advised=advised,
        own=own,
        final=[],
        air_pct=_air_pct(outcomes, _ADVISED),
        spare_min=spare_min,
        capacity_m3_d=capacity_m3_d,
        granulation_delay_pct=granulation_delay_pct(advised["feed_min"], own["feed_min"]),
        runners_up=[
            RunnerUp(
                ending=ending(options, choice.outcomes, case),
                air_pct=_air_pct(choice.outcomes, case),
                lost=lost,
            )
            for case, lost in choice.runners_up
        ],
    )
    status, caveats = verdict(choice, float(outcomes.risk_pct[_ADVISED]), reactor, doubt)
    why = [*_why(plan, reactor.stripping.risk_pct), *caveats]
    return Planned(plan=plan, ending=both.endings.take(_ADVISED), status=status, why=why)


def settings_in(ending: Ending) -> Settings:
    """What a controller takes from it."""
    setpoints = (ending["ammonium_setpoint_mg_l"], ending["nitrate_setpoint_mg_l"])
    ammonium_mg_l, nitrate_mg_l = (math.nan if mg_l is None else mg_l for mg_l in setpoints)
    wait_min = ending["settle_min"] + ending["wait_min"]
    return Settings(ammonium_mg_l, nitrate_mg_l, ending["strip_min"], wait_min, ending["feed_min"])


def steps_of(plan: Plan) -> Reason:
    """What to do, in words that stay true while the plan stands."""
    return because("keep_own") if is_own(plan) else _steps(plan["advised"], plan["own"])


def runner_up_reason(other: RunnerUp) -> Reason:
    """An ending that was not chosen, and why."""
    ending, figures = other["ending"], {"air_pct": other["air_pct"], "lost": other["lost"]}
    return because("runner_up", steps=_steps(ending, None), risk_pct=ending["risk_pct"], **figures)


def _steps(advised: Ending, own: Ending | None) -> Reason:
    """Without the plant's `own` ending, the feed is always named and settling never."""
    steps = [_until("aerate_until", advised["ammonium_setpoint_mg_l"], advised["ammonium_mg_l"])]
    if (nitrate_mg_l := advised["nitrate_setpoint_mg_l"]) is not None:
        steps.append(_until("denitrify_until", nitrate_mg_l, advised["nitrate_mg_l"]))
    steps = [because("keep_setpoints")] if advised["keep_setpoints"] else steps
    steps.append(because("then_strip", minutes=advised["strip_min"]))
    if own and advised["settle_min"] != own["settle_min"]:
        steps.append(because("settle", minutes=advised["settle_min"]))
    steps.append(because("wait", minutes=advised["wait_min"]))
    if not own:
        steps.append(because("feed", minutes=advised["feed_min"]))
    elif advised["feed_min"] < own["feed_min"] - 1:
        steps.append(because("shorten_feed", minutes=advised["feed_min"]))
    return because("steps", steps=steps)


def _until(code: str, setpoint_mg_l: float | None, left_mg_l: float) -> Reason:
    """Where more is expected to be left, the plant's clock may well end the step first."""
    step = because(code, mg_l=setpoint_mg_l)
    unread = left_mg_l > (setpoint_mg_l or 0.0) + NEAR_MG_L
    return because("or_time_up", step=step) if unread else step


def is_own(plan: Plan) -> bool:
    """Whether an operator would set the same for the plan as for the plant's own ending."""
    advised, own = settings_in(plan["advised"]), settings_in(plan["own"])
    return _same(advised, own, (0.05, 0.05, 0.5, 0.5, 1))


def _same(one: Settings, other: Settings, tolerances: tuple[float, ...]) -> bool:
    """In as many of the settings as there are tolerances."""
    return all(
        abs(a - b) <= same + 1e-5 * abs(b) or (math.isnan(a) and math.isnan(b))
        for a, b, same in zip(one, other, tolerances, strict=False)
    )


def expected(water: Nutrients, risk_pct: float, case: int, limits: LimitsConfig) -> Expected:
    """What one case leaves when settling starts."""
    ammonium_mg_l, phosphate_mg_l, phosphate_pct = water.ammonium_mg_l[case], None, None
    if water.phosphate_mg_l is not None:
        phosphate_mg_l = round(median(water.phosphate_mg_l[case]), 2)
        over = chance_over(water.phosphate_mg_l[case], limits.phosphate_mg_l)
        phosphate_pct = round(100 * float(over), 1) if limits.phosphate_applies else None
    return Expected(
        risk_pct=round(risk_pct, 3),
        ammonium_mg_l=round(median(ammonium_mg_l), 2),
        nitrate_mg_l=round(median(water.nitrate_mg_l[case]), 2),
        phosphate_mg_l=phosphate_mg_l,
        ammonium_over_pct=round(100 * float(chance_over(ammonium_mg_l, limits.ammonium_mg_l)), 1),
        phosphate_over_pct=phosphate_pct,
    )


def granulation_delay_pct(feed_min: float, own_min: float) -> float:
    """How much longer large granules take to form if every feed is this short."""
    if feed_min >= own_min:
        return 0.0
    days, own_days = np.interp(np.log([feed_min, own_min]), np.log(FEED_MIN), FIRST_LARGE_D)
    return round(100 * max(float(days / own_days) - 1, 0.0), 1)


def _ending(
    now: Situation, settle_min: float, own: Settings, cases: Cases, outcomes: Outcomes, case: int
) -> Ending:
    settings, limits = settings_of(cases, case), now.data.reactor.limits
    air_min, still_min = (float(column[case]) for column in cases.endings.columns[:2])
    # Of the time without air, this much lies before the end of aeration, or after it and is past.
    paused_min = min(now.pause_left_min(), still_min) if air_min else -now.rested_min
    strip_s = now.data.time_s + 60 * (air_min + still_min)
    feed_s = float(round(strip_s + 60 * (settings.strip_min + settings.wait_min)))
    return Ending(
        ammonium_setpoint_mg_l=round(settings.ammonium_mg_l, 2),
        nitrate_setpoint_mg_l=_known(settings.nitrate_mg_l),
        keep_setpoints=_same(settings, own, (0.005, 0.005)),
        aeration_end_s=float(round(now.data.time_s + 60 * (air_min + paused_min))),
        anoxic_min=round(still_min - paused_min, 1),
        strip_min=round(settings.strip_min, 1),
        settle_min=settle_min,
        wait_min=round(max(settings.wait_min - settle_min, 0.0), 1),
        feed_min=round(settings.feed_min, 1),
        next_feed_s=None if now.feed_s is None else feed_s,
        **expected(outcomes.water, float(outcomes.risk_pct[case]), case, limits),
    )


def _spare_min(now: Situation, outlook: Outlook, both: Cases) -> float:
    """On a clock: the time without air that neither the risk nor the limits need."""
    air_min, still_min, *tail = both.endings.take(_ADVISED).columns
    kept_min = now.bounds.anoxic_min[0] + now.pause_left_min()  # no plan moves a pause
    cuts_min = np.floor(max(still_min[0] - kept_min, 0.0) * SPARE_SHARES)
    if not cuts_min.any():
        return 0.0
    shorter = Endings.of(air_min, still_min - np.append(0.0, cuts_min), *tail)
    outcomes, reactor = outlook.outcomes(shorter, emulated=True), now.data.reactor
    good = outcomes.risk_pct <= reactor.stripping.risk_pct
    for limit in watched_limits(outcomes.water, reactor.limits):
        good &= limit.kept(0, sure=True)
    return float(cuts_min[good[1:]].max(initial=0.0))


def _why(plan: Plan, accepted_pct: float) -> list[Reason]:
    risk_pct, delay_pct = plan["advised"]["risk_pct"], plan["granulation_delay_pct"]
    risk = because("risk_against_own", risk_pct=risk_pct, own_pct=plan["own"]["risk_pct"])
    risk = because("risk", risk_pct=risk_pct) if is_own(plan) else risk
    code = "no_plan_safe" if risk_pct > accepted_pct else "plan_safe"
    delay = [because("granulation_delay", delay_pct=delay_pct)] if delay_pct >= 0.5 else []
    lost_m3_d = -(plan["capacity_m3_d"] or 0.0)
    longer = [because("costs_capacity", m3_d=lost_m3_d)] if lost_m3_d > 0 else []
    return [because(code, accepted_pct=accepted_pct, risk=risk), *longer, *delay]


def _air_pct(outcomes: Outcomes, case: int) -> float:
    return round(100 * float(outcomes.air[case]) / max(float(outcomes.air[OWN]), 1e-9), 1)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else round(value, 2)

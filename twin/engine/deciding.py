"""One decision on the end of a cycle: forecast, choose, issue, and say when the next one is due."""

import math
from dataclasses import replace

import numpy as np

from soft_sensors.small import number_or
from twin.engine.backtest import forecasts
from twin.engine.cycle_data import CycleData
from twin.engine.memory import Memory
from twin.engine.planning import issuing
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.following import expected_strip_min, is_following
from twin.engine.planning.known import plan_as_known, stripping_as_known
from twin.engine.planning.options import LEAST_NOTICE_MIN, cases_of, longest_strip_min, own_settings
from twin.engine.planning.plan import Planned, make_plan, settings_in
from twin.engine.planning.remedy import remedy
from twin.engine.planning.situation import Situation
from twin.engine.planning.standing import (
    NOTICE_MIN,
    RETRY_MIN,
    ROOM_MIN,
    TAIL,
    Standing,
    is_foreseen,
    keeping_final,
    with_final,
)
from twin.engine.planning.stripping import Stripping, advise_stripping
from twin.engine.recording import entries
from twin.engine.recording.cycle_record import Detail
from twin.reasons import Reason, because
from twin.records import Record


def decide(
    memory: Memory, data: CycleData, details: Detail, *, stripping: bool, live: bool
) -> list[Record]:
    """For data without an obstacle. A replay leaves out advice that nothing would come to keep."""
    reactor, before, now = data.reactor, memory.standing, memory.situation(data, stripping)
    follows = bool(reactor.plan) and is_following(memory.baselines)
    air_min, still_min = _reaction_min(now, before, follows=follows)
    last = stripping or _last_due_s(now, before, air_min + still_min) <= data.time_s + 60 * ROOM_MIN
    # Without a code, a plant may start to strip at any moment, and takes the advice that stands.
    in_time = reactor.has_strip_code or air_min + still_min >= LEAST_NOTICE_MIN
    final = stripping or (last and in_time and is_foreseen(now, air_min))
    unseen = not (reactor.has_strip_code or final) and (last or data.time_s >= _earliest_s(now))
    planning = bool(reactor.plan) and (last or not before.plan or (unseen and not air_min))
    shown = live and reactor.has_strip_code and (last or not before.stripping)
    memory.standing = _expecting(before, now, air_min, still_min)
    if not (final or unseen or planning or shown):
        _forecast_first(memory, now, (air_min, still_min), None)
        memory.standing = _scheduled(memory.standing, now, last=last, final=False)
        return []

    outlook, feed = memory.outlook(now, air_min + still_min + now.own_strip_min)
    outlook = replace(outlook, longest_strip_min=longest_strip_min(now))
    certainty, level = memory.certainty(data.time_s), memory.evidence(data.time_s).level
    doubt = certainty.contradiction or _doubt(now, last=last or unseen) or memory.bed_doubt()
    planned = None
    if planning:
        tail_min = _tail_min(now, before, follows=follows)
        planned = make_plan(now, outlook, before.advised, doubt, tail_min)
        if not (before.plan or stripping or doubt):  # the whole ending still lies ahead
            followed = settings_in(planned.plan["advised"]) if follows else None
            memory.tuning = memory.tuning.rehearsed(now, outlook, followed)
        planned = plan_as_known(planned, certainty, reactor)
        if follows:
            air_min, still_min = (float(minutes[0]) for minutes in planned.ending.columns[:2])
            memory.standing = _expecting(before, now, air_min, still_min)
    if not last:
        _forecast_first(memory, now, (air_min, still_min), planned if follows else None)
    advice, entered = [], final or unseen
    if entered or shown:
        reaction_min = (0.0, 0.0) if unseen else (air_min, still_min)
        forecast = outlook.nitrogen
        ending = Endings.of(*reaction_min, now.own_strip_min, forecast.wait_min, forecast.feed_min)
        planned_too = planned if follows and not unseen else None
        chosen = _stripping(now, outlook, ending, planned_too, doubt, final=final)
        chosen = stripping_as_known(chosen, certainty, reactor)
        advice.append(issuing.stripping(now, chosen, level, sum(reaction_min), final=final))
        ending = planned_too.ending if planned_too else ending
        start = (outlook, ending, chosen.minutes) if Detail.WHAT_IF in details else None
        memory.draft = entries.stripping_detail(memory.draft, chosen.curve, start)
        if entered:
            own_min = now.own.strip_min or chosen.minutes
            strip_min = expected_strip_min(memory.baselines, own_min, chosen.minutes)
            ahead_min = air_min, still_min
            memory.draft = entries.nutrients(memory.draft, "last", now, ahead_min, strip_min)
            memory.batches = memory.batches.awaiting(feed.predictors)
    if planned:
        plan = with_final(keeping_final(planned.plan, before.advised), "setpoints", *TAIL * final)
        advice.append(issuing.plan(now, replace(planned, plan=plan), level))
        if Detail.PLAN_WHAT_IF in details:
            memory.draft = entries.plan_detail(memory.draft, data, outlook)
        if not stripping:
            advised = settings_in(plan["advised"])
            counted_min = advised.strip_min + advised.wait_min
            memory.standing = replace(memory.standing, counted_min=counted_min)
        if not (before.plan or stripping):
            earliest_s = data.air.first_s + 60 * now.bounds.aeration_min[0]
            watched_s = max(data.time_s, number_or(earliest_s, 0.0) - 1)
            memory.standing = replace(memory.standing, watched_s=float(watched_s))
    records = memory.advise(data, *advice, entered=entered)
    memory.standing = _scheduled(memory.standing, now, last=last, final=final)
    return records


def _forecast_first(
    memory: Memory, now: Situation, reaction_min: tuple[float, float], followed: Planned | None
) -> None:
    """At a cycle's first decision, enter what the twin expects, so that it can be judged."""
    if "first_forecast_at" not in memory.draft.values:
        strip_min = expected_strip_min(memory.baselines, now.own_strip_min, None)
        strip_min = followed.plan["advised"]["strip_min"] if followed else strip_min
        memory.draft = entries.nutrients(memory.draft, "first", now, reaction_min, strip_min)


def _reaction_min(now: Situation, standing: Standing, *, follows: bool) -> tuple[float, float]:
    """With air and without, until the plant starts to strip."""
    if not (follows and standing.advised):
        return now.own_reaction_min()
    endings = cases_of(now, [own_settings(now), settings_in(standing.advised["advised"])]).endings
    return float(endings.air_min[1]), float(endings.still_min[1])


def _expecting(standing: Standing, now: Situation, air_min: float, still_min: float) -> Standing:
    if now.stripping:  # the last expectation stays, to be judged
        return standing
    air_end_s = now.data.time_s + 60 * air_min
    return replace(standing, air_end_s=air_end_s, strip_s=air_end_s + 60 * still_min)


def _last_due_s(now: Situation, standing: Standing, reaction_min: float) -> float:
    """Some notice before the earliest time at which stripping may start."""
    start_s, plan = now.data.time_s + 60 * reaction_min, standing.advised
    if plan and now.feed_s is not None:  # a controller counts back from its feed
        both = [settings_in(plan[name]) for name in ("advised", "own")]
        longest_min = min(
            max(s.strip_min for s in both) + ROOM_MIN, now.data.reactor.stripping.max_min
        )
        start_s = min(start_s, now.feed_s - 60 * (longest_min + both[0].wait_min))
    return start_s - 60 * NOTICE_MIN


def _earliest_s(now: Situation) -> float:
    """Some notice before this plant has ever been seen to start stripping. Rain may be sooner."""
    strip_min = max(now.own_strip_min, now.data.reactor.stripping.max_min)  # it may have followed
    shortest_min = now.own.reaction_min[0] - strip_min - NOTICE_MIN
    return now.data.cycle.first_start_s("react") + 60 * shortest_min * now.dry


def _scheduled(standing: Standing, now: Situation, *, last: bool, final: bool) -> Standing:
    """With the time of the next decision. The start of stripping brings one at any rate."""
    now_s, data = now.data.time_s, now.data
    due_s = _last_due_s(now, standing, (standing.strip_s - now_s) / 60)
    if final or (last and data.reactor.has_strip_code):
        return replace(standing, due_s=math.inf)
    if not data.reactor.has_strip_code:
        again_s = max(now_s + 60 * RETRY_MIN, _earliest_s(now))
        due_s = again_s if last else min(due_s, again_s)
    return replace(standing, due_s=60.0 * (max(due_s, now_s + 60) // 60))


def _tail_min(now: Situation, standing: Standing, *, follows: bool) -> float:
    """From the start of stripping to the feed, as the controller has counted it."""
    own = own_settings(now)
    plan = standing.advised
    used = settings_in(plan["advised"]) if plan and follows else own
    return used.strip_min + used.wait_min


def _doubt(now: Situation, *, last: bool) -> Reason | None:
    if doubt := now.data.doubt() or _failed_forecast(now, last=last):
        return doubt
    if now.own.strip_min is None:
        return because("own_stripping_unknown")
    unknown = now.data.reactor.plan and now.own.ammonium_mg_l is None
    return because("own_setpoint_unknown") if unknown else None


def _failed_forecast(now: Situation, *, last: bool) -> Reason | None:
    """All advice leans on a cycle's last forecast, and earlier advice on its first as well."""
    reactor = now.data.reactor
    watched = reactor.limits.phosphate_applies and now.nutrients.has_phosphate

    def is_needed(quantity: str, issue: str) -> bool:
        return (not last or issue == "last") and (watched or quantity != "phosphate")

    failure = forecasts.failing(reactor.name, now.baselines, is_needed)
    return failure and because("backtest_failed", failure=failure)


def _stripping(
    now: Situation,
    outlook: Outlook,
    own: Endings,
    followed: Planned | None,
    doubt: Reason | None,
    *,
    final: bool,
) -> Stripping:
    """A plant that follows its plan has one stripping time and one risk: the plan's."""
    reactor = now.data.reactor
    if followed:
        chosen = advise_stripping(outlook, followed.ending, reactor, doubt)
        minutes, risk_pct = (followed.plan["advised"][key] for key in ("strip_min", "risk_pct"))
        chosen.curve["risk_pct"][np.isclose(chosen.curve["strip_min"], minutes)] = risk_pct
        return replace(
            chosen,
            minutes=minutes,
            low_min=min(chosen.low_min, minutes),
            high_min=max(chosen.high_min, minutes),
            risk_pct=risk_pct,
            status=followed.status,
            reasons=followed.why,
        )
    chosen = advise_stripping(outlook, own, reactor, doubt)
    if final and chosen.status == "unreachable" and not reactor.plan:
        forecast = outlook.at_stripping(float(own.air_min[0]), float(own.still_min[0]))
        return replace(chosen, reasons=[*chosen.reasons, remedy(forecast, chosen.minutes)])
    return chosen

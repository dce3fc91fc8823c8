"""The advice at each moment of a reaction, and its place in the reactor's memory."""

import math
from dataclasses import replace
from functools import cache

from soft_sensors.nutrients.forecast import NutrientForecast
from twin.config.signals import PHASE
from twin.engine.cycle_data import CycleData
from twin.engine.memory import Memory
from twin.engine.planning import issuing, reviews
from twin.engine.planning.stripping import advise_stripping, fall_back
from twin.engine.recording import entries
from twin.engine.recording.cycle_record import Detail
from twin.reasons import Reason, because
from twin.records import Record


def provisional(memory: Memory, data: CycleData) -> list[Record]:
    """Stripping advice as the reaction is expected to end, and the plan that stands."""
    baselines, plan, time_s = memory.baselines, memory.standing.advice, data.time_s
    if cause := _obstacle(memory, data):
        return give_up(memory, data, cause, final=False)
    level = memory.evidence(time_s).level
    rest_min = reviews.rest_of_reaction_min(data, memory.standing, baselines)
    outlook = cache(lambda: memory.outlook(data, sum(rest_min))[0])
    last = memory.latest.get("final") if memory.origin else None
    if not (choice := issuing.carried_over(data, last, baselines)):
        choice = advise_stripping(outlook(), rest_min, data.reactor, data.doubt())[0]
        choice = issuing.expecting(choice)
    records = memory.issue(issuing.issue(data, choice, baselines, level, final=False))
    if data.reactor.plan and not (plan and plan.issued_s == time_s):
        plan = plan or reviews.preview(data, outlook(), baselines, level)
        records += memory.issue(reviews.repeated(plan, time_s))
    return records


def review(memory: Memory, data: CycleData, details: Detail) -> list[Record]:
    """The plan as it should be now."""
    before, level, outlook = memory.standing, memory.evidence(data.time_s).level, None
    if cause := _obstacle(memory, data):
        after = reviews.fall_back(data, before, cause, level, stripping=False)
    else:
        outlook = memory.outlook(data)[0]
        after = reviews.review(data, before, outlook, memory.baselines, level, stripping=False)
    assert after.advice is not None
    if reviews.is_recorded(before, memory.baselines, stripping=False):
        asked = Detail.PLAN_WHAT_IF in details and before.air_end_s is None
        memory.draft = entries.plan(memory.draft, data, after.advice, outlook if asked else None)
    memory.standing = after
    return memory.issue(after.advice)


def watch(memory: Memory, data: CycleData) -> list[Record]:
    """Take the advice back if the reactor is not doing what its phase says."""
    blindness = data.trace.blindness
    unseen = blindness and blindness.signal == PHASE
    return give_up(memory, data, blindness.reason, final=False) if blindness and unseen else []


def final(memory: Memory, data: CycleData, details: Detail) -> list[Record]:
    """The stripping time, and the plan's last review."""
    reactor, baselines, before = memory.reactor, memory.baselines, memory.standing
    if cause := _obstacle(memory, data):
        if nutrients := memory.nutrients(data):
            _enter_readings(memory, nutrients)
        memory.batches = memory.batches.awaiting([])
        return give_up(memory, data, cause, final=True)
    (outlook, feed), level = memory.outlook(data), memory.evidence(data.time_s).level
    choice, curve = advise_stripping(outlook, (0.0, 0.0), reactor, data.doubt())
    advice = issuing.issue(data, choice, baselines, level, final=True)
    after = None
    if reactor.plan and reactor.has_strip_code and data.cycle.settle_s is None:
        after = reviews.review(data, before, outlook, baselines, level, stripping=True)
    _enter_readings(memory, outlook.nutrients)
    asked = Detail.WHAT_IF in details
    memory.draft = entries.advice(memory.draft, advice, curve, outlook if asked else None)
    memory.batches, memory.latest["final"] = memory.batches.awaiting(feed.predictors), advice
    if not (after and after.advice):
        return memory.issue(advice)
    if reviews.is_recorded(before, baselines, stripping=True):
        memory.draft = entries.plan(memory.draft, data, after.advice, None)
    memory.standing = after
    return memory.issue(advice, after.advice)


def give_up(memory: Memory, data: CycleData, cause: Reason, *, final: bool) -> list[Record]:
    """The plant's own setting takes the place of whatever advice stands."""
    choice, level = fall_back(data.reactor.stripping, cause), memory.evidence(data.time_s).level
    advice = issuing.issue(data, choice, memory.baselines, level, final=final)
    if final:
        memory.latest["final"] = advice
        memory.draft = entries.advice(memory.draft, advice, None, None)
    if not data.reactor.plan:
        return memory.issue(advice)
    own = reviews.fall_back(data, memory.standing, cause, level, stripping=final)
    assert own.advice is not None
    if final:
        memory.standing, memory.draft = own, entries.plan(memory.draft, data, own.advice, None)
    return memory.issue(advice, own.advice)


def withdraw(memory: Memory) -> None:
    """A model has failed: no advice stands, and the plan is not reviewed until stripping."""
    memory.latest = {k: a for k, a in memory.latest.items() if k not in ("stripping", "plan")}
    memory.standing = replace(memory.standing, review_s=math.inf, advice=None)


def _enter_readings(memory: Memory, nutrients: NutrientForecast) -> None:
    own_min = memory.reactor.stripping.fixed_min
    memory.draft = entries.nutrients(memory.draft, nutrients.readings(0.0, 0.0, own_min))


def _obstacle(memory: Memory, data: CycleData) -> Reason | None:
    """Why the plant must keep its own settings, if so."""
    broken = memory.evidence(data.time_s).broken
    return data.obstacle() or (because("broken_promise") if broken else None)

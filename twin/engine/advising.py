"""The advice at each moment of a reaction, and its place in the reactor's memory."""

import math
from dataclasses import replace

from twin.config.signals import PHASE
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.cycle import Cycle
from twin.engine.deciding import decide
from twin.engine.memory import Memory
from twin.engine.planning import issuing
from twin.engine.planning.standing import (
    RETRY_MIN,
    TAIL,
    batch_known_s,
    lowest_reading_mg_l,
    reopened,
    with_air_until,
    with_final,
)
from twin.engine.recording import entries
from twin.engine.recording.cycle_record import Detail
from twin.reasons import Reason, because
from twin.records import Advice, Record
from twin.views import Plan

RECHECK_MIN = 4.0  # assumed: after a low reading that could not be believed


def when_due(memory: Memory, data: CycleData, details: Detail, *, live: bool) -> list[Record]:
    """Decide, unless the batch is not known yet, or the signals carry no estimate."""
    now_s, standing = data.time_s, memory.standing
    if cause := data.obstacle():
        memory.standing = replace(standing, due_s=now_s + 60 * RETRY_MIN)
        return give_up(memory, data, cause)
    if standing.known_s is None:
        if (known_s := batch_known_s(data)) > now_s + 60:
            memory.standing = replace(standing, due_s=60.0 * math.ceil(known_s / 60))
            return []
        memory.standing = replace(standing, known_s=min(known_s, now_s))
    return decide(memory, data, details, stripping=False, live=live)


def on_reading(memory: Memory, data: CycleData) -> list[Record]:
    """The analyser has reached the plan's setpoint. If that can be believed, aeration may end."""
    advice, plan, now_s = memory.standing.plan, memory.standing.advised, data.time_s
    assert advice and plan
    setpoint_mg_l = plan["advised"]["ammonium_setpoint_mg_l"] or 0.0
    if data.obstacle() or lowest_reading_mg_l(data, now_s) > setpoint_mg_l:
        memory.standing = replace(memory.standing, watched_s=now_s + 60 * RECHECK_MIN)
        return []
    memory.standing = replace(memory.standing, watched_s=math.inf)
    plan = with_final(with_air_until(plan, now_s), "aeration")
    return memory.advise(data, _again(memory, advice, data, plan=plan))


def at_stripping(memory: Memory, cycle: Cycle, time_s: float, details: Detail) -> list[Record]:
    """What is not final yet becomes so. Mostly all is, and the signals are not needed."""
    standing = reopened(memory.standing) if memory.standing.stripped else memory.standing
    memory.standing = replace(standing, due_s=math.inf, watched_s=math.inf, stripped=True)
    open_plan = standing.plan if standing.plan and not standing.plan.final else None
    if standing.decided and not open_plan:
        return []
    data = memory.validate(cycle, time_s)
    if standing.decided and open_plan and open_plan.plan:
        plan = with_final(open_plan.plan, *TAIL)
        return memory.advise(data, _again(memory, open_plan, data, plan=plan, final=True))
    if cause := data.obstacle():
        memory.batches = memory.batches.awaiting([])
        return give_up(memory, data, cause, final=True)
    return decide(memory, data, details, stripping=True, live=False)


def without_stripping(memory: Memory, data: CycleData, details: Detail) -> list[Record]:
    """The reaction has ended, and its stripping was skipped or has no code."""
    if data.reactor.has_strip_code:
        if not data.cycle.has_gap:
            data.cycle.note("stripping_skipped")
        return at_stripping(memory, data.cycle, data.time_s, details)
    strip_s = data.air.stripping[0] if data.air.stripping else data.time_s
    if memory.keep_offered(strip_s):
        return []
    level, cause = memory.evidence(data.time_s).level, because("no_decision")
    memory.draft = entries.stripping_detail(memory.draft, None, None)
    own = issuing.fallbacks(data, memory.baselines, cause, level, final=True)
    return memory.advise(data, *own[: 1 if memory.standing.plan else None])


def repeat(memory: Memory, data: CycleData) -> list[Record]:
    """Live: say again what is not final, and take back what signals or findings now deny."""
    standing, blindness = memory.standing, data.trace.blindness
    if blindness and blindness.signal == PHASE:
        return give_up(memory, data, blindness.reason)
    if standing.stripped or data.cycle.settle_s is not None or not data.cycle.has("react"):
        return _take_back(memory, data)
    if not standing.decided and (cause := data.obstacle()):
        return give_up(memory, data, cause)
    repeated = [
        record
        for advice in (standing.stripping if data.reactor.has_strip_code else None, standing.plan)
        if advice
        and not advice.final
        and memory.latest.get(advice.subject, advice).issued_s < data.time_s
        for record in memory.issue(_again(memory, advice, data))
    ]
    return repeated + _take_back(memory, data)


def _again(
    memory: Memory,
    advice: Advice,
    data: CycleData,
    *,
    plan: Plan | None = None,
    final: bool = False,
) -> Advice:
    advice = issuing.again(advice, memory.situation(data, False), plan=plan, final=final)
    return issuing.taken_back(advice, data.time_s) if _is_denied(memory, advice, data) else advice


def _take_back(memory: Memory, data: CycleData) -> list[Record]:
    """The record keeps what was final, as it does in a fallback."""
    standing = [memory.latest[key] for key in ("stripping", "plan") if key in memory.latest]
    denied = [advice for advice in standing if _is_denied(memory, advice, data)]
    return memory.issue(*(issuing.taken_back(advice, data.time_s) for advice in denied))


def _is_denied(memory: Memory, advice: Advice, data: CycleData) -> bool:
    """Whether it is still `ok`, though the twin has been contradicted since."""
    stands = advice.status == "ok" and data.time_s < advice.expires_s
    return stands and memory.evidence(data.time_s).contradicted_s is not None


def give_up(memory: Memory, data: CycleData, cause: Reason, *, final: bool = False) -> list[Record]:
    """The plant's own settings take the place of whatever advice stands."""
    level = memory.evidence(data.time_s).level
    fallbacks = issuing.fallbacks(data, memory.baselines, cause, level, final=final)
    if memory.standing.decided or (memory.standing.stripped and not final):
        return memory.issue(*fallbacks)  # the record keeps what was final
    if data.reactor.has_strip_code and not final:
        return memory.issue(*fallbacks)
    memory.draft = entries.stripping_detail(memory.draft, None, None)
    return memory.advise(data, *fallbacks)


def withdraw(memory: Memory) -> None:
    """A model has failed: no advice stands, and none is made until stripping starts."""
    memory.latest = {k: a for k, a in memory.latest.items() if k not in ("stripping", "plan")}
    memory.standing = replace(
        memory.standing, due_s=math.inf, watched_s=math.inf, stripping=None, plan=None
    )

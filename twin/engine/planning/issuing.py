"""A choice as the advice that is issued, and for how long that stands."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.own_control import own_strip_min
from twin.engine.planning.plan import Planned, settings_in, steps_of
from twin.engine.planning.situation import Situation
from twin.engine.planning.standing import RETRY_MIN, with_air_until
from twin.engine.planning.stripping import Stripping, action
from twin.engine.wording import sentences
from twin.reasons import Reason, because
from twin.records import Advice, EvidenceLevel
from twin.views import Plan

REFRESH_S = 600.0  # a live twin repeats advice that is not final this often
# Both assumed.
LATE_MIN = 15.0  # advice that is not final expires this long after it should have been renewed
GRACE_MIN = 30.0  # final advice outlasts the next feed by this


def stripping(
    now: Situation, chosen: Stripping, evidence: EvidenceLevel, lead_min: float, *, final: bool
) -> Advice:
    """For stripping that starts in `lead_min`."""
    first = action(chosen.minutes, now.own.strip_min)
    if not final:
        code = "if_as_expected" if now.data.reactor.has_strip_code else "if_now"
        first = because(code, action=first)
    valid_min = lead_min + _tail_min(now.data, now.baselines)
    if not final:  # without a code, no final advice will take its place as stripping starts
        coded = now.data.reactor.has_strip_code
        valid_min = max(lead_min + LATE_MIN, _unrenewed_min(now)) if coded else RETRY_MIN + LATE_MIN
    return _advice(
        now.data,
        "stripping",
        [first, *chosen.reasons],
        valid_min,
        final=final,
        value=chosen.minutes,
        low=chosen.low_min,
        high=chosen.high_min,
        plant_setting=now.own.strip_min,
        status=chosen.status,
        risk_pct=round(chosen.risk_pct, 3),
        evidence=evidence,
    )


def plan(now: Situation, planned: Planned, evidence: EvidenceLevel) -> Advice:
    """It is final as a whole once none of its values can change."""
    advised, parts = planned.plan["advised"], planned.plan["final"]
    lead_min = float(planned.ending.air_min[0] + planned.ending.still_min[0])
    tail_min = _tail_min(now.data, now.baselines) if "strip" in parts else LATE_MIN
    return _advice(
        now.data,
        "plan",
        [steps_of(planned.plan), *planned.why],
        lead_min + tail_min if "strip" in parts else max(lead_min + tail_min, _unrenewed_min(now)),
        final=now.stripping or "anoxic" in parts,
        value=advised["strip_min"],
        plant_setting=now.own.strip_min,
        status=planned.status,
        risk_pct=advised["risk_pct"],
        evidence=evidence,
        plan=planned.plan,
    )


def again(
    advice: Advice, now: Situation, *, plan: Plan | None = None, final: bool = False
) -> Advice:
    """Advice that stands, said again, or with more of its plan final."""
    now_s, plan = now.data.time_s, plan or advice.plan
    if plan and "aeration" not in plan["final"] and not final:
        plan = with_air_until(plan, _air_end_s(plan, now))
    return replace(
        advice,
        issued_s=now_s,
        expires_s=max(advice.expires_s, now_s + REFRESH_S + 60 * LATE_MIN),
        final=final or bool(plan and "anoxic" in plan["final"]),
        plan=plan,
    )


def _air_end_s(plan: Plan, now: Situation) -> float:
    """Air goes on until a reading or the clock ends it, so its time must not pass meanwhile."""
    advised, now_s = settings_in(plan["advised"]), now.data.time_s
    if now.rested_min and not now.room_for_air_min(np.array(advised.strip_min + advised.wait_min)):
        return now_s - 60 * now.rested_min
    return max(plan["advised"]["aeration_end_s"], now_s + REFRESH_S)


def taken_back(advice: Advice, now_s: float) -> Advice:
    """Advice that was `ok` until the twin was contradicted. Its values stay."""
    reasons = [*advice.reasons, because("contradicted_since")]
    return replace(
        advice, issued_s=now_s, status="degraded", reason=sentences(reasons), reasons=reasons
    )


def fallbacks(
    data: CycleData, baselines: Baselines, cause: Reason, evidence: EvidenceLevel, *, final: bool
) -> list[Advice]:
    """The plant's own settings, for each subject. A time that is not known has no value."""
    own_min = own_strip_min(data.reactor, baselines)
    own, valid_min = because("own_fallback", cause=cause), REFRESH_S / 60 + LATE_MIN
    fixed = own if own_min is None else because("fixed_fallback", minutes=own_min, cause=cause)
    fields = {"value": own_min, "plant_setting": own_min, "status": "fallback", "final": final}
    valid_min = _tail_min(data, baselines) if final else valid_min
    found = [_advice(data, "stripping", [fixed], valid_min, evidence=evidence, **fields)]
    if data.reactor.plan:
        found.append(_advice(data, "plan", [own], valid_min, evidence=evidence, **fields))
    return found


def _tail_min(data: CycleData, baselines: Baselines) -> float:
    """From the start of stripping until the next feed is surely over."""
    assume = data.reactor.assume
    wait_min = max(baselines.last("settle_min", 8), default=assume.settle_min)
    feed_min = max(baselines.last("feed_min", 8), default=assume.feed_min)
    return data.reactor.stripping.max_min + wait_min + feed_min + GRACE_MIN


def _unrenewed_min(now: Situation) -> float:
    """Where stripping starts later than expected, the advice must still stand then."""
    reacted_min = now.data.cycle.minutes("react", until_s=now.data.time_s)
    longest_min = min(now.own.reaction_min[1], now.data.reactor.assume.cycle_min)
    return max(longest_min - reacted_min, REFRESH_S / 60) + LATE_MIN


def _advice(
    data: CycleData,
    subject: Literal["stripping", "plan"],
    reasons: list[Reason],
    valid_min: float,
    **fields: Any,
) -> Advice:
    no_interval: dict[str, Any] = {"low": None, "high": None}
    if fields["status"] == "ok" and (unproved := data.unproved()):
        fields["status"], reasons = "degraded", [*reasons, because("in_doubt", doubt=unproved)]
    return Advice(
        reactor=data.reactor.name,
        subject=subject,
        cycle_start_s=data.cycle.start_s,
        issued_s=data.time_s,
        expires_s=data.time_s + round(60 * valid_min),
        unit="min",
        reason=sentences(reasons),
        reasons=reasons,
        **no_interval | fields,
    )

"""When the plan is reviewed, which of its parts are then final, and the advice that says so.

Reviews follow one another ever faster as the end of aeration comes near. Their times depend on
earlier data alone, so live use and replay give the same plans.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self, get_args

import numpy as np

from twin.config.plan import PlanConfig
from twin.config.reactor import ReactorConfig
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.cycle import Cycle
from twin.engine.next_feed import announced_feed_s, expected_feed_s
from twin.engine.planning import options, timetable
from twin.engine.planning.choosing import OWN, Chooser, Chosen, spare_min
from twin.engine.planning.describing import ending_of, granulation_delay_pct, reasons_for
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.issuing import GRACE_MIN, aeration_has_ended, habitual_rest_min
from twin.engine.planning.next_cycle import next_risk_pct_per_mg_l
from twin.engine.planning.timetable import Timetable
from twin.engine.wording import sentences
from twin.reasons import Reason, because
from twin.records import Advice, EvidenceLevel, Status
from twin.views import Ending, Plan, PlanPart

# All assumed.
FIRST_LEAD_MIN, LATEST_FIRST_MIN = 5.0, 70.0  # before aeration may end, and into the reaction
FINAL_WITHIN_MIN = 12.0  # an end of aeration that is this near is final
REVIEW_SHARE, LONGEST_STEP_MIN = 0.7, 90.0  # of the time that is left
RETRY_MIN = 15.0  # after a fallback
LEAST_ANOXIC_STEP_MIN = 30.0  # sooner than this, another review would know nothing new
AMPLE_SHIFT_MIN = 10.0  # with this freedom, the review as stripping starts can do the same
LATE_MIN = 15.0  # a plan that is not renewed expires this long after its next review
AS_PLANNED_MIN, STRIPPED_AS_PLANNED_MIN = 15.0, 1.5
PARTS: tuple[PlanPart, ...] = get_args(PlanPart)


@dataclass(frozen=True, slots=True, kw_only=True)
class Standing:
    """What the reviews of the running cycle have settled."""

    review_s: float | None = None  # the next one; None before the first
    ready_s: float = math.inf  # when ammonium reaches the plant's own setpoint
    air_end_s: float | None = None  # once it is final
    spare_min: float = 0.0
    advice: Advice | None = None

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """From its fields as plain values."""
        advice = state["advice"]
        return replace(cls(**state), advice=Advice(**advice) if advice else None)


def review_due_s(standing: Standing, cycle: Cycle, reactor: ReactorConfig) -> float:
    """For a cycle that is reacting."""
    if reactor.plan is None:
        return math.inf
    if standing.review_s is not None:
        return standing.review_s
    first_min = min(max(reactor.plan.aeration_min[0] - FIRST_LEAD_MIN, 5.0), LATEST_FIRST_MIN)
    return cycle.first_start_s("react") + 60 * first_min


def fall_back(
    data: CycleData, standing: Standing, cause: Reason, evidence: EvidenceLevel, *, stripping: bool
) -> Standing:
    """The plant's own settings, until the next review finds that the data can be trusted."""
    review_s = math.inf if stripping else data.time_s + 60 * RETRY_MIN
    reasons = [because("own_fallback", cause=cause)]
    advice = _advice(data, None, "fallback", reasons, evidence, _valid_until_s(data, review_s))
    return replace(standing, review_s=review_s, advice=replace(advice, final=stripping))


def review(
    data: CycleData,
    standing: Standing,
    outlook: Outlook,
    baselines: Baselines,
    evidence: EvidenceLevel,
    *,
    stripping: bool,
) -> Standing:
    """The plan as it should be now. Once `stripping` starts, all of it is final."""
    reactor, config = data.reactor, data.reactor.plan
    assert config is not None
    last = standing.advice.plan["advised"] if standing.advice and standing.advice.plan else None
    feed_s = _feed_s(data, last, baselines, stripping=stripping)
    ended_s = _air_ended_s(data, standing, stripping=stripping)
    if ended_s is None:
        ready_s = timetable.ready_s(data, config, outlook.nutrients, feed_s, standing.ready_s)
        standing = replace(standing, ready_s=ready_s)
    table = _timetable(data, config, standing, baselines, (ended_s, feed_s), stripping=stripping)

    own, before = timetable.own_ending(data, table), last and _from_now(last, table)
    if stripping:
        allowed = options.at_stripping(data, config, table)
    else:
        allowed = options.before_stripping(data, config, table, Endings.join(own, before or own))
        # A feed that had to be short is likely to be so again.
        feed_min = baselines.median("plan_feed_min", allowed.feed_min[0], count=1)
        feed_min = float(np.clip(feed_min, *(config.feed_min or allowed.feed_min[[0, 0]])))
        allowed = replace(allowed, feed_min=np.full_like(allowed.feed_min, feed_min))
    later = next_risk_pct_per_mg_l(baselines, reactor)
    chosen = Chooser(
        outlook=outlook, reactor=reactor, own=own, standing=before, next_pct_per_mg_l=later
    ).choose(allowed)

    final, review_s = _what_is_final(data, chosen, table, stripping=stripping)
    advised = ending_of(chosen, chosen.case, table, reactor)
    if "aeration" in final and ended_s is None:
        free_min = advised["anoxic_min"] - config.anoxic_min[0]
        spare = spare_min(outlook, reactor, chosen, free_min)
        standing = replace(standing, air_end_s=advised["aeration_end_s"], spare_min=spare)
    plan = Plan(
        advised=advised,
        own=_own(data, config, chosen, table),
        final=final,
        air_pct=round(100 * float(chosen.outcomes.air[chosen.case] / chosen.outcomes.air[OWN]), 1),
        spare_min=standing.spare_min * chosen.safe,
        granulation_delay_pct=granulation_delay_pct(advised["feed_min"], reactor.assume.feed_min),
    )
    doubt = data.doubt()
    status: Status = "unreachable" if not chosen.safe else "degraded" if doubt else "ok"
    until_s = advised["next_feed_s"] + 60 * (advised["feed_min"] + GRACE_MIN)
    until_s = min(until_s, review_s + 60 * LATE_MIN)
    reasons = reasons_for(plan, table, reactor, doubt)
    advice = _advice(data, plan, status, reasons, evidence, until_s)
    return replace(standing, review_s=review_s, advice=advice)


def preview(
    data: CycleData, outlook: Outlook, baselines: Baselines, evidence: EvidenceLevel
) -> Advice:
    """Something to show before the first review. None of it is final."""
    advice = review(data, Standing(), outlook, baselines, evidence, stripping=False).advice
    assert advice is not None and advice.plan is not None
    plan = advice.plan | {"final": list[PlanPart]()}
    return replace(advice, plan=plan, final=False, expires_s=data.time_s)


def repeated(advice: Advice, time_s: float) -> Advice:
    """The plan that stands, said again while the signals are still sound."""
    return replace(advice, issued_s=time_s, expires_s=max(advice.expires_s, time_s + 60 * LATE_MIN))


def rest_of_reaction_min(
    data: CycleData, standing: Standing, baselines: Baselines
) -> tuple[float, float]:
    """The minutes with air and without that are to come: by the plan if the plant follows it."""
    if not (standing.advice and standing.advice.plan and is_following(baselines)):
        return habitual_rest_min(data, baselines)
    advised = standing.advice.plan["advised"]
    air_min = (advised["aeration_end_s"] - data.time_s) / 60
    return max(air_min, 0.0), max(advised["anoxic_min"] + min(air_min, 0.0), 0.0)


def was_followed(data: CycleData, standing: Standing) -> bool | None:
    """Of a cycle that has ended. None if there was no plan to follow, or its end was not seen."""
    cycle, plan = data.cycle, standing.advice and standing.advice.plan
    if not plan or cycle.end_s is None or cycle.settle_s is None:
        return None
    ended_s, advised = data.air.aerated_until_s, plan["advised"]
    strip_s = (data.air.stripping or (math.inf,))[0]
    off_min = [(cycle.end_s - cycle.settle_s) / 60 - advised["settle_min"] - advised["wait_min"]]
    off_min += [cycle.stripped_min() - advised["strip_min"]] * data.reactor.has_strip_code
    aired = abs(ended_s - min(standing.air_end_s or ended_s, strip_s)) <= 60 * AS_PLANNED_MIN
    return aired and max(map(abs, off_min)) <= STRIPPED_AS_PLANNED_MIN


def for_baselines(standing: Standing, *, followed: bool) -> dict[str, float]:
    """What the next cycle's plans take from this one."""
    plan = standing.advice and standing.advice.plan
    known: dict[str, float] = {"plan_followed": float(followed)}
    if plan:
        advised = plan["advised"]
        known |= {"plan_feed_min": advised["feed_min"], "plan_risk_pct": advised["risk_pct"]}
    return known


def is_recorded(before: Standing, baselines: Baselines, *, stripping: bool) -> bool:
    """Whether the review after `before` goes into the cycle's record.

    A plant that goes its own way has left the plan behind once it should have ended aeration.
    """
    aerating = before.air_end_s is None and not stripping
    return aerating or before.advice is None or is_following(baselines)


def is_following(baselines: Baselines) -> bool:
    """Whether the plant has lately done as its plans said."""
    return baselines.median("plan_followed", 0.0, count=3) >= 0.5


def _feed_s(
    data: CycleData, last: Ending | None, baselines: Baselines, *, stripping: bool
) -> float:
    """A controller counts back from its next feed, so the start of stripping tells when that is."""
    reactor = data.reactor
    if (announced_s := announced_feed_s(data)) is not None:
        return announced_s
    if not stripping:
        return expected_feed_s(data, baselines)
    tail_min = reactor.stripping.fixed_min + reactor.assume.settle_min
    if last:
        planned_s = last["aeration_end_s"] + 60 * last["anoxic_min"]
        if is_following(baselines) or abs(data.time_s - planned_s) < 60 * STRIPPED_AS_PLANNED_MIN:
            tail_min = last["strip_min"] + last["settle_min"] + last["wait_min"]
    return data.time_s + 60 * tail_min


def _air_ended_s(data: CycleData, standing: Standing, *, stripping: bool) -> float | None:
    seen_s, planned_s = data.air.aerated_until_s, standing.air_end_s
    if planned_s is not None and not abs(seen_s - planned_s) > 60 * AS_PLANNED_MIN:
        return min(planned_s, data.time_s)
    if planned_s is None and not stripping and not aeration_has_ended(data):
        return None
    return data.time_s if math.isnan(seen_s) else seen_s


def _timetable(
    data: CycleData,
    config: PlanConfig,
    standing: Standing,
    baselines: Baselines,
    times_s: tuple[float | None, float],
    *,
    stripping: bool,
) -> Timetable:
    (ended_s, feed_s), first_s = times_s, data.air.first_s
    first_s = data.time_s if math.isnan(first_s) else first_s
    own_s = timetable.own_air_end_s(data, config, baselines, (first_s, standing.ready_s), feed_s)
    cut_short = stripping and ended_s is not None and data.time_s - ended_s < 60 * AS_PLANNED_MIN
    cut_short = cut_short and is_following(baselines)
    if ended_s is not None and ended_s != standing.air_end_s and not cut_short:
        own_s = ended_s  # the plant has ended aeration by its own rule
    return Timetable(
        now_s=data.time_s,
        first_air_s=first_s,
        air_ended_s=ended_s,
        feed_s=feed_s,
        settle_min=timetable.needed_settle_min(data, config),
        own_air_end_s=own_s,
        air_off_min=data.air.off_min,
    )


def _from_now(last: Ending, table: Timetable) -> Endings:
    air_min = 0.0 if table.air_ended_s else max(table.minutes_to(last["aeration_end_s"]), 0.0)
    wait_min = last["settle_min"] + last["wait_min"]
    return Endings.of(air_min, 0.0, last["strip_min"], wait_min, last["feed_min"])


def _what_is_final(
    data: CycleData, chosen: Chosen, table: Timetable, *, stripping: bool
) -> tuple[list[PlanPart], float]:
    """The parts, and when to review the others."""
    air_min, _, _, wait_min, _ = (float(column[0]) for column in chosen.ending.columns)
    if stripping:
        return list(PARTS), math.inf
    if air_min > FINAL_WITHIN_MIN:
        return [], table.now_s + 60 * round(min(REVIEW_SHARE * air_min, LONGEST_STEP_MIN))
    # The last review leaves time for the longest stripping.
    last_min = table.minutes_to(table.feed_s) - wait_min - data.reactor.stripping.max_min
    last_min = math.floor(last_min - 2 * options.NOTICE_MIN)
    plan = data.reactor.plan
    adaptable = plan and plan.feed_shift_min >= AMPLE_SHIFT_MIN and data.reactor.has_strip_code
    if last_min >= air_min + LEAST_ANOXIC_STEP_MIN and not adaptable:
        return ["aeration"], table.now_s + 60 * last_min
    return list(PARTS[:2] if data.reactor.has_strip_code else PARTS), math.inf


def _own(data: CycleData, config: PlanConfig, chosen: Chosen, table: Timetable) -> Ending:
    """The outcome of the yardstick, at the times of the plant's own timetable."""
    strip_s = timetable.own_strip_s(data, table.feed_s)
    return ending_of(chosen, OWN, table, data.reactor) | {
        "aeration_end_s": float(round(table.own_air_end_s)),
        "anoxic_min": round(max(strip_s - table.own_air_end_s, 0.0) / 60, 1),
        "strip_min": data.reactor.stripping.fixed_min,
        "settle_min": config.settle_min,
        "wait_min": timetable.own_wait_min(data, config),
        "next_feed_s": float(round(table.feed_s)),
    }


def _valid_until_s(data: CycleData, review_s: float) -> float:
    limits, assume = data.reactor.stripping, data.reactor.assume
    tail_min = limits.max_min + assume.settle_min + assume.feed_min + GRACE_MIN
    return min(review_s + 60 * LATE_MIN, data.time_s + 60 * tail_min)


def _advice(
    data: CycleData,
    plan: Plan | None,
    status: Status,
    reasons: list[Reason],
    evidence: EvidenceLevel,
    expires_s: float,
) -> Advice:
    own_min = data.reactor.stripping.fixed_min
    return Advice(
        reactor=data.reactor.name,
        subject="plan",
        cycle_start_s=data.cycle.start_s,
        issued_s=data.time_s,
        expires_s=expires_s,
        final=plan is not None and len(plan["final"]) == len(PARTS),
        value=plan["advised"]["strip_min"] if plan else own_min,
        low=None,
        high=None,
        unit="min",
        plant_setting=own_min,
        status=status,
        reason=sentences(reasons),
        reasons=reasons,
        risk_pct=plan["advised"]["risk_pct"] if plan else None,
        evidence=evidence,
        plan=plan,
    )

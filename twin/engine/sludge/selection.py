"""From a strategy to today's selection advice, with its reasons."""

import math
from collections.abc import Sequence

from connectors.clock import DAY_S
from twin.config import ReactorConfig
from twin.engine.sludge.evidence import SizeEvidence
from twin.engine.sludge.site import LoggedCycle, target_mlss_g_l, wasting_depth_m
from twin.engine.sludge.strategy import Strategy
from twin.engine.wording import condition, sentences
from twin.reasons import Reason, because
from twin.records import Advice, Status, Value
from twin.views import Condition

_NOTICEABLE_M_H, _NOTICEABLE_PCT_D = 0.025, 0.05
_UNPROVEN_HASTE = 0.5  # of the allowed step, where the model has shown no skill; assumed


def advise(
    reactor: ReactorConfig,
    strategy: Strategy,
    last_day: Sequence[LoggedCycle],
    evidence: SizeEvidence,
    *,
    outgrowths: bool,
) -> tuple[Advice, dict[str, Value]]:
    """The advice after the last of these cycles, and its columns."""
    now = last_day[-1]
    haste = _UNPROVEN_HASTE if evidence.unproven else 1.0
    value_m_h = (
        now.pressure_m_h if evidence.blind else _step_m_h(reactor, strategy, last_day, haste)
    )
    settle_min = 60 * wasting_depth_m(reactor) / value_m_h if value_m_h else None
    status: Status = "degraded" if evidence.doubt else "ok"
    if evidence.blind:
        status = "fallback"
        reasons = [because("keep_own_pressure", m_h=value_m_h)]
    else:
        status = status if strategy.safe else "unreachable"
        reasons = _actions(reactor, strategy, now.pressure_m_h, value_m_h, settle_min)
        reasons += [_expectation(strategy, now.time_s), *_remarks(reactor, strategy, outgrowths)]
    reasons += filter(None, [evidence.doubt])
    advice = Advice(
        reactor=reactor.name,
        subject="selection",
        cycle_start_s=now.start_s,
        issued_s=now.time_s,
        expires_s=now.time_s + max(DAY_S, 2 * 3600 * now.cycle_h),
        final=True,
        value=value_m_h,
        low=None if strategy.low_m_h is None else min(strategy.low_m_h, value_m_h),
        high=None if strategy.high_m_h is None else max(strategy.high_m_h, value_m_h),
        unit="m/h",
        plant_setting=now.pressure_m_h,
        status=status,
        reason=sentences(reasons),
        reasons=reasons,
        settle_min=settle_min,
        mixed_wasting_pct_d=None if evidence.blind else strategy.mixed_pct_d,
    )
    return advice, {
        "selection_advice_m_h": value_m_h,
        "selection_settle_min": settle_min,
        "mixed_wasting_pct_d": advice.mixed_wasting_pct_d,
        "selection_status": status,
        "selection_reason": advice.reason,
    }


def conditions(strategy: Strategy, evidence: SizeEvidence, *, outgrowths: bool) -> list[Condition]:
    """What deserves the operator's attention."""
    found = []
    if not strategy.safe:
        found.append(condition("wash-out", "sludge", "medium", because("wash_out")))
    if outgrowths:
        found.append(condition("morphology", "sludge", "medium", because("outgrowths")))
    if evidence.sieve_age_d > evidence.valid_d:
        overdue = because("sieve_overdue", days=evidence.valid_d)
        found.append(condition("sieve-analysis", "sludge", "low", overdue))
    return found


def _step_m_h(
    reactor: ReactorConfig, strategy: Strategy, last_day: Sequence[LoggedCycle], haste: float
) -> float:
    """As far towards the goal as the last day's changes leave room for. `haste` slows a rise."""
    limits, applied_m_h = reactor.selection, [entry.pressure_m_h for entry in last_day]
    lowest_m_h = min(applied_m_h[-1], max(applied_m_h) - limits.max_step_m_h_d)
    highest_m_h = max(applied_m_h[-1], min(applied_m_h) + haste * limits.max_step_m_h_d)
    value_m_h = round(min(max(strategy.goal_m_h, lowest_m_h), highest_m_h), 3)
    return min(max(value_m_h, limits.min_m_h), limits.max_m_h)


def _actions(
    reactor: ReactorConfig,
    strategy: Strategy,
    present_m_h: float,
    value_m_h: float,
    settle_min: float | None,
) -> list[Reason]:
    if math.isclose(value_m_h, present_m_h, abs_tol=_NOTICEABLE_M_H):
        actions = [because("keep_pressure", m_h=value_m_h)]
    else:
        code = "raise_pressure" if value_m_h > present_m_h else "lower_pressure"
        actions = [because(code, present_m_h=present_m_h, m_h=value_m_h)]
    if settle_min is not None:
        code = "waste_after" if reactor.selection.wasting_depth_m else "waste_after_assumed"
        actions.append(because(code, minutes=settle_min, depth_m=wasting_depth_m(reactor)))
    if strategy.mixed_pct_d >= _NOTICEABLE_PCT_D:
        actions.append(because("waste_mixed", pct_d=strategy.mixed_pct_d))
    if abs(strategy.goal_m_h - value_m_h) > _NOTICEABLE_M_H:
        actions.append(because("pressure_goal", m_h=strategy.goal_m_h))
    return actions


def _expectation(strategy: Strategy, time_s: float) -> Reason:
    mlss, share = strategy.expected["mlss_g_l"], strategy.expected["granule_fraction_pct"]
    return because(
        "sludge_expected",
        days=float(strategy.expected["day"][-1] - (time_s - strategy.made_s) / DAY_S),
        mlss_g_l=float(mlss["mid"][-1]),
        granules_pct=float(share["mid"][-1]),
        low_pct=float(share["low"][-1]),
        high_pct=float(share["high"][-1]),
    )


def _remarks(reactor: ReactorConfig, strategy: Strategy, outgrowths: bool) -> list[Reason]:
    remarks = []
    if not strategy.safe:
        remarks.append(because("no_pressure_safe"))
    elif outgrowths:
        remarks.append(because("safe_with_outgrowths"))
    elif strategy.held_back:
        remarks.append(because("held_back"))
    if strategy.thinning:
        mlss_g_l, oversize_um = target_mlss_g_l(reactor), reactor.selection.oversize_um
        remarks.append(because("thinning", mlss_g_l=mlss_g_l, oversize_um=oversize_um))
    return remarks

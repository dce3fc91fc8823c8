"""From a strategy to today's selection advice, with its reasons."""

import math
from datetime import UTC, datetime

from connectors.clock import DAY_S
from twin.config import ReactorConfig
from twin.engine.sludge.estimator import SizeEstimate
from twin.engine.sludge.site import least_pressure_m_h, target_mlss_g_l, wasting_depth_m
from twin.engine.sludge.strategy import Strategy
from twin.engine.wording import condition, sentences
from twin.reasons import Reason, because
from twin.records import Advice, Status, Value
from twin.views import Condition, TargetBed

_NOTICEABLE_M_H, _NOTICEABLE_PCT_D = 0.025, 0.05
_UNPROVEN_HASTE = 0.5  # of the allowed step, where the model has shown no skill; assumed
_SPARE_MIN = 1.0  # a settling that is this much too short still gives the pressure


def advise(
    reactor: ReactorConfig, strategy: Strategy, sizes: SizeEstimate
) -> tuple[Advice, dict[str, Value]]:
    """The advice after the estimate's last cycle, and its columns."""
    now, usual, evidence = sizes.last_day[-1], sizes.usual, sizes.evidence
    value_m_h = now.pressure_m_h if evidence.blind else _step_m_h(reactor, strategy, sizes)
    depth_m = min(wasting_depth_m(cycle, reactor) for cycle in (usual, now))
    needed_min = 60 * depth_m / value_m_h if value_m_h else math.inf
    settle_min = (
        min(needed_min, now.settle_min) if needed_min <= now.settle_min + _SPARE_MIN else None
    )
    most_m_h = reactor.selection.max_m_h
    beyond = now.pressure_m_h > most_m_h + reactor.selection.max_step_m_h_d
    doubt = evidence.doubt or (because("pressure_beyond", m_h=most_m_h) if beyond else None)
    status: Status = "degraded" if doubt or evidence.decline.shown else "ok"
    reasons = [reason for reason in [evidence.decline.reason] if reason]
    if evidence.blind:
        status = "fallback"
        reasons += [because("keep_own_pressure", m_h=value_m_h)]
    else:
        reasons += [_pressure(now.pressure_m_h, value_m_h)]
        if settle_min is not None:
            code = "waste_after" if reactor.selection.wasting_depth_m else "waste_after_assumed"
            reasons += [because(code, minutes=settle_min, depth_m=depth_m)]
        elif value_m_h:
            never = needed_min > usual.settle_min + _SPARE_MIN
            code = "no_time_to_waste" if never else "skip_wasting"
            reasons += [because(code, minutes=needed_min, depth_m=depth_m, has_min=now.settle_min)]
            status = "unreachable" if never else status
        status = status if strategy.safe else "unreachable"
        reasons += _further(strategy, value_m_h, fits=settle_min is not None)
        reasons += [_expectation(strategy, now.time_s), *_remarks(reactor, strategy, sizes)]
    reasons += filter(None, [doubt])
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
    target = strategy.target_bed
    return advice, {
        "selection_advice_m_h": value_m_h,
        "selection_settle_min": settle_min,
        "mixed_wasting_pct_d": advice.mixed_wasting_pct_d,
        "target_bed_at": target["mid_s"] if target else None,
        "target_bed_low_at": target["low_s"] if target else None,
        "target_bed_high_at": target["high_s"] if target else None,
        "selection_status": status,
        "selection_reason": advice.reason,
    }


def conditions(strategy: Strategy, sizes: SizeEstimate) -> list[Condition]:
    """What deserves the operator's attention."""
    found, evidence = [], sizes.evidence
    if not strategy.safe:
        found.append(condition("wash-out", "sludge", "medium", because("wash_out")))
    if sizes.outgrowths:
        found.append(condition("morphology", "sludge", "medium", because("outgrowths")))
    if evidence.jump:
        found.append(condition("sludge-leapt", "sludge", "low", evidence.jump))
    if evidence.sieve_age_d > evidence.valid_d:
        overdue = because("sieve_overdue", days=evidence.valid_d)
        found.append(condition("sieve-analysis", "sludge", "low", overdue))
    return found


def _step_m_h(reactor: ReactorConfig, strategy: Strategy, sizes: SizeEstimate) -> float:
    """As far towards the goal as the last day's changes leave room for.

    A setting outside the limits or the cycle is brought back at once, unless that risks the bed.
    """
    limits, applied_m_h = reactor.selection, [entry.pressure_m_h for entry in sizes.last_day]
    present_m_h, haste = applied_m_h[-1], _UNPROVEN_HASTE if sizes.evidence.unproven else 1.0
    lowest_m_h = min(present_m_h, max(applied_m_h) - limits.max_step_m_h_d)
    highest_m_h = max(present_m_h, min(applied_m_h) + haste * limits.max_step_m_h_d)
    value_m_h = min(max(strategy.goal_m_h, lowest_m_h), highest_m_h)
    value_m_h = max(value_m_h, limits.min_m_h, least_pressure_m_h(sizes.usual, reactor))
    if sizes.evidence.spared or not strategy.safe:
        value_m_h = min(value_m_h, present_m_h)
    return min(round(value_m_h, 3), limits.max_m_h)


def _pressure(present_m_h: float, value_m_h: float) -> Reason:
    if math.isclose(value_m_h, present_m_h, abs_tol=_NOTICEABLE_M_H):
        return because("keep_pressure", m_h=value_m_h)
    code = "raise_pressure" if value_m_h > present_m_h else "lower_pressure"
    return because(code, present_m_h=present_m_h, m_h=value_m_h)


def _further(strategy: Strategy, value_m_h: float, *, fits: bool) -> list[Reason]:
    actions = []
    if strategy.mixed_pct_d >= _NOTICEABLE_PCT_D:
        actions.append(because("waste_mixed", pct_d=strategy.mixed_pct_d))
    if fits and abs(strategy.goal_m_h - value_m_h) > _NOTICEABLE_M_H:
        actions.append(because("pressure_goal", m_h=strategy.goal_m_h))
    return actions


def _target_date(target: TargetBed) -> Reason:
    """Dates are UTC's, since they are uncertain by weeks."""
    date, earliest, latest = (
        time_s and datetime.fromtimestamp(time_s, UTC).date().isoformat()
        for time_s in (target["mid_s"], target["low_s"], target["high_s"])
    )
    if not date:
        return because("target_bed_unseen")
    if not latest:
        return because("target_bed_open", date=date, earliest=earliest)
    return because("target_bed", date=date, earliest=earliest, latest=latest)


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


def _remarks(reactor: ReactorConfig, strategy: Strategy, sizes: SizeEstimate) -> list[Reason]:
    remarks = [_target_date(strategy.target_bed)] if strategy.target_bed else []
    if not strategy.safe:
        remarks.append(because("no_pressure_safe"))
    elif sizes.outgrowths:
        remarks.append(because("safe_with_outgrowths"))
    elif strategy.held_back:
        remarks.append(because("held_back"))
    remarks += [because("sludge_needed")] * sizes.evidence.needed
    at_least = strategy.goal_m_h < least_pressure_m_h(sizes.usual, reactor) + _NOTICEABLE_M_H
    if at_least and (sizes.evidence.decline.shown or not strategy.safe):
        remarks.append(because("cycle_allows_no_less"))
    if strategy.thinning:
        mlss_g_l, oversize_um = target_mlss_g_l(reactor), reactor.selection.oversize_um
        remarks.append(because("thinning", mlss_g_l=mlss_g_l, oversize_um=oversize_um))
    elif sizes.mixed_d is None and strategy.mixed_pct_d >= _NOTICEABLE_PCT_D:
        remarks.append(because("mixed_unmeasured", g_l=target_mlss_g_l(reactor)))
    return remarks

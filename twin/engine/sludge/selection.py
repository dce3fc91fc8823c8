"""From a strategy to today's selection advice, in numbers and in words."""

import math
from collections.abc import Sequence

from connectors.clock import DAY_S
from twin.config import ReactorConfig
from twin.engine.sludge.evidence import SizeEvidence
from twin.engine.sludge.site import LoggedCycle, target_mlss_g_l, wasting_depth_m
from twin.engine.sludge.strategy import Strategy
from twin.records import Advice, Status, Value
from twin.views import Condition

_NOTICEABLE_M_H, _NOTICEABLE_PCT_D = 0.025, 0.05
_UNPROVEN_HASTE = 0.5  # of the allowed step, where the model has shown no skill; assumed

_OUTGROWTHS = Condition(
    key="morphology",
    kind="sludge",
    priority="medium",
    message="Outgrowths are possible: by the model, granules meet little substrate for their "
    "size. With outgrowths they settle up to 27 % slower.",
    action="Look at a sample under the microscope, and raise the selection pressure only as "
    "advised.",
)
_WASH_OUT = Condition(
    key="wash-out",
    kind="sludge",
    priority="medium",
    message="Within the configured limits, no selection pressure is sure to keep the bed.",
    action="Measure MLSS today. If it is falling, pause selective wasting.",
)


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
        reason = f"Keep the plant's own {value_m_h:.2f} m/h. {evidence.doubt}"
    else:
        status = status if strategy.safe else "unreachable"
        actions = _actions(reactor, strategy, now.pressure_m_h, value_m_h, settle_min)
        reasons = [_expectation(strategy, now.time_s), *_remarks(reactor, strategy, outgrowths)]
        reason = " ".join(filter(None, [*actions, *reasons, evidence.doubt]))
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
        reason=reason,
    )
    return advice, {
        "selection_advice_m_h": value_m_h,
        "selection_settle_min": settle_min,
        "mixed_wasting_pct_d": None if evidence.blind else strategy.mixed_pct_d,
        "selection_status": status,
        "selection_reason": reason,
    }


def conditions(strategy: Strategy, evidence: SizeEvidence, *, outgrowths: bool) -> list[Condition]:
    """What deserves the operator's attention."""
    unsieved = Condition(
        key="sieve-analysis",
        kind="sludge",
        priority="low",
        message=f"There has been no sieve analysis for over {evidence.valid_d:g} days, so the "
        "size estimate is growing vague.",
        action="Take a sample of the mixed reactor, and enter its sieve analysis.",
    )
    standing = (not strategy.safe, outgrowths, evidence.sieve_age_d > evidence.valid_d)
    every = (_WASH_OUT, _OUTGROWTHS, unsieved)
    return [condition.copy() for condition, holds in zip(every, standing, strict=True) if holds]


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
) -> list[str]:
    if math.isclose(value_m_h, present_m_h, abs_tol=_NOTICEABLE_M_H):
        actions = [f"Keep the selection pressure at {value_m_h:.2f} m/h."]
    else:
        verb = "Raise" if value_m_h > present_m_h else "Lower"
        actions = [f"{verb} the selection pressure from {present_m_h:.2f} to {value_m_h:.2f} m/h."]
    if settle_min is not None:
        how = f"To do so, waste after {settle_min:.1f} minutes of settling"
        if reactor.selection.wasting_depth_m is None:
            how += f", if you waste at the assumed depth of {wasting_depth_m(reactor):.1f} m"
        actions.append(f"{how}.")
    if strategy.mixed_pct_d >= _NOTICEABLE_PCT_D:
        actions.append(f"Also waste {strategy.mixed_pct_d:.1f} % of the mixed sludge each day.")
    if abs(strategy.goal_m_h - value_m_h) > _NOTICEABLE_M_H:
        actions.append(f"The goal is {strategy.goal_m_h:.2f} m/h, in small steps.")
    return actions


def _expectation(strategy: Strategy, time_s: float) -> str:
    days = strategy.expected["day"][-1] - (time_s - strategy.made_s) / DAY_S
    mlss, share = strategy.expected["mlss_g_l"], strategy.expected["granule_fraction_pct"]
    return (
        f"In {days:.0f} days, expect {mlss['mid'][-1]:.1f} g/L of sludge with "
        f"{share['mid'][-1]:.0f} % granules ({share['low'][-1]:.0f} to {share['high'][-1]:.0f} %)."
    )


def _remarks(reactor: ReactorConfig, strategy: Strategy, outgrowths: bool) -> list[str]:
    limits = reactor.selection
    remarks = []
    if not strategy.safe:
        remarks.append("Every allowed setting may lose sludge. This one has the lowest risk.")
    elif outgrowths:
        remarks.append("This setting also keeps the bed if granules settle 27 % slower.")
    elif strategy.held_back:
        remarks.append("A bolder setting could wash the sludge out.")
    if strategy.thinning:
        remarks.append(
            f"MLSS is held below {target_mlss_g_l(reactor):g} g/L, because too many granules "
            f"exceed {limits.oversize_um:g} µm."
        )
    return remarks

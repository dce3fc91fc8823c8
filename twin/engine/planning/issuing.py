"""When stripping advice is issued, and for how long it stands."""

from dataclasses import replace

from soft_sensors.air_history import LONGEST_LULL_S
from twin.config.reactor import ReactorConfig
from twin.engine.cycle_data import CycleData, uncoded_stripping_s
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.planning.stripping import StrippingChoice, action
from twin.reasons import because
from twin.records import Advice, EvidenceLevel

REFRESH_S = 600.0  # of provisional advice
GRACE_MIN = 30.0
# Before this share of the usual reaction has passed, the water says little about how it will end.
INFORMATIVE_SHARE = 0.6


def issue(
    data: CycleData,
    choice: StrippingChoice,
    baselines: Baselines,
    evidence: EvidenceLevel,
    *,
    final: bool,
) -> Advice:
    """A choice as it is issued. Final advice stands until the next reaction refreshes it."""
    assume, limits = data.reactor.assume, data.reactor.stripping
    valid_min = REFRESH_S / 60 + 5
    if final:
        wait_min = max(baselines.last("settle_min", 8), default=assume.settle_min)
        feed_min = max(baselines.last("feed_min", 8), default=assume.feed_min)
        valid_min = limits.max_min + wait_min + feed_min + GRACE_MIN
    return Advice(
        reactor=data.reactor.name,
        subject="stripping",
        cycle_start_s=data.cycle.start_s,
        issued_s=data.time_s,
        expires_s=data.time_s + 60 * valid_min,
        final=final,
        value=choice.minutes,
        low=choice.low_min,
        high=choice.high_min,
        unit="min",
        plant_setting=limits.fixed_min,
        status=choice.status,
        reason=choice.reason,
        reasons=choice.reasons,
        risk_pct=None if choice.risk_pct is None else round(choice.risk_pct, 3),
        evidence=evidence,
    )


def carried_over(
    data: CycleData, last: Advice | None, baselines: Baselines
) -> StrippingChoice | None:
    """The last cycle's final advice, while this reaction is too young to say better."""
    usual_min = baselines.median("react_min", 0.0, count=3)
    early = data.cycle.minutes("react", until_s=data.time_s) < INFORMATIVE_SHARE * usual_min
    if not (early and last and last.status in ("ok", "degraded")) or data.obstacle():
        return None
    again = action(last.value, data.reactor.stripping.fixed_min)
    return StrippingChoice(
        minutes=last.value,
        status=last.status,
        reasons=[because("as_last_cycle", action=again)],
        low_min=last.low,
        high_min=last.high,
    )


def habitual_rest_min(data: CycleData, baselines: Baselines) -> tuple[float, float]:
    """The minutes with air and without that are still to come, if the plant keeps its habits."""
    reactor, assume = data.reactor, data.reactor.assume
    default_min = assume.cycle_min - assume.feed_min - assume.settle_min
    coded_min = reactor.stripping.fixed_min * reactor.has_strip_code
    usual_min = baselines.median("react_min", default_min - coded_min, count=3)
    usual_min -= reactor.stripping.fixed_min - coded_min
    left_min = max(usual_min - data.cycle.minutes("react", until_s=data.time_s), 0.0)
    if aeration_has_ended(data):
        return 0.0, left_min
    still_min = min(baselines.median("anoxic_min", 0.0, count=5), left_min)
    return left_min - still_min, still_min


def aeration_has_ended(data: CycleData) -> bool:
    """Whether the reaction has had its air, and has gone without for longer than a lull."""
    return data.time_s - data.air.aerated_until_s > LONGEST_LULL_S


def expecting(choice: StrippingChoice) -> StrippingChoice:
    """A choice made during the reaction."""
    if choice.status == "fallback":
        return choice
    first, *why = choice.reasons
    return replace(choice, reasons=[because("if_as_expected", action=first), *why])


def belated_advice_s(cycle: Cycle, reactor: ReactorConfig) -> float:
    """The moment that final advice is for, in a cycle whose stripping was not seen to start."""
    end_s = cycle.last_end_s(*WORK)
    if reactor.has_strip_code:
        return end_s
    # The refresh that stood when stripping is taken to have started.
    start_s = uncoded_stripping_s(cycle, end_s, reactor)
    return max(start_s // REFRESH_S * REFRESH_S, cycle.first_start_s(*WORK))

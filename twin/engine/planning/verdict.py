"""The status of a chosen ending, and what must be said with it."""

from soft_sensors.small import median
from twin.config.reactor import ReactorConfig
from twin.engine.planning.endings import Outcomes
from twin.engine.planning.limits import is_unwatched, watched_limits
from twin.reasons import Reason, because
from twin.records import Status

EXPECTED_PCT = 50.0  # a breach that is this likely is expected


def verdict(
    outcomes: Outcomes, case: int, reactor: ReactorConfig, doubt: Reason | None
) -> tuple[Status, list[Reason]]:
    """Advice is `ok` only if it holds the risk, expects no breach, and rests on sound signals."""
    caveats = [
        because(
            "breach",
            limit=each.name,
            mg_l=round(median(each.members_mg_l[case]), 2),
            limit_mg_l=each.limit_mg_l,
        )
        for each in watched_limits(outcomes.water, reactor.limits)
        if each.over_pct[case] >= EXPECTED_PCT
    ]
    caveats += [because("in_doubt", doubt=doubt)] if doubt else []
    status: Status = "degraded" if caveats else "ok"
    if outcomes.risk_pct[case] > reactor.stripping.risk_pct:
        status = "unreachable"
    if is_unwatched(outcomes.water, reactor.limits):
        caveats.append(because("phosphate_unwatched"))
    return status, caveats

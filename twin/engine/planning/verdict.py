"""The status of a chosen ending, and what must be said with it."""

from twin.config.reactor import ReactorConfig
from twin.engine.planning.limits import is_unwatched
from twin.engine.planning.planner import Choice
from twin.reasons import Reason, because
from twin.records import Status

EXPECTED_PCT = 50.0  # a breach that is this likely is expected


def verdict(
    choice: Choice, risk_pct: float, reactor: ReactorConfig, doubt: Reason | None
) -> tuple[Status, list[Reason]]:
    """Advice is `ok` only if it holds the risk, expects no breach, and rests on sound signals."""
    caveats = [
        because(
            "breach",
            limit=each.name,
            mg_l=round(float(each.median_mg_l[choice.case]), 2),
            limit_mg_l=each.limit_mg_l,
        )
        for each in choice.limits
        if each.over_pct[choice.case] >= EXPECTED_PCT
    ]
    caveats += [because("in_doubt", doubt=doubt)] if doubt else []
    status: Status = "degraded" if caveats else "ok"
    if risk_pct > reactor.stripping.risk_pct:
        status = "unreachable"
    if is_unwatched(choice.outcomes.water, reactor.limits):
        caveats.append(because("phosphate_unwatched"))
    return status, caveats

"""Doubt told apart from danger. Advice is `unreachable` only where the twin knows that."""

from dataclasses import replace

from twin.config.reactor import ReactorConfig
from twin.engine.nitrogen.certainty import Certainty
from twin.engine.planning.plan import Planned
from twin.engine.planning.stripping import Stripping


def plan_as_known(planned: Planned, certainty: Certainty, reactor: ReactorConfig) -> Planned:
    """`degraded`, with what the twin does not know, if its risk may be doubt alone."""
    if planned.status != "unreachable":
        return planned
    doubt = certainty.doubt(planned.plan["advised"]["risk_pct"], reactor.stripping.risk_pct)
    return replace(planned, status="degraded", why=planned.why + doubt) if doubt else planned


def stripping_as_known(
    chosen: Stripping, certainty: Certainty, reactor: ReactorConfig
) -> Stripping:
    """The same for a stripping time."""
    if chosen.status != "unreachable":
        return chosen
    doubt = certainty.doubt(chosen.risk_pct, reactor.stripping.risk_pct)
    return replace(chosen, status="degraded", reasons=chosen.reasons + doubt) if doubt else chosen

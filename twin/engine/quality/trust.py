"""Whether the signals of a reaction carry an estimate: fully, with a doubt, or not at all."""

from twin.config.reactor import ReactorConfig
from twin.config.signals import PHASE
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.signals.trace import MINUTE_S, Trace
from twin.reasons import Reason, because

# All assumed.
LEAST_COVERAGE = 0.5
LATEST_MIN = 15
SEEN_ENOUGH_MIN = 30
_SHARPENING = (
    PHASE,
    "ammonium",
    "nitrate",
    "oxygen",
    "airflow",
    "flow",
    "temperature",
    "buffer",
    "phosphate",
    "next_batch",
    "next_feed",
)


def obstacle(trace: Trace, cycle: Cycle, reactor: ReactorConfig) -> Reason | None:
    """Why there can be no estimate now, if so."""
    if trace.blindness:
        return trace.blindness.reason
    for name in ("ammonium", "nitrate"):
        if cause := unusable(name, trace, cycle, reactor):
            return cause
    no_oxygen = unusable("oxygen", trace, cycle, reactor)
    if no_oxygen and unusable("airflow", trace, cycle, reactor):
        return because("aeration_unknown", cause=no_oxygen)
    if not cycle.has("feed") and trace.time_s[-1] - cycle.start_s < SEEN_ENOUGH_MIN * MINUTE_S:
        return because("reaction_unseen")
    return None


def doubt(trace: Trace, cycle: Cycle) -> Reason | None:
    """What makes the estimate less sure than usual, if anything."""
    for fault in trace.faults:
        if fault.signal in _SHARPENING:
            return fault.reason
    return None if cycle.has("feed") else because("start_unseen")


def unusable(name: str, trace: Trace, cycle: Cycle, reactor: ReactorConfig) -> Reason | None:
    """Why one signal cannot be used now, if so."""
    if name not in reactor.signals:
        return because("not_mapped", signal=name)
    latest = trace.between(trace.time_s[-1] - LATEST_MIN * MINUTE_S)
    working = trace.during(*WORK) & trace.between(cycle.start_s) | latest
    if min(trace.coverage(name, working), trace.coverage(name, latest)) >= LEAST_COVERAGE:
        return None
    causes = [fault for fault in trace.faults if fault.signal == name and fault.kind != "spike"]
    return causes[0].reason if causes else because("too_few_values", signal=name)

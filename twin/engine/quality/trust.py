"""Whether the signals of a reaction carry an estimate: fully, with a doubt, or not at all."""

from twin.config.reactor import ReactorConfig
from twin.config.signals import PHASE, SIGNALS
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.signals.trace import MINUTE_S, Trace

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


def obstacle(trace: Trace, cycle: Cycle, reactor: ReactorConfig) -> str | None:
    """Why there can be no estimate now, if so."""
    if trace.blindness:
        return _in_sentence(trace.blindness.clause)
    for name in ("ammonium", "nitrate"):
        if cause := unusable(name, trace, cycle, reactor):
            return cause
    no_oxygen = unusable("oxygen", trace, cycle, reactor)
    if no_oxygen and unusable("airflow", trace, cycle, reactor):
        return f"{no_oxygen}, and no airflow tells the aeration"
    if not cycle.has("feed") and trace.time_s[-1] - cycle.start_s < SEEN_ENOUGH_MIN * MINUTE_S:
        return "too little of this reaction was seen"
    return None


def doubt(trace: Trace, cycle: Cycle) -> str | None:
    """What makes the estimate less sure than usual, if anything."""
    for fault in trace.faults:
        if fault.signal in _SHARPENING:
            return _in_sentence(fault.clause)
    return None if cycle.has("feed") else "the start of this cycle was not seen"


def unusable(name: str, trace: Trace, cycle: Cycle, reactor: ReactorConfig) -> str | None:
    """Why one signal cannot be used now, if so."""
    label = _in_sentence(SIGNALS[name].label)
    if name not in reactor.signals:
        return f"no {label} signal is mapped"
    latest = trace.between(trace.time_s[-1] - LATEST_MIN * MINUTE_S)
    working = trace.during(*WORK) & trace.between(cycle.start_s) | latest
    if min(trace.coverage(name, working), trace.coverage(name, latest)) >= LEAST_COVERAGE:
        return None
    causes = [fault for fault in trace.faults if fault.signal == name and fault.kind != "spike"]
    return _in_sentence(causes[0].clause) if causes else f"{label} has too few usable values"


def _in_sentence(words: str) -> str:
    return words[0].lower() + words[1:]

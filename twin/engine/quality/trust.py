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
# Intervals between values. On simulated plants, data every 5 minutes put the deficit up to 0.3 mg/L
# too high. Data every 10 to 15 minutes did so by up to 1.5 mg/L, and such nitrate alone by 1.
COARSE_MIN, TOO_COARSE_MIN = 3.5, 7.5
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
    if (step_min := data_step_min(trace)) > TOO_COARSE_MIN:
        return because("data_too_coarse", minutes=step_min)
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
    for name, step_min in trace.steps_min.items():
        if step_min > (TOO_COARSE_MIN if name == "nitrate" else COARSE_MIN):
            return because("signal_coarse", signal=name, minutes=step_min)
    for fault in trace.faults:  # second, because coarse data causes faults
        if fault.signal in _SHARPENING:
            return fault.reason
    if notes := irregularities(trace):
        return notes[0]
    return None if cycle.has("feed") else because("start_unseen")


def irregularities(trace: Trace) -> list[Reason]:
    """What the signals add to a cycle's warnings."""
    unseen_min = sum(until_s - from_s for from_s, until_s in trace.unseen) / MINUTE_S
    airless_min, step_min = trace.air.airless_min, data_step_min(trace)
    return [
        *[because("time_unseen", minutes=unseen_min)] * bool(trace.unseen),
        *[because("stripping_airless", minutes=airless_min)] * bool(trace.air.airless),
        *[because("data_too_coarse", minutes=step_min)] * (step_min > TOO_COARSE_MIN),
    ]


def data_step_min(trace: Trace) -> float:
    """The interval of the data as a whole. An analyser's hold alone does not make it coarse."""
    air_min = trace.steps_min.get("oxygen", trace.steps_min.get("airflow", 0.0))
    return min(air_min, trace.steps_min.get("nitrate") or air_min)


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

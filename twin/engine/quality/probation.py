"""A signal counts as sound only once it has been seen to behave as its kind does.

Until a whole cycle has passed, most checks have had nothing to go by.
"""

from twin.engine.cycles.cycle import Cycle
from twin.engine.quality.trust import LEAST_COVERAGE
from twin.engine.quality.yields import undecided
from twin.engine.signals.trace import RECENT_CYCLES, Earlier, Trace
from twin.reasons import Reason, because

CHECKED = ("ammonium", "nitrate", "oxygen", "phosphate", "airflow", "flow", "temperature")


def unproved(trace: Trace, earlier: Earlier) -> Reason | None:
    """Which signal is still on probation, and why."""
    if names := _unchecked(trace, earlier):
        if "ammonium" in names and "nitrate" in names:
            return because("signals_unchecked")
        return because("signal_unchecked", signal=names[0])
    if len(earlier("react_min")) < RECENT_CYCLES and (name := undecided(earlier)):
        return because("signal_undecided", signal=name)
    return None


def passed(trace: Trace, cycle: Cycle, earlier: Earlier) -> dict[str, float]:
    """For the baselines: the signals that have now come through their first whole cycle."""
    if not (names := _unchecked(trace, earlier)) or not cycle.complete or trace.blindness:
        return {}
    own = trace.between(cycle.start_s)
    return {f"checked:{n}": 1.0 for n in names if trace.coverage(n, own) >= LEAST_COVERAGE}


def _unchecked(trace: Trace, earlier: Earlier) -> list[str]:
    return [name for name in CHECKED if name in trace.clean and not earlier(f"checked:{name}")]

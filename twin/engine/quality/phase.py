"""Whether the phase can be believed. It cannot if it is bad, silent, overdue or contradicted.

All limits are assumed.
"""

import numpy as np

from twin.config.reactor import ReactorConfig
from twin.config.signals import PHASE
from twin.engine.aeration.detection import MIN_AIR_M_H
from twin.engine.aeration.witnesses import ANALYSER_WAIT_MIN
from twin.engine.cycles.cycle import SETTLING, WORK, Cycle
from twin.engine.signals.faults import Fault
from twin.engine.signals.held import HeldSamples
from twin.engine.signals.intake import FLAG
from twin.engine.signals.scans import points_risen
from twin.engine.signals.trace import MINUTE_S, Earlier, Mask, Trace, runs

SHORTEST_FAULT_MIN = 5
REPEATS = 6  # so many readings in a row, each in time, show a source that repeats the phase
OVERDUE_FACTOR, OVERDUE_MARGIN_MIN = 1.5, 90.0  # beyond the longest usual step, by both
KNOWN_CYCLES = 8
RAIN_FEED_FACTOR = 4.0  # van Dijk (2022), §4.2.8
MISPLACED_MIN = 20  # a feed pump or a blower that runs this long in the wrong phase
RARE_SHARE = 0.05
SMALLEST_FEED_SHARE = 0.25  # of the assumed flow
SWING_MG_L = 2.5  # of ammonium; far more than an analyser's noise
AERATED_MG_L = 0.5


def judge_phase(
    trace: Trace,
    samples: HeldSamples,
    cycle: Cycle,
    reactor: ReactorConfig,
    earlier: Earlier,
    lag_min: float,
) -> None:
    """Add the phase's fault to the trace, and say there if it leaves the reactor unseen."""
    names = [FLAG + name for name in reactor.switches] or [PHASE]
    own = trace.between(cycle.start_s)
    bad = np.zeros(own.size, dtype=np.bool_)
    for name in names:
        values, age_s = samples.held(name, trace.time_s)
        bad |= np.isnan(values) & (age_s >= 0) & own
    now_s, kind = float(trace.time_s[-1]), None
    bad_min = np.count_nonzero(bad)
    if bad[-1] or bad_min > max(np.count_nonzero(own) / 2, SHORTEST_FAULT_MIN):
        kind = "bad"
    elif any(_fell_silent(samples, name, now_s, cycle, reactor) for name in names):
        kind = "stale"
    elif _contradicted(trace, own, reactor, earlier, lag_min):
        kind = "contradicted"
    elif _overdue(cycle, now_s, reactor, earlier):
        kind = "overdue"
    if kind:
        trace.blindness = Fault(PHASE, kind)
    if kind or bad_min >= SHORTEST_FAULT_MIN:
        trace.faults = sorted([*trace.faults, Fault(PHASE, kind or "bad")])


def misplaced_shares(trace: Trace, reactor: ReactorConfig) -> dict[str, float]:
    """How much of the time flow and air ran outside their phases, as a shared meter shows."""
    return {
        f"misplaced:{name}": float(np.count_nonzero(running) / (np.count_nonzero(where) or 1))
        for name, (where, running) in _misplaced(trace, reactor).items()
        if trace.coverage(name, where) > 0.5
    }


def _fell_silent(
    samples: HeldSamples, name: str, now_s: float, cycle: Cycle, reactor: ReactorConfig
) -> bool:
    """A phase that is sent on change only says nothing by its silence. One that repeats does."""
    times_s, values = (column[-REPEATS:] for column in samples.series(name, now_s))
    longest_s = 60 * reactor.max_gap_min
    if times_s.size < REPEATS or times_s[0] < cycle.start_s:
        return False
    silent = now_s - max(times_s[-1], cycle.spans[-1]["start_s"]) > longest_s
    return bool(silent and np.ptp(values) == 0 and np.diff(times_s).max() <= longest_s / 2)


def _overdue(cycle: Cycle, now_s: float, reactor: ReactorConfig, earlier: Earlier) -> bool:
    assume = reactor.assume

    def limit_min(name: str, assumed_min: float) -> float:
        known = sorted(earlier(name))
        # The second longest, so that one stuck cycle does not become the norm.
        usual_min = known[-2] if len(known) >= KNOWN_CYCLES else max([*known, assumed_min])
        return max(OVERDUE_FACTOR * usual_min, usual_min + OVERDUE_MARGIN_MIN)

    assumed_react_min = assume.cycle_min - assume.feed_min - assume.settle_min
    if cycle.minutes("react", until_s=now_s) > limit_min("react_min", assumed_react_min):
        return True
    if not (spans := cycle.spans_until(now_s)):
        return False
    phase, lasted_min = spans[-1]["phase"], (now_s - spans[-1]["start_s"]) / MINUTE_S
    if phase == "feed":
        rain_min = RAIN_FEED_FACTOR * assume.feed_min
        return lasted_min > max(limit_min("feed_min", assume.feed_min), rain_min)
    if phase == "strip":
        longest_min = reactor.stripping.max_min
        return lasted_min > max(limit_min("strip_min", longest_min), OVERDUE_FACTOR * longest_min)
    # A settled reactor may wait long for sewage, and an idle one may be out of service.
    waiting_min = max(limit_min("settle_min", assume.settle_min), assume.cycle_min)
    return phase in (*SETTLING, "drain") and lasted_min > waiting_min


def _contradicted(
    trace: Trace, own: Mask, reactor: ReactorConfig, earlier: Earlier, lag_min: float
) -> bool:
    for name, (_, running) in _misplaced(trace, reactor).items():
        stretches = runs(running & own, shortest=MISPLACED_MIN)
        # A meter that stands still may itself be at fault.
        if any(np.ptp(trace[name][first + 2 : stop]) > 0 for first, stop in stretches):
            shares = earlier(f"misplaced:{name}")
            if shares and np.median(shares) < RARE_SHARE:
                return True
    working = trace.during(*WORK)
    return _second_batch(trace, own & working) or _reacts(trace, own & ~working, lag_min)


def _misplaced(trace: Trace, reactor: ReactorConfig) -> dict[str, tuple[Mask, Mask]]:
    """By meter: where it should show nothing, and where among those it shows something."""
    feed_m3_h = 60 * reactor.assumed_batch_m3 / reactor.assume.feed_min
    rules = {
        "flow": (~trace.during("feed", "drain"), SMALLEST_FEED_SHARE * feed_m3_h),
        "airflow": (~trace.during(*WORK), MIN_AIR_M_H * reactor.area_m2),
    }
    return {
        name: (where, where & (trace[name] > least))
        for name, (where, least) in rules.items()
        if name in trace.clean
    }


def _second_batch(trace: Trace, working: Mask) -> bool:
    """Ammonium rose, fell and rose again. One reaction mixes in one batch."""
    ammonium = trace.values("ammonium", working)
    fallen = np.maximum.accumulate(ammonium) - ammonium > SWING_MG_L
    if not fallen.any():
        return False
    before, after = ammonium[: fallen.argmax()], ammonium[fallen.argmax() :]
    if points_risen(after, SWING_MG_L, 0.0) < SHORTEST_FAULT_MIN:
        return False
    # The analyser may first finish the last batch's fall, so the first rise is the real batch.
    return bool(before.max() - before[0] > SWING_MG_L or before.size > 2 * MISPLACED_MIN)


def _reacts(trace: Trace, still: Mask, lag_min: float) -> bool:
    """Ammonium rose and then fell in oxygen, as it does only in a mixed and aerated reactor."""
    for first, stop in runs(still, shortest=lag_min + ANALYSER_WAIT_MIN + MISPLACED_MIN):
        late = slice(first + round(lag_min + ANALYSER_WAIT_MIN), stop)
        ammonium, oxygen = trace["ammonium"][late], trace["oxygen"][late]
        highest = np.fmax.accumulate(ammonium)
        mixed_in = highest - np.fmin.reduce(ammonium[:MISPLACED_MIN]) > SWING_MG_L
        falling = mixed_in & (highest - ammonium > SWING_MG_L / 2) & (oxygen > AERATED_MG_L)
        if np.count_nonzero(falling) >= SHORTEST_FAULT_MIN:
            return True
    return False

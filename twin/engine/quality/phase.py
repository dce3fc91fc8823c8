"""Whether the phase can be believed. It cannot if it is bad, silent, overdue or contradicted.

All limits are assumed.
"""

import numpy as np

from soft_sensors.compiled import Array
from twin.config.reactor import ReactorConfig
from twin.config.signals import PHASE
from twin.engine.aeration.detection import MIN_AIR_M_H
from twin.engine.aeration.witnesses import ANALYSER_WAIT_MIN
from twin.engine.cycles.cycle import SETTLING, WORK, Cycle
from twin.engine.signals.faults import Fault
from twin.engine.signals.held import HeldSamples
from twin.engine.signals.intake import FLAG
from twin.engine.signals.scans import extremes, points_risen, usable_values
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
    names = [FLAG + name for name in reactor.switches] if reactor.phase_flags else [PHASE]
    own, now_s, kind = trace.part(cycle.start_s), float(trace.time_s[-1]), None
    bad_min, bad_now = _bad_minutes(trace.time_s[own], samples, names)
    if bad_now or bad_min > max((own.stop - own.start) / 2, SHORTEST_FAULT_MIN):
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
    shares = {}
    for name, (rightly, least) in _meters(trace, reactor).items():
        if trace.coverage(name, where := ~rightly) > 0.5:
            running = np.count_nonzero(where & (trace[name] > least))
            shares[f"misplaced:{name}"] = float(running / np.count_nonzero(where))
    return shares


def _bad_minutes(time_s: Array, samples: HeldSamples, names: list[str]) -> tuple[int, bool]:
    """For how long any of these signals had bad quality, and whether one still has."""
    held = [samples.held(name, time_s) for name in names if samples.any_bad(name)]
    if not (held and time_s.size):
        return 0, False
    bad = np.any([np.isnan(values) & (age_s >= 0) for values, age_s in held], axis=0)
    return int(np.count_nonzero(bad)), bool(bad[-1])


def _fell_silent(
    samples: HeldSamples, name: str, now_s: float, cycle: Cycle, reactor: ReactorConfig
) -> bool:
    """A phase that is sent on change only says nothing by its silence. One that repeats does."""
    times_s, values = samples.series(name, now_s)
    times_s, values = times_s[-REPEATS:], values[-REPEATS:]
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
    reacted_min = cycle.minutes("react", until_s=now_s)
    if reacted_min > OVERDUE_MARGIN_MIN and reacted_min > limit_min("react_min", assumed_react_min):
        return True
    if not (begun := [span for span in cycle.spans if span["start_s"] <= now_s]):
        return False
    phase, lasted_min = begun[-1]["phase"], (now_s - begun[-1]["start_s"]) / MINUTE_S
    if lasted_min <= OVERDUE_MARGIN_MIN:
        return False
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
    trace: Trace, own: slice, reactor: ReactorConfig, earlier: Earlier, lag_min: float
) -> bool:
    for name, (rightly, least) in _meters(trace, reactor).items():
        shown = trace[name][own]
        stretches = runs((shown > least) > rightly[own], shortest=MISPLACED_MIN)
        # A meter that stands still may itself be at fault.
        if any(np.ptp(shown[first + 2 : stop]) > 0 for first, stop in stretches):
            shares = earlier(f"misplaced:{name}")
            if shares and np.median(shares) < RARE_SHARE:
                return True
    working, ammonium = trace.during(*WORK)[own], trace["ammonium"][own]
    return _second_batch(usable_values(ammonium, working)) or _reacts(
        ammonium, trace["oxygen"][own], ~working, lag_min
    )


def _meters(trace: Trace, reactor: ReactorConfig) -> dict[str, tuple[Mask, float]]:
    """By meter: where it may rightly run, and the reading from which it counts as running."""
    feed_m3_h = 60 * reactor.assumed_batch_m3 / reactor.assume.feed_min
    rules = {
        "flow": (trace.during("feed", "drain"), SMALLEST_FEED_SHARE * feed_m3_h),
        "airflow": (trace.during(*WORK), MIN_AIR_M_H * reactor.area_m2),
    }
    return {name: rule for name, rule in rules.items() if name in trace.clean}


def _second_batch(ammonium: Array) -> bool:
    """Ammonium rose, fell and rose again. One reaction mixes in one batch."""
    if not points_risen(ammonium, -1.0, SWING_MG_L, 0.0):
        return False
    fallen = int((np.maximum.accumulate(ammonium) - ammonium > SWING_MG_L).argmax())
    before, after = ammonium[:fallen], ammonium[fallen:]
    if points_risen(after, 1.0, SWING_MG_L, 0.0) < SHORTEST_FAULT_MIN:
        return False
    # The analyser may first finish the last batch's fall, so the first rise is the real batch.
    return bool(before.max() - before[0] > SWING_MG_L or before.size > 2 * MISPLACED_MIN)


def _reacts(ammonium_mg_l: Array, oxygen_mg_l: Array, still: Mask, lag_min: float) -> bool:
    """Ammonium rose and then fell in oxygen, as it does only in a mixed and aerated reactor."""
    for first, stop in runs(still, shortest=lag_min + ANALYSER_WAIT_MIN + MISPLACED_MIN):
        late = slice(first + round(lag_min + ANALYSER_WAIT_MIN), stop)
        ammonium, oxygen = ammonium_mg_l[late], oxygen_mg_l[late]
        if not (extreme := extremes(ammonium))[1] - extreme[0] > SWING_MG_L:
            continue
        highest = np.fmax.accumulate(ammonium)
        mixed_in = highest - np.fmin.reduce(ammonium[:MISPLACED_MIN]) > SWING_MG_L
        falling = mixed_in & (highest - ammonium > SWING_MG_L / 2) & (oxygen > AERATED_MG_L)
        if np.count_nonzero(falling) >= SHORTEST_FAULT_MIN:
            return True
    return False

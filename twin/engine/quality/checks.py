"""Sensor validation that knows the phase (van Dijk 2022, §6.7). It flags and never deletes.

All limits are assumed. They are set so that a healthy plant's real behaviour passes: the jump when
mixing starts, an analyser's hold, a still surface during feeding.
"""

import math
import statistics

import numpy as np

from soft_sensors.air_history import Period
from twin.config.reactor import ReactorConfig
from twin.engine.aeration.detection import MIN_AIR_M_H, air_history
from twin.engine.aeration.witnesses import weigh_air
from twin.engine.quality.meters import STILL_MARGIN_MIN, unusually_still
from twin.engine.quality.patterns import RESTING_LEVELS, SPIKES
from twin.engine.quality.readings import Readings
from twin.engine.quality.zeros import ZERO_SHIFTS, zero_has_shifted
from twin.engine.signals.faults import Fault
from twin.engine.signals.trace import MINUTE_S, Earlier, Mask, Trace, runs
from twin.views import PhaseSpan

FEED_SIGNALS = ("turbidity", "flow")
SHORTEST_FAULT_MIN = 5
# By signal: aerated minutes without any change, and the level below which that can be real.
FLAT_LINES = {
    "ammonium": (45, 0.5),
    "nitrate": (45, 0.5),
    "phosphate": (45, 0.5),
    "n2o_offgas": (90, 1.0),
}
OXIC_MG_L, NITRIFIED_MG_L = 1.5, 3.0  # with such DO, such a fall of ammonium leaves some nitrate
FROM_INFLUENT = ("ammonium", "phosphate")
MIXED_IN_MIN = 25  # of air, after which an analyser has surely seen the batch
FLAT_OXYGEN_MIN = 90
FLAT_TURBIDITY_MIN = 40
FLAT_AIRFLOW_MIN = 45
STUCK_OFF_C = 3.0
ZERO_CYCLES = 60
STRIP_SLACK_MIN = 1.5  # the air is seen once a minute


def build_trace(
    readings: Readings,
    reactor: ReactorConfig,
    spans: list[PhaseSpan],
    *,
    uncoded_end_s: float | None,
    unseen: list[Period],
    earlier: Earlier,
    lag_min: float,
) -> Trace:
    """What the readings mean, given the phases so far. No minute is checked again for this."""
    raw = dict(zip(readings.names, readings.values, strict=True))
    clean = dict(zip(readings.names, readings.usable.copy(), strict=True))
    trace = Trace(time_s=readings.time_s, spans=spans, raw=raw, clean=clean, unseen=unseen)
    trace.uncoded_end_s = uncoded_end_s
    still_min = zip(readings.names, readings.still_min, strict=True)
    trace.still_min = {name: minutes for name, minutes in still_min if name in RESTING_LEVELS}
    judge = _Judge(trace, readings)
    # Which dropout is blamed must not hang on the order of the settings.
    for name, where in sorted(readings.faults().items()):
        judge.read(name, where)
    judge.newest_nitrate()
    # A historian that stores changes only may rightly be silent for up to `max_gap_min`.
    patience_min = reactor.max_gap_min / 2
    working = trace.during("react", "strip")
    judge.flat("oxygen", working, max(FLAT_OXYGEN_MIN, patience_min), -math.inf)
    judge.flat("turbidity", trace.during("feed"), max(FLAT_TURBIDITY_MIN, patience_min), -math.inf)
    for name, minutes in trace.still_min.items():
        if minutes >= STILL_MARGIN_MIN:
            judge.frozen(name, unusually_still(trace, name, earlier(f"still:{name}")))
    judge.stuck_temperature(earlier("temperature_c"))
    if trace.still_min.get("airflow", 0) >= FLAT_AIRFLOW_MIN:
        least_nm3_h = MIN_AIR_M_H * reactor.area_m2
        judge.flat("airflow", ~working, max(FLAT_AIRFLOW_MIN, patience_min), least_nm3_h)
    judge_air(trace, reactor, earlier, lag_min)
    for name in ZERO_SHIFTS:
        judge.zero(name, earlier(f"zero:{name}")[-ZERO_CYCLES:])
    aerated = trace.air.flowing()
    for name, (minutes, lowest) in FLAT_LINES.items():
        judge.flat(name, aerated, max(minutes, patience_min), lowest)
    if np.count_nonzero(aerated) > lag_min + MIXED_IN_MIN:
        for name in FROM_INFLUENT:  # every batch brings these, however brief its air
            judge.flat(name, working, max(FLAT_LINES[name][0], patience_min), math.inf)
    trace.faults.sort()
    return trace


def judge_air(trace: Trace, reactor: ReactorConfig, earlier: Earlier, lag_min: float) -> None:
    """Draw up the history of the air as the majority of the trusted signals tells it."""
    verdict = weigh_air(trace, MIN_AIR_M_H * reactor.area_m2, lag_min, earlier("strip_oxygen"))
    if verdict.unmetered is not None:
        trace.clean["airflow"][verdict.unmetered] = np.nan
        trace.faults = sorted({*trace.faults, Fault("airflow", "flat")})
    elif verdict.disputed:
        trace.faults = sorted({*trace.faults, Fault("airflow", "disputed")})
    trace.air = air_history(trace, verdict.airless, area_m2=reactor.area_m2, lag_min=lag_min)
    if trace.uncoded_end_s is not None:
        longest_s = (reactor.stripping.max_min + STRIP_SLACK_MIN) * MINUTE_S
        trace.air = trace.air.ending_in_stripping(trace.uncoded_end_s, longest_s)


class _Judge:
    """Blanks distrusted values in a trace, and lists the faults that fall where they matter."""

    def __init__(self, trace: Trace, readings: Readings) -> None:
        self._trace = trace
        self._unchanged_min = dict(zip(readings.names, readings.unchanged_min, strict=True))

    def read(self, name: str, kinds: dict[str, Mask]) -> None:
        for kind, where in kinds.items():
            if kind != "absent":
                self._flag(name, kind, where, SHORTEST_FAULT_MIN if kind in ("stale", "bad") else 1)
            elif where[-1]:
                self._trace.faults.append(Fault(name, kind))
            if kind == "dropout" and where[-1] and name in ("ammonium", "nitrate"):
                self._trace.blindness = Fault(name, kind)

    def frozen(self, name: str, where: Mask) -> None:
        if np.count_nonzero(where):
            self._flag(name, "flat", where & np.isfinite(self._trace[name]))

    def stuck_temperature(self, believed_c: list[float]) -> None:
        """It may rightly stand still for days, but not far from where it was last believed."""
        values = self._trace["temperature"]
        if believed_c and self._unchanged_min.get("temperature", 0) >= values.size - 1:
            self.frozen("temperature", np.abs(values - believed_c[-1]) > STUCK_OFF_C)

    def newest_nitrate(self) -> None:
        """A leap cannot yet be told from a spike. It is left out until it lasts, as no fault."""
        window, amount, share = SPIKES["nitrate"]
        newest = self._trace["nitrate"][-window:]
        shown = newest.tolist()
        if known := [value for value in shown if math.isfinite(value)]:
            level = statistics.median(known)
            for i in range(window // 2 + 1, len(shown)):
                if abs(shown[i] - level) > amount + share * abs(level):
                    newest[i] = np.nan

    def zero(self, name: str, earlier: list[float]) -> None:
        if zero_has_shifted(self._trace, name, earlier):
            self._trace.faults.append(fault := Fault(name, "zero"))
            if not fault.still_used:
                self._trace.clean[name][:] = np.nan

    def flat(self, name: str, should_move: Mask, minutes: float, lowest: float) -> None:
        if self._unchanged_min.get(name, 0) < minutes:
            return
        values = self._trace[name]
        for first, stop in runs(values[1:] == values[:-1], shortest=minutes):
            moving_min = np.count_nonzero(should_move[first : stop + 1])
            # A real low ends when the next batch is mixed in; a frozen one does not.
            whole_batch = moving_min >= max(2 * minutes, int(np.count_nonzero(should_move)) - 1)
            stuck = whole_batch and (values[first] > 0 or self._must_leave_zero(name, should_move))
            if moving_min >= minutes and (values[first] > lowest or stuck):
                frozen = np.zeros(values.size, dtype=np.bool_)
                frozen[first : stop + 1] = True
                self._flag(name, "flat", frozen)

    def _must_leave_zero(self, name: str, aerated: Mask) -> bool:
        """Nitrate and N₂O may be clipped there for days, but nitrate only where DO is kept low."""
        if name != "nitrate":
            return name in FROM_INFLUENT
        ammonium = self._trace.values("ammonium", aerated)
        nitrified = ammonium.size > 0 and ammonium.max() - ammonium[-1] > NITRIFIED_MG_L
        return bool(nitrified and self._trace.mean("oxygen", aerated) > OXIC_MG_L)

    def _flag(self, name: str, kind: str, where: Mask, shortest_min: int = 1) -> None:
        if not np.count_nonzero(where):
            return
        self._trace.clean[name][where] = np.nan
        matters = where & self._trace.during("feed") if name in FEED_SIGNALS else where
        fault = Fault(name, kind)
        if np.count_nonzero(matters) >= shortest_min and fault not in self._trace.faults:
            self._trace.faults.append(fault)

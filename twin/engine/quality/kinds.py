"""Whether each signal behaves as its kind does in this reactor's phases.

One that does not is another reactor's, runs on another clock, or is of another kind. Each rule
names what the process cannot do, whatever its control. All limits are assumed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array, kernel
from soft_sensors.nitrogen.balance import O2_PER_NITRIFIED_N
from soft_sensors.small import number_or
from twin.config.reactor import ReactorConfig
from twin.config.signals import PHASE
from twin.engine.aeration.detection import MIN_AIR_M_H
from twin.engine.aeration.witnesses import (
    ANALYSER_WAIT_MIN,
    NITRATE_RISE_MG_L,
    falls,
    oxygen_climbs,
    rises,
)
from twin.engine.quality.checks import judge_air
from twin.engine.quality.meters import mistimed_meters
from twin.engine.signals.faults import Fault
from twin.engine.signals.scans import bridged, extremes
from twin.engine.signals.trace import MINUTE_S, Earlier, Trace, recurs, runs

MIXING_MIN = 15  # from the first air, until the whole batch is mixed in
JUMP_MG_L, JUMP_SHARE, NO_JUMP_MG_L = 1.5, 0.6, 0.3
STILL_FALL_MG_L = 2.0
LOW_MG_L = 3.0  # any batch raises ammonium from below this
LEAST_NITRATE_MG_L, LEAST_DILUTION, CLEAR_DILUTION, THINNED_MG_L = 1.5, 0.08, 0.25, 0.5
EARLY_MIN = 3
TIMED = ("ammonium", "nitrate", "phosphate", "flow", "airflow")
BALANCE_MARGIN_MG_L = 2.0
BLOWING_MIN, BLOWING_SHARE = 10, 0.2
MOST_AIR_M_H, MOST_AIR_FACTOR = 25.0, 3.0  # over the footprint, and over the configured airflow
TEMPERATURE_SWING_C = 6.0
_CONTRADICTED, _DISPUTED = Fault(PHASE, "contradicted"), Fault("airflow", "disputed")


class _Mixing(NamedTuple):
    """A signal from the start of the feed until the batch has shown. NaN if that was not seen."""

    values: Array
    before: float = math.nan
    lowest: float = math.nan
    highest: float = math.nan


def judge_kinds(trace: Trace, reactor: ReactorConfig, earlier: Earlier, lag_min: float) -> None:
    """Set aside the signals that misbehave, now or in recent cycles."""
    course = _Course(trace, reactor, lag_min)
    if trace.blindness == _CONTRADICTED and course.only_ammonium_missed_the_batch():
        trace.faults.remove(_CONTRADICTED)
        trace.blindness = None
    if trace.blindness and trace.blindness.signal == PHASE:
        return
    if course.aerated_feed:
        trace.blindness = _CONTRADICTED
        trace.faults = sorted({*trace.faults, trace.blindness})
        return
    # The meter goes first, because the probes are judged by when air flowed.
    kind = course.airflow()
    if _set_aside(trace, ["airflow"], [Fault("airflow", kind)] if kind else [], earlier):
        judge_air(trace, reactor, earlier, lag_min)
        course = _Course(trace, reactor, lag_min)
    if "oxygen" in _set_aside(trace, list(course.rules), _misbehaving(trace, course), earlier):
        judge_air(trace, reactor, earlier, lag_min)
    untimely = [*course.untimely(), *mistimed_meters(trace, earlier)]
    for name in filter(trace.clean.__contains__, TIMED):
        trace.signs[sign := f"untimely:{name}"] = float(name in untimely)
        if name in untimely or recurs(earlier(sign)):  # a wrong clock stays wrong
            trace.faults = sorted([*trace.faults, Fault(name, "shifted")])


def _misbehaving(trace: Trace, course: "_Course") -> list[Fault]:
    names = [name for name in course.rules if name in trace.clean]
    kinds = {name: kind for name in names if (kind := course.rules[name](trace[name]))}
    faults = {name: Fault(name, kind) for name, kind in kinds.items()}
    for name, kind in kinds.items():
        likely = [*kinds, *("phosphate", "ammonium") * (kind == "unlike")]
        for other in likely:
            free = not any(faults[each].other for each in (name, other) if each in faults)
            if free and name != other and course.fit_exchanged(name, other):
                faults[name] = Fault(name, "swapped", other)
                faults[other] = Fault(other, "swapped", name)
    if not faults.keys() & {"ammonium", "nitrate"} and course.unbalanced():
        faults |= {name: Fault(name, "balance") for name in ("ammonium", "nitrate")}
    return list(faults.values())


def _set_aside(trace: Trace, names: list[str], found: list[Fault], earlier: Earlier) -> list[str]:
    """A wrong tag stays wrong, also in a cycle in which it happens to fit."""
    faults = {fault.signal: fault for fault in found}
    for name in filter(trace.clean.__contains__, names):
        trace.signs[sign := f"misbehaved:{name}"] = float(name in faults)
        if recurs(earlier(sign)):
            faults.setdefault(name, Fault(name, "distrusted"))
    for name, fault in faults.items():
        trace.clean[name][:] = np.nan
        trace.faults = sorted([*trace.faults, fault])
    return list(faults)


class _Course:
    """The stretches of a cycle in which it is known what a signal can do, and their rules."""

    def __init__(self, trace: Trace, reactor: ReactorConfig, lag_min: float) -> None:
        self._trace, self._reactor = trace, reactor
        self._wait = wait = round(lag_min + ANALYSER_WAIT_MIN)
        airflow, size, first_s = trace["airflow"], trace.time_s.size, trace.time_s.item(0)
        start_s = min([span["start_s"] for span in trace.spans] or [trace.time_s.item(-1)])
        # A trace starts as the last cycle settled. A long wait after that may have had air.
        settled_s = first_s + reactor.assume.settle_min * MINUTE_S
        settled_s = start_s if start_s - settled_s < settled_s - first_s else settled_s
        still = trace.during("feed", "drain", "settle").copy()
        still[: trace.part(min(settled_s, start_s)).start] = True
        least_nm3_h, self._most_nm3_h = MIN_AIR_M_H * reactor.area_m2, extremes(airflow)[1]
        blowing = airflow > max(BLOWING_SHARE * self._most_nm3_h, least_nm3_h)
        stretches, feeding = runs(still), trace.during("feed")
        aired = [
            (a, b)
            for a, b in stretches
            if np.count_nonzero(blowing[a:b]) >= BLOWING_MIN and oxygen_climbs(trace["oxygen"][a:b])
        ]
        self._fed_with_air = bool(np.count_nonzero(blowing & feeding) >= BLOWING_MIN)
        self.aerated_feed = self._fed_with_air and bool(aired)
        # Both from when the analysers have caught up.
        self._still = [slice(a + wait, b) for a, b in stretches if (a, b) not in aired]
        self._unaerated = self._still.copy()
        if trace.periods("react") and _DISPUTED not in trace.faults:
            unaerated = trace.during("react") & (airflow <= least_nm3_h) & ~trace.air.flowing()
            self._unaerated += [slice(a + wait, b) for a, b in runs(unaerated, shortest=wait)]
        # The first aeration: its start, its end, and where the analysers have shown the batch.
        periods = [p for p in trace.air.periods if p[1] - p[0] > MIXING_MIN * MINUTE_S]
        first, stop = (trace.part(at_s).start for at_s in periods[0]) if periods else (size, size)
        self._air, self._mixed = slice(first, stop), first + wait + MIXING_MIN
        # Where the feed begins; None unless its batch has shown since.
        self._fed = feeds[0][0] if self._mixed < size and (feeds := runs(feeding)) else None
        self.rules: dict[str, Callable[[Array], str | None]] = {
            "ammonium": self._ammonium,
            "nitrate": self._nitrate,
            "phosphate": self._brought_in,
            "oxygen": self._oxygen,
            "temperature": self._temperature,
        }

    def airflow(self) -> str | None:
        """The meter's fault, if any: air does not flow in a feed, and a blower has its size."""
        reactor = self._reactor
        most_nm3_h = MOST_AIR_M_H * reactor.area_m2
        if reactor.assume.airflow_nm3_h:
            most_nm3_h = MOST_AIR_FACTOR * reactor.assume.airflow_nm3_h
        if self._fed_with_air:
            return "foreign"
        if not self._most_nm3_h > most_nm3_h:
            return None
        too_much = np.count_nonzero(self._trace["airflow"] > most_nm3_h) >= BLOWING_MIN
        return "implausible" if too_much else None

    def untimely(self) -> list[str]:
        """The signals that show the batch before it is mixed in, or nitrate long after that."""
        trace, first = self._trace, self._air.start
        if self._fed is None:
            return []
        fed, reacting = self._fed, int(trace.during("react").argmax())
        shown = {
            name: fed + _half_way(trace[name][fed : self._mixed], 1.0, JUMP_MG_L)
            for name in ("ammonium", "phosphate")
        }
        names = [name for name, point in shown.items() if point < reacting]
        if math.isnan(trace["airflow"][first]):  # only a meter dates the first air well enough
            return names
        since = max(first - self._wait, 0)
        thinned = since + _half_way(trace["nitrate"][since : self._mixed], -1.0, THINNED_MG_L)
        # Mixers may start before the air, but then ammonium shows that too.
        stirred = trace.part(trace.air.first_s).start
        early = thinned < min(stirred - EARLY_MIN, shown["ammonium"] - self._wait)
        # Denitrification may lower it further for long, so it is late only if it had not begun.
        begun = falls(trace["nitrate"][since : first + MIXING_MIN + EARLY_MIN], THINNED_MG_L / 3)
        return names + ["nitrate"] * bool(early or (thinned > first + MIXING_MIN and not begun))

    def only_ammonium_missed_the_batch(self) -> bool:
        """Then nitrate bears out the phase, and it is ammonium that is out of step."""
        ammonium, nitrate = (self._mixing(self._trace[name]) for name in ("ammonium", "nitrate"))
        missed = ammonium.highest - ammonium.before < NO_JUMP_MG_L
        return missed and falls(nitrate.values, THINNED_MG_L)

    def fit_exchanged(self, one: str, other: str) -> bool:
        """Whether each signal would pass as the other."""
        pairs = ((one, self._trace[other]), (other, self._trace[one]))
        return all(
            np.isfinite(values).any() and not self.rules[name](values) for name, values in pairs
        )

    def unbalanced(self) -> bool:
        """Whether more nitrate formed, in any part of the reaction, than ammonium explains."""
        trace = self._trace
        working = trace.during("react", "strip")
        ammonium, nitrate = trace["ammonium"][working], trace["nitrate"][working]
        if nitrate.size <= self._wait:
            return False
        lowest, highest, usable = extremes(nitrate)
        if highest - lowest <= BALANCE_MARGIN_MG_L:
            return False
        if min(usable, extremes(ammonium)[2]) / nitrate.size < 0.8:
            return False
        factor = float(self._reactor.assume.nitrogen_factor)
        return _points_unexplained(bridged(ammonium), bridged(nitrate), factor, self._wait) >= 5

    def _nitrate(self, values: Array) -> str | None:
        """It forms only under air, and a batch thins it."""
        mixing = self._mixing(values)
        if mixing.highest - mixing.before > JUMP_MG_L and self._leaps_and_falls(values, mixing):
            return "unlike"
        if any(rises(values[part], self._formable_mg_l(part)) for part in self._unaerated):
            return "foreign"
        least_mg_l = LEAST_DILUTION * mixing.before
        if not mixing.before > LEAST_NITRATE_MG_L or falls(mixing.values, least_mg_l):
            return None
        ammonium = self._mixing(self._trace["ammonium"])
        if not max(ammonium.highest, 0.0) - ammonium.before > JUMP_MG_L:
            return None
        # Quick nitrification can hide the dilution, but then nitrate neither stands nor is thinned
        # at some other time under air.
        aerated = values[self._mixed : self._air.stop]
        thinned = aerated[MIXING_MIN:] < (1 - CLEAR_DILUTION) * aerated[:-MIXING_MIN]
        stands = mixing.highest - mixing.lowest < 2 * least_mg_l
        return "foreign" if stands or thinned.any() else None

    def _formable_mg_l(self, still: slice) -> float:
        """Of nitrate. Cold water keeps the oxygen of the stripping, and nitrifies with it."""
        oxygen_mg_l = max(extremes(self._trace["oxygen"][still][:1])[1], 0.0)
        return NITRATE_RISE_MG_L + number_or(oxygen_mg_l, 0.0) / O2_PER_NITRIFIED_N

    def _ammonium(self, values: Array) -> str | None:
        """Each batch brings it. Only if much was left can a weak batch lower it."""
        mixing = self._mixing(values)
        if mixing.highest - mixing.before < NO_JUMP_MG_L:
            after = values[self._mixed : self._air.stop]
            lasted = np.isfinite(after).sum() > 2 * MIXING_MIN
            if mixing.before < LOW_MG_L or (lasted and not falls(after, NO_JUMP_MG_L)):
                return "foreign"
        return self._brought_in(values)

    def _brought_in(self, values: Array) -> str | None:
        """Once the batch is mixed in, air only lowers it. Nothing lowers it in still water."""
        sinks = any(falls(values[part], STILL_FALL_MG_L) for part in self._still)
        climbs = rises(values[self._mixed : self._air.stop], JUMP_MG_L)
        return "foreign" if sinks or climbs else None

    def _oxygen(self, values: Array) -> str | None:
        climbs = (rises(values[part], 1.0, 0.3) for part in self._still)
        return "foreign" if any(climbs) else None

    def _temperature(self, values: Array) -> str | None:
        swings = rises(values, TEMPERATURE_SWING_C) or falls(values, TEMPERATURE_SWING_C)
        return "foreign" if swings else None

    def _mixing(self, values: Array) -> _Mixing:
        if self._fed is not None:
            mixing = values[self._fed : self._mixed]
            lowest, highest, usable = extremes(mixing)
            if 0 < usable == mixing.size:
                return _Mixing(mixing, mixing.item(0), lowest, highest)
        return _Mixing(values[:0])

    def _leaps_and_falls(self, values: Array, mixing: _Mixing) -> bool:
        """Whether its rise is a leap as the batch is mixed in, after which it falls under air."""
        early, later, top = mixing.values, values[self._mixed :], mixing.highest
        rise, leap = top - mixing.before, (early[MIXING_MIN:] - early[:-MIXING_MIN]).max(initial=0)
        fallen = later[: max(self._air.stop - self._mixed, 0)] < top - rise / 5
        return bool(leap > JUMP_SHARE * rise and fallen.any() and not (later > top).any())


@kernel
def _half_way(values: Array, sign: float, least: float) -> float:
    """The point at which they have made half of their rise, or with a `sign` of -1, their fall.

    NaN if that is smaller than `least`, or if a value is missing.
    """
    rise = 0.0
    for i in range(values.size):
        if math.isnan(values[i]):
            return math.nan
        rise = max(rise, sign * (values[i] - values[0]))
    for i in range(values.size):
        if rise > least and sign * values[i] > sign * values[0] + rise / 2:
            return i
    return math.nan


@kernel
def _points_unexplained(ammonium: Array, nitrate: Array, factor: float, wait: int) -> int:
    """At how many points nitrate has risen by more than the ammonium that went can give."""
    formable, top, removed = np.empty(ammonium.size), -math.inf, 0.0
    for i in range(ammonium.size):
        top = max(top, ammonium[i])
        removed = max(removed, top - ammonium[i])
        formable[i] = factor * removed
    # The analyser trails, so a stretch is given all that it shows until a wait later. No more can
    # go than is left, so the newest stretches are judged too.
    left, lowest, count = factor * (removed + max(ammonium[-1], 0.0)), math.inf, 0
    for i in range(nitrate.size):
        lowest = min(lowest, nitrate[i] - formable[i])
        later = formable[i + wait] if i + wait < nitrate.size else left
        count += nitrate[i] - later - lowest > BALANCE_MARGIN_MG_L
    return count

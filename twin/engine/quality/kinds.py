"""Whether each signal behaves as its kind does in this reactor's phases.

One that does not is another reactor's, runs on another clock, or is of another kind. Each rule
names what the process cannot do, whatever its control. All limits are assumed.
"""

import math
from collections.abc import Callable

import numpy as np

from soft_sensors.compiled import Array
from twin.config.reactor import ReactorConfig
from twin.config.signals import PHASE
from twin.engine.aeration.detection import MIN_AIR_M_H
from twin.engine.aeration.witnesses import (
    ANALYSER_WAIT_MIN,
    NITRATE_RISE_MG_L,
    oxygen_climbs,
    rises,
)
from twin.engine.quality.checks import judge_air
from twin.engine.quality.meters import mistimed_meters
from twin.engine.signals.faults import Fault
from twin.engine.signals.scans import bridged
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


def judge_kinds(trace: Trace, reactor: ReactorConfig, earlier: Earlier, lag_min: float) -> None:
    """Set aside the signals that misbehave, now or in recent cycles."""
    course = _Course(trace, reactor, lag_min)
    if trace.blindness == Fault(PHASE, "contradicted") and course.only_ammonium_missed_the_batch():
        trace.faults.remove(trace.blindness)
        trace.blindness = None
    if trace.blindness and trace.blindness.signal == PHASE:
        return
    if course.aerated_feed:
        trace.blindness = Fault(PHASE, "contradicted")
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
    for name in faults:
        trace.clean[name][:] = np.nan
    trace.faults = sorted([*trace.faults, *faults.values()])
    return list(faults)


class _Course:
    """The stretches of a cycle in which it is known what a signal can do, and their rules."""

    def __init__(self, trace: Trace, reactor: ReactorConfig, lag_min: float) -> None:
        self._trace, self._reactor = trace, reactor
        self._wait = wait = round(lag_min + ANALYSER_WAIT_MIN)
        time_s, airflow = trace.time_s, trace["airflow"]
        start_s = min(span["start_s"] for span in trace.spans) if trace.spans else time_s[-1]
        # A trace starts as the last cycle settled. A long wait after that may have had air.
        settled_s = time_s[0] + reactor.assume.settle_min * MINUTE_S
        settled_s = start_s if start_s - settled_s < settled_s - time_s[0] else settled_s
        still = trace.during("feed", "drain", "settle") | (time_s < min(settled_s, start_s))
        least_nm3_h = MIN_AIR_M_H * reactor.area_m2
        self._blowing = airflow > max(BLOWING_SHARE * np.fmax.reduce(airflow), least_nm3_h)
        self._feeding = trace.during("feed")
        stretches = [slice(*run) for run in runs(still)]
        aired = [
            part
            for part in stretches
            if self._blowing[part].sum() >= BLOWING_MIN and oxygen_climbs(trace["oxygen"][part])
        ]
        self._fed_with_air = (self._blowing & self._feeding).sum() >= BLOWING_MIN
        self.aerated_feed = self._fed_with_air and bool(aired)
        self._still = [part for part in stretches if part not in aired]
        unaerated = trace.during("react") & (airflow <= least_nm3_h) & ~trace.air.flowing()
        unaerated &= Fault("airflow", "disputed") not in trace.faults
        self._unaerated = [*self._still, *(slice(*run) for run in runs(unaerated, shortest=wait))]
        # The first aeration: its start, its end, and where the analysers have shown the batch.
        periods = [p for p in trace.air.periods if p[1] - p[0] > MIXING_MIN * MINUTE_S]
        first, stop = time_s.searchsorted(periods[0]) if periods else (time_s.size, time_s.size)
        self._air, self._mixed = slice(first, stop), first + wait + MIXING_MIN
        self._fed = int(self._feeding.argmax()) if self._feeding.any() else None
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
        too_much = np.count_nonzero(self._trace["airflow"] > most_nm3_h) >= BLOWING_MIN
        return "implausible" if too_much else None

    def untimely(self) -> list[str]:
        """The signals that show the batch before it is mixed in, or nitrate long after that."""
        trace, first = self._trace, self._air.start
        if self._fed is None or self._mixed >= trace.time_s.size:
            return []
        fed, reacting = self._fed, int(trace.during("react").argmax())
        shown = {
            name: fed + _half_way(trace[name][fed : self._mixed], JUMP_MG_L)
            for name in ("ammonium", "phosphate")
        }
        names = [name for name, point in shown.items() if point < reacting]
        if math.isnan(trace["airflow"][first]):  # only a meter dates the first air well enough
            return names
        since = max(first - self._wait, 0)
        thinned = since + _half_way(-trace["nitrate"][since : self._mixed], THINNED_MG_L)
        # Mixers may start before the air, but then ammonium shows that too.
        stirred = int(trace.time_s.searchsorted(trace.air.first_s))
        early = thinned < min(stirred - EARLY_MIN, shown["ammonium"] - self._wait)
        # Denitrification may lower it further for long, so it is late only if it had not begun.
        begun = rises(-trace["nitrate"][since : first + MIXING_MIN + EARLY_MIN], THINNED_MG_L / 3)
        return names + ["nitrate"] * bool(early or (thinned > first + MIXING_MIN and not begun))

    def only_ammonium_missed_the_batch(self) -> bool:
        """Then nitrate bears out the phase, and it is ammonium that is out of step."""
        before, ammonium = self._over_mixing(self._trace["ammonium"])
        missed = bool(ammonium.max(initial=-np.inf) - before < NO_JUMP_MG_L)
        return missed and rises(-self._over_mixing(self._trace["nitrate"])[1], THINNED_MG_L)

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
        if min(trace.coverage(name, working) for name in ("ammonium", "nitrate")) < 0.8:
            return False
        ammonium, nitrate = (bridged(trace[name][working]) for name in ("ammonium", "nitrate"))
        if (seen := nitrate.size - self._wait) <= 0:
            return False
        removed = np.maximum.accumulate(np.maximum.accumulate(ammonium) - ammonium)
        formable = self._reactor.assume.nitrogen_factor * removed
        # The analyser trails, so a stretch is given all that it shows until a wait later. No more
        # can go than is left, so the newest stretches are judged too.
        left = formable[-1] + self._reactor.assume.nitrogen_factor * max(ammonium[-1], 0.0)
        later = np.append(formable[self._wait :], np.full(nitrate.size - seen, left))
        excess = nitrate - later - np.minimum.accumulate(nitrate - formable)
        return bool(np.count_nonzero(excess > BALANCE_MARGIN_MG_L) >= 5)

    def _nitrate(self, values: Array) -> str | None:
        """It forms only under air, and a batch thins it."""
        before, mixing = self._over_mixing(values)
        if mixing.size and self._jumps(values, before):
            return "unlike"
        if any(rises(values[part][self._wait :], NITRATE_RISE_MG_L) for part in self._unaerated):
            return "foreign"
        ammonium_before, ammonium = self._over_mixing(self._trace["ammonium"])
        batch = ammonium.max(initial=0.0) - ammonium_before > JUMP_MG_L
        least_mg_l = LEAST_DILUTION * before
        if not (batch and before > LEAST_NITRATE_MG_L) or rises(-mixing, least_mg_l):
            return None
        # Quick nitrification can hide the dilution, but then nitrate neither stands nor is thinned
        # at some other time under air.
        aerated = values[self._mixed : self._air.stop]
        thinned = aerated[MIXING_MIN:] < (1 - CLEAR_DILUTION) * aerated[:-MIXING_MIN]
        return "foreign" if np.ptp(mixing) < 2 * least_mg_l or thinned.any() else None

    def _ammonium(self, values: Array) -> str | None:
        """Each batch brings it. Only if much was left can a weak batch lower it."""
        before, mixing = self._over_mixing(values)
        if mixing.size and mixing.max() - before < NO_JUMP_MG_L:
            after = values[self._mixed : self._air.stop]
            lasted = np.isfinite(after).sum() > 2 * MIXING_MIN
            if before < LOW_MG_L or (lasted and not rises(-after, NO_JUMP_MG_L)):
                return "foreign"
        return self._brought_in(values)

    def _brought_in(self, values: Array) -> str | None:
        """Once the batch is mixed in, air only lowers it. Nothing lowers it in still water."""
        falls = any(rises(-values[part][self._wait :], STILL_FALL_MG_L) for part in self._still)
        climbs = rises(values[self._mixed : self._air.stop], JUMP_MG_L)
        return "foreign" if falls or climbs else None

    def _oxygen(self, values: Array) -> str | None:
        climbs = (rises(values[part][self._wait :], 1.0, 0.3) for part in self._still)
        return "foreign" if any(climbs) else None

    def _temperature(self, values: Array) -> str | None:
        swings = rises(values, TEMPERATURE_SWING_C) or rises(-values, TEMPERATURE_SWING_C)
        return "foreign" if swings else None

    def _over_mixing(self, values: Array) -> tuple[float, Array]:
        """The level as the feed began, and the values from then until the batch has shown."""
        if self._fed is None or self._mixed >= values.size:
            return np.nan, values[:0]
        mixing = values[self._fed : self._mixed]
        return (float(mixing[0]), mixing) if np.isfinite(mixing).all() else (np.nan, values[:0])

    def _jumps(self, values: Array, before: float) -> bool:
        """Whether it leaps as the batch is mixed in, and then falls under air."""
        early, later = values[self._fed : self._mixed], values[self._mixed :]
        top = float(early.max())
        if not top - before > JUMP_MG_L:
            return False
        leap = (early[MIXING_MIN:] - early[:-MIXING_MIN]).max(initial=0.0)
        fallen = later[: max(self._air.stop - self._mixed, 0)] < top - (top - before) / 5
        return bool(leap > JUMP_SHARE * (top - before) and fallen.any() and not (later > top).any())


def _half_way(values: Array, least: float) -> float:
    """The point at which they have made half of their rise; NaN if that is smaller than `least`."""
    rise = values.max() - values[0]
    return float(np.argmax(values > values[0] + rise / 2)) if rise > least else np.nan

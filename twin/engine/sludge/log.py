"""The ensemble through time. Cycles are logged, so that a late lab result finds its place."""

import copy
import math
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.sizes import Ensemble, Regime, with_analysis, with_curve, with_mlss, with_svi
from soft_sensors.sizes.grid import resolved
from soft_sensors.sizes.model import MAX_CYCLES
from soft_sensors.sizes.sedimentation import Reading
from twin.config import ReactorConfig
from twin.engine.sludge.site import (
    Analysis,
    LoggedCycle,
    configured_analysis,
    guessed_analysis,
    regime_of,
    target_mlss_g_l,
    typical,
)
from twin.lab.result import LabResult

REWIND_D = 90.0  # a result counts if it arrives within this time of its sample
_TRIM_D = 20.0  # the log is shortened by this much at once
_KEEP_EVERY = 8  # cycles between the states from which a rewind can start
_PROBE_ERROR = 0.10  # per cycle; assumed, and generous because its errors persist
_CONFIGURED_ERRORS, _GUESSED_CLASS_ERROR = (0.10, 0.25), 0.6  # MLSS and classes; assumed
_AGEING_ERRORS = (0.02, 0.04)  # of a result from before the start, per √day
_HELD = 0.9  # of the target MLSS: from here on, mixed wasting is taken to hold the bed
_MIXED_D = 7.0  # a whole week, as many plants waste on working days only
_ROUNDING = 0.005  # of MLSS
_START, _CYCLE, _LAB = range(3)  # random streams


class SizeLog:
    """The same log and results give the same ensemble, in whatever order the results arrived."""

    def __init__(self, reactor: ReactorConfig) -> None:
        self._reactor = reactor
        self.entries: list[LoggedCycle] = []
        self._results: frozenset[LabResult] = frozenset()
        # By index in the log: the ensemble after that cycle, before any later sample.
        self._states: dict[int, Ensemble] = {}
        self._trimmed = False  # the first state is then final
        self.substrate_mg_l: Array = np.zeros(0)  # met in the last cycle, by section

    @property
    def earliest_s(self) -> float:
        """Samples from before this time no longer change anything."""
        return self.entries[0].time_s - (0 if self._trimmed else REWIND_D * DAY_S)

    def typical(self, days: float) -> LoggedCycle:
        """The mean cycle of the last days."""
        return typical(self._since(self.entries[-1].time_s - days * DAY_S))

    def mixed_d(self) -> float | None:
        """The share of the sludge wasted mixed per day over the last week, if it was measured."""
        week = self._since(self.entries[-1].time_s - _MIXED_D * DAY_S)
        measured = [entry for entry in week if not math.isnan(entry.mixed_fraction)]
        days = sum(entry.cycles * entry.cycle_h / 24 for entry in measured)
        wasted = sum(entry.cycles * entry.mixed_fraction for entry in measured)
        return wasted / days if days >= _MIXED_D / 2 else None

    def last_day(self) -> list[LoggedCycle]:
        """The cycles within a day of the coming one."""
        last = self.entries[-1]
        return self._since(last.time_s - DAY_S + 3600 * last.cycle_h / 2)

    def append(self, entry: LoggedCycle) -> None:
        """Log a cycle, after any that were missed; those ran like the week before."""
        if self.entries:
            usual = self.typical(7)
            cycle_s = 3600 * usual.cycle_h
            missed = int((entry.start_s - usual.time_s) // cycle_s)
            while missed > 0:
                cycles = min(missed, MAX_CYCLES)
                time_s = self.entries[-1].time_s + cycles * cycle_s
                self.entries.append(usual._replace(start_s=time_s, time_s=time_s, cycles=cycles))
                missed -= cycles
        self.entries.append(entry)

    def use(self, results: Iterable[LabResult]) -> bool:
        """Count these results and no others. Returns whether that changes anything."""
        earliest_s = self.earliest_s
        counting = frozenset(r for r in results if r.sampled_s >= earliest_s)
        changed = [r.sampled_s for r in counting ^ self._results if r.sampled_s >= earliest_s]
        self._results = counting
        if changed:
            valid = bisect_right(self.entries, min(changed), key=_time_s)
            self._states = {at: state for at, state in self._states.items() if at < valid}
        return bool(changed)

    def present(self) -> Ensemble:
        """The ensemble after the last cycle, with every result that counts."""
        last = len(self.entries) - 1
        return self._corrected(self._state_at(last), self.entries[last], math.inf)

    def trim(self) -> None:
        """Forget the cycles to which no result can rewind any more."""
        oldest_s = self.entries[-1].time_s - REWIND_D * DAY_S
        if self.entries[0].time_s < oldest_s - _TRIM_D * DAY_S:
            first = bisect_left(self.entries, oldest_s, key=_time_s) - 1
            states = self._states | {first: self._state_at(first)}
            self._states = {at - first: state for at, state in states.items() if at >= first}
            self.entries, self._trimmed = self.entries[first:], True

    def fork(self) -> Self:
        """A copy on which other results can be tried."""
        other = copy.copy(self)
        other._states = dict(self._states)
        return other

    def state(self) -> dict[str, Any]:
        """For `restore`. The states between the first and the last are recomputed when needed."""
        ends = {0, len(self.entries) - 1} & self._states.keys()
        return {
            "entries": np.array(self.entries, dtype=np.float64),
            "results": [result.to_dict() for result in sorted(self._results, key=_order)],
            "states": [[at, self._states[at].state()] for at in sorted(ends)],
            "trimmed": self._trimmed,
            "substrate_mg_l": self.substrate_mg_l,
        }

    @classmethod
    def restore(cls, reactor: ReactorConfig, state: dict[str, Any]) -> Self:
        """The history that `state` described."""
        history = cls(reactor)
        history.entries = [LoggedCycle(*row) for row in state["entries"].tolist()]
        history._results = frozenset(map(LabResult.from_dict, state["results"]))
        history._states = {at: Ensemble.restore(kept) for at, kept in state["states"]}
        history._trimmed, history.substrate_mg_l = state["trimmed"], state["substrate_mg_l"]
        return history

    def _since(self, time_s: float) -> list[LoggedCycle]:
        return self.entries[bisect_right(self.entries, time_s, key=_time_s) :]

    def _state_at(self, index: int) -> Ensemble:
        if not self._states:
            self._states[0] = self._run(self._begin(), 0)
        known = max(at for at in self._states if at <= index)
        for at in range(known, index):
            until_s = self.entries[at + 1].time_s
            corrected = self._corrected(self._states[at], self.entries[at], until_s)
            self._states[at + 1] = self._run(corrected, at + 1)
            if at and self._states[at].turn % _KEEP_EVERY:
                del self._states[at]
        return self._states[index]

    def _run(self, ensemble: Ensemble, index: int) -> Ensemble:
        entry = self.entries[index]
        regime, random = regime_of(entry, self._reactor), self._random(_CYCLE, entry.start_s)
        ensemble, substrate_mg_l = ensemble.advance(regime, entry.cycles, random)
        if index == len(self.entries) - 1:
            self.substrate_mg_l = substrate_mg_l
        if not math.isnan(entry.solids_g_l):
            probed = with_mlss(ensemble, entry.solids_g_l, _PROBE_ERROR, random, by_probe=True)
            ensemble = self._grown_as(ensemble, probed, entry).holding(regime)
        if not math.isnan(entry.curve_logit):
            ensemble = with_curve(ensemble, Reading(entry.curve_logit, entry.curve_sd), random)
        return ensemble

    def _corrected(self, ensemble: Ensemble, entry: LoggedCycle, until_s: float) -> Ensemble:
        """With the samples taken from that cycle's settling until `until_s`."""
        due = [r for r in self._results if entry.time_s <= r.sampled_s < until_s]
        if not due:
            return ensemble
        sludge, before = self._reactor.sludge, ensemble
        for result in sorted(due, key=_order):
            random = self._random(_LAB, result.sampled_s)
            analysis, error = analysis_of(result), sludge.mlss_error_pct / 100
            # An MLSS that the classes add up to is counted with them, and not a second time.
            apart = abs(result.total_g_l - sum(result.g_l)) > _ROUNDING * result.total_g_l
            if analysis:
                total_error = math.inf if apart or result.mlss_g_l is None else error
                ensemble = with_analysis(
                    ensemble,
                    *analysis,
                    sludge.sieve_error_pct / 100,
                    random,
                    total_error=total_error,
                )
            if result.has_solids and (apart or not analysis):
                ensemble = with_mlss(ensemble, result.total_g_l, error, random)
            ensemble = with_svi(ensemble, result.svi5_ml_g, result.svi30_ml_g)
        regime = regime_of(entry, self._reactor)
        return self._grown_as(before, ensemble, entry).holding(regime).refed(regime)

    def _grown_as(self, before: Ensemble, corrected: Ensemble, entry: LoggedCycle) -> Ensemble:
        """A bed that unreported wasting holds stands still however fast it grows."""
        full = before.mlss_g_l.mean() >= _HELD * target_mlss_g_l(self._reactor)
        held = full and math.isnan(entry.mixed_fraction)
        return corrected.growing_as(before) if held else corrected

    def _begin(self) -> Ensemble:
        """From the last results before the first cycle, and else from the configuration."""
        sludge, first = self._reactor.sludge, self.entries[0]
        analysis, mlss_g_l = configured_analysis(self._reactor), sludge.mlss_g_l
        mlss_error, class_error = _CONFIGURED_ERRORS
        earlier = (r for r in self._results if r.sampled_s < first.time_s and r.has_solids)
        for result in sorted(earlier, key=_order):
            age = math.sqrt((first.time_s - result.sampled_s) / DAY_S)
            mlss_g_l = result.total_g_l
            mlss_error = math.hypot(sludge.mlss_error_pct / 100, age * _AGEING_ERRORS[0])
            if sieved := analysis_of(result):
                analysis = sieved
                class_error = math.hypot(sludge.sieve_error_pct / 100, age * _AGEING_ERRORS[1])
        sieves_um, g_l = analysis or guessed_analysis(mlss_g_l)
        return Ensemble.begin(
            sieves_um,
            [mass_g_l * mlss_g_l / sum(g_l) for mass_g_l in g_l],
            self._established(first),
            self._random(_START, first.start_s),
            members=sludge.members,
            mlss_error=mlss_error,
            class_error=class_error if analysis else _GUESSED_CLASS_ERROR,
        )

    def _established(self, first: LoggedCycle) -> Regime:
        """The usual cycle before the twin started; the first one seen may be anything but usual."""
        reactor = self._reactor
        pressure_m_h = reactor.sludge.established_pressure_m_h or first.pressure_m_h
        usual = first._replace(
            exchange_ratio=reactor.assumed_batch_m3 / reactor.volume_m3,
            strength=1.0,
            pressure_m_h=pressure_m_h or reactor.sludge.selection_pressure_m_h,
        )
        return regime_of(usual, reactor)

    def _random(self, stream: int, time_s: float) -> np.random.Generator:
        name = zlib.crc32(self._reactor.name.encode())
        return np.random.default_rng([name, stream, abs(round(time_s))])


def analysis_of(result: LabResult) -> Analysis | None:
    """A result's sieve analysis as the model can use it, if it has one."""
    analysis = resolved(result.sieves_um, result.g_l) if result.g_l else None
    return analysis if analysis and analysis[0] else None


def _time_s(entry: LoggedCycle) -> float:
    return entry.time_s


def _order(result: LabResult) -> tuple[float, float, float]:
    return result.sampled_s, result.known_s, result.total_g_l

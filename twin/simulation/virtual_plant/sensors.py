"""From what is true at the top of the tank to one reading a minute."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from connectors.samples import NO_TEXT, SampleBlock
from soft_sensors.compiled import Array
from twin.config.signals import PHASES
from twin.simulation.virtual_plant.faults import InjectedFault
from twin.simulation.virtual_plant.probes import CONTROLLED, MEMORY_MIN, STATES, ProbeErrors
from twin.simulation.virtual_plant.spec import Instruments
from twin.simulation.virtual_plant.tank import TRACE

_UNSTIRRED_SLOWER = 3.0  # a membrane in still water


class Sensors:
    """The instruments of one reactor."""

    def __init__(self, instruments: Instruments, prefix: str, errors: ProbeErrors) -> None:
        self.signals = (*errors.probes, *STATES)
        self.tags = tuple(f"{prefix}.{signal}" for signal in self.signals)
        self._instruments, self.errors = instruments, errors
        self._membrane_kpa = math.nan
        self._trace = np.empty((0, len(TRACE)))
        self._phase_s = 0.0
        self._stuck_at: dict[InjectedFault, float] = {}

    def read(
        self,
        trace: Sequence[Array],
        span_s: tuple[float, float],
        phases: Sequence[tuple[float, str]],
        others: Callable[[Array], dict[str, Array]],
        faults: Sequence[InjectedFault],
    ) -> SampleBlock:
        """The whole minutes after the span's start up to its end, and each change of phase.

        `trace` continues the last one; `others` gives the signals that it lacks, at given times;
        those that are `CONTROLLED` as they are read.
        `phases` are the changes, from the one in force at the start.
        """
        kept = self._trace[self._trace[:, 0] > span_s[0] - 60 * (MEMORY_MIN + 5)]
        self._trace = np.concatenate([kept, *trace])
        minutes = np.arange(*(int(time_s // 60) + 1 for time_s in span_s), dtype=np.float64)
        times_s = 60.0 * minutes
        true = others(times_s)
        if self._instruments.gas_probe:
            true["gas_pressure"] = self._through_membrane(times_s)
        readings = {
            name: true[name] if name in CONTROLLED else self._measure(name, minutes, true.get(name))
            for name in self.errors.probes
        }
        readings["selection_pressure"] = true["selection_pressure"]
        readings["maintenance"] = np.zeros(minutes.size)
        for fault in faults:
            self._spoil(readings, minutes, fault)
        return self._block(times_s, np.array(list(readings.values())), phases)

    def _measure(self, name: str, minutes: Array, true: Array | None) -> Array:
        errors, instruments, lag_min = self.errors, self._instruments, 0.0
        if name == "phosphate":
            minutes = minutes - minutes % instruments.analyser_hold_min
            lag_min = instruments.analyser_lag_min
        if true is None:
            true = self._seen(name, 60.0 * (minutes - lag_min), errors.probes[name].response_min)
        return errors.shown(name, np.maximum(true, 0.0), errors.normal(name, minutes))

    def _seen(self, name: str, times_s: Array, response_min: float) -> Array:
        known_s, known = self._trace[:, 0], self._trace[:, TRACE.index(name)]
        if not (response_min and times_s.size):
            step = np.searchsorted(known_s, times_s, side="right")
            return np.asarray(known[np.minimum(step, known.size - 1)])
        weights = np.exp(-np.arange(MEMORY_MIN // 2) / response_min)
        grid_s = np.arange(times_s[0] - 60 * (weights.size - 1), times_s[-1] + 1, 60)
        lagged = np.convolve(np.interp(grid_s, known_s, known), weights / weights.sum(), "valid")
        return np.asarray(lagged[np.rint((times_s - times_s[0]) / 60).astype(int)])

    def _through_membrane(self, times_s: Array) -> Array:
        true_kpa, stirred = (
            self._seen("gas_pressure", times_s, 0),
            self._seen("airflow", times_s, 0),
        )
        response_min = self._instruments.gas_response_min * np.where(stirred, 1, _UNSTIRRED_SLOWER)
        shown = []
        for kpa, share in zip(true_kpa.tolist(), np.expm1(-1 / response_min).tolist(), strict=True):
            before_kpa = kpa if math.isnan(self._membrane_kpa) else self._membrane_kpa
            self._membrane_kpa = before_kpa - share * (kpa - before_kpa)
            shown.append(self._membrane_kpa)
        return np.array(shown)

    def _spoil(self, readings: dict[str, Array], minutes: Array, fault: InjectedFault) -> None:
        during = fault.during(60.0 * minutes)
        if fault.kind == "calibration":
            readings["maintenance"][during] = 1.0
        if during.any() and fault.signal in readings and fault.signal not in CONTROLLED:
            values, struck = readings[fault.signal][during], minutes[during]
            stuck_at = self._stuck_at.setdefault(fault, float(values[0]))
            noise = self.errors.normal("maintenance", struck)
            readings[fault.signal][during] = fault.distort(60.0 * struck, values, noise, stuck_at)

    def _block(
        self, times_s: Array, readings: Array, phases: Sequence[tuple[float, str]]
    ) -> SampleBlock:
        changes_s = np.array([time_s for time_s, _ in phases])
        codes = np.array([PHASES.index(phase) for _, phase in phases])
        phase_s = np.union1d(times_s, changes_s)  # repeated each minute, as a poller would
        phase_s, self._phase_s = phase_s[phase_s > self._phase_s], max(phase_s[-1], self._phase_s)
        signal, minute = np.nonzero(~np.isnan(readings))
        all_s = np.concatenate([times_s[minute], phase_s])
        words = codes[np.searchsorted(changes_s, phase_s, side="right") - 1]
        return SampleBlock(
            tags=self.tags,
            tag_index=np.append(signal, np.full(phase_s.size, len(self.tags) - 1)).astype(np.int32),
            time_s=all_s,
            value=np.append(readings[signal, minute].round(3) + 0.0, np.full(words.size, np.nan)),
            texts=PHASES,
            text_index=np.append(np.full(signal.size, NO_TEXT), words).astype(np.int32),
            quality=np.zeros(all_s.size, dtype=np.uint8),
        ).sorted()

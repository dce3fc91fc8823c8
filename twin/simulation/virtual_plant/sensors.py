"""From what is true at the top of the tank to one reading a minute."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from connectors.samples import NO_TEXT, SampleBlock
from soft_sensors.compiled import Array
from twin.config.signals import PHASE, PHASES
from twin.simulation.virtual_plant.faults import InjectedFault
from twin.simulation.virtual_plant.spec import Instruments
from twin.simulation.virtual_plant.tank import TRACE

_MEMORY_MIN = 60  # longer than any lag
_NOISE_MIN = 65_521  # the noise repeats after this prime number of minutes, 45 days


class _Probe(NamedTuple):
    """All assumed, by eye from van Dijk (2022), Figures 4.5, 4.12 and 4.14."""

    response_min: float  # first order; includes the minutes that mixing takes to reach the top
    noise: float
    relative_noise: float
    gain_error: float  # the spread of a fixed error, between one probe and the next
    zero: float = 0.0  # what it shows when there is nothing


_PROBES = {
    "oxygen": _Probe(1.5, 0.012, 0.03, 0.03, zero=0.1),
    "ammonium": _Probe(3.0, 0.015, 0.006, 0.025, zero=0.03),
    "nitrate": _Probe(4.0, 0.03, 0.004, 0.03, zero=0.1),
    "phosphate": _Probe(3.0, 0.01, 0.006, 0.025, zero=0.03),
    "solids": _Probe(2.0, 0.01, 0.02, 0.05, zero=0.03),
    "n2o_liquid": _Probe(2.0, 0.002, 0.02, 0.08),
    "n2o_offgas": _Probe(2.0, 0.03, 0.02, 0.03),
    "turbidity": _Probe(0.7, 0.04, 0.08, 0.05),
    "airflow": _Probe(0.0, 0.0, 0.015, 0.03),
    "flow": _Probe(0.0, 0.0, 0.01, 0.015),
    "temperature": _Probe(0.0, 0.02, 0.0, 0.005),
    "buffer": _Probe(0.0, 2.0, 0.0, 0.01),
}
_GAS_PROBES = {
    "gas_pressure": _Probe(0.0, 0.05, 0.0, 0.003),  # its response is the plant's own
    "air_pressure": _Probe(0.0, 0.02, 0.0, 0.001),
}
_UNSTIRRED_SLOWER = 3.0  # a membrane in still water
SIGNALS = (*_PROBES, "selection_pressure", "maintenance", PHASE)
_ALL = (*SIGNALS, *_GAS_PROBES)


class Sensors:
    """The instruments of one reactor. Their noise depends on the time alone."""

    def __init__(self, instruments: Instruments, prefix: str, random: np.random.Generator) -> None:
        self._probes = _PROBES | (_GAS_PROBES if instruments.gas_probe else {})
        self.signals = (*self._probes, *SIGNALS[len(_PROBES) :])
        self.tags = tuple(f"{prefix}.{signal}" for signal in self.signals)
        self._instruments = instruments
        self._noise = random.standard_normal(_NOISE_MIN)
        self._gains = {name: random.normal(1, p.gain_error) for name, p in self._probes.items()}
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

        `trace` continues the last one; `others` gives the signals that it lacks, at given times.
        `phases` are the changes, from the one in force at the start.
        """
        kept = self._trace[self._trace[:, 0] > span_s[0] - 60 * (_MEMORY_MIN + 5)]
        self._trace = np.concatenate([kept, *trace])
        minutes = np.arange(*(int(time_s // 60) + 1 for time_s in span_s), dtype=np.float64)
        times_s = 60.0 * minutes
        true = others(times_s)
        if self._instruments.gas_probe:
            true["gas_pressure"] = self._through_membrane(times_s)
        readings = {name: self._measure(name, minutes, true.get(name)) for name in self._probes}
        bias_mg_l = self._instruments.nitrate_bias_mg_l
        if bias_mg_l:  # the transmitter shows nothing below zero
            readings["nitrate"] = np.maximum(readings["nitrate"] + bias_mg_l, 0.0)
        readings["selection_pressure"] = true["selection_pressure"]
        readings["maintenance"] = np.zeros(minutes.size)
        for fault in faults:
            self._spoil(readings, minutes, fault)
        return self._block(times_s, np.array(list(readings.values())), phases)

    def _normal(self, what: str, minutes: Array) -> Array:
        offset = 4099 * (_ALL.index(what) + 1)
        return np.asarray(self._noise[(minutes.astype(int) + offset) % _NOISE_MIN])

    def _measure(self, name: str, minutes: Array, true: Array | None) -> Array:
        probe, instruments = self._probes[name], self._instruments
        analysed = name in ("ammonium", "phosphate")
        hold = instruments.nitrate_hold_min if name == "nitrate" else 1
        taken = minutes - minutes % (instruments.analyser_hold_min if analysed else hold)
        if true is None:
            lag_min = instruments.analyser_lag_min if analysed else 0.0
            true = self._seen(name, 60.0 * (taken - lag_min), probe.response_min)
        value = self._gains[name] * np.maximum(true, 0.0) + probe.zero
        spread = probe.noise + probe.relative_noise * value
        return np.asarray(value + spread * self._normal(name, taken))

    def _seen(self, name: str, times_s: Array, response_min: float) -> Array:
        known_s, known = self._trace[:, 0], self._trace[:, TRACE.index(name)]
        if not (response_min and times_s.size):
            step = np.searchsorted(known_s, times_s, side="right")
            return np.asarray(known[np.minimum(step, known.size - 1)])
        weights = np.exp(-np.arange(_MEMORY_MIN // 2) / response_min)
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
        if during.any() and fault.signal in readings:
            values, struck = readings[fault.signal][during], minutes[during]
            stuck_at = self._stuck_at.setdefault(fault, float(values[0]))
            noise = self._normal("maintenance", struck)
            readings[fault.signal][during] = fault.distort(60.0 * struck, values, noise, stuck_at)
            if fault.kind == "calibration":
                readings["maintenance"][during] = 1.0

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

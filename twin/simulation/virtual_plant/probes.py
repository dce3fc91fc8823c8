"""What each probe does to the truth, and the three that the plant's control reads as it runs."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from soft_sensors.compiled import Array
from twin.config.signals import PHASE
from twin.simulation.virtual_plant.faults import InjectedFault
from twin.simulation.virtual_plant.spec import Instruments

MEMORY_MIN = 60  # longer than any lag
_NOISE_MIN = 65_521  # the noise repeats after this prime number of minutes, 45 days
Value = TypeVar("Value", float, Array)


class Probe(NamedTuple):
    """All assumed, by eye from van Dijk (2022), Figures 4.5, 4.12 and 4.14."""

    response_min: float  # first order; includes the minutes that mixing takes to reach the top
    noise: float
    relative_noise: float
    gain_error: float  # the spread of a fixed error, between one probe and the next
    zero: float = 0.0  # what it shows when there is nothing


_PROBES = {
    "oxygen": Probe(1.5, 0.012, 0.03, 0.03, zero=0.1),
    "ammonium": Probe(3.0, 0.015, 0.006, 0.025, zero=0.03),
    "nitrate": Probe(4.0, 0.03, 0.004, 0.03, zero=0.1),
    "phosphate": Probe(3.0, 0.01, 0.006, 0.025, zero=0.03),
    "solids": Probe(2.0, 0.01, 0.02, 0.05, zero=0.03),
    "n2o_liquid": Probe(2.0, 0.002, 0.02, 0.08),
    "n2o_offgas": Probe(2.0, 0.03, 0.02, 0.03),
    "turbidity": Probe(0.7, 0.04, 0.08, 0.05),
    "airflow": Probe(0.0, 0.0, 0.015, 0.03),
    "flow": Probe(0.0, 0.0, 0.01, 0.015),
    "temperature": Probe(0.0, 0.02, 0.0, 0.005),
    "buffer": Probe(0.0, 2.0, 0.0, 0.01),
}
_GAS_PROBES = {
    "gas_pressure": Probe(0.0, 0.05, 0.0, 0.003),  # its response is the plant's own
    "air_pressure": Probe(0.0, 0.02, 0.0, 0.001),
}
_LEVEL = {"level": Probe(0.0, 0.005, 0.0, 0.002)}
STATES = ("selection_pressure", "maintenance", PHASE)  # which the control system itself gives
CONTROLLED = ("oxygen", "ammonium", "nitrate")
_OFFSETS = {n: 4099 * i for i, n in enumerate([*_PROBES, *STATES, *_GAS_PROBES, *_LEVEL], 1)}


class ProbeErrors:
    """Of one reactor's probes. Their noise depends on the time alone."""

    def __init__(self, random: np.random.Generator, *, gas: bool, level: bool) -> None:
        self.probes = _PROBES | (_GAS_PROBES if gas else {}) | (_LEVEL if level else {})
        self._noise = random.standard_normal(_NOISE_MIN)
        self.gains = {name: random.normal(1, p.gain_error) for name, p in self.probes.items()}

    def normal(self, name: str, minutes: Array) -> Array:
        """A standard normal number for each of these minutes since 1970."""
        return np.asarray(self._noise[(minutes.astype(int) + _OFFSETS[name]) % _NOISE_MIN])

    def shown(self, name: str, true: Value, normal: Value) -> Value:
        """The reading of a sound probe."""
        probe = self.probes[name]
        value = self.gains[name] * true + probe.zero
        return value + (probe.noise + probe.relative_noise * value) * normal

    def shown_at(self, name: str, true: float, minute: int) -> float:
        """The same, for a single minute."""
        normal: float = self._noise.item((minute + _OFFSETS[name]) % _NOISE_MIN)
        return self.shown(name, max(true, 0.0), normal)


class ControlProbes:
    """One reading a minute of the `CONTROLLED` signals. The twin gets the very same readings.

    The control reads NaN from a probe that sends nothing, or that is flagged for maintenance.
    """

    def __init__(self, errors: ProbeErrors, instruments: Instruments, time_s: float) -> None:
        self.oxygen_mg_l = self.ammonium_mg_l = self.nitrate_mg_l = math.nan
        self.faults: Sequence[InjectedFault] = ()  # those that may act from now on
        self._errors, self._instruments = errors, instruments
        self._shares = [-math.expm1(-1 / errors.probes[name].response_min) for name in CONTROLLED]
        self._minute, self._last = int(time_s // 60), (time_s, 0.0, 0.0, 0.0)
        self._lagged = (0.0, 0.0, 0.0)
        self._filtrate_mg_l = [0.0] * MEMORY_MIN  # ammonium on its way to the analyser, by minute
        self._held_mg_l = [0.0, 0.0]
        self._readings: list[Sequence[float]] = []
        self._stuck_at: dict[InjectedFault, float] = {}

    def see(self, time_s: float, oxygen: float, ammonium: float, nitrate: float) -> None:
        """What is true where the probes hang, at the end of a step."""
        before_s, oxygen_0, ammonium_0, nitrate_0 = self._last
        self._last, shares = (time_s, oxygen, ammonium, nitrate), self._shares
        while (minute_s := 60 * self._minute + 60) <= time_s:
            part, (o2, nh4, no3) = (minute_s - before_s) / (time_s - before_s), self._lagged
            self._lagged = (
                o2 + shares[0] * (oxygen_0 + part * (oxygen - oxygen_0) - o2),
                nh4 + shares[1] * (ammonium_0 + part * (ammonium - ammonium_0) - nh4),
                no3 + shares[2] * (nitrate_0 + part * (nitrate - nitrate_0) - no3),
            )
            self._minute += 1
            self._read(self._minute)

    def readings(self, minutes: Array) -> dict[str, Array]:
        """At these successive minutes, none of them before those that were last asked for."""
        first = len(self._readings) - 1 - self._minute + int(minutes[0]) if minutes.size else 0
        rows = np.array(self._readings[first : first + minutes.size]).reshape(-1, len(CONTROLLED))
        return dict(zip(CONTROLLED, rows.T, strict=True))

    def forget(self) -> None:
        """All but the last hour."""
        del self._readings[:-MEMORY_MIN], self._filtrate_mg_l[:-MEMORY_MIN]

    def _read(self, minute: int) -> None:
        instruments, shown_at, held = self._instruments, self._errors.shown_at, self._held_mg_l
        (oxygen, ammonium, nitrate), filtrate = self._lagged, self._filtrate_mg_l
        filtrate.append(ammonium)
        if not minute % instruments.analyser_hold_min:
            whole, part = divmod(instruments.analyser_lag_min, 1)
            newer, older = filtrate[-1 - int(whole)], filtrate[-2 - int(whole)]
            held[0] = shown_at("ammonium", newer + part * (older - newer), minute)
        if not minute % instruments.nitrate_hold_min:  # the transmitter shows nothing below zero
            held[1] = max(shown_at("nitrate", nitrate, minute) + instruments.nitrate_bias_mg_l, 0.0)
        usable = shown = [shown_at("oxygen", oxygen, minute), *held]
        for fault in self.faults:
            if fault.start_s <= 60 * minute < fault.end_s and fault.signal in CONTROLLED:
                which, at = CONTROLLED.index(fault.signal), np.array([float(minute)])
                stuck_at = self._stuck_at.setdefault(fault, shown[which])
                noise = self._errors.normal("maintenance", at)
                spoiled = fault.distort(60 * at, np.array([shown[which]]), noise, stuck_at).item()
                usable = usable.copy()
                shown[which] = spoiled
                usable[which] = math.nan if fault.kind == "calibration" else spoiled
        self._readings.append(shown)
        self.oxygen_mg_l, self.ammonium_mg_l, self.nitrate_mg_l = usable

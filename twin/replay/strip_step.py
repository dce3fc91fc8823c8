"""What the measured signals did in one cycle's stripping step, and so what cutting it costs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from twin.config import ReactorConfig
from twin.engine.aeration.transfer import assumed_airflow_nm3_h, nominal_kla_per_h
from twin.engine.signals.scans import bridged
from twin.engine.signals.trace import MINUTE_S, Mask, Trace
from twin.records import CycleRecord

NUTRIENTS = ("ammonium", "phosphate")
# All assumed.
LEAST_COVERAGE = 0.8
HARDER_AIRFLOW_FACTOR = 1.1  # over the mean of the aerated reaction
HARDER_OXYGEN_MG_L = 1.0  # above the same; more air on a spent batch raises DO by several
OXYGEN_SHOWS_MIN = 10
SMALLEST_DRIVE_MG_L = 1.0


class Strength(NamedTuple):
    """Stripping beside the aerated part of the reaction, by airflow (Nm³/h) or DO (mg/L)."""

    signal: str
    stripping: float
    reaction: float

    @property
    def harder(self) -> bool:
        """Whether the step blows more than the reaction did anyway."""
        if self.signal == "airflow":
            return self.stripping > HARDER_AIRFLOW_FACTOR * self.reaction
        return self.stripping > self.reaction + HARDER_OXYGEN_MG_L


@dataclass(frozen=True, slots=True, kw_only=True)
class StripStep:
    """The curves hold what stopping at each of `minutes` would have given. Unknown is absent."""

    minutes: Array
    left_mg_l: dict[str, Array]  # by nutrient, in the water when settling starts
    repaid_nm3: Array | None  # air that the next reaction needs for the treatment left undone
    airflow_nm3_h: float  # measured, else assumed
    strength: Strength | None
    cycle_air_nm3: float | None  # all air of the cycle, if measured

    def end_mg_l(self, nutrient: str, strip_min: float = math.inf) -> float | None:
        """After that much stripping. A longer time than was applied earns no credit."""
        curve = self.left_mg_l.get(nutrient)
        return None if curve is None else float(np.interp(strip_min, self.minutes, curve))

    def net_share(self, strip_min: float) -> float:
        """Of the air that stopping early saves at first, the share that stays saved."""
        if (cut_min := float(self.minutes[-1]) - strip_min) <= 0:
            return 1.0
        if self.repaid_nm3 is None or self.airflow_nm3_h <= 0:
            return 0.0
        repaid_nm3 = float(np.interp(strip_min, self.minutes, self.repaid_nm3))
        return float(np.clip(1 - repaid_nm3 / (self.airflow_nm3_h * cut_min / 60), 0, 1))


def read_step(record: CycleRecord, reactor: ReactorConfig) -> StripStep | None:
    """None unless the cycle reacted and settled. A step that was skipped lasts no time."""
    assert record.detail is not None
    numbers = {name: v for name, v in record.values.items() if isinstance(v, float)}
    trace = _trace(record)
    if "settle_start" not in numbers or not trace.during("react").any():
        return None
    lag_min = numbers.get("analyser_lag_min", reactor.assume.analyser_lag_min)
    applied_min = numbers.get("strip_actual_min", 0.0)
    end_s = max(trace.periods("strip"), default=(0.0, numbers["settle_start"]))[1]
    minutes = np.linspace(0, applied_min, math.ceil(applied_min) + 1)
    time_s = end_s - (applied_min - minutes) * MINUTE_S
    # The readings at either end may belong to the step beside it.
    stripping = trace.between(time_s[0] + 1, end_s - 1)
    reacting = trace.within(record.detail.get("air", [])) & trace.during("react")
    reacting &= trace.time_s < time_s[0]
    airflow_nm3_h = trace.mean("airflow", stripping)
    if math.isnan(airflow_nm3_h):
        airflow_nm3_h = assumed_airflow_nm3_h(reactor)
    airflow_nm3_h = max(airflow_nm3_h, 0.0)

    repaid_nm3 = None
    if min(trace.coverage("oxygen", part) for part in (stripping, reacting)) >= LEAST_COVERAGE:
        water_c = numbers.get("temperature_c", reactor.assume.temperature_c)
        hours = _repaid_h(
            np.interp(time_s, trace.time_s, bridged(trace["oxygen"])),
            minutes,
            reaction_mg_l=trace.mean("oxygen", reacting),
            saturation_mg_l=o2_saturation_mg_l(water_c, reactor.depth_m),
            kla_per_h=float(nominal_kla_per_h(reactor, max(airflow_nm3_h, 1.0), water_c)),
        )
        # What leaves with the effluent is never treated. It counts as ammonium and phosphate.
        repaid_nm3 = airflow_nm3_h * hours * (1 - numbers.get("exchange_ratio_pct", 0.0) / 100)
    curves = {name: _left_mg_l(trace, name, time_s + lag_min * MINUTE_S) for name in NUTRIENTS}
    return StripStep(
        minutes=minutes,
        left_mg_l={name: curve for name, curve in curves.items() if curve is not None},
        repaid_nm3=repaid_nm3,
        airflow_nm3_h=airflow_nm3_h,
        strength=_strength(trace, stripping, reacting),
        cycle_air_nm3=_cycle_air_nm3(trace),
    )


def _trace(record: CycleRecord) -> Trace:
    assert record.detail is not None
    trends = record.detail["trends"]
    raw = {name: values.astype(np.float64) for name, values in trends["values"].items()}
    clean = {name: np.where(trends["flagged"][name], np.nan, raw[name]) for name in raw}
    time_s = trends["time_s"].astype(np.float64)
    return Trace(time_s=time_s, spans=record.detail["phases"], raw=raw, clean=clean)


def _left_mg_l(trace: Trace, name: str, shown_s: Array) -> Array | None:
    """The analyser's readings at the times when it shows each minute's water.

    It goes on sampling the mixed batch while the sludge settles. After an unaerated spell it
    first shows the still surface, so no earlier stop is taken to leave less than a later one.
    """
    window = trace.between(shown_s[0] - MINUTE_S, shown_s[-1] + MINUTE_S)
    seen_to_the_end = trace.coverage(name, trace.between(shown_s[-1], shown_s[-1] + MINUTE_S))
    if trace.coverage(name, window) < LEAST_COVERAGE or not seen_to_the_end:
        return None
    readings = np.interp(shown_s, trace.time_s[window], bridged(trace[name][window]))
    return np.maximum.accumulate(np.maximum(readings, 0.0)[::-1])[::-1]


def _repaid_h(
    oxygen_mg_l: Array,
    minutes: Array,
    *,
    reaction_mg_l: float,
    saturation_mg_l: float,
    kla_per_h: float,
) -> Array:
    """Hours at the stripping airflow that supply, at the reaction's DO, what the sludge took up
    from each minute on: the oxygen transferred, less what stayed dissolved."""
    drive_mg_l = np.maximum(saturation_mg_l - (oxygen_mg_l[1:] + oxygen_mg_l[:-1]) / 2, 0.0)
    by_step = drive_mg_l * np.diff(minutes) / 60 - np.diff(oxygen_mg_l) / kla_per_h
    remaining = np.append(np.cumsum(by_step[::-1])[::-1], 0.0)
    reaction_drive_mg_l = max(saturation_mg_l - reaction_mg_l, SMALLEST_DRIVE_MG_L)
    return np.asarray(np.maximum(remaining, 0.0) / reaction_drive_mg_l)


def _strength(trace: Trace, stripping: Mask, reacting: Mask) -> Strength | None:
    found = Strength("airflow", trace.mean("airflow", stripping), trace.mean("airflow", reacting))
    if math.isnan(found.stripping + found.reaction) and stripping.sum() >= OXYGEN_SHOWS_MIN:
        late = stripping & (np.cumsum(stripping) > stripping.sum() / 2)
        found = Strength("oxygen", trace.mean("oxygen", late), trace.mean("oxygen", reacting))
    return None if math.isnan(found.stripping + found.reaction) else found


def _cycle_air_nm3(trace: Trace) -> float | None:
    if trace.coverage("airflow", trace.during("react", "strip")) < 0.95:
        return None
    return float(np.maximum(bridged(trace["airflow"]), 0.0).sum()) / 60

"""How much oxygen transfer a reactor's air gives, before anything is learned."""

import math

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.gas import PUBLISHED_AIR_M_H, PUBLISHED_KLA_O2_PER_H, kla_o2_per_h
from twin.config.reactor import ReactorConfig
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines

KLA_THETA = 1.024  # assumed: the customary temperature coefficient
KLA_REFERENCE_C = 13.5  # of van Dijk's (2022) experiment
LONGEST_PULSE_S = 600.0  # assumed: air for no longer than this only mixes
LONGEST_LULL_S = 1200.0  # assumed


def assumed_airflow_nm3_h(reactor: ReactorConfig) -> float:
    """The configured airflow, else the one that gives the configured or the published kLa."""
    assume = reactor.assume
    share = (assume.kla_o2_per_h or PUBLISHED_KLA_O2_PER_H) / PUBLISHED_KLA_O2_PER_H
    return assume.airflow_nm3_h or share * PUBLISHED_AIR_M_H * reactor.area_m2


def stripping_airflow_nm3_h(reactor: ReactorConfig, baselines: Baselines) -> float:
    """What the last strippings were measured to take, else the assumed airflow."""
    return baselines.median("strip_airflow", assumed_airflow_nm3_h(reactor), count=5)


def nominal_kla_per_h(
    reactor: ReactorConfig, airflow_nm3_h: Array | float, temperature_c: float
) -> Array:
    """Oxygen transfer in proportion to airflow. A configured kLa holds at the assumed airflow."""
    at_assumed = float(kla_o2_per_h(assumed_airflow_nm3_h(reactor) / reactor.area_m2))
    site_factor = (reactor.assume.kla_o2_per_h or at_assumed) / at_assumed
    warmth = float(KLA_THETA ** (temperature_c - KLA_REFERENCE_C))
    return site_factor * warmth * kla_o2_per_h(airflow_nm3_h / reactor.area_m2)


def aeration_of(data: CycleData) -> tuple[float, float]:
    """When the reaction's air began, and when it last ran for longer than a pulse. NaN if never."""
    trace = data.trace
    strip_s = max(trace.periods("strip"), default=(math.inf, math.inf))[0]
    spans = [(start_s, min(end_s, strip_s)) for start_s, end_s in trace.air_spans]
    spans = [span for span in spans if data.cycle.start_s <= span[0] < span[1]]
    if not spans:
        return math.nan, math.nan
    lasting = [end_s for start_s, end_s in spans if end_s - start_s > LONGEST_PULSE_S]
    return spans[0][0], max(lasting, default=spans[-1][1])


def air_off_min(data: CycleData) -> float:
    """For how long no air has flowed. Zero before this cycle's first air."""
    spans = [span for span in data.trace.air_spans if span[0] >= data.cycle.start_s]
    return max(data.time_s - spans[-1][1], 0.0) / 60 if spans else 0.0


def aeration_has_ended(data: CycleData) -> bool:
    """Whether the reaction has had its air, and has gone without for longer than a lull."""
    return data.time_s - aeration_of(data)[1] > LONGEST_LULL_S

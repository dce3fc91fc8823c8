"""How much oxygen transfer a reactor's air gives, before anything is learned."""

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.gas import PUBLISHED_AIR_M_H, PUBLISHED_KLA_O2_PER_H, kla_o2_per_h
from soft_sensors.nitrogen.reaction_air import KLA_THETA
from twin.config.reactor import ReactorConfig
from twin.engine.cycles.baselines import Baselines

KLA_REFERENCE_C = 13.5  # of van Dijk's (2022) experiment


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

"""The power that stripping takes."""

from twin.config import ReactorConfig
from twin.engine.aeration.transfer import assumed_airflow_nm3_h

EFFICIENCY = 0.65  # assumed: of blower, motor and drive together
LOSSES_PA = 7_000.0  # assumed: in pipes and diffusers
INTAKE_K = 288.15  # assumed
_ATMOSPHERE_PA = 101_325.0
_NORMAL_K = 273.15
_WATER_PA_PER_M = 9_810.0
_ADIABATIC_EXPONENT = 2 / 7  # (γ − 1)/γ of air


def blower_kw(reactor: ReactorConfig, airflow_nm3_h: float | None) -> float:
    """The configured power, else that of compressing the airflow adiabatically to the floor."""
    if reactor.assume.blower_kw is not None:
        return reactor.assume.blower_kw
    if airflow_nm3_h is None:
        airflow_nm3_h = assumed_airflow_nm3_h(reactor)
    intake_m3_s = airflow_nm3_h / 3600 * INTAKE_K / _NORMAL_K
    ratio = 1 + (_WATER_PA_PER_M * reactor.depth_m + LOSSES_PA) / _ATMOSPHERE_PA
    work_j_m3 = _ATMOSPHERE_PA * (float(ratio**_ADIABATIC_EXPONENT) - 1) / _ADIABATIC_EXPONENT
    return intake_m3_s * work_j_m3 / EFFICIENCY / 1000

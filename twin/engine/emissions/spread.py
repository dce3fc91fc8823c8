"""How sure an emission is that rests on an estimated airflow, and what makes it least sure.

A spread is the standard deviation of the emission's logarithm. All limits are assumed.
"""

import math

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import n2o
from soft_sensors.nitrogen.ensemble import Z_90
from twin.engine.aeration.airflow import Airflow
from twin.engine.cycles.baselines import Baselines
from twin.engine.quality.zeros import zero_level
from twin.engine.signals.trace import Mask, Trace

TOLERANCE = 0.3
WIDEST_SPREAD = math.log1p(TOLERANCE) / Z_90  # the whole 90 % interval is within the tolerance
GAIN_SPREAD = 0.05  # of the analyser, and of a blower against its set value
ZERO_ERROR_PPM = 0.4  # what a zero may drift in a cycle, unseen
ROUNDED_TO_NM3_H = 100.0


def spreads_by_remedy(
    trace: Trace, baselines: Baselines, airflow: Airflow, rate_g_h: Array, known: Mask
) -> dict[str, float]:
    """Independent parts of the spread, each under the code that it gives if it is the largest."""
    total_g_h = max(float(rate_g_h[known].sum()), 1e-12)
    idle_g_h = n2o.offgas_emission_g_h(trace["n2o_offgas"], airflow.possible_nm3_h)
    zero_ppm = np.full(1, n2o.AMBIENT_PPM + _zero_error_ppm(trace, baselines))
    zero_g_h = n2o.offgas_emission_g_h(zero_ppm, airflow.nm3_h[known])
    rounded = airflow.stripping_nm3_h % ROUNDED_TO_NM3_H == 0
    spreads = {
        "airflow_rounded": rounded * ROUNDED_TO_NM3_H / math.sqrt(12) / airflow.stripping_nm3_h,
        "airflow_unseen": float(np.nansum(idle_g_h)) / total_g_h / Z_90,
        "offgas_zero_large": float(zero_g_h.sum()) / total_g_h,
    }
    if found := airflow.reaction:
        share = float(rate_g_h[known & airflow.estimated].sum()) / total_g_h
        spreads |= {
            "airflow_weak_balance": share * found.balance_spread,
            "airflow_low_oxygen": share * found.oxygen_spread,
            "airflow_unlike": share * found.exponent_spread,
        }
    return spreads


def combined(spreads: dict[str, float]) -> float:
    """The spread of the emission."""
    return math.hypot(GAIN_SPREAD, *spreads.values())


def _zero_error_ppm(trace: Trace, baselines: Baselines) -> float:
    """A zero that has moved counts long before validation calls it a fault."""
    zero_ppm = zero_level(trace, "n2o_offgas")
    moved_ppm = zero_ppm - baselines.median("zero:n2o_offgas", zero_ppm)
    return math.hypot(ZERO_ERROR_PPM, 0.0 if math.isnan(moved_ppm) else moved_ppm)

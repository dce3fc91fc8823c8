"""How sure an emission is that rests on an estimated airflow, and what makes it least sure.

A spread is the standard deviation of the emission's logarithm. All limits are assumed.
"""

import math

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import n2o
from soft_sensors.nitrogen.ensemble import Z_90
from twin.engine.cycles.baselines import Baselines
from twin.engine.emissions.airflow import LOW_OXYGEN, Airflow
from twin.engine.quality.zeros import zero_level
from twin.engine.signals.trace import Mask, Trace

TOLERANCE = 0.3
WIDEST_SPREAD = math.log1p(TOLERANCE) / Z_90  # the whole 90 % interval is within the tolerance
GAIN_SPREAD = 0.05  # of the analyser, and of a blower against its set value
ZERO_ERROR_PPM = 0.4  # what a zero may drift in a cycle, unseen
ROUNDED_TO_NM3_H = 100.0

_ROUNDED = "Give assume.airflow_nm3_h more exactly. The value looks rounded, and the flow is small."
_BALANCE = "Map airflow. The rise of DO while stripping tells too little about the oxygen uptake."
_UNLIKE = "Map airflow. The reaction's airflow differs too much from the stripping's to be scaled."
_UNSEEN = "Map airflow. The off-gas held N₂O while DO did not show whether air was flowing."
_ZERO = "Check the zero of the off-gas analyser. Its error may be large beside this little N₂O."


def spreads_by_remedy(
    trace: Trace, baselines: Baselines, airflow: Airflow, rate_g_h: Array, known: Mask
) -> dict[str, float]:
    """Independent parts of the spread, each under the reason that it gives if it is the largest."""
    total_g_h = max(float(rate_g_h[known].sum()), 1e-12)
    idle_g_h = n2o.offgas_emission_g_h(trace["n2o_offgas"], airflow.possible_nm3_h)
    zero_ppm = np.full(1, n2o.AMBIENT_PPM + _zero_error_ppm(trace, baselines))
    zero_g_h = n2o.offgas_emission_g_h(zero_ppm, airflow.nm3_h[known])
    rounded = airflow.stripping_nm3_h % ROUNDED_TO_NM3_H == 0
    spreads = {
        _ROUNDED: rounded * ROUNDED_TO_NM3_H / math.sqrt(12) / airflow.stripping_nm3_h,
        _UNSEEN: float(np.nansum(idle_g_h)) / total_g_h / Z_90,
        _ZERO: float(zero_g_h.sum()) / total_g_h,
    }
    if found := airflow.reaction:
        share = float(rate_g_h[known & airflow.estimated].sum()) / total_g_h
        spreads |= {
            _BALANCE: share * found.balance_spread,
            LOW_OXYGEN: share * found.oxygen_spread,
            _UNLIKE: share * found.exponent_spread,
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

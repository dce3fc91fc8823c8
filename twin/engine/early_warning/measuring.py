"""The columns that the early warnings need beside the rates."""

import math

import numpy as np

from soft_sensors.air_history import MIXING_IN_S
from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.cycle import WORK
from twin.engine.nutrients.indicators import LIMITING_AMMONIUM_MG_L, Figures
from twin.engine.signals.trace import MINUTE_S

LEAST_COVERAGE = 0.7


def watched_columns(data: CycleData) -> Figures:
    """Of a finished reaction."""
    trace, air, batch = data.trace, data.air, data.batch
    now = trace.between(data.cycle.start_s)
    aired, mixed = now & air.flowing(), now & air.flowing(after_s=MIXING_IN_S)
    working = now & trace.during(*WORK)
    ammonium = np.interp(trace.time_s + data.lag_min * MINUTE_S, trace.time_s, trace["ammonium"])
    # Air dissolves in proportion to what DO lacks of saturation.
    lack = 1 - trace["oxygen"] / o2_saturation_mg_l(batch.temperature_c, batch.depth_m)
    nm3_h = (trace["airflow"] * lack)[aired]
    nm3_h = nm3_h[np.isfinite(nm3_h)]
    metered = nm3_h.size > LEAST_COVERAGE * aired.sum()
    analysed = trace.coverage("phosphate", working) > LEAST_COVERAGE
    return {
        "oxygen_mg_l": trace.mean("oxygen", mixed & ~(ammonium <= LIMITING_AMMONIUM_MG_L)),
        "solids_g_l": trace.mean("solids", mixed),
        "po4_peak_mg_l": trace.values("phosphate", working).max() if analysed else math.nan,
        "standard_air_nm3": nm3_h.mean() * air.minutes / 60 if metered else math.nan,
    }

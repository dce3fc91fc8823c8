"""When an estimated airflow is not good enough to give an emission."""

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.reaction_air import SHORTEST_STRIP_MIN
from twin.engine.aeration.airflow import last_stripping
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.quality.zeros import zero_level
from twin.engine.signals.faults import Fault
from twin.reasons import Reason, because

# Both assumed.
LEAST_COVERAGE = 0.8  # of the aerated minutes, for a signal to count as there
LOWEST_OXYGEN_MG_L = 0.4  # nearer to the probe's zero, DO hardly tells whether air flows at all


def airflow_obstacle(data: CycleData, baselines: Baselines) -> Reason | None:
    """Why the estimate of a finished reaction is only a guess, and what to do."""
    trace, aerated, last_strip = data.trace, data.air.flowing(), last_stripping(data.trace)
    if not (data.reactor.assume.airflow_nm3_h or baselines.last("strip_airflow")):
        return because("airflow_unknown")
    if min(trace.coverage(name, aerated) for name in ("oxygen", "ammonium")) < LEAST_COVERAGE:
        return because("airflow_lacks_probe")
    if last_strip.sum() < SHORTEST_STRIP_MIN or trace.coverage("oxygen", last_strip) < 0.9:
        return because("airflow_lacks_stripping", minutes=SHORTEST_STRIP_MIN)
    for name in ("oxygen", "n2o_offgas"):
        if any(
            _stands_still(trace.values(name, part)) for part in (aerated & ~last_strip, last_strip)
        ):
            return because("probe_stood_still", signal=name)
    # What follows a drop to zero may be a calibration standard, which passes for a process.
    for name in ("oxygen", "ammonium"):
        if Fault(name, "dropout") in trace.faults:
            return because("probe_dropped", signal=name)
    if trace.mean("oxygen", aerated & ~last_strip) < LOWEST_OXYGEN_MG_L:
        return because("airflow_low_oxygen")
    if Fault("oxygen", "zero") in trace.faults:
        return because("oxygen_zero_moved")
    # An analyser shows nothing below zero, so there is no telling how far it has sunk.
    if zero_level(trace, "n2o_offgas") <= 0 < baselines.median("zero:n2o_offgas", 0.0):
        return because("offgas_zero_sunk")
    return None


def _stands_still(values: Array) -> bool:
    return values.size >= SHORTEST_STRIP_MIN and not np.ptp(values)

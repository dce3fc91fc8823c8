"""Whether ammonium and nitrate bear each other out while stripping. All limits are assumed.

Strong air at the end of a cycle leaves little room to denitrify, so the ammonium that goes must
show as nitrate. In the reaction, a probe that reads low cannot be told from good denitrification.
"""

import math

import numpy as np

from twin.engine.quality.trust import TOO_COARSE_MIN
from twin.engine.signals.faults import Fault
from twin.engine.signals.trace import MINUTE_S, Earlier, Trace, recurs

OXIC_MG_L = 3.0  # the mean DO from which little nitrate is lost
SHORTEST_MIN, MIXING_MIN = 15, 10
LEAST_FALL_MG_L = 0.4
# Nitrate formed over the fall of ammonium. It is about twice this if none is denitrified.
LEAST_YIELD = 0.7
READING_ERROR_MG_L = 0.2  # of four readings together; a small fall of ammonium proves little
UNEXPLAINED_MG_L = 0.8  # more than decay and nitrite give


def judge_yields(trace: Trace, earlier: Earlier, nitrogen_factor: float, lag_min: float) -> None:
    """Note what this cycle's stripping shows, and name the probes that read low in recent ones."""
    before, fallen, formed, oxygen = _stripping(trace, lag_min)
    low = {
        "nitrate": oxygen > OXIC_MG_L
        and fallen > LEAST_FALL_MG_L
        and formed < LEAST_YIELD * fallen - READING_ERROR_MG_L,
        "ammonium": formed > nitrogen_factor * before + UNEXPLAINED_MG_L,
    }
    faulty = {fault.signal for fault in trace.faults if fault.kind != "spike"}
    for name, shows in low.items():
        trace.signs[sign := f"underread:{name}"] = float(shows)
        if recurs(earlier(sign)) and name not in faulty:
            trace.faults = sorted([*trace.faults, Fault(name, "low")])


def _stripping(trace: Trace, lag_min: float) -> tuple[float, float, float, float]:
    """Ammonium at its start, how much of it went, the nitrate formed, and the mean DO."""
    start_s, end_s = trace.air.stripping or (0.0, 0.0)
    during = trace.between(start_s, end_s)
    ammonium, nitrate = trace["ammonium"][during], trace["nitrate"][during]
    if Fault("nitrate", "flat") in trace.faults:  # at zero, that may be the very fault
        nitrate = np.where(trace.raw["nitrate"][during] <= 0, 0.0, nitrate)
    short = end_s - start_s < SHORTEST_MIN * MINUTE_S or ammonium.size <= MIXING_MIN
    coarse = trace.steps_min.get("nitrate", 0.0) > TOO_COARSE_MIN
    if short or coarse or trace.air.airless or not np.isfinite(ammonium + nitrate).all():
        return math.nan, math.nan, math.nan, math.nan
    # The analyser trails. After a spell without air, mixing first lowers the nitrate at the probe.
    fallen = ammonium[min(round(lag_min), ammonium.size - 1)] - ammonium[-1]
    formed = nitrate[-1] - nitrate[: MIXING_MIN + 1].min()
    return float(ammonium.max()), float(fallen), float(formed), trace.mean("oxygen", during)

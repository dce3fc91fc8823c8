"""What the sludge-blanket level of a feed can teach the N₂ estimator."""

import numpy as np

from soft_sensors.nitrogen.blanket import BlanketLevel
from soft_sensors.nitrogen.hindcast import Hindcast
from twin.engine.cycle_data import CycleData

# All assumed.
_LEAST_READINGS = 5
_USABLE_SHARES = (0.05, 0.95)  # of the depth; beyond them a meter has found the floor or no edge


def blanket_observations(data: CycleData, past: Hindcast) -> list[BlanketLevel]:
    """None from a meter that is absent, stuck, or without an echo for most of the feed."""
    trace = data.trace
    if "blanket" not in trace.clean or not past.frames:
        return []
    frames, height_m = past.frames[-1], trace["blanket"]
    modelled_m = np.interp(trace.time_s, frames.time_s, frames.bed_height_m, np.nan, np.nan)
    still = np.isfinite(modelled_m)
    feeding = still & trace.during("feed")
    low_m, high_m = (share * past.setting.depth_m for share in _USABLE_SHARES)
    usable = feeding & (height_m > low_m) & (height_m < high_m)
    enough = usable.sum() >= max(_LEAST_READINGS, feeding.sum() / 2)
    if not enough or not np.ptp(trace.values("blanket", still)):
        return []
    return [BlanketLevel.of(height_m[usable], modelled_m[usable], past.setting)]

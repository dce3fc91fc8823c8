"""The moments of a cycle from which its N₂ hindcast goes on, so that no stretch is done twice."""

import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from soft_sensors.nitrogen.carrying import put_down
from soft_sensors.nitrogen.hindcast import Hindcast
from twin.engine.cycle_data import CycleData
from twin.engine.signals.held import BIN_S

_DRIVING = ("ammonium", "nitrate", "oxygen", "airflow", "n2o_offgas", "n2o_liquid")
SAME_BATCH_SHARE = 0.01  # assumed: well within the error of a flow meter


class Waypoint(NamedTuple):
    """A hindcast, and what validation then made of the signals that drove it."""

    kept: dict[str, Any]
    batch_m3: float
    verdicts: int  # a checksum

    @classmethod
    def at(cls, data: CycleData, past: Hindcast, *, framed: bool) -> Self:
        """Where this hindcast ends."""
        kept = put_down(past, framed=framed)
        return cls(kept, data.batch.volume_m3, _verdicts(data, past.time_s))

    def holds_in(self, data: CycleData) -> bool:
        """Later samples can show that a probe was frozen, or that the air stopped sooner."""
        time_s = self.kept["time_s"]
        return (
            time_s <= data.time_s
            and math.isclose(self.batch_m3, data.batch.volume_m3, rel_tol=SAME_BATCH_SHARE)
            and self.verdicts == _verdicts(data, time_s)
        )


def latest_that_holds(waypoints: Sequence[Waypoint], data: CycleData) -> Waypoint | None:
    """Without one, the hindcast starts from the last settling."""
    return next((point for point in reversed(waypoints) if point.holds_in(data)), None)


def _verdicts(data: CycleData, until_s: float) -> int:
    """Which minutes before that time can be used, and when air flowed."""
    trace = data.trace
    minutes = trace.time_s.searchsorted(until_s - BIN_S)  # without the moment itself
    unusable = np.isnan([trace.clean[name][:minutes] for name in _DRIVING if name in trace.clean])
    air_s = [
        (start_s, min(end_s, until_s)) for start_s, end_s in trace.air_spans if start_s < until_s
    ]
    return zlib.crc32(unusable.tobytes() + np.array(air_s, dtype="<f8").tobytes())

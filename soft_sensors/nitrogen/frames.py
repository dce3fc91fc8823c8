"""N₂ over depth and time, gathered for display."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.bed import LAYERS

FRAME_S = 300.0


@dataclass(frozen=True, slots=True)
class Frames:
    """Ensemble means at a series of times."""

    time_s: Array
    n2_mg_l: Array  # [time, layer]
    bed_height_m: Array  # NaN while mixed

    @classmethod
    def mixed(cls, start_s: float, step_s: float, n2_mg_l: Array) -> Self:
        """The steps of an aerated period."""
        steps = len(n2_mg_l)
        return cls(start_s + step_s * np.arange(1, steps + 1), n2_mg_l, np.full(steps, np.nan))

    @classmethod
    def join(cls, parts: list[Self], *, from_s: float = -math.inf) -> Self:
        """The parts in a row, keeping the last step of every `FRAME_S`."""
        time_s = np.concatenate([np.empty(0), *(part.time_s for part in parts)])
        keep = (np.diff(np.ceil(time_s / FRAME_S), append=math.inf) > 0) & (time_s >= from_s)
        return cls(
            time_s[keep],
            np.concatenate([np.empty((0, LAYERS)), *(part.n2_mg_l for part in parts)])[keep],
            np.concatenate([np.empty(0), *(part.bed_height_m for part in parts)])[keep],
        )

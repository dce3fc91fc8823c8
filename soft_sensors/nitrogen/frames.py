"""N₂ over depth and time, gathered for display."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.column import layer_depths_m
from soft_sensors.nitrogen.gas import N2_IN_AIR, n2_saturation_mg_l
from twin.stripping.bed import LAYERS
from twin.views import NitrogenField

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

    def view(
        self, *, depth_m: float, temperature_c: float, forecast_from_s: float, next_feed_s: float
    ) -> NitrogenField:
        """As the page and the report take it."""
        depths_m = layer_depths_m(depth_m, LAYERS)
        saturation_mg_l = n2_saturation_mg_l(temperature_c, depths_m)
        return NitrogenField(
            time_s=self.time_s,
            depth_m=depths_m,
            n2_mg_l=self.n2_mg_l.astype(np.float32),
            saturation_mg_l=saturation_mg_l,
            air_equilibrium_mg_l=N2_IN_AIR * saturation_mg_l,
            bed_top_m=depth_m - self.bed_height_m,
            forecast_from_s=forecast_from_s,
            next_feed_s=next_feed_s,
        )

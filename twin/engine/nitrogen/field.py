"""Dissolved N₂ over depth and time, as the page and the report draw it."""

import numpy as np

from soft_sensors.nitrogen.bed import LAYERS
from soft_sensors.nitrogen.column import layer_depths_m
from soft_sensors.nitrogen.frames import Frames
from soft_sensors.nitrogen.gas import N2_IN_AIR, n2_saturation_mg_l
from twin.views import NitrogenField


def nitrogen_field(
    frames: Frames,
    *,
    depth_m: float,
    temperature_c: float,
    forecast_from_s: float,
    next_feed_s: float,
) -> NitrogenField:
    """The frames, with the saturation that they are to be read against."""
    depths_m = layer_depths_m(depth_m, LAYERS)
    saturation_mg_l = n2_saturation_mg_l(temperature_c, depths_m)
    return NitrogenField(
        time_s=frames.time_s,
        depth_m=depths_m,
        n2_mg_l=frames.n2_mg_l.astype(np.float32),
        saturation_mg_l=saturation_mg_l,
        air_equilibrium_mg_l=N2_IN_AIR * saturation_mg_l,
        bed_top_m=depth_m - frames.bed_height_m,
        forecast_from_s=forecast_from_s,
        next_feed_s=next_feed_s,
    )


def revised_field(
    field: NitrogenField, frames: list[Frames], *, feed_s: float, end_s: float
) -> NitrogenField:
    """The field with its forecast replaced by the hindcast of what followed."""
    past = field["time_s"] <= field["forecast_from_s"]
    depth_m = float(field["depth_m"][0] + field["depth_m"][-1])
    before = (field["time_s"], field["n2_mg_l"], depth_m - field["bed_top_m"])
    kept = Frames(*(part[past].astype(np.float64) for part in before))
    joined = Frames.join([kept, *frames])
    return field | {
        "time_s": joined.time_s,
        "n2_mg_l": joined.n2_mg_l.astype(np.float32),
        "bed_top_m": depth_m - joined.bed_height_m,
        "forecast_from_s": end_s,
        "next_feed_s": feed_s,
    }

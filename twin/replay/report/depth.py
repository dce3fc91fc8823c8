"""One cycle's N₂ deficit over depth and time."""

from datetime import tzinfo

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twin.replay.report.drawing import INK, MUTED, as_days, date_axis, panels
from twin.views import CycleDetail, NitrogenField, PhaseSpan

LEVELS_MG_L = (-2, 0, 2, 4, 6, 9, 12, 16)
_BELOW_ZERO, _NEAR_ZERO = ("#b02a19", "#ec8a70"), "#fdf3dc"
COLOURS = (
    *_BELOW_ZERO,
    _NEAR_ZERO,
    "#e3eef7",
    "#c5dcf0",
    "#a0c5e6",
    "#77a9d9",
    "#528cc7",
    "#376fae",
)
_NAMED_SHARE = 0.05  # a narrower phase has no room for its name


def deficit_field(detail: CycleDetail, zone: tzinfo) -> Figure | None:
    """None if the cycle has no estimate."""
    field = detail["nitrogen"]
    if field is None or field["time_s"].size < 2:
        return None
    figure, (axes,) = panels(2.5)
    x, depth_m = as_days(field["time_s"]), field["depth_m"]
    floor_m = float(depth_m[0] + depth_m[-1])
    # Layers are known at their centres; the outer ones reach to the surface and the floor.
    deficit_mg_l = np.pad((field["saturation_mg_l"] - field["n2_mg_l"]).T, ((1, 1), (0, 0)), "edge")
    depths_m = [0.0, *depth_m, floor_m]
    filled = axes.contourf(x, depths_m, deficit_mg_l, LEVELS_MG_L, colors=COLOURS, extend="both")
    filled.set_rasterized(True)
    axes.fill_between(x, 0, field["bed_top_m"], color="white", alpha=0.55, linewidth=0)
    axes.plot(x, field["bed_top_m"], color=INK, linewidth=1.4)
    _name_phases(axes, detail["phases"], field)
    axes.set(xlim=(x[0], x[-1]), ylim=(floor_m, 0))
    axes.set_ylabel("Depth, m")
    axes.grid(visible=False)
    date_axis(axes, zone, ticks=10)
    return figure


def _name_phases(axes: Axes, phases: list[PhaseSpan], field: NitrogenField) -> None:
    first_s, last_s = field["time_s"][0], field["time_s"][-1]
    spans = [(span["phase"], span["start_s"]) for span in phases if span["phase"] != "idle"]
    if np.isfinite(field["next_feed_s"]):
        forecast = field["forecast_from_s"] < last_s
        spans.append(("next feed (forecast)" if forecast else "next feed", field["next_feed_s"]))
    ends_s = [*(start_s for _, start_s in spans[1:]), last_s]
    for (name, start_s), end_s in zip(spans, ends_s, strict=True):
        left, right = as_days([max(start_s, first_s), end_s])
        if start_s > first_s:
            axes.axvline(left, color=MUTED, linewidth=0.6, linestyle=(0, (3, 3)))
        if end_s - max(start_s, first_s) > _NAMED_SHARE * (last_s - first_s):
            place = axes.get_xaxis_transform()
            axes.text((left + right) / 2, 1.03, name, ha="center", transform=place, color=INK)

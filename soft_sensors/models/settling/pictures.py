"""Settling profiles as a figure."""

from collections.abc import Sequence

from matplotlib import colormaps
from matplotlib.figure import Figure

from soft_sensors.compiled import Array


def profiles_figure(
    history_g_l: Array, times_min: Array, depth_m: Array, from_um: Sequence[int]
) -> Figure:
    """One panel per sieve class and one for their sum, with a profile for each time."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle("Settling by size class (simulated)")
    panels = [(f"From {size} µm", history_g_l[:, j]) for j, size in enumerate(from_um)]
    panels.append(("All sludge", history_g_l.sum(axis=1)))
    for place, (title, profiles) in enumerate(panels, start=1):
        axes = figure.add_subplot(2, (len(panels) + 1) // 2, place)
        for moment, minute in enumerate(times_min):
            colour = colormaps["viridis_r"]((moment + 1) / len(times_min))
            axes.plot(profiles[moment], depth_m, color=colour, label=f"{minute:.3g} min")
        axes.set(title=title, xlabel="g/L", ylabel="Depth (m)", xlim=(0, None))
        axes.set_ylim(depth_m[-1] + depth_m[0], 0)
    axes.legend(frameon=False, loc="upper right")
    return figure

"""A start-up as a figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from soft_sensors.models.granulation.population import Origin
from soft_sensors.models.granulation.startup import LORENZ_POINTS, StartUp

_CLASSES = {
    "flocs": ("Flocs, under 200 µm", "#56b4e9"),
    "small": ("Small granules", "#009e73"),
    "large": ("Large granules, over 1 mm", "#e69f00"),
}
_ORIGINS = {
    Origin.SEED: ("From the seed", "#999999"),
    Origin.FLOC: ("Grown from flocs", "#0072b2"),
    Origin.BREAKAGE: ("From breakage", "#d55e00"),
}


def startup_figure(startup: StartUp, title: str) -> Figure:
    """Sludge and its age by size class, the last day's sizes, and who got the substrate."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle(f"{title} (simulated)", parse_math=False)
    for place, draw in enumerate((_sludge, _ages, _sizes, _lorenz), start=1):
        axes = figure.add_subplot(2, 2, place)
        draw(axes, startup)
        axes.legend(loc="upper left", frameon=False, fontsize="small")
    return figure


def _sludge(axes: Axes, startup: StartUp) -> None:
    daily = startup.daily
    axes.stackplot(
        daily["day"],
        [daily[f"{name}_g_l"] for name in _CLASSES],
        labels=[label for label, _ in _CLASSES.values()],
        colors=[colour for _, colour in _CLASSES.values()],
    )
    axes.plot(daily["day"], daily["selection_pressure_m_h"], "k--", label="Selection pressure")
    axes.set(xlabel="Day", ylabel="Sludge (g/L); selection pressure (m/h)")
    axes.margins(x=0, y=0.3)


def _ages(axes: Axes, startup: StartUp) -> None:
    daily = startup.daily
    for name, (label, colour) in _CLASSES.items():
        axes.plot(daily["day"], daily[f"{name}_age_d"], color=colour, label=label)
    axes.set(xlabel="Day", ylabel="Mean age (days)", ylim=(0, None))


def _sizes(axes: Axes, startup: StartUp) -> None:
    sludge = startup.population
    edges_um = np.geomspace(20, 12_000, 56)
    below = np.zeros(edges_um.size - 1)
    for origin, (label, colour) in _ORIGINS.items():
        own = sludge[sludge.origin == origin]
        above = below + np.histogram(own.diameter_um, edges_um, weights=own.g_l)[0]
        axes.stairs(above, edges_um, baseline=below, fill=True, color=colour, label=label)
        below = above
    axes.set(xscale="log", xlabel="Size on the last day (µm)", ylabel="Sludge (g/L)")
    axes.margins(y=0.3)


def _lorenz(axes: Axes, startup: StartUp) -> None:
    last = len(startup.lorenz) - 1
    for day in sorted({1, startup.milestones.lag_d or last, last}):
        label = f"Day {day}: Gini {startup.daily['gini'][day]:.3f}"
        axes.plot(LORENZ_POINTS, startup.lorenz[day], label=label)
    axes.plot([0, 1], [0, 1], "k:", label="Equal shares")
    axes.set(xlabel="Share of the particles, poorest first", ylabel="Share of the stored substrate")

"""Figures of simulated aggregates. The caller saves them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from soft_sensors.models.morphology.aggregate import Aggregate
from soft_sensors.models.morphology.flow import (
    ANGLES_RAD,
    LOG_RADII,
    flow_past_circle,
    reynolds_number,
)
from soft_sensors.models.morphology.thiele import RT_THRESHOLD

PUBLISHED_CIRCULARITY = {0.02: 0.1, RT_THRESHOLD: 0.65}  # Wu et al. (2020), §3.3


def aggregate_figure(aggregate: Aggregate) -> Figure:
    """The shape, the substrate and flow around it, and how it came about."""
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    shape, around, history = figure.subplots(1, 3)
    trial = aggregate.trial
    start = " as each batch starts" if trial.environment.batch else ""
    figure.suptitle(
        f"Simulated aggregate: RT {trial.rt:.3g}, {trial.environment.substrate_mg_l:.3g} mg/L "
        f"and shear {trial.environment.shear_per_s:g}/s{start}, seed {trial.seed}"
    )
    _draw_shape(shape, aggregate)
    shape.set(title=f"Circularity {aggregate.circularity:.2f}", xlabel="µm", ylabel="µm")
    _draw_surroundings(figure, around, aggregate)
    history.plot(aggregate.diameters_um, aggregate.circularities, label="Circularity")
    history.plot(aggregate.diameters_um, trial.rt_at(aggregate.diameters_um), label="RT")
    history.axhline(RT_THRESHOLD, color="0.5", linestyle=":", label="RT threshold")
    history.set(title=f"Growth over {aggregate.age_d[-1]:.1f} days", xlabel="Diameter (µm)")
    history.set_ylim(0, 1.05)
    history.legend()
    return figure


def sweep_figure(aggregates: Sequence[Aggregate]) -> Figure:
    """Circularity against RT for each shear, below the shapes of the first shear and seed."""
    first = aggregates[0].trial
    series: dict[float, dict[float, list[Aggregate]]] = {}
    for aggregate in aggregates:
        by_rt = series.setdefault(aggregate.trial.environment.shear_per_s, {})
        by_rt.setdefault(aggregate.trial.rt, []).append(aggregate)
    examples = [group[0] for group in series[first.environment.shear_per_s].values()]

    figure = Figure(figsize=(11, 6.2), layout="constrained")
    figure.suptitle(f"Simulated aggregates of {first.diameter_um:g} µm")
    grid = figure.add_gridspec(2, len(examples), height_ratios=(1, 3))
    for column, example in enumerate(examples):
        axes = figure.add_subplot(grid[0, column])
        _draw_shape(axes, example)
        axes.set_title(f"RT {example.trial.rt:.3g}", fontsize=10)
        axes.set_axis_off()
    curve = figure.add_subplot(grid[1, :])
    for shear_per_s, by_rt in series.items():
        rts = sorted(by_rt)
        values = np.array([[each.circularity for each in by_rt[rt]] for rt in rts])
        mean = values.mean(axis=1)
        spread = np.abs([values.min(axis=1) - mean, values.max(axis=1) - mean])
        curve.errorbar(rts, mean, spread, marker="o", capsize=3, label=f"Shear {shear_per_s:g}/s")
    published = PUBLISHED_CIRCULARITY
    curve.plot(list(published), list(published.values()), "k*", ms=12, label="Wu et al. (2020)")
    curve.axvline(RT_THRESHOLD, color="0.5", linestyle=":")
    curve.set(xscale="log", xlabel="RT", ylabel="Circularity (mean and range)", ylim=(0, 1))
    curve.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    curve.legend(loc="lower right")
    return figure


def _draw_shape(axes: Axes, aggregate: Aggregate) -> None:
    centre, cell_um = aggregate.substrate.border, aggregate.trial.parameters.cell_um
    edges = np.arange(len(aggregate.biomass_mg_l) + 1) - 0.5
    axes.pcolormesh(
        (edges - centre.x) * cell_um,
        (edges - centre.y) * cell_um,
        np.ma.masked_equal(aggregate.biomass_mg_l.T, 0),
        cmap="YlOrBr",
        vmin=0,
        vmax=aggregate.trial.parameters.kinetics.biomass_mg_l,
    )
    _frame(axes, 0.55 * aggregate.trial.diameter_um)


def _draw_surroundings(figure: Figure, axes: Axes, aggregate: Aggregate) -> None:
    field, environment = aggregate.substrate, aggregate.trial.environment
    border, cell_um = field.border, aggregate.trial.parameters.cell_um
    mesh = axes.pcolormesh(
        (field.edges[0] - border.x) * cell_um,
        (field.edges[1] - border.y) * cell_um,
        field.grid_mg_l.T,
        vmin=0,
        vmax=environment.substrate_mg_l,
    )
    figure.colorbar(mesh, label="Substrate (mg/L)")
    x, y = (np.arange(len(aggregate.biomass_mg_l)) - at for at in (border.x, border.y))
    cells = aggregate.biomass_mg_l.T > 0
    axes.contour(x * cell_um, y * cell_um, cells, [0.5], colors="w", linewidths=0.6)
    radius_um = border.radius * cell_um
    if environment.velocity_m_s:
        flow = flow_past_circle(reynolds_number(radius_um * 1e-6, environment.velocity_m_s))
        for side in (-1, 1):
            turned = 1j * (side * ANGLES_RAD + aggregate.downstream_rad)
            nodes = radius_um * np.exp(LOG_RADII[:, None] + turned)
            levels = np.linspace(0.15, 1.5, 10) ** 2
            axes.contour(nodes.real, nodes.imag, flow.stream, levels, colors="0.5", linewidths=0.6)
    axes.set(title="Stagnant layer and streamlines", xlabel="µm")
    _frame(axes, 1.6 * radius_um)


def _frame(axes: Axes, reach_um: float) -> None:
    axes.set(xlim=(-reach_um, reach_um), ylim=(-reach_um, reach_um), aspect="equal")

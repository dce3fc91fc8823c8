"""Figures of the nutrient experiments."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from soft_sensors.models.biokinetics.outcome import Outcome
from soft_sensors.models.biokinetics.stoichiometry import COMPONENTS, N2, NH4, NO3, PO4, SOLUTES

_NAMES = [{"pao": "PAO", "pha": "PHA"}.get(name, name) for name in COMPONENTS]


def _figure(title: str, columns: int, rows: int) -> Figure:
    figure = Figure(figsize=(max(3.6 * columns, 6) + 1.6, 3 * rows + 0.5), layout="constrained")
    figure.suptitle(f"{title} (simulated)")
    return figure


def cycles_figure(outcomes: Mapping[str, Outcome]) -> Figure:
    """For each run: a stable cycle, the effluent over the days, and who stores the PHA."""
    figure = _figure("Nutrient removal", len(outcomes), 3)
    panels = figure.subplots(3, len(outcomes), sharey="row", squeeze=False)
    for (cycle_axes, days_axes, pha_axes), (name, outcome) in zip(
        panels.T, outcomes.items(), strict=True
    ):
        cycle = outcome.typical
        cycle_axes.axvspan(*cycle.minutes[list(cycle.aeration)], color="0.93", label="aerated")
        for solute in range(N2):
            cycle_axes.plot(cycle.minutes, cycle.water[:, solute], label=_NAMES[solute])
        cycle_axes.set(title=name, xlabel="Minutes")
        for solute in (NH4, NO3, PO4):
            days_axes.plot(outcome.days, outcome.effluent[:, solute], color=f"C{solute}")
        days_axes.set(xlabel="Days")
        sizes = [f"{size / 1000:g}" for size in outcome.granules.diameters_um]
        pha_axes.bar(sizes, outcome.stored_pha_mg_l(), color="0.5")
        pha_axes.set(xlabel="Granule size (mm)")
    labels = ("Mean over the depth (mg/L)", "Effluent (mg/L)", "PHA stored in a feed (mg/L)")
    for axes, label in zip(panels[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    handles, _ = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure


def profiles_figure(outcomes: Mapping[str, Outcome]) -> Figure:
    """For each run: the solids over the radius of its smallest, a middle and its largest size."""
    classes = len(next(iter(outcomes.values())).granules.diameters_um)
    sizes = np.unique([0, (classes - 1) // 2, classes - 1])
    figure = _figure("Inside the granules, at the end of a cycle", sizes.size, len(outcomes))
    panels = figure.subplots(len(outcomes), sizes.size, sharey=True, squeeze=False)
    for row, (name, outcome) in zip(panels, outcomes.items(), strict=True):
        granules, profiles = outcome.granules, outcome.stable_cycles[-1].profiles
        for axes, size in zip(row, sizes, strict=True):
            radius_mm = 1000 * granules.radii_m[size] * granules.centres
            for solid in range(SOLUTES, len(COMPONENTS)):
                axes.plot(radius_mm, profiles[solid, :, size] / 1000, label=_NAMES[solid])
            title = f"{name}: {granules.diameters_um[size] / 1000:g} mm"
            axes.set(title=title, xlabel="From the centre (mm)")
        row[0].set_ylabel("kg COD or P per m³")
    handles, _ = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure

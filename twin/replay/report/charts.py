"""The charts over all cycles."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, tzinfo
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twin.lab import LabResult
from twin.records import bounds_of, lab_bounds_of
from twin.replay.comparison import SLUDGE_COLUMNS, column, has_advice
from twin.replay.report.drawing import (
    AMBER,
    BLUE,
    FAINT,
    GREEN,
    INK,
    MUTED,
    RAIN,
    RED,
    SERIES,
    CycleAxis,
    as_days,
    date_axis,
    panels,
)
from twin.replay.report.findings import ReactorFindings
from twin.replay.report.wording import month
from twin.replay.scenarios import WhatIf
from twin.replay.trial import FieldTrial
from twin.views import Numbers

TRIAL_SHADE = "#e9f1fb"
_SLUDGE_PANELS = {
    "mlss": "All sludge (MLSS), g/L",
    "flocs": "Flocs, below 200 µm, g/L",
    "small": "Small granules, 200 to 1000 µm, g/L",
    "large": "Large granules, above 1000 µm, g/L",
}
_WHAT_IF_TITLES = ("MLSS, g/L", "Granules, % of the sludge", "Median size, µm")
_CLASS_EDGES_UM = (200.0, 1000.0)
_EDGE_TOLERANCE = 0.1  # a 212 µm sieve stands for 200 µm


def _axis(reactor: ReactorFindings, zone: tzinfo) -> CycleAxis:
    return CycleAxis([cycle.start_s for cycle in reactor.cycles], zone, few=reactor.few)


def _dots(
    axes: Axes, axis: CycleAxis, y: Numbers, colour: str, where: Any, label: str, size: float = 1
) -> None:
    axes.scatter(
        axis.x[where],
        y[where],
        size * axis.dot,
        colour,
        linewidths=0,
        rasterized=axis.dense,
        zorder=3,
        label=label if where.any() else None,
    )


def _from_zero(axes: Axes) -> None:
    axes.set_ylim(0, 1.12 * max(axes.dataLim.y1, 1e-3))


def stripping(reactor: ReactorFindings, zone: tzinfo) -> Figure:
    """Advised against applied."""
    cycles, axis = reactor.cycles, _axis(reactor, zone)
    advised, applied = column(cycles, "strip_advice_min"), column(cycles, "strip_actual_min")
    own = np.array([has_advice(cycle) for cycle in cycles])
    longer = own & (advised >= applied + 0.5)
    figure, (axes,) = panels(2.5)
    if axis.few:
        axes.bar(axis.x, applied, min(0.5, 0.05 * len(cycles)), color="#d5dade", label="Applied")
    else:
        axes.plot(
            *axis.broken(applied), color=INK, linewidth=1, rasterized=axis.dense, label="Applied"
        )
    _dots(axes, axis, advised, FAINT, ~own, "No advice")
    _dots(axes, axis, advised, BLUE, own & ~longer, "Advised")
    _dots(axes, axis, advised, RED, longer, "Advised for longer than applied")
    missed = [cycle.misses_risk() for cycle in cycles]
    _dots(axes, axis, advised, AMBER, own & missed, "Advised, but above the accepted risk")
    axes.set_title("Stripping time, min")
    _from_zero(axes)
    axis.label(axes)
    return figure


def risk(reactor: ReactorFindings, zone: tzinfo) -> Figure:
    """The deficit after each stripping, above the turbidity of the feed that followed."""
    cycles, axis = reactor.cycles, _axis(reactor, zone)
    deficit, low, high = (column(cycles, name) for name in bounds_of("n2_deficit", "mg_l"))
    turbidity = column(cycles, "next_feed_turbidity_fnu")
    risky = np.array([reactor.is_at_risk(cycle) for cycle in cycles])
    figure, (upper, *lower) = panels(4.0, 2) if np.isfinite(turbidity).any() else panels(2.4)
    width, shade = (2.0, 0.45) if axis.few else (0.6, 0.2)
    upper.vlines(axis.x, low, high, BLUE, linewidth=width, alpha=shade, rasterized=axis.dense)
    upper.axhline(0, color=RED, linewidth=0.8)
    _dots(upper, axis, deficit, BLUE, ~risky, "Deficit, with its 90 % interval")
    _dots(upper, axis, deficit, RED, risky, "Cycle at risk", 1 if axis.few else 1.6)
    upper.set_title("Smallest N₂ deficit in the bed during the next feed, mg/L (estimated)")
    for axes in lower:
        seen = np.array([cycle.values["degassing_seen"] is True for cycle in cycles])
        rain = np.array([*(cycle.values["weather"] == "rain" for cycle in cycles[1:]), False])
        _dots(axes, axis, turbidity, MUTED, ~risky & ~rain, "Turbidity")
        _dots(axes, axis, turbidity, RAIN, ~risky & rain, "In rain")
        _dots(axes, axis, turbidity, RED, risky, "Cycle at risk", 1 if axis.few else 1.6)
        rings = {"facecolors": "none", "edgecolors": INK, "linewidths": 0.7}
        rings["label"] = "Turbidity rose as in degassing" * bool(seen.any())
        axes.scatter(axis.x[seen], turbidity[seen], 30 + 2 * axis.dot, **rings)  # type: ignore[arg-type]
        axes.set_title("Effluent turbidity in that feed, FNU (from the probe)")
        _from_zero(axes)
    axis.label(figure.axes[-1])
    return figure


def sludge(reactor: ReactorFindings, zone: tzinfo) -> Figure:
    """The estimate by size class, with the lab's results and the interval for those."""
    axis, lab = _axis(reactor, zone), reactor.lab
    figure, grid = panels(3.9, 2, 2)
    lab_x, lab_g_l = axis.at([r.sampled_s for r in lab]), [lab_classes_g_l(r) for r in lab]
    for at, (axes, (stem, title)) in enumerate(zip(grid, _SLUDGE_PANELS.items(), strict=True)):
        estimate, *ends = bounds_of(stem, "g_l")
        names = estimate, *(lab_bounds_of(stem, "g_l") if lab else ends)
        x, mid, low, high = axis.broken(*(column(reactor.cycles, name) for name in names))
        if axis.few:
            axes.vlines(x, low, high, BLUE, linewidth=2, alpha=0.45)
            axes.scatter(x, mid, 20, BLUE, linewidths=0)
        else:
            axes.fill_between(x, low, high, color=BLUE, alpha=0.16, lw=0, rasterized=axis.dense)
            axes.plot(x, mid, color=BLUE, linewidth=1.2, rasterized=axis.dense)
        found_g_l, label = [g_l[at] for g_l in lab_g_l], "Lab result" * bool(lab)
        axes.scatter(lab_x, found_g_l, 12, INK, marker="D", lw=0, zorder=3, label=label)
        axes.set_title(title)
        _from_zero(axes)
        axis.label(axes, ticks=7)
    return figure


def lab_classes_g_l(result: LabResult) -> list[float]:
    """MLSS, flocs, small and large granules; NaN for a class that its sieves do not separate."""
    finer_g_l = np.cumsum(result.g_l) * result.total_g_l / (sum(result.g_l) or 1.0)
    cuts_g_l = []
    for edge_um in _CLASS_EDGES_UM:
        off = [abs(sieve_um / edge_um - 1) for sieve_um in result.sieves_um]
        fits = bool(off) and min(off) <= _EDGE_TOLERANCE
        cuts_g_l.append(finer_g_l[np.argmin(off)] if fits else np.nan)
    return [result.total_g_l, *np.diff([0.0, *cuts_g_l, result.total_g_l]).tolist()]


def sludge_what_if(reactor: ReactorFindings, scenarios: Sequence[WhatIf], zone: tzinfo) -> Figure:
    """The sludge under each selection pressure, in the colours of SERIES."""
    axis = _axis(reactor, zone)
    figure, row = panels(2.4, 1, 3)
    for axes, name, title in zip(row, SLUDGE_COLUMNS, _WHAT_IF_TITLES, strict=True):
        for at, scenario in enumerate(scenarios):
            cycles = reactor.results.cycles(reactor.name, scenario)
            line = axis.broken(column(cycles, name))
            axes.plot(
                *line, color=SERIES[at % len(SERIES)], marker="." * axis.few, rasterized=axis.dense
            )
        axis.label(axes, ticks=4)
        axes.set_title(title)
        _from_zero(axes)
    return figure


def n2o(months: Sequence[Mapping[str, Any]]) -> Figure:
    """Emission by month, beside the IPCC's default."""
    figure, (axes,) = panels(2.3)
    x, width = np.arange(len(months)), min(0.6, 0.06 * len(months))
    emitted, default = (
        np.array([m[k] for m in months], float) for k in ("emitted_kg_n", "ipcc_kg_n")
    )
    axes.bar(x, emitted, width, color=GREEN, label="Emitted")
    axes.hlines(default, x - 0.6 * width, x + 0.6 * width, INK, linewidth=1.5, label="IPCC default")
    step = -(-len(months) // 14)
    axes.set_xticks(x[::step], [month(m["period"]).replace(" ", "\n") for m in months[::step]])
    axes.set_xlim(-0.6, len(months) - 0.4)
    axes.set_title("N₂O emitted, kg N")
    _from_zero(axes)
    return figure


def trial(found: FieldTrial, zone: tzinfo) -> Figure:
    """Daily means of both reactors, with the stop limits and the cycles that passed them."""

    def at(day: date) -> float:
        return float(as_days([datetime.combine(day, time(), zone).timestamp()])[0])

    measured = {quantity: days for quantity, days in found.daily.items() if days}
    rows = -(-len(measured) // 2)
    figure, grid = panels(1.9 * rows + 0.1, rows, 2)
    every = [day for days in measured.values() for day in days]
    first, last = min(every), max(every)
    calendar = [date.fromordinal(n) for n in range(first.toordinal(), last.toordinal() + 1)]
    x = np.array([at(day) + 0.5 for day in calendar])
    for axes, (quantity, days) in zip(grid, measured.items(), strict=False):
        own, sister = np.array([days.get(day, (np.nan, np.nan)) for day in calendar]).T
        if found.config.start <= last:
            axes.axvspan(at(max(found.config.start, first)), x[-1] + 1, color=TRIAL_SHADE, zorder=0)
        for step in (day for day in found.config.steps if first <= day <= last):
            axes.axvline(at(step), color="white", linewidth=2, zorder=0.5)
        for values, colour in ((sister, MUTED), (own, BLUE)):
            axes.plot(x, values, color=colour, linewidth=1.2, marker="." * (x.size < 15))
        for limit in (limit for limit in found.limits if limit.quantity is quantity):
            axes.axhline(limit.limit, color=RED, linewidth=0.8)
            start_s, values = np.array(limit.passed).reshape(-1, 2).T
            axes.scatter(as_days(start_s), values, 10, RED, linewidths=0, zorder=3)
        axes.set_title(f"{quantity.label}, {quantity.unit}")
        axes.set_xlim(x[0] - 0.5, x[-1] + 0.5)
        date_axis(axes, zone, ticks=7)
        _from_zero(axes)
    for axes in grid[len(measured) :]:
        axes.set_visible(False)
    return figure

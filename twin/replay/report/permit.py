"""The permit in the report: its means as run and as advised, their file, and their chart."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from connectors.clock import DAY_S
from twin.config import Config
from twin.engine.permit.discharge import READINGS
from twin.engine.permit.means import PermitMean, Standing, permit_means, standing
from twin.lab.findings import EffluentSample, Finding
from twin.records import OutputColumn
from twin.replay.gains import CycleGain
from twin.replay.report.drawing import BLUE, INK, RED, as_days, date_axis, panels
from twin.replay.report.wording import counted, figure, signed
from twin.replay.segment import ReplayedCycle
from twin.replay.yearly import effluent_change
from twin.store.outputs.cycles_csv import csv_text

STANDING_WORDS = {"within": "within", "unsure": "too close to tell", "above": "above"}
_TEXTS = ("quantity", "mean_over", "period", "basis", "standing", "advised_standing")
_NUMBERS = (
    *("limit_mg_l", "mean_mg_l", "low_mg_l", "high_mg_l"),
    *("advised_mg_l", "advised_low_mg_l", "advised_high_mg_l"),
    *("days", "period_days", "volume_m3", "probed_pct", "unseen_mg_l", "samples"),
)


class PermitRow(PermitMean):
    """With the same mean had the advice been followed. None where that cannot be told."""

    advised_mg_l: float | None
    advised_low_mg_l: float | None
    advised_high_mg_l: float | None
    advised_standing: Standing | None


def permit_rows(
    cycles: Sequence[ReplayedCycle],
    gains: Sequence[CycleGain],
    found: Sequence[Finding],
    config: Config,
) -> list[PermitRow]:
    """Every period of the permit, and every day."""
    gains = sorted(gains, key=lambda gain: gain.end_s)
    ends_s, rows = [gain.end_s for gain in gains], list[PermitRow]()
    for mean in permit_means((cycle.values for cycle in cycles), found, config, every_day=True):
        within = gains[slice(*np.searchsorted(ends_s, (mean["from_s"], mean["to_s"])))]
        mg_l = low_mg_l = high_mg_l = stands = None
        if change := effluent_change(within, mean["quantity"]):
            mg_l = max(mean["mean_mg_l"] + change.value, 0.0)
            reach_mg_l = float(np.hypot(mean["high_mg_l"] - mean["mean_mg_l"], change.reach))
            low_mg_l, high_mg_l = max(mg_l - reach_mg_l, 0.0), mg_l + reach_mg_l
            stands = standing(low_mg_l, high_mg_l, mean["limit_mg_l"])
        rows.append(
            PermitRow(
                **mean,
                advised_mg_l=mg_l,
                advised_low_mg_l=low_mg_l,
                advised_high_mg_l=high_mg_l,
                advised_standing=stands,
            )
        )
    return rows


def periods(rows: Sequence[PermitRow]) -> list[PermitRow]:
    """The seasons and the years."""
    return [row for row in rows if row["mean_over"] != "day"]


def daily_limits(rows: Sequence[PermitRow]) -> dict[tuple[str, float], list[PermitRow]]:
    """The days that have a limit of their own, by label and limit."""
    limits: dict[tuple[str, float], list[PermitRow]] = {}
    for row in rows:
        if row["mean_over"] == "day" and row["limit_mg_l"] is not None:
            limits.setdefault((row["label"], row["limit_mg_l"]), []).append(row)
    return limits


def sources(rows: Sequence[PermitRow], config: Config) -> list[str]:
    """For each quantity, what its means rest on. The figures are those of its last period."""
    last = {row["quantity"]: row for row in (*rows, *periods(rows))}
    said = []
    for quantity, reading in READINGS.items():
        if not (row := last.get(quantity)):
            limited = any(limit.quantity == quantity for limit in config.permit)
            said.append(
                f"{reading.label}: neither the probes nor the lab have seen it"
                f"{', so its limit is not checked' * limited}."
            )
            continue
        samples = counted(row["samples"], "composite sample")
        if row["basis"] == "lab":
            said.append(f"{reading.label}: from the lab's {samples} alone.")
            continue
        how = f"learned from {samples}" if row["samples"] else "assumed, for want of lab samples"
        bound = f" The solids add {100 * reading.in_solids_g_g:g}\xa0% of their mass."
        said.append(
            f"{reading.label}: {reading.probes}, read in {figure(row['probed_pct'], 0)}\xa0% of "
            f"the flow.{bound * bool(reading.in_solids_g_g)} What the probes do not see, "
            f"{signed(row['unseen_mg_l'], 1)} mg/L, is {how}."
        )
    return said


def permit_csv(rows: Sequence[Any], zone: tzinfo) -> str:
    """The text of permit.csv."""
    columns = [OutputColumn(name, "text", "") for name in _TEXTS]
    return csv_text([*columns, *(OutputColumn(n, "number", "") for n in _NUMBERS)], rows, zone)


def chart(rows: Sequence[PermitRow], found: Sequence[Finding], zone: tzinfo) -> Figure:
    """Each day's mean as run, the lab's samples, and the limits."""
    labels = {row["quantity"]: row["label"] for row in rows}
    figure, grid = panels(0.5 + 1.4 * len(labels), len(labels))
    every_s = [row["from_s"] for row in rows if row["mean_over"] == "day"]
    samples = [finding for finding in found if isinstance(finding, EffluentSample)]
    for axes, (quantity, label) in zip(grid, labels.items(), strict=True):
        own = [row for row in rows if row["quantity"] == quantity]
        days = {row["from_s"]: row for row in own if row["mean_over"] == "day"}
        x, mid, low, high = np.array(
            [
                (s / DAY_S + 0.5, r["mean_mg_l"], r["low_mg_l"], r["high_mg_l"])
                for s, r in days.items()
            ]
        ).T
        width, dot = (0.6, 3) if x.size > 120 else (2.5, 12)
        axes.vlines(x, low, high, BLUE, lw=width, alpha=0.25, rasterized=x.size > 120)
        axes.scatter(x, mid, dot, BLUE, lw=0, label="A day, with its 90 % interval")
        lab_mg_l = np.array([getattr(sample, f"{quantity}_mg_l") for sample in samples], float)
        lab_x, named = as_days([sample.sampled_s for sample in samples]), "Lab" * bool(samples)
        axes.scatter(lab_x, lab_mg_l, 14, INK, marker="D", lw=0, zorder=3, label=named)
        if limited := [(r["limit_mg_l"], r["from_s"], r["to_s"]) for r in own if r["limit_mg_l"]]:
            limit_mg_l, from_s, to_s = np.array(limited).T
            axes.hlines(limit_mg_l, as_days(from_s), as_days(to_s), RED, lw=1, label="Limit")
        axes.set_title(f"{label}, mg/L")
        axes.set_ylim(0, 1.1 * max(axes.dataLim.y1, 1e-3))
    grid[-1].set_xlim(min(every_s) / DAY_S - 0.5, max(every_s) / DAY_S + 1.5)
    date_axis(grid[-1], zone)
    return figure

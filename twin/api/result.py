"""What a replay gives to Python."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Self

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from connectors.errors import InputError
from twin.records import CYCLE_COLUMNS, OutputColumn
from twin.replay import output
from twin.replay.report import Findings, associations, charts, drawing, early_warnings, permit
from twin.replay.report.findings import ReactorFindings
from twin.replay.run import PlantOutcome
from twin.store.outputs.advice_csv import ADVICE_COLUMNS

_DTYPES = {"text": "string", "number": "float64", "flag": "boolean", "time": "string"}


def _trends(reactor: ReactorFindings, plant: Findings) -> Figure:
    if not early_warnings.charted(reactor.cycles):
        raise InputError(f"{reactor.name} has too few cycles for trends; replay a longer history")
    sisters = [other.cycles for other in plant.reactors if other is not reactor]
    return early_warnings.chart(reactor.cycles, sisters, plant.zone)


def _n2o(_: ReactorFindings, plant: Findings) -> Figure:
    return charts.n2o(plant.n2o_months)


def _associations(reactor: ReactorFindings, _: Findings) -> Figure:
    if not reactor.associations:
        raise InputError(f"{reactor.name} has no cycle with an N₂O emission factor")
    return associations.chart(reactor.cycles)


def _permit(_: ReactorFindings, plant: Findings) -> Figure:
    if not plant.permit:
        raise InputError("neither the probes nor the lab have seen the effluent in this history")
    return permit.chart(plant.permit, plant.results.found, plant.zone)


_CHARTS: dict[str, Callable[[ReactorFindings, Findings], Figure]] = {
    "stripping": lambda reactor, plant: charts.stripping(reactor, plant.zone),
    "risk": lambda reactor, plant: charts.risk(reactor, plant.zone),
    "sludge": lambda reactor, plant: charts.sludge(reactor, plant.zone),
    "trends": _trends,
    "n2o": _n2o,
    "associations": _associations,
    "permit": _permit,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Replay:
    """Times are in the plant's zone, and what is unknown is missing."""

    cycles: pd.DataFrame = field(repr=False)  # as cycles.csv
    advice: pd.DataFrame = field(repr=False)  # as advice.csv
    summary: list[str]  # the sentences that the command prints
    warnings: list[str]
    report_html: str = field(repr=False)
    _findings: Findings = field(repr=False)

    @classmethod
    def read(cls, folder: Path, outcome: PlantOutcome, *, wrote: bool) -> Self:
        """From the files of a replay. Unless it `wrote` them for the user, they go unnamed."""
        zone = outcome.findings.zone
        return cls(
            cycles=_table(folder / output.CYCLES, CYCLE_COLUMNS, zone),
            advice=_table(folder / output.ADVICE, ADVICE_COLUMNS, zone),
            summary=[line for line in outcome.lines if wrote or str(folder) not in line],
            warnings=outcome.warnings,
            report_html=(folder / output.REPORT).read_text(encoding="utf-8"),
            _findings=outcome.findings,
        )

    def figure(self, chart: str, reactor: str | None = None) -> Figure:
        """One of the report's charts, by its name.

        `stripping`, `risk`, `sludge`, `trends` and `associations` are by default of the first
        reactor. `n2o` and `permit` are of the whole plant.
        """
        reactors = {each.name: each for each in self._findings.reactors if each.cycles}
        reactor = next(iter(reactors)) if reactor is None else reactor
        if chart not in _CHARTS:
            raise InputError(f"no chart is named {chart!r}; choose from {', '.join(_CHARTS)}")
        if reactor not in reactors:
            raise InputError(f"{reactor!r} has no cycles here; choose from {', '.join(reactors)}")
        with drawing.house_style():
            figure = _CHARTS[chart](reactors[reactor], self._findings)
            _add_legend(figure)
        return figure


def _table(path: Path, columns: Sequence[OutputColumn], zone: tzinfo) -> pd.DataFrame:
    kinds = {column.name: _DTYPES[column.kind] for column in columns}
    table = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
    for name in (column.name for column in columns if column.kind == "time"):
        table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601").dt.tz_convert(zone)
    return table.copy()


def _add_legend(figure: Figure) -> None:
    marks: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        marks |= dict(zip(labels, handles, strict=True))
    if marks:
        height_in, room_in = figure.get_figheight(), 0.25
        figure.subplots_adjust(bottom=(0.45 + room_in) / height_in)
        figure.legend(marks.values(), marks.keys(), loc="lower left", ncols=5, frameon=False)

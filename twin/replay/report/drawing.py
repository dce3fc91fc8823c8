"""What all charts share: colours, axes, and the way into the page.

Charts hold no text from files or the configuration. In the report, names and legends are HTML
around them. The labels of their marks serve a chart that is shown alone.
"""

import base64
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, tzinfo
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from connectors.clock import DAY_S
from twin.views import Numbers

INK, MUTED, FAINT, GRID = "#1d242b", "#565f68", "#98a2ab", "#e6e9ec"
BLUE, RED, GREEN, AMBER = "#1f6fd0", "#c8321f", "#2b7a68", "#e09200"
RAIN = "#6cc3cf"
SERIES = (MUTED, BLUE, AMBER, GREEN, "#8a4fbf", RED, "#0e94a8")
WIDTH_IN = 9.6  # at 100 pixels an inch, the page's width
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "nereda-twin",
    "text.color": MUTED,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.titlecolor": INK,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
    "lines.linewidth": 1.5,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        yield


def panels(
    height_in: float, rows: int = 1, columns: int = 1, *, same_x: bool = True
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with fixed margins so that charts line up."""
    figure = Figure(figsize=(WIDTH_IN, height_in))
    panel_in = height_in / rows
    spacing = {
        "left": 0.45 / WIDTH_IN,
        "right": 1 - 0.1 / WIDTH_IN,
        "top": 1 - 0.3 / height_in,
        "bottom": 0.45 / height_in,
        "hspace": (0.5 if columns == 1 else 0.8) / (panel_in - 0.6),
        "wspace": 0.075 * columns,
    }
    grid = figure.subplots(rows, columns, sharex=same_x, squeeze=False, gridspec_kw=spacing)
    for axes in grid.flat:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return figure, list(grid.flat)


def data_url(figure: Figure) -> str:
    """The figure as an SVG image in the page's own font."""
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    svg = re.sub(
        r"'DejaVu Sans'[^;\"]*", "system-ui, 'Segoe UI', Arial, sans-serif", text.getvalue()
    )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def date_axis(axes: Axes, zone: tzinfo, *, ticks: int = 13) -> None:
    """Label an axis whose values are `as_days`."""
    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=ticks)  # type: ignore[no-untyped-call]
    labels = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M"]
    firsts = ["%Y", "%b\n%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    formatter = dates.ConciseDateFormatter(
        locator, zone, labels, zero_formats=firsts, show_offset=False
    )  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(formatter)


def as_days(time_s: Numbers | Sequence[float]) -> Numbers:
    """Matplotlib's dates."""
    return np.asarray(time_s, dtype=np.float64) / DAY_S


class CycleAxis:
    """Cycles along a time axis or, if they are few, in a row."""

    def __init__(self, start_s: Sequence[float], zone: tzinfo, *, few: bool) -> None:
        self.few = few or len(start_s) == 1
        self._start_s, self._zone = np.array(start_s), zone
        self.x: Numbers = np.arange(len(start_s), dtype=float) if self.few else as_days(start_s)
        self.dot = 36.0 if self.few else 12.0 if len(start_s) < 300 else 5.0
        self.dense = len(start_s) > 300  # drawn as pixels, which keeps the file small

    def at(self, time_s: Sequence[float]) -> Numbers:
        """Where other moments fall; NaN beyond a day from the cycles."""
        times_s = np.array(time_s)
        x = np.interp(times_s, self._start_s, self.x) if self.few else as_days(times_s)
        near = (times_s > self._start_s[0] - DAY_S) & (times_s < self._start_s[-1] + DAY_S)
        return np.where(near, x, np.nan)

    def broken(self, *series: Numbers) -> list[Numbers]:
        """The positions and these series for a line, which must not bridge an outage."""
        known = np.isfinite(series[0])
        gaps = np.flatnonzero(np.diff(self._start_s[known]) > 2 * DAY_S) + 1
        return [np.insert(values[known], gaps, np.nan) for values in (self.x, *series)]

    def label(self, axes: Axes, *, ticks: int = 13) -> None:
        """Set the ticks and the limits."""
        margin = 0.5 if self.few else 0.01 * float(np.ptp(self.x))
        axes.set_xlim(self.x[0] - margin, self.x[-1] + margin)
        if not self.few:
            date_axis(axes, self._zone, ticks=ticks)
            return
        step = -(-self.x.size // ticks)
        moments = [datetime.fromtimestamp(s, self._zone) for s in self._start_s[::step]]
        axes.set_xticks(self.x[::step], [f"{m.day} {m:%b}\n{m:%H:%M}" for m in moments])

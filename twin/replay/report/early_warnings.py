"""The early warnings in the report: their sentences, and the chart of the trends."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
from matplotlib.figure import Figure

from twin.engine.early_warning.episodes import Episode
from twin.engine.early_warning.indicators import BY_ANALYSIS
from twin.engine.wording import sentences
from twin.reasons import Reason
from twin.records import TRENDS
from twin.replay.comparison import column
from twin.replay.report.drawing import BLUE, FAINT, INK, CycleAxis, panels
from twin.replay.report.wording import counted, day
from twin.replay.segment import ReplayedCycle

WARNED_SHADE = "#fbe3b8"
PAST_LISTED = 2
_BY_ANALYSIS = {indicator.name for indicator in BY_ANALYSIS}


def summary(episodes: Sequence[Episode], zone: tzinfo) -> list[str]:
    """What changed, of each warning that still stands and the longest of those that are over."""
    over = sorted((e for e in episodes if not e.standing), key=lambda e: e.raised_s - e.last_s)
    said = [
        f"{e.reactor}, warned {period(e, zone)}. {sentences(_changes(e))}"
        for e in (*(e for e in episodes if e.standing), *over[:PAST_LISTED])
    ]
    if more := len(over[PAST_LISTED:]):
        said.append(f"The report also lists {counted(more, 'shorter warning')}.")
    return said


def _changes(episode: Episode) -> list[Reason]:
    """Each trend that the warning names, or else what it is about."""
    reasons = episode.condition["reasons"]
    return [each for each in reasons if each["code"].endswith("_changed")] or reasons[:1]


def period(episode: Episode, zone: tzinfo) -> str:
    """From when until when it stood."""
    first, last = day(episode.raised_s, zone), day(episode.last_s, zone)
    if episode.standing:
        return f"from {first} on"
    return f"on {first}" if first == last else f"from {first} to {last}"


def charted(cycles: Sequence[ReplayedCycle]) -> list[str]:
    """The trends that have a reading."""
    return [name for name in TRENDS if np.isfinite(column(cycles, f"{name}_of_normal_pct")).any()]


def chart(
    cycles: Sequence[ReplayedCycle], sisters: list[list[ReplayedCycle]], zone: tzinfo
) -> Figure:
    """Each trend beside the sisters', shaded while a warning stood."""
    names = charted(cycles)
    rows = -(-len(names) // 2)
    figure, grid = panels(1.75 * rows + 0.1, rows, 2)
    axis = CycleAxis([cycle.start_s for cycle in cycles], zone, few=False)
    for axes, name in zip(grid, names, strict=False):
        for each, colour, width in (*((s, FAINT, 0.7) for s in sisters if s), (cycles, BLUE, 1.4)):
            along = CycleAxis([cycle.start_s for cycle in each], zone, few=False)
            pct = column(each, f"{name}_of_normal_pct")
            known = np.isfinite(pct)
            if name in _BY_ANALYSIS:
                axes.plot(along.x[known], pct[known], ".-", color=colour, linewidth=width)
            else:
                axes.plot(*along.broken(pct), color=colour, lw=width, rasterized=axis.dense)
        warned = [name in str(cycle.values["warned"]).split("; ") for cycle in cycles]
        shade = {"color": WARNED_SHADE, "lw": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(axis.x, 0, 1, warned, step="post", zorder=0, **shade)  # type: ignore[arg-type]
        axes.axhline(100, color=INK, linewidth=0.6)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low - 3, 70), max(high + 3, 130))
        axes.set_title(f"{TRENDS[name]}, % of normal")
        axis.label(axes, ticks=7)
        axes.tick_params(labelbottom=True)
    for axes in grid[len(names) :]:
        axes.set_visible(False)
    return figure

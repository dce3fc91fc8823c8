"""Measured inflow, which takes the place of the invented daily pattern and rain."""

import re
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path

import numpy as np

from connectors.clock import DAY_S
from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.samples import Quality, SampleBlock
from soft_sensors.compiled import Array

SHORTEST_D, LONGEST_D = 7, 3660
_HOUR_S, _YEAR_D = 3600.0, 365
# The first pattern that any column's name fits decides.
_FLOW_NAMES = (
    r"in[ _-]?flow|(influent|inlet).*(flow|debiet)|(flow|debiet).*(influent|inlet)|zu(lauf|fluss)",
    r"^(?!.*(air|out|over|effluent|lucht|luft))(.*(flow|fluss|d[eé]bie?t|caudal)|q(\b|_))",
)
_PLAIN_FILE = (
    "--inflow takes no such setting, so save the file as UTF-8 CSV with one row of names, times as "
    "2025-01-31 08:00, and a decimal point"
)
# All assumed.
_DRY_QUANTILE = 0.35  # of an hour of the day: rain and its aftermath lie above it
_DRY_SCATTER = 1.25  # up to this multiple of the dry flow, a surplus is not called rain
_FLUSH_H = 2.0


@dataclass(frozen=True, slots=True, kw_only=True)
class MeasuredInflow:
    """Whole days of hours, as multiples of the dry-weather mean."""

    start_s: float
    water: Array
    rain: Array
    load: Array
    note: str  # what was read, and what was filled in

    def hours(self, times_s: Array) -> Array:
        """Places in the arrays. Outside the file another year serves, or else it repeats."""
        days = self.water.size // 24
        day, into_s = np.divmod(times_s - self.start_s, DAY_S)
        day = np.where((day >= 0) & (day < days), day, day % _YEAR_D % days)
        return np.asarray(24 * day + into_s // _HOUR_S)


def read_inflow(path: Path) -> MeasuredInflow:
    """Any export with times and a column of flow, in any unit.

    Times without an offset count as UTC. An hour's shift does not matter to invented sewage, and
    so a file may keep summer time or not.
    """
    from connectors.files.series import read_series  # loads Arrow

    try:
        block = SampleBlock.join(list(read_series([path], FileSettings(), UTC)))
    except InputError as error:
        if "[files]" not in str(error):
            raise
        raise InputError(f"{error}. But {_PLAIN_FILE}") from None
    fitting = ([t for t in block.tags if re.search(name, t, re.IGNORECASE)] for name in _FLOW_NAMES)
    named = next(filter(None, fitting), list(block.tags))
    if len(named) != 1:
        raise InputError(
            f"--inflow {path}: cannot tell which column is the flow ({', '.join(named[:8])}); "
            "keep the times and that one column, or name only that one 'inflow'"
        )
    own = block.tag_index == block.tags.index(named[0])
    flowing = np.isfinite(block.value) & (block.value > 0)
    usable = block.take(own & (block.quality == Quality.GOOD) & flowing)
    return _by_hour(usable.time_s, usable.value, f"--inflow {path}: column {named[0]!r}")


def _by_hour(time_s: Array, flow: Array, origin: str) -> MeasuredInflow:
    start_s = float(time_s.min() // DAY_S * DAY_S) if time_s.size else 0.0
    hour = ((time_s - start_s) // _HOUR_S).astype(int)
    days = int(hour.max(initial=0)) // 24 + 1
    if days > LONGEST_D:
        raise InputError(f"{origin} spans {days} days; give at most {LONGEST_D}")
    counts = np.bincount(hour, minlength=24 * days).reshape(days, 24)
    if (counts > 0).sum(axis=0).min() < SHORTEST_D:
        raise InputError(f"{origin} must hold a flow above 0 for each hour of {SHORTEST_D} days")
    sums = np.bincount(hour, flow, minlength=24 * days).reshape(days, 24)
    measured = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    dry = np.nanquantile(measured, _DRY_QUANTILE, axis=0)
    water = (np.where(counts > 0, measured, dry) / dry.mean()).ravel()
    sewage = np.tile(dry / dry.mean(), days)
    rain = np.maximum(water - _DRY_SCATTER * sewage, 0.0)
    # Rising rain pushes out what lay in the sewer.
    fading = np.exp(-np.arange(12) / _FLUSH_H)
    flush = np.maximum(np.convolve(np.diff(rain, prepend=0.0), fading)[: rain.size], 0.0)
    return MeasuredInflow(
        start_s=start_s,
        water=water,
        rain=rain,
        load=np.minimum(water, sewage) + 0.6 * np.minimum(flush, rain),
        note=f"{origin} has {days} days; {int((counts == 0).sum())} hours without a flow "
        "were given the dry-weather flow.",
    )

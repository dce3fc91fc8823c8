"""Rows whose time is far out of line, in a table that is otherwise in order."""

import numpy as np
from numpy.typing import NDArray

from connectors.files.dates import DAY_S
from connectors.files.limits import MAX_TAGS
from connectors.files.timeline import Rows, SkipCounts
from connectors.files.times import Times
from connectors.files.zones import DISORDER_SHARE

_FAR_S = DAY_S / 2
_NEAR_S = 2 * 3600  # assumed: the longest step between rows that run on through midnight
_MIDNIGHT = "rows at 00:00 that carry the date of the day before are read as 24:00"
_STRAY = "rows over 12 hours out of line with both neighbours are read as they stand"


class Strays:
    """Some loggers close a day with 00:00 under its own date. The rows beside it show that."""

    def __init__(self) -> None:
        self._found = SkipCounts()
        self._last_s = np.full(MAX_TAGS, np.nan)  # by series, from the chunks before

    def mend(self, rows: Rows, times: Times, series: NDArray[np.int32]) -> None:
        """Move such midnights within `times`, and count any other stray."""
        known = np.flatnonzero(~np.isnan(times.seconds))
        seconds, series = times.seconds[known], series[known]
        if known.size and self._jumps(seconds, series):
            order = np.argsort(series, kind="stable")
            known, seconds, series = known[order], seconds[order], series[order]
            first = np.diff(series, prepend=-1) != 0
            before_s = np.where(first, self._last_s[series], np.roll(seconds, 1))
            after_s = np.where(np.roll(first, -1), np.nan, np.roll(seconds, -1))
            rises, falls = int((seconds > before_s).sum()), int((seconds < before_s).sum())
            if falls > rises:
                before_s, after_s = after_s, before_s
            back = before_s - seconds > _FAR_S
            ahead_s = seconds + DAY_S
            midnight = back & (seconds % 900 == 0) & (~times.local[known] | (seconds % DAY_S == 0))
            midnight &= (before_s < ahead_s) & (ahead_s - before_s <= _NEAR_S)
            midnight &= np.isnan(after_s) | (after_s >= ahead_s)
            stray = (back | (seconds - after_s > _FAR_S)) & (after_s >= before_s) & ~midnight
            stray &= after_s - before_s < _FAR_S
            if min(rises, falls) - midnight.sum() <= max(DISORDER_SHARE * known.size, 1):
                seconds[midnight] += DAY_S
                times.seconds[known] = seconds
                self._found.add(_MIDNIGHT, np.sort(rows[known[midnight]]))
                self._found.add(_STRAY, np.sort(rows[known[stray]]))
        self._last_s[series] = seconds

    def cautions(self) -> list[str]:
        """A phrase for each kind that was found."""
        return [
            f"{kind}: {found.rows:,}, the first at row {found.first_row}"
            for kind, found in self._found.items()
        ]

    def _jumps(self, seconds: NDArray[np.float64], series: NDArray[np.int32]) -> bool:
        return bool((np.abs(np.diff(seconds, prepend=self._last_s[series[0]])) > _FAR_S).any())

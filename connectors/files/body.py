"""The body of a table: which columns hold times, and the row where the measurements start."""

from collections.abc import Sequence

import numpy as np

from connectors.files import names
from connectors.files.dates import split_stamp
from connectors.files.numbers import is_measurement, parse_number
from connectors.files.quality import NO_SAMPLE, TRUTH, is_fault
from connectors.files.table import Row, folded
from connectors.files.times import times_of_numbers

PROBED_ROWS = 12
_PROBED_COLUMNS = 200  # a time column further right needs a name that says so, or the last place
_DATED_DETAILS = 8  # so many rows with times may stand above any header
_SMALL_TABLE_ROWS = 60  # and so many above one with a much longer body


def number_or(cell: str, default: float) -> float:
    """The cell's number, with either decimal mark."""
    number = parse_number(cell, ".,")
    return default if number is None else number


def holds_time(cell: str) -> bool:
    """Whether the cell is a date, or a number that could be one."""
    if not cell:
        return False
    number = number_or(cell, 0.0)
    numeric = number > 1e4 and not np.isnan(times_of_numbers(np.array([number])).seconds[0])
    return numeric or split_stamp(cell) is not None


def later_rows(rows: Sequence[Row]) -> Sequence[Row]:
    """A few rows of the second half, which no preamble reaches."""
    later = rows[len(rows) // 2 :]
    return later[:: len(later) // PROBED_ROWS + 1]


def time_candidates(top: Sequence[Row], probed: Sequence[Row]) -> list[int]:
    """Columns with times in the probed rows; those with text first, as numbers may mislead."""
    width = max((len(row.cells) for row in probed), default=0)
    named = {
        at
        for row in top[:PROBED_ROWS]
        for at, cell in enumerate(row.cells)
        if at >= _PROBED_COLUMNS and names.says_time(cell)
    }
    found = {}
    for column in sorted({*range(min(width, _PROBED_COLUMNS)), max(width - 1, 0), *named}):
        cells = [cell for row in probed if (cell := row.cell(column))]
        times = [cell for cell in cells if holds_time(cell)]
        if times and len(times) >= len(cells) / 3:
            found[column] = (parse_number(times[0]) is not None, -4 * len(times) // len(probed))
    return sorted(found, key=found.__getitem__)


def value_columns(rows: Sequence[Row], time: int) -> list[int]:
    """The columns in which the body has numbers; if there are none, all that it fills."""
    body = [row for row in rows if holds_time(row.cell(time))]
    probed = later_rows(body)
    filled, numeric = [], []
    for at in range(max(len(row.cells) for row in probed)):
        if at != time and (cells := [cell for row in probed if (cell := row.cell(at))]):
            filled.append(at)
            numeric += [at] * (sum(not _is_label(cell) for cell in cells) > len(cells) / 2)
    return numeric or filled


def first_data_row(rows: Sequence[Row], time: int, *, header_given: bool) -> int:
    """The index of the first row of the body.

    A query's dates or a small table may stand above it. They end at the last row that has labels
    where the body has numbers.
    """
    timed = [holds_time(row.cell(time)) for row in rows]
    columns, start = value_columns(rows, time), 0
    wordy = all(_is_label(row.cell(at)) for row in later_rows(rows)[-1:] for at in columns)
    heading: Row | None = None  # the last row of labels
    for at, row in enumerate(rows[: len(rows) - timed[::-1].index(True) - 1]):
        labels = [cell for column in columns if _is_label(cell := row.cell(column))]
        if not labels or len(labels) < len(columns) / 2:
            continue
        above, below = sum(timed[start:at]), sum(timed[at:])
        if timed[at]:
            first = heading is None and not header_given
            goes_on = first or (at == start > 0 and timed[at - 1])
            is_heading = not (wordy or above) and _are_headings(labels, expected=goes_on)
        elif above:
            small = above <= _DATED_DETAILS or above <= min(_SMALL_TABLE_ROWS, below / 3)
            is_heading = small and not header_given and _starts_anew(row, heading, time, columns)
        else:
            is_heading = True
        if is_heading:
            keeps = heading and names.says_time(heading.cell(time)) and not above
            heading, start = heading if keeps else row, at + 1
    return timed.index(True, start)


def _is_label(cell: str) -> bool:
    """A word or a date, as opposed to a value or the mark of a missing one."""
    word = folded(cell)
    marks = word in NO_SAMPLE or word in TRUTH or is_fault(word)
    return not marks and not is_measurement(cell)


def _are_headings(labels: list[str], *, expected: bool) -> bool:
    """Beside a time. A historian's state, such as `Shutdown`, is the same in every column."""
    distinct = len(set(labels)) == len(labels)
    units = sum(map(names.is_unit, labels)) > len(labels) / 2
    return units or any(map(split_stamp, labels)) or (distinct and expected)


def _starts_anew(row: Row, earlier: Row | None, time: int, columns: list[int]) -> bool:
    """Whether labels below some dated rows head the real table: no remark, and no joined file."""
    if earlier is None or any(map(split_stamp, earlier.cells)):  # "Start, 2024-01-31" heads nothing
        return True
    own, others = ({folded(r.cell(at)) for at in columns} - {""} for r in (row, earlier))
    joined = folded(row.cell(time)) == folded(earlier.cell(time)) and bool(own & others)
    wider = len(others) < len(own) or len(own) == len(columns) > 1
    return not joined and (names.says_time(row.cell(time)) or wider)

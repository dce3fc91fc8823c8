"""The top of a table: its header, its time columns and its first rows of data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from connectors.errors import InputError
from connectors.files import names
from connectors.files.body import (
    PROBED_ROWS,
    first_data_row,
    holds_time,
    later_rows,
    number_or,
    time_candidates,
)
from connectors.files.dates import DAY_S, split_stamp
from connectors.files.numbers import is_measurement, parse_number
from connectors.files.settings import FileSettings, remedy, withdrawal
from connectors.files.table import HEAD_ROWS, NoSeriesError, Row, folded
from connectors.files.times import times_of_numbers

_CLOCK = re.compile(r"\d\d?[:.]\d\d([:.]\d\d([.,]\d+)?)? ?[A-Za-z.]{0,4}([-+][\d:]+)?")
_FLUX_ANNOTATIONS = ("#group", "#datatype", "#default")


@dataclass(frozen=True, slots=True, kw_only=True)
class Head:
    """The top of a table, split into its parts."""

    origin: str
    names: tuple[str, ...]
    header_row: int | None
    above: list[Row]  # everything before the data, the header included
    data: list[Row]
    time_columns: list[int]
    complete: bool  # the table has no more rows

    def cells(self, column: int) -> list[str]:
        """A column's filled cells."""
        return [cell for row in self.data if (cell := row.cell(column))]

    def numeric_share(self, column: int) -> float:
        """Of a column's first filled cells; 1 if there are none."""
        cells = self.cells(column)[:40]
        return sum(map(is_measurement, cells)) / len(cells) if cells else 1.0

    def is_clock(self, column: int) -> bool:
        """Whether the column holds times of day without a date."""
        cells = self.cells(column)[:PROBED_ROWS]
        named = names.says_time(self.names[column])
        clocks = sum(
            bool(_CLOCK.fullmatch(cell) and (named or ":" in cell))
            or (named and 0 <= number_or(cell, -1.0) < 1)
            for cell in cells
        )
        return clocks > len(cells) / 2

    def column_named(self, name: str, key: str) -> int:
        """The column that a setting names."""
        known = [folded(known) for known in self.names]
        if folded(name) not in known:
            raise self.wrong_column(f"no column {name!r}", key)
        return known.index(folded(name))

    def wrong_column(self, cause: str, key: str) -> InputError:
        """The refusal of a setting, with the columns that it could name."""
        is_time = key == "time_column"
        choices = [
            n for at, n in enumerate(self.names) if n and (at in self.time_columns) == is_time
        ]
        advice = remedy(key, *choices[:12]) if choices else withdrawal(key)
        return InputError(f"{self.origin}: {cause}; {advice}")

    @property
    def dated_above(self) -> list[Row]:
        """The rows above the data that have a time where the data has one."""
        rows = (row for row in self.above if row.number != self.header_row)
        return [row for row in rows if any(holds_time(row.cell(at)) for at in self.time_columns)]


class NoTimesError(NoSeriesError):
    """No column holds dates."""


def find_head(origin: str, rows: Sequence[Row], settings: FileSettings) -> Head:
    """Titles, a query's details, a small table and unit rows may stand around the header."""
    if not rows:
        raise NoSeriesError(f"{origin}: the file is empty; export it again")
    below = [row for row in rows if row.number > (settings.header_row or 0)]
    unnamed = []
    for column in time_candidates(rows, later_rows(below)):
        data = below[first_data_row(below, column, header_given=bool(settings.header_row)) :]
        above = [row for row in rows if row.number < data[0].number]
        # A tag with few samples has its own times in the first rows only.
        times = time_candidates(rows, later_rows(data))
        early = time_candidates(rows, data[:PROBED_ROWS])
        times += [at for at in early if at not in times and _ends_early(data, at)]
        header = _header(above, data, column, times, settings.header_row)
        width = len(header.cells if header else data[0].cells)
        labels = header.cells if header else tuple(f"column {at + 1}" for at in range(width))
        # Where a tag's name stands over its times, the last column has no heading.
        last = max(at for at in times if at == column or _starts_like(data[0], at, column))
        if last + 1 >= width:
            labels += ("",) * (last + 1 - width + bool(data[0].cell(last + 1)) * (last > 0))
        if found := [at for at in times if _is_time(labels, data, at, settings)]:
            return Head(
                origin=origin,
                names=labels,
                header_row=header.number if header else None,
                above=above,
                data=data,
                time_columns=found,
                complete=len(rows) < HEAD_ROWS,
            )
        unnamed += [labels[column]] * bool(labels[column] and _could_be_time(labels, data, column))
    advice = "export measurements with times such as 2024-03-31 14:05:00"
    if unnamed:
        advice = f"if a column of numbers holds them, {remedy('time_column', *unnamed[:5])}"
    raise NoTimesError(
        f"{origin}: no rows with a date and time (row {rows[-1].number} begins "
        f"{', '.join(rows[-1].cells[:3])[:80]!r}); {advice}"
    )


def _ends_early(data: Sequence[Row], column: int) -> bool:
    return not any(is_measurement(row.cell(column)) for row in later_rows(data))


def _starts_like(row: Row, column: int, time: int) -> bool:
    """Whether the row has a date there, or a number that is within a year of its own time."""
    numbers = np.array([number_or(row.cell(at), 0.0) for at in (column, time)])
    apart_s = np.diff(times_of_numbers(numbers).seconds)[0]
    return split_stamp(row.cell(column)) is not None or bool(abs(apart_s) < 366 * DAY_S)


def _header(
    above: list[Row], data: list[Row], time: int, times: list[int], given: int | None
) -> Row | None:
    if given:
        return next((row for row in above if row.number == given), None)
    stamped = {time, *(at for at in times if _starts_like(data[0], at, time))}
    used = [at for at in range(len(data[0].cells)) if any(row.cell(at) for row in data[:20])]
    used = [at for at in used if at not in stamped]
    paired = len(stamped) > 1

    def labels_of(row: Row) -> list[str]:
        cells = (
            row.cell(at) or (row.cell(at - 1) if paired and at - 1 in stamped else "")
            for at in used
        )
        return list(filter(None, cells))

    def holds_units(row: Row) -> bool:
        return all(map(names.is_unit, labels_of(row)))

    def merit(row: Row) -> tuple[int, ...]:
        labels = labels_of(row)
        return (
            row.cell(0) not in _FLUX_ANNOTATIONS,
            len(labels) >= len(used) / 2,
            not any(map(split_stamp, labels)),
            not holds_units(row),
            names.says_time(row.cell(time)),
            any(parse_number(label) is None for label in labels),
            len(set(labels)),
            row.number + 1 in unit_rows,
            row.number,
        )

    # A small table above the header ends in a row with a time and numbers.
    ends = [
        at
        for at, row in enumerate(above)
        if holds_time(row.cell(time)) and any(map(is_measurement, labels_of(row)))
    ]
    fitting = [row for row in above[max(ends, default=-1) + 1 :][-20:] if labels_of(row)]
    unit_rows = {
        row.number
        for row in fitting
        if sum(map(names.is_unit, labels_of(row))) >= len(labels_of(row)) / 2
    }
    return max(fitting, key=merit, default=None)


def _could_be_time(labels: Sequence[str], data: list[Row], column: int) -> bool:
    """Seconds since the start of a log pass through the range of Excel's days."""
    numbers = [number_or(cell, 0.0) for row in data if holds_time(cell := row.cell(column))]
    serials = times_of_numbers(np.array(numbers)).local.any()
    return not (serials and names.says_elapsed(labels[column]))


def _is_time(labels: Sequence[str], data: list[Row], column: int, settings: FileSettings) -> bool:
    if column >= len(labels):
        return False
    cells = [cell for row in data if holds_time(cell := row.cell(column))]
    if not cells or split_stamp(cells[0]):
        return bool(cells)
    chosen = folded(labels[column]) == folded(settings.time_column or "\0")
    named = names.says_time(labels[column])
    steps = np.diff([number_or(cell, 0.0) for cell in cells])
    # Beside another tag's times, a column of numbers has no heading of its own, or its tag's.
    paired = column > 1 and _starts_like(data[0], column, 0) and "" in labels[column : column + 2]
    in_order = (column == 0 or paired) and bool((steps >= 0).all() or (steps <= 0).all())
    return (chosen or named or in_order) and _could_be_time(labels, data, column)

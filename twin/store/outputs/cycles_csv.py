"""Cycle records as CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, tzinfo

from twin.records import CYCLE_COLUMNS, OutputColumn, Value

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def cycles_csv(cycles: Iterable[Mapping[str, Value]], zone: tzinfo) -> str:
    """The text of cycles.csv, from each record's `values`. Save it as UTF-8."""
    return csv_text(CYCLE_COLUMNS, cycles, zone)


def csv_text(
    columns: Sequence[OutputColumn], rows: Iterable[Mapping[str, Value]], zone: tzinfo
) -> str:
    """Any table: unknown is empty, times carry their offset, and text is never a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(safe_text(column.name) for column in columns)
    writer.writerows([_cell(c, row.get(c.name), zone) for c in columns] for row in rows)
    return text.getvalue()


def safe_text(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it."""
    runs = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if runs else text


def iso_time(time_s: float, zone: tzinfo) -> str:
    """ISO 8601 with the offset; milliseconds only where there are any."""
    moment = datetime.fromtimestamp(round(time_s, 3), zone)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")


def _cell(column: OutputColumn, value: Value, zone: tzinfo) -> str:
    if isinstance(value, str):
        return safe_text(value)
    if value is None or not math.isfinite(value):
        return ""
    if column.kind == "flag":
        return "true" if value else "false"
    if column.kind == "time":
        return iso_time(value, zone)
    return f"{value + 0.0:.6g}"

"""Small tables, such as lab results, as rows of text."""

from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pyarrow as pa

from connectors.errors import InputError
from connectors.files import limits
from connectors.files.dates import DateEvidence, readings, split_stamp
from connectors.files.numbers import DecimalEvidence
from connectors.files.opening import open_tables
from connectors.files.settings import FileSettings, zone_named
from connectors.files.table import Row
from connectors.files.times import parse_times
from connectors.files.zones import offsets_s

_DEFAULTS = FileSettings()


def read_small(path: Path, settings: FileSettings = _DEFAULTS) -> tuple[list[Row], list[str]]:
    """The rows that are not empty, all of one length; and what was guessed or passed over.

    Of a workbook, the first sheet with any rows is read.
    """
    tables = open_tables(path, settings)
    for at, table in enumerate(tables):
        rows: list[Row] = []
        width = 0
        for row in table.rows():
            rows.append(row)
            width = max(width, len(row.cells))
            if len(rows) > limits.MAX_SMALL_ROWS or len(rows) * width > limits.MAX_SMALL_CELLS:
                raise InputError(
                    f"{path}: above the limit of {limits.MAX_SMALL_ROWS:,} rows or "
                    f"{limits.MAX_SMALL_CELLS:,} cells; is this the right file?"
                )
        if rows:
            others = [repr(other.title) for other in tables[at + 1 :] if any(other.rows())]
            passed = [f"only the first sheet is read, and not {', '.join(others[:10])}"]
            whole = [Row(row.number, tuple(map(row.cell, range(width)))) for row in rows]
            return whole, table.cautions + passed * bool(others)
    raise InputError(f"{path}: the file is empty; export it again")


def decimal_marks(cells: Sequence[str], origin: str, settings: FileSettings = _DEFAULTS) -> str:
    """The `decimal` for `parse_number`, from all numeric cells. InputError if it is ambiguous."""
    evidence = DecimalEvidence()
    evidence.see(cells)
    return settings.decimal or evidence.settle(origin, None)


def read_times(
    cells: Sequence[str], origin: str, zone: tzinfo, settings: FileSettings = _DEFAULTS
) -> list[float | None]:
    """Seconds since 1970 for all of a table's times; None where a cell holds none.

    A date alone is midnight, and a repeated hour its first pass. InputError if the order of day
    and month is ambiguous.
    """
    order = settings.date_order
    evidence = DateEvidence()
    evidence.see((stamp[:2] for stamp in map(split_stamp, cells) if stamp), origin)
    # The order that is set may be that of another program's files.
    if not all(order in readings(text) for text in evidence.clocks_s):
        if (verdict := evidence.verdict()) is None:
            raise evidence.refusal()
        order = verdict[0]
    seconds, local = parse_times(pa.array([cell or None for cell in cells], pa.string()), order)
    local &= ~np.isnan(seconds)
    file_zone = zone_named(settings.timezone) if settings.timezone else zone
    seconds[local] -= offsets_s(seconds[local], file_zone)[0]
    return [None if np.isnan(time_s) else time_s for time_s in seconds.tolist()]

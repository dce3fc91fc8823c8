"""Files whose cells have types: workbooks and Parquet."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from connectors.errors import InputError
from connectors.files.settings import remedy
from connectors.files.table import CHUNK_CELLS, Cells, Chunk, Row, Table, chunk_of, trimmed
from connectors.files.text import check_unpacked
from connectors.files.workbook_size import check_workbook_size

_LOOKS_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


class Sheet(Table):
    """One sheet of a workbook."""

    def __init__(self, path: Path, sheet: str) -> None:
        self.path, self.name, self.title = path, f"{path}, sheet {sheet!r}", sheet

    @property
    def form(self) -> str:
        """Always the same."""
        return "workbook"

    def rows(self) -> Iterator[Row]:
        """Every row that is not empty. Dates are in ISO 8601."""
        sheet = _load_sheet(self.path, self.path.stat().st_mtime_ns, self.title)
        self.check_width(1, sheet.width)
        if not sheet.height:
            return
        for number, values in enumerate(sheet.iter_rows(), start=1):
            self.share_read = number / (sheet.end[0] + 1)
            if any(cells := tuple(map(_as_text, values))):
                yield Row(number, cells)

    def chunks(self, first_row: int, width: int, columns: Sequence[int]) -> Iterator[Chunk]:
        """Those columns as text. Notes beside the table are left out."""
        rows = (Row(r.number, r.cells[:width]) for r in self.rows() if r.number >= first_row)
        while some := list(islice(rows, CHUNK_CELLS // (4 * width) + 1)):
            yield chunk_of(some, width, columns)


def sheets_of(path: Path, wanted: str | None) -> list[Table]:
    """The visible sheets, or the one that is asked for."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    if zipfile.is_zipfile(path):
        check_workbook_size(path)
    with _open_workbook(path) as workbook:
        sheets = [s for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        return [Sheet(path, s.name) for s in sheets if s.visible == SheetVisibleEnum.Visible]
    if wanted not in (names := [sheet.name for sheet in sheets]):
        raise InputError(f"{path}: no sheet {wanted!r}; {remedy('sheet', *names[:10])}")
    return [Sheet(path, wanted)]


def _open_workbook(path: Path) -> Any:
    from python_calamine import CalamineWorkbook

    with _refusing_damage(path), path.open("rb") as file:  # by content: exports carry any extension
        return CalamineWorkbook.from_filelike(file)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except (CalamineError, OSError):
        raise _unreadable(path) from None
    except BaseException as error:
        # Some damage makes the reader panic. That is no Exception, and it cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise _unreadable(path) from None


@lru_cache(maxsize=1)
def _load_sheet(path: Path, _changed_ns: int, name: str) -> Any:
    with _refusing_damage(path), _open_workbook(path) as workbook:
        return workbook.get_sheet_by_name(name)


def forget_sheet() -> None:
    """Free the sheet that was read last."""
    _load_sheet.cache_clear()


class ParquetTable(Table):
    """Row 1 holds the column names."""

    def __init__(self, path: Path) -> None:
        self.path, self.name, self.title = path, str(path), path.stem
        with self._open() as file:
            self._names = tuple(file.schema_arrow.names)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            # Parquet stores constant columns in almost nothing, so cells count too.
            cells = file.metadata.num_rows * len(self._names)
            unpacked = max(cells, sum(group.total_byte_size for group in groups))
        self.check_width(1, len(self._names))
        check_unpacked(path, packed=path.stat().st_size, unpacked=unpacked)

    @property
    def form(self) -> str:
        """Always the same."""
        return "Parquet"

    def rows(self) -> Iterator[Row]:
        """The names, then every row as text."""
        yield Row(1, tuple(map(trimmed, self._names)))
        for chunk in self._batches(range(len(self._names)), 500):
            columns = [_column_as_text(cells) for cells in chunk.columns.values()]
            for number, *cells in zip(chunk.rows.tolist(), *columns, strict=True):
                if any(cells):
                    yield Row(number, tuple(cells))

    def chunks(self, first_row: int, width: int, columns: Sequence[int]) -> Iterator[Chunk]:
        """Those columns in their own types."""
        return self._batches(columns, CHUNK_CELLS // len(columns) + 1)

    def _batches(self, columns: Sequence[int], size: int) -> Iterator[Chunk]:
        first = 2
        try:
            with self._open() as file:
                for batch in file.iter_batches(size, columns=[self._names[at] for at in columns]):
                    cells = {at: _plain(batch.column(self._names[at])) for at in columns}
                    self.share_read = (first - 2 + len(batch)) / file.metadata.num_rows
                    yield Chunk(np.arange(first, first + len(batch)), cells)
                    first += len(batch)
        except (pa.ArrowException, OSError, KeyError):
            raise _unreadable(self.path) from None

    def _open(self) -> Any:
        import pyarrow.parquet

        try:
            return pyarrow.parquet.ParquetFile(self.path, buffer_size=2**20, pre_buffer=False)
        except (pa.ArrowException, OSError):
            raise _unreadable(self.path) from None


def _plain(cells: Cells) -> Cells:
    """As doubles, timestamps or text."""
    kind = cells.type
    if pa.types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if pa.types.is_nested(kind):
        return pa.nulls(len(cells), pa.string())
    if pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        return cells.cast(pa.string()).cast(pa.float64())  # 0.563, not 0.563000023
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        return cells.cast(pa.float64(), safe=False)
    return cells.cast(pa.string())


def _column_as_text(cells: Cells) -> list[str]:
    return [_as_text(value) for value in cells.to_pylist()]


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return trimmed(value)
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if _LOOKS_GROUPED.fullmatch(text) else text  # never a thousand
    if isinstance(value, datetime):
        at_midnight = value.time() == time() and value.tzinfo is None
        return value.date().isoformat() if at_midnight else value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool | int | timedelta):
        return str(value).lower()
    return ""


def _unreadable(path: Path) -> InputError:
    return InputError(f"{path}: damaged or locked; export it again, or save it as CSV")

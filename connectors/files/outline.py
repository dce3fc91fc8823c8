"""A table's outline from its first rows, and what to advise when it has none."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

from connectors.errors import InputError
from connectors.files.header import Head, NoTimesError, find_head
from connectors.files.layout import Layout, find_layouts
from connectors.files.opening import open_tables
from connectors.files.settings import FileSettings, remedy, withdrawal
from connectors.files.spread import Undated, with_dates, with_whole_times
from connectors.files.table import HEAD_ROWS, NoSeriesError, Row, Table

_SHAPING_KEYS = ("header_row", "delimiter", "encoding", "sheet", "tag_column", "quality_column")
_RARE_DELIMITERS = "~^!#@$&"


def outline(table: Table, settings: FileSettings) -> tuple[Table, Head, list[Layout]]:
    """The table with its times in one column, its top, and what its columns are for."""
    rows = _top(table)
    shown = with_whole_times(table, rows, settings)
    if shown is table:
        try:
            head = find_head(table.name, rows, settings)
        except NoTimesError:
            if (dated := with_dates(table, rows, settings)) is None:
                raise
            shown = dated
    if shown is not table:
        settings = settings.model_copy(update={"time_column": None})  # it is among the parts
        head = find_head(table.name, _top(shown), settings)
    layouts = find_layouts(head, settings, table.title)
    if isinstance(shown, Undated) and layouts[0].keys:
        raise InputError(
            f"{table.name}: the times have no date, and each tag may start anew; add a column "
            "with the date to the file"
        )
    return shown, head, layouts


def with_tried_remedy(error: NoSeriesError, path: Path, settings: FileSettings) -> NoSeriesError:
    """The refusal; or, if the file can be read under other settings, one that names them."""
    for change, advice in _remedies(settings):
        other = settings.model_copy(update=change)
        with suppress(InputError):
            for table in open_tables(path, other):
                with suppress(NoSeriesError):
                    outline(table, other)
                    return NoSeriesError(f"{str(error).rpartition('; ')[0]}; {advice}")
    return error


def _remedies(settings: FileSettings) -> Iterator[tuple[Mapping[str, str | None], str]]:
    for key in _SHAPING_KEYS:
        if getattr(settings, key) is not None:
            yield {key: None}, withdrawal(key)
    if settings.delimiter is None:
        yield from (({"delimiter": mark}, remedy("delimiter", mark)) for mark in _RARE_DELIMITERS)


def _top(table: Table) -> list[Row]:
    return list(islice(table.rows(), HEAD_ROWS))

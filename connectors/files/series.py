"""History from files: long or wide, any number of them, overlapping or unsorted."""

from collections.abc import Collection, Iterable, Iterator
from datetime import tzinfo
from pathlib import Path

from connectors.errors import InputError
from connectors.files.export import Export
from connectors.files.layout import Layout, ValueColumn
from connectors.files.names import TagMatcher
from connectors.files.opening import list_files, open_tables
from connectors.files.outline import outline, with_tried_remedy
from connectors.files.settings import FileSettings
from connectors.files.spool import Spool
from connectors.files.spread import Undated
from connectors.files.survey import Survey, settle_dates, survey
from connectors.files.table import NoSeriesError, Table
from connectors.files.typed import forget_sheet
from connectors.samples import SampleBlock


def read_series(
    paths: Iterable[Path], settings: FileSettings, zone: tzinfo, tags: Collection[str] | None = None
) -> Iterator[SampleBlock]:
    """The samples of those tags, or of all, in time order. InputError names any ambiguity."""
    with Spool() as spool:
        for block in SeriesReader(paths, settings, zone, tags).blocks():
            spool.add(block)
        yield from spool.blocks()


class SeriesReader:
    """Settles how each file is to be read before it reads any, so that refusals come early.

    Without a `zone`, local times are counted as though they were UTC.
    """

    def __init__(
        self,
        paths: Iterable[Path],
        settings: FileSettings,
        zone: tzinfo | None,
        tags: Collection[str] | None = None,
    ) -> None:
        self.exports: list[Export] = []
        self.ignored: list[str] = []  # why a sheet, or a file in a folder, was passed over
        self.share_read = 0.0
        self._settings, self._zone = settings, zone
        self._matcher = TagMatcher(tags)
        self._columns: list[list[ValueColumn]] = []
        self._undated = ""  # the table that `start_date` dates
        refusals: list[NoSeriesError] = []
        files = list_files(paths)
        self.files = list(files)
        for path, named in files.items():
            try:
                self._add_file(path)
            except NoSeriesError as error:
                if named:
                    raise with_tried_remedy(error, path, settings) from None
                refusals.append(error)
                self.ignored.append(str(error))
        if refusals and len(refusals) == len(files):
            raise with_tried_remedy(refusals[0], self.files[0], settings)
        alike: dict[tuple[str, ...], list[Survey]] = {}
        for export in self.exports:
            alike.setdefault(export.layout.names, []).append(export.survey)
        for surveys in alike.values():
            settle_dates(surveys)

    @property
    def tags_seen(self) -> list[str]:
        """Every tag met so far, wanted or not."""
        return list(self._matcher.seen.values())

    def blocks(self) -> Iterator[SampleBlock]:
        """The samples, once, in the order of the files and their rows."""
        sizes = [export.table.path.stat().st_size for export in self.exports]
        total, done = sum(sizes), 0
        for export, columns, size in zip(self.exports, self._columns, sizes, strict=True):
            for block in export.blocks(self._matcher, columns):
                self.share_read = (done + size * export.table.share_read) / total
                if len(block):
                    yield block
            done += size
        forget_sheet()

    def _add_file(self, path: Path) -> None:
        tables = open_tables(path, self._settings)
        refusals = []
        for table in tables:
            try:
                self._add_table(table)
            except NoSeriesError as error:
                refusals.append(error)
        if len(refusals) == len(tables):
            raise refusals[0] if refusals else NoSeriesError(f"{path}: no sheet; export it again")
        self.ignored += map(str, refusals)

    def _add_table(self, whole: Table) -> None:
        table, head, layouts = outline(whole, self._settings)
        if isinstance(table, Undated) and table.leans_on_setting:
            if self._undated:
                raise InputError(
                    f"{table.name}: start_date can date one table only, and {self._undated} has "
                    "no dates either; add a column with the date to each file"
                )
            self._undated = table.name
        for layout in layouts:
            if columns := self._wanted_columns(layout):
                found = survey(table, head, layout, self._settings)
                self.exports.append(Export(table, layout, found, self._settings, self._zone))
                self._columns.append(columns)

    def _wanted_columns(self, layout: Layout) -> list[ValueColumn]:
        if layout.keys:
            return list(layout.values)
        rivals = {column.name for column in layout.values}
        return [c for c in layout.values if self._matcher.names_for(layout.tag((), c), rivals)]

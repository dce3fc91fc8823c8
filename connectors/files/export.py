"""One table's rows as samples."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import tzinfo
from typing import TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files import limits
from connectors.files.dates import ORDER_WORDS, readings, split_stamp
from connectors.files.layout import Layout, ValueColumn
from connectors.files.names import TagMatcher, unit_in
from connectors.files.settings import FileSettings, remedy, zone_named
from connectors.files.shared_times import SharedTimes
from connectors.files.strays import Strays
from connectors.files.survey import Survey, time_cells
from connectors.files.table import Cells, Chunk, Table, distinct, folded
from connectors.files.timeline import Mask, SkipCounts, Timeline
from connectors.files.times import Floats, parse_times
from connectors.files.units import TagUnits
from connectors.files.values import read_values, says_nothing
from connectors.samples import SampleBlock

UNREADABLE_TIME = "with an unreadable time"
OVERLONG = "with more cells than the header"
# Footers and the odd damaged row are skipped. More than this means that the file is misread.
TOLERATED_ROWS, TOLERATED_SHARE = 10, 0.01
_FLUX_ANNOTATIONS = ("true", "false", "datetime:rfc3339", "datetime:rfc3339nano", "datetime")

Keys = list[tuple[str, ...]]


class Description(TypedDict):
    """How one table was read. `skipped` gives `rows` and `first_row` for each cause.

    `cautions` say what was guessed, changed or not used.
    """

    file: str
    form: str
    layout: str
    header_row: int | None
    time_columns: list[str]
    tag_columns: list[str]
    rows: int
    skipped: dict[str, dict[str, int]]
    notes: list[str]
    cautions: list[str]


class Export:
    """One table, ready to be read once. The counts are complete when `blocks` has ended."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        survey: Survey,
        settings: FileSettings,
        zone: tzinfo | None,
    ) -> None:
        self.table, self.layout, self.survey = table, layout, survey
        zone_name = layout.zone_name or settings.timezone
        self.zone = zone_named(zone_name) if zone_name else zone
        self.rows = 0
        self.skipped = SkipCounts()
        self.units = TagUnits()
        self.timeline = Timeline(table.name, self.zone, settings, self.skipped)
        self._shared = SharedTimes(table.name)
        self._strays = Strays()
        self._series: dict[tuple[str, ...], int] = {}
        self._names: dict[tuple[int, tuple[str, ...]], list[str]] = {}
        self._rivals = {column.name for column in layout.values}
        self._settings = settings
        self._unused = list(layout.unused)
        self._unreadable: str | None = None  # the first such time

    def blocks(self, matcher: TagMatcher, columns: list[ValueColumn]) -> Iterator[SampleBlock]:
        """The wanted tags of those columns, in the file's order."""
        layout = self.layout
        if matcher.wanted is not None and not layout.keys:  # "Status" may be mapped as the phase
            self._unused = [at for at in layout.unused if all(c.index != at for c in columns)]
        needed = {layout.time, layout.clock, layout.unit, *layout.keys}
        needed |= {at for column in columns for at in (column.index, column.quality)}
        used = sorted(at for at in needed if at is not None)
        for whole in self.table.chunks(layout.first_row, len(layout.names), used):
            chunk = _without_empty_rows(whole) if layout.paired else whole
            self.rows += chunk.rows.size + len(chunk.overlong)
            self.skipped.add(OVERLONG, np.array(chunk.overlong, dtype=np.int64))
            if chunk.rows.size:
                block = SampleBlock.join(list(self._samples(chunk, matcher, columns)))
                self._shared.see(block)
                yield block
        self._check_losses()
        yield self.timeline.release()

    def describe(self) -> Description:
        """How the table was read."""
        layout, notes = self.layout, list(self.survey.notes)
        if self.timeline.has_local_times:
            zone = f"read as {self.zone}" if self.zone else "shown as they stand"
            notes.append(f"times have no offset and are {zone}")
        columns = [at for at in (layout.time, layout.clock) if at is not None]
        times = [layout.names[at] or f"column {at + 1}" for at in columns]
        return Description(
            file=self.table.name,
            form=self.table.form,
            layout="wide" if layout.values[0].name else "long",
            header_row=layout.header_row,
            time_columns=times,
            tag_columns=[layout.names[at] for at in layout.keys],
            rows=self.rows,
            skipped={cause: asdict(skipped) for cause, skipped in self.skipped.items()},
            notes=notes,
            cautions=self._cautions(),
        )

    def _cautions(self) -> list[str]:
        names = [self.layout.names[at] or f"column {at + 1}" for at in self._unused]
        listed = ", ".join(map(repr, names[:10])) + ", ..." * (len(names) > 10)
        return [
            *self.table.cautions,
            *[f"these columns are not used to time, name or judge a value: {listed}"] * bool(names),
            *self._strays.cautions(),
            *self._shared.cautions(),
            *self.units.cautions(),
        ]

    def _samples(
        self, chunk: Chunk, matcher: TagMatcher, columns: list[ValueColumn]
    ) -> Iterator[SampleBlock]:
        keys, key_index = self._keys(chunk)
        qualities = {at: self._quality(chunk, at) for at in {column.quality for column in columns}}
        # A bad verdict without a value still says that the last value no longer holds.
        filled = [_filled(chunk.columns[c.index]) | (qualities[c.quality] > 0) for c in columns]
        time_s, later_s = self._instants(chunk, keys, key_index, np.logical_or.reduce(filled))
        timed = ~np.isnan(time_s)
        for column, has_sample in zip(columns, filled, strict=True):
            cells, rows = chunk.columns[column.index], np.flatnonzero(timed & has_sample)
            row_keys = key_index[rows]
            present = np.flatnonzero(np.bincount(row_keys)).tolist()
            names = {at: self._names_for(matcher, keys[at], column) for at in present}
            # Two reactors may spell one tag differently, and each then gets it by its own name.
            for turn in range(max(map(len, names.values()), default=0)):
                tags = {at: found[turn] for at, found in names.items() if len(found) > turn}
                tag_of_key = np.full(len(keys), -1, dtype=np.int32)
                tag_of_key[list(tags)] = range(len(tags))
                taken, tag_index = rows, tag_of_key[row_keys]
                if len(tags) < len(present):
                    taken, tag_index = rows[tag_index >= 0], tag_index[tag_index >= 0]
                values, units = read_values(
                    cells if taken.size == len(cells) else cells.take(taken),
                    qualities[column.quality][taken],
                    self.survey.decimal,
                )
                block = SampleBlock(
                    tags=tuple(tags.values()), tag_index=tag_index, time_s=time_s[taken], **values
                )
                if self.layout.unit is not None:
                    self.units.align(block, chunk.columns[self.layout.unit].take(taken))
                if units is not None:
                    self.units.align(block, units)
                if (empty := says_nothing(block)).any():
                    block, taken = block.take(~empty), taken[~empty]
                if later_s.any():
                    block = self.timeline.hold(block, chunk.rows[taken], later_s[taken])
                yield block

    def _quality(self, chunk: Chunk, column: int | None) -> NDArray[np.uint8]:
        if column is None:
            return np.zeros(chunk.rows.size, dtype=np.uint8)
        verdicts, index = distinct(chunk.columns[column])
        return np.array([self.survey.quality.of(verdict) for verdict in verdicts], np.uint8)[index]

    def _keys(self, chunk: Chunk) -> tuple[Keys, NDArray[np.int32]]:
        """The different keys in the chunk, and each row's index among them."""
        keys: Keys = [()]
        index = np.zeros(chunk.rows.size, dtype=np.int32)
        for count, column in enumerate(self.layout.keys):
            texts, text_index = distinct(chunk.columns[column])
            pairs = np.arange(len(texts))
            if count:
                both = index.astype(np.int64) * len(texts) + text_index
                pairs, inverse = np.unique(both, return_inverse=True)
                text_index = inverse.astype(np.int32)
            keys = [(*keys[p // len(texts)], texts[p % len(texts)]) for p in pairs.tolist()]
            index = text_index
        return keys, index

    def _instants(
        self, chunk: Chunk, keys: Keys, key_index: NDArray[np.int32], used: Mask
    ) -> tuple[Floats, Floats]:
        cells = time_cells(chunk, self.layout)
        times = parse_times(cells, self.survey.order)
        self.skipped.add("without a value", chunk.rows[~used])
        untimed = used & np.isnan(times.seconds)
        self._count_untimed(chunk, cells, np.flatnonzero(untimed))
        used &= ~untimed
        if self.layout.keys and not self.layout.flux:
            for cause, fits in (("without a tag", _is_blank), ("of the system itself", _is_system)):
                unwanted = used & np.array([fits(key[-1]) for key in keys])[key_index]
                self.skipped.add(cause, chunk.rows[unwanted])
                used &= ~unwanted
        series = np.array([self._series.setdefault(key, len(self._series)) for key in keys])
        if len(self._series) > limits.MAX_TAGS:
            raise InputError(
                f"{self.table.name}: more than the limit of {limits.MAX_TAGS:,} tags in "
                f"{self.layout.names[self.layout.keys[-1]]!r}; export fewer"
                + f", or if another column holds the tags, {remedy('tag_column')}"
                * (self._settings.tag_column is None)
            )
        self._strays.mend(chunk.rows, times, series[key_index])
        time_s, later_s = self.timeline.place(chunk.rows, times, series[key_index], used)
        time_s[~used] = np.nan
        return time_s, later_s

    def _count_untimed(self, chunk: Chunk, cells: Cells, untimed: NDArray[np.intp]) -> None:
        """Files that were joined repeat their header; anything else is damage."""
        texts, index = distinct(chunk.columns[self.layout.time].take(untimed))
        heading = folded(self.layout.names[self.layout.time])
        is_header = np.array([bool(text) and folded(text) == heading for text in texts])[index]
        for column, found in chunk.columns.items():
            name = self.layout.names[column]
            others = {folded(t) for t in distinct(found.take(untimed[is_header]))[0]} - {""}
            if others - {folded(name)}:
                raise InputError(
                    f"{self.table.name}, row {chunk.rows[untimed[is_header][0]]} or later: a "
                    f"second header that differs at {name!r}; save each table in its own file"
                )
        if self.layout.flux:
            is_header |= np.array([folded(text) in _FLUX_ANNOTATIONS for text in texts])[index]
        self.skipped.add("repeating the header", chunk.rows[untimed[is_header]])
        if (damaged := untimed[~is_header]).size:
            if self._unreadable is None:
                self._unreadable = str(cells[damaged[0]].as_py() or "").strip()[:60]
            self.skipped.add(UNREADABLE_TIME, chunk.rows[damaged])

    def _names_for(
        self, matcher: TagMatcher, key: tuple[str, ...], column: ValueColumn
    ) -> list[str]:
        if (column.index, key) not in self._names:
            tag = self.layout.tag(key, column)
            self._names[column.index, key] = matcher.names_for(tag, self._rivals)
            for name in self._names[column.index, key]:
                matcher.claim(name, tag, self.table.name)
                if unit := column.unit or (self.layout.unit is None and unit_in(tag.name)):
                    self.units.setdefault(name, unit)
        return self._names[column.index, key]

    def _check_losses(self) -> None:
        advice = {
            UNREADABLE_TIME: self._advice_on_times(),
            OVERLONG: "; put quotes around cells that hold the delimiter, such as decimal commas",
        }
        tolerated = min(max(TOLERATED_ROWS, TOLERATED_SHARE * self.rows), self.rows / 3)
        for cause, what_to_do in advice.items():
            if (lost := self.skipped.get(cause)) and lost.rows > tolerated:
                raise InputError(
                    f"{self.table.name}, row {lost.first_row}: {lost.rows:,} of {self.rows:,} "
                    f"rows {cause}{what_to_do}"
                )
        for (tag, unit), count in self.units.foreign.items():
            if count > tolerated:
                raise InputError(
                    f"{self.table.name}: the tag {tag!r} is in both {self.units[tag]} and {unit}; "
                    "export it in one unit"
                )

    def _advice_on_times(self) -> str:
        if not self._unreadable:
            return ": the cell is empty; give every row its time in the file"
        example, given = f", such as {self._unreadable!r}", self._settings.date_order
        stamp = split_stamp(self._unreadable)
        if given and stamp and (orders := [o for o in readings(stamp.date) if o]):
            return f"{example}, which is not {ORDER_WORDS[given]}; {remedy('date_order', *orders)}"
        return f"{example}; write all times alike in the file, such as 2024-03-31 14:05:00"


def _without_empty_rows(chunk: Chunk) -> Chunk:
    """A tag's columns end where its samples do, which loses nothing."""
    texts = (pc.utf8_trim_whitespace(c.cast(pa.string())) for c in chunk.columns.values())
    filled = np.logical_or.reduce([pc.binary_length(t).fill_null(0).to_numpy() > 0 for t in texts])
    columns = {at: cells.filter(filled) for at, cells in chunk.columns.items()}
    return Chunk(chunk.rows[filled], columns, chunk.overlong)


def _filled(cells: Cells) -> Mask:
    filled: Mask = cells.is_valid().to_numpy(zero_copy_only=False)
    return filled


def _is_blank(tag: str) -> bool:
    return not tag


def _is_system(tag: str) -> bool:
    return tag.startswith("$RT_")  # WinCC logs its own stops as $RT_OFF$

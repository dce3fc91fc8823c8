"""Times that are not written whole: spread over columns, or times of day without a date.

Such a table is shown to the rest of the reader with one ordinary time column in their place.
"""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from connectors.errors import InputError
from connectors.files import names
from connectors.files.body import later_rows, number_or
from connectors.files.dates import DAY_S, MIDNIGHT_GAP_S, readings, split_stamp
from connectors.files.settings import FileSettings, remedy
from connectors.files.table import (
    HEAD_ROWS,
    Cells,
    Chunk,
    NoSeriesError,
    Row,
    Table,
    chunk_of,
    distinct,
    folded,
)

# The headings of each part, in English, Dutch, German and French, and its least and greatest value.
_PARTS = {
    "year": (r"year|yr|yy|yyyy|jaar|jahr|année", 0, 2099),
    "month": (r"month|mon?|mm|maand|monat|mois", 1, 12),
    "day": (r"day|dd|dy|dayofmonth|dag|tag|jour", 1, 31),
    "day_of_year": (r"doy|dayofyear|julianday|jday|day", 1, 366),
    "hour": (r"hour|hr|hh|uur|stunde|heure", 0, 24),
    "minute": (r"minutes?|min|mi|mn|mm|minuut", 0, 59),
    "second": (r"seconds?|sec|ss|seconde|sekunde", 0, 60),
    "hhmm": (r"hhmm|hourminute|hrmin|time|hour", 0, 2400),
}
_SHORT = {"min": "hour", "mm": "hour", "ss": "minute"}  # what these must follow, to mean a time
_DAY_FRACTION = re.compile(r"dayfraction|fractionof(?:the)?day")
_DATE_IN_NAME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_ANY_DAY = "2000-01-01 "
_CLOCK_CHANGE_S = 3600

Stamper = Callable[[Chunk], Cells]


class _Rewritten(Table):
    """The first of the `sources` holds the whole time, and the others are empty."""

    def __init__(self, table: Table, header: Row, sources: list[int], heading: str) -> None:
        self.path, self.name, self.title = table.path, table.name, table.title
        self.delimiter = table.delimiter
        self._table, self._header, self._sources, self._heading = table, header, sources, heading

    @property
    def form(self) -> str:
        return self._table.form

    @property
    def cautions(self) -> list[str]:
        return self._table.cautions

    def rows(self) -> Iterator[Row]:
        stamper, rows = self._stamper(), self._table.rows()
        while some := list(islice(rows, HEAD_ROWS)):
            yield from (row for row in some if row.number < self._header.number)
            if self._header in some:
                yield self._with(self._header, self._heading)
            if body := [row for row in some if row.number > self._header.number]:
                chunk = chunk_of(body, max(len(row.cells) for row in body), self._sources)
                for row, stamp in zip(body, stamper(chunk).to_pylist(), strict=True):
                    yield self._with(row, stamp or "")

    def chunks(self, first_row: int, width: int, columns: Sequence[int]) -> Iterator[Chunk]:
        stamper, time = self._stamper(), self._sources[0]
        for chunk in self._table.chunks(first_row, width, sorted({*columns, *self._sources})):
            self.share_read = self._table.share_read
            cells = chunk.columns | dict.fromkeys(
                self._sources, pa.nulls(chunk.rows.size, pa.string())
            )
            cells |= {time: stamper(chunk)} if time in columns else {}
            yield Chunk(chunk.rows, {at: cells[at] for at in columns}, chunk.overlong)

    @abstractmethod
    def _stamper(self) -> Stamper:
        """For one pass through the table: from each chunk to its times, as text."""

    def _with(self, row: Row, time: str) -> Row:
        changed = dict.fromkeys(self._sources, "") | {self._sources[0]: time}
        return Row(row.number, tuple(changed.get(at, cell) for at, cell in enumerate(row.cells)))


class _Spread(_Rewritten):
    """Year, month, day, hour and minute each have a column, or some of them do."""

    def __init__(self, table: Table, header: Row, parts: dict[str, int]) -> None:
        sources = sorted(parts.values())
        super().__init__(
            table, header, sources, "date from " + ", ".join(header.cells[at] for at in sources)
        )
        self._parts = parts

    def _stamper(self) -> Stamper:
        return self._stamps

    def _stamps(self, chunk: Chunk) -> Cells:
        def part(name: str, spell: Callable[[str], str | None] = _two_digits) -> Cells:
            if name not in self._parts:
                return "00"
            return _each(chunk.columns[self._parts[name]], spell)

        if "date" in self._parts:
            day = part("date", lambda text: stamp.date if (stamp := split_stamp(text)) else None)
        elif "day_of_year" in self._parts:
            day = _each(_join("-", part("year", _year), part("day_of_year")), _calendar_day)
        else:
            day = _join("-", part("year", _year), part("month"), part("day"))
        if "clock" in self._parts:
            return _join(" ", day, part("clock", lambda text: text or None))
        if "hhmm" in self._parts:
            return _join(" ", day, part("hhmm", _with_colon))
        return _join(" ", day, _join(":", part("hour"), part("minute"), part("second")))


class Undated(_Rewritten):
    """Times of day that run on from a first date. Each pass through midnight adds a day."""

    def __init__(self, table: Table, header: Row, column: int, first: date, *, given: bool) -> None:
        heading = header.cells[column]
        super().__init__(table, header, [column], f"date from {heading}")
        self.leans_on_setting = given
        self._first = first

    def _stamper(self) -> Stamper:
        last_s, days = np.nan, 0

        def stamps(chunk: Chunk) -> Cells:
            nonlocal last_s, days
            texts, index = distinct(chunk.columns[self._sources[0]])
            clock_s = np.array([_clock_s(text) for text in texts])[index]
            known = np.flatnonzero(~np.isnan(clock_s))
            back_s = -np.diff(clock_s[known], prepend=last_s)
            midnight = back_s >= DAY_S - MIDNIGHT_GAP_S
            # Rows that run backwards rise by nearly a day at midnight.
            lost = (np.abs(back_s) >= DAY_S - _CLOCK_CHANGE_S) | (back_s > _CLOCK_CHANGE_S)
            if (lost := lost & ~midnight).any():
                raise InputError(
                    f"{self.name}, row {chunk.rows[known[lost][0]]}: the time of day jumps, so its "
                    "date cannot be told; add a column with the date to the file"
                )
            clock_s[known] += DAY_S * (days + np.cumsum(midnight))
            if known.size:
                days += int(midnight.sum())
                last_s = clock_s[known[-1]] - DAY_S * days
            moments = np.datetime64(self._first) + (1000 * clock_s).round().astype("m8[ms]")
            return pa.array(moments).cast(pa.string())

        return stamps


def with_whole_times(table: Table, rows: Sequence[Row], settings: FileSettings) -> Table:
    """The table itself, unless its first `rows` have their times in parts."""
    probed = later_rows(rows)
    stamps = [stamp for row in probed for cell in row.cells[:50] if (stamp := split_stamp(cell))]
    if any(stamp.clock_s for stamp in stamps):
        return table
    for header in _possible_headers(rows, settings):
        body = later_rows([row for row in rows if row.number > header.number])
        if parts := _parts(header, body, rows):
            return _Spread(table, header, parts)
    return table


def with_dates(table: Table, rows: Sequence[Row], settings: FileSettings) -> Undated | None:
    """For a table without any date: None unless it has times of day."""
    for header in reversed(_possible_headers(rows, settings)):
        body = [row for row in rows if row.number > header.number]
        for at, name in enumerate(header.cells):
            if not _holds_clocks(name, [row.cell(at) for row in later_rows(body)], settings):
                continue
            if (first := _date_in(name, settings)) is not None:
                return Undated(table, header, at, first, given=False)
            if settings.start_date is None:
                raise NoSeriesError(
                    f"{table.name}: the column {name[:60]!r} holds times of day without a date; "
                    f"for the date of its first row, {remedy('start_date', 'YYYY-MM-DD')}"
                )
            return Undated(table, header, at, settings.start_date, given=True)
    return None


def _possible_headers(rows: Sequence[Row], settings: FileSettings) -> list[Row]:
    if settings.header_row:
        return [row for row in rows[:-1] if row.number == settings.header_row]
    return [
        row
        for row in rows[: len(rows) // 2 + 1]
        if sum(cell[:1].isalpha() for cell in row.cells[:50]) > 1
        and not any(":" in cell and _clock_s(cell) >= 0 for cell in row.cells[:50])
    ]


def _parts(header: Row, body: Sequence[Row], rows: Sequence[Row]) -> dict[str, int]:
    found: dict[str, int] = {}
    for at, name in enumerate(header.cells[:50]):
        cells, word = [row.cell(at) for row in body], names.bare(name)
        for part, (headings, least, most) in _PARTS.items():
            in_place = word not in _SHORT or found.get(_SHORT[word]) == at - 1 or part == "month"
            if part in found or not in_place or not re.fullmatch(headings, word):
                continue
            if _mostly([least <= number_or(cell, -1.0) <= most for cell in cells]) and (
                part == "second" or all(number_or(cell, 0.0).is_integer() for cell in cells)
            ):
                found[part] = at
                break
        else:
            if _mostly([split_stamp(cell) is not None for cell in cells]):
                found.setdefault("date", at)
            elif _mostly([":" in cell and _clock_s(cell) >= 0 for cell in cells]):
                found.setdefault("clock", at)
    if "hour" not in found:  # minutes and seconds are then some duration
        found = {part: at for part, at in found.items() if part not in ("minute", "second")}
    if "month" not in found and "day" in found:
        found["day_of_year"] = found.pop("day")
    if "date" in found:
        dates = [row.cell(found["date"]) for row in rows]
        # Beside one row a day, "hour" is a measurement.
        hourly = len(set(dates)) < len(dates) and "clock" not in found
        parts = {
            p: at for p, at in found.items() if p not in ("year", "month", "day", "day_of_year")
        }
        return parts if hourly and len(parts) > 1 else {}
    whole = {"year", "month", "day"} <= found.keys() or {"year", "day_of_year"} <= found.keys()
    return found if whole else {}


def _mostly(facts: list[bool]) -> bool:
    return sum(facts) > len(facts) / 2


def _holds_clocks(name: str, cells: list[str], settings: FileSettings) -> bool:
    chosen = folded(name) == folded(settings.time_column or "\0")
    if not any(map(str.isalpha, name)) or names.is_unit(name) or names.says_elapsed(name):
        return False
    if _DAY_FRACTION.search(names.bare(name)):
        return _mostly([_clock_s(cell) >= 0 for cell in cells])
    named = chosen or names.says_time(name)
    return _mostly([0 <= _clock_s(cell) <= DAY_S and (named or ":" in cell) for cell in cells])


def _date_in(name: str, settings: FileSettings) -> date | None:
    """The date that a heading such as `Day fraction since midnight on 3/14/2025` names."""
    options = readings(found[0]) if (found := _DATE_IN_NAME.search(name)) else {}
    days = {options[settings.date_order]} if settings.date_order in options else {*options.values()}
    return date(1970, 1, 1) + timedelta(days.pop()) if len(days) == 1 else None


def _clock_s(text: str) -> float:
    """Of `22:05`, or of a day's fraction, which may run on past 1; else NaN."""
    if ":" in text:
        stamp = split_stamp(_ANY_DAY + text)
        return stamp.clock_s if stamp and stamp.offset_s is None else np.nan
    days = number_or(text, -1.0)
    if not 0 <= days < 1000:
        return np.nan
    seconds = days * DAY_S
    rounded_s = 0.51 * DAY_S * 10.0 ** -len(re.split(r"[.,]", text)[-1])
    return round(seconds) if abs(seconds - round(seconds)) <= rounded_s else seconds


def _each(cells: Cells, spell: Callable[[str], str | None]) -> Cells:
    texts, index = distinct(cells)
    return pa.array([spell(text) for text in texts], pa.string()).take(index)


def _join(mark: str, *columns: Cells) -> Cells:
    return pc.binary_join_element_wise(*columns, mark)


def _two_digits(text: str) -> str | None:
    number = number_or(text, -1.0)
    return f"{number:06.3f}".removesuffix(".000") if number >= 0 else None


def _year(text: str) -> str | None:
    year = number_or(text, -1.0)
    return f"{year + 2000 * (year < 100):.0f}" if year >= 0 else None


def _with_colon(text: str) -> str | None:
    hours, minutes = divmod(int(number_or(text, -1.0)), 100)
    return f"{hours}:{minutes:02}" if hours >= 0 else None


def _calendar_day(text: str) -> str | None:
    if not (found := re.fullmatch(r"((?:19|20)\d\d)-(\d{2,3})", text)):
        return None
    day = date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
    return day.isoformat() if day.year == int(found[1]) else None

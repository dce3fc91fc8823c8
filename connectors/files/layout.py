"""What each column is for.

One model covers all tables: a row's key columns and a value column's name together make a tag.
A long table has keys and one value column; a wide table has many value columns and no key.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from connectors.files import names
from connectors.files.body import holds_time
from connectors.files.dates import split_stamp
from connectors.files.header import Head
from connectors.files.keys import flux_keys, key_columns, legend_of
from connectors.files.names import FileTag, bare
from connectors.files.numbers import parse_number
from connectors.files.quality import is_verdict
from connectors.files.settings import FileSettings
from connectors.files.table import NoSeriesError, folded

_FLUX_BOOKKEEPING = ("", "result", "table", "_start", "_stop")
_ZONE_IN_NAME = re.compile(
    r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?([-+]\d\d?(?::?\d\d)?)?", re.IGNORECASE
)
_PAIR_LABELS = {"time", "timestamp", "date", "datetime", "tijd", "zeit", "datum", "numberofvalues"}
_TREND_SUFFIX = re.compile(r" ValueY$")  # WinCC's trend export


@dataclass(frozen=True, slots=True, kw_only=True)
class ValueColumn:
    """A column of measurements. In a long table it has no name of its own."""

    index: int
    name: str
    unit: str
    quality: int | None
    aliases: tuple[str, ...] = ()  # its other headings, such as the tag under a description


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    """One time column, and the columns that belong to it."""

    names: tuple[str, ...]
    header_row: int | None
    first_row: int
    time: int
    clock: int | None  # if the time of day has its own column
    keys: tuple[int, ...]
    values: tuple[ValueColumn, ...]
    unit: int | None
    flux: bool  # InfluxDB's annotated CSV
    paired: bool  # other columns have other times, and may go on after these end
    legend: Mapping[str, str]  # the tags' names, where the rows give only their numbers
    unused: tuple[int, ...]  # filled columns that no sample rests on

    @property
    def zone_name(self) -> str | None:
        """The zone that the time column's name states, as in `Time (UTC+1)`."""
        found = _ZONE_IN_NAME.search(self.names[self.time])
        return (found[1] or "UTC") if found else None

    def tag(self, keys: Sequence[str], column: ValueColumn) -> FileTag:
        """The tag of that column's cell in a row with these keys."""
        own = [column.name] if column.name else []
        if not self.flux:
            keys = [*keys[:-1], *(self.legend.get(key, key) for key in keys[-1:])]
            parts = [column.name, self.names[column.index], *column.aliases] if own else keys[-1:]
            return FileTag(".".join([*filter(None, keys), *own]), frozenset(map(folded, parts)))
        pairs = {self.names[at]: key for at, key in zip(self.keys, keys, strict=True) if key}
        spelled = [*own, *([pairs.pop("_field")] if "_field" in pairs else [])]
        spelled += [f"{name}={key}" for name, key in pairs.items()]
        return FileTag(",".join(spelled), frozenset(map(folded, [*spelled, *keys])))


def find_layouts(head: Head, settings: FileSettings, lone_name: str) -> list[Layout]:
    """One layout, or several if each tag has its own time column.

    A table of nothing but `time` and `value` is a tag called `lone_name`.
    """
    columns = range(len(head.names))
    spans: Mapping[int, Sequence[int]]
    if settings.time_column:
        time = head.column_named(settings.time_column, "time_column")
        if not any(map(holds_time, head.cells(time))):
            raise head.wrong_column(
                f"the column {head.names[time]!r} holds no dates", "time_column"
            )
        spans = {time: columns}
    elif named := _times_by_name(head):
        spans = named
    elif _values_come_first(head):
        spans = {time: range(time - 1, time + 1) for time in columns[1::2]}
    elif starts := _paired_times(head):
        head = _with_pairs_named(head, starts)
        spans = {start: range(start, end) for start, end in pairwise([*starts, len(columns)])}
    else:
        spans = {max(head.time_columns, key=lambda at: _merit_as_time(head, at)): columns}
    return [_layout(head, time, span, settings, lone_name) for time, span in spans.items()]


def _times_by_name(head: Head) -> dict[int, list[int]]:
    """`NH4 time` is the time of `NH4`, wherever it stands. The rest share the table's own time."""
    if any(bare(name) in names.TAG | names.VALUE for name in head.names):
        return {}
    about = [names.role_in(name)[0] for name in head.names]
    spans: dict[int, list[int]] = {}
    rest = set(range(len(about)))
    for time in sorted(head.time_columns, key=lambda at: _merit_as_time(head, at), reverse=True):
        span = [at for at in sorted(rest) if about[at] == about[time]]
        owns = any(at not in head.time_columns and not head.is_clock(at) for at in span)
        if owns and names.role_in(head.names[time])[1] == "time":
            spans[time] = span
            rest -= set(span)
    if spans and any(head.cells(at) for at in rest - set(head.time_columns)):
        if not (shared := rest.intersection(head.time_columns)):
            return {}
        spans[max(shared, key=lambda at: _merit_as_time(head, at))] = sorted(rest)
    return dict(sorted(spans.items()))


def _values_come_first(head: Head) -> bool:
    width = len(head.names)
    alternate = width > 2 and sorted(head.time_columns) == list(range(1, width + 1, 2))
    return alternate and all(head.numeric_share(at) > 0.5 for at in range(0, width, 2))


def _paired_times(head: Head) -> list[int]:
    starts = [at for at in sorted(head.time_columns) if _has_values_beside(head, at)]
    if not starts or any(len(head.cells(at)) > len(head.data) / 2 for at in range(starts[0])):
        return []
    steps = {later - earlier for earlier, later in pairwise([*starts, len(head.names)])}
    tagged = any(bare(name) in names.TAG for name in head.names)
    alike = len({split_stamp(head.cells(at)[0]) is None for at in starts}) == 1
    paired = len(starts) > 1 and min(steps) > 1 and alike and not tagged
    return starts if paired and not any(map(head.is_clock, range(len(head.names)))) else []


def _has_values_beside(head: Head, time: int) -> bool:
    """The start and end of a query, beside the table, have none."""
    rows = [row for row in head.data if holds_time(row.cell(time))]
    return len(rows) > len(head.data) / 2 or any(row.cell(time + 1) for row in rows)


def _with_pairs_named(head: Head, starts: list[int]) -> Head:
    """A tag's name may stand over its times, or in a row above `Timestamp` and `Value`."""
    labels = list(head.names)
    over = [row for row in head.above if row.number < (head.header_row or 0)]
    for time in starts:
        if labels[time + 1] and bare(labels[time + 1]) not in names.VALUE:
            continue
        cells = [labels[time], *(r.cell(at) for r in reversed(over) for at in (time + 1, time))]
        words = [c for c in cells if any(map(str.isalpha, c)) and not names.is_unit(c)]
        tags = [c for c in words if bare(c) not in _PAIR_LABELS and not split_stamp(c)]
        if tags and tags[0] == labels[time]:
            labels[time] = ""
        labels[time + 1] = tags[0] if tags else f"column {time + 2}"
    return replace(head, names=tuple(labels))


def _merit_as_time(head: Head, column: int) -> tuple[float, ...]:
    cells = head.cells(column)
    stamp = split_stamp(cells[0])
    name = head.names[column]
    return (
        name == "_time",
        len(cells) > len(head.data) / 4,
        len(set(cells)) > 1 or _is_date_alone(head, column),
        bool(stamp and stamp.offset_s is not None) or bool(_ZONE_IN_NAME.search(name)),
        names.says_time(name),
        stamp is not None,
        not _is_date_alone(head, column),
        -column,
    )


def _is_date_alone(head: Head, column: int) -> bool:
    stamps = [(split_stamp(cell), parse_number(cell, ".,")) for cell in head.cells(column)[:50]]
    return all(
        stamp.clock_s == 0 if stamp else number is None or (number % 1 == 0 and number < 1e6)
        for stamp, number in stamps
    )


def _layout(
    head: Head, time: int, span: Sequence[int], settings: FileSettings, lone_name: str
) -> Layout:
    flux = {"result", "table", "_time"} <= set(head.names)
    clocks = [at for at in span if at != time and head.is_clock(at)]
    clock = clocks[0] if clocks and _is_date_alone(head, time) else None
    clocks = [at for at in clocks if at == clock or ":" in head.cells(at)[0]]
    free = [
        at
        for at in span
        if at not in (time, *clocks, *head.time_columns)
        and not (head.names[at] in _FLUX_BOOKKEEPING if flux else not head.names[at])
    ]
    qualities = _quality_columns(head, free, settings)
    unit = next((at for at in free if _gives_units(head, at)), None)
    free = [at for at in free if at != unit and at not in qualities.values()]
    keys, value = (
        flux_keys(head, free) if flux else key_columns(head, [time, *clocks], free, settings)
    )
    measured = [at for at in free if at not in keys] if value is None else [value]
    if not measured:
        raise NoSeriesError(
            f"{head.origin}, row {head.header_row or 1}: no column of values among "
            f"{', '.join(filter(None, head.names))[:200]}; export them too, each with a heading"
        )
    values = _value_columns(head, measured, qualities)
    if value is not None:
        values = [replace(values[0], name="")]
    elif not keys and len(values) == 1 and bare(values[0].name) in names.VALUE:
        values = [replace(values[0], name=lone_name)]
    # In a wide table, such a column is listed as a tag, but qualifies nothing.
    known = {"", *(names.role_in(head.names[at])[0] for at in measured)}
    idle = {at for at in measured if len(measured) > 1 and _qualifies(head, at, known)}
    used = {time, clock, unit, *keys, *measured, *(column.quality for column in values)} - idle
    kept_by_flux = {at for at in span if flux and head.names[at] in _FLUX_BOOKKEEPING}
    return Layout(
        names=head.names,
        header_row=head.header_row,
        first_row=head.data[0].number,
        time=time,
        clock=clock,
        keys=tuple(keys),
        values=tuple(values),
        unit=unit,
        flux=flux,
        paired=len(span) < len(head.names),
        legend=legend_of(head, keys[-1]) if keys and not flux else {},
        unused=tuple(at for at in span if at not in used | kept_by_flux and head.cells(at)),
    )


def _gives_units(head: Head, column: int) -> bool:
    """Under `Unit`, a plant may also number its reactors."""
    if bare(head.names[column]) not in names.UNIT:
        return False
    cells = set(head.cells(column))
    return len(cells) < 2 or not all(c[-1].isdigit() and not names.is_unit(c) for c in cells)


def _qualifies(head: Head, column: int, known: set[str]) -> bool:
    words = {folded(cell) for cell in head.cells(column)[:40]}
    judges = any(word.startswith("good") for word in words) and all(map(is_verdict, words))
    name = head.names[column]
    judges |= names.role_in(name)[1] == "quality"
    return judges or names.qualifies_values(name) or names.state_of(name) in known


def _quality_columns(head: Head, free: list[int], settings: FileSettings) -> dict[int, int]:
    """For each column that has one, the column with its quality."""
    if settings.quality_column:
        return dict.fromkeys(free, head.column_named(settings.quality_column, "quality_column"))
    named = _qualities_by_name(head, free)
    long = any(bare(head.names[at]) in names.VALUE for at in free)
    words = {at: bare(head.names[at]).rstrip("0123456789") for at in free}  # "Quality.1"
    # In a wide table "Status" may well be the phase.
    plain = [
        at
        for at in free
        if words[at] in names.QUALITY
        and at not in named.values()
        and (long or words[at] != "status" or any(map(is_verdict, head.cells(at))))
    ]
    if len({words[at] for at in plain}) < len(plain) or (len(plain) > 1 and not long):
        side = 1 if plain[0] == free[0] else -1  # each stands before its value, or after it
        return {at + side: at for at in plain} | named
    plain.sort(key=lambda at: words[at] == "status")
    return (dict.fromkeys(free, plain[0]) if plain else {}) | named


def _qualities_by_name(head: Head, free: list[int]) -> dict[int, int]:
    """`NH4 quality` judges `NH4` or `NH4 value`. It goes before `NH4 status`."""
    roles = {at: names.role_in(head.names[at]) for at in free}
    judges: dict[str, int] = {}
    for at in sorted(free, key=lambda at: not names.qualifies_values(head.names[at])):
        if roles[at][1] == "quality":
            judges.setdefault(roles[at][0], at)
    found = {}
    for at, (about, role) in roles.items():
        own = judges.get(bare(head.names[at]), judges.get(about))
        if own is not None and role != "quality":
            found[at] = own
    return found


def _value_columns(head: Head, columns: list[int], qualities: dict[int, int]) -> list[ValueColumn]:
    split = {at: names.split_unit(_TREND_SUFFIX.sub("", head.names[at])) for at in columns}
    labels = {at: name for at, (name, _) in split.items()}
    labels |= {at: head.names[at] for at in _shared(labels)}
    labels |= {at: f"{_group(head, at)}.{labels[at]}".lstrip(".") for at in _shared(labels)}
    labels |= {at: f"{labels[at]} (column {at + 1})" for at in _shared(labels)}
    units = _unit_row(head, columns)
    beneath = [row for row in head.above if row.number > (head.header_row or 0)]
    return [
        ValueColumn(
            index=at,
            name=labels[at],
            unit=(split[at][1] or units[at]).strip("-"),
            quality=qualities.get(at),
            aliases=tuple(c for row in beneath if (c := row.cell(at)) and not names.is_unit(c)),
        )
        for at in columns
    ]


def _shared(labels: dict[int, str]) -> list[int]:
    uses = Counter(labels.values())
    return [at for at, label in labels.items() if uses[label] > 1]


def _group(head: Head, column: int) -> str:
    """The heading over a column in the row above the names; it may span several columns."""
    above = [row for row in head.above if row.number + 1 == head.header_row]
    return next((c for row in above for c in reversed(row.cells[: column + 1]) if c), "")


def _unit_row(head: Head, columns: list[int]) -> dict[int, str]:
    for row in head.above:
        units = {at: row.cell(at).strip("[]()") for at in columns}
        filled = list(filter(None, units.values()))
        if (
            row.number > (head.header_row or 0)
            and sum(map(names.is_unit, filled)) > len(filled) / 3
        ):
            return units
    return dict.fromkeys(columns, "")

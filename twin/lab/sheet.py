"""Any layout of a lab sheet as one form: headings, and a sample for each row under them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from connectors.errors import InputError
from connectors.files.dates import split_stamp
from connectors.files.numbers import is_measurement
from connectors.files.table import Row, folded
from twin.lab.headings import (
    RESULTS,
    Heading,
    is_place,
    is_sampling_point,
    is_unit,
    names_effluent,
    names_other_stream,
    reactor_named_in,
    read_heading,
)
from twin.lab.quantities import OF_EFFLUENT

IDENTITY = ("reactor", "sampled", "clock", "reported")
MAX_ITEMS = 200
_MAX_TITLE_ROWS = 30
_MAX_SUBHEADINGS = 2
_MAX_LABELS = 3  # columns in front of the samples, where each sample has a column
_SUMMARIES = {"total", "sum", "average", "mean", "min", "max", "totaal", "gemiddeld", "summe"}
NOT_MEASURED = {"", "-", "--", "–", "—", "na", "n/a", "n.a.", "n.a", "nan", "null"}
NOT_DETECTED = {"nd", "n.d."}  # or not determined
NOT_MEASURED |= NOT_DETECTED
_DASHES = ("-", "[-]", "(-)")  # in a row of units
_EXAMPLE = "reactor, sampled, MLSS (g/L), <200, 200-1000, >1000"


class Clash(str):
    """In place of a cell that several rows fill differently."""

    __slots__ = ()


class Sample(NamedTuple):
    """One sample's cells."""

    place: str  # such as "row 5"
    cells: tuple[str, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Sheet:
    """What a file says, before any number is read."""

    layout: str
    header_place: str
    titles: list[str]
    headings: list[Heading]
    samples: list[Sample]
    tares: dict[int, int] = field(default_factory=dict)  # for a column of gross weights

    def columns(self, meaning: str | None) -> list[int]:
        """Those with that meaning."""
        return [at for at, heading in enumerate(self.headings) if heading.meaning == meaning]


def find_sheet(rows: Sequence[Row], origin: str) -> Sheet:
    """Titles, a second row of headings, units and repeated headers may surround the samples."""
    if sheet := _by_rows(rows) or _by_columns(rows):
        return _with_reactor(sheet)
    raise InputError(
        f"{origin}: no row names both a sampling date and a result, such as MLSS, SVI, a sieve "
        f"class, gas pressure or scum; add a header such as: {_EXAMPLE}"
    )


def of_the_reactor(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """Without other streams' results but the permit's, and a note on each that goes."""
    points = [at for at, heading in enumerate(sheet.headings) if is_sampling_point(heading)]
    points += sheet.columns("reactor")
    # Such a column means another quantity in the effluent's rows, which get one of their own.
    permitted = _permitted(sheet)
    samples, notes = [], []
    for sample in sheet.samples:
        cells, moved = sample.cells, ("",) * len(permitted)
        if stream := next((cells[at] for at in points if names_other_stream(cells[at])), None):
            cells, moved, used = _of_other_stream(sheet, sample, stream, [*permitted])
            what = "all but its solids, total nitrogen and total phosphorus" if used else "all"
            taken = {*permitted, *points}
            pairs = enumerate(zip(sample.cells, cells, strict=True))
            lost = any(given and not kept and at not in taken for at, (given, kept) in pairs)
            if not used or (lost and not sheet.columns("item")):
                notes.append(
                    f"In {sample.place}, {what} is left out: {stream[:40]!r} is no reactor."
                )
        samples.append(Sample(sample.place, (*cells, *moved)))
    headings = [*sheet.headings, *permitted.values()]
    if not any(any(sample.cells[len(sheet.headings) :]) for sample in samples):
        headings = sheet.headings
        samples = [Sample(place, cells[: len(headings)]) for place, cells in samples]
    return replace(sheet, headings=headings, samples=samples), notes


def _of_other_stream(
    sheet: Sheet, sample: Sample, stream: str, permitted: list[int]
) -> tuple[tuple[str, ...], tuple[str, ...], bool]:
    """The cells that stay, those of the `permitted` columns, and whether any is such a result."""
    effluent, cells = names_effluent(stream), list(sample.cells)
    moved = tuple(cells[at] * effluent for at in permitted)
    items = [
        at
        for at in sheet.columns("item")
        if effluent and _in_effluent(cells[at]).meaning in OF_EFFLUENT
    ]
    for at, heading in enumerate(sheet.headings):
        if at in items:
            cells[at] = _in_effluent(cells[at]).name
        elif not (items or heading.meaning in IDENTITY):  # the rows below may rely on its date
            cells[at] = ""
    return tuple(cells), moved, bool(items) or any(moved)


def _permitted(sheet: Sheet) -> dict[int, Heading]:
    """The columns that the permit speaks of, with their headings in a row of the effluent."""
    read = {at: _in_effluent(heading.name) for at, heading in enumerate(sheet.headings)}
    return {at: heading for at, heading in read.items() if heading.meaning in OF_EFFLUENT}


def _in_effluent(name: str) -> Heading:
    return read_heading([f"effluent {name}"])


def names_results(sheet: Sheet, column: int) -> bool:
    """Whether any of the column's cells could head a result."""
    cells = list(dict.fromkeys(sample.cells[column] for sample in sheet.samples))[:MAX_ITEMS]
    return any(read_heading([cell]).meaning in RESULTS for cell in cells)


def _with_items(sheet: Sheet) -> Sheet:
    """Whatever its heading, a column that holds `MLSS` or `SVI` says what each row is."""
    if _has_results(sheet) or sheet.columns("item") or not _has_amounts(sheet):
        return sheet
    for at in sheet.columns(None):
        worded = not any(_is_value(sample.cells[at]) for sample in sheet.samples)
        if worded and names_results(sheet, at):
            return _meaning(sheet, at, "item")
    return sheet


def _with_reactor(sheet: Sheet) -> Sheet:
    """Whatever its heading, a column that names reactors keeps their samples apart."""
    if sheet.columns("reactor") or any(heading.owned for heading in sheet.headings):
        return sheet
    for at in (*sheet.columns(None), *sheet.columns("unit")):
        cells = {folded(sample.cells[at]) for sample in sheet.samples} - NOT_MEASURED
        cells = {cell for cell in cells if not names_other_stream(cell)}
        if is_place(sheet.headings[at]):
            fits = len(cells) > 1 or any(map(reactor_named_in, cells))
        else:  # a name that is not understood must not make the others one reactor's
            fits = 2 * sum(reactor_named_in(cell) == cell for cell in cells) >= max(len(cells), 1)
        if fits:
            return _meaning(sheet, at, "reactor")
    return sheet


def _meaning(sheet: Sheet, column: int, meaning: str) -> Sheet:
    headings = list(sheet.headings)
    headings[column] = replace(headings[column], meaning=meaning)
    return replace(sheet, headings=headings)


def _by_rows(rows: Sequence[Row]) -> Sheet | None:
    for index, header in enumerate(rows[:_MAX_TITLE_ROWS]):
        meanings = [read_heading([cell]).meaning for cell in header.cells]
        dated = [meanings.index(word) for word in ("sampled", "clock") if word in meanings]
        if not dated or any(map(_is_date, header.cells)):
            continue
        block, titles = [header], list(rows[:index])
        for row in rows[index + 1 : index + 1 + _MAX_SUBHEADINGS]:
            if not _is_subheading(row, block[-1], dated[0]):
                break
            block.append(row)
        below = rows[index + len(block) :]
        if titles and _is_group_row(titles[-1], header):
            block.insert(0, titles.pop())
        repeats = {row.cells for row in block}
        sheet = Sheet(
            layout="a row for each sample",
            header_place=f"row {header.number}",
            titles=[cell for row in titles for cell in row.cells if cell],
            headings=_headings([row.cells for row in block]),
            samples=[
                Sample(f"row {row.number}", row.cells)
                for row in below
                if row.cells not in repeats and not _sums_up(row.cells[0], row.cells[dated[0]])
            ],
        )
        sheet = _with_items(sheet)
        if _has_results(sheet) or (sheet.columns("item") and _has_amounts(sheet)):
            return sheet
    return None


def _by_columns(rows: Sequence[Row]) -> Sheet | None:
    for dates in rows[:_MAX_TITLE_ROWS]:
        first = next((at for at, cell in enumerate(dates.cells) if _is_date(cell)), 0)
        if not 0 < first <= _MAX_LABELS:
            continue
        titles: list[str] = []
        headings, kept, section, group = [], [], "", ""
        for row in rows:
            labels, values = [c for c in row.cells[:first] if c], row.cells[first:]
            if len(labels) > 1 and row.cells[0] and not is_unit(labels[-1]):
                group = labels[0]
            heading = read_heading(labels, section or group * (not row.cells[0]))
            if row is dates and heading.meaning not in ("sampled", "reported"):
                section, heading = " ".join(labels), Heading(name="the dates", meaning="sampled")
            elif heading.meaning in (None, "item", "amount") and not any(map(_is_value, values)):
                if row.number < dates.number:
                    titles += filter(None, row.cells)
                    continue
                if heading.meaning or not any(values):  # such as "Sieve (µm), Retained (g/L)"
                    section = " ".join(dict.fromkeys(filter(None, row.cells)))
                    continue
            headings.append(heading)
            kept.append(values)
        sheet = Sheet(
            layout="a column for each sample",
            header_place=f"column {_letters(first - 1)}",
            titles=titles,
            headings=[replace(h, meaning=None) if h.meaning == "item" else h for h in headings],
            samples=[
                Sample(f"column {_letters(at)}", cells)
                for at, cells in enumerate(zip(*kept, strict=True), start=first)
                if not _sums_up(dates.cells[at])
            ],
        )
        if _has_results(sheet):
            return sheet
    return None


def _headings(block: list[tuple[str, ...]]) -> list[Heading]:
    """A merged cell is stored in its first column, and spans those that have only lower cells."""
    headings, group = [], ""
    for cells in zip(*block, strict=True):
        top, *lower = ("" if cell in _DASHES else cell for cell in cells)
        spans = any(cell and not is_unit(cell) for cell in lower)
        group = (top or group) if spans else ""
        headings.append(read_heading(lower, group) if spans else read_heading([top, *lower]))
        if top and spans and not headings[-1].meaning:  # "Date" over "dd-mm-yyyy"
            alone = read_heading([top])
            headings[-1] = (
                alone if alone.meaning in ("sampled", "clock", "reported") else headings[-1]
            )
    return headings


def _is_subheading(row: Row, above: Row, dated: int) -> bool:
    if _is_value(row.cells[dated]):
        return False
    over = [above.cells[at] for at, cell in enumerate(row.cells) if cell]
    units = any(map(is_unit, row.cells)) or {*row.cells} <= {"", *_DASHES}
    pairs = zip(above.cells, row.cells, strict=True)
    owned = any(low and read_heading([low], top).owned for top, low in pairs)
    return units or owned or "" in over or len(set(over)) < len(over)


def _is_group_row(row: Row, header: Row) -> bool:
    """A title, or a label with its value, begins where the table does and has no gaps."""
    filled = [at for at, cell in enumerate(row.cells) if cell]
    start = next(at for at, cell in enumerate(header.cells) if cell)
    is_title = filled == list(range(start, start + len({row.cells[at] for at in filled})))
    adjacent = row.number + 1 == header.number
    return adjacent and not is_title and not any(map(_is_value, row.cells))


def _has_results(sheet: Sheet) -> bool:
    by_stream = any(map(is_sampling_point, sheet.headings)) and bool(_permitted(sheet))
    return by_stream or any(h.owned or h.meaning in RESULTS for h in sheet.headings)


def _has_amounts(sheet: Sheet) -> bool:
    return bool(sheet.columns("amount") or sheet.columns("gross"))


def _sums_up(*labels: str) -> bool:
    """Whether these cells mark a row of totals or means."""
    return any(folded(label).rstrip(":") in _SUMMARIES for label in labels)


def _is_date(cell: str) -> bool:
    return split_stamp(cell) is not None


def _is_size(cell: str) -> bool:
    return folded(cell).endswith(("μm", "mm"))


def _is_value(cell: str) -> bool:
    return _is_date(cell) or (is_measurement(cell) and not _is_size(cell))


def _letters(column: int) -> str:
    """As a spreadsheet names it."""
    rest, last = divmod(column, 26)
    return (_letters(rest - 1) if rest else "") + chr(ord("A") + last)

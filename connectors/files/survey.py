"""Settling how a table is to be read, looking no further into it than that takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from connectors.files.dates import DAY_S, ORDER_WORDS, DateEvidence, day_of, split_stamp
from connectors.files.header import Head
from connectors.files.layout import Layout
from connectors.files.names import bare
from connectors.files.numbers import DecimalEvidence, parse_number
from connectors.files.quality import QualityRule, says_more_than_zero
from connectors.files.settings import DateOrder, FileSettings
from connectors.files.table import Cells, Chunk, Table, chunk_of, distinct
from connectors.files.times import EXCEL_EPOCH_DAY, dated_clocks, join_date_and_clock

_WINCC_UNITS_PER_DAY = 1e6  # its Time_ms column is an Excel serial times a million


@dataclass(slots=True, kw_only=True)
class Survey:
    """A table's conventions. The order of its dates may still depend on the files beside it."""

    decimal: str
    quality: QualityRule
    dates: DateEvidence
    order: DateOrder | None = None
    notes: list[str] = field(default_factory=list)

    def adopt(self, verdict: tuple[DateOrder, str] | None) -> None:
        """Take this order of day and month, and say why."""
        if verdict:
            self.order = verdict[0]
            self.notes.append(f"dates are read {ORDER_WORDS[verdict[0]]}: {verdict[1]}")


def time_cells(chunk: Chunk, layout: Layout) -> Cells:
    """The time column, with the clock's column joined to it if there is one."""
    cells = chunk.columns[layout.time]
    return (
        cells if layout.clock is None else join_date_and_clock(cells, chunk.columns[layout.clock])
    )


def survey(table: Table, head: Head, layout: Layout, settings: FileSettings) -> Survey:
    """InputError if the decimal mark or the quality codes are ambiguous."""

    def chunks(columns: Sequence[int]) -> Iterator[Chunk]:
        width, used = len(layout.names), sorted(set(columns))
        top = [chunk_of(head.data, width, used)]
        return chain(top, () if head.complete else table.chunks(layout.first_row, width, used))

    values = [column.index for column in layout.values]
    qualities = [column.quality for column in layout.values if column.quality is not None]
    found = Survey(
        decimal=settings.decimal or _decimal(chunks(values), table),
        quality=QualityRule(
            _quality_cells(chunks(qualities)) if qualities else (),
            one_is_good=any(bare(layout.names[at]).startswith(("valid", "is")) for at in qualities),
            good=settings.good_quality,
            origin=table.name,
        ),
        dates=DateEvidence(),
        order=settings.date_order,
    )
    if dated := head.dated_above:
        numbers = ", ".join(str(row.number) for row in dated[:5]) + ", ..." * (len(dated) > 5)
        found.notes.append(f"rows with a date above the table are no samples: {numbers}")
    if found.decimal == ",":
        found.notes.append("numbers have decimal commas")
    if found.order is None:
        found.adopt(_order_by_serial(head, layout))
    if found.order is None:
        for chunk in chunks([layout.time, layout.time if layout.clock is None else layout.clock]):
            place = f"{table.name}, row {layout.first_row}"
            found.dates.see(dated_clocks(time_cells(chunk, layout)), place)
            if not found.dates.clocks_s or found.dates.verdict(complete=False):
                break
        found.adopt(found.dates.verdict())
    return found


def settle_dates(surveys: Sequence[Survey]) -> None:
    """Files with the same columns share an order, so one day's file can lean on the others."""
    if unsettled := [found for found in surveys if found.order is None and found.dates.clocks_s]:
        pooled = DateEvidence()
        for found in surveys:
            pooled.see(((d, s) for d, both in found.dates.clocks_s.items() for s in both), "")
        if (verdict := pooled.verdict()) is None:
            raise unsettled[0].dates.refusal()
        for found in unsettled:
            found.adopt((verdict[0], "the files with the same columns show it"))


def _decimal(chunks: Iterator[Chunk], table: Table) -> str:
    evidence = DecimalEvidence()
    for chunk in chunks:
        texts = [cells for cells in chunk.columns.values() if pa.types.is_string(cells.type)]
        for cells in texts:
            marked = cells.filter(pc.match_substring_regex(cells, r"\d[.,]\d"))
            evidence.see(marked.unique()[:2000].to_pylist())
        if evidence.marks or not texts:
            break
    return evidence.settle(table.name, table.delimiter)


def _quality_cells(chunks: Iterator[Chunk]) -> set[str]:
    # Two chunks at least: the first rows alone often hold one code only.
    seen: set[str] = set()
    for count, chunk in enumerate(chunks):
        for cells in chunk.columns.values():
            seen.update(distinct(cells)[0][:1000])
        if count and says_more_than_zero(seen):
            break
    return seen


def _order_by_serial(head: Head, layout: Layout) -> tuple[DateOrder, str] | None:
    row = head.data[0]
    serials = [
        parse_number(row.cell(at), ".,") for at, n in enumerate(head.names) if n == "Time_ms"
    ]
    if not (serials and serials[0] and (stamp := split_stamp(row.cell(layout.time)))):
        return None
    day = round(serials[0] / _WINCC_UNITS_PER_DAY - stamp.clock_s / DAY_S) - EXCEL_EPOCH_DAY
    orders = [order for order in ORDER_WORDS if day_of(stamp.date, order) == day]
    return (orders[0], "the column Time_ms agrees") if len(orders) == 1 else None

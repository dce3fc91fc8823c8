"""The columns that say which tag a row belongs to."""

import re

from connectors.files import names
from connectors.files.header import Head
from connectors.files.names import bare
from connectors.files.numbers import is_measurement
from connectors.files.quality import NO_SAMPLE, TRUTH, is_fault
from connectors.files.settings import FileSettings
from connectors.files.table import folded

_PART_OF_TIME = re.compile(r"s|ms|sec\w*|msec|milli\w*|min\w*|hours?")


def flux_keys(head: Head, free: list[int]) -> tuple[list[int], int | None]:
    """As `key_columns`, for InfluxDB's annotated CSV."""
    if "_value" in head.names:
        value = head.names.index("_value")
        return [at for at in free if at != value], value
    group = next((row for row in head.above if row.cell(0) == "#group"), None)
    return [at for at in free if group and group.cell(at).lower() == "true"], None


def key_columns(
    head: Head, times: list[int], free: list[int], settings: FileSettings
) -> tuple[list[int], int | None]:
    """The key columns and, if the table is long, its value column."""

    def named(kinds: frozenset[str]) -> list[int]:
        return [at for at in free if bare(head.names[at]) in kinds]

    value = next(iter(named(names.VALUE)), None)
    if settings.value_column:
        value = head.column_named(settings.value_column, "value_column")
    texts = [at for at in free if at != value and _is_text(head, at)]
    places = [at for at in named(names.PLACE) if at in texts or _holds_labels(head, at)]
    tags = [at for at in named(names.TAG) if at in texts or value is not None]
    tags = sorted(tags or named(names.TAG_NUMBER), key=lambda at: at not in texts)[:1]
    if settings.tag_column:
        tags = [head.column_named(settings.tag_column, "tag_column")]
    elif not tags and (value is not None or len(free) == 2):
        tags = [at for at in texts if at not in places and _could_be_tags(head, at)][:1]
    keys = [at for at in places if at not in tags] + tags
    numbered = [at for at in free if at != value and _counts_things(head, at)]
    keys = _telling_apart(head, [*times, *keys], texts, numbered if len(free) > 1 else []) + keys
    rest = [at for at in free if at not in keys]
    if value is None and tags and len(numeric := [at for at in rest if at not in texts]) == 1:
        value = numeric[0]
    return keys, value if keys else None


def legend_of(head: Head, column: int) -> dict[str, str]:
    """The names of numbered tags, from a table above that has each number once."""
    numbers = set(head.cells(column))
    if not all(number.isdigit() for number in numbers):
        return {}
    rows = [row for row in head.above if row.number < (head.header_row or 0)]
    for at in range(max((len(row.cells) for row in rows), default=0)):
        pairs = [
            (row.cell(at), next((cell for cell in row.cells if not is_measurement(cell)), ""))
            for row in rows
            if row.cell(at).isdigit()
        ]
        legend = dict(pairs)
        if numbers <= legend.keys() and len(set(legend.values()) - {""}) == len(pairs):
            return legend
    return {}


def _telling_apart(
    head: Head, known: list[int], texts: list[int], numbered: list[int]
) -> list[int]:
    """Rows that share a time must differ in something, or two reactors would be mixed up."""
    found: list[int] = []
    repeats = _repeats(head, known)
    while repeats > len(head.data) / 4:
        each = len(head.data) / (len(head.data) - repeats)
        # A label comes back at every time; a measurement or a row's own number does not.
        labels = [
            at for at in numbered if len(set(head.cells(at))) <= each + 1 < len(head.data) / 2
        ]
        left = {at: _repeats(head, [*known, *found, at]) for at in (*texts, *labels)}
        if not left or min(left.values()) > 0.8 * repeats:
            break
        found.append(min(left, key=left.__getitem__))
        repeats = left[found[-1]]
    return sorted(found) if repeats < _repeats(head, known) / 4 else []


def _is_text(head: Head, column: int) -> bool:
    words = [folded(cell) for cell in head.cells(column)[:40]]
    marks = all(word in NO_SAMPLE or word in TRUTH or is_fault(word) for word in words)
    return head.numeric_share(column) == 0 and not marks


def _holds_labels(head: Head, column: int) -> bool:
    """Reactors may go by number, but a column `Tank` may also hold its level."""
    return all(cell.isdigit() and len(cell) <= 2 for cell in head.cells(column))


def _counts_things(head: Head, column: int) -> bool:
    whole = all(cell.isdigit() for cell in head.cells(column))
    timing = _PART_OF_TIME.fullmatch(bare(head.names[column]))
    return whole and not timing and _could_be_tags(head, column)


def _could_be_tags(head: Head, column: int) -> bool:
    always_filled = len(head.cells(column)) > 0.9 * len(head.data)
    return always_filled and not names.WORDY.search(head.names[column])


def _repeats(head: Head, columns: list[int]) -> int:
    return len(head.data) - len({tuple(map(row.cell, columns)) for row in head.data})

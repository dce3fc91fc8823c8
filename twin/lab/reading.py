"""Lab results from a CSV or workbook: a row per sample, a column per sieve class."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.numbers import parse_number
from connectors.files.small import decimal_marks, read_rows, read_times
from connectors.files.table import Row, folded
from twin.config import Config
from twin.lab.columns import Columns, SieveColumn, find_columns
from twin.lab.result import LabResult

_NOT_MEASURED = {"", "-", "--", "–", "—", "na", "n/a", "n.a.", "n.a", "nan", "null", "nd", "n.d."}
_SUMMARIES = {"total", "sum", "average", "mean", "min", "max", "totaal", "gemiddeld", "summe"}
_PERCENT_TOLERANCE = 3.0  # room for rounding
_DATE_ONLY_HOUR = 12


@dataclass(frozen=True, slots=True)
class _Reader:
    """Reads rows once the columns and the file's habits are known."""

    config: Config
    columns: Columns
    decimal: str
    times: dict[str, float | None]

    def result(self, row: Row) -> LabResult | None:
        """None for a sample that is still waiting for its results."""
        columns = self.columns
        mlss = None if columns.mlss is None else self._number(row, columns.mlss)
        mlss_g_l = None if mlss is None else mlss * columns.mlss_factor
        filled = [
            (sieve, value * sieve.factor)
            for sieve in columns.sieves
            if (value := self._number(row, sieve.at)) is not None
        ]
        if mlss_g_l is None and not filled:
            return None
        sieves_um, g_l = _analysis(filled, mlss_g_l, columns) if filled else ((), ())
        sampled_s, reported_s = self._times(row)
        return LabResult(
            reactor=self._reactor(row),
            sampled_s=sampled_s,
            reported_s=reported_s,
            mlss_g_l=mlss_g_l,
            sieves_um=sieves_um,
            g_l=g_l,
        )

    def _number(self, row: Row, at: int) -> float | None:
        text, name = row.cells[at], self.columns.names[at]
        if folded(text) in _NOT_MEASURED:
            return None
        in_percent = any(sieve.at == at and sieve.percent for sieve in self.columns.sieves)
        value = parse_number(text.removesuffix("%") if in_percent else text, self.decimal)
        if value is None:
            raise InputError(
                f"{text[:40]!r} under {name!r} is not a number; give one, with its unit in the "
                "heading, or leave the cell empty"
            )
        if value < 0:
            raise InputError(f"{text} under {name!r} is negative; give a mass of 0 or more")
        return value

    def _reactor(self, row: Row) -> str:
        names = [reactor.name for reactor in self.config.reactors]
        given = "" if self.columns.reactor is None else row.cells[self.columns.reactor]
        matches = [n for n in names if n == given] or [
            n for n in names if folded(n) == folded(given)
        ]
        if len(matches) == 1 or (len(names) == 1 and not given):
            return (matches or names)[0]
        what = f"unknown reactor {given[:100]!r}" if given else "the reactor is not named"
        raise InputError(f"{what}; in a column 'reactor', give one of: {', '.join(names)}")

    def _times(self, row: Row) -> tuple[float, float | None]:
        """A date alone is a sample at noon, or a report at the end of that day."""
        sampled = _sampled_text(row, self.columns)
        sampled_s = self._time(sampled, _DATE_ONLY_HOUR, 0)
        reported = "" if self.columns.reported is None else row.cells[self.columns.reported]
        if folded(reported) in _NOT_MEASURED:
            return sampled_s, None
        return sampled_s, self._time(reported, 23, 59)

    def _time(self, text: str, hour: int, minute: int) -> float:
        if (time_s := self.times[text]) is None:
            what = f"{text[:40]!r} is not a date" if text else "the sampling date is missing"
            raise InputError(f"{what}; write it as 2025-03-31 or 2025-03-31 09:30")
        local = datetime.fromtimestamp(time_s, self.config.plant.zone)
        if (local.hour, local.minute, local.second) == (0, 0, 0):  # workbooks give dates so
            return local.replace(hour=hour, minute=minute).timestamp()
        return time_s


def read_lab(path: Path | str, config: Config) -> list[LabResult]:
    """Every result in the file, by sampling time; or InputError, with the row, and none.

    Of two rows for one sample, the one reported later is a correction and replaces the other.
    """
    # The other keys of [files] describe the historian's export, not the lab's.
    files = config.files
    settings = FileSettings(
        date_order=files.date_order, decimal=files.decimal, encoding=files.encoding
    )
    columns, rows = find_columns(read_rows(Path(path), settings), str(path))
    rows = [row for row in rows if folded(row.cells[0]).rstrip(":") not in _SUMMARIES]
    numeric = [columns.mlss, *(sieve.at for sieve in columns.sieves)]
    cells = [row.cells[at].removesuffix("%") for row in rows for at in numeric if at is not None]
    stamps = [_sampled_text(row, columns) for row in rows]
    stamps += [row.cells[columns.reported] for row in rows if columns.reported is not None]
    times = read_times(stamps, str(path), config.plant.zone, settings)
    decimal = decimal_marks(cells, str(path), settings)
    reader = _Reader(config, columns, decimal, dict(zip(stamps, times, strict=True)))
    found: dict[tuple[float, str], tuple[Row, LabResult]] = {}
    for row in rows:
        try:
            if result := reader.result(row):
                key = result.sampled_s, result.reactor
                found[key] = _later(found[key], (row, result)) if key in found else (row, result)
        except InputError as error:
            raise InputError(f"{path}, row {row.number}: {error}") from None
    return [found[key][1] for key in sorted(found)]


def _sampled_text(row: Row, columns: Columns) -> str:
    """The sampling date, with the clock time if that has a column of its own."""
    date = row.cells[columns.sampled]
    clock = "" if columns.clock is None else row.cells[columns.clock]
    if not date or folded(clock) in _NOT_MEASURED:
        return date
    return f"{re.sub(r'[ T]00:00(:00)?$', '', date)} {clock}"


def _later(one: tuple[Row, LabResult], other: tuple[Row, LabResult]) -> tuple[Row, LabResult]:
    if one[1] != other[1] and one[1].known_s == other[1].known_s:
        raise InputError(
            f"row {one[0].number} has other results for the same sample; keep one, or date the "
            "correction in a column 'reported'"
        )
    return max(one, other, key=lambda pair: pair[1].known_s)


def _analysis(
    filled: Sequence[tuple[SieveColumn, float]], mlss_g_l: float | None, columns: Columns
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Sieves and classes. What passed the finest sieve, if not given, is MLSS less the rest."""
    sieves, values = [sieve for sieve, _ in filled], [value for _, value in filled]
    _check_whole(sieves, columns)
    has_fines = sieves[0].from_um == 0
    if mlss_g_l is None and (sieves[0].percent or not has_fines):
        raise InputError("these sieve classes need MLSS beside them; add it")
    if sieves[0].percent and mlss_g_l is not None:
        if 0 < sum(values) <= 1 + _PERCENT_TOLERANCE / 100:  # a workbook holds 19 % as 0.19
            if not has_fines:
                raise InputError(
                    "these may be shares of 1 or of 100; add the class below the finest sieve"
                )
            values = [100 * value for value in values]
        excess = sum(values) - 100
        if excess > _PERCENT_TOLERANCE or (has_fines and excess < -_PERCENT_TOLERANCE):
            raise InputError(f"the sieve classes add up to {sum(values):g} %; make that 100")
        values = [mlss_g_l * value / 100 for value in values]
    if not has_fines and mlss_g_l is not None:
        values.insert(0, max(mlss_g_l - sum(values), 0.0))  # an excess is refused with the sum
    return tuple(sieve.from_um for sieve in sieves if sieve.from_um), tuple(values)


def _check_whole(sieves: Sequence[SieveColumn], columns: Columns) -> None:
    """A row may use any of the file's sieves, but its classes must join up and be in one unit."""
    for sieve, next_um in zip(sieves, [*(s.from_um for s in sieves[1:]), math.inf], strict=True):
        name = columns.names[sieve.at]
        if sieve.from_um == next_um or sieve.to_um not in (None, next_um):
            raise InputError(
                f"the classes do not join up after {name!r}; give each size one class, write 0 "
                "for an empty one, and end with an open one such as '>2000'"
            )
        if sieve.percent != sieves[0].percent:
            raise InputError(f"{name!r} is in another unit than the rest; use g/L or % for all")

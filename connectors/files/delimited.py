"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from connectors.errors import InputError
from connectors.files import limits, text
from connectors.files.settings import FileSettings, remedy
from connectors.files.table import HEAD_ROWS, Chunk, Row, Table, chunk_of, trimmed

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}  # by precedence
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_FILLED_LINE = re.compile(r"[^ \n].*")
_SMALL_PIECE_BYTES = 2**16


class DelimitedTable(Table):
    """Arrow splits the regular pieces, and Python's `csv` the ragged ones."""

    delimiter: str

    def __init__(self, path: Path, settings: FileSettings) -> None:
        self.path, self.name, self.title = path, str(path), path.stem
        self._file = text.TextFile(path, settings.encoding)
        self.delimiter = settings.delimiter or _find_delimiter(self._first_lines())

    @property
    def form(self) -> str:
        """The encoding and the delimiter."""
        between = _DELIMITERS.get(self.delimiter, repr(self.delimiter))
        return f"{self._file.encoding or 'utf-8'} text, separated by {between}"

    @property
    def cautions(self) -> list[str]:
        """A code page that was guessed."""
        guessed = self._file.guessed_encoding
        advice = f"if letters look wrong, {remedy('encoding')}"
        return [f"it is not Unicode, and is read as {guessed}; {advice}"] if guessed else []

    def rows(self) -> Iterator[Row]:
        """Every row that is not empty, except Excel's `sep=` line and code fences."""
        first = 1
        for piece in self._file.pieces(_SMALL_PIECE_BYTES):
            for row in self._split(piece, first):
                lone = row.cells[0] if row.cells and not any(row.cells[1:]) else None
                if any(row.cells) and not (lone and lone.lower().startswith(("sep=", "```"))):
                    yield row
            first += piece.count(b"\n")

    def chunks(self, first_row: int, width: int, columns: Sequence[int]) -> Iterator[Chunk]:
        """Those columns as text. A row's number is that of its first line."""
        first = 1
        for piece in self._file.pieces(text.PIECE_BYTES):
            if first < first_row:
                *skipped, piece = piece.split(b"\n", first_row - first)
                first += len(skipped)
            lines = piece.count(b"\n")
            self.share_read = self._file.share_read
            if lines:
                yield self._regular(piece, first, lines, columns, width) or chunk_of(
                    list(self._split(piece, first)), width, columns
                )
            first += lines

    def _regular(
        self, piece: bytes, first: int, lines: int, columns: Sequence[int], width: int
    ) -> Chunk | None:
        opening = next(self._split(piece[: piece.index(b"\n")], first, check=False)).cells
        if len(opening) <= max(columns) or f'{self.delimiter} "'.encode() in piece[:4096]:
            return None
        extra = range(width, len(opening))
        names = [str(at) for at in range(len(opening))]
        wanted = [names[at] for at in (*columns, *extra)]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(piece),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(piece) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.string()),
                    include_columns=wanted,
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != lines or any(table[names[at]].null_count < lines for at in extra):
            return None
        cells = {at: table[names[at]].combine_chunks() for at in columns}
        return Chunk(np.arange(first, first + lines), cells)

    def _split(self, piece: bytes, first: int, *, check: bool = True) -> Iterator[Row]:
        # The added line shows a quote that is still open at the end: it is swallowed.
        lines = io.StringIO(piece.decode() + "\n")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        done, last = 0, piece.count(b"\n")
        try:
            for cells in reader:
                spanned = reader.line_num - done
                unclosed = spanned > 1 and reader.line_num > last
                if check and (unclosed or spanned > limits.MAX_CELL_LINES):
                    raise csv.Error
                self.check_width(first + done, len(cells))
                if not check or done < last:
                    yield Row(first + done, tuple(map(trimmed, cells)))
                done = reader.line_num
        except csv.Error:
            raise InputError(
                f"{self.name}, row {first + done}: a quotation mark is never closed, or a cell is "
                f"longer than the limit of {csv.field_size_limit():,} characters; correct that row"
            ) from None

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        for piece in self._file.pieces(_SMALL_PIECE_BYTES):
            lines += _FILLED_LINE.findall(piece.decode())
            if len(lines) >= HEAD_ROWS or self._file.share_read == 1:
                break
        return lines[:HEAD_ROWS]


def _find_delimiter(lines: list[str]) -> str:
    if lines and (declared := _DECLARED.fullmatch(lines[0])) and declared[1].isascii():
        return declared[1]
    bare = [_QUOTED.sub("", line) for line in lines]
    # Commas come last: beside any other delimiter they are decimal marks or prose.
    present = Counter({mark: sum(mark in line for line in bare) for mark in _DELIMITERS})
    best = max(present.values())
    return next(mark for mark, count in present.items() if count >= 0.9 * best) if best else ","

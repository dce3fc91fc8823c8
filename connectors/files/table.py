"""What every kind of file is reduced to: a few rows to look at, then columns in chunks."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files import limits

HEAD_ROWS = 300
CHUNK_CELLS = 500_000
Cells = Any  # an Arrow array; text unless the file has types, and null where empty


class NoSeriesError(InputError):
    """The file is something other than measurements over time. A folder may hold such files."""


class Row(NamedTuple):
    """One row as trimmed text, numbered as a spreadsheet would."""

    number: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        """Empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive rows."""

    rows: NDArray[np.int64]
    columns: dict[int, Cells]
    overlong: list[int] = field(default_factory=list)  # rows left out for having too many cells


class Table(ABC):
    """One text file, sheet or Parquet file."""

    path: Path
    name: str  # for messages
    title: str  # the file's or the sheet's own name
    delimiter: str | None = None
    share_read: float = 0.0

    @property
    @abstractmethod
    def form(self) -> str:
        """What kind of file this is, in words."""

    @property
    def cautions(self) -> list[str]:
        """What was guessed about the file itself, as far as it has been read."""
        return []

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Every row that is not empty."""

    @abstractmethod
    def chunks(self, first_row: int, width: int, columns: Sequence[int]) -> Iterator[Chunk]:
        """Those columns of a table `width` cells wide, from that row on."""

    def check_width(self, row: int, width: int) -> None:
        """Refuse more columns than the limit."""
        if width > limits.MAX_COLUMNS:
            raise InputError(
                f"{self.name}, row {row}: {width:,} columns, above the limit of "
                f"{limits.MAX_COLUMNS:,}; export fewer tags in each file"
            )


def trimmed(cell: str) -> str:
    """Without spaces or invisible marks around it, and with accents composed."""
    cell = cell.strip()
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell).strip(" \ufeff\u200b")


def folded(name: str) -> str:
    """A name's spelling apart from case, width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", trimmed(name)).casefold().split())


def chunk_of(rows: Sequence[Row], width: int, columns: Sequence[int]) -> Chunk:
    """Rows of any length as columns."""
    fitting = [row for row in rows if not any(row.cells[width:])]
    return Chunk(
        np.array([row.number for row in fitting], dtype=np.int64),
        {at: pa.array([row.cell(at) or None for row in fitting], pa.string()) for at in columns},
        [row.number for row in rows if any(row.cells[width:])],
    )


def distinct(cells: Cells) -> tuple[list[str], NDArray[np.int32]]:
    """The different texts, with "" last, and each cell's index among them."""
    encoded = cells.cast(pa.string()).dictionary_encode()
    texts = [trimmed(text) for text in encoded.dictionary.to_pylist()]
    return [*texts, ""], encoded.indices.fill_null(len(texts)).to_numpy()

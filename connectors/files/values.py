"""A column of values: numbers, true and false, words, and marks of a fault."""

import unicodedata
from typing import TypedDict

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.files.numbers import parse_number, parse_numbers, without_unit
from connectors.files.quality import NO_SAMPLE, TRUTH, is_fault
from connectors.files.table import Cells, distinct, folded
from connectors.samples import NO_TEXT, Quality, SampleBlock


class Values(TypedDict):
    """The fields of a SampleBlock that a value column fills."""

    value: NDArray[np.float64]
    texts: tuple[str, ...]
    text_index: NDArray[np.int32]
    quality: NDArray[np.uint8]


def read_values(
    cells: Cells, quality: NDArray[np.uint8], decimal: str
) -> tuple[Values, Cells | None]:
    """The values, and each cell's unit if any has one.

    Plain numbers are read in bulk, and every other text once.
    """
    value, odd = parse_numbers(cells, decimal)
    texts, index = distinct(cells.take(odd))
    words = [folded(text) for text in texts]
    bare, units = zip(*map(without_unit, texts), strict=True)
    numbers = np.array(
        [TRUTH.get(w, parse_number(n, decimal)) for w, n in zip(words, bare, strict=True)],
        dtype=np.float64,
    )
    value[odd] = numbers[index]
    faulty = np.array([is_fault(word) for word in words])
    spoken = np.isnan(numbers) & ~faulty & np.array([word not in NO_SAMPLE for word in words])
    text_index = np.full(len(cells), NO_TEXT, dtype=np.int32)
    text_index[odd] = np.where(spoken, np.cumsum(spoken) - 1, NO_TEXT)[index]
    quality = quality.copy()
    quality[odd[faulty[index]]] = Quality.BAD
    values = Values(
        value=value,
        texts=tuple(unicodedata.normalize("NFKC", texts[at]) for at in np.flatnonzero(spoken)),
        text_index=text_index,
        quality=quality,
    )
    if not any(units):
        return values, None
    unit_index = np.full(len(cells), len(units) - 1)
    unit_index[odd] = index
    return values, pa.array(units).take(unit_index)


def says_nothing(block: SampleBlock) -> NDArray[np.bool_]:
    """Where a cell such as `NaN` only fills a gap in a table."""
    empty = np.isnan(block.value) & (block.text_index == NO_TEXT)
    return np.asarray(empty & (block.quality == Quality.GOOD))

"""Numbers as people write them: either decimal mark, thousands set apart, words among them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files.settings import remedy
from connectors.files.table import Cells

_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_IS_PLAIN = re.compile(_PLAIN).fullmatch
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # a thousand and more, or one and a bit

# Narrower than a unit in a heading, because "1 fill/draw" is a phase.
_WITH_UNIT = re.compile(
    r"([-+]?[.,]?\d[\d.,'’ ]*(?:e[-+]?\d+)?) ?("
    r"(?:[kmμu]?g(?:[ -]?[a-z][a-z\d-]{0,5})?|[ns]?m\^?3|[mk]?l|m|gal|ft3|[mμu]s)"
    r" ?/ ?(?:l|m\^?3|g|h|hr|u|d|day|s|min|cm)(?: (?:as )?[a-z][a-z\d-]{0,5})?"
    r"|%(?: ?sat\w*)?|(?:°|deg ?)[cf]|pp[mb]v?|[nf][tn]u|[cmμ]?m|m3|ft|[mk]?g|m?l|gpm|mgd|s?cfm"
    r"|kwh?|m?bar|[hk]?pa|mm ?hg|psi|mv|ma|hz|rpm|ph|min)",
    re.IGNORECASE,
)


def without_unit(cell: str) -> tuple[str, str]:
    """A cell such as `0.83 mg/L` as its number and its unit. Any other has no unit."""
    found = _WITH_UNIT.fullmatch(_ordinary(cell[:100]))
    return (found[1].rstrip(), found[2]) if found else (cell, "")


def is_measurement(cell: str) -> bool:
    """Whether the cell holds a number, with or without a unit."""
    return parse_number(without_unit(cell)[0]) is not None


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The finite number in a cell, or None. `decimal` holds the file's decimal marks.

    They matter only for the likes of 1,234: everything else can be read in one way alone.
    """
    text = _ordinary(text)
    either = _EITHER.fullmatch(text)
    if (grouped := _GROUPED.fullmatch(text)) and not (either and either[1] in decimal):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _IS_PLAIN(text) and math.isfinite(float(text)) else None


def _ordinary(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    return text.strip().removeprefix("'")


@dataclass(slots=True)
class DecimalEvidence:
    """Which marks a file's cells prove to be decimal."""

    marks: str = ""
    doubtful: str = ""  # a cell that could be read in two ways

    def see(self, cells: Iterable[str]) -> None:
        """Weigh these cells."""
        for cell in cells:
            text = _ordinary(without_unit(cell)[0])
            if _EITHER.fullmatch(text):
                self.doubtful = self.doubtful or text
            elif ("," in text or "." in text) and parse_number(text) is not None:
                mark = max(".,", key=text.rfind)
                if text.count(mark) == 1 and mark not in self.marks:
                    self.marks += mark

    def settle(self, origin: str, delimiter: str | None) -> str:
        """The decimal marks. Semicolons go with commas, and other delimiters with points."""
        usual = "," if delimiter == ";" else "."
        if self.marks or not self.doubtful or usual in self.doubtful:
            return self.marks or usual
        raise InputError(
            f"{origin}: {self.doubtful} is ambiguous, as its mark may set off decimals or "
            f"thousands; {remedy('decimal', '.', ',')}"
        )


def parse_numbers(cells: Cells, decimal: str) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """A column's plain numbers with NaN elsewhere, and the filled cells that are not plain."""
    if pa.types.is_string(cells.type):
        if "." not in decimal:  # a point then sets off thousands, which is not plain
            cells = pc.replace_substring(cells, ".", "_")
        if "," in decimal:
            cells = pc.replace_substring(cells, ",", ".")
    numbers = _cast_plain(cells).to_numpy(zero_copy_only=False, writable=True)
    unread = ~np.isfinite(numbers)
    numbers[unread] = np.nan
    return numbers, np.flatnonzero(unread & cells.is_valid().to_numpy(zero_copy_only=False))


def _cast_plain(cells: Cells) -> Cells:
    if not pa.types.is_string(cells.type):
        return cells.cast(pa.float64())
    with suppress(pa.ArrowInvalid):
        cells[:200].cast(pa.float64())  # failing on the whole column is slow
        return cells.cast(pa.float64())
    # Testing the last character is much cheaper than the pattern, and nearly always enough.
    cells = pc.ascii_trim_whitespace(cells)
    _, ends, characters = cells.buffers()
    if characters is None or not characters.size:
        return pa.nulls(len(cells), pa.float64())
    last = np.frombuffer(ends, np.int32, len(cells) + 1, 4 * cells.offset)
    final = np.frombuffer(characters, np.uint8)[last[1:] - 1]
    likely = (final >= ord("0")) & (final <= ord("9")) & (last[1:] > last[:-1])
    try:
        return pc.if_else(likely, cells, None).cast(pa.float64())
    except pa.ArrowInvalid:
        plain = pc.match_substring_regex(cells, f"^{_PLAIN}$")
        return pc.if_else(plain, cells, None).cast(pa.float64())

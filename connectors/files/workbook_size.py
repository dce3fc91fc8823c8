"""Refusing an xlsx or ods workbook that would not fit in memory, before it is loaded.

One stray cell in a far corner makes the reader reserve every cell before it.
"""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from xml.parsers import expat

from connectors.errors import InputError
from connectors.files import limits
from connectors.files.text import check_unpacked

ODS_CONTENT = "content.xml"
_XLSX_SHEET = re.compile(r"worksheets/.*\.xml$")
_CELL_COLUMN = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})')
_ROW_NUMBER = re.compile(rb'<(?:\w+:)?row r="(\d{1,9})"[^>/]*>')


def check_workbook_size(path: Path) -> None:
    """InputError if it is above the limits."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_unpacked(path, packed=path.stat().st_size, unpacked=unpacked)
        if unpacked > limits.MAX_WORKBOOK_BYTES or any(
            cells > limits.MAX_WORKBOOK_CELLS for cells in _spans(archive)
        ):
            raise InputError(
                f"{path}: above the limit for a workbook ({limits.MAX_WORKBOOK_BYTES / 1e6:g} MB "
                f"unpacked, {limits.MAX_WORKBOOK_CELLS:,} cells from a sheet's first to its "
                "last); save it as CSV"
            )


def _spans(archive: zipfile.ZipFile) -> Iterator[int]:
    for name in archive.namelist():
        if name == ODS_CONTENT or _XLSX_SHEET.search(name):
            with archive.open(name) as xml:
                yield _ods_span(xml) if name == ODS_CONTENT else _xlsx_span(xml)


def _xlsx_span(xml: IO[bytes]) -> int:
    letters, height = {b"A"}, 0
    while piece := xml.read(2**22):
        letters.update(_CELL_COLUMN.findall(piece))
        height = max(height, 0, *map(int, _ROW_NUMBER.findall(piece)))
    last = max(letters, key=lambda column: (len(column), column))
    return height * sum((letter - 64) * 26**power for power, letter in enumerate(last[::-1]))


def _ods_span(xml: IO[bytes]) -> int:
    """Of the largest sheet. Cells have no address here, and empty ones pad a sheet to its edge."""
    largest = row = column = width = 0

    def count(name: str, attributes: dict[str, str]) -> None:
        nonlocal largest, row, column, width
        if name in ("table:table-cell", "table:covered-table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                width = max(width, column)
                largest = max(largest, row * width)
        elif name == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif name == "table:table":
            row = width = 0

    parser = expat.ParserCreate()
    parser.StartElementHandler = count
    try:
        parser.ParseFile(xml)
    except (expat.ExpatError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None
    return largest

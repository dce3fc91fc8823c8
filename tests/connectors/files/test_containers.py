"""Each container that docs/replay.md names, written by a library that the reader does not use."""

import bz2
import gzip
import lzma
import zipfile
from datetime import UTC, datetime

import odf.opendocument
import odf.table
import odf.text
import openpyxl
import pytest
import xlwt

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.series import read_series

FIRST, SECOND = (datetime(2024, 1, 13, 0, minute, tzinfo=UTC) for minute in (0, 1))
ROWS = [
    ["time", "nh4", "phase"],
    [FIRST.replace(tzinfo=None), 1.234, "feed"],
    [SECOND.replace(tzinfo=None), 2.0, "réaction"],
]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS).encode()
HIDDEN = [ROWS[0], [ROWS[1][0], 99.0, "idle"]]  # would win, as the later sheet, if it were read


def samples(path):
    blocks = read_series([path], FileSettings(), UTC)
    return sorted((s.tag, s.time_s, s.value) for block in blocks for s in block)


def packed(compress):
    return lambda path: path.write_bytes(compress(TEXT))


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export.csv", TEXT)


def xlsx(path):
    book = openpyxl.Workbook()
    book.create_sheet("hidden").sheet_state = "hidden"
    for sheet, rows in zip(book, (ROWS, HIDDEN), strict=True):
        for row in rows:
            sheet.append(row)
    book.save(path)


def xls(path):
    book, as_time = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for hidden, rows in enumerate((ROWS, HIDDEN)):
        sheet = book.add_sheet(f"sheet {hidden}")
        sheet.visibility = hidden
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(number, column, value, as_time if column == 0 else xlwt.XFStyle())
    book.save(path)


def ods_cell(value):
    if isinstance(value, datetime):
        cell = odf.table.TableCell(valuetype="date", datevalue=value.isoformat())
    elif isinstance(value, float):
        cell = odf.table.TableCell(valuetype="float", value=value)
    else:
        cell = odf.table.TableCell(valuetype="string")
    cell.addElement(odf.text.P(text=str(value)))
    return cell


def ods(path, stray=False):
    """Padded with repeated empty cells and rows, as a sheet with formatted columns is saved."""
    table = odf.table.Table(name="export")
    for values in ROWS:
        table.addElement(row := odf.table.TableRow())
        for cell in [*map(ods_cell, values), odf.table.TableCell(numbercolumnsrepeated=16_381)]:
            row.addElement(cell)
    table.addElement(row := odf.table.TableRow(numberrowsrepeated=4000))
    row.addElement(odf.table.TableCell(numbercolumnsrepeated=16_384))
    if stray:
        table.addElement(row := odf.table.TableRow())
        row.addElement(odf.table.TableCell(numbercolumnsrepeated=3000))
        row.addElement(ods_cell("x"))
    book = odf.opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(table)
    book.save(str(path))


CONTAINERS = {
    "gzip": packed(gzip.compress),
    "bzip2": packed(bz2.compress),
    "bzip2, fastest": packed(lambda text: bz2.compress(text, 1)),
    "xz": packed(lzma.compress),
    "zip": zipped,
    "xlsx": xlsx,
    "xls": xls,
    "ods": ods,
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_it_is_read_whatever_its_name(tmp_path, kind):
    CONTAINERS[kind](tmp_path / "export.dat")
    assert samples(tmp_path / "export.dat") == [
        ("nh4", FIRST.timestamp(), 1.234),
        ("nh4", SECOND.timestamp(), 2.0),
        ("phase", FIRST.timestamp(), "feed"),
        ("phase", SECOND.timestamp(), "réaction"),
    ]


@pytest.mark.parametrize("kind", CONTAINERS)
def test_half_of_it_is_refused(tmp_path, kind):
    CONTAINERS[kind](path := tmp_path / "export.dat")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"export\.dat: damaged"):
        samples(path)


def test_damage_that_makes_the_workbook_reader_panic_is_refused(tmp_path):
    xls(path := tmp_path / "export.xls")
    # The table of texts now says that its last word has no letters.
    path.write_bytes(path.read_bytes().replace(b"\x04\x00\x00idle", b"\x00\x00\x00idle"))
    with pytest.raises(InputError, match=r"export\.xls: damaged"):
        samples(path)


def test_a_stray_cell_far_out_in_an_ods_sheet_is_refused(tmp_path):
    ods(tmp_path / "export.ods", stray=True)  # 4004 rows by 3001 columns
    with pytest.raises(InputError, match="above the limit for a workbook"):
        samples(tmp_path / "export.ods")

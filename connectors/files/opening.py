"""From paths to tables. A file's kind is told by its content, never by its name."""

import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from connectors.errors import InputError
from connectors.files import limits
from connectors.files.delimited import DelimitedTable
from connectors.files.settings import FileSettings
from connectors.files.table import Table
from connectors.files.text import ZIP_MAGIC
from connectors.files.typed import ParquetTable, sheets_of
from connectors.files.workbook_size import ODS_CONTENT

_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_NEVER_EXPORTS = {".toml", ".md", ".html", ".pdf", ".docx", ".json", ".png", ".jpg", ".sqlite"}
_WORKBOOK_PARTS = {"[Content_Types].xml", ODS_CONTENT}


def open_tables(path: Path, settings: FileSettings) -> list[Table]:
    """The file as one table, or a workbook as its sheets."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: a folder or a pipe; give a file")
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            return [ParquetTable(path)]
        if magic == _OLD_EXCEL_MAGIC or (magic == ZIP_MAGIC and _is_workbook(path)):
            return sheets_of(path, settings.sheet)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise InputError(f"{path}: damaged or cut short; export or copy it again") from None
    return [DelimitedTable(path, settings)]


def list_files(paths: Iterable[Path]) -> dict[Path, bool]:
    """Each file once, and whether it was named itself. A folder gives its visible files."""
    files: dict[Path, bool] = {}
    for path in paths:
        if not path.is_dir():
            files[path] = True
            continue
        found = []
        for file in path.rglob("*"):
            hidden = any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
            if file.is_file() and not hidden and file.suffix.lower() not in _NEVER_EXPORTS:
                found.append(file)
            if len(found) > limits.MAX_FILES:
                raise InputError(
                    f"{path}: more than the limit of {limits.MAX_FILES:,} files; give the "
                    "folder that holds the exports alone"
                )
        if not found:
            raise InputError(f"{path}: no exports in this folder; put them in it")
        files |= {file: files.get(file, False) for file in sorted(found)}
    return files


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())

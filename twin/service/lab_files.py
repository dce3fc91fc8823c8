"""Lab results, sightings and gas readings from files, into the store."""

import logging
from pathlib import Path

from connectors.errors import InputError
from twin.config import Config
from twin.store import Store, StoreError

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_DOCUMENT = "lab_files"


def lab_files(place: Path) -> list[Path]:
    """That file, or the tables in that folder."""
    if place.is_file():
        return [place]
    try:
        found = sorted(place.iterdir())
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}; give a lab file or a folder") from None
    # Spreadsheet programs keep lock files beside an open workbook.
    return [p for p in found if p.suffix.lower() in SUFFIXES and not p.name.startswith(("~", "."))]


def import_file(store: Store, config: Config, path: Path, now_s: float) -> list[str]:
    """Take all of a file's results or none; gives sentences on how it was read.

    A row that an earlier version of this file had, and no file has now, is withdrawn.
    """
    from twin.lab.finding_sheet import FindingImport, read_any_sheet
    from twin.lab.findings import key_of

    signature = _signature(path)
    found = read_any_sheet(path, config)
    results = [] if isinstance(found, FindingImport) else found.results
    findings = found.findings if isinstance(found, FindingImport) else []
    keys = [[result.reactor, result.sampled_s] for result in results]
    keys += [[finding.reactor, *key_of(finding)] for finding in findings]
    with store.transaction():
        files = store.document(_DOCUMENT) or {}
        before = files.get(str(path.resolve()), {"keys": []})["keys"]
        files[str(path.resolve())] = {"signature": signature, "keys": keys}
        # A file that was renamed must not keep its rows alive under its old name.
        present = (file for name, file in files.items() if Path(name).exists())
        listed = {tuple(key) for file in present for key in file["keys"]}
        gone = [key for key in before if tuple(key) not in listed]
        changed = sum((store.lab if len(key) == 2 else store.findings).remove(*key) for key in gone)
        changed += store.findings.put(findings)
        changed += store.lab.put(result.to_dict() for result in results)
        store.save_document(_DOCUMENT, files)
        if changed:
            store.audit.add(now_s, "file", "lab-import", None, {"file": path.name, "rows": changed})
    where = ["The page's view Evidence says which of them fit a cycle and are used."] * bool(
        findings
    )
    return [*found.account(), f"{path}: {changed} new, corrected or withdrawn.", *where]


class LabWatch:
    """Imports a file, or each table in a folder, whenever it has changed."""

    def __init__(self, store: Store, config: Config, place: Path) -> None:
        self._store, self._config, self._place = store, config, place
        self._seen: dict[Path, list[int] | None] = {}
        self._refused: dict[Path, tuple[list[int] | None, str]] = {}
        self.problem = ""

    def look(self, now_s: float) -> None:
        """Import what has changed and has then stood still since the last look."""
        try:
            seen = {path: _signature(path) for path in lab_files(self._place)}
        except InputError as error:
            self.problem = str(error)
            return
        imported = self._store.document(_DOCUMENT) or {}
        self._refused = {p: r for p, r in self._refused.items() if seen.get(p, ...) == r[0]}
        for path, signature in seen.items():
            known = imported.get(str(path.resolve()), {}).get("signature")
            if (
                signature != known
                and signature == self._seen.get(path)
                and path not in self._refused
            ):
                self._import(path, signature, now_s)
        self._seen = seen
        self.problem = next((message for _, message in self._refused.values()), "")

    def _import(self, path: Path, signature: list[int] | None, now_s: float) -> None:
        try:
            for line in import_file(self._store, self._config, path, now_s):
                log.info("%s", line.strip())
        except StoreError:
            raise  # not the file's fault, so it is tried again
        except InputError as error:
            log.warning("%s", error)
            self._refused[path] = (signature, str(error))


def _signature(path: Path) -> list[int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_mtime_ns, status.st_size]

"""Lab results, sightings and gas readings from files, into the store."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from twin.config import Config
from twin.lab import LabImport, LabResult, read_sheet
from twin.lab.merging import Key, assembled, key_of_record, last_words, parts_of, record_of
from twin.lab.records import Record
from twin.store import Store

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_DOCUMENT = "lab_files"
# By path: a `signature`, and the `records` that it gave, each as its key followed by its fields.
Files = dict[str, dict[str, Any]]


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
    """Take all that can be used of a file, in one transaction; gives sentences on how it was read.

    A value that an earlier version of this file had, and no file has now, is withdrawn.
    """
    signature = _signature(path)
    return _store_sheet(store, path, signature, read_sheet(path, config), now_s)


def _store_sheet(
    store: Store, path: Path, signature: list[int] | None, found: LabImport, now_s: float
) -> list[str]:
    given: list[Record] = [*found.results, *found.findings]
    rows = [[*key_of_record(record), asdict(record)] for record in given]
    with store.transaction():
        files = store.document(_DOCUMENT) or {}
        before = _records(files.pop(str(path.resolve()), {"records": []}))
        files[str(path.resolve())] = {"signature": signature, "records": rows}
        dropped, notes = _follow_renames(files)
        stood = _entries(store)
        changed = _update(store, files, [*before, *dropped], given, notes)
        _save(store, files, path.name, changed, stood, now_s)
    notes += ["The page's view Evidence says which of them fit a cycle and are used."] * bool(
        found.findings
    )
    return [*found.account(), f"{path}: {changed} new, corrected or withdrawn.", *notes]


def _update(
    store: Store, files: Files, taken_back: list[Record], given: list[Record], notes: list[str]
) -> int:
    """Set the values that were given or taken back to what the files say now. All others stay."""
    touched: dict[Key, set[str]] = {}
    for record in (*taken_back, *given):
        touched.setdefault(key_of_record(record), set()).update(parts_of(record))
    said: dict[Key, list[Record]] = {key: [] for key in touched}
    for name in sorted(files, key=lambda name: _changed(files[name])):
        for record in _records(files[name]) if Path(name).exists() else ():
            said.get(key_of_record(record), []).append(record)
    stood, changed = _entries(store), 0
    for key, names in touched.items():
        parts = parts_of(stood[key]) if key in stood else {}
        parts = {name: source for name, source in parts.items() if name not in names}
        parts |= {name: r for name, r in last_words(said[key], notes).items() if name in names}
        if (now := assembled(parts, notes)) is None:
            changed += (store.lab if len(key) == 2 else store.findings).remove(*key)
        elif isinstance(now, LabResult):
            changed += store.lab.put([now.to_dict()])
        else:
            changed += store.findings.put([now])
    return changed


def _follow_renames(files: Files) -> tuple[list[Record], list[str]]:
    """Forget each file that is gone and has a successor; gives the rows that it replaces.

    A successor is no older, and has at least half of its rows. A file that is merely taken away,
    or followed by a few corrections, withdraws nothing.
    """
    present = {name: _keys(file) for name, file in files.items() if Path(name).exists()}
    replaced: list[Record] = []
    notes = []
    for old in files.keys() - present.keys():
        had = _keys(files[old])
        later = [name for name in present if _changed(files[name]) >= _changed(files[old])]
        alike = ((_rows_alike(files[old], files[n]), n) for n in later if had & present[n])
        shared, new = max(alike, default=(0, ""))
        if not shared or shared < len(had) / 2:
            continue
        lost, times_s = had - present[new], [key[-1] for key in present[new]]
        notes.append(f"{Path(new).name} takes the place of {Path(old).name}.")
        # An export of the last weeks loses its oldest rows as it gains new ones.
        rolls_on = max(times_s) > max(key[-1] for key in had)
        if aged := {key for key in lost if rolls_on and key[-1] < min(times_s)}:
            notes.append(
                f"It starts and ends later, so the rows before its first stay: {len(aged)}."
            )
        replaced += [r for r in _records(files.pop(old)) if key_of_record(r) not in aged]
    return replaced, notes


def _rows_alike(one: dict[str, Any], other: dict[str, Any]) -> int:
    """How many samples both have with a quantity in common."""
    ours, theirs = (
        {(key_of_record(record), part) for record in _records(file) for part in parts_of(record)}
        for file in (one, other)
    )
    return len({key for key, _ in ours & theirs})


def _entries(store: Store) -> dict[Key, Record]:
    records: list[Record] = [*map(LabResult.from_dict, store.lab.all()), *store.findings.all()]
    return {key_of_record(record): record for record in records}


def _save(
    store: Store,
    files: Files,
    name: str,
    changed: int,
    stood: dict[Key, Record],
    now_s: float,
) -> None:
    """The audit trail keeps each entry that `stood`, and was corrected or withdrawn."""
    store.save_document(_DOCUMENT, files)
    if changed:
        stands = _entries(store)
        before = [
            {"reactor": key[0], "time_s": key[-1], "text": entry.in_words()}
            for key, entry in stood.items()
            if stands.get(key) != entry
        ]
        details = {"file": name, "rows": changed, "before": before}
        store.audit.add(now_s, "file", "lab-import", None, details)


def _keys(file: dict[str, Any]) -> set[Key]:
    return {tuple(row[:-1]) for row in file["records"]}


def _records(file: dict[str, Any]) -> list[Record]:
    return [record_of(tuple(row[:-1]), row[-1]) for row in file["records"]]


def _changed(file: dict[str, Any]) -> int:
    return int((file["signature"] or [0])[0])


class LabWatch:
    """Imports a file, or each table in a folder, whenever it has changed."""

    def __init__(self, store: Store, config: Config, place: Path) -> None:
        self._store, self._config, self._place = store, config, place
        self._seen: dict[Path, list[int] | None] = {}
        self._read: dict[Path, tuple[list[int] | None, str]] = {}  # with what was wrong, if any
        self._settled: set[Path] | None = None
        self.problem = ""

    def look(self, now_s: float) -> None:
        """Import what has changed and has then stood still since the last look."""
        try:
            seen = {path: _signature(path) for path in lab_files(self._place)}
        except InputError as error:
            self.problem = str(error)
            return
        self._read = {p: r for p, r in self._read.items() if seen.get(p, ...) == r[0]}
        for path, signature in seen.items():
            if path not in self._read and signature == self._seen.get(path, ...):
                self._read[path] = (signature, self._import(path, signature, now_s))
        if seen == self._seen and seen.keys() != self._settled:
            self._notice_removals(now_s)
            self._settled = set(seen)
        self._seen = seen
        self.problem = next((message for _, message in self._read.values() if message), "")

    def _import(self, path: Path, signature: list[int] | None, now_s: float) -> str:
        """After a restart a file is only read, for its faults: the page may have corrected it."""
        try:
            found = read_sheet(path, self._config)
        except InputError as error:
            log.warning("%s", error)
            return str(error)
        imported = self._store.document(_DOCUMENT) or {}
        if signature != imported.get(str(path.resolve()), {}).get("signature"):
            for line in _store_sheet(self._store, path, signature, found, now_s):
                log.info("%s", line.strip())
        return found.problem

    def _notice_removals(self, now_s: float) -> None:
        """A file may be saved under its new name some time before the old one is deleted."""
        with self._store.transaction():
            files = self._store.document(_DOCUMENT) or {}
            replaced, notes = _follow_renames(files)
            if notes:
                stood = _entries(self._store)
                changed = _update(self._store, files, replaced, [], notes)
                _save(self._store, files, self._place.name, changed, stood, now_s)
                log.info("%s Corrected or withdrawn: %d.", " ".join(notes), changed)


def _signature(path: Path) -> list[int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_mtime_ns, status.st_size]

"""Lab results, sightings and gas readings from files, into the store."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from twin.config import Config
from twin.lab import LabImport, LabResult, read_sheet
from twin.lab.findings import Finding, completed, key_of
from twin.store import Store

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_DOCUMENT = "lab_files"
_QUANTITIES = ("mlss_g_l", "g_l", "svi5_ml_g", "svi30_ml_g")
Key = tuple[Any, ...]  # a result's reactor and time, or a finding's reactor, kind and time
Files = dict[str, dict[str, Any]]  # by path: a `signature`, and the `keys` that it gave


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

    A row that an earlier version of this file had, and no file has now, is withdrawn.
    """
    signature = _signature(path)
    return _store_sheet(store, path, signature, read_sheet(path, config), now_s)


def _store_sheet(
    store: Store, path: Path, signature: list[int] | None, found: LabImport, now_s: float
) -> list[str]:
    keys = [[result.reactor, result.sampled_s] for result in found.results]
    keys += [[finding.reactor, *key_of(finding)] for finding in found.findings]
    with store.transaction():
        files = store.document(_DOCUMENT) or {}
        before = _keys(files.get(str(path.resolve()), {"keys": []}))
        files[str(path.resolve())] = {"signature": signature, "keys": keys}
        dropped, notes = _follow_renames(files)
        stood = _entries(store)
        changed = _withdraw(store, files, before | dropped)
        others = (file for name, file in files.items() if name != str(path.resolve()))
        shared = {key: stood.get(key) for file in others for key in _keys(file)}
        changed += store.findings.put(
            completed(each, shared.get((each.reactor, *key_of(each)))) for each in found.findings
        )
        changed += store.lab.put(r.to_dict() for r in _with_typed(store, found.results, stood))
        _save(store, files, path.name, changed, stood, now_s)
    notes += ["The page's view Evidence says which of them fit a cycle and are used."] * bool(
        found.findings
    )
    return [*found.account(), f"{path}: {changed} new, corrected or withdrawn.", *notes]


def _with_typed(
    store: Store, results: Iterable[LabResult], stood: dict[Key, LabResult | Finding]
) -> list[LabResult]:
    """A row does not erase what a person has entered for the same sample, if the two agree."""
    typed: dict[Key, set[str]] = {}
    for entry in store.audit.recent(action="lab-entered", limit=-1):
        now, old = entry["details"], entry["details"].get("replaced") or {}
        names = {name for name in _QUANTITIES if now.get(name) and now[name] != old.get(name)}
        typed.setdefault((entry["reactor"], now["sampled_s"]), set()).update(names)
    merged = list(results)
    for place, result in enumerate(merged):
        key = (result.reactor, result.sampled_s)
        if key in stood:
            kept = {name for name in typed.get(key, ()) if not getattr(result, name)}
            kept |= {"sieves_um"} if "g_l" in kept else set()
            with suppress(InputError):  # the row then stands alone, and the audit keeps the rest
                merged[place] = replace(result, **{n: getattr(stood[key], n) for n in kept})
    return merged


def _follow_renames(files: Files) -> tuple[set[Key], list[str]]:
    """Forget each file that is gone and has a successor; gives the rows that were deleted.

    A successor is no older, and has at least half of its rows. A file that is merely taken away,
    or followed by a few corrections, withdraws nothing.
    """
    present = {name: _keys(file) for name, file in files.items() if Path(name).exists()}
    deleted: set[Key] = set()
    notes = []
    for old in files.keys() - present.keys():
        had = _keys(files[old])
        later = [name for name in present if _changed(files[name]) >= _changed(files[old])]
        shared, new = max(((len(had & present[name]), name) for name in later), default=(0, ""))
        if not shared or shared < len(had) / 2:
            continue
        del files[old]
        lost, times_s = had - present[new], [key[-1] for key in present[new]]
        notes.append(f"{Path(new).name} takes the place of {Path(old).name}.")
        # An export of the last weeks loses its oldest rows as it gains new ones.
        rolls_on = max(times_s) > max(key[-1] for key in had)
        if aged := {key for key in lost if rolls_on and key[-1] < min(times_s)}:
            notes.append(
                f"It starts and ends later, so the rows before its first stay: {len(aged)}."
            )
        deleted |= lost - aged
    return deleted, notes


def _withdraw(store: Store, files: Files, keys: set[Key]) -> int:
    listed = {key for name, file in files.items() if Path(name).exists() for key in _keys(file)}
    gone = keys - listed
    return sum((store.lab if len(key) == 2 else store.findings).remove(*key) for key in gone)


def _entries(store: Store) -> dict[Key, LabResult | Finding]:
    results = {(r["reactor"], r["sampled_s"]): LabResult.from_dict(r) for r in store.lab.all()}
    return {**results, **{(f.reactor, *key_of(f)): f for f in store.findings.all()}}


def _save(
    store: Store,
    files: Files,
    name: str,
    changed: int,
    stood: dict[Key, LabResult | Finding],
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
    return {tuple(key) for key in file["keys"]}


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
            deleted, notes = _follow_renames(files)
            if notes:
                stood = _entries(self._store)
                changed = _withdraw(self._store, files, deleted)
                _save(self._store, files, self._place.name, changed, stood, now_s)
                log.info("%s Withdrawn: %d.", " ".join(notes), changed)


def _signature(path: Path) -> list[int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_mtime_ns, status.st_size]

"""A copy of a store as it is. An older format stays so, for the version that wrote it."""

import json
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from twin.packing import checked, pack
from twin.store import migrations
from twin.store.damage import TABLES, stretches
from twin.store.database import Database, StoreError
from twin.store.migrations import blobs

IS_COPY = "is_copy"  # the document by which a service knows that it was restored
ROWS_NAMED = 5


def back_up(path: Path, target: Path) -> None:
    """Write a checked copy to a new file, while the service goes on."""
    with closing(Database(path, create=False, convert=False)) as original:
        if target.exists():
            raise StoreError(f"{target}: exists already; choose a new name")
        with (
            original.copied_to(target) as partial,
            closing(Database(partial, create=False, convert=False)) as copy,
        ):
            _verify(copy, path)
            if copy.format() == migrations.FORMAT:
                copy.write("REPLACE INTO documents VALUES (?,?)", IS_COPY, pack(True))


def _verify(copy: Database, path: Path) -> None:
    try:
        (verdict,), *_ = copy.read("PRAGMA integrity_check")
    except StoreError as error:
        verdict = error.__cause__
    if verdict != "ok":
        raise StoreError(f"{path}: damaged ({verdict}); restore an earlier backup")
    if names := list(_damaged(copy)):
        more = f"; and {len(names) - ROWS_NAMED} more" if len(names) > ROWS_NAMED else ""
        raise StoreError(
            f"{path}: no copy was made, because these are damaged: "
            f"{'; '.join(names[:ROWS_NAMED])}{more}. Check the disk. Restart the service, which "
            "sets damaged rows aside, and then try again"
        )


def _damaged(copy: Database) -> Iterator[str]:
    is_old = copy.format() < migrations.FORMAT
    present = {name for (name,) in copy.read("SELECT name FROM sqlite_master")}
    for table in (table for table in TABLES if table in present):
        kept = TABLES[table]
        # Older formats lack some of the columns that name a row, and kept results as plain JSON.
        name = f"'row ' || rowid || ' of {table}'" if is_old else kept.named
        old_reader = blobs.unpacked if kept.column == "packed" else json.loads
        query = f"SELECT {name}, CAST({kept.column} AS BLOB) FROM {table} "
        for stretch in stretches(copy, table):
            for words, content in copy.read(query + "WHERE rowid > ? AND rowid <= ?", *stretch):
                try:
                    (old_reader if is_old else checked)(content or b"")
                except ValueError:
                    yield words

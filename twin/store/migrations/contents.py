"""Takes every row of an older store through the function that converts it."""

import contextlib
import json
import logging
import sqlite3
import time
from collections.abc import Callable
from typing import Any

from connectors.errors import InputError
from twin.config import Config, ReactorConfig
from twin.config.loading import check_tables
from twin.packing import DamagedError, pack, unpack
from twin.store.damage import TABLES
from twin.store.database import StoreError
from twin.store.migrations import checkpoints, documents, results
from twin.store.migrations.blobs import unpacked

log = logging.getLogger(__name__)

REPORT_EVERY_S = 10.0


def convert(connection: sqlite3.Connection, origin: str) -> None:
    """The tables are already those of the present format."""
    store = _OldStore(connection, origin)
    reactors = store.reactors("config")
    first_reactors = store.reactors("format_1_config")  # as they were when format 1 was left
    connection.execute("DELETE FROM documents WHERE name = 'format_1_config'")
    by_name: dict[str, Callable[[Any], Any]] = {
        "checkpoint": lambda state: checkpoints.plant(state, reactors | first_reactors),
        "progress": lambda state: documents.progress(state, first_reactors or reactors),
        "health": documents.health,
        "lab_files": lambda files: documents.lab_files(files, _lab_entries(connection)),
        "demo_followed": documents.diary,
    }
    store.trees("savepoints", "reactor", lambda s, name: checkpoints.reactor(s, name, reactors))
    store.trees("snapshots", "reactor", lambda s, name: results.snapshot(s, name, reactors))
    store.trees("details", "reactor", lambda d, name: results.detail(d, name, reactors))
    store.trees("journal", "id", store.note_times)
    store.trees("outbox", "id", lambda tree, _: tree)
    store.fields("cycles", results.values)
    store.fields("advice", results.advice)
    store.fields("lab", results.lab_result)
    for table in ("findings", "alarms", "audit"):
        store.fields(table, _same)
    store.trees("documents", "name", lambda tree, name: by_name.get(name, _same)(tree))
    connection.execute("INSERT INTO spares SELECT * FROM documents")


def _lab_entries(connection: sqlite3.Connection) -> dict[tuple[Any, ...], Any]:
    """The results and findings, once they are converted, by their keys."""
    rows = connection.execute("SELECT reactor, sampled_s, fields FROM lab").fetchall()
    rows += connection.execute("SELECT reactor, kind, time_s, fields FROM findings").fetchall()
    entries = {}
    for *key, fields in rows:
        with contextlib.suppress(DamagedError, TypeError):  # a damaged row was left as text
            entries[tuple(key)] = unpack(fields)
    return entries


def _same(tree: Any) -> Any:
    return tree


class _OldStore:
    """One row is in memory at a time."""

    def __init__(self, connection: sqlite3.Connection, origin: str) -> None:
        self._connection, self._origin = connection, origin
        self._reported_s = time.monotonic()

    def reactors(self, document: str) -> dict[str, ReactorConfig]:
        query = "SELECT packed FROM documents WHERE name = ?"
        if not (row := self._connection.execute(query, (document,)).fetchone()):
            return {}
        try:
            config = check_tables(unpacked(row[0]), Config, origin=self._origin)
        except DamagedError:
            raise StoreError(f"{self._origin}: damaged ({document}); restore a backup") from None
        return {reactor.name: reactor for reactor in config.reactors}

    def trees(self, table: str, key: str, converted: Callable[[Any, Any], Any]) -> None:
        """`converted` is given each packed tree, and the row's `key`."""
        self._rewrite(table, "packed", key, lambda old, of: pack(converted(unpacked(old), of)))

    def fields(self, table: str, converted: Callable[[Any], Any]) -> None:
        """Older formats kept these as JSON text, which has no checksum."""
        column, _, owner, *_ = TABLES[table]
        self._rewrite(table, column, owner, lambda old, _: pack(converted(json.loads(old))))

    def note_times(self, samples: Any, entry_id: int) -> Any:
        if len(times_s := samples["time_s"]):
            row = (float(times_s.min()), float(times_s.max()), entry_id)
            self._connection.execute("UPDATE journal SET first_s = ?, last_s = ? WHERE id = ?", row)
        return samples

    def _rewrite(self, table: str, column: str, key: str, new: Callable[[Any, Any], Any]) -> None:
        run, row_id, damaged = self._connection.execute, 0, 0
        (count,) = run(f"SELECT count(*) FROM {table}").fetchone()
        query = (
            f"SELECT rowid, {key}, CAST({column} AS BLOB) FROM {table} "
            "WHERE rowid > ? ORDER BY rowid LIMIT 1"
        )
        for done in range(count):
            row_id, of, old = run(query, (row_id,)).fetchone()
            try:
                value = new(old, of)
            except (DamagedError, json.JSONDecodeError, UnicodeDecodeError):
                damaged += 1  # one lost row must not lock the user out of all others
                continue
            except (InputError, LookupError, TypeError, ValueError) as error:
                raise StoreError(
                    f"{self._origin}: row {row_id} of {table} ({of}) cannot be converted: "
                    f"{error!r}; the store is unchanged, and the older version still reads it"
                ) from error
            if value != old:
                run(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (value, row_id))
            if time.monotonic() - self._reported_s > REPORT_EVERY_S:
                log.warning("%s: converted %d of %d rows of %s", self._origin, done, count, table)
                self._reported_s = time.monotonic()
        if damaged:
            log.warning(
                "%s: damaged rows of %s are left as they are: %d", self._origin, table, damaged
            )

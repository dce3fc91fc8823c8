"""Every stored tree has a checksum. A row that fails it is set aside, and costs no other."""

import logging
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from twin.packing import DamagedError, checked, unpack
from twin.store.database import Database, StoreError

log = logging.getLogger(__name__)

ROWS_AT_ONCE = 50


class Packed(NamedTuple):
    """A table's packed column. The rest is SQL, to name a row whose content cannot be read."""

    column: str
    words: str  # for printf, which is given the owner and the first time
    owner: str = "reactor"
    first_s: str = "NULL"
    last_s: str = "NULL"

    @property
    def named(self) -> str:
        """SQL that gives a row's name."""
        when = f"datetime({self.first_s}, 'unixepoch') || ' UTC'"
        return f"printf('{self.words}', {self.owner}, {when})"


TABLES = {
    "documents": Packed("packed", 'the saved state "%s"', "name"),
    "spares": Packed("packed", 'the spare copy of the saved state "%s"', "name"),
    "journal": Packed("packed", "samples that %s gave from %s on", "source", "first_s", "last_s"),
    "recent": Packed("packed", "used samples of %s up to %s", first_s="last_s", last_s="last_s"),
    "savepoints": Packed("packed", "the savepoint of %s at %s", first_s="time_s"),
    "snapshots": Packed("packed", "the last view of %s"),
    "outbox": Packed("packed", "%s points for InfluxDB", "points"),
    "cycles": Packed("fields", "the record of the cycle of %s at %s", first_s="start_s"),
    "details": Packed("packed", "the trends of the cycle of %s at %s", first_s="start_s"),
    "advice": Packed("fields", "the advice for %s at %s", first_s="issued_s"),
    "lab": Packed("fields", "the lab result of %s at %s", first_s="sampled_s"),
    "findings": Packed("fields", "the finding for %s at %s", first_s="time_s"),
    "alarms": Packed("fields", 'the state of the alarm "%s"', "key"),
    "audit": Packed("details", 'the audit entry "%s" at %s', "action", "time_s"),
}


class Lost(NamedTuple):
    """A row that was set aside."""

    row_id: int
    owner: str
    first_s: float | None
    last_s: float | None


def sound_rows(
    database: Database,
    table: str,
    columns: str,
    clause: str,
    *parameters: object,
    read: Callable[[bytes], Any] = unpack,
) -> list[Any]:
    """Those columns of each row, and last what `read` makes of its content."""
    selected = ", ".join(filter(None, ("rowid", columns, f"CAST({TABLES[table].column} AS BLOB)")))
    while True:  # once more after a removal, since the clause may have a limit
        rows, is_removed = [], False
        query = f"SELECT {selected} FROM {table} {clause}"
        for row_id, *head, packed in database.read(query, *parameters):
            try:
                rows.append((*head, read(packed or b"")))
            except DamagedError:
                is_removed |= _set_aside(database, table, row_id, packed)
        if not is_removed:
            return rows


def stretches(database: Database, table: str) -> Iterator[tuple[int, int]]:
    """The table's rows, a few at a time: after which row number, and up to which."""
    after, (end,) = -1, database.read(f"SELECT max(rowid) FROM {table}")[0]
    query = f"SELECT rowid FROM {table} WHERE rowid > ? AND rowid <= ? ORDER BY rowid LIMIT ?"
    while rows := database.read(query, after, end, ROWS_AT_ONCE):
        yield after, rows[-1][0]
        after = rows[-1][0]


def _set_aside(database: Database, table: str, row_id: int, packed: bytes | None) -> bool:
    kept = TABLES[table]
    # By its content too: another connection may have replaced the row meanwhile.
    row = f"FROM {table} WHERE rowid = ? AND CAST({kept.column} AS BLOB) IS ?"
    labels = f"{kept.named}, {kept.owner}, {kept.first_s}, {kept.last_s}"
    try:
        with database.transaction():
            for (name,) in database.read(f"SELECT {kept.named} {row}", row_id, packed):
                log.error("%s: damaged, and left out: %s", database.path, name)
            database.write(
                f"INSERT INTO damaged SELECT NULL, ?, ?, rowid, {labels}, {kept.column} {row}",
                *(time.time(), table, row_id, packed),
            )
            database.write("UPDATE revisions SET revision = revision + 1 WHERE topic = ?", table)
            return bool(database.write(f"DELETE {row}", row_id, packed))
    except StoreError as error:  # a read-only store still gives its other rows
        log.error("A damaged row of %s is left out, but stays in the store: %s", table, error)
        return False


class Damage:
    """The rows that were set aside. They are kept, with their bytes."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def search(self) -> Iterator[None]:
        """Check every row, also those that nobody reads. It yields between stretches."""
        clause = "WHERE rowid > ? AND rowid <= ?"
        for table in TABLES:
            for stretch in stretches(self._database, table):
                sound_rows(self._database, table, "", clause, *stretch, read=checked)
                yield

    def names(self, since_s: float = 0.0) -> list[str]:
        """Of those found since then by this machine's clock, newest first."""
        query = "SELECT name FROM damaged WHERE found_s >= ? ORDER BY id DESC"
        return [name for (name,) in self._database.read(query, since_s)]

    def of(self, table: str) -> list[Lost]:
        """Those that came from this table."""
        query = "SELECT row_id, owner, first_s, last_s FROM damaged WHERE origin = ?"
        return [Lost(*row) for row in self._database.read(query, table)]

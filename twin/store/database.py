"""One SQLite connection: opening, migrating, transactions, and errors in plain words."""

import logging
import os
import random
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any

from connectors.errors import InputError
from twin.store import migrations

log = logging.getLogger(__name__)

APPLICATION_ID = 0x4E547731  # "NTw1"; tells our files from other SQLite databases
BUSY_TIMEOUT_S = 30.0
SOLE_USE_WAIT_S = 3.0  # for others to let go of a store that must be converted
WAL_KEPT_BYTES = 4 * 2**20  # as SQLite's own checkpoints would keep it
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)


class StoreError(InputError):
    """The store cannot be read or written. Whatever was being written is undone."""


class StoreBusyError(StoreError):
    """Another connection holds the lock."""


class Database:
    """Safe to share between threads, which then take turns."""

    def __init__(
        self, path: Path, *, create: bool, convert: bool = True, patience_s: float = BUSY_TIMEOUT_S
    ) -> None:
        """With `convert=False` the file stays as it is, in whatever format, to be copied."""
        self.path, self._wal = path, Path(f"{path}-wal")
        self._lock = threading.RLock()
        # The last connection that may write moves the log into the file when it closes.
        self._connection = _connect(
            path, create=create, only_read=not convert and self._wal.exists()
        )
        try:
            found = self.format()
            if convert and found < migrations.FORMAT:
                self._bring_up_to_date(found, create=create)
            self.read("PRAGMA wal_autocheckpoint = 0")  # see `_checkpoint`
            self.read(f"PRAGMA busy_timeout = {round(1000 * patience_s)}")
            self.read("PRAGMA synchronous = FULL")  # acknowledged samples survive a power cut
            self.read(f"PRAGMA journal_size_limit = {WAL_KEPT_BYTES}")
        except BaseException:
            self._connection.close()
            raise

    def close(self) -> None:
        """Release the file."""
        with self._lock:
            self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and on disk when it ends. An inner one joins the outer."""
        with self._lock, self._explained():
            if self._connection.in_transaction:
                yield
                return
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.commit()
            except BaseException:
                self._connection.rollback()
                raise
            finally:  # also after a failure, for which a long log may be the cause
                self._checkpoint()

    def read(self, query: str, *parameters: object) -> list[Any]:
        """All rows of a query."""
        with self._lock, self._explained():
            return self._connection.execute(query, parameters).fetchall()

    def write(self, statement: str, *parameters: object) -> int:
        """Run one statement; gives the number of rows it changed."""
        return self.write_many(statement, [parameters])

    def write_many(self, statement: str, rows: Iterable[Sequence[object]]) -> int:
        """Run one statement for each row; gives the number of rows changed."""
        with self.transaction():
            return self._connection.executemany(statement, rows).rowcount

    def bump(self, topic: str, by: int = 1) -> None:
        """Raise a counter that others watch."""
        self.write(
            "INSERT INTO revisions VALUES (?, ?) "
            "ON CONFLICT (topic) DO UPDATE SET revision = revision + excluded.revision",
            topic,
            by,
        )

    @contextmanager
    def copied_to(self, target: Path) -> Iterator[Path]:
        """A consistent copy, while others go on writing. It gets its name once the block ends."""
        partial = target.with_name(target.name + ".partial")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(b"")
        except OSError as error:
            raise StoreError(f"{target}: {error.strerror}; choose another place") from None
        try:
            with self._lock, self._explained(target), closing(sqlite3.connect(partial)) as copy:
                self._connection.backup(copy)
            yield partial
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def _checkpoint(self) -> None:
        """Move a long log into the file, while holding the lock that every writer needs.

        SQLite's own checkpoints run outside that lock. Up to version 3.51.2, one that meets another
        connection's commit can corrupt the file (the "WAL-reset bug", sqlite.org/wal.html).
        """
        with suppress(OSError, sqlite3.OperationalError, StoreError):  # the next commit tries again
            if self._wal.stat().st_size <= WAL_KEPT_BYTES:
                return
            with closing(_connect(self.path, create=False)) as mover:
                mover.execute("PRAGMA busy_timeout = 0")
                self._connection.execute("BEGIN IMMEDIATE")
                try:
                    mover.execute("PRAGMA wal_checkpoint(PASSIVE)")
                finally:
                    self._connection.rollback()

    def _bring_up_to_date(self, found: int, *, create: bool) -> None:
        if not found:
            self.read("PRAGMA journal_mode = WAL")
            self._migrate()
        elif create or all(os.access(place, os.W_OK) for place in (self.path, self.path.parent)):
            self._migrate_alone()
        else:
            self._migrate_a_copy()

    def _migrate_alone(self) -> None:
        """An older version that still had the file open would go on writing its own format.

        SQLite grants the exclusive mode only to a file's sole connection.
        """
        until_s = time.monotonic() + SOLE_USE_WAIT_S
        while self.format() < migrations.FORMAT:
            try:
                self.read("PRAGMA busy_timeout = 0")
                self.read("PRAGMA locking_mode = EXCLUSIVE")
                self._keep_a_copy()
                self._migrate()
            except StoreBusyError:
                if time.monotonic() > until_s:
                    raise StoreError(
                        f"{self.path}: this version must convert the store, but another program "
                        "has it open; stop the older nereda-twin first"
                    ) from None
            finally:
                self._connection.close()
            time.sleep(random.uniform(0.0, 0.1))  # two that start together must not keep colliding
            self._connection = _connect(self.path, create=False)

    def _keep_a_copy(self) -> None:
        with self.transaction():  # the exclusive mode keeps this lock from here on
            found = self.format()
        if found < migrations.FORMAT:
            target = self.path.with_stem(f"{self.path.stem}.format-{found}")
            with self.copied_to(target):
                log.warning("%s: keeping a copy for the older version as %s", self.path, target)

    def _migrate_a_copy(self) -> None:
        log.warning("%s is read-only, so a temporary copy is converted", self.path)
        with closing(self._connection) as original, self._explained():
            # SQLite keeps a database without a name on disk, and deletes it on closing.
            self._connection = sqlite3.connect("", isolation_level=None, check_same_thread=False)
            original.backup(self._connection)
        self._migrate()
        self.read("PRAGMA query_only = ON")  # what is written to the copy would be lost

    def _migrate(self) -> None:
        self.read("PRAGMA synchronous = FULL")
        with self.transaction():
            # Asked again under the lock: another process may have migrated meanwhile.
            migrations.migrate(self._connection, self.format(), str(self.path))
            self._connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")

    def format(self) -> int:
        """The number of the file's format; 0 for a new one."""
        ((owner, found, tables),) = self.read(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )
        if owner != APPLICATION_ID and tables:
            raise StoreError(f"{self.path}: another program's database; choose another folder")
        if found > migrations.FORMAT:
            raise StoreError(
                f"{self.path}: store format {found} is newer than this version reads "
                f"({migrations.FORMAT}); upgrade nereda-twin or restore an older backup"
            )
        return int(found)

    @contextmanager
    def _explained(self, written: Path | None = None) -> Iterator[None]:
        try:
            yield
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise  # our mistake, not the user's
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode in _NO_ROOM:
                full = written or self.path
                raise StoreError(f"{full}: the disk is full; free some space") from error
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise StoreBusyError(
                    f"{self.path}: {error} by another program; try again when that has finished"
                ) from error
            damaged = not isinstance(error, sqlite3.OperationalError)
            remedy = "restore a backup" if damaged else "check its permissions and its disk"
            raise StoreError(f"{self.path}: {error}; {remedy}") from error


def sqlite_uri(path: PurePath) -> str:
    """SQLite allows no host in a URI, so the server of a Windows share goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _connect(path: Path, *, create: bool, only_read: bool = False) -> sqlite3.Connection:
    try:
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        elif not path.is_file():
            raise StoreError(f"{path}: no store here; give the folder that the twin writes to")
        if path.is_file() and not path.stat().st_size:
            raise StoreError(
                f"{path}: the file is empty, as after a failed copy or a disk fault; restore a "
                "backup, or remove the file to start afresh"
            )
        # WAL needs files beside the database; a finished one on read-only media has none.
        frozen = not (create or os.access(path.parent, os.W_OK) or Path(f"{path}-wal").exists())
        return sqlite3.connect(
            sqlite_uri(path.absolute()) + ("?immutable=1" if frozen else "?mode=ro" * only_read),
            uri=True,
            timeout=BUSY_TIMEOUT_S,
            isolation_level=None,
            check_same_thread=False,
        )
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", error)
        raise StoreError(f"{path}: {cause}; choose a folder that you may write to") from None

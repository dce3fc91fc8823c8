"""The data folder: one service at a time, and a name for it that outlasts restarts."""

import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from connectors.errors import InputError
from twin.store import Store


@contextmanager
def exclusive(folder: Path) -> Iterator[bool]:
    """Hold the folder. SQLite's file lock works on every system and dies with the process.

    Gives whether no service has run in it before.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        is_new = not (folder / "twin.lock").exists()
        connection = sqlite3.connect(folder / "twin.lock", timeout=1.0, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{folder}: {cause}; give --data a folder that you may write to") from None
    with closing(connection):
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            cause = "another nereda-twin is using this folder" if busy else error
            raise InputError(f"{folder}: {cause}; stop it, or give --data another folder") from None
        yield is_new


def identity_of(store: Store) -> str:
    """What brokers know this installation by."""
    with store.transaction():
        identity = store.document("identity") or uuid.uuid4().hex[:12]
        store.save_document("identity", identity)  # each time, which mends a damaged copy
    return str(identity)

"""All that is known of older formats. A store is converted once, when it is opened.

A change to what is stored goes into the function for that thing, which serves every place where
the thing is kept:

- `tables`: tables and columns
- `contents`: which function converts which table and document
- `results`: advice, conditions, a cycle's values and detail, snapshots, lab results
- `forecasts`: the forecast that is stored for what-ifs
- `checkpoints`: the engine's state, which savepoints hold too
- `learned`: the parts of that state that were learned
- `documents`: the service's progress and health, and the demo's diary

Format 2 converted only the tables, so a store of that format may hold contents of format 1, even
within one checkpoint. The functions therefore go by what they find.
"""

import logging
import sqlite3
import time

from twin.store.migrations import tables

log = logging.getLogger(__name__)

FORMAT = len(tables.STEPS)


def migrate(connection: sqlite3.Connection, found: int, origin: str) -> None:
    """From the format that was found, or 0 for an empty file, within the caller's transaction."""
    began_s, is_old = time.monotonic(), 0 < found < FORMAT
    if is_old:
        log.warning(
            "%s: converting the store from format %d to %d; if this is interrupted, it stays as "
            "it was",
            *(origin, found, FORMAT),
        )
    for step in tables.STEPS[found:]:
        for statement in step:
            connection.execute(statement)
    if is_old:
        from twin.store.migrations import contents  # it loads the models, which is slow

        contents.convert(connection, origin)
        log.warning("%s: converted in %.0f s", origin, time.monotonic() - began_s)
    connection.execute(f"PRAGMA user_version = {FORMAT}")

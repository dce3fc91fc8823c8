"""One wrong bit in a store's content, as from a failing disk."""

import sqlite3
from contextlib import closing

from twin.store.damage import TABLES


def flip(path, table, chance, where="1"):
    """In a random one of those rows. Gives the bytes that it then holds."""
    column = TABLES[table].column
    with closing(sqlite3.connect(path, timeout=30)) as connection, connection:
        rows = connection.execute(f"SELECT rowid, {column} FROM {table} WHERE {where}").fetchall()
        row_id, content = chance.choice(rows)
        wrong = bytearray(content)
        wrong[chance.randrange(len(wrong))] ^= 1 << chance.randrange(8)
        connection.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (wrong, row_id))
    return bytes(wrong)


def flip_anywhere(path, chance):
    """Every table that has rows is as likely, and so are the checkpoint and the progress."""
    places = [(table, "1") for table in TABLES]
    places += [("documents", f"name = '{name}'") for name in ("checkpoint", "progress")]
    with closing(sqlite3.connect(path, timeout=30)) as connection:
        filled = [
            (table, where)
            for table, where in places
            if connection.execute(f"SELECT 1 FROM {table} WHERE {where}").fetchone()
        ]
    table, where = chance.choice(filled)
    return flip(path, table, chance, where)

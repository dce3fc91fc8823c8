"""Findings of every kind, as they now stand."""

from collections.abc import Iterable

from twin.lab.findings import Finding, from_fields, key_of, to_fields
from twin.packing import pack
from twin.store.damage import sound_rows
from twin.store.database import Database


class FindingLog:
    """Keyed by reactor, kind and time."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, findings: Iterable[Finding]) -> int:
        """Add or correct, all or nothing; gives how many were new or different."""
        with self._database.transaction():
            changed = self._database.write_many(
                "INSERT INTO findings VALUES (?,?,?,?) ON CONFLICT (reactor, kind, time_s) "
                "DO UPDATE SET fields = excluded.fields WHERE fields != excluded.fields",
                [(f.reactor, *key_of(f), pack(to_fields(f))) for f in findings],
            )
            if changed:
                self._database.bump("findings")
        return changed

    def get(self, reactor: str, kind: str, time_s: float) -> Finding | None:
        """The one with this key."""
        clause = "WHERE reactor = ? AND kind = ? AND time_s = ?"
        rows = sound_rows(self._database, "findings", "", clause, reactor, kind, time_s)
        return from_fields(kind, rows[0][0]) if rows else None

    def remove(self, reactor: str, kind: str, time_s: float) -> bool:
        """Withdraw one; False if there was none."""
        with self._database.transaction():
            removed = self._database.write(
                "DELETE FROM findings WHERE reactor = ? AND kind = ? AND time_s = ?",
                *(reactor, kind, time_s),
            )
            if removed:
                self._database.bump("findings")
        return bool(removed)

    def all(self, reactor: str | None = None) -> list[Finding]:
        """Oldest first."""
        clause = "WHERE reactor = coalesce(?, reactor) ORDER BY time_s, reactor, kind"
        rows = sound_rows(self._database, "findings", "kind", clause, reactor)
        return [from_fields(kind, fields) for kind, fields in rows]

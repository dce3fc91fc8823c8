"""Sightings of scum and readings of a hand-held gas meter."""

import json
from collections.abc import Iterable

from twin.lab.findings import Finding, from_fields, key_of, to_fields
from twin.store.database import Database
from twin.store.results import to_json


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
                [(f.reactor, *key_of(f), to_json(to_fields(f))) for f in findings],
            )
            if changed:
                self._database.bump("findings")
        return changed

    def get(self, reactor: str, kind: str, time_s: float) -> Finding | None:
        """The one with this key."""
        rows = self._database.read(
            "SELECT fields FROM findings WHERE reactor = ? AND kind = ? AND time_s = ?",
            *(reactor, kind, time_s),
        )
        return from_fields(json.loads(rows[0][0])) if rows else None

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
        rows = self._database.read(
            "SELECT fields FROM findings WHERE reactor = coalesce(?, reactor) "
            "ORDER BY time_s, reactor, kind",
            reactor,
        )
        return [from_fields(json.loads(fields)) for (fields,) in rows]

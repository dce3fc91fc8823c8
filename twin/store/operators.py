"""What people put in: lab results, requests, answers to alarms, and the trail of it all."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypedDict

from twin.packing import pack
from twin.store.damage import sound_rows
from twin.store.database import Database


class Lab:
    """Lab results as `LabResult.to_dict` gives them, keyed by reactor and sampling time."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, results: Iterable[Mapping[str, Any]]) -> int:
        """Add or correct, all or nothing; gives how many were new or different."""
        with self._database.transaction():
            changed = self._database.write_many(
                "INSERT INTO lab VALUES (?,?,?) ON CONFLICT (reactor, sampled_s) "
                "DO UPDATE SET fields = excluded.fields WHERE fields != excluded.fields",
                [(r["reactor"], r["sampled_s"], pack(dict(r))) for r in results],
            )
            if changed:
                self._database.bump("lab")
        return changed

    def remove(self, reactor: str, sampled_s: float) -> bool:
        """Withdraw one; False if there was none."""
        with self._database.transaction():
            removed = self._database.write(
                "DELETE FROM lab WHERE reactor = ? AND sampled_s = ?", reactor, sampled_s
            )
            if removed:
                self._database.bump("lab")
        return bool(removed)

    def all(self, reactor: str | None = None) -> list[dict[str, Any]]:
        """Oldest first."""
        clause = "WHERE reactor = coalesce(?, reactor) ORDER BY sampled_s, reactor"
        return [fields for (fields,) in sound_rows(self._database, "lab", "", clause, reactor)]


class Request(NamedTuple):
    """Something the service is asked to do."""

    id: int
    action: str
    reactor: str


class Requests:
    """Waits for the service, even while that is stopped."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, action: Literal["reset-learning"], reactor: str) -> None:
        """Ask."""
        self._database.write("INSERT INTO requests VALUES (NULL,?,?)", action, reactor)

    def waiting(self) -> list[Request]:
        """Oldest first."""
        return [Request(*row) for row in self._database.read("SELECT * FROM requests ORDER BY id")]

    def done(self, requests: Iterable[Request]) -> None:
        """Strike these off."""
        self._database.write_many("DELETE FROM requests WHERE id = ?", [(r.id,) for r in requests])


class Alarms:
    """The state of each alarm, as JSON values by key."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self) -> dict[str, dict[str, Any]]:
        """By key."""
        return dict(sound_rows(self._database, "alarms", "key", "ORDER BY key"))

    def put(self, key: str, fields: Mapping[str, Any]) -> None:
        """Add or replace."""
        with self._database.transaction():
            self._database.write("REPLACE INTO alarms VALUES (?,?)", key, pack(dict(fields)))
            self._database.bump("alarms")

    def remove(self, key: str) -> None:
        """Forget one."""
        with self._database.transaction():
            self._database.write("DELETE FROM alarms WHERE key = ?", key)
            self._database.bump("alarms")


class AuditEntry(TypedDict):
    """Who did what, and when."""

    id: int
    time_s: float
    who: str
    action: str
    reactor: str | None
    details: dict[str, Any]


class Audit:
    """Only ever added to."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(
        self, time_s: float, who: str, action: str, reactor: str | None, details: Mapping[str, Any]
    ) -> None:
        """Record one act."""
        row = (time_s, who, action, reactor, pack(dict(details)))
        with self._database.transaction():
            self._database.write("INSERT INTO audit VALUES (NULL,?,?,?,?,?)", *row)
            self._database.bump("audit")

    def recent(
        self,
        reactor: str | None = None,
        *,
        action: str | None = None,
        before_id: int | None = None,
        limit: int = 100,
    ) -> list[AuditEntry]:
        """Newest first; a negative limit gives all. The action `lab` includes `lab-entered`."""
        rows = sound_rows(
            self._database,
            "audit",
            "id, time_s, who, action, reactor",
            "WHERE reactor IS coalesce(?, reactor) "
            "AND instr(action || '-', coalesce(?, action) || '-') = 1 AND id < coalesce(?, id + 1) "
            "ORDER BY id DESC LIMIT ?",
            *(reactor, action, before_id, limit),
        )
        return [
            AuditEntry(id=n, time_s=at, who=who, action=act, reactor=name, details=details)
            for n, at, who, act, name, details in rows
        ]

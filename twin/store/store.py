"""The store's front door."""

import shutil
import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Self

from twin.config import Config
from twin.config.loading import check_tables
from twin.packing import checked, pack, unpack
from twin.records import Advice, CycleRecord, Record
from twin.store.damage import Damage, sound_rows
from twin.store.database import BUSY_TIMEOUT_S, Database, StoreError
from twin.store.findings import FindingLog
from twin.store.health import Health, plant_now_s
from twin.store.operators import Alarms, Audit, Lab, Requests
from twin.store.queues import Journal, Outbox
from twin.store.recent import Recent
from twin.store.results import AdviceLog, Cycles
from twin.views import Snapshot

LIVE_NAME = "twin.sqlite"  # in the service's data folder
REPLAY_NAME = "results.sqlite"  # in a replay's folder of results
_TABLES_BY_REACTOR = """
    SELECT t.name, max(c.name = 'fields') FROM sqlite_master t, pragma_table_info(t.name) c
    WHERE t.type = 'table' AND t.name != 'audit' GROUP BY t.name HAVING max(c.name = 'reactor')"""


class Store:
    """One connection to one file; threads may share it, and processes may each open their own.

    Every write is a transaction of its own unless it stands inside `transaction()`.
    """

    def __init__(
        self, path: Path | str, *, create: bool = True, patience_s: float = BUSY_TIMEOUT_S
    ) -> None:
        self.path = Path(path)
        self._database = Database(self.path, create=create, patience_s=patience_s)
        self.cycles = Cycles(self._database)
        self.advice = AdviceLog(self._database)
        self.lab = Lab(self._database)
        self.findings = FindingLog(self._database)
        self.requests = Requests(self._database)
        self.alarms = Alarms(self._database)
        self.audit = Audit(self._database)
        self.journal = Journal(self._database)
        self.recent = Recent(self._database)
        self.outbox = Outbox(self._database)
        self.damage = Damage(self._database)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file."""
        self._database.close()

    def transaction(self) -> AbstractContextManager[None]:
        """All writes inside it happen, or none. Other writers wait, so keep it short."""
        return self._database.transaction()

    def room_bytes(self) -> int:
        """What is free on the disk, and what is unused inside the file, which never shrinks."""
        query = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
        return shutil.disk_usage(self.path.parent).free + int(self._database.read(query)[0][0])

    def revisions(self) -> dict[str, int]:
        """Counters that rise when cycles, advice, snapshots, lab, alarms or audit change."""
        return dict(self._database.read("SELECT topic, revision FROM revisions"))

    def save(self, records: Iterable[Record]) -> None:
        """Store what the engine gave; a record replaces an earlier one with its key."""
        given = list(records)
        with self.transaction():
            self.advice.put(record for record in given if isinstance(record, Advice))
            for record in given:
                if isinstance(record, CycleRecord):
                    self.cycles.put(record)

    def save_snapshots(self, snapshots: Mapping[str, Snapshot]) -> None:
        """Replace these reactors' snapshots."""
        rows = [(reactor, pack(snapshot)) for reactor, snapshot in snapshots.items()]
        with self.transaction():
            self._database.write_many("REPLACE INTO snapshots VALUES (?,?)", rows)
            self._database.bump("snapshots")

    def snapshot(self, reactor: str) -> Snapshot | None:
        """One reactor as it was last seen."""
        rows = sound_rows(self._database, "snapshots", "", "WHERE reactor = ?", reactor)
        return rows[0][0] if rows else None

    def snapshots(self) -> dict[str, Snapshot]:
        """All of them, by reactor."""
        return dict(sound_rows(self._database, "snapshots", "reactor", "ORDER BY reactor"))

    def save_health(self, health: Health) -> None:
        """The service's heartbeat."""
        self.save_document("health", health)

    def health(self) -> Health | None:
        """The last heartbeat; None if no service has run here."""
        health: Health | None = self.document("health")
        return health

    def now_s(self) -> float:
        """The plant's clock; this machine's until the plant has sent anything."""
        return plant_now_s(self.health(), time.time()) or time.time()

    def ask_reset(self, reactor: str, who: str, reason: str) -> None:
        """Ask the service to forget what it has learned. The audit trail keeps those values."""
        with self.transaction():
            snapshot = self.snapshot(reactor)
            details = {"reason": reason, "learned": snapshot["learned"] if snapshot else []}
            self.requests.add("reset-learning", reactor)
            self.audit.add(self.now_s(), who, "learning-reset", reactor, details)

    def rename_reactor(self, old: str, new: str) -> bool:
        """Move a reactor's history to a new name; False if there is none. The audit trail stays."""
        with self.transaction():
            if self.snapshot(old) is None:
                return False
            for table in ("snapshots", "savepoints", "recent"):
                self._database.write(f"DELETE FROM {table} WHERE reactor = ?", new)
            self._database.write("DELETE FROM snapshots WHERE reactor = ?", old)
            for table, has_fields in self._database.read(_TABLES_BY_REACTOR):
                query = f"UPDATE OR REPLACE {table} SET reactor = ? WHERE reactor = ?"
                self._database.write(query, new, old)
                if has_fields:
                    rows = sound_rows(self._database, table, "rowid", "WHERE reactor = ?", new)
                    self._database.write_many(
                        f"UPDATE {table} SET fields = ? WHERE rowid = ?",
                        [(pack(fields | {"reactor": new}), row) for row, fields in rows],
                    )
                    self._database.bump(table)
        return True

    def save_config(self, config: Config) -> None:
        """Keep the plant and its reactors, without sources, sinks or logins."""
        tables = config.model_dump(mode="json", include={"plant", "reactors"}, exclude_unset=True)
        self.save_document("config", tables)

    def config(self) -> Config:
        """The configuration that the results were made with."""
        if (tables := self.document("config")) is None:
            raise StoreError(f"{self.path}: holds no results yet; run the twin or a replay first")
        return check_tables(tables, Config, origin=str(self.path))

    def save_document(self, name: str, tree: Any) -> None:
        """Keep anything that `twin.packing` takes, under a name."""
        self.save_bytes(name, pack(tree))

    def document(self, name: str) -> Any:
        """What `save_document` kept, or None."""
        packed = self.read_bytes(name)
        return None if packed is None else unpack(packed)

    def save_bytes(self, name: str, packed: bytes) -> None:
        """Keep something already packed, such as the engine's checkpoint."""
        with self.transaction():
            write = self._database.write
            write("REPLACE INTO spares SELECT * FROM documents WHERE name = ?", name)
            write("INSERT OR IGNORE INTO spares VALUES (?,?)", name, packed)
            write("REPLACE INTO documents VALUES (?,?)", name, packed)

    def read_bytes(self, name: str, *, or_spare: bool = True) -> bytes | None:
        """What `save_bytes` kept, or None. If it is damaged, what was kept the time before."""
        for table in ("documents", "spares") if or_spare else ("documents",):
            for (packed,) in sound_rows(
                self._database, table, "", "WHERE name = ?", name, read=checked
            ):
                return bytes(packed)
        return None

    def mend_documents(self, *but: str) -> None:
        """Where a document or its spare was set aside, copy the other. Some are saved once."""
        names = f"name NOT IN ({','.join('?' * len(but))})"
        with self.transaction():
            for target, origin in (("documents", "spares"), ("spares", "documents")):
                query = f"INSERT OR IGNORE INTO {target} SELECT * FROM {origin} WHERE {names}"
                self._database.write(query, *but)

    def remove_document(self, name: str) -> None:
        """With its spare."""
        with self.transaction():
            for table in ("documents", "spares"):
                self._database.write(f"DELETE FROM {table} WHERE name = ?", name)

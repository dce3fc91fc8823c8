"""Cycles and advice."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields

from twin.packing import LEAD_BYTES, pack
from twin.records import Advice, CycleRecord
from twin.store.damage import sound_rows
from twin.store.database import Database
from twin.views import CycleDetail


class Cycles:
    """One record per reactor and start."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, record: CycleRecord) -> None:
        """Add or replace. A record without detail keeps the detail already stored."""
        key = (record.reactor, record.start_s)
        with self._database.transaction():
            self._database.write("REPLACE INTO cycles VALUES (?,?,?)", *key, pack(record.values))
            if record.detail is not None:
                self.put_packed_detail(*key, pack(record.detail))
            self._database.bump("cycles")

    def remove(self, reactor: str, start_s: float) -> None:
        """Drop a cycle that later data has shown to be none."""
        with self._database.transaction():
            for table in ("cycles", "details"):
                query = f"DELETE FROM {table} WHERE reactor = ? AND start_s = ?"
                self._database.write(query, reactor, start_s)
            self._database.bump("cycles")

    def put_packed_detail(self, reactor: str, start_s: float, packed: bytes) -> None:
        """Store a detail that another process has packed."""
        self._database.write("REPLACE INTO details VALUES (?,?,?)", reactor, start_s, packed)

    def detail(self, reactor: str, start_s: float) -> CycleDetail | None:
        """That cycle in full; None if it was never stored or is past retention."""
        clause = "WHERE reactor = ? AND start_s = ?"
        rows = sound_rows(self._database, "details", "", clause, reactor, start_s)
        return rows[0][0] if rows else None

    def between(
        self,
        reactor: str | None = None,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        *,
        limit: int = -1,
        newest_first: bool = False,
    ) -> list[CycleRecord]:
        """Cycles with start_s <= start < end_s in time order, without details."""
        order = "DESC" if newest_first else "ASC"
        clause = f"start_s >= ? AND start_s < ? ORDER BY start_s {order}, reactor LIMIT ?"
        if reactor is None:
            return self._select(clause, start_s, end_s, limit)
        return self._select(f"reactor = ? AND {clause}", reactor, start_s, end_s, limit)

    def marks(self, reactor: str | None, start_s: float) -> dict[tuple[str, float], bytes]:
        """By reactor and start, in time order: a few bytes that change when that record does."""
        rows = self._database.read(
            "SELECT reactor, start_s, substr(CAST(fields AS BLOB), 1, ?) FROM cycles "
            "WHERE reactor IS coalesce(?, reactor) AND start_s >= ? ORDER BY start_s, reactor",
            *(LEAD_BYTES, reactor, start_s),
        )
        return {(name, s): mark for name, s, mark in rows}

    def at(self, keys: Sequence[tuple[str, float]]) -> list[CycleRecord]:
        """The cycles of these reactors and starts, of which there are a few hundred at most."""
        wanted = f"SELECT column1, column2 FROM (VALUES {','.join(['(?,?)'] * len(keys))})"
        return self._select(f"(reactor, start_s) IN ({wanted})", *(x for key in keys for x in key))

    def neighbours(self, reactor: str, start_s: float) -> tuple[float | None, float | None]:
        """The starts of the cycles before and after that time."""
        ((before_s, after_s),) = self._database.read(
            "SELECT (SELECT max(start_s) FROM cycles WHERE reactor = ? AND start_s < ?), "
            "(SELECT min(start_s) FROM cycles WHERE reactor = ? AND start_s > ?)",
            *(reactor, start_s) * 2,
        )
        return before_s, after_s

    def counts(self) -> dict[str, int]:
        """How many cycles each reactor has."""
        return dict(self._database.read("SELECT reactor, count(*) FROM cycles GROUP BY reactor"))

    def forget_details(self, before_s: float) -> None:
        """Retention: the records themselves stay."""
        self._database.write("DELETE FROM details WHERE start_s < ?", before_s)

    def _select(self, clause: str, *parameters: object) -> list[CycleRecord]:
        columns, clause = "reactor, start_s", f"WHERE {clause}"
        rows = sound_rows(self._database, "cycles", columns, clause, *parameters)
        return [CycleRecord(reactor=name, start_s=s, values=values) for name, s, values in rows]


def _fields_of(advice: Advice) -> dict[str, object]:
    """`asdict` would copy the whole plan first."""
    return {field.name: getattr(advice, field.name) for field in fields(advice)}


class AdviceLog:
    """Every piece of advice, by reactor, subject and time of issue."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, pieces: Iterable[Advice]) -> None:
        """Add or replace."""
        rows = [
            (a.reactor, a.subject, a.issued_s, a.cycle_start_s, bool(a.final), pack(_fields_of(a)))
            for a in pieces
        ]
        if rows:
            with self._database.transaction():
                self._database.write_many("REPLACE INTO advice VALUES (?,?,?,?,?,?)", rows)
                self._database.bump("advice")

    def latest(self, reactor: str, subject: str) -> Advice | None:
        """The newest, expired or not."""
        clause = "reactor = ? AND subject = ? ORDER BY issued_s DESC LIMIT 1"
        return next(iter(self._select(clause, reactor, subject)), None)

    def get(self, reactor: str, subject: str, issued_s: float) -> Advice | None:
        """The one issued exactly then."""
        clause = "reactor = ? AND subject = ? AND issued_s = ?"
        return next(iter(self._select(clause, reactor, subject, issued_s)), None)

    def of_cycle(self, reactor: str, cycle_start_s: float) -> list[Advice]:
        """All that was advised in one cycle, oldest first."""
        clause = "reactor = ? AND cycle_start_s = ? ORDER BY issued_s, subject"
        return self._select(clause, reactor, cycle_start_s)

    def forget_provisional(self, before_s: float) -> None:
        """Retention: final advice stays."""
        self._database.write("DELETE FROM advice WHERE NOT final AND issued_s < ?", before_s)

    def _select(self, clause: str, *parameters: object) -> list[Advice]:
        rows = sound_rows(self._database, "advice", "", f"WHERE {clause}", *parameters)
        return [Advice(**fields) for (fields,) in rows]

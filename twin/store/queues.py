"""What came in and what has yet to go out: the journal, its known gaps, and the outbox."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import NamedTuple

from connectors.samples import SampleBlock
from twin.packing import pack, unpack
from twin.store.damage import sound_rows
from twin.store.database import Database
from twin.store.health import Gap, Refusal

POINTS_PER_ROW = 2000
REFUSED_KEPT = 100_000
_ADD_ENTRY = "INSERT INTO journal VALUES (?,?,?,?,?,?,?)"


class Entry(NamedTuple):
    """Samples that one source delivered together."""

    id: int
    received_s: float
    source: str
    block: SampleBlock


class Journal:
    """Every sample as it arrived, in order of arrival."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def append(self, received_s: float, source: str, block: SampleBlock) -> None:
        """Add at the end."""
        self._database.write(_ADD_ENTRY, None, received_s, source, *_columns(block))

    def merge(self, entries: Sequence[Entry]) -> None:
        """Make these one entry per source, in the place of its last. Small entries pack badly."""
        rows = []
        for last in {entry.source: entry for entry in entries}.values():
            block = SampleBlock.join(
                [entry.block for entry in entries if entry.source == last.source]
            )
            rows.append((*last[:-1], *_columns(block)))
        with self._database.transaction():
            self._database.write_many(
                "DELETE FROM journal WHERE id = ?", [(e.id,) for e in entries]
            )
            self._database.write_many(_ADD_ENTRY, rows)

    def after(self, entry_id: int, max_samples: int) -> list[Entry]:
        """The next entries: at least one if there is any, and no more once `max_samples` is met."""
        sizes = self._database.read(
            "SELECT id, samples FROM journal WHERE id > ? ORDER BY id LIMIT ?",
            entry_id,
            max_samples,
        )
        rows = sound_rows(
            self._database,
            "journal",
            "id, received_s, source",
            "WHERE id > ? AND id <= ? ORDER BY id",
            *(entry_id, _last_within(sizes, max_samples)),
            read=unpack_block,
        )
        return [Entry._make(row) for row in rows]

    def id_before(self, time_s: float) -> int:
        """The entries up to this one hold no sample after that time."""
        query = "SELECT coalesce(min(id) FILTER (WHERE last_s > ?) - 1, max(id), 0) FROM journal"
        return int(self._database.read(query, time_s)[0][0])

    def samples_after(self, entry_id: int) -> int:
        """How many samples came later."""
        query = "SELECT total(samples) FROM journal WHERE id > ?"
        return int(self._database.read(query, entry_id)[0][0])

    def forget(self, *, before_s: float, up_to_id: int, at_most: int = 5000) -> int:
        """Retention, oldest first; entries past `up_to_id` are still needed. Gives how many."""
        return self._database.write(
            "DELETE FROM journal WHERE received_s < ? AND id IN "
            "(SELECT id FROM journal WHERE id <= ? ORDER BY id LIMIT ?)",
            *(before_s, up_to_id, at_most),
        )

    def note_gaps(self, gaps: Iterable[Gap]) -> None:
        """Stretches that a source could not redeliver."""
        self._database.write_many(
            "REPLACE INTO gaps VALUES (?,?,?,?)",
            [(gap["source"], gap["start_s"], gap["end_s"], gap["reason"]) for gap in gaps],
        )

    def gaps(self, limit: int = -1) -> list[Gap]:
        """Newest first."""
        rows = self._database.read("SELECT * FROM gaps ORDER BY start_s DESC LIMIT ?", limit)
        return [Gap(source=name, start_s=a, end_s=b, reason=why) for name, a, b, why in rows]


def _columns(block: SampleBlock) -> tuple[int, float | None, float | None, bytes]:
    """The times stand beside the samples, to say what is missing if those are damaged."""
    times_s = block.time_s.tolist()
    return len(block), min(times_s, default=None), max(times_s, default=None), pack_block(block)


def _last_within(sizes: Sequence[tuple[int, int]], wanted: int) -> int:
    for row_id, size in sizes:
        wanted -= size
        if wanted <= 0:
            return row_id
    return sizes[-1][0] if sizes else 0


def pack_block(block: SampleBlock) -> bytes:
    """For a table."""
    return pack({field.name: getattr(block, field.name) for field in fields(block)})


def unpack_block(packed: bytes) -> SampleBlock:
    """The inverse of `pack_block`."""
    columns = unpack(packed)
    return SampleBlock(**columns | {name: tuple(columns[name]) for name in ("tags", "texts")})


class Outbox:
    """Line protocol on its way to InfluxDB. A line leaves only when the server has answered."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, lines: Sequence[str]) -> None:
        """Queue these, in order."""
        parts = [lines[at : at + POINTS_PER_ROW] for at in range(0, len(lines), POINTS_PER_ROW)]
        self._database.write_many(
            "INSERT INTO outbox VALUES (NULL,?,?)",
            [(len(part), pack(list(part))) for part in parts],
        )

    def oldest(self, points: int) -> tuple[int, list[str]]:
        """About that many lines from the front, and the number that `settle` needs."""
        sizes = self._database.read("SELECT id, points FROM outbox ORDER BY id LIMIT ?", points)
        last_id = _last_within(sizes, points)
        rows = sound_rows(self._database, "outbox", "", "WHERE id <= ? ORDER BY id", last_id)
        return last_id, [line for (lines,) in rows for line in lines]

    def settle(self, last_id: int, written: int, refused: Sequence[Refusal]) -> None:
        """The server has answered for everything up to `last_id`."""
        with self._database.transaction():
            self._database.write("DELETE FROM outbox WHERE id <= ?", last_id)
            self._database.bump("points_written", written)
            if refused:
                self._set_aside(refused)

    def waiting(self) -> int:
        """Points not yet written."""
        return int(self._database.read("SELECT total(points) FROM outbox")[0][0])

    def refused(self, limit: int = -1) -> list[Refusal]:
        """Points that the server will never take, newest first."""
        rows = self._database.read(
            "SELECT time_s, line, reason FROM refused ORDER BY id DESC LIMIT ?", limit
        )
        return [Refusal(time_s=time_s, line=line, reason=reason) for time_s, line, reason in rows]

    def _set_aside(self, refused: Sequence[Refusal]) -> None:
        self._database.write_many(
            "INSERT INTO refused VALUES (NULL,?,?,?)",
            [(point["time_s"], point["line"], point["reason"]) for point in refused],
        )
        self._database.write(
            "DELETE FROM refused WHERE id <= (SELECT max(id) FROM refused) - ?", REFUSED_KEPT
        )
        self._database.bump("points_refused", len(refused))

"""Each reactor's last day: its part of the journal by time, and checkpoints from along the way."""

from connectors.samples import SampleBlock
from twin.packing import checked
from twin.store.damage import sound_rows
from twin.store.database import Database
from twin.store.queues import pack_block, unpack_block


class Recent:
    """What a reactor is worked out again from, when samples come late."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add_samples(self, reactor: str, block: SampleBlock) -> None:
        """After those that were added before."""
        if len(block):
            row = (reactor, float(block.time_s.max()), pack_block(block))
            self._database.write("INSERT INTO recent VALUES (NULL,?,?,?)", *row)

    def samples(self, reactor: str, after_s: float) -> list[SampleBlock]:
        """The blocks that reach past that time, in the order of adding."""
        clause = "WHERE reactor = ? AND last_s > ? ORDER BY id"
        rows = sound_rows(self._database, "recent", "", clause, reactor, after_s, read=unpack_block)
        return [block for (block,) in rows]

    def add_savepoint(self, reactor: str, time_s: float, checkpoint: bytes) -> None:
        """The reactor's engine as it was at that time."""
        self._database.write("REPLACE INTO savepoints VALUES (?,?,?)", reactor, time_s, checkpoint)

    def savepoint(self, reactor: str, time_s: float) -> bytes | None:
        """One of `savepoint_times`; None if it is damaged."""
        clause = "WHERE reactor = ? AND time_s = ?"
        rows = sound_rows(self._database, "savepoints", "", clause, reactor, time_s, read=checked)
        return rows[0][0] if rows else None

    def savepoint_times(self, reactor: str) -> list[float]:
        """Oldest first."""
        query = "SELECT time_s FROM savepoints WHERE reactor = ? ORDER BY time_s"
        return [time_s for (time_s,) in self._database.read(query, reactor)]

    def keep_savepoints(self, reactor: str, times_s: list[float]) -> None:
        """Drop all others."""
        gone = [(reactor, t) for t in self.savepoint_times(reactor) if t not in times_s]
        self._database.write_many("DELETE FROM savepoints WHERE reactor = ? AND time_s = ?", gone)

    def forget_samples(self, reactor: str, until_s: float) -> None:
        """Drop the blocks that end by that time."""
        query = "DELETE FROM recent WHERE reactor = ? AND last_s <= ?"
        self._database.write(query, reactor, until_s)

"""A few columns of years of cycles, kept in memory so that a sum reads only what has changed."""

import threading
from collections.abc import Sequence

from twin.records import Value
from twin.store import Store

Columns = dict[str, Value]
_READ_AT_ONCE = 500  # so that the store is not kept from other readers


class History:
    """These columns of every stored cycle that has been asked for."""

    def __init__(self, store: Store, columns: Sequence[str]) -> None:
        self._cycles, self._columns = store.cycles, columns
        self._kept: dict[tuple[str, float], tuple[bytes, Columns]] = {}
        self._reading = threading.Lock()

    def since(self, reactor: str | None, from_s: float) -> list[Columns]:
        """Oldest first. Shared: do not change them."""
        with self._reading:
            kept, marks = self._kept, self._cycles.marks(reactor, from_s)
            changed = [
                key for key, mark in marks.items() if key not in kept or kept[key][0] != mark
            ]
            for at in range(0, len(changed), _READ_AT_ONCE):
                keys = changed[at : at + _READ_AT_ONCE]
                for key in keys:  # it may be damaged, or have gone since
                    kept.pop(key, None)
                for cycle in self._cycles.at(keys):
                    values = {name: cycle.values.get(name) for name in self._columns}
                    key = cycle.reactor, cycle.start_s
                    kept[key] = marks[key], values
            return [kept[key][1] for key in marks if key in kept]

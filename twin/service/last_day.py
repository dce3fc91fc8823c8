"""One reactor's last day, partly in the store and partly still in memory."""

import math

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from twin.store import Store, StoreError

REACH_S = DAY_S + 7200.0  # a flush of a whole day takes a while to arrive


class LastDay:
    """The samples that were used, and savepoints to use them again from."""

    def __init__(self, reactor: str, store: Store) -> None:
        self._reactor, self._recent = reactor, store.recent
        self._damage = store.damage
        self.times_s = store.recent.savepoint_times(reactor)
        self._savepoints: dict[float, bytes] = {}
        self._blocks: list[SampleBlock] = []
        self._replaced = False  # the stored samples no longer count

    def add(self, block: SampleBlock) -> None:
        """Samples that the engine is given."""
        self._blocks.append(block)

    def mark(self, time_s: float, checkpoint: bytes) -> None:
        """A savepoint, later than all others. One of them stays out of reach, to start from."""
        self._savepoints[time_s] = checkpoint
        old = sum(earlier_s <= time_s - REACH_S for earlier_s in self.times_s)
        self.times_s = [*self.times_s[max(old - 1, 0) :], time_s]
        self._savepoints = {t: saved for t, saved in self._savepoints.items() if t in self.times_s}

    def back_to(self, time_s: float) -> tuple[float, bytes]:
        """The last savepoint before that time. The later ones are dropped."""
        self.times_s = [earlier_s for earlier_s in self.times_s if earlier_s < time_s]
        last_s = self.times_s[-1]
        if (checkpoint := self._savepoint(last_s)) is None:
            self.times_s.pop()
            raise StoreError(f"a savepoint of {self._reactor} was damaged while it was in use")
        return last_s, checkpoint

    def drop_damaged(self) -> float:
        """Forget the savepoints that cannot be read. Gives up to when samples are missing."""
        self.times_s = [time_s for time_s in self.times_s if self._savepoint(time_s)]
        self.samples(-math.inf)  # reading sets the damaged ones aside
        own = (lost for lost in self._damage.of("recent") if lost.owner == self._reactor)
        return max((lost.last_s or -math.inf for lost in own), default=-math.inf)

    def _savepoint(self, time_s: float) -> bytes | None:
        return self._savepoints.get(time_s) or self._recent.savepoint(self._reactor, time_s)

    def samples(self, after_s: float) -> SampleBlock:
        """In the order in which they were added."""
        stored = [] if self._replaced else self._recent.samples(self._reactor, after_s)
        block = SampleBlock.join([*stored, *self._blocks])
        return block.take(block.time_s > after_s)

    def take_after(self, time_s: float) -> SampleBlock:
        """Remove the samples after that time, and give them."""
        later = self.samples(time_s)
        if len(later):
            block = self.samples(-math.inf)
            self._blocks, self._replaced = [block.take(block.time_s <= time_s)], True
        return later

    def clear(self) -> None:
        """Nothing before now can be worked out again."""
        self.times_s, self._savepoints, self._blocks, self._replaced = [], {}, [], True

    def save(self) -> None:
        """Call it in the checkpoint's transaction, and `saved` once that has succeeded."""
        recent, reactor = self._recent, self._reactor
        if self._replaced:
            recent.forget_samples(reactor, math.inf)
        recent.add_samples(reactor, SampleBlock.join(self._blocks))
        for time_s, checkpoint in self._savepoints.items():
            recent.add_savepoint(reactor, time_s, checkpoint)
        recent.keep_savepoints(reactor, self.times_s)
        recent.forget_samples(reactor, min(self.times_s, default=math.inf))

    def saved(self) -> None:
        """The store now has it all."""
        self._savepoints, self._blocks, self._replaced = {}, [], False

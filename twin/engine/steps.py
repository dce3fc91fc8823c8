"""One cycle from top to bottom: fed, deciding, aerated, stripping, settling, ended.

At each moment the same steps follow one another, as far as that moment needs them: validate the
signals, follow the N₂ through what the reactor did, learn, forecast, advise and record.
"""

from dataclasses import dataclass
from datetime import tzinfo

from twin.engine import advising, concluding, learning
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.memory import Memory
from twin.engine.recording import entries
from twin.engine.recording.cycle_record import Detail, Draft
from twin.records import Record


@dataclass(frozen=True, slots=True, kw_only=True)
class Steps:
    """Each method is one moment of a cycle, and gives the records that it yields."""

    memory: Memory
    gwp: float
    zone: tzinfo
    live: bool
    details: Detail

    def fed(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The feed is over. It shows what the last cycle's stripping was worth."""
        data = self.memory.validate(cycle, time_s)
        judged = learning.from_feed(self.memory, data, self.zone)
        return self._record(judged, last=True) if judged else []

    def deciding(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The batch should be known by now, or stripping is near."""
        data = self.memory.validate(cycle, time_s)
        return advising.when_due(self.memory, data, self.details, live=self.live)

    def aerated(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The analyser reads the plan's ammonium setpoint."""
        return advising.on_reading(self.memory, self.memory.validate(cycle, time_s))

    def watching(self, cycle: Cycle, time_s: float) -> list[Record]:
        """A live twin looks every ten minutes whether its advice can still stand."""
        return advising.repeat(self.memory, self.memory.validate(cycle, time_s))

    def stripping(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Stripping starts, and all advice is final."""
        return advising.at_stripping(self.memory, cycle, time_s, self.details)

    def settling(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The reactor's work is over: everything but the next feed is known."""
        return self._conclude(cycle, time_s) + self._record(self.memory.draft, last=False)

    def ended(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The next feed starts, or the cycle is lost."""
        memory, follows_on = self.memory, cycle.end_s is not None
        records = self._record(memory.previous, last=True) if memory.previous else []
        if follows_on and cycle.settle_s is None and cycle.has(*WORK):
            records += self._conclude(cycle, cycle.last_end_s(*WORK))
        data = memory.validate(cycle, time_s)
        learning.from_cycle(memory, data)
        draft = concluding.cycle(memory, data, gwp=self.gwp, details=self.details)
        if follows_on:
            memory.next_cycle(draft)
        else:
            memory.lose_thread()
            memory.conditions.clear()  # they speak of "the last feed", which is no longer known
        return records + self._record(draft, last=not follows_on)

    def _conclude(self, cycle: Cycle, time_s: float) -> list[Record]:
        memory, records = self.memory, list[Record]()
        data = memory.validate(cycle, time_s)
        if not memory.standing.stripped:
            records += advising.without_stripping(memory, data, self.details)
        records += concluding.reaction(memory, data, gwp=self.gwp, details=self.details)
        learning.ask_for_a_look(memory, time_s, self.zone)
        if self.live and self.details:  # a replay draws the cycle once, when it has ended
            memory.draft = entries.trends(memory.draft, data)
        return records

    def _record(self, draft: Draft, *, last: bool) -> list[Record]:
        return [draft.record(details=bool(self.details))] if last or self.live else []

"""One cycle from top to bottom: fed, reacting, stripping, settling, ended.

At each moment the same steps follow one another, as far as that moment needs them: validate the
signals, follow the N₂ through what the reactor did, learn, forecast, advise and record.
"""

from dataclasses import dataclass

from twin.engine import advising, concluding, learning
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.memory import Memory
from twin.engine.planning.issuing import belated_advice_s
from twin.engine.recording import entries
from twin.engine.recording.cycle_record import Detail, Draft
from twin.records import Record


@dataclass(frozen=True, slots=True, kw_only=True)
class Steps:
    """Each method is one moment of a cycle, and gives the records that it yields."""

    memory: Memory
    gwp: float
    live: bool
    details: Detail

    def fed(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The feed is over. It shows what the last cycle's stripping was worth."""
        data = self.memory.validate(cycle, time_s)
        judged = learning.from_feed(self.memory, data)
        return self._record(judged, last=True) if judged else []

    def reacting(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Provisional advice is due. It changes nothing that is recorded or decided later."""
        return advising.provisional(self.memory, self.memory.validate(cycle, time_s))

    def planning(self, cycle: Cycle, time_s: float) -> list[Record]:
        """A review of the plan is due."""
        return advising.review(self.memory, self.memory.validate(cycle, time_s), self.details)

    def watching(self, cycle: Cycle, time_s: float) -> list[Record]:
        """No advice is due, unless the reactor is not doing what its phase says."""
        return advising.watch(self.memory, self.memory.validate(cycle, time_s))

    def stripping(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Stripping starts, and the advice is final."""
        return advising.final(self.memory, self.memory.validate(cycle, time_s), self.details)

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
        memory, reactor, records = self.memory, self.memory.reactor, list[Record]()
        if not (reactor.has_strip_code and memory.draft.advised):
            if reactor.has_strip_code:
                cycle.note("stripping_skipped")
            records += self.stripping(cycle, belated_advice_s(cycle, reactor))
        data = memory.validate(cycle, time_s)
        records += concluding.reaction(memory, data, gwp=self.gwp, details=self.details)
        if self.live and self.details:  # a replay draws the cycle once, when it has ended
            memory.draft = entries.trends(memory.draft, data)
        return records

    def _record(self, draft: Draft, *, last: bool) -> list[Record]:
        return [draft.record(details=bool(self.details))] if last or self.live else []

"""The engine of one reactor: samples and ticks in, records out. It has no clock and no I/O."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import NamedTuple, Self

from connectors.errors import InputError
from connectors.samples import SampleBlock
from twin.config import Config
from twin.config.signals import counts_as
from twin.engine import advising
from twin.engine.cycles.cycle import Cycle
from twin.engine.cycles.phases import LOST, PhaseReader
from twin.engine.cycles.tracker import CycleTracker, Event
from twin.engine.memory import Memory
from twin.engine.nitrogen.ledger import Ledger
from twin.engine.planning.issuing import REFRESH_S
from twin.engine.planning.standing import decision_due_s, reading_due_s
from twin.engine.reconfiguring import adapted, basis_of
from twin.engine.recording.cycle_record import Detail
from twin.engine.signals.intake import Intake
from twin.engine.sludge.tracker import SludgeTracker
from twin.engine.snapshot import take_snapshot
from twin.engine.steps import Steps
from twin.engine.wording import sentences
from twin.lab import LabResult
from twin.lab.findings import Finding, Sighting, stated_experience
from twin.packing import pack, unpack
from twin.reasons import because
from twin.records import Record
from twin.views import Snapshot

log = logging.getLogger(__name__)

CHECKPOINT_FORMAT = 3  # `twin.store.migrations` converts older ones
SAME_CYCLE_S = 3600.0  # assumed: late data moves the start of a cycle by less than this
STRETCH_S = 86_400.0  # of samples, worked through at a time
SHORTEST_SILENCE_MIN = 90.0  # assumed: after this long without any sample, the cycle is lost


class Failure(NamedTuple):
    """An exception in a model, and the start of the cycle in which it happened."""

    message: str
    cycle_start_s: float


class ReactorEngine:
    """The same samples give the same records, in whatever chunks and with whatever ticks.

    With `live=False` advice is not repeated, and each cycle is given once, in its last form.
    `details` says which parts of a record's detail are built: all, none, or some beside the
    trends. With `tolerant=True` an exception in a model is logged and costs only its step.
    """

    def __init__(
        self,
        config: Config,
        reactor: str,
        *,
        live: bool = True,
        details: bool | Detail = True,
        tolerant: bool = False,
    ) -> None:
        settings = config.reactor(reactor)
        self.tags = frozenset(mapped.tag for mapped in settings.tags)
        self.failure: Failure | None = None  # the latest
        self.notice: str | None = None  # what an edited configuration has cost
        self._live, self._tolerant = live, tolerant
        self._lab: Sequence[LabResult] = ()
        self._silence_s = 60 * max(settings.max_gap_min, SHORTEST_SILENCE_MIN)
        self._intake = Intake(settings)
        self._phases = PhaseReader()
        self._tracker = CycleTracker(settings)
        self._memory = Memory(reactor=settings, sludge=SludgeTracker(settings))
        gwp, zone = config.plant.n2o_gwp, config.plant.zone
        self._refreshed_s = -math.inf
        self._stated = [each for each in stated_experience(config) if each.reactor == reactor]
        self.set_findings(())
        if isinstance(details, bool):
            details = Detail.ALL if details else Detail.NONE
        self._steps = Steps(memory=self._memory, gwp=gwp, zone=zone, live=live, details=details)
        self._earlier: ReactorEngine | None = None  # whose advice has yet to be taken over

    @property
    def has_learned(self) -> bool:
        """Whether any cycle has left something in its memory."""
        return bool(self._memory.baselines.series)

    @property
    def reached_s(self) -> float:
        """How far it has worked through the samples."""
        return self._intake.released_s

    def go_on_at(self, next_s: float | None) -> None:
        """Serve another run, whose next sample after `reached_s` is at that time.

        If that follows on, so does the running cycle. None is a run that lies wholly earlier.
        """
        self._intake.counts.subtract(self._intake.counts.copy())
        self._refreshed_s = self.reached_s
        if next_s is None or next_s - self.reached_s > self._silence_s:
            self.finish()  # these records belong to the run that has ended
            self._memory.latest = {}
        if next_s is None:
            self.set_back()
            self._memory.ledger = Ledger()  # it is a history too
            self.notice = sentences([because("learned_later")])

    def uphold(self, earlier: "ReactorEngine") -> None:
        """This engine works out again what an `earlier` one did. That one's advice stays final."""
        standing = earlier._memory.standing
        self._earlier = earlier if standing.plan or standing.stripping else None
        self._take_over(self._tracker.cycle)

    def count_on_from(self, earlier: "ReactorEngine") -> None:
        """Once it has caught up. No cycle gets a number that the `earlier` one gave to another."""
        own, theirs = self._tracker, earlier._tracker
        if own.cycle and theirs.cycle and _is_same(own.cycle, theirs.cycle):
            own.number = theirs.number
        else:
            own.number = max(own.number, theirs.number + bool(own.cycle))

    def push(self, block: SampleBlock) -> None:
        """Take samples in any order. Those at or before the last `advance` are late and unused."""
        self._intake.push(block)

    def advance(self, time_s: float) -> list[Record]:
        """Every sample up to and including `time_s` has been pushed: work through them."""
        records = list[Record]()
        while time_s > (reached_s := self._intake.released_s):
            # Each check passes over the samples that are held, so those must stay few.
            first_s = self._intake.oldest_s()
            records += self._advance(min(time_s, max(reached_s, first_s) + STRETCH_S))
        return records

    def _advance(self, time_s: float) -> list[Record]:
        series = self._intake.release(time_s)
        samples, tracker, records = self._memory.samples, self._tracker, list[Record]()
        for name, released in series.items():
            samples.extend(name, released)
        for reading_s, phase in self._phases.read(
            self._memory.reactor, series, time_s, self._silence_s
        ):
            if phase == tracker.step:
                continue
            records += self._keep_time(math.nextafter(reading_s, -math.inf))
            lost_s = reading_s - self._silence_s
            events = tracker.lose(lost_s) if phase == LOST else tracker.read(reading_s, phase)
            records += self._handle(events)
        records += self._keep_time(time_s)
        cycle = tracker.cycle
        samples.forget_before((self._memory.needed_from_s(cycle) if cycle else time_s) - 60)
        return records

    def drain(self) -> list[Record]:
        """Work through all samples that were pushed. The running cycle stays open."""
        return self.advance(self._intake.newest_s())

    def finish(self) -> list[Record]:
        """The data has ended: give the cycles that are still open, with what is known."""
        return self.drain() + self._handle(self._tracker.lose(self._phases.heard_s or -math.inf))

    def set_lab(self, results: Sequence[LabResult]) -> None:
        """All of this reactor's lab results, as they now stand."""
        self._lab = results
        self._memory.sludge.set_lab(results)

    def set_findings(self, findings: Sequence[Finding]) -> None:
        """All of this reactor's findings as they now stand, beside its configured experience."""
        self._memory.findings = (*self._stated, *findings)
        seen_s = (f.reported_s for f in findings if isinstance(f, Sighting) and f.seen)
        # Scum may contradict the advice that stands, so it is answered at the next minute.
        new_s = (max(s, self.reached_s) for s in seen_s if s >= self._refreshed_s)
        self._scum_due_s = [60 * (s // 60 + 1) for s in new_s]

    def look_wanted_s(self) -> float | None:
        """When the feed is expected at which an operator should look for scum, if there is one."""
        return self._memory.look_wanted_s(self._intake.released_s)

    def reset_learning(self) -> None:
        """Forget all that was learned, as on a first start. The running cycle goes on."""
        self._use(self._memory.afresh())
        self.set_lab(self._lab)

    def set_back(self) -> None:
        """Start again at any time, also an earlier one, and keep what was learned."""
        memory = self._memory
        self._intake, self._phases = Intake(memory.reactor), PhaseReader()
        self._refreshed_s = -math.inf
        # The sizes are a history, which cannot be continued before its own end.
        fresh = Memory(reactor=memory.reactor, sludge=SludgeTracker(memory.reactor))
        memory = replace(memory, sludge=fresh.sludge, tuning=fresh.tuning)
        self._use(replace(memory, samples=fresh.samples, latest={}))
        self.abandon_cycle()
        self.set_lab(self._lab)

    def abandon_cycle(self) -> None:
        """After an exception: drop the running cycle, keep what was learned, await a phase."""
        self._tracker = CycleTracker(self._memory.reactor, self._tracker.number)
        self._memory.lose_thread()

    def snapshot(self) -> Snapshot:
        """The reactor as far as the engine has come."""
        now_s = self._intake.released_s
        return take_snapshot(self._memory, self._tracker, self._intake, now_s)

    def checkpoint(self) -> bytes:
        """Everything needed to continue exactly, waiting samples included."""
        return pack(
            {
                "format": CHECKPOINT_FORMAT,
                "basis": basis_of(self._memory.reactor, self._memory.baselines),
                "intake": self._intake.state(),
                "phases": asdict(self._phases),
                "tracker": self._tracker.state(),
                **self._memory.state(),
                "refreshed_s": self._refreshed_s,
            }
        )

    @classmethod
    def restore(
        cls,
        config: Config,
        reactor: str,
        checkpoint: bytes,
        *,
        live: bool = True,
        details: bool | Detail = True,
        tolerant: bool = False,
    ) -> Self:
        """Continue from a checkpoint, under the configuration as it is now."""
        state = unpack(checkpoint)
        if state["format"] > CHECKPOINT_FORMAT:
            raise InputError(
                f"the checkpoint of {reactor} was written by a later nereda-twin; upgrade this one"
            )
        engine = cls(config, reactor, live=live, details=details, tolerant=tolerant)
        engine._intake.load(state["intake"])
        engine._phases = PhaseReader.restore(state["phases"])
        engine._tracker.load(state["tracker"])
        memory = Memory.restore(config.reactor(reactor), state)
        memory, engine.notice = adapted(memory, state["basis"])
        engine._use(memory)
        engine.set_findings(())
        engine._refreshed_s = state["refreshed_s"]
        return engine

    def _use(self, memory: Memory) -> None:
        self._memory, self._steps = memory, replace(self._steps, memory=memory)

    def _take_over(self, cycle: Cycle | None) -> None:
        earlier = self._earlier
        theirs = earlier and earlier._tracker.cycle
        if earlier and theirs and cycle and _is_same(cycle, theirs):
            starts_s = theirs.start_s, cycle.start_s
            self._memory.uphold(earlier._memory, earlier._intake.released_s, starts_s)
            self._earlier = None

    def _take(
        self, step: Callable[[Cycle, float], list[Record]], cycle: Cycle, time_s: float
    ) -> list[Record]:
        """One step of the cycle."""
        steps = self._steps
        self._take_over(cycle)
        try:
            return step(cycle, time_s)
        except Exception as error:
            if not self._tolerant:
                raise
            log.exception("%s: the model failed", self._memory.reactor.name)
            self.failure = Failure(f"{type(error).__name__}: {error}", cycle.start_s)
        cycle.note("figures_missing")
        if step == steps.ended:
            self._memory.lose_thread()
        elif step in (steps.deciding, steps.aerated, steps.stripping):
            advising.withdraw(self._memory)
            with suppress(Exception):  # validation itself may be what fails
                data = self._memory.validate(cycle, time_s)
                cause, final = because("model_failed"), step == steps.stripping
                return advising.give_up(self._memory, data, cause, final=final)
        return []

    def _handle(self, events: Iterator[Event]) -> list[Record]:
        steps = self._steps
        moments = {
            "fed": steps.fed,
            "stripping": steps.stripping,
            "settling": steps.settling,
            "ended": steps.ended,
        }
        return [record for e in events for record in self._take(moments[e.kind], e.cycle, e.time_s)]

    def _keep_time(self, until_s: float) -> list[Record]:
        """Do what falls due without any change of phase."""
        tracker, records = self._tracker, list[Record]()
        while tracker.cycle:
            moments = (
                (tracker.deadline_s(), None),
                (self._next_reading_s(until_s), self._steps.aerated),
                (self.next_review_s(), self._steps.deciding),
                (self._next_refresh_s(), self._steps.watching),
            )
            due_s, step = min(moments, key=lambda moment: moment[0])
            if due_s > until_s:
                break
            if step == self._steps.watching:
                self._refreshed_s = due_s
            records += (
                self._take(step, tracker.cycle, due_s) if step else self._handle(tracker.expire())
            )
        return records

    def next_review_s(self) -> float:
        """When the twin next decides, if the reaction goes on."""
        memory, cycle = self._memory, self._tracker.cycle
        if (since_s := self._reacting_since_s()) is None or not cycle:
            return math.inf
        return max(decision_due_s(memory.standing, cycle, memory.baselines), since_s)

    def _next_reading_s(self, until_s: float) -> float:
        if (since_s := self._reacting_since_s()) is None:
            return math.inf
        return reading_due_s(self._memory.standing, self._memory.samples, (since_s, until_s))

    def _reacting_since_s(self) -> float | None:
        tracker = self._tracker
        return tracker.since_s if counts_as(tracker.phase or "", "react") else None

    def _next_refresh_s(self) -> float:
        tracker = self._tracker
        if not self._live or tracker.since_s is None:
            return math.inf
        after_s = max(tracker.since_s, self._refreshed_s)
        regular_s = (after_s // REFRESH_S + 1) * REFRESH_S
        return min(s for s in (regular_s, *self._scum_due_s) if s > after_s)


def _is_same(one: Cycle, other: Cycle) -> bool:
    return abs(one.start_s - other.start_s) < SAME_CYCLE_S

"""The engine of one reactor: samples and ticks in, records out. It has no clock and no I/O."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Self

from connectors.errors import InputError
from connectors.samples import SampleBlock
from twin.config import Config
from twin.cycles.cycle import SETTLING
from twin.cycles.phases import LOST, PhaseReader
from twin.cycles.recent import Recent
from twin.cycles.tracker import CycleTracker, Event
from twin.engine.draft import Draft
from twin.engine.observer import REFRESH_S, Observer
from twin.engine.recorder import Recorder
from twin.engine.snapshot import take_snapshot
from twin.packing import pack, unpack
from twin.records import Record
from twin.signals.catalogue import SIGNALS
from twin.signals.intake import Intake
from twin.sludge import LabResult, SludgeTracker
from twin.stripping.knowledge import Knowledge
from twin.views import Snapshot

CHECKPOINT_FORMAT = 1
SHORTEST_SILENCE_MIN = 90.0  # assumed: after this long without any sample, the cycle is lost


class ReactorEngine:
    """The same samples give the same records, in whatever chunks and with whatever ticks.

    With `live=False` there is no provisional advice, and each cycle is given once, in its last
    form. With `details=False` records carry nothing to draw.
    """

    def __init__(
        self, config: Config, reactor: str, *, live: bool = True, details: bool = True
    ) -> None:
        settings = config.reactor(reactor)
        coded = settings.phase_flags or settings.phase_of_code.values()
        self.tags = frozenset(mapped.tag for mapped in settings.tags)
        self._live = live
        self._silence_s = 60 * max(settings.max_gap_min, SHORTEST_SILENCE_MIN)
        self._intake = Intake(settings)
        self._phases = PhaseReader()
        self._has_settle_code = any(phase in coded for phase in SETTLING)
        self._tracker = CycleTracker(has_settle_code=self._has_settle_code)
        self._observer = Observer(settings)
        self._recorder = Recorder(config, self._observer, live=live, details=details)
        self._refreshed_s = -math.inf

    def push(self, block: SampleBlock) -> None:
        """Take samples in any order. Those at or before the last `advance` are late and unused."""
        self._intake.push(block)

    def advance(self, time_s: float) -> list[Record]:
        """Every sample up to and including `time_s` has been pushed: work through them."""
        if time_s <= self._intake.released_s:
            return []
        series = self._intake.release(time_s)
        history, tracker, records = self._observer.history, self._tracker, list[Record]()
        for name in series.keys() & SIGNALS.keys():
            history.extend(name, series[name])
        for reading_s, phase in self._phases.read(series, time_s, self._silence_s):
            if phase == tracker.phase:
                continue
            records += self._keep_time(math.nextafter(reading_s, -math.inf))
            lost_s = reading_s - self._silence_s
            events = tracker.lose(lost_s) if phase == LOST else tracker.read(reading_s, phase)
            records += self._handle(events)
        records += self._keep_time(time_s)
        cycle = tracker.cycle
        history.forget_before((self._observer.needed_from_s(cycle) if cycle else time_s) - 60)
        return records

    def finish(self) -> list[Record]:
        """The data has ended: give the cycles that are still open, with what is known."""
        records = self.advance(self._intake.newest_s())
        return records + self._handle(self._tracker.lose(self._phases.heard_s or -math.inf))

    def set_lab(self, results: Sequence[LabResult]) -> None:
        """All of this reactor's lab results, as they now stand."""
        self._observer.sludge.set_lab(results)

    def reset_learning(self) -> None:
        """Return to the configured constants."""
        self._observer.sensor.knowledge = Knowledge()

    def abandon_cycle(self) -> None:
        """After an exception: drop the running cycle, keep what was learned, await a phase."""
        self._tracker = CycleTracker(has_settle_code=self._has_settle_code)
        self._recorder.draft, self._recorder.previous = Draft(), None
        self._observer.sensor.next_cycle(follows_on=False)

    def snapshot(self) -> Snapshot:
        """The reactor as far as the engine has come."""
        now_s = self._intake.released_s
        return take_snapshot(self._observer, self._recorder, self._tracker, self._intake, now_s)

    def checkpoint(self) -> bytes:
        """Everything needed to continue exactly, waiting samples included."""
        observer = self._observer
        return pack(
            {
                "format": CHECKPOINT_FORMAT,
                "intake": self._intake.state(),
                "phases": asdict(self._phases),
                "tracker": self._tracker.state(),
                "history": observer.history.state(),
                "recent": observer.recent.series,
                "sensor": observer.sensor.state(),
                "sludge": observer.sludge.state(),
                "recorder": self._recorder.state(),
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
        details: bool = True,
    ) -> Self:
        """Continue from a checkpoint, under the configuration as it is now."""
        state = unpack(checkpoint)
        if state["format"] > CHECKPOINT_FORMAT:
            raise InputError(
                f"the checkpoint of {reactor} was written by a later nereda-twin; upgrade this one"
            )
        engine = cls(config, reactor, live=live, details=details)
        observer = engine._observer
        engine._intake.load(state["intake"])
        engine._phases = PhaseReader(**state["phases"])
        engine._tracker.load(state["tracker"])
        observer.history.load(state["history"])
        observer.recent = Recent(state["recent"])
        observer.sensor.load(state["sensor"])
        observer.sludge = SludgeTracker.restore(observer.reactor, state["sludge"])
        engine._recorder.load(state["recorder"])
        engine._refreshed_s = state["refreshed_s"]
        return engine

    def _handle(self, events: Iterator[Event]) -> list[Record]:
        return [record for event in events for record in self._recorder.handle(event)]

    def _keep_time(self, until_s: float) -> list[Record]:
        """Do what falls due without any change of phase."""
        tracker, records = self._tracker, list[Record]()
        while tracker.cycle and min(self._next_refresh_s(), tracker.deadline_s()) <= until_s:
            if (refresh_s := self._next_refresh_s()) < tracker.deadline_s():
                self._refreshed_s = refresh_s
                records.append(self._recorder.refresh(tracker.cycle, refresh_s))
            else:
                records += self._handle(tracker.expire())
        return records

    def _next_refresh_s(self) -> float:
        tracker = self._tracker
        if not self._live or tracker.phase != "react" or tracker.since_s is None:
            return math.inf
        return (max(tracker.since_s, self._refreshed_s) // REFRESH_S + 1) * REFRESH_S

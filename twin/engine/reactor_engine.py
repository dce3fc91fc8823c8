"""The engine of one reactor: samples and ticks in, records out. It has no clock and no I/O."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Self

from connectors.errors import InputError
from connectors.samples import SampleBlock
from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nutrients.learning import LearnedRates
from twin.config import Config
from twin.config.signals import SIGNALS
from twin.engine.advice.issuing import REFRESH_S
from twin.engine.cycles.phases import LOST, PhaseReader
from twin.engine.cycles.tracker import CycleTracker, Event
from twin.engine.memory import Memory
from twin.engine.signals.intake import Intake
from twin.engine.sludge import SludgeTracker
from twin.engine.snapshot import take_snapshot
from twin.engine.steps import Steps
from twin.lab import LabResult
from twin.packing import pack, unpack
from twin.records import Record
from twin.views import Snapshot

CHECKPOINT_FORMAT = 2  # a key that format 1 lacks gets its default where the part is restored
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
        self.tags = frozenset(mapped.tag for mapped in settings.tags)
        self._live = live
        self._silence_s = 60 * max(settings.max_gap_min, SHORTEST_SILENCE_MIN)
        self._intake = Intake(settings)
        self._phases = PhaseReader()
        self._tracker = CycleTracker(settings)
        self._memory = Memory(reactor=settings, sludge=SludgeTracker(settings))
        gwp = config.plant.n2o_gwp
        self._steps = Steps(memory=self._memory, gwp=gwp, live=live, details=details)
        self._refreshed_s = -math.inf

    def push(self, block: SampleBlock) -> None:
        """Take samples in any order. Those at or before the last `advance` are late and unused."""
        self._intake.push(block)

    def advance(self, time_s: float) -> list[Record]:
        """Every sample up to and including `time_s` has been pushed: work through them."""
        if time_s <= self._intake.released_s:
            return []
        series = self._intake.release(time_s)
        samples, tracker, records = self._memory.samples, self._tracker, list[Record]()
        for name in series.keys() & SIGNALS.keys():
            samples.extend(name, series[name])
        for reading_s, phase in self._phases.read(
            self._memory.reactor, series, time_s, self._silence_s
        ):
            if phase == tracker.phase:
                continue
            records += self._keep_time(math.nextafter(reading_s, -math.inf))
            lost_s = reading_s - self._silence_s
            events = tracker.lose(lost_s) if phase == LOST else tracker.read(reading_s, phase)
            records += self._handle(events)
        records += self._keep_time(time_s)
        cycle = tracker.cycle
        samples.forget_before((self._memory.needed_from_s(cycle) if cycle else time_s) - 60)
        return records

    def finish(self) -> list[Record]:
        """The data has ended: give the cycles that are still open, with what is known."""
        records = self.advance(self._intake.newest_s())
        return records + self._handle(self._tracker.lose(self._phases.heard_s or -math.inf))

    def set_lab(self, results: Sequence[LabResult]) -> None:
        """All of this reactor's lab results, as they now stand."""
        self._memory.sludge.set_lab(results)

    def reset_learning(self) -> None:
        """Return to the configured constants."""
        self._memory.calibration = Calibration()
        self._memory.rates = LearnedRates()

    def abandon_cycle(self) -> None:
        """After an exception: drop the running cycle, keep what was learned, await a phase."""
        self._tracker = CycleTracker(self._memory.reactor)
        self._steps.lose_thread()

    def snapshot(self) -> Snapshot:
        """The reactor as far as the engine has come."""
        now_s = self._intake.released_s
        return take_snapshot(self._memory, self._tracker, self._intake, now_s)

    def checkpoint(self) -> bytes:
        """Everything needed to continue exactly, waiting samples included."""
        return pack(
            {
                "format": CHECKPOINT_FORMAT,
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
        details: bool = True,
    ) -> Self:
        """Continue from a checkpoint, under the configuration as it is now."""
        state = unpack(checkpoint)
        if state["format"] > CHECKPOINT_FORMAT:
            raise InputError(
                f"the checkpoint of {reactor} was written by a later nereda-twin; upgrade this one"
            )
        engine = cls(config, reactor, live=live, details=details)
        engine._intake.load(state["intake"])
        engine._phases = PhaseReader.restore(state["phases"])
        engine._tracker.load(state["tracker"])
        engine._memory = Memory.restore(config.reactor(reactor), state)
        engine._steps = replace(engine._steps, memory=engine._memory)
        engine._refreshed_s = state["refreshed_s"]
        return engine

    def _handle(self, events: Iterator[Event]) -> list[Record]:
        steps = self._steps
        moments = {
            "fed": steps.fed,
            "stripping": steps.stripping,
            "settling": steps.settling,
            "ended": steps.ended,
        }
        return [record for e in events for record in moments[e.kind](e.cycle, e.time_s)]

    def _keep_time(self, until_s: float) -> list[Record]:
        """Do what falls due without any change of phase."""
        tracker, records = self._tracker, list[Record]()
        while tracker.cycle and min(self._next_refresh_s(), tracker.deadline_s()) <= until_s:
            if (refresh_s := self._next_refresh_s()) < tracker.deadline_s():
                self._refreshed_s = refresh_s
                records += self._steps.reacting(tracker.cycle, refresh_s)
            else:
                records += self._handle(tracker.expire())
        return records

    def _next_refresh_s(self) -> float:
        tracker = self._tracker
        if not self._live or tracker.phase != "react" or tracker.since_s is None:
            return math.inf
        return (max(tracker.since_s, self._refreshed_s) // REFRESH_S + 1) * REFRESH_S

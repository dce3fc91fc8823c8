"""The engine of a whole plant: every reactor's own, and the comparison between them."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from connectors.samples import SampleBlock
from twin.config import Config
from twin.engine.cycles.tracker import LONGEST_CYCLE_S
from twin.engine.early_warning.watch import ProcessWatch
from twin.engine.quality.sisters import SisterWatch, in_order, settled_s
from twin.engine.reactor_engine import ReactorEngine
from twin.engine.wording import sentences
from twin.lab import LabResult
from twin.lab.findings import Finding
from twin.packing import pack, unpack
from twin.reasons import because
from twin.records import Advice, CycleRecord, Record
from twin.views import Snapshot

log = logging.getLogger(__name__)


def with_charts(checkpoint: bytes, charts: dict[str, Any]) -> bytes:
    """One reactor's checkpoint and its part of the early warnings, for another run to inherit."""
    return pack(unpack(checkpoint) | {"charts": charts})


def charts_in(checkpoint: bytes) -> dict[str, Any] | None:
    """What `with_charts` added."""
    charts: dict[str, Any] | None = unpack(checkpoint).get("charts")
    return charts


class PlantEngine:
    """As `ReactorEngine`, for all reactors. Live, one reactor's failure spares the others."""

    def __init__(self, config: Config, *, live: bool = True, details: bool = True) -> None:
        self._config, self._live = config, live
        self._options: dict[str, Any] = {"live": live, "details": details, "tolerant": live}
        self._engines = {
            reactor.name: ReactorEngine(config, reactor.name, **self._options)
            for reactor in config.reactors
        }
        self.tags = frozenset[str]().union(*(engine.tags for engine in self._engines.values()))
        self.failures: dict[str, str] = {}  # by reactor, until it gives a later cycle
        self.notices: dict[str, str] = {}  # by reactor: what an edited configuration did to it
        self._failed_s: dict[str, float] = {}  # the start of the cycle that failed
        self._absent: dict[str, bytes] = {}  # checkpoints of reactors that are not configured
        self._lab: Sequence[LabResult] = ()
        self._findings: Sequence[Finding] = ()
        self._sisters = SisterWatch()
        self._process = ProcessWatch(config)
        self._held: list[CycleRecord] = []

    def push(self, block: SampleBlock) -> None:
        """Take samples in any order."""
        for engine in self._engines.values():
            engine.push(block)

    def advance(self, time_s: float) -> list[Record]:
        """Every sample up to and including `time_s` has been pushed: work through them."""
        advice = [a for name in self._engines for a in self.advance_one(name, time_s)]
        return [*advice, *self.cycles(time_s)]

    def finish(self) -> list[Record]:
        """The data has ended: give the cycles that are still open."""
        advice = [a for name in self._engines for a in self._work(name, ReactorEngine.finish)]
        return [*advice, *self.cycles(math.inf)]

    def reactor(self, name: str) -> ReactorEngine:
        """One reactor's own engine."""
        return self._engines[name]

    def advance_one(self, reactor: str, time_s: float) -> list[Advice]:
        """As `advance`, for one reactor. Its cycles wait for `cycles`."""
        return self._work(reactor, lambda engine: engine.advance(time_s))

    def cycles(self, time_s: float) -> list[CycleRecord]:
        """The cycles that the reactors have given, each compared with its sisters."""
        # A replay gives a cycle only after the next feed, so a sister's may still be on its way.
        due_s = math.inf if self._live else time_s - 2 * LONGEST_CYCLE_S
        due = in_order(record for record in self._held if settled_s(record) <= due_s)
        self._held = [record for record in self._held if settled_s(record) > due_s]
        return [self._process.review(self._sisters.review(record)) for record in due]

    def rewind(self, reactor: str, checkpoint: bytes, time_s: float) -> None:
        """Take one reactor back to a checkpoint of its own, which was made at that time."""
        engine = self._restored(reactor, checkpoint)
        engine.uphold(self._engines[reactor])
        self._engines[reactor] = engine
        self._sisters.rewind(reactor, time_s)
        self._process.rewind(reactor, time_s)

    def inherit(self, reactor: str, checkpoint: bytes) -> ReactorEngine:
        """Replace one reactor's engine by that of another run, and give it."""
        self._engines[reactor] = self._restored(reactor, checkpoint)
        self._sisters.forget(reactor)
        self._process.forget(reactor)
        return self._engines[reactor]

    def inherit_charts(self, reactor: str, checkpoint: bytes) -> None:
        """Go on with the early warnings that came with that checkpoint."""
        if charts := charts_in(checkpoint):
            self._process.take_over(reactor, charts)

    def set_lab(self, results: Sequence[LabResult]) -> None:
        """All lab results of the plant, as they now stand."""
        self._lab = results
        self._process.set_lab(results)
        for name, engine in self._engines.items():
            engine.set_lab([result for result in results if result.reactor == name])

    def set_findings(self, findings: Sequence[Finding]) -> None:
        """All findings of the plant, as they now stand."""
        self._findings = findings
        for name, engine in self._engines.items():
            engine.set_findings([finding for finding in findings if finding.reactor == name])

    def reset_learning(self, reactor: str) -> None:
        """Forget all that was learned of one reactor."""
        self._engines[reactor].reset_learning()
        self._sisters.forget(reactor)
        self._process.forget(reactor)

    def snapshots(self) -> dict[str, Snapshot]:
        """Each reactor now. One that cannot be shown is left out, and listed in `failures`."""
        snapshots = {}
        for name, engine in self._engines.items():
            try:
                snapshots[name] = snapshot = engine.snapshot()
            except Exception as error:
                self._fail(name, error)
                continue
            raised = {condition["key"] for condition in snapshot["conditions"]}
            drift = (fault.condition() for fault in self._sisters.faults(name))
            process = self._process.conditions(name, snapshot["time_s"] or -math.inf)
            snapshot["conditions"] += [c for c in (*drift, *process) if c["key"] not in raised]
        return snapshots

    def checkpoint(self) -> bytes:
        """Everything needed to continue exactly."""
        packed = self._absent | {name: e.checkpoint() for name, e in self._engines.items()}
        reactors = [(name, np.frombuffer(saved, np.uint8)) for name, saved in packed.items()]
        held = [asdict(record) for record in self._held]
        watches = {"sisters": asdict(self._sisters), "process": self._process.state()}
        return pack({"reactors": reactors, **watches, "held": held})

    @classmethod
    def restore(
        cls,
        config: Config,
        checkpoint: bytes,
        *,
        live: bool = True,
        details: bool = True,
    ) -> Self:
        """Continue from a checkpoint.

        A reactor that is new in `config` starts afresh. One that is missing from it is kept.
        """
        state, plant = unpack(checkpoint), cls(config, live=live, details=details)
        plant._sisters = SisterWatch(**state["sisters"])
        plant._process = ProcessWatch.restore(config, state["process"])
        plant._held = [CycleRecord(**fields) for fields in state["held"]]
        saved = {name: packed.tobytes() for name, packed in state["reactors"]}
        for reactor in config.reactors:
            name = known_as = reactor.name
            if reactor.former_name in saved:
                known_as = str(reactor.former_name)
                saved.pop(name, None)
                plant._sisters.rename(known_as, name)
            if known_as in saved:
                plant._resume(name, saved.pop(known_as))
        plant._absent = saved
        known = {name for name, _ in state["reactors"]}
        for reactor in config.reactors if saved else ():
            if not known & {reactor.name, reactor.former_name}:
                plant.notices[reactor.name] = sentences([because("new_reactor", absent=[*saved])])
        return plant

    def _restored(self, reactor: str, checkpoint: bytes) -> ReactorEngine:
        engine = ReactorEngine.restore(self._config, reactor, checkpoint, **self._options)
        engine.set_lab([result for result in self._lab if result.reactor == reactor])
        engine.set_findings([finding for finding in self._findings if finding.reactor == reactor])
        return engine

    def _resume(self, name: str, checkpoint: bytes) -> None:
        engine = ReactorEngine.restore(self._config, name, checkpoint, **self._options)
        self._engines[name] = engine
        if engine.notice:
            self.notices[name] = engine.notice
        if engine.notice and not engine.has_learned:
            self._sisters.forget(name)
            self._process.forget(name)

    def _work(self, name: str, work: Callable[[ReactorEngine], list[Record]]) -> list[Advice]:
        engine = self._engines[name]
        try:
            records = work(engine)
        except Exception as error:  # outside the models, so the cycle cannot be followed
            self._fail(name, error)
            engine.abandon_cycle()
            return []
        cycles = [record for record in records if isinstance(record, CycleRecord)]
        self._held += cycles
        if engine.failure:
            self.failures[name], self._failed_s[name] = engine.failure
            engine.failure = None
        elif any(cycle.start_s > self._failed_s.get(name, -math.inf) for cycle in cycles):
            self.failures.pop(name, None)
        return [record for record in records if isinstance(record, Advice)]

    def _fail(self, reactor: str, error: Exception) -> None:
        if not self._live:
            raise error
        message = f"{type(error).__name__}: {error}"
        if self.failures.get(reactor) != message:
            log.error("%s: the model failed", reactor, exc_info=error)
        self.failures[reactor] = message

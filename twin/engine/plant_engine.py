"""The engine of a whole plant: every reactor's own, and the comparison between them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Self

import numpy as np

from connectors.samples import SampleBlock
from twin.config import Config
from twin.engine.cycles.tracker import LONGEST_CYCLE_S
from twin.engine.reactor_engine import ReactorEngine
from twin.engine.recording.sisters import SisterWatch, in_order, settled_s
from twin.lab import LabResult
from twin.packing import pack, unpack
from twin.records import Advice, CycleRecord, Record
from twin.views import Snapshot


class PlantEngine:
    """As `ReactorEngine`, for all reactors. Live, one reactor's failure spares the others."""

    def __init__(self, config: Config, *, live: bool = True, details: bool = True) -> None:
        self._config, self._live, self._details = config, live, details
        self._engines = {
            reactor.name: ReactorEngine(config, reactor.name, live=live, details=details)
            for reactor in config.reactors
        }
        self.tags = frozenset[str]().union(*(engine.tags for engine in self._engines.values()))
        self.failures: dict[str, str] = {}  # by reactor, until it gives a cycle again
        self._sisters = SisterWatch()
        self._held: list[CycleRecord] = []

    def push(self, block: SampleBlock) -> None:
        """Take samples in any order."""
        for engine in self._engines.values():
            engine.push(block)

    def advance(self, time_s: float) -> list[Record]:
        """Every sample up to and including `time_s` has been pushed: work through them."""
        # A replay gives a cycle only after the next feed, so a sister's may still be on its way.
        due_s = math.inf if self._live else time_s - 2 * LONGEST_CYCLE_S
        return self._gather(lambda engine: engine.advance(time_s), due_s)

    def finish(self) -> list[Record]:
        """The data has ended: give the cycles that are still open."""
        return self._gather(ReactorEngine.finish, math.inf)

    def set_lab(self, results: Sequence[LabResult]) -> None:
        """All lab results of the plant, as they now stand."""
        for name, engine in self._engines.items():
            engine.set_lab([result for result in results if result.reactor == name])

    def reset_learning(self, reactor: str) -> None:
        """Return one reactor to its configured constants."""
        self._engines[reactor].reset_learning()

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
            snapshot["conditions"] += [c for c in drift if c["key"] not in raised]
        return snapshots

    def checkpoint(self) -> bytes:
        """Everything needed to continue exactly."""
        reactors = {
            name: np.frombuffer(engine.checkpoint(), np.uint8)
            for name, engine in self._engines.items()
        }
        held = [asdict(record) for record in self._held]
        state = {"reactors": list(reactors.items()), "sisters": asdict(self._sisters), "held": held}
        return pack(state)

    @classmethod
    def restore(
        cls, config: Config, checkpoint: bytes, *, live: bool = True, details: bool = True
    ) -> Self:
        """Continue from a checkpoint. A reactor that is new in `config` starts afresh."""
        state, plant = unpack(checkpoint), cls(config, live=live, details=details)
        for name, saved in state["reactors"]:
            if name in plant._engines:
                plant._engines[name] = ReactorEngine.restore(
                    config, name, saved.tobytes(), live=live, details=details
                )
        plant._sisters = SisterWatch(**state["sisters"])
        plant._held = [CycleRecord(**fields) for fields in state["held"]]
        return plant

    def _gather(self, work: Callable[[ReactorEngine], list[Record]], due_s: float) -> list[Record]:
        advice: list[Record] = []
        for name, engine in self._engines.items():
            try:
                records = work(engine)
            except Exception as error:
                self._fail(name, error)
                engine.abandon_cycle()
                continue
            advice += [record for record in records if isinstance(record, Advice)]
            if cycles := [record for record in records if isinstance(record, CycleRecord)]:
                self._held += cycles
                self.failures.pop(name, None)
        due = in_order(record for record in self._held if settled_s(record) <= due_s)
        self._held = [record for record in self._held if settled_s(record) > due_s]
        return [*advice, *map(self._sisters.review, due)]

    def _fail(self, reactor: str, error: Exception) -> None:
        if not self._live:
            raise error
        self.failures[reactor] = f"{type(error).__name__}: {error}"

"""One plant's way through a replay: its reactors under each scenario, and its store."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from connectors.errors import InputError
from connectors.samples import SampleBlock
from twin.config import Config
from twin.engine import review_sisters
from twin.engine.early_warning.episodes import Episode, review_process
from twin.engine.early_warning.watch import ProcessWatch
from twin.engine.plant_engine import charts_in, with_charts
from twin.lab import LabResult
from twin.lab.findings import Finding
from twin.records import Advice, CycleRecord
from twin.replay.history import History
from twin.replay.scenarios import AS_CONFIGURED, WhatIf
from twin.replay.segment import ReplayedCycle, Segment, SegmentResult
from twin.store import Store
from twin.store.learned import save_learned
from twin.views import Snapshot

# What is kept of a what-if's cycles.
_COMPARED = ("strip_", "mlss_", "granule_fraction_", "d50_")


@dataclass(slots=True, kw_only=True)
class Results:
    """Everything that the report is made from."""

    config: Config
    history: History
    lab: list[LabResult]
    scenarios: list[WhatIf]
    store: Store
    brief: bool = False  # the store holds no detail of its cycles
    found: list[Finding] = field(default_factory=list)  # sightings and gas readings
    runs: dict[tuple[WhatIf, str], list[ReplayedCycle]] = field(default_factory=dict)
    snapshots: dict[str, Snapshot] = field(default_factory=dict)
    episodes: list[Episode] = field(default_factory=list)  # of early warning
    advice: list[Advice] = field(default_factory=list)  # as configured

    def cycles(self, reactor: str, scenario: WhatIf = AS_CONFIGURED) -> list[ReplayedCycle]:
        """One reactor's, in time order."""
        return self.runs[scenario.run, reactor]

    def all_cycles(self) -> list[ReplayedCycle]:
        """As configured, in time order."""
        cycles = (cycle for reactor in self.config.reactors for cycle in self.cycles(reactor.name))
        return sorted(cycles, key=lambda cycle: cycle.start_s)


def runs_of(config: Config, scenarios: list[WhatIf]) -> dict[tuple[WhatIf, str], Config]:
    """The settings of each run of an engine. Scenarios may share one."""
    return {
        (scenario.run, reactor.name): scenario.configure(config, reactor.name)
        for scenario in scenarios
        for reactor in config.reactors
    }


class PlantReplay:
    """Hands out one segment for each run at a time, and takes their outcomes back."""

    def __init__(
        self,
        results: Results,
        blocks: Iterator[SampleBlock],
        learned: Mapping[str, bytes] | None = None,
    ) -> None:
        """`learned` has the checkpoints from which reactors start."""
        self.results, self._blocks = results, blocks
        self.samples_done = 0
        self._waiting: SampleBlock | None = next(blocks)
        self._configs = runs_of(results.config, results.scenarios)
        self._checkpoints = {run: (learned or {}).get(run[1]) for run in self._configs}
        self._watch = ProcessWatch(results.config)
        for name, checkpoint in (learned or {}).items():
            if charts := charts_in(checkpoint):
                self._watch.take_over(name, charts)
        results.runs = {run: [] for run in self._configs}

    def next_segments(self) -> list[Segment]:
        """Empty once the history has been handed out."""
        if (block := self._waiting) is None:
            return []
        self._waiting = next(self._blocks, None)
        self.samples_done += len(block)
        shares = {
            r.name: _share(block, {m.tag for m in r.tags}) for r in self.results.config.reactors
        }
        return [
            Segment(
                config=config,
                lab=scenario.lab_for(
                    [result for result in self.results.lab if result.reactor == name],
                    self.results.history.first_s,
                ),
                findings=[finding for finding in self.results.found if finding.reactor == name],
                checkpoint=self._checkpoints[scenario, name],
                block=shares[name],
                until_s=None if self._waiting is None else float(block.time_s[-1]),
                stored=scenario == AS_CONFIGURED,
                for_page=not self.results.brief,
                fixed_min=tuple(
                    other.strip_min
                    for other in self.results.scenarios
                    if other.run == scenario and other.strip_min is not None
                ),
            )
            for (scenario, name), config in self._configs.items()
        ]

    def take(self, outcomes: Iterator[SegmentResult]) -> None:
        """Consume one outcome for each segment that was handed out."""
        results, store = self.results, self.results.store
        with store.transaction():
            for (scenario, name), outcome in zip(self._configs, outcomes, strict=False):
                self._checkpoints[scenario, name] = outcome.checkpoint
                results.runs[scenario, name] += outcome.cycles
                store.advice.put(outcome.advice)
                results.advice += outcome.advice
                for start_s, packed in outcome.details.items():
                    store.cycles.put_packed_detail(name, start_s, packed)
                if scenario != AS_CONFIGURED:
                    for cycle in outcome.cycles:
                        kept = {k: v for k, v in cycle.values.items() if k.startswith(_COMPARED)}
                        cycle.values, cycle.minutes = kept, {}
                elif outcome.snapshot:
                    results.snapshots[name] = outcome.snapshot

    def conclude(self) -> None:
        """Compare the reactors with each other, and store what the page needs."""
        results, store = self.results, self.results.store
        for run in results.runs.values():
            run.sort(key=lambda cycle: cycle.start_s)
        if not (cycles := results.all_cycles()):
            causes = " ".join(results.history.warnings) or "Check [reactors.phases]."
            raise InputError(
                f"{results.config.plant.name}: the phase signal shows no cycle in this history. "
                f"{causes}"
            )
        records = review_sisters(
            [
                CycleRecord(reactor=str(c.values["reactor"]), start_s=c.start_s, values=c.values)
                for c in cycles
            ]
        )
        records, results.episodes = review_process(self._watch, records, results.lab)
        for episode in (episode for episode in results.episodes if episode.standing):
            results.snapshots[episode.reactor]["conditions"].append(episode.condition)
        first_plans = {
            (a.reactor, a.cycle_start_s): a.plan for a in reversed(results.advice) if a.plan
        }
        for cycle, record in zip(cycles, records, strict=True):
            cycle.values = record.values
            cycle.plan = first_plans.get((record.reactor, record.start_s))
        with store.transaction():
            store.save(records)
            store.save_snapshots(results.snapshots)
            store.save_config(results.config)
            ends = {name: self._checkpoints[AS_CONFIGURED, name] for name in results.snapshots}
            charts = self._watch.state()
            save_learned(store, {n: with_charts(end, charts[n]) for n, end in ends.items() if end})
            store.lab.put(result.to_dict() for result in results.lab)
            store.findings.put(results.found)


def _share(block: SampleBlock, tags: set[str]) -> SampleBlock:
    wanted = np.array([tag in tags for tag in block.tags])
    return block if wanted.all() else block.take(wanted[block.tag_index])

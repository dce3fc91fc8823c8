"""One virtual reactor for a long time, stripping as the twin advises or for a fixed time."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from twin.engine import ReactorEngine
from twin.records import Advice, CycleRecord
from twin.simulation.virtual_plant import PLANTS, CycleTruth, InjectedFault, VirtualPlant

START_S = datetime(2025, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial:
    """Weather, load and faults depend on plant and seed alone, so trials pair up."""

    plant: str
    seed: int
    days: float
    reactor: str = "R1"
    signals: Literal["all", "six"] = "all"
    fixed_min: float | None = None  # given: no twin


@dataclass(frozen=True, slots=True)
class Outcome:
    """What happened, and what the twin made of it. The twin saw sensors and lab results only."""

    truth: list[CycleTruth]
    records: list[CycleRecord]
    faults: list[InjectedFault]


def operate(trial: Trial) -> Outcome:
    """Run a trial."""
    plant = VirtualPlant(PLANTS[trial.plant], seed=trial.seed, start_s=START_S)
    reactor, end_s = plant.reactors[trial.reactor], START_S + 86_400 * trial.days
    config = plant.twin_config(signals=trial.signals)
    engine = ReactorEngine(config, trial.reactor, live=False, details=False)
    records, lab_results = [], 0
    while reactor.time_s < end_s:
        block, strip_min = reactor.run_to_stripping(), trial.fixed_min
        if strip_min is None:
            if len(reactor.lab) > lab_results:
                lab_results = len(reactor.lab)
                engine.set_lab(reactor.lab)
            engine.push(block)
            records += engine.advance(float(block.time_s.max()))
            advice = records[-1]
            assert isinstance(advice, Advice) and advice.subject == "stripping" and advice.final
            strip_min = advice.value
        block = reactor.finish_cycle(strip_min)
        if trial.fixed_min is None:
            engine.push(block)
    cycles = [record for record in records + engine.finish() if isinstance(record, CycleRecord)]
    return Outcome(reactor.truth, cycles, [f for f in reactor.faults if f.start_s < end_s])

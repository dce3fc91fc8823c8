"""How soon the early warnings see a virtual plant fail, and how often they are false."""

import copy
import math
import statistics
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import numpy as np

from connectors.clock import DAY_S
from twin.config import Config
from twin.engine import ReactorEngine, review_sisters
from twin.engine.early_warning.episodes import Episode, review_process
from twin.engine.early_warning.watch import ProcessWatch
from twin.lab import LabResult
from twin.records import CycleRecord
from twin.simulation.virtual_plant import VirtualPlant
from twin.simulation.virtual_plant.process_faults import PARTS, Part, ProcessFault
from twin.simulation.virtual_plant.reactor import VirtualReactor
from twin.simulation.virtual_plant.settings import plant_named
from twin.simulation.virtual_plant.spec import ControlKind
from validation.kept import kept, sources_of
from validation.pages import miss, table, write_page
from validation.trials import START_S

# The charts were tuned on the seeds 101 to 108. Take new ones after tuning on these.
SEEDS, DAYS = range(32_001, 32_005), 40
STARTS_A_YEAR = 6
CONTROLS: tuple[ControlKind, ...] = ("clock", "setpoints", "intermediate")
# By reactor: the day on which copies of it start to fail, and in which parts.
FAILING = {"R1": (18, PARTS), "R2": (30, PARTS[1:]), "R3": (0, ())}
LOST_PCT, RAMP_D, GRANULES_RAMP_D = (35, 60), (2, 10), (8, 16)
CHANGE_PCT, IN_TIME_S, MONTH_D = 25, 4 * DAY_S, 30.4
TOPICS = dict(zip(PARTS, ("bed", "nitrification", "phosphate", "oxygen_transfer"), strict=True))
# The kept cycles do not depend on these, so the charts can be tuned without a new simulation.
_CHARTS = ("twin.engine.early_warning.watch", "twin.engine.early_warning.episodes")
SOURCES = sources_of(__spec__.name, without=(*_CHARTS, "validation.trials"))


@dataclass(frozen=True, slots=True)
class Run:
    """What the twin recorded of one reactor, and what the lab sampled."""

    records: list[CycleRecord]
    lab: list[LabResult]


@dataclass(frozen=True, slots=True)
class Plant:
    """Its sound reactors, and their failing copies. Each run is from the first day."""

    config: Config
    sound: dict[str, Run]
    failing: list[tuple[ProcessFault, Run]]


def _changed_s(fault: ProcessFault) -> float:
    return fault.start_s + (fault.full_s - fault.start_s) * CHANGE_PCT / fault.lost_pct


def _deadline_s(fault: ProcessFault, lab: list[LabResult]) -> float:
    if fault.part != "granules":
        return _changed_s(fault) + IN_TIME_S
    showing = [result.known_s for result in lab if result.sampled_s >= _changed_s(fault)]
    return showing[1] if showing[1:] else math.inf


def _one_cycle(reactor: VirtualReactor, engine: ReactorEngine) -> list[CycleRecord]:
    engine.push(reactor.run_cycle())
    return [r for r in engine.advance(reactor.time_s - 1) if isinstance(r, CycleRecord)]


def simulate(seed: int, control: ControlKind, start_s: float) -> Plant:
    """A random plant on its own settings, with all signals and the probes' faults by chance."""
    spec = replace(plant_named("random", seed, control), reactors=tuple(FAILING))
    virtual, random = VirtualPlant(spec, seed=seed, start_s=start_s), np.random.default_rng(seed)
    plant = Plant(config := virtual.twin_config(), {}, [])
    for name, (day, parts) in FAILING.items():
        reactor, records = virtual.reactors[name], []
        engine = ReactorEngine(config, name, live=False, details=False)
        while reactor.time_s < start_s + day * DAY_S:
            records += _one_cycle(reactor, engine)
        for part in parts:
            ramp_d = random.uniform(*(GRANULES_RAMP_D if part == "granules" else RAMP_D))
            fault = ProcessFault(
                reactor=name,
                part=part,
                start_s=reactor.time_s,
                full_s=reactor.time_s + ramp_d * DAY_S,
                lost_pct=random.uniform(*LOST_PCT),
            )
            sick, seen = copy.deepcopy(reactor), list(records)
            sick.process_faults.injected.append(fault)
            twin = ReactorEngine.restore(
                config, name, engine.checkpoint(), live=False, details=False
            )
            while sick.time_s < _deadline_s(fault, sick.lab) + DAY_S / 3:
                seen += _one_cycle(sick, twin)
            plant.failing.append((fault, Run(seen, sick.lab)))
        while reactor.time_s < start_s + DAYS * DAY_S:
            records += _one_cycle(reactor, engine)
        plant.sound[name] = Run(records, reactor.lab)
    return plant


def _episodes(config: Config, runs: dict[str, Run], until_s: float = math.inf) -> list[Episode]:
    records = [r for run in runs.values() for r in run.records if r.start_s <= until_s]
    lab = [result for run in runs.values() for result in run.lab]
    _, episodes = review_process(ProcessWatch(config), review_sisters(records), lab)
    return [episode for episode in episodes if episode.condition["kind"] == "process"]


def _delays_d(plants: list[Plant], *, sisters: bool) -> dict[Part, list[float]]:
    """From the change to the first new warning of its topic; infinite if that was not in time."""
    delays_d: dict[Part, list[float]] = {part: [] for part in PARTS}
    for plant in plants:
        for fault, run in plant.failing:
            runs = (plant.sound if sisters else {}) | {fault.reactor: run}
            deadline_s, key = _deadline_s(fault, run.lab), f"process:{TOPICS[fault.part]}"
            raised_s = [
                episode.raised_s
                for episode in _episodes(plant.config, runs, deadline_s)
                if (episode.reactor, episode.condition["key"]) == (fault.reactor, key)
                and fault.start_s < episode.raised_s <= deadline_s
            ]
            delays_d[fault.part].append(
                (min(raised_s, default=math.inf) - _changed_s(fault)) / DAY_S
            )
    return delays_d


def _in_time(delays_d: list[float]) -> str:
    return f"{sum(map(math.isfinite, delays_d))} of {len(delays_d)}"


def _detection(plants: list[Plant]) -> str:
    beside, alone = (_delays_d(plants, sisters=sisters) for sisters in (True, False))
    rows = [
        [
            part,
            _in_time(beside[part]),
            f"{statistics.median(beside[part]):+.1f}",
            _in_time(alone[part]),
        ]
        for part in PARTS
    ]
    totals = [[delay for part in PARTS for delay in each[part]] for each in (beside, alone)]
    first, second = (
        f"**{_in_time(total)}**{miss(np.isfinite(total).mean() >= 0.9, 'nine in ten')}"
        for total in totals
    )
    header = ["Lost", "In time", "Median days after the change", "In time, without sisters"]
    return table(header, [*rows, ["all", first, "", second]])


def _false_warnings(plants: list[Plant]) -> str:
    reactor_days, rows = len(plants) * len(FAILING) * DAYS, []
    groups = {
        "With sisters": [(p.config, p.sound) for p in plants],
        "Without": [(p.config, {name: run}) for p in plants for name, run in p.sound.items()],
    }
    for label, group in groups.items():
        episodes = [episode for config, runs in group for episode in _episodes(config, runs)]
        monthly = len(episodes) / reactor_days * MONTH_D
        stood_d = sum(episode.last_s - episode.raised_s for episode in episodes) / DAY_S
        topics = Counter(episode.condition["key"].partition(":")[2] for episode in episodes)
        rows.append(
            [
                label,
                f"**{monthly:.2f}**{miss(monthly < 1, 'under one')}",
                f"{stood_d / reactor_days * MONTH_D:.1f}",
                ", ".join(f"{topic} {count}" for topic, count in topics.most_common()) or "none",
            ]
        )
    return table(["", "False warnings a reactor-month", "Days that they stood", "Topics"], rows)


def page(plants: list[Plant]) -> str:
    """The text."""
    weather = [r.values["weather"] for p in plants for run in p.sound.values() for r in run.records]
    rain_pct = 100 * weather.count("rain") / len(weather)
    spans = ((FAILING["R1"][0], FAILING["R2"][0]), LOST_PCT, RAMP_D, GRANULES_RAMP_D)
    after_d, lost_pct, ramp_d, granules_d = (f"{low} to {high}" for low, high in spans)
    return f"""
# Early warnings (simulated)

**Every figure here is simulated.** {len(plants)} random [virtual plants](../virtual-plant.md) of
three reactors ran for {DAYS} days on their own settings, under the three kinds of control. Their
starts are two months apart from January on, and {rain_pct:.0f} % of the cycles had rain.
The twin read all signals, with the faults that strike probes by chance, and a weekly sieve analysis
with MLSS. The virtual lab gives no SVI, so those charts are not judged here. The
[charts](../early-warnings.md) were tuned on other plants.

## Failures

After {after_d} days, copies of two reactors lost {lost_pct} % of one part, over {ramp_d} days.
Granules took {granules_d} days. The change is the moment at which {CHANGE_PCT} % is lost. A warning
is in time if it is new, has the right topic, and comes within four days of the change. For
granules, it must come by the report of the second analysis that was sampled after the change.
"Without sisters" judges the same reactor as if it stood alone.

{_detection(plants)}

## Sound reactors

Every warning counts as false here, also one that follows a real change in the sewage or the sludge.
The first five days of each run, in which only the lab's charts can warn, are included.

{_false_warnings(plants)}
"""


def plants_of(seeds: range) -> list[Plant]:
    """Each is kept on disk."""
    return [
        kept(
            f"early-warnings-{seed}",
            SOURCES,
            partial(simulate, seed, control, START_S + DAY_S * (365 * place // STARTS_A_YEAR)),
        )
        for place, (seed, control) in enumerate(zip(seeds, cycle(CONTROLS), strict=False))
    ]


def main() -> None:
    """Rewrite the page."""
    write_page("early_warnings", page(plants_of(SEEDS)))


if __name__ == "__main__":
    main()

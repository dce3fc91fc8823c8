"""A service that starts from a replay, beside a run that was never interrupted."""

import csv
import math
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from tests.twin.service.bench import Bench
from tests.twin.service.rig import SIMULATOR
from twin.config import Config
from twin.engine import PlantEngine
from twin.records import CycleRecord, Value
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants
from twin.service.inheriting import inherit
from twin.simulation.loop.trial import Trial
from twin.store import Store
from twin.store.learned import Inheritance
from validation.pages import miss

REPLAYED_DAYS, SERVED_DAYS = 7, 2
HEADER = ("Seed", "Signals", "Cycles", "The same with `--learned`", "The same without it")
_ADVICE = (
    *("strip_status", "strip_advice_min", "strip_advice_risk_pct", "plan_status", "plan_risk_pct"),
    *("plan_nh4_setpoint_mg_l", "plan_anoxic_min", "plan_strip_min", "selection_advice_m_h"),
)


def taken_over_row(trial: Trial) -> list[str]:
    """One reactor at its own settings. The cycle in which the service starts is left out."""
    plant = trial.build()
    reactor, blocks = plant.reactors[trial.reactor], []
    cut_s = reactor.time_s + DAY_S * REPLAYED_DAYS
    while reactor.time_s < cut_s + DAY_S * SERVED_DAYS:
        blocks.append(reactor.run_cycle())
    history = SampleBlock.join(blocks).sorted()
    tables = plant.twin_config(signals="six" if trial.signals == "six" else "all", planned=True)
    given = tables.model_dump(exclude_unset=True)
    own = [each for each in given["reactors"] if each["name"] == trial.reactor]
    config = Config.model_validate(given | {"reactors": own, "sources": [SIMULATOR]})
    engine = PlantEngine(config, live=False, details=False)
    engine.push(history)
    whole = {r.start_s: r.values for r in engine.finish() if isinstance(r, CycleRecord)}
    starts_s = sorted(start_s for start_s in whole if start_s > cut_s)[:-1]
    with tempfile.TemporaryDirectory() as name:
        folder, later = Path(name), history.take(history.time_s > cut_s)
        learned = _replayed(folder, config, history.take(history.time_s <= cut_s))
        served = [
            _served(folder / "taught.sqlite", config, later, learned),
            _served(folder / "new.sqlite", config, later, None),
        ]
    taught, new = (sum(_same(run.get(s, {}), whole[s]) for s in starts_s) for run in served)
    same = f"{taught}" + miss(taught == len(starts_s), "all")
    return [str(trial.seed), trial.signals, str(len(starts_s)), same, str(new)]


def _replayed(folder: Path, config: Config, block: SampleBlock) -> Inheritance:
    with (folder / "history.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [(datetime.fromtimestamp(s.time_s, UTC).isoformat(), s.tag, s.value) for s in block]
        csv.writer(file).writerows([("time", "tag", "value"), *rows])
    files = [folder / "history.csv"]
    replay_plants(ReplayOptions(plants=[config], files=files, out=folder, brief=True, workers=1))
    return Inheritance.read(folder, config)


def _served(
    path: Path, config: Config, block: SampleBlock, learned: Inheritance | None
) -> dict[float, dict[str, Value]]:
    with Store(path) as store:
        if learned:
            inherit(store, config, learned)
        bench = Bench(store, config)
        bench.journal(list(block))
        bench.wait(100)
        bench.wait(100)
        return {record.start_s: record.values for record in store.cycles.between()}


def _same(one: dict[str, Value], other: dict[str, Value]) -> bool:
    return all(
        math.isclose(a, b, rel_tol=1e-6)
        if isinstance(a, float) and isinstance(b, float)
        else a == b
        for a, b in ((one.get(name), other[name]) for name in _ADVICE)
    )

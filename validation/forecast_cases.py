"""Nutrient forecasts as the engine makes them, each beside what then happened."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from connectors.clock import DAY_S
from connectors.files.series import read_series
from connectors.samples import SampleBlock
from soft_sensors.compiled import Array
from soft_sensors.nutrients.forecast import NutrientForecast, Nutrients
from soft_sensors.nutrients.members import MEMBERS
from twin.config import Config, load_config
from twin.engine import ReactorEngine
from twin.records import CycleRecord
from twin.simulation.loop.trial import Trial
from twin.simulation.virtual_plant import CycleTruth, VirtualReactor
from twin.simulation.virtual_plant.control import Orders
from validation.pages import REFERENCE_DATA
from validation.trials import START_S

NUTRIENTS = ("ammonium", "nitrate", "phosphate")
LEADS_MIN = (0, 30, 60)  # before stripping starts
CYCLES, LINE_MIN, BRANCH_MIN = 24, 30, 40
HISTORIES = ("own", "varied", "brief")
# Van Dijk (2022), Figure 4.14: this cycle's aeration had ended long before.
_RESTING = "post_denitrification"


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    """One forecast for one ending. Arrays are by nutrient, and NaN where it is not measured."""

    cycle: int  # how many the twin had seen
    lead_min: int
    members: Array  # [nutrient, member]
    actual: Array
    unchanged: Array
    line: Array


@dataclass(frozen=True, slots=True)
class PlantCases:
    """By set of signals."""

    endings: dict[str, list[Case]]  # the ending that the plant then ran
    branches: dict[str, list[tuple[Case, Case]]]  # two other endings, from the same moment


class _Watcher:
    """An engine, asked for its forecast between two of its own moments."""

    def __init__(self, config: Config) -> None:
        self.engine = ReactorEngine(config, "R1", live=False, details=False)

    def look(self, time_s: float) -> "_Look | None":
        self.engine.advance(time_s)
        memory, cycle = self.engine._memory, self.engine._tracker.cycle
        if cycle is None or not (
            forecast := memory.nutrients(data := memory.validate(cycle, time_s))
        ):
            return None
        now, before = (
            np.array([data.trace.latest(name, at_s) for name in NUTRIENTS])
            for at_s in (time_s, time_s - 60 * LINE_MIN)
        )
        return _Look(forecast, now, np.nan_to_num(now - before) / LINE_MIN)


@dataclass(frozen=True, slots=True)
class _Look:
    forecast: NutrientForecast
    shown: Array
    slope_per_min: Array

    def case(
        self, cycle: int, lead_min: int, found: Nutrients, actual: Array, ahead_min: float
    ) -> Case:
        parts = (found.ammonium_mg_l, found.nitrate_mg_l, found.phosphate_mg_l)
        members = np.array([np.full(MEMBERS, np.nan) if p is None else p.ravel() for p in parts])
        line = np.maximum(self.shown + self.slope_per_min * ahead_min, 0.0)
        return Case(
            cycle=cycle,
            lead_min=lead_min,
            members=members,
            actual=actual,
            unchanged=self.shown,
            line=line,
        )

    def against(
        self, cycle: int, lead_min: int, truth: CycleTruth, probe: tuple[float, float]
    ) -> Case:
        now_s, strip_s = self.forecast.time_s, truth.strip_start_s
        rest_s = max(strip_s - 60 * truth.anoxic_min, now_s)
        spells_min = [(rest_s - now_s) / 60, (strip_s - rest_s) / 60, truth.strip_min]
        found = self.forecast.ahead(*([minutes] for minutes in spells_min)).stripped
        nitrate_mg_l = max(probe[0] * truth.no3_end_mg_l + probe[1], 0.0)
        actual = np.array([truth.nh4_end_mg_l, nitrate_mg_l, truth.po4_end_mg_l])
        return self.case(cycle, lead_min, found, actual, sum(spells_min))


def real_cases() -> list[Case]:
    """What the probes read when settling started. Each file starts without any history."""
    folder, cases = REFERENCE_DATA / "dinxperlo", []
    config = load_config(folder / "plant.toml")
    tags, strip_min = (
        {t.tag for t in config.reactors[0].tags},
        config.reactors[0].stripping.fixed_min or 0.0,
    )
    for path in sorted(folder.glob("*.csv")):
        block = SampleBlock.join(list(read_series([path], config.files, config.plant.zone, tags)))
        replay, watcher = _Watcher(config), _Watcher(config)
        for each in (replay, watcher):
            each.engine.push(block)
        rows = [r.values for r in replay.engine.finish() if isinstance(r, CycleRecord)]
        for cycle, row in enumerate(rows):
            actual = np.array([row[f"{s}_end_mg_l"] for s in ("nh4", "no3", "po4")], dtype=float)
            for lead_min in reversed(LEADS_MIN):
                look = watcher.look(
                    float(row["settle_start"] or math.nan) - 60 * (strip_min + lead_min)
                )
                assert look
                spells_min = (0, lead_min) if path.stem == _RESTING else (lead_min, 0)
                found = look.forecast.readings(*spells_min, strip_min)
                cases.append(look.case(cycle, lead_min, found, actual, lead_min + strip_min))
    return cases


def plant_cases(seed: int) -> PlantCases:
    """One random plant. Its seed also sets its season, and which kind of endings it runs."""
    start_s, random = START_S + DAY_S * (97 * seed % 365), np.random.default_rng(seed)
    trial = Trial(plant="random", seed=seed, start_s=start_s, days=CYCLES / 4)
    plant, table = trial.build(), trial.spec.timetable
    reactor = plant.reactors["R1"]
    probe = reactor._sensors.errors.gains["nitrate"], trial.spec.instruments.nitrate_bias_mg_l
    watchers = {name: _Watcher(plant.twin_config(signals=name)) for name in ("all", "six")}
    cases = PlantCases({name: [] for name in watchers}, {name: [] for name in watchers})
    history, closing_s = HISTORIES[seed % 3], 60 * (table.settle_min + table.wait_min)
    for cycle in range(CYCLES):
        blocks = [reactor.run_to(reactor.time_s)]  # up to the first air
        blocks.append(reactor.run_to(reactor.time_s + 60 * BRANCH_MIN))
        branch_s, settle_s = reactor.time_s, reactor.next_feed.start_s - closing_s
        others = [_branch(reactor, _drawn(random, branch_s, settle_s)) for _ in range(2)]
        orders = {
            "own": Orders(),
            "varied": _drawn(random, branch_s, settle_s),
            "brief": Orders(aeration_end_s=(branch_s + settle_s) / 2, strip_min=5.0),
        }[history]
        blocks += [reactor.run_to_stripping(orders), reactor.finish_cycle(orders.strip_min)]
        truth = reactor.truth[-1]
        moments = [(truth.strip_start_s - 60 * lead_min, lead_min) for lead_min in LEADS_MIN]
        for name, watcher in watchers.items():
            watcher.engine.push(SampleBlock.join(blocks))
            for time_s, lead_min in sorted([*moments, (branch_s, -1)]):
                if not (look := watcher.look(time_s)):
                    continue
                if lead_min >= 0:
                    cases.endings[name].append(look.against(cycle, lead_min, truth, probe))
                else:
                    one, other = (look.against(cycle, lead_min, t, probe) for t in others)
                    cases.branches[name].append((one, other))
    return cases


def _drawn(random: np.random.Generator, now_s: float, settle_s: float) -> Orders:
    strip_min = float(random.integers(3, 46))
    free_s = max(settle_s - 60 * strip_min - now_s, 0.0)
    return Orders(aeration_end_s=now_s + random.uniform(0.1, 1.0) * free_s, strip_min=strip_min)


def _branch(reactor: VirtualReactor, orders: Orders) -> CycleTruth:
    """What this ending would have led to."""
    shared = (reactor._weather, reactor.feeds, reactor._sensors, reactor.spec, *reactor.truth)
    other = copy.deepcopy(reactor, {id(part): part for part in shared})
    other.sensed = False
    other.run_to_stripping(orders)
    other.finish_cycle(orders.strip_min)
    return other.truth[-1]

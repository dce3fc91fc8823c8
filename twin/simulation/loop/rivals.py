"""What a plant could do without the twin: a rule of two lines, or a better fixed timetable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import expit

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from soft_sensors.compiled import Array
from twin.simulation.loop.score import AMMONIUM_LIMIT_MG_L, PHOSPHATE_LIMIT_MG_L
from twin.simulation.loop.trial import Trial
from twin.simulation.virtual_plant import PlantSpec

SAMPLED_DAYS, EVERY_NTH_DAY = 19, 19  # of the earlier year
ALLOWED_BREACHES = 0.02  # more than the plant's own, as a share of all cycles; as for the twin
# Few cycles degas or breach, so near misses count in part. That makes a sample of days enough.
_MARGIN_BLUR_MG_L, _LIMIT_BLUR = 0.35, 0.06
_AIR_WEIGHT = 0.02  # all of the air counts as much as this share of cycles degassing
SEARCH_RUNS = 12


def rule_min(block: SampleBlock, reactor: str, own_min: float) -> float:
    """The stripping time by the rule, from the readings of the reaction that has just ended."""
    now_s = float(block.time_s.max())

    def last(signal: str, minutes: float) -> Array:
        own = block.tag_index == block.tags.index(f"{reactor}.{signal}")
        return np.asarray(block.value[own & (block.time_s > now_s - 60 * minutes)])

    if np.count_nonzero(last("airflow", 90)[:-1] <= 0) <= 10:
        return 3.0
    nitrate, water_c = last("nitrate", 10), last("temperature", 10)
    if not (nitrate.size and water_c.size):
        return own_min
    return min(max(3 * (float(nitrate[-1]) - 2) + 0.8 * (float(water_c[-1]) - 13), 3.0), 29.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class FixedLevers:
    """Every lever of the twin's plan, at one setting for all cycles."""

    ammonium_mg_l: float  # at which aeration ends
    anoxic_min: float  # the least that follows it
    strip_min: float
    wait_min: float
    feed_min: float

    def __str__(self) -> str:
        return (
            f"air until {self.ammonium_mg_l:.2g} mg/L ammonium, at least {self.anoxic_min:g} min "
            f"without air, strip {self.strip_min:g}, wait {self.wait_min:g}, feed {self.feed_min:g}"
        )

    def applied(self, spec: PlantSpec) -> PlantSpec:
        """The plant with these settings as its own. The time that is freed goes to the reaction."""
        table = spec.timetable
        return replace(
            spec,
            control=replace(
                spec.control, ammonium_mg_l=self.ammonium_mg_l, shortest_anoxic_min=self.anoxic_min
            ),
            timetable=replace(
                table,
                strip_min=self.strip_min,
                wait_min=self.wait_min,
                feed_min=self.feed_min,
                rain_feed_min=table.rain_feed_min * self.feed_min / table.feed_min,
            ),
        )


def best_timetable(trial: Trial, tried: Callable[[], None] = lambda: None) -> FixedLevers:
    """The levers that degassed least in the year before the trial, within the same limits.

    The search knows the plant's truth. It moves one lever at a time, and keeps what helps.
    """
    spec, table = trial.spec, trial.spec.timetable
    own = FixedLevers(
        ammonium_mg_l=spec.control.ammonium_mg_l,
        anoxic_min=spec.control.shortest_anoxic_min,
        strip_min=table.strip_min,
        wait_min=table.wait_min,
        feed_min=table.feed_min,
    )

    @cache
    def outcome(levers: FixedLevers) -> tuple[float, float, float]:
        tried()
        return _earlier_year(trial, levers.applied(spec))

    def cost(levers: FixedLevers) -> float:
        degassing, breaches, air_nm3 = outcome(levers)
        if breaches > outcome(own)[1] + ALLOWED_BREACHES:
            return math.inf
        return degassing + _AIR_WEIGHT * air_nm3 / outcome(own)[2]

    best = min(own, replace(own, wait_min=table.shortest_wait_min), key=cost)
    moves: dict[str, tuple[list[float], ...]] = {
        "ammonium_mg_l": (
            [f * own.ammonium_mg_l for f in (1.35, 1.8, 2.4)],
            [0.7 * own.ammonium_mg_l],
        ),
        "feed_min": ([table.shortest_feed_min],),
        "strip_min": ([21, 14, 8], [37, 45]),
        "anoxic_min": ([own.anoxic_min + 25, own.anoxic_min + 50], [max(own.anoxic_min - 25, 0)]),
    }
    for lever, directions in moves.items():
        start = best
        for values in directions:
            for value in values if best is start else ():
                if cost(moved := replace(best, **{lever: value})) >= cost(best):
                    break
                best = moved
    return best


def _earlier_year(trial: Trial, spec: PlantSpec) -> tuple[float, float, float]:
    """The shares of cycles that degassed and that breached a limit, and the air."""
    earlier = replace(trial, start_s=max(trial.start_s - 365 * DAY_S, 10 * DAY_S), faults=())
    reactor = earlier.build(spec, every_nth_day=EVERY_NTH_DAY).reactors[trial.reactor]
    reactor.sensed = False
    while reactor.time_s < earlier.start_s + SAMPLED_DAYS * DAY_S:
        reactor.run_cycle()
    cycles = reactor.truth[:-1]
    margins_mg_l = np.array([cycle.degassing_margin_mg_l for cycle in cycles])
    of_limit = np.array(
        [
            max(c.nh4_end_mg_l / AMMONIUM_LIMIT_MG_L, c.po4_end_mg_l / PHOSPHATE_LIMIT_MG_L)
            for c in cycles
        ]
    )
    return (
        float(expit(-margins_mg_l / _MARGIN_BLUR_MG_L).mean()),
        float(expit((of_limit - 1) / _LIMIT_BLUR).mean()),
        sum(cycle.air_nm3 for cycle in cycles),
    )

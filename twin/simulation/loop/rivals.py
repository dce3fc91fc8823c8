"""What a plant could do without the twin: a rule of two lines, or a better fixed timetable."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from soft_sensors.compiled import Array
from twin.simulation.loop.trial import AMMONIUM_LIMIT_MG_L, PHOSPHATE_LIMIT_MG_L, Trial
from twin.simulation.virtual_plant import VirtualReactor
from twin.simulation.virtual_plant.control import Orders

SAMPLED_DAYS, EVERY_NTH_DAY = 13, 29  # of the earlier year
# What a timetable may cost beyond the plant's own. Breaches are a share of all cycles, by limit.
ALLOWED_BREACHES, ALLOWED_SOLIDS, ALLOWED_SLUDGE_LOSS, ALLOWED_VOLUME_LOSS = 0.02, 0.1, 0.05, 0.02
# Few cycles degas or breach, so near misses count in part. That makes a sample of days enough.
_MARGIN_BLUR_MG_L, _LIMIT_BLUR = 0.35, 0.06
_AIR_WEIGHT = 0.25  # 4 % more air is worth one point of degassing, as it is to the twin
SEARCH_RUNS = 18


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


def in_words(levers: Orders) -> str:
    """A timetable that `best_timetable` has found."""
    after = f"at least {levers.reserve_min:g} min without air"
    if levers.nitrate_mg_l is not None:
        after = f"none until {levers.nitrate_mg_l:.2g} mg/L nitrate"
    return (
        f"pause {levers.pause_min:g} min, air until {levers.ammonium_mg_l:.2g} mg/L ammonium, "
        f"{after}, strip {levers.strip_min:g}, settle {levers.settle_min:g}, "
        f"wait {levers.wait_min:g}, feed {levers.feed_min:g}"
    )


class Year(NamedTuple):
    """What a timetable did on the sampled days. The first three are shares of the cycles."""

    degassing: float
    ammonium_over: float
    phosphate_over: float
    solids_mg_l: float
    mlss_g_l: float  # at the end
    treated_m3_s: float
    air_nm3_m3: float

    def cost(self, own: "Year") -> float:
        """Infinite if it takes more from the effluent, the sludge or the capacity than it may."""
        allowed = (
            self.ammonium_over <= own.ammonium_over + ALLOWED_BREACHES
            and self.phosphate_over <= own.phosphate_over + ALLOWED_BREACHES
            and self.solids_mg_l <= own.solids_mg_l * (1 + ALLOWED_SOLIDS)
            and self.mlss_g_l >= own.mlss_g_l * (1 - ALLOWED_SLUDGE_LOSS)
            and self.treated_m3_s >= own.treated_m3_s * (1 - ALLOWED_VOLUME_LOSS)
        )
        air = _AIR_WEIGHT * self.air_nm3_m3 / own.air_nm3_m3
        return self.degassing + air if allowed else math.inf


def searched(trial: Trial) -> Trial:
    """The year before the trial. It holds all that the search depends on, and nothing else."""
    return Trial(
        plant=trial.plant,
        seed=trial.seed,
        start_s=max(trial.start_s - 380 * DAY_S, 10 * DAY_S),
        days=SAMPLED_DAYS,
        control=trial.control,
        settings=trial.settings,
        inflow=trial.inflow,
        reactor=trial.reactor,
    )


def own_timetable(trial: Trial) -> Orders:
    """The plant's own settings, with every lever named."""
    table, control = trial.spec.timetable, trial.spec.control
    return Orders(
        pause_min=table.pause_min,
        ammonium_mg_l=control.ammonium_mg_l,
        nitrate_mg_l=control.nitrate_mg_l if control.free else None,
        reserve_min=control.shortest_anoxic_min,
        strip_min=table.strip_min,
        settle_min=table.settle_min,
        wait_min=table.wait_min,
        feed_min=table.feed_min,
    )


def best_timetable(trial: Trial, tried: Callable[[], None] = lambda: None) -> Orders:
    """The fixed settings that did best in the year before the trial, within the same limits.

    The search knows the plant's truth. It moves one lever at a time, and keeps what helps.
    """
    table, control = trial.spec.timetable, trial.spec.control
    own = own_timetable(trial)
    reactor = searched(trial).build(every_nth_day=EVERY_NTH_DAY).reactors[trial.reactor]
    reactor.sensed = False
    reactor.run_cycle()  # all timetables share the warm-up

    @cache
    def year(levers: Orders) -> Year:
        tried()
        return _sampled_year(copy.deepcopy(reactor), levers)

    def cost(levers: Orders) -> float:
        return year(levers).cost(year(own))

    reserve_min, nitrate_mg_l = control.shortest_anoxic_min, control.nitrate_mg_l
    moves: dict[str, tuple[list[float], ...]] = {
        "wait_min": ([table.shortest_wait_min],),
        "settle_min": ([table.settle_min - less for less in (5, 10, 15)],),
        "pause_min": ([0], [table.pause_min + 15]),
        "feed_min": ([table.shortest_feed_min],),
        "ammonium_mg_l": (
            [f * control.ammonium_mg_l for f in (1.35, 1.8, 2.4)],
            [0.7 * control.ammonium_mg_l],
        ),
        "strip_min": ([21, 14, 8], [37, 45]),
    }
    if control.free:
        moves["nitrate_mg_l"] = ([nitrate_mg_l - 1], [nitrate_mg_l + 1, nitrate_mg_l + 2])
    else:
        moves["reserve_min"] = ([reserve_min + 25, reserve_min + 50], [max(reserve_min - 25, 0)])
    best = own
    for lever, directions in moves.items():
        start = best
        for values in directions:
            for value in values if best is start else ():
                if cost(moved := replace(best, **{lever: value})) >= cost(best):
                    break
                best = moved
    return best


def _sampled_year(reactor: VirtualReactor, levers: Orders) -> Year:
    end_s = reactor.truth[0].start_s + SAMPLED_DAYS * DAY_S
    while reactor.time_s < end_s:
        reactor.run_cycle(levers)
    cycles = reactor.truth[1:-1]

    def each(name: str) -> Array:
        return np.array([getattr(cycle, name) for cycle in cycles])

    def over(name: str, limit_mg_l: float) -> float:
        return float(expit((each(name) / limit_mg_l - 1) / _LIMIT_BLUR).mean())

    treated_m3 = float(each("batch_m3").sum())
    return Year(
        degassing=float(expit(-each("degassing_margin_mg_l") / _MARGIN_BLUR_MG_L).mean()),
        ammonium_over=over("nh4_end_mg_l", AMMONIUM_LIMIT_MG_L),
        phosphate_over=over("po4_end_mg_l", PHOSPHATE_LIMIT_MG_L),
        solids_mg_l=float(np.average(each("effluent_solids_mg_l"), weights=each("next_batch_m3"))),
        mlss_g_l=cycles[-1].mlss_g_l,
        treated_m3_s=treated_m3 / (cycles[-1].end_s - cycles[0].start_s),
        air_nm3_m3=float(each("air_nm3").sum()) / treated_m3,
    )

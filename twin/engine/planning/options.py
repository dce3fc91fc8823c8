"""The endings that the planner compares. The first is always the plant's own."""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.small import median, medians
from twin.config.reactor import ReactorConfig, StrippingConfig
from twin.engine.cycle_data import CycleData
from twin.engine.planning.endings import Cases, Endings, Outlook
from twin.engine.planning.planner import Mask
from twin.engine.planning.situation import NEAR_MG_L, Situation, expected_wait_min

# All assumed.
AMMONIUM_STEPS = 3  # from the plant's own setpoint to the limit
LEAST_AMMONIUM_STEP_MG_L = 0.15  # a learned setpoint is no surer than this
LOWER_NITRATE_SHARES, HIGHER_NITRATE_SHARE = (0.7, 0.45), 1.3
COARSE_STRIP_MIN = 3  # between the times that are tried beside several setpoints
ROOM_CYCLES, ROOM_SHARE = 28, 0.7  # none of so many may have left more than this of the limit
LEAST_ROOM_CYCLES = 8
ADDED_CYCLES, ADDED_STRIP_MIN = 12, 2.0  # over so many, stripping may add this on average
LEAST_NOTICE_MIN = 2.0  # what a controller needs to fetch a plan


class Settings(NamedTuple):
    """What a controller is given. NaN is no setpoint."""

    ammonium_mg_l: float
    nitrate_mg_l: float
    strip_min: float
    wait_min: float  # from the start of settling
    feed_min: float


def own_settings(now: Situation) -> Settings:
    """The plant's own. On a clock, nitrate ends nothing."""
    own, free = now.own, now.feed_s is None and now.own.on_clock is False
    nitrate_mg_l = own.nitrate_mg_l if free and own.nitrate_mg_l else math.nan
    return Settings(
        now.own_ammonium_mg_l, nitrate_mg_l, now.own_strip_min, own.wait_min, own.feed_min
    )


def settings_of(cases: Cases, case: int) -> Settings:
    """Those of one case."""
    endings = cases.endings
    columns = (cases.ammonium_mg_l, cases.nitrate_mg_l, endings.strip_min, cases.set_wait_min)
    return Settings(*(float(column[case]) for column in (*columns, endings.feed_min)))


def stripping_options(outlook: Outlook, own: Endings, limits: StrippingConfig) -> Cases:
    """One free lever: each whole minute of stripping, after the reaction of the `own` ending."""
    own_min = float(own.strip_min[0])
    times_min = {*range(math.ceil(limits.max_min)), limits.min_min, limits.max_min, own_min}
    strip_min = np.array([own_min, *sorted(times_min)])
    wait_min = outlook.wait_min(own, strip_min)
    endings = Endings.of(own.air_min, own.still_min, strip_min, wait_min, own.feed_min)
    allowed = (limits.min_min <= strip_min) & (strip_min <= limits.max_min)
    allowed[0], none = False, np.full(strip_min.size, np.nan)
    return Cases(
        endings=endings,
        stages=outlook.stages(endings),
        ammonium_mg_l=none,
        nitrate_mg_l=none,
        set_wait_min=wait_min,
        allowed=allowed,
        changes=0.0 * strip_min,
    )


def plan_options(now: Situation, standing: Settings | None, *, expected_tail_min: float) -> Cases:
    """All levers. Setpoints that are `standing` are final, and stay.

    Once stripping has begun, the controller has counted back `expected_tail_min` from its feed.
    """
    own = own_settings(now)
    setpoints = [standing[:2]] if standing else _setpoints(now, own)
    strips_min = _strips_min(now, own, 1 if len(setpoints) == 1 else COARSE_STRIP_MIN)
    tails_min = _tails_min(now, own)
    others = np.empty((len(setpoints), len(strips_min), len(tails_min), len(own)))
    others[..., :2] = np.array(setpoints)[:, np.newaxis, np.newaxis]
    others[..., 2], others[..., 3:] = np.array(strips_min)[:, np.newaxis], tails_min
    table = np.concatenate([[own], others.reshape(-1, len(own))])
    cases = cases_of(now, table)
    endings, bounds = cases.endings, now.bounds
    tail_min = endings.strip_min + cases.set_wait_min
    if now.stripping:
        beyond_min = np.abs(tail_min - expected_tail_min) * (now.feed_s is not None)
        beyond_min -= bounds.feed_shift_min
    elif now.feed_s is not None:
        left_min = (now.feed_s - now.data.time_s) / 60 - LEAST_NOTICE_MIN
        beyond_min = tail_min - max(left_min, expected_tail_min)  # what stands needs no notice
        beyond_min = np.maximum(beyond_min, endings.still_min - bounds.anoxic_min[1])
    else:
        beyond_min = 0 * tail_min
    allowed = beyond_min <= max(beyond_min[1:].min(), 0.0) + 0.01
    allowed[0] = False
    if not standing:
        allowed &= _is_reached(cases)
    changes = (np.abs(table - (standing or own)) > 0.0501).any(axis=1)
    return replace(cases, allowed=allowed, changes=1.0 * changes)


def _is_reached(cases: Cases) -> Mask:
    """A lower nitrate setpoint that is never read would hold the cycle for as long as it may."""
    setpoints_mg_l = cases.nitrate_mg_l
    missed = medians(cases.stages.rested.nitrate_mg_l) > setpoints_mg_l + NEAR_MG_L
    return np.asarray(~(missed & (setpoints_mg_l < setpoints_mg_l[0])))


def cases_of(now: Situation, settings: list[Settings] | Array) -> Cases:
    """The course of the cycle under each row of settings. The first are the plant's own."""
    ammonium_mg_l, nitrate_mg_l, strip_min, set_min, feed_min = np.asarray(settings).T.copy()
    air_min, median_min, still_min = now.reaction_min(
        ammonium_mg_l, nitrate_mg_l, strip_min + set_min
    )
    if ammonium_mg_l[-1] >= now.lowest_mg_l > ammonium_mg_l[0]:
        # The plan has ended aeration early. The yardstick still gets all of its own air.
        owed_min = now.reading_after_min(ammonium_mg_l[:1])[0]
        air_min[0] = np.minimum(owed_min, air_min[0] + now.rested_min)
        median_min[0] = median(air_min[0])
    wait_min = expected_wait_min(set_min, now.baselines) if now.feed_s is None else set_min
    endings = Endings(median_min, still_min, strip_min, wait_min, feed_min)
    cycle_min = None
    if now.feed_s is None:
        so_far_min = (now.data.time_s - now.data.cycle.start_s) / 60 - feed_min[0]
        cycle_min = so_far_min + sum(endings.columns)
    return Cases(
        endings=endings,
        stages=now.stages(air_min, endings),
        ammonium_mg_l=ammonium_mg_l,
        nitrate_mg_l=nitrate_mg_l,
        set_wait_min=set_min,
        allowed=np.arange(len(settings)) > 0,
        changes=0 * strip_min,
        cycle_min=cycle_min,
    )


def _setpoints(now: Situation, own: Settings) -> list[tuple[float, float]]:
    """None leaves more ammonium in the analyser than the limit or the plant's own setpoint does."""
    limits, ammonium_mg_l, nitrate_mg_l = (
        now.data.reactor.limits,
        own.ammonium_mg_l,
        own.nitrate_mg_l,
    )
    if now.own.ammonium_mg_l is None or now.stripping:
        return [own[:2]]
    ammonium = np.floor(10 * np.linspace(ammonium_mg_l, limits.ammonium_mg_l, AMMONIUM_STEPS)) / 10
    ammonium = ammonium[np.abs(ammonium - ammonium_mg_l) >= LEAST_AMMONIUM_STEP_MG_L]
    # A setpoint is final early. Air that phosphate then lacks must be made up by dearer stripping.
    ammonium = ammonium[(ammonium < ammonium_mg_l) | has_room_for_phosphate(now)]
    shares = [*LOWER_NITRATE_SHARES] * now.dry  # in rain, the plant needs all its capacity
    shares += [HIGHER_NITRATE_SHARE] * bool(limits.nitrate_mg_l or limits.total_n_mg_l)
    nitrate = [round(share * nitrate_mg_l, 1) for share in shares if math.isfinite(nitrate_mg_l)]
    return list(product({ammonium_mg_l, *ammonium.tolist()}, [nitrate_mg_l, *nitrate]))


def _strips_min(now: Situation, own: Settings, step_min: int) -> list[float]:
    limits = now.data.reactor.stripping
    times_min = range(math.ceil(limits.min_min), math.ceil(limits.max_min), step_min)
    own_min = _within(own.strip_min, limits.min_min, limits.max_min)
    return sorted({*times_min, limits.max_min, own_min})


def _within(value: float, least: float, most: float) -> float:
    return float(min(max(value, least), most))


def _tails_min(now: Situation, own: Settings) -> list[tuple[float, float]]:
    """Wait and feed. The bed makes N₂ all the while, so only shorter ones can help."""
    bounds, settle_min = now.bounds, settling_min(now)
    own_wait_min = max(own.wait_min - settle_min, 0.0)
    waits_min, feeds_min = bounds.wait_min or (own_wait_min,) * 2, bounds.feed_min
    wait_min, shortest_min = (
        settle_min + _within(own_wait_min, *waits_min),
        settle_min + waits_min[0],
    )
    feed_min = _within(own.feed_min, *feeds_min) if feeds_min else own.feed_min
    tails = [(wait_min, feed_min), (shortest_min, feed_min)]
    if feeds_min and has_room_for_phosphate(now):
        tails.append((shortest_min, feeds_min[0]))
    return list(dict.fromkeys(tails))


def has_room_for_phosphate(now: Situation) -> bool:
    """A shorter feed costs phosphate uptake in the next cycle, which no forecast reaches."""
    limits = now.data.reactor.limits
    left_mg_l = now.baselines.last("left:phosphate", ROOM_CYCLES)
    known = now.nutrients.has_phosphate and len(left_mg_l) >= LEAST_ROOM_CYCLES
    room = known and max(left_mg_l) <= ROOM_SHARE * limits.phosphate_mg_l
    return room or not limits.phosphate_applies


def longest_strip_min(now: Situation) -> float | None:
    """That phosphate can afford. None is any.

    Air also burns the stores on which later cycles take phosphate up. That does not show in this
    cycle's forecast, and it adds up. So a plant may strip longer now and then, but not always.
    """
    added_min = sum(now.baselines.last("added_strip_min", ADDED_CYCLES))
    if added_min <= ADDED_CYCLES * ADDED_STRIP_MIN or has_room_for_phosphate(now):
        return None
    return now.own_strip_min + ADDED_STRIP_MIN


def settling_min(now: Situation) -> float:
    """The settling step as the plant runs it, or longer if the pressure in force needs more."""
    reactor, pressure_m_h = now.data.reactor, pressure_in_force_m_h(now.data)
    seen_min = now.baselines.median("settle_step_min", math.inf, count=3)
    step_min = min(round(settled_min(reactor, pressure_m_h, seen_min)), now.bounds.settle_min)
    needed_min = 60 * (reactor.selection.wasting_depth_m or 0.0) / pressure_m_h
    if pressure_m_h != reactor.sludge.selection_pressure_m_h:
        # A measured pressure comes from the settling that ran. More would lower it, and so on.
        needed_min = min(needed_min, seen_min)
    # No plan settles for longer than the plant's own settling and waiting together.
    return float(max(step_min, min(round(needed_min), now.own.wait_min)))


def pressure_in_force_m_h(data: CycleData) -> float:
    """As measured, or else as configured."""
    measured_m_h = data.trace.latest("selection_pressure", data.time_s)
    return measured_m_h if measured_m_h > 0 else data.reactor.sludge.selection_pressure_m_h


def settling_at_min(reactor: ReactorConfig, pressure_m_h: float) -> float:
    """The settling step that goes with a pressure: it gives up what wasting comes sooner."""
    step_min = reactor.plan.settle_min if reactor.plan else reactor.assume.settle_min
    needed_min, own_min = (
        60 * (reactor.selection.wasting_depth_m or 0.0) / m_h
        for m_h in (pressure_m_h, reactor.sludge.selection_pressure_m_h)
    )
    return max(step_min - max(own_min - needed_min, 0.0), needed_min)


def settled_min(reactor: ReactorConfig, pressure_m_h: float, seen_min: float) -> float:
    """The settling step, given how long its phase lasted. That phase may include the wait."""
    at_min = settling_at_min(reactor, pressure_m_h)
    return max(at_min, min(seen_min, reactor.plan.settle_min if reactor.plan else at_min))

"""Where the signals disagree on whether air flows, the majority decides.

The witnesses are the meter, DO, the off-gas hood, nitrification and, in stripping, the phase. Each
says yes (1), no (-1) or nothing (0). A tie counts as no air, which is the worse case for the bed.
All limits are assumed.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

from soft_sensors.air_history import Period
from soft_sensors.compiled import Array
from twin.engine.aeration.detection import OXYGEN_MARGIN_MG_L, SHORTEST_PAUSE_MIN
from twin.engine.aeration.hood import EDGE_MIN, hood_evidence, hood_excess_ppm
from twin.engine.signals.scans import bridged, extremes, points_risen
from twin.engine.signals.trace import MINUTE_S, Mask, Trace, runs

SETTLED_MIN = 5  # after the air stops, DO rises no further than this
ANALYSER_WAIT_MIN = 15.0  # beyond its lag, until it has surely taken a new sample
OXYGEN_RISE_MG_L, NITRATE_RISE_MG_L, AMMONIUM_FALL_MG_L = 0.5, 1.0, 1.5
OXYGEN_NOISE_SHARE = 0.25  # a still surface near saturation wavers by this much
SAGGED_SHARE, SPENT_MG_L, AERATED_MG_L = 0.9, 0.3, 1.5  # of DO
NITRIFYING_MG_L = 0.3  # in what is left of a stripping once the analysers have caught up
LAST_MIN = 3  # at the end of a stripping, even this little time without air counts
KNOWN_STRIPPINGS = 3


class Verdict(NamedTuple):
    """What the majority says."""

    unmetered: Mask | None  # where the meter showed no air and was outvoted, if anywhere
    disputed: bool  # whether a tie upheld a meter that showed no air
    airless: list[Period]  # the parts of stripping without air


def weigh_air(trace: Trace, least_nm3_h: float, lag_min: float, usual_mg_l: list[float]) -> Verdict:
    """`usual_mg_l` is the mean DO of earlier strippings."""
    stopped, wait = trace["airflow"] <= least_nm3_h, round(lag_min + ANALYSER_WAIT_MIN)
    working, stripping = trace.during("react", "strip"), trace.during("strip")
    unmetered, airless = np.zeros(stopped.size, np.bool_), np.zeros(stopped.size, np.bool_)
    disputed, weighed, stops = False, False, runs(stopped, shortest=LAST_MIN)
    pauses = runs(stopped & working, shortest=2 * SETTLED_MIN)
    for first, stop in stops:
        parts = [slice(begin, end) for begin, end in pauses if first <= begin < stop]
        if parts and (conversions := _conversions(trace, parts, wait)):
            hood = hood_evidence(trace, bridged(trace["oxygen"]), margin_mg_l=OXYGEN_MARGIN_MG_L)[0]
            spent = all(_oxygen_vote(trace["oxygen"][part]) < 0 for part in parts)
            score = conversions + int(hood[first:stop].sum() > SHORTEST_PAUSE_MIN) - spent - 1
            unmetered[first:stop], disputed = score > 0, disputed or score == 0
            weighed = True
    for first, stop in runs(stripping, shortest=LAST_MIN):
        metered = np.where(unmetered, np.nan, trace["airflow"]) if weighed else trace["airflow"]
        for part, oxygen, hood_vote in _doubted(
            trace, metered, least_nm3_h, first, stop, usual_mg_l
        ):
            weighed, meter = True, np.sign(np.nansum(np.sign(metered[part] - least_nm3_h)))
            if 1 + meter + oxygen + hood_vote + _nitrifies(trace, part, wait) <= 0:
                airless[part] = True
            elif meter < 0:
                for begin, end in stops:
                    unmetered[begin:end] |= begin < part.stop and end > part.start
    if not weighed:
        return Verdict(None, False, [])
    periods = []
    for first, stop in runs(airless):
        before_min = 0.5 if first and stripping[first - 1] else 1.0
        after_min = 0.5 if stripping[stop : stop + 1].any() else 1.0
        start_s, end_s = float(trace.time_s[first]), float(trace.time_s[stop - 1])
        periods.append((start_s - MINUTE_S * before_min, end_s + MINUTE_S * after_min))
    unmetered &= ~airless
    return Verdict(unmetered if unmetered.any() else None, disputed, periods)


def rises(values: Array, least: float, share: float = 0.0) -> bool:
    """Whether the values climb by this much, and not only for a moment."""
    return points_risen(values, 1.0, least, share) >= SETTLED_MIN


def falls(values: Array, least: float) -> bool:
    """The same, downwards."""
    return points_risen(values, -1.0, least, 0.0) >= SETTLED_MIN


def oxygen_climbs(oxygen_mg_l: Array) -> bool:
    """Whether DO rises later than air that had stopped at the start could explain."""
    return rises(oxygen_mg_l[SETTLED_MIN:], OXYGEN_RISE_MG_L, OXYGEN_NOISE_SHARE)


def _conversions(trace: Trace, parts: list[slice], wait: int) -> int:
    """How many of DO, nitrate and ammonium move in these parts as they do only under air."""
    oxygen, nitrate, ammonium = trace["oxygen"], trace["nitrate"], trace["ammonium"]
    late = [slice(part.start + wait, part.stop) for part in parts if part.stop > part.start + wait]
    return (
        any(oxygen_climbs(oxygen[part]) for part in parts)
        + any(rises(nitrate[part], NITRATE_RISE_MG_L) for part in late)
        + any(falls(ammonium[part], AMMONIUM_FALL_MG_L) for part in late)
    )


def _doubted(
    trace: Trace, metered: Array, least_nm3_h: float, first: int, stop: int, usual_mg_l: list[float]
) -> list[tuple[slice, int, int]]:
    """The parts of a stripping in which any signal says no, with the votes of DO and the hood."""
    excess_ppm, clear_ppm = hood_excess_ppm(trace)
    before_ppm = excess_ppm[max(first - EDGE_MIN, 0) : stop]
    fullest_ppm = np.maximum.accumulate(before_ppm)[first - stop :]
    emptied = np.zeros(stop - first, dtype=np.bool_)
    for begin, end in runs(excess_ppm[first:stop] < np.maximum(fullest_ppm / 4, clear_ppm)):
        edge_ppm = excess_ppm[max(first + begin - EDGE_MIN, 0) : first + begin + 1].max()
        if edge_ppm > max(2.5 * excess_ppm[first + begin], 2 * clear_ppm):
            emptied[max(begin - EDGE_MIN // 2, 0) : end] = True
    starved = _starved(trace, first, stop, usual_mg_l)
    shut, found = metered[first:stop] <= least_nm3_h, list[tuple[slice, int, int]]()
    if not np.count_nonzero(shut | emptied | starved):
        return found
    for doubted in (shut, emptied & ~shut, starved & ~shut):
        for begin, end in runs(doubted, shortest=LAST_MIN):
            if end - begin >= SHORTEST_PAUSE_MIN or (doubted is shut and first + end == stop):
                part = slice(first + begin, first + end)
                filled = 2 * np.count_nonzero(excess_ppm[part] > clear_ppm) > end - begin
                hood = -1 if emptied[begin:end].mean() > 0.5 else int(filled)
                found.append((part, _oxygen_vote(trace["oxygen"][part]), hood))
    return found


def _starved(trace: Trace, first: int, stop: int, usual_mg_l: list[float]) -> Mask:
    """From the top of DO on, if DO ends far lower than air has kept it in this reactor."""
    oxygen, starved = bridged(trace["oxygen"][first:stop]), np.zeros(stop - first, dtype=np.bool_)
    start, top, end = float(oxygen[0]), extremes(oxygen)[1], float(oxygen[-1])
    if not math.isfinite(trace["oxygen"][stop - 1]):
        return starved
    if len(usual_mg_l) >= KNOWN_STRIPPINGS:
        usual = statistics.median(usual_mg_l)
        low = usual > AERATED_MG_L and end < usual / 4
    else:
        seen = trace.values("oxygen", trace.during("react", "strip"))
        low = seen.max() > AERATED_MG_L and end < min(seen.min() + OXYGEN_MARGIN_MG_L, SPENT_MG_L)
    if low or (top - start > AERATED_MG_L and end < top / 2):
        near_top = np.flatnonzero(oxygen >= SAGGED_SHARE * top)
        starved[near_top[-1] if top > 2 * SPENT_MG_L else 0 :] = True
    return starved


def _oxygen_vote(oxygen_mg_l: Array) -> int:
    """DO that stays up says nothing, because it can linger at a still surface."""
    if oxygen_climbs(oxygen_mg_l):
        return 1
    if not (known := oxygen_mg_l[np.isfinite(oxygen_mg_l)]).size:
        return 0
    top, end = known[:SETTLED_MIN].max(), known[-LAST_MIN:].mean()
    return -int(end < SPENT_MG_L or end < SAGGED_SHARE * top - OXYGEN_MARGIN_MG_L)


def _nitrifies(trace: Trace, part: slice, wait: int) -> bool:
    nitrate, ammonium = trace["nitrate"][part], trace["ammonium"][part]
    late = (nitrate[round(ANALYSER_WAIT_MIN) :], -ammonium[wait:])
    return any(rises(values, NITRIFYING_MG_L) for values in late)

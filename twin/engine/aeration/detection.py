"""When air was flowing: from airflow where it is measured, else from the probes and the phase.

A reaction phase is not aerated throughout. The limits here are assumed, from Dinxperlo's traces.
"""

import numpy as np

from soft_sensors.air_history import LONGEST_LULL_S, SHORTEST_PAUSE_S, AirHistory, Period
from soft_sensors.compiled import Array, kernel
from twin.engine.aeration.hood import hood_evidence
from twin.engine.signals.scans import bridged, tally
from twin.engine.signals.trace import MINUTE_S, Mask, Trace, runs

MIN_AIR_M_H = 0.05  # airflow over footprint
OXYGEN_MARGIN_MG_L = 0.1  # over the probe's reading without air
HIGHEST_OXYGEN_FLOOR_MG_L = 0.3
SHORTEST_PAUSE_MIN = round(SHORTEST_PAUSE_S / MINUTE_S)
CLIMB_MIN = 10
LEVEL_MEMORY_MIN = 40
FALLEN_SHARE = 0.6
NITRIFYING_MG_L_H = 0.6
IDLE_MG_L_H = 0.3
SPENT_MG_L = 0.5
SLOPE_HALF_MIN = 10
MIXING_MIN = 4.0  # from the first air until influent reaches the surface
SMALLEST_JUMP_MG_L = 1.0
SMALLEST_DROP_MG_L = 0.5
SLOWEST_MIXING_MIN = 4 * MIXING_MIN
# At the end of an aeration, DO below this share of its level over this time only lingers.
LINGERING_SHARE, LEVEL_MIN = 0.75, 60
# A lower level does not linger, and with such a fall of ammonium the setpoint was lowered.
LINGERING_FROM_MG_L, NITRIFIED_MG_L = 1.2, 0.4


def air_history(
    trace: Trace, airless: list[Period], *, area_m2: float, lag_min: float
) -> AirHistory:
    """The air that this trace shows. Stripping has air, unless it is `airless` or was not seen."""
    airflow = trace["airflow"]
    blowing = airflow > MIN_AIR_M_H * area_m2
    _, metered, working = tally(airflow, trace.during("react", "strip"))
    if metered < working:
        inferred = _inferred(trace, lag_min)
        for start_s, end_s in trace.periods("anoxic"):  # only a meter can show air there
            inferred &= ~trace.between(start_s, end_s)
        blowing = np.where(np.isnan(airflow), inferred, blowing)
    time_s, found = trace.time_s, []
    for start_s, end_s in trace.periods("react"):
        part = trace.part(start_s, end_s)
        for first, stop in runs(blowing[part]):
            begin_s = max(time_s.item(part.start + first) - MINUTE_S / 2, start_s)
            last_s = time_s.item(part.start + stop - 1)
            found.append((begin_s, end_s if end_s - last_s < MINUTE_S else last_s + MINUTE_S / 2))
    strippings = trace.periods("strip")
    return AirHistory.of(time_s, airflow, found, strippings).without(airless, unseen=trace.unseen)


def ammonium_jump_s(trace: Trace) -> float | None:
    """When the analyser showed half of the rise that mixing the influent in brings."""
    reacting = trace.during("react") & trace.between(max(trace.periods("feed"), default=(0, 0))[1])
    ammonium = bridged(trace["ammonium"][reacting])
    if not ammonium.size or not ammonium.max() - ammonium[0] > SMALLEST_JUMP_MG_L:
        return None
    return float(trace.time_s[reacting][np.argmax(ammonium > (ammonium.max() + ammonium[0]) / 2)])


def _inferred(trace: Trace, lag_min: float) -> Mask:
    oxygen = bridged(trace["oxygen"])
    if np.isnan(oxygen).all():
        return trace.during("react")
    still = oxygen[trace.during("feed")]
    floor_mg_l = min(np.median(still) if still.size else oxygen.min(), HIGHEST_OXYGEN_FLOOR_MG_L)
    blowing = _by_oxygen(oxygen, float(floor_mg_l))
    ammonium = bridged(trace["ammonium"])
    falls = -_changes_per_h(ammonium, round(lag_min + MIXING_MIN))
    rises = _changes_per_h(bridged(trace["nitrate"]), 0)
    # Oxygen can linger at a still surface for hours, but then nothing else changes either.
    idle = np.abs([falls, rises]).max(axis=(0, 1)) < IDLE_MG_L_H
    blowing &= ~idle | (ammonium < SPENT_MG_L)
    # Under low-DO control the probe can read next to nothing while nitrification goes on. Both
    # halves must agree, or one step of an analyser would pass for a lasting change.
    blowing |= np.maximum(falls.min(axis=0), rises.min(axis=0)) > NITRIFYING_MG_L_H
    # A short lull between two aerations, with oxygen throughout, was a lower setpoint.
    for first, stop in runs(~blowing):
        lull = first > 0 and stop < blowing.size and MINUTE_S * (stop - first) <= LONGEST_LULL_S
        blowing[first:stop] = lull and oxygen[first:stop].min() > floor_mg_l + OXYGEN_MARGIN_MG_L
    if (jump_s := ammonium_jump_s(trace)) is not None:
        blowing = _from_mixing(blowing, trace, jump_s, lag_min)
    blowing &= ~_lingering(blowing, trace, oxygen, ammonium, round(lag_min))
    flowing, stopped = hood_evidence(trace, oxygen, margin_mg_l=OXYGEN_MARGIN_MG_L)
    return blowing & ~stopped | flowing


def _lingering(blowing: Mask, trace: Trace, oxygen: Array, ammonium: Array, lag_min: int) -> Mask:
    """Where an aeration seems to go on only because DO falls slowly, and the analysers trail."""
    lingering, reacting = np.zeros_like(blowing), trace.during("react")
    for first, stop in runs(blowing & reacting, shortest=LEVEL_MIN / 2):
        latest = oxygen[max(first, stop - LEVEL_MIN) : stop]
        level_mg_l = np.sort(latest)[3 * latest.size // 4]
        if level_mg_l < LINGERING_FROM_MG_L:
            continue
        fell = stop - int(np.argmax(latest[::-1] >= LINGERING_SHARE * level_mg_l))
        since = ammonium[fell + lag_min + SHORTEST_PAUSE_MIN : stop + lag_min]
        if since.size and since[0] - since[-1] > NITRIFIED_MG_L:
            continue
        running = stop == blowing.size or not reacting[stop]  # a dip may be no more than that
        lingering[fell:stop] = not running or stop - fell > SHORTEST_PAUSE_MIN
    return lingering


def _from_mixing(blowing: Mask, trace: Trace, jump_s: float, lag_min: float) -> Mask:
    """The first air after a feed shows in nitrate, which drops as the influent is mixed in.

    DO alone can miss it: it may linger from before, and fall or stay low when air starts.
    """
    earliest_s = jump_s - (lag_min + SLOWEST_MIXING_MIN) * MINUTE_S
    possible = trace.between(earliest_s) & trace.during("react", "strip")
    near = possible & trace.between(earliest_s, jump_s + SLOWEST_MIXING_MIN * MINUTE_S)
    blowing, nitrate = blowing & trace.between(earliest_s), bridged(trace["nitrate"][near])
    if not nitrate.size or not (drop_mg_l := nitrate[0] - nitrate.min()) > SMALLEST_DROP_MG_L:
        return blowing
    dropped_s = trace.time_s[near][np.argmax(nitrate < nitrate[0] - drop_mg_l / 4)]
    start_s = dropped_s - MIXING_MIN / 2 * MINUTE_S
    if blowing[possible][0]:  # no climb of DO dates the start
        blowing &= trace.between(start_s)
    return blowing | trace.between(start_s, max(jump_s, dropped_s))


@kernel
def _by_oxygen(oxygen: Array, floor_mg_l: float) -> Mask:
    """Air starts where DO climbs, and stopped where DO began to fall far below its level."""
    blowing = np.zeros(oxygen.size, dtype=np.bool_)
    since, level_mg_l = -1, 0.0
    for now in range(oxygen.size):
        value = low_mg_l = oxygen[now]
        aired = value > floor_mg_l + OXYGEN_MARGIN_MG_L
        if since < 0:
            for before in range(max(now - CLIMB_MIN, 0), now):
                low_mg_l = min(low_mg_l, oxygen[before])
            if aired and (value > 1.2 * low_mg_l + OXYGEN_MARGIN_MG_L or not now):
                since, level_mg_l = now, value
            continue
        level_mg_l = max(value, level_mg_l + (value - level_mg_l) / LEVEL_MEMORY_MIN)
        if not aired or value - floor_mg_l < FALLEN_SHARE * (level_mg_l - floor_mg_l):
            stop = now
            while (
                stop > since
                and oxygen[stop] < 0.9 * level_mg_l
                and now - stop < LEVEL_MEMORY_MIN / 2
            ):
                stop -= 1
            blowing[max(since - 1, 0) : stop + 1], since = True, -1
    if since >= 0:
        blowing[max(since - 1, 0) :] = True
    return blowing


def _changes_per_h(values: Array, lag_min: int) -> Array:
    """The slopes over the minutes before and after each point. The newest known ones hold on."""
    half = SLOPE_HALF_MIN
    if values.size <= 2 * half + lag_min:
        return np.full((2, values.size), np.nan)
    middle = np.clip(np.arange(values.size) + lag_min, half, values.size - 1 - half)
    steps = [values[middle] - values[middle - half], values[middle + half] - values[middle]]
    return np.array(steps) * 60 / half

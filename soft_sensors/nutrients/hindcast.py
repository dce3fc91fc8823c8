"""From a reaction's readings to what is known of its water and its rates now."""

import math
import statistics
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from soft_sensors.air_history import MIXING_IN_S
from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.nutrients.filtering import AIR, STILL, STRIP, Noise, Steps, assimilate
from soft_sensors.nutrients.oxygen import OxygenHabit
from soft_sensors.nutrients.quantities import ROWS, STATES, Row
from soft_sensors.nutrients.readings import Reaction

# All assumed.
STEP_S = 180.0
OVERSHOOT_S, OVERSHOOT_SHARE = 720.0, 0.09  # how the probes then settle down, as at Dinxperlo
LONGEST_S = 24 * 3600.0  # older readings are not used
REFERENCE_C, STORES_PER_DEGREE = 15.0, 0.04
USUAL_PEAK_MG_L, DENITRIFYING_PER_MG_L, UPTAKE_PER_MG_L = 7.0, 0.05, 0.055
SMALLEST_JUMP_MG_L, JUMP_S, LATEST_JUMP_S = 0.7, 240.0, 2700.0
ERROR_MG_L = np.array([0.04, 0.06, 0.02, 0.15])  # of a reading of the three nutrients and DO
ERROR_SHARE = np.array([0.007, 0.006, 0.009, 0.11])
# By row of the state: its probe, and how it wanders with air, without air, and as a share.
_WANDER = {
    Row.AMMONIUM: (0, 0.12, 0.08, 0.02),
    Row.NITRATE: (1, 0.1, 0.12, 0.005),
    Row.PHOSPHATE: (2, 0.08, 0.1, 0.02),
    Row.TOP_AMMONIUM: (0, 0.0, 0.3, 0.0),
    Row.TOP_NITRATE: (1, 0.0, 0.4, 0.02),
    Row.TOP_PHOSPHATE: (2, 0.0, 0.15, 0.04),
    Row.SEEN_AMMONIUM: (0, 0.03, 0.0, 0.0),
    Row.SEEN_NITRATE: (1, 0.05, 0.0, 0.0),
    Row.SEEN_PHOSPHATE: (2, 0.03, 0.0, 0.0),
    Row.OXYGEN: (3, 0.2, 0.0, 0.0),
    Row.NITRIFYING: (0, 0.14, 0.05, 0.0),
    Row.DENITRIFYING: (1, 0.2, 0.1, 0.0),
    Row.TAKING_UP: (2, 0.16, 0.1, 0.0),
    Row.STRIP_OXYGEN: (3, 0.1, 0.0, 0.0),
}
_PROBE = np.array([_WANDER[Row(row)][0] for row in range(STATES)])
_WANDER_SD = np.array([_WANDER[Row(row)][1:] for row in range(STATES)]).T.copy()
_ROUGHNESS_POWER = np.where(np.arange(STATES) < Row.NITRIFYING, 1.0, 2.0)
# Of the state once mixed, beyond what the constants explain.
_MIXED_SD_MG_L, _SEEN_SD_MG_L, _UNFED_FACTOR = (0.5, 0.7, 1.0), (0.2, 0.2, 0.3), 6.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Knowledge:
    """What earlier cycles have shown."""

    mean: Array  # of the constants
    covariance: Array
    roughness: Array  # by probe: how far its readings stray from the model, as a factor
    cycle_sd: Array  # how far one cycle's constants depart from the reactor's
    oxygen: OxygenHabit

    def noise(self) -> Noise:
        """Rough signals come mostly from unsteady rates, so those take the factor twice."""
        return Noise(*(self.roughness[_PROBE] ** _ROUGHNESS_POWER * _WANDER_SD))


@dataclass(frozen=True, slots=True, kw_only=True)
class Hindcast:
    """A normal belief about every `Row`, at the reaction's time."""

    mean: Array
    covariance: Array
    samples: Array  # by probe
    misfit: Array  # their squared surprises in variances, summed
    rested_h: float  # since air last flowed for more than a pulse
    aerated_oxygen_mg_l: Array  # by aerated step, stripping apart


def hindcast(reaction: Reaction, known: Knowledge) -> Hindcast:
    """Follow the reaction from the moment when its batch was mixed in."""
    first_s = reaction.air.first_s if reaction.air.periods else reaction.time_s
    from_s = min(max(first_s + MIXING_IN_S, reaction.time_s - LONGEST_S), reaction.time_s)
    left_mg_l = _left_over_mg_l(reaction, first_s)
    steps = _steps(reaction, from_s, _batch_seen_s(reaction, left_mg_l), known)
    oxygen_mg_l = steps.oxygen_mg_l[steps.mode == AIR]
    level_mg_l = statistics.fmean(oxygen_mg_l.tolist() or [known.oxygen.usual_mg_l])
    shown_mg_l = left_mg_l, reaction.nitrate.at(first_s, 5.0), level_mg_l
    start = _start(reaction, shown_mg_l, known)
    mean, covariance, (samples, misfit) = assimilate(*start, steps, known.noise())
    resting = steps.mode.size and steps.mode[-1] == STILL
    return Hindcast(
        mean=mean,
        covariance=covariance,
        samples=samples,
        misfit=misfit,
        rested_h=float(steps.rested_h[-1] + steps.hours[-1]) if resting else 0.0,
        aerated_oxygen_mg_l=oxygen_mg_l,
    )


def _start(
    reaction: Reaction, shown_mg_l: tuple[float, float, float], known: Knowledge
) -> tuple[Array, Array]:
    """The state once mixed. It is linear in the constants, so its covariance is exact."""
    warmer_c = float(reaction.temperature_c - REFERENCE_C)
    rows = _mixed(float(reaction.exchange_ratio), warmer_c, *shown_mg_l)
    covariance = _spread(known.covariance, known.cycle_sd, 1.0 if reaction.fed else _UNFED_FACTOR)
    linear = rows[:, :ROWS]
    return rows[:, STATES:ROWS] @ known.mean + rows[:, ROWS], linear @ covariance @ linear.T


@kernel
def _mixed(
    ratio: float, warmer_c: float, left_mg_l: float, surface_mg_l: float, oxygen_mg_l: float
) -> Array:
    """Each row from the state's own errors, the constants, and a one."""
    rows = np.zeros((ROWS + 1, ROWS + 1))
    for row in range(ROWS + 1):
        rows[row, row] = 1.0
    one, ammonium = rows[ROWS], rows[Row.AMMONIUM]
    nitrate, phosphate = rows[Row.NITRATE], rows[Row.PHOSPHATE]
    _add(ammonium, ratio, rows[Row.FED_AMMONIUM], (1 - ratio) * left_mg_l, one)
    _add(nitrate, surface_mg_l, rows[Row.NITRATE_KEPT], -1.0, rows[Row.NITRATE_ZERO])
    nitrate[ROWS] += 1.0
    _add(phosphate, ratio, rows[Row.FED_AMMONIUM], ratio, rows[Row.FED_PHOSPHATE])
    for row in range(Row.TOP_AMMONIUM.value, Row.OXYGEN.value):
        _add(rows[row], 1.0, rows[row % 3], 0.0, one)
    rows[Row.OXYGEN][ROWS] += oxygen_mg_l
    _add(rows[Row.NITRIFYING], 1.0, rows[Row.NITRIFICATION], warmer_c, rows[Row.WARMTH])
    # A strong batch fills the stores on which denitrification and uptake run.
    denitrifying, taking_up = rows[Row.DENITRIFYING], rows[Row.TAKING_UP]
    _add(denitrifying, 1.0, rows[Row.DENITRIFICATION], DENITRIFYING_PER_MG_L, ammonium)
    _add(taking_up, 1.0, rows[Row.UPTAKE], UPTAKE_PER_MG_L, phosphate)
    denitrifying[ROWS] += STORES_PER_DEGREE * warmer_c - DENITRIFYING_PER_MG_L * USUAL_PEAK_MG_L
    taking_up[ROWS] += STORES_PER_DEGREE * warmer_c - UPTAKE_PER_MG_L * USUAL_PEAK_MG_L
    level = math.log(oxygen_mg_l)
    _add(rows[Row.STRIP_OXYGEN], 1.0, rows[Row.STRIP_LEVEL], level, rows[Row.STRIP_FOLLOWS])
    return rows[:ROWS]


@inner
def _add(row: Array, factor: float, term: Array, other_factor: float, other: Array) -> None:
    for i in range(row.size):
        row[i] += factor * term[i] + other_factor * other[i]


@kernel
def _spread(known: Array, cycle_sd: Array, factor: float) -> Array:
    """The covariance of the state's own errors and of this cycle's constants."""
    covariance = np.zeros((ROWS, ROWS))
    for row in range(3):
        seen = row + Row.SEEN_AMMONIUM.value
        covariance[row, row] = (factor * _MIXED_SD_MG_L[row]) ** 2
        covariance[seen, seen] = _SEEN_SD_MG_L[row] ** 2
    for i in range(len(known)):
        for j in range(len(known)):
            covariance[STATES + i, STATES + j] = known[i, j] + (i == j) * cycle_sd[i] ** 2
    return covariance


def _steps(reaction: Reaction, from_s: float, batch_s: float, known: Knowledge) -> Steps:
    now_s, air = reaction.time_s, reaction.air
    # A pulse counts as part of the time without air.
    periods = (air.aerations, air.strippings, air.periods)
    kinds = [[time_s for period in each for time_s in period] for each in periods]
    corners_s = [from_s, now_s, *kinds[1], *kinds[2]]
    corners_s = sorted({min(max(corner_s, from_s), now_s) for corner_s in corners_s})
    counts = [0.0, *accumulate(math.ceil((b - a) / STEP_S) for a, b in pairwise(corners_s))]
    edges_s = np.interp(np.arange(counts[-1] + 1), counts, corners_s)
    begin_s, end_s = edges_s[:-1], edges_s[1:]
    mode, rested_h, quiet_h = _modes(edges_s, *(np.array(each, float) for each in kinds))
    read_mg_l, age_h = np.full((2, 4, mode.size), np.nan)
    probes = (reaction.ammonium, reaction.nitrate, reaction.phosphate, reaction.oxygen)
    for row, probe in enumerate(probes):
        if probe:
            _sample(probe.time_s, probe.mg_l, edges_s, read_mg_l[row], age_h[row])
    error_mg_l = _weigh(read_mg_l, mode, edges_s, batch_s, known.roughness)
    oxygen, middle_s = reaction.oxygen, (begin_s + end_s) / 2
    if oxygen.mg_l.size:
        oxygen_mg_l = np.maximum(np.interp(middle_s, oxygen.time_s, oxygen.mg_l), 0.05)
    else:
        oxygen_mg_l = np.full(middle_s.size, known.oxygen.usual_mg_l)
    return Steps(
        hours=(end_s - begin_s) / 3600,
        mode=mode,
        rested_h=rested_h,
        quiet_h=quiet_h,
        oxygen_mg_l=oxygen_mg_l,
        read_mg_l=read_mg_l,
        age_h=age_h,
        error_mg_l=error_mg_l,
    )


def _left_over_mg_l(reaction: Reaction, first_s: float) -> float:
    """The ammonium that the last batch left."""
    count = reaction.ammonium.time_s.searchsorted(first_s, "right")
    return float(statistics.median(reaction.ammonium.mg_l[:count].tolist() or [1.0]))


def _batch_seen_s(reaction: Reaction, left_mg_l: float) -> float:
    """From when the analyser shows this batch. Before its jump it shows the last one's effluent.

    The first air does not tell: it may be dated wrongly, and the lag may not be learned yet.
    """
    if not (reaction.fed and reaction.air.periods):
        return -math.inf
    first_s, ammonium = reaction.air.first_s, reaction.ammonium
    early_mg_l = ammonium.mg_l[: ammonium.time_s.searchsorted(first_s + LATEST_JUMP_S, "right")]
    rises_mg_l = [mg_l - left_mg_l for mg_l in early_mg_l.tolist()]
    if (jump_mg_l := max(rises_mg_l, default=0.0)) < SMALLEST_JUMP_MG_L:
        return float(first_s + LATEST_JUMP_S)
    jumped = next(k for k, mg_l in enumerate(rises_mg_l) if mg_l > 0.8 * jump_mg_l)
    return float(ammonium.time_s[jumped]) + JUMP_S


@kernel
def _weigh(
    read_mg_l: Array, mode: Array, edges_s: Array, batch_s: float, roughness: Array
) -> Array:
    """Strike out the readings that tell nothing, and give the errors of the others."""
    error_mg_l = np.empty(read_mg_l.shape)
    for k in range(mode.size):
        if mode[k] != STRIP:  # DO is then given to the model, not forecast by it
            read_mg_l[3, k] = math.nan
        if edges_s[k] < batch_s:
            read_mg_l[0, k] = read_mg_l[2, k] = math.nan
        overshoot = OVERSHOOT_SHARE * math.exp((edges_s[0] - edges_s[k + 1]) / OVERSHOOT_S)
        for probe in range(4):
            share = ERROR_SHARE[probe] + roughness[probe] * overshoot
            own_mg_l = ERROR_MG_L[probe] + share * abs(read_mg_l[probe, k])
            error_mg_l[probe, k] = math.sqrt(roughness[probe]) * own_mg_l
    return error_mg_l


@kernel
def _modes(edges_s: Array, aired: Array, stripping: Array, blown: Array) -> tuple[Array, ...]:
    """`Steps.mode`, `rested_h` and `quiet_h`, from the starts and ends of each kind of air."""
    steps = edges_s.size - 1
    mode, rested_h, quiet_h = np.empty(steps), np.empty(steps), np.empty(steps)
    aired_s = blown_s = edges_s[0]
    for k in range(steps):
        middle_s = (edges_s[k] + edges_s[k + 1]) / 2
        mode[k] = AIR if _within(middle_s, aired) else STILL
        if _within(middle_s, stripping):
            mode[k] = STRIP
        if mode[k] != STILL:
            aired_s = edges_s[k + 1]
        if mode[k] != STILL or _within(middle_s, blown):
            blown_s = edges_s[k + 1]
        rested_h[k] = max(edges_s[k] - aired_s, 0.0) / 3600
        quiet_h[k] = max(middle_s - blown_s, 0.0) / 3600
    return mode, rested_h, quiet_h


@inner
def _within(time_s: float, starts_and_ends_s: Array) -> bool:
    inside = False
    for edge_s in starts_and_ends_s:
        inside ^= edge_s < time_s
    return inside


@kernel
def _sample(time_s: Array, mg_l: Array, edges_s: Array, read_mg_l: Array, age_h: Array) -> None:
    """Fill in each step's last sample and its age, if it has one."""
    i = 0
    for k in range(read_mg_l.size):
        while i < time_s.size and time_s[i] <= edges_s[k + 1]:
            if time_s[i] > edges_s[k]:
                read_mg_l[k], age_h[k] = mg_l[i], (edges_s[k + 1] - time_s[i]) / 3600
            i += 1

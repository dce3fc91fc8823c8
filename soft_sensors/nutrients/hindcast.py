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
_PROBE, *_WANDER_SD = np.array([_WANDER[Row(row)] for row in range(STATES)]).T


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
        factor = self.roughness[_PROBE.astype(int)]
        factor[Row.NITRIFYING :] **= 2
        return Noise(*(factor * sd for sd in _WANDER_SD))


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
    steps = _steps(reaction, from_s, known)
    oxygen_mg_l = steps.oxygen_mg_l[steps.mode == AIR]
    level_mg_l = float(oxygen_mg_l.mean()) if oxygen_mg_l.size else known.oxygen.usual_mg_l
    start = _start(reaction, first_s, level_mg_l, known)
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
    reaction: Reaction, first_s: float, oxygen_mg_l: float, known: Knowledge
) -> tuple[Array, Array]:
    """The state once mixed. It is linear in the constants, so its covariance is exact."""
    ratio, warmer_c = reaction.exchange_ratio, reaction.temperature_c - REFERENCE_C
    surface_mg_l = reaction.nitrate.at(first_s, 5.0)
    # The columns are the constants, the state's own errors, and a one.
    rows = np.eye(ROWS, ROWS + 1)
    one = np.eye(1, ROWS + 1, ROWS)[0]
    rows[Row.AMMONIUM] += ratio * rows[Row.FED_AMMONIUM]
    rows[Row.AMMONIUM] += (1 - ratio) * _left_over_mg_l(reaction, first_s) * one
    rows[Row.NITRATE] += surface_mg_l * rows[Row.NITRATE_KEPT] + one - rows[Row.NITRATE_ZERO]
    rows[Row.PHOSPHATE] += ratio * (rows[Row.FED_AMMONIUM] + rows[Row.FED_PHOSPHATE])
    rows[Row.TOP_AMMONIUM : Row.OXYGEN] += np.concatenate([rows[:3], rows[:3]])
    rows[Row.OXYGEN] += oxygen_mg_l * one
    rows[Row.NITRIFYING] += rows[Row.NITRIFICATION] + warmer_c * rows[Row.WARMTH]
    # A strong batch fills the stores on which denitrification and uptake run.
    stores = STORES_PER_DEGREE * warmer_c * one
    rows[Row.DENITRIFYING] += rows[Row.DENITRIFICATION] + stores
    rows[Row.DENITRIFYING] += DENITRIFYING_PER_MG_L * (rows[Row.AMMONIUM] - USUAL_PEAK_MG_L * one)
    rows[Row.TAKING_UP] += rows[Row.UPTAKE] + stores
    rows[Row.TAKING_UP] += UPTAKE_PER_MG_L * (rows[Row.PHOSPHATE] - USUAL_PEAK_MG_L * one)
    rows[Row.STRIP_OXYGEN] += rows[Row.STRIP_LEVEL]
    rows[Row.STRIP_OXYGEN] += math.log(oxygen_mg_l) * rows[Row.STRIP_FOLLOWS]
    own_sd = np.zeros(STATES)
    own_sd[:3] = np.array([0.5, 0.7, 1.0]) * (1 if reaction.fed else 6)
    own_sd[Row.SEEN_AMMONIUM : Row.OXYGEN] = 0.2, 0.2, 0.3
    covariance = np.diag(np.append(own_sd, known.cycle_sd) ** 2)
    covariance[STATES:, STATES:] += known.covariance
    linear = rows[:, :ROWS]
    return rows[:, STATES:] @ np.append(known.mean, 1.0), linear @ covariance @ linear.T


def _steps(reaction: Reaction, from_s: float, known: Knowledge) -> Steps:
    now_s, air = reaction.time_s, reaction.air
    # A pulse counts as part of the time without air.
    periods = (air.aerations, air.strippings, air.periods)
    kinds = [np.array(each, dtype=float).ravel() for each in periods]
    corners_s = [from_s, now_s, *kinds[1].tolist(), *kinds[2].tolist()]
    corners_s = sorted({min(max(corner_s, from_s), now_s) for corner_s in corners_s})
    counts = [0.0, *accumulate(math.ceil((b - a) / STEP_S) for a, b in pairwise(corners_s))]
    edges_s = np.interp(np.arange(counts[-1] + 1), counts, corners_s)
    begin_s, end_s = edges_s[:-1], edges_s[1:]
    mode, rested_h, quiet_h = _modes(edges_s, *kinds)
    read_mg_l, age_h = np.full((2, 4, mode.size), np.nan)
    probes = (reaction.ammonium, reaction.nitrate, reaction.phosphate, reaction.oxygen)
    for row, probe in enumerate(probes):
        if probe:
            _sample(probe.time_s, probe.mg_l, edges_s, read_mg_l[row], age_h[row])
    read_mg_l[3, mode != STRIP] = np.nan  # elsewhere DO is given to the model, not forecast by it
    read_mg_l[:3:2, : begin_s.searchsorted(_batch_seen_s(reaction))] = np.nan
    overshoot = OVERSHOOT_SHARE * np.exp((from_s - end_s) / OVERSHOOT_S)
    share = ERROR_SHARE[:, None] + known.roughness[:, None] * overshoot
    error_mg_l = ERROR_MG_L[:, None] + share * np.abs(read_mg_l)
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
        error_mg_l=np.sqrt(known.roughness[:, None]) * error_mg_l,
    )


def _left_over_mg_l(reaction: Reaction, first_s: float) -> float:
    """The ammonium that the last batch left."""
    before_mg_l = reaction.ammonium.mg_l[reaction.ammonium.time_s <= first_s]
    return float(statistics.median(before_mg_l.tolist())) if before_mg_l.size else 1.0


def _batch_seen_s(reaction: Reaction) -> float:
    """From when the analyser shows this batch. Before its jump it shows the last one's effluent.

    The first air does not tell: it may be dated wrongly, and the lag may not be learned yet.
    """
    if not (reaction.fed and reaction.air.periods):
        return -math.inf
    first_s, ammonium = reaction.air.first_s, reaction.ammonium
    early = ammonium.time_s <= first_s + LATEST_JUMP_S
    rise_mg_l = ammonium.mg_l[early] - _left_over_mg_l(reaction, first_s)
    if (jump_mg_l := rise_mg_l.max(initial=0.0)) < SMALLEST_JUMP_MG_L:
        return first_s + LATEST_JUMP_S
    return float(ammonium.time_s[(rise_mg_l > 0.8 * jump_mg_l).argmax()]) + JUMP_S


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

"""An extended Kalman filter that follows one reaction, with the constants as part of its state."""

import math
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.lanes import LANES, ZERO, LaneArray, lane, zeros
from soft_sensors.lanes.vector import with_lane
from soft_sensors.nutrients import model
from soft_sensors.nutrients.quantities import LOGARITHMIC, ROWS, STATES, STEPPED, Row

STILL, AIR, STRIP = 0, 1, 2
OUTLIER_SD = 3.0  # a larger surprise widens the reading's error instead
_NUDGE, _LARGEST_LOG = 1e-6, 6.0
_OXYGEN = 3  # the fourth probe, after the three nutrients


class Steps(NamedTuple):
    """What the filter goes through, by step."""

    hours: Array
    mode: Array  # STILL, AIR or STRIP
    rested_h: Array  # before the step
    quiet_h: Array  # since any air, a pulse included; zero while it flows
    oxygen_mg_l: Array
    read_mg_l: Array  # [probe, step]; NaN without a sample
    age_h: Array  # [probe, step], of the sample when the step ends
    error_mg_l: Array  # [probe, step], its standard deviation


class Noise(NamedTuple):
    """How the state wanders from the model, as standard deviations after an hour, by row."""

    aired: Array
    still: Array
    share: Array  # of a concentration, on top of those


@kernel
def assimilate(
    mean: Array, covariance: Array, steps: Steps, noise: Noise
) -> tuple[Array, Array, Array]:
    """The mean and covariance after these steps, and by probe: its samples and their misfit."""
    mean, covariance, misfit = mean.copy(), covariance.copy(), np.zeros((2, 4))
    table, slopes = zeros(2, STEPPED), np.zeros((STATES, STEPPED))
    moved, weights, change_per_h = np.empty((STATES, ROWS)), np.empty(ROWS), np.empty(STATES)
    for k in range(steps.hours.size):
        for row in range(STATES):
            change_per_h[row] = -mean[row]
        _linearise(mean, steps, k, table, slopes)
        _propagate(covariance, slopes, moved)
        wander = noise.still if steps.mode[k] == STILL else noise.aired
        for row in range(STATES):
            sd = wander[row] + noise.share[row] * abs(mean[row])
            covariance[row, row] += sd * sd * steps.hours[k]
            change_per_h[row] = (change_per_h[row] + mean[row]) / steps.hours[k]
        for probe in range(4):
            read_mg_l = steps.read_mg_l[probe, k]
            if math.isnan(read_mg_l):
                continue
            row = Row.SEEN_AMMONIUM.value + probe
            weights[:] = 0.0
            weights[row] = 1.0
            if probe == Row.NITRATE.value:
                weights[Row.NITRATE_ZERO] = 1.0
            elif probe != _OXYGEN:
                weights[Row.DELAY] = -change_per_h[row]
            expected = _dot(weights, mean) - change_per_h[row] * steps.age_h[probe, k]
            if read_mg_l <= 0 and expected <= 0:  # a transmitter shows nothing below zero
                continue
            error_mg_l = steps.error_mg_l[probe, k]
            misfit[0, probe] += 1
            misfit[1, probe] += _observe(
                mean, covariance, weights, read_mg_l - expected, error_mg_l
            )
        for row in range(ROWS):  # absurd readings must not lead to absurd numbers
            if LOGARITHMIC[row]:
                mean[row] = min(max(mean[row], -_LARGEST_LOG), _LARGEST_LOG)
            elif row <= Row.PHOSPHATE.value:
                mean[row] = max(mean[row], 1e-3)
    return mean, covariance, misfit


@inner
def _linearise(mean: Array, steps: Steps, k: int, table: LaneArray, slopes: Array) -> None:
    """Move the mean one step on, and fill `slopes` by nudging one row in each lane."""
    start, z, after = table[0], table[1], np.empty(STATES)
    for row in range(STEPPED):
        start[row] = ZERO + (math.exp(mean[row]) if LOGARITHMIC[row] else mean[row])
        z[row] = start[row]
    _step(z, steps, k)
    for row in range(STATES):
        after[row] = lane(z[row], 0)
        mean[row] = math.log(after[row]) if LOGARITHMIC[row] else after[row]
    for first in range(0, STEPPED, LANES):
        for row in range(STEPPED):
            z[row] = start[row]
        for row in range(first, min(first + LANES, STEPPED)):
            value = lane(z[row], 0)
            nudged = value + _NUDGE * (value if LOGARITHMIC[row] else 1.0)
            z[row] = with_lane(z[row], nudged, row - first)
        _step(z, steps, k)
        for row in range(STATES):
            slope = (z[row] - after[row]) / (_NUDGE * (after[row] if LOGARITHMIC[row] else 1.0))
            for column in range(first, min(first + LANES, STEPPED)):
                slopes[row, column] = lane(slope, column - first)


@inner
def _step(z: LaneArray, steps: Steps, k: int) -> None:
    hours = steps.hours[k]
    if steps.mode[k] == AIR:
        model.aerate(z, hours, ZERO + steps.oxygen_mg_l[k])
    elif steps.mode[k] == STRIP:
        model.strip(z, hours)
    else:
        model.rest(z, hours, steps.rested_h[k])
    model.follow(z, hours, steps.quiet_h[k])


@inner
def _propagate(covariance: Array, slopes: Array, moved: Array) -> None:
    """Only the state moves, so only its rows and columns change."""
    moved[:] = 0.0
    for i in range(STATES):
        for j in range(STEPPED):
            slope = slopes[i, j]
            if slope != 0:
                for column in range(ROWS):
                    moved[i, column] += slope * covariance[j, column]
    for i in range(STATES):
        for column in range(STATES, ROWS):
            covariance[i, column] = covariance[column, i] = moved[i, column]
        for j in range(i + 1):
            both = 0.0
            for column in range(STEPPED):
                both += moved[i, column] * slopes[j, column]
            covariance[i, j] = covariance[j, i] = both


@inner
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for row in range(ROWS):
        total += one[row] * other[row]
    return total


@inner
def _observe(
    mean: Array, covariance: Array, weights: Array, surprise: float, error_sd: float
) -> float:
    """Take in one reading. Returns its squared surprise, in variances."""
    along = np.zeros(ROWS)
    for row in range(ROWS):
        if weights[row] != 0:
            for column in range(ROWS):
                along[column] += weights[row] * covariance[row, column]
    variance = max(_dot(weights, along) + error_sd**2, (surprise / OUTLIER_SD) ** 2)
    for row in range(ROWS):
        gain = along[row] / variance
        mean[row] += gain * surprise
        for column in range(ROWS):
            covariance[row, column] -= gain * along[column]
    return float(surprise**2 / variance)

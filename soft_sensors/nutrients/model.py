"""One step of the nutrient model, for eight members at once.

It describes what the probes see of a whole reactor, with apparent rates. It knows no organisms and
no granules. docs/models/nutrients.md states the equations.
"""

import math
from typing import NamedTuple

from soft_sensors.compiled import inner
from soft_sensors.lanes import ZERO, LaneArray, Lanes
from soft_sensors.nutrients.quantities import Row

# All assumed.
AIR_HALF_NITRATE_MG_L = 0.7
RELEASE_BRAKE_MG_L = 1.0  # the nitrate that halves the release of phosphate
TAIL_H = 0.1  # how long oxygen and suspension outlast the air
STRIP_RISE_H = 0.13  # how slowly DO follows the stripping air
ANALYSER_RESPONSE_H = 0.05  # mixing up to the surface, and the sampling loop


class Rates(NamedTuple):
    """What a step would convert if nothing ran out, and what it adds, in mg/L."""

    nitrified: Lanes
    denitrified: Lanes
    taken_up: Lanes
    half_nitrate: Lanes
    ammonium_added: Lanes
    phosphate_added: Lanes


@inner
def aerate(z: LaneArray, hours: float, oxygen_mg_l: Lanes, gain: Lanes) -> Lanes:
    """A step with air. Returns the nitrate that was denitrified."""
    denitrifying = _fade(z, Row.DENITRIFYING, z[Row.DENITRIFYING_FADE] * hours)
    taking_up = _fade(z, Row.TAKING_UP, z[Row.UPTAKE_FADE] * hours)
    z[Row.OXYGEN] = oxygen_mg_l
    rates = Rates(
        hours * gain * z[Row.NITRIFYING] * _share(oxygen_mg_l, z[Row.HALF_OXYGEN]),
        hours * denitrifying * _share(z[Row.OXYGEN_BRAKE], oxygen_mg_l),
        hours * taking_up * _share(oxygen_mg_l, z[Row.UPTAKE_HALF_OXYGEN]),
        ZERO + AIR_HALF_NITRATE_MG_L,
        ZERO + 0.0,
        hours * z[Row.AIR_RELEASE],
    )
    return _convert(z, rates)


@inner
def strip(z: LaneArray, hours: float) -> None:
    """A step with the stripping air, whose DO is not controlled."""
    before = max(z[Row.OXYGEN], 0.0)
    demand = z[Row.STRIP_DEMAND] * _share(max(z[Row.AMMONIUM], 0.0), z[Row.HALF_AMMONIUM])
    gap = z[Row.STRIP_OXYGEN] / (1 + demand) - before
    halfway = -math.expm1(-hours / 2 / STRIP_RISE_H)
    aerate(z, hours, before + halfway * gap, z[Row.STRIP_GAIN])
    z[Row.OXYGEN] = before + halfway * (2 - halfway) * gap


@inner
def rest(z: LaneArray, hours: float, rested_h: float) -> None:
    """A step without air, after `rested_h` of the same. It includes the plant's mixing pulses."""
    kept = math.exp(-hours / TAIL_H)
    tail_h = z[Row.STILL_TAIL] * (math.exp(-rested_h / TAIL_H) * (1 - kept))
    fade = z[Row.STILL_FADE]
    active_h = hours / ((1 + fade * rested_h) * (1 + fade * (rested_h + hours)))
    denitrified = active_h * z[Row.STILL_DENITRIFYING] * z[Row.DENITRIFYING]
    nitrate = max(z[Row.NITRATE], 0.0)
    midway = nitrate / (1 + 0.5 * denitrified / (nitrate + z[Row.STILL_HALF_NITRATE]))
    anoxic = _share(midway, ZERO + RELEASE_BRAKE_MG_L)
    z[Row.OXYGEN] *= kept
    rates = Rates(
        (0.5 * tail_h + hours * z[Row.STILL_DUTY]) * z[Row.NITRIFYING],
        denitrified,
        (0.5 * tail_h + active_h * anoxic * z[Row.STILL_UPTAKE]) * z[Row.TAKING_UP],
        z[Row.STILL_HALF_NITRATE],
        hours * z[Row.STILL_AMMONIUM],
        hours * (1 - anoxic) * z[Row.STILL_RELEASE],
    )
    _convert(z, rates)


@inner
def follow(z: LaneArray, mixed_h: float) -> None:
    """The surface follows the mean of the water, for as long as the reactor is mixed."""
    for row in range(3):
        response_h = z[Row.NITRATE_RESPONSE] if row == 1 else ZERO + ANALYSER_RESPONSE_H
        seen = row + Row.SEEN_AMMONIUM.value
        z[seen] += (z[row] - z[seen]) * _share(ZERO + mixed_h, response_h)


@inner
def _convert(z: LaneArray, rates: Rates) -> Lanes:
    ammonium, added = z[Row.AMMONIUM], rates.ammonium_added
    nitrified = _used(ammonium, added, rates.nitrified, z[Row.HALF_AMMONIUM])
    formed = z[Row.NITRATE_YIELD] * nitrified
    denitrified = _used(z[Row.NITRATE], formed, rates.denitrified, rates.half_nitrate)
    released = rates.phosphate_added
    taken_up = _used(z[Row.PHOSPHATE], released, rates.taken_up, z[Row.HALF_PHOSPHATE])
    z[Row.AMMONIUM] += added - nitrified
    z[Row.NITRATE] += formed - denitrified
    z[Row.PHOSPHATE] += released - taken_up
    return denitrified


@inner
def _used(present: Lanes, added: Lanes, most: Lanes, half: Lanes) -> Lanes:
    """What a saturating reaction takes, by the implicit midpoint rule, which is a quadratic."""
    present = max(present, 0.0)
    twice = 2 * present + added
    middle = half + 0.5 * (twice + most)
    return min(middle - math.sqrt(middle * middle - most * twice), present + added)


@inner
def _fade(z: LaneArray, row: Row, exponent: Lanes) -> Lanes:
    """Let a rate decay over a step, and give its value halfway."""
    half = 1 / (1 + exponent * (0.5 + 0.125 * exponent))
    halfway: Lanes = z[row] * half
    z[row] = halfway * half
    return halfway


@inner
def _share(part: Lanes, other: Lanes) -> Lanes:
    return part / (part + other)

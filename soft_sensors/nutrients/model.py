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
TAIL_H = 0.1  # how long oxygen outlasts the air
MIXING_H = 0.02  # how slowly the surface follows the rest with air
STILL_EXCHANGE = 0.003  # and without air, as a share of that
ANALYSER_RESPONSE_H = 0.05


class Rates(NamedTuple):
    """What a step would convert if nothing ran out, and what it adds, in mg/L."""

    nitrified: Lanes
    denitrified: Lanes
    taken_up: Lanes
    half_nitrate: Lanes
    ammonium_added: Lanes
    phosphate_added: Lanes


@inner
def aerate(z: LaneArray, hours: float, oxygen_mg_l: Lanes) -> Lanes:
    """A step with the reaction's air. Returns the nitrate that was denitrified."""
    z[Row.OXYGEN] -= math.expm1(-hours / TAIL_H) * (oxygen_mg_l - z[Row.OXYGEN])  # for what follows
    return _convert(z, _with_air(z, hours, oxygen_mg_l, (ZERO + 1.0, ZERO + 1.0, ZERO + 1.0)))


@inner
def strip(z: LaneArray, hours: float) -> None:
    """A step with the stripping air, whose DO is not controlled."""
    before = max(z[Row.OXYGEN], 0.0)
    demand = z[Row.STRIP_DEMAND] * _share(max(z[Row.AMMONIUM], 0.0), z[Row.HALF_AMMONIUM])
    gap = z[Row.STRIP_OXYGEN] / (1 + demand) - before
    halfway = 1 - _halfway(hours / z[Row.STRIP_RISE])
    z[Row.OXYGEN] = before + halfway * (2 - halfway) * gap
    gains = (z[Row.STRIP_GAIN], z[Row.STRIP_DENITRIFYING], z[Row.STRIP_UPTAKE])
    _convert(z, _with_air(z, hours, before + halfway * gap, gains))


@inner
def rest(z: LaneArray, hours: float, rested_h: float) -> None:
    """A step without air, after `rested_h` of the same. It includes the plant's mixing pulses."""
    before, half = max(z[Row.OXYGEN], 0.0), z[Row.HALF_OXYGEN]
    z[Row.OXYGEN] = before * math.exp(-hours / TAIL_H)
    tail_h = z[Row.STILL_TAIL] * (_share(before, half) - _share(z[Row.OXYGEN], half))
    fade = z[Row.STILL_FADE]
    active_h = hours / ((1 + fade * rested_h) * (1 + fade * (rested_h + hours)))
    denitrifying = _fade(z, Row.DENITRIFYING, -z[Row.STILL_RECOVERY] * hours)
    denitrified = active_h * z[Row.STILL_DENITRIFYING] * denitrifying
    nitrate = max(z[Row.NITRATE], 0.0)
    midway = nitrate / (1 + 0.5 * denitrified / (nitrate + z[Row.STILL_HALF_NITRATE]))
    anoxic = _share(midway, ZERO + RELEASE_BRAKE_MG_L)
    rates = Rates(
        (tail_h + hours * z[Row.STILL_DUTY]) * z[Row.NITRIFYING],
        denitrified,
        (tail_h + active_h * anoxic * z[Row.STILL_UPTAKE]) * z[Row.TAKING_UP],
        z[Row.STILL_HALF_NITRATE],
        hours * z[Row.AMMONIUM_RELEASE],
        hours * (1 - anoxic) * z[Row.STILL_RELEASE],
    )
    _convert(z, rates)


@inner
def follow(z: LaneArray, hours: float, quiet_h: float) -> None:
    """The surface follows the mean while air flows, and the probes follow the surface.

    After the air, the oxygen that is left still takes ammonium there. Nitrate and phosphate then
    change in the bed, and the surface does not show it.
    """
    still = -math.expm1(-hours * (STILL_EXCHANGE if quiet_h > 0 else 1.0) / MIXING_H)
    oxic = max(still, -math.expm1(-hours * math.exp(-quiet_h / TAIL_H) / MIXING_H))
    for row in range(3):
        top, seen = row + Row.TOP_AMMONIUM.value, row + Row.SEEN_AMMONIUM.value
        response_h = z[Row.NITRATE_RESPONSE] if row == 1 else ZERO + ANALYSER_RESPONSE_H
        z[top] += (oxic if row == 0 else still) * (z[row] - z[top])
        z[seen] += (z[top] - z[seen]) * _share(ZERO + hours, response_h)


@inner
def _with_air(
    z: LaneArray, hours: float, oxygen_mg_l: Lanes, gains: tuple[Lanes, Lanes, Lanes]
) -> Rates:
    denitrifying = _fade(z, Row.DENITRIFYING, z[Row.DENITRIFYING_FADE] * hours)
    taking_up = _fade(z, Row.TAKING_UP, z[Row.UPTAKE_FADE] * hours)
    return Rates(
        hours * gains[0] * z[Row.NITRIFYING] * _share(oxygen_mg_l, z[Row.HALF_OXYGEN]),
        hours * gains[1] * denitrifying * _share(z[Row.OXYGEN_BRAKE], oxygen_mg_l),
        hours * gains[2] * taking_up * _share(oxygen_mg_l, z[Row.UPTAKE_HALF_OXYGEN]),
        ZERO + AIR_HALF_NITRATE_MG_L,
        hours * z[Row.AMMONIUM_RELEASE],
        hours * z[Row.AIR_RELEASE],
    )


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
    half = _halfway(exponent)
    halfway: Lanes = z[row] * half
    z[row] = halfway * half
    return halfway


@inner
def _halfway(exponent: Lanes) -> Lanes:
    """exp(-exponent / 2) to second order, and always positive. Lanes have no exponential."""
    return 1 / (1 + exponent * (0.5 + 0.125 * exponent))


@inner
def _share(part: Lanes, other: Lanes) -> Lanes:
    return part / (part + other)

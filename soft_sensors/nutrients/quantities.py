"""What the nutrient model holds, row by row, and what is believed of it before any data.

Every prior is assumed. They span what van Dijk (2022) shows of Dinxperlo and what the virtual
plants do. Rates are per hour, at 15 °C, in the reactor's water as its probes see it.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Row(IntEnum):
    """The rows of the model's vector: its state, and then the reactor's constants."""

    AMMONIUM = 0  # these three are means over the water, less the probe's zero
    NITRATE = 1
    PHOSPHATE = 2
    TOP_AMMONIUM = 3  # these three are at the surface, where the probes hang
    TOP_NITRATE = 4
    TOP_PHOSPHATE = 5
    SEEN_AMMONIUM = 6  # these three are what the probes have taken on
    SEEN_NITRATE = 7
    SEEN_PHOSPHATE = 8
    OXYGEN = 9
    NITRIFYING = 10  # these three are rates where nothing limits them
    DENITRIFYING = 11
    TAKING_UP = 12
    STRIP_OXYGEN = 13  # the DO that stripping tends to once ammonium is gone

    HALF_OXYGEN = 14
    HALF_AMMONIUM = 15
    NITRATE_YIELD = 16
    STRIP_GAIN = 17
    STRIP_DENITRIFYING = 18
    STRIP_RISE = 19
    STRIP_UPTAKE = 20
    STRIP_DEMAND = 21
    OXYGEN_BRAKE = 22
    DENITRIFYING_FADE = 23
    UPTAKE_HALF_OXYGEN = 24
    HALF_PHOSPHATE = 25
    UPTAKE_FADE = 26
    AIR_RELEASE = 27
    STILL_TAIL = 28
    AMMONIUM_RELEASE = 29
    STILL_DUTY = 30
    STILL_DENITRIFYING = 31
    STILL_HALF_NITRATE = 32
    STILL_FADE = 33
    STILL_RECOVERY = 34
    STILL_UPTAKE = 35
    STILL_RELEASE = 36
    NITRATE_RESPONSE = 37
    NITRATE_ZERO = 38

    # These do not enter a step: they give its start, or the time of a reading.
    DELAY = 39
    FED_AMMONIUM = 40
    NITRATE_KEPT = 41
    FED_PHOSPHATE = 42
    NITRIFICATION = 43
    WARMTH = 44
    DENITRIFICATION = 45
    UPTAKE = 46
    STRIP_LEVEL = 47
    STRIP_FOLLOWS = 48


ROWS, STATES, STEPPED = len(Row), int(Row.HALF_OXYGEN), int(Row.DELAY)


class Prior(NamedTuple):
    """A constant's usual value, and its standard deviations between reactors and between cycles."""

    mean: float
    reactor_sd: float
    cycle_sd: float
    logarithmic: bool = False


def _positive(median: float, reactor_sd: float, cycle_sd: float) -> Prior:
    return Prior(math.log(median), reactor_sd, cycle_sd, logarithmic=True)


PRIORS = {
    Row.HALF_OXYGEN: _positive(1.2, 0.5, 0.1),  # mg/L; high, as oxygen must diffuse into granules
    Row.HALF_AMMONIUM: _positive(0.9, 0.5, 0.15),  # mg/L
    Row.NITRATE_YIELD: _positive(1.34, 0.2, 0.07),  # nitrate formed per ammonium that disappears
    Row.STRIP_GAIN: _positive(1.0, 0.25, 0.1),  # on nitrification, beyond what DO explains
    Row.STRIP_DENITRIFYING: _positive(1.0, 0.5, 0.15),  # the same on denitrification
    Row.STRIP_UPTAKE: _positive(1.0, 0.25, 0.1),  # and on the uptake of phosphate
    Row.STRIP_RISE: _positive(0.11, 0.6, 0.15),  # how slowly DO follows the stripping air, hours
    Row.STRIP_DEMAND: _positive(0.7, 0.7, 0.2),  # how far nitrification holds DO down
    Row.OXYGEN_BRAKE: _positive(1.5, 0.7, 0.2),  # the DO that halves denitrification, mg/L
    Row.DENITRIFYING_FADE: _positive(0.25, 0.6, 0.3),  # per aerated hour, as stores are spent
    Row.UPTAKE_HALF_OXYGEN: _positive(0.3, 0.6, 0.1),  # mg/L
    Row.HALF_PHOSPHATE: _positive(2.0, 0.6, 0.2),  # mg/L
    Row.UPTAKE_FADE: _positive(0.3, 0.7, 0.3),  # per aerated hour
    Row.AIR_RELEASE: _positive(0.3, 0.7, 0.2),  # of phosphate, mg/L/h; uptake ends against it
    Row.STILL_TAIL: _positive(0.06, 0.5, 0.3),  # hours of air that the oxygen left is worth
    Row.AMMONIUM_RELEASE: _positive(0.1, 0.7, 0.3),  # mg/L/h; it shows without air
    Row.STILL_DUTY: _positive(0.035, 0.8, 0.3),  # share of nitrification that mixing pulses keep up
    Row.STILL_DENITRIFYING: _positive(1.0, 0.6, 0.2),  # as a share of the unbraked rate
    Row.STILL_HALF_NITRATE: _positive(3.0, 0.6, 0.1),  # mg/L; high, as the bed runs out first
    Row.STILL_FADE: _positive(0.15, 1.0, 0.2),  # per hour without air
    Row.STILL_RECOVERY: Prior(0.05, 0.15, 0.04),  # of denitrification, per hour, as stores refill
    Row.STILL_UPTAKE: _positive(0.2, 0.7, 0.3),  # share of phosphate uptake, on nitrate
    Row.STILL_RELEASE: _positive(0.6, 0.9, 0.4),  # of phosphate once nitrate is gone, mg/L/h
    Row.NITRATE_RESPONSE: _positive(0.07, 0.7, 0.05),  # hours
    Row.NITRATE_ZERO: Prior(0.1, 0.7, 0.1),  # what the probe shows without nitrate, mg/L
    Row.DELAY: Prior(0.0, 0.05, 0.015),  # of the analyser, beyond what is known, hours
    Row.FED_AMMONIUM: Prior(27.0, 8.0, 7.0),  # mg/L once mixed, per exchange ratio
    Row.NITRATE_KEPT: Prior(0.5, 0.2, 0.12),  # once mixed, of what the surface showed
    Row.FED_PHOSPHATE: Prior(15.0, 13.0, 11.0),  # the same, beyond ammonium; rain dilutes both
    Row.NITRIFICATION: _positive(6.3, 0.5, 0.15),  # mg/L/h
    Row.WARMTH: Prior(0.06, 0.025, 0.003),  # of nitrification, per degree
    Row.DENITRIFICATION: _positive(4.0, 0.6, 0.25),  # mg/L/h
    Row.UPTAKE: _positive(11.0, 0.5, 0.2),  # mg/L/h
    Row.STRIP_LEVEL: _positive(2.0, 0.9, 0.25),  # mg/L, after a reaction at 1 mg/L
    Row.STRIP_FOLLOWS: Prior(0.5, 0.4, 0.02),  # its exponent on the reaction's DO
}
PRIOR_MEAN, REACTOR_SD, CYCLE_SD, _LOG = np.array([PRIORS[row] for row in list(Row)[STATES:]]).T
LOGARITHMIC = np.append(np.arange(STATES) >= Row.NITRIFYING, _LOG > 0)  # by row

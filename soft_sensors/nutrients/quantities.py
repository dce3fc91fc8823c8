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
    SEEN_AMMONIUM = 3  # these three are at the surface, where the probes hang
    SEEN_NITRATE = 4
    SEEN_PHOSPHATE = 5
    OXYGEN = 6
    NITRIFYING = 7  # these three are rates where nothing limits them
    DENITRIFYING = 8
    TAKING_UP = 9
    STRIP_OXYGEN = 10  # the DO that stripping tends to once ammonium is gone

    HALF_OXYGEN = 11
    HALF_AMMONIUM = 12
    NITRATE_YIELD = 13
    STRIP_GAIN = 14
    STRIP_DEMAND = 15
    OXYGEN_BRAKE = 16
    DENITRIFYING_FADE = 17
    UPTAKE_HALF_OXYGEN = 18
    HALF_PHOSPHATE = 19
    UPTAKE_FADE = 20
    AIR_RELEASE = 21
    STILL_TAIL = 22
    STILL_AMMONIUM = 23
    STILL_DUTY = 24
    STILL_DENITRIFYING = 25
    STILL_HALF_NITRATE = 26
    STILL_FADE = 27
    STILL_UPTAKE = 28
    STILL_RELEASE = 29
    NITRATE_RESPONSE = 30
    NITRATE_ZERO = 31

    # These do not enter a step: they give its start, or the time of a reading.
    DELAY = 32
    FED_AMMONIUM = 33
    NITRATE_KEPT = 34
    FED_PHOSPHATE = 35
    NITRIFICATION = 36
    WARMTH = 37
    DENITRIFICATION = 38
    UPTAKE = 39
    STRIP_LEVEL = 40
    STRIP_FOLLOWS = 41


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
    Row.HALF_OXYGEN: _positive(1.0, 0.5, 0.1),  # mg/L; high, as oxygen must diffuse into granules
    Row.HALF_AMMONIUM: _positive(0.9, 0.5, 0.15),  # mg/L
    Row.NITRATE_YIELD: _positive(1.34, 0.2, 0.07),  # nitrate formed per ammonium that disappears
    Row.STRIP_GAIN: _positive(1.0, 0.25, 0.1),  # on nitrification, beyond what DO explains
    Row.STRIP_DEMAND: _positive(0.7, 0.7, 0.2),  # how far nitrification holds DO down
    Row.OXYGEN_BRAKE: _positive(1.5, 0.7, 0.2),  # the DO that halves denitrification, mg/L
    Row.DENITRIFYING_FADE: _positive(0.25, 0.6, 0.3),  # per aerated hour, as stores are spent
    Row.UPTAKE_HALF_OXYGEN: _positive(0.5, 0.6, 0.1),  # mg/L
    Row.HALF_PHOSPHATE: _positive(2.0, 0.6, 0.2),  # mg/L
    Row.UPTAKE_FADE: _positive(0.5, 0.5, 0.3),  # per aerated hour
    Row.AIR_RELEASE: _positive(0.3, 0.7, 0.2),  # of phosphate, mg/L/h; uptake ends against it
    Row.STILL_TAIL: _positive(0.05, 0.6, 0.3),  # hours of air that the oxygen left is worth
    Row.STILL_AMMONIUM: _positive(0.1, 0.7, 0.3),  # creeping up without air, mg/L/h
    Row.STILL_DUTY: _positive(0.05, 0.8, 0.3),  # share of nitrification that mixing pulses keep up
    Row.STILL_DENITRIFYING: _positive(1.0, 0.6, 0.2),  # as a share of the unbraked rate
    Row.STILL_HALF_NITRATE: _positive(3.0, 0.6, 0.1),  # mg/L; high, as the bed runs out first
    Row.STILL_FADE: _positive(0.5, 0.8, 0.2),  # per hour without air
    Row.STILL_UPTAKE: _positive(0.15, 0.7, 0.3),  # share of phosphate uptake, on nitrate
    Row.STILL_RELEASE: _positive(0.6, 0.9, 0.4),  # of phosphate once nitrate is gone, mg/L/h
    Row.NITRATE_RESPONSE: _positive(0.1, 0.5, 0.05),  # hours
    Row.NITRATE_ZERO: Prior(0.1, 0.7, 0.1),  # what the probe shows without nitrate, mg/L
    Row.DELAY: Prior(0.0, 0.05, 0.015),  # of the analyser, beyond what is known, hours
    Row.FED_AMMONIUM: Prior(24.0, 8.0, 7.0),  # mg/L once mixed, per exchange ratio
    Row.NITRATE_KEPT: Prior(0.55, 0.2, 0.12),  # once mixed, of what the surface showed
    Row.FED_PHOSPHATE: Prior(35.0, 15.0, 14.0),  # mg/L once mixed, per exchange ratio
    Row.NITRIFICATION: _positive(5.5, 0.5, 0.15),  # mg/L/h
    Row.WARMTH: Prior(0.06, 0.025, 0.003),  # of nitrification, per degree
    Row.DENITRIFICATION: _positive(3.5, 0.6, 0.25),  # mg/L/h
    Row.UPTAKE: _positive(12.0, 0.5, 0.2),  # mg/L/h
    Row.STRIP_LEVEL: _positive(3.0, 0.8, 0.25),  # mg/L, after a reaction at 1 mg/L
    Row.STRIP_FOLLOWS: Prior(0.7, 0.4, 0.02),  # its exponent on the reaction's DO
}
PRIOR_MEAN, REACTOR_SD, CYCLE_SD, _LOG = np.array([PRIORS[row] for row in list(Row)[STATES:]]).T
LOGARITHMIC = np.append(np.arange(STATES) >= Row.NITRIFYING, _LOG > 0)  # by row

"""The settling model, set to a bed whose height was measured by hand during one feed.

A metre of bed is about 2 mg/L of deficit, and no signal in the water tells the bed's height. The
model rests on one plant's granules, and on no measurement of flocs under upflow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from soft_sensors.models.settling import Suspension, bed_height_m
from soft_sensors.nitrogen.bed import LAYERS, SizeClasses

SPEEDS, EXPANSIONS = (0.4, 2.5), (0.05, 3.0)  # assumed: the furthest that a sludge may depart


@dataclass(frozen=True, slots=True, kw_only=True)
class Dip:
    """The bed's height above the floor when a feed started and when it ended."""

    start_m: float
    end_m: float
    settled_min: float  # before that feed
    feed_min: float
    upflow_m_h: float


def fitted_to(
    sludge: SizeClasses, dip: Dip, *, depth_m: float, temperature_c: float
) -> SizeClasses:
    """The first height sets how fast the sludge settles, and the second how far it is lifted."""
    suspension = Suspension(
        sludge.diameters_um, sludge.g_l, depth_m=depth_m, temperature_c=temperature_c, layers=LAYERS
    )
    spans_h = np.array([dip.settled_min, dip.feed_min]) / 60

    def heights_m(speed: float, expansion: float) -> list[float]:
        upflow_m_h = np.array([0.0, expansion / speed * dip.upflow_m_h])
        solids_g_l = suspension.settle(speed * spans_h, upflow_m_h).sum(axis=1)
        return [float(height) for height in bed_height_m(solids_g_l, depth_m)]

    speed = _root(lambda speed: dip.start_m - heights_m(speed, 1.0)[0], SPEEDS)
    expansion = _root(lambda expansion: heights_m(speed, expansion)[1] - dip.end_m, EXPANSIONS)
    return replace(sludge, speed=speed, expansion=expansion)


def _root(rising: Callable[[float], float], bounds: tuple[float, float]) -> float:
    """Where a rising function is zero, or else the nearer bound."""
    low, high = bounds
    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    return math.exp(brentq(lambda x: rising(math.exp(x)), math.log(low), math.log(high), xtol=0.01))

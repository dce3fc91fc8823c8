"""How the batch varies over the day on a plant that does not measure it.

Ammonium rises with the load, and the load of a dry day comes back at the same hours.
"""

import math

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.small import median
from twin.engine.cycles.baselines import Baselines

# All assumed.
FLOW_SHARE = 2 / 3  # of the load's swing, in ln; sewage is also stronger when there is more of it
NEAR_S = 7200.0  # in the time of day
LEAST_DAYS, MOST_DAYS = 3, 7
_LOAD, _FED = "load_ln:ammonium", "load_s:ammonium"


def noted(load: float, feed_s: float) -> dict[str, float]:
    """For the baselines: a dry batch's load, on any scale. NaN is unknown."""
    return {_LOAD: math.log(load), _FED: feed_s} if load > 0 else {}


def daily_share(baselines: Baselines, feed_s: float) -> float | None:
    """A dry batch at that time of day, over the usual one. None until that has been seen."""
    loads_ln, fed_s = np.array(baselines.last(_LOAD)), np.array(baselines.last(_FED))
    near = np.abs((fed_s - feed_s + DAY_S / 2) % DAY_S - DAY_S / 2) <= NEAR_S
    if near.sum() < LEAST_DAYS:
        return None
    return math.exp(FLOW_SHARE * (median(loads_ln[near][-MOST_DAYS:]) - loads_ln.mean()))

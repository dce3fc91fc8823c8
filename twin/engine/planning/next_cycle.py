"""What an ending hands on to the next cycle: nitrogen to remove, and more or less time for it."""

import math
import statistics

import numpy as np
from scipy.special import ndtri

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.nutrients.forecast import Nutrients
from twin.config.reactor import ReactorConfig
from twin.engine.cycles.baselines import Baselines
from twin.engine.planning.endings import Endings

# All assumed. They say how much of the deficit the next cycle loses, in mg/L.
PER_NITRATE = 0.35  # the bed and the effluent take most of it during the feed
PER_AMMONIUM = 0.9  # most of it stays, and turns into nitrate
PER_MINUTE = 0.025  # by which its reaction starts later
MARGIN_SD_MG_L = 1.25
LAST_CYCLES = 4
HELD_PCT = 1.0  # a cycle that holds its risk only pays in air, about as much as this risk is worth


def handed_on_mg_l(endings: Endings, water: Nutrients) -> Array:
    """By case: the deficit that the next cycle loses. Only differences between cases count."""
    nitrate_mg_l, ammonium_mg_l = water.nitrate_mg_l.mean(axis=1), water.ammonium_mg_l.mean(axis=1)
    minutes = np.sum(endings.columns, axis=0)
    return np.asarray(
        PER_NITRATE * nitrate_mg_l + PER_AMMONIUM * ammonium_mg_l + PER_MINUTE * minutes
    )


def next_risk_pct_per_mg_l(baselines: Baselines, reactor: ReactorConfig) -> float:
    """How fast the next cycle's risk rises as it loses deficit.

    The load follows the clock, so the cycle a day before it counts as much as the last few.
    """
    cycle_min = baselines.median("cycle_min", reactor.assume.cycle_min, count=24)
    daily, accepted_pct = max(round(DAY_S / 60 / cycle_min), 2), reactor.stripping.risk_pct
    slopes = [
        _slope(pct if pct > accepted_pct else min(pct, HELD_PCT))
        for pct in baselines.last("plan_risk_pct", max(daily, LAST_CYCLES))
    ]
    if not slopes:
        return 0.0
    lately = statistics.fmean(slopes[-LAST_CYCLES:])
    return (lately + slopes[1 - daily]) / 2 if len(slopes) >= daily - 1 else lately


def _slope(risk_pct: float) -> float:
    """Of a normal curve. Past even odds, each further mg/L still makes the degassing worse."""
    z = float(ndtri(min(max(risk_pct, 1e-6), 50.0) / 100))
    return 100 * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / MARGIN_SD_MG_L

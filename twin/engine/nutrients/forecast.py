"""A cycle's data as the readings from which the nutrient forecast starts, and learns."""

import math

from soft_sensors.nutrients.forecast import NutrientForecast
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.readings import Reaction, Readings
from soft_sensors.nutrients.scoring import scored
from twin.engine.cycle_data import CycleData
from twin.engine.quality import trust
from twin.engine.signals.trace import MINUTE_S

# Assumed: the surface keeps the last mixed water, and a lagging analyser shows it only later.
AFTER_AIR_MIN = 12.0


def forecast_nutrients(data: CycleData, learned: LearnedRates) -> NutrientForecast | None:
    """None if the signals carry no estimate."""
    return None if data.obstacle() else NutrientForecast.of(reaction_of(data), learned)


def finished_reaction(data: CycleData) -> Reaction | None:
    """From data that reaches well into the settling. None if there is nothing to learn from."""
    if data.obstacle() or not data.air.periods:
        return None
    return reaction_of(data, data.air.periods[-1][1] + AFTER_AIR_MIN * MINUTE_S)


def learn_rates(reaction: Reaction, learned: LearnedRates) -> LearnedRates:
    """After a finished reaction."""
    return scored(learned, reaction).after(reaction)


def reaction_of(data: CycleData, until_s: float = math.inf) -> Reaction:
    """The running cycle up to the data's last moment, or an earlier one."""
    trace, cycle, time_s = data.trace, data.cycle, min(data.time_s, until_s)
    own = trace.between(cycle.start_s)
    own_s = trace.time_s[own]

    def readings(name: str, lag_min: float = 0.0) -> Readings:
        return Readings.of(own_s, trace[name][own], lag_min * MINUTE_S)

    watched = trust.unusable("phosphate", trace, cycle, data.reactor) is None
    fed_s = max(trace.periods("feed"), default=(-math.inf, -math.inf))[1]
    return Reaction(
        time_s=time_s,
        air=data.air.since(fed_s),
        ammonium=readings("ammonium", data.lag_min),
        nitrate=readings("nitrate"),
        phosphate=readings("phosphate", data.lag_min) if watched else None,
        oxygen=readings("oxygen"),
        temperature_c=data.batch.temperature_c,
        exchange_ratio=data.batch.volume_m3 / data.reactor.volume_m3,
        fed=cycle.has("feed"),
    )

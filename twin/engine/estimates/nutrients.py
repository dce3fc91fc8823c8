"""A scene as the readings from which the nutrient forecast starts, and learns."""

import math

from soft_sensors.nutrients.forecast import NutrientForecast
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.readings import Reaction, Readings
from soft_sensors.nutrients.scoring import scored
from twin.engine.figures.scene import Scene
from twin.engine.validation import trust
from twin.engine.validation.trace import MINUTE_S

# Assumed: the surface keeps the last mixed water, and a lagging analyser shows it only later.
AFTER_AIR_MIN = 12.0


def forecast_nutrients(scene: Scene, learned: LearnedRates) -> NutrientForecast | None:
    """None if the signals carry no estimate."""
    return None if scene.obstacle() else NutrientForecast.of(reaction_of(scene), learned)


def finished_reaction(scene: Scene) -> Reaction | None:
    """From a scene that reaches well into the settling. None if there is nothing to learn from."""
    if scene.obstacle() or not scene.trace.air_spans:
        return None
    return reaction_of(scene, scene.trace.air_spans[-1][1] + AFTER_AIR_MIN * MINUTE_S)


def learn_rates(reaction: Reaction, learned: LearnedRates) -> LearnedRates:
    """After a finished reaction."""
    return scored(learned, reaction).after(reaction)


def reaction_of(scene: Scene, until_s: float = math.inf) -> Reaction:
    """The running cycle up to the scene's moment, or an earlier one."""
    trace, cycle, time_s = scene.trace, scene.cycle, min(scene.time_s, until_s)
    own = trace.between(cycle.start_s)

    def readings(name: str, lag_min: float = 0.0) -> Readings:
        return Readings.of(trace.time_s[own], trace[name][own], lag_min * MINUTE_S)

    watched = trust.unusable("phosphate", trace, cycle, scene.reactor) is None
    fed_s = max(trace.periods("feed"), default=(-math.inf, -math.inf))[1]
    return Reaction(
        time_s=time_s,
        air_spans=[span for span in trace.air_spans if span[1] > fed_s],
        strip_spans=trace.periods("strip"),
        ammonium=readings("ammonium", scene.lag_min),
        nitrate=readings("nitrate"),
        phosphate=readings("phosphate", scene.lag_min) if watched else None,
        oxygen=readings("oxygen"),
        temperature_c=scene.batch.temperature_c,
        exchange_ratio=scene.batch.volume_m3 / scene.reactor.volume_m3,
        fed=cycle.has("feed"),
    )

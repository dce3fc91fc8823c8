"""A scene as the readings from which the nutrient forecast starts, and learns."""

import math

import numpy as np

from soft_sensors.nutrients.forecast import NutrientForecast
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.readings import Reaction, Readings
from twin.engine.figures.scene import Scene
from twin.engine.validation import trust
from twin.engine.validation.aeration import SHORTEST_PAUSE_MIN
from twin.engine.validation.trace import MINUTE_S

# Assumed: the surface keeps the last mixed water, and a lagging analyser shows it only later.
AFTER_AIR_MIN = 12.0
# Assumed: DO below this share of its level over this time, at the end of a spell, only lingers.
LINGERING_SHARE, LEVEL_MIN = 0.75, 60.0
# Assumed: a lower level does not linger, and with such a fall of ammonium the setpoint was lowered.
LINGERING_FROM_MG_L, NITRIFIED_MG_L = 1.2, 0.4


def forecast_nutrients(scene: Scene, learned: LearnedRates) -> NutrientForecast | None:
    """None if the signals carry no estimate."""
    return None if scene.obstacle() else NutrientForecast.of(reaction_of(scene), learned)


def learn_rates(scene: Scene, learned: LearnedRates) -> LearnedRates:
    """After a cycle, from a scene that reaches well into its settling."""
    if scene.obstacle() or not scene.trace.air_spans:
        return learned
    until_s = scene.trace.air_spans[-1][1] + AFTER_AIR_MIN * MINUTE_S
    return learned.after(reaction_of(scene, until_s))


def reaction_of(scene: Scene, until_s: float = math.inf) -> Reaction:
    """The running cycle up to the scene's moment, or an earlier one."""
    trace, cycle, time_s = scene.trace, scene.cycle, min(scene.time_s, until_s)
    own = trace.between(cycle.start_s)

    def readings(name: str, lag_min: float = 0.0) -> Readings:
        return Readings.of(trace.time_s[own], trace[name][own], lag_min * MINUTE_S)

    watched = trust.unusable("phosphate", trace, cycle, scene.reactor) is None
    fed_s = max(trace.periods("feed"), default=(-math.inf, -math.inf))[1]
    air_spans = [span for span in trace.air_spans if span[1] > fed_s]
    if "airflow" in scene.batch.assumed:
        air_spans = [part for span in air_spans for part in _without_lingering(scene, span)]
    return Reaction(
        time_s=time_s,
        air_spans=air_spans,
        strip_spans=trace.periods("strip"),
        ammonium=readings("ammonium", scene.lag_min),
        nitrate=readings("nitrate"),
        phosphate=readings("phosphate", scene.lag_min) if watched else None,
        oxygen=readings("oxygen"),
        temperature_c=scene.batch.temperature_c,
        exchange_ratio=scene.batch.volume_m3 / scene.reactor.volume_m3,
        fed=cycle.has("feed"),
    )


def _without_lingering(scene: Scene, span: tuple[float, float]) -> list[tuple[float, float]]:
    """Air that is inferred from DO ends too late, which would pass for slow rates with air."""
    trace, (start_s, end_s) = scene.trace, span
    strip_s = next((s for s, _ in trace.periods("strip") if start_s <= s <= end_s), None)
    last_s = end_s if strip_s is None else strip_s
    latest = trace.between(max(start_s, last_s - LEVEL_MIN * MINUTE_S), last_s)
    if last_s - start_s < LEVEL_MIN / 2 * MINUTE_S or trace.coverage("oxygen", latest) < 1:
        return [span]
    oxygen_mg_l = trace["oxygen"][latest]
    level_mg_l = np.sort(oxygen_mg_l)[3 * oxygen_mg_l.size // 4]
    if level_mg_l < LINGERING_FROM_MG_L:
        return [span]
    held_s = float(trace.time_s[latest][oxygen_mg_l >= LINGERING_SHARE * level_mg_l][-1])
    lag_s = scene.lag_min * MINUTE_S
    since = trace.between(held_s + lag_s + SHORTEST_PAUSE_MIN * MINUTE_S, last_s + lag_s)
    ammonium_mg_l = trace.values("ammonium", since)
    if ammonium_mg_l.size and ammonium_mg_l[0] - ammonium_mg_l[-1] > NITRIFIED_MG_L:
        return [span]
    running = last_s >= trace.time_s[-1] or strip_s is not None  # a dip may be no more than that
    if last_s - held_s <= (SHORTEST_PAUSE_MIN if running else 1) * MINUTE_S:
        return [span]
    return [(start_s, held_s), *([] if strip_s is None else [(strip_s, end_s)])]

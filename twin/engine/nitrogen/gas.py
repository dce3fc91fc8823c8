"""A probe for total dissolved gas pressure, and a hand-held meter, against the N₂ hindcast.

All limits are assumed.
"""

import math
import statistics
from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.gas import n2_solubility_mg_l_pa
from soft_sensors.nitrogen.hindcast import Hindcast, PeriodEnd, Setting
from soft_sensors.nitrogen.observations import DissolvedGas, Prediction
from soft_sensors.nitrogen.other_gases import oxygen_pa, without_oxygen_mg_l
from soft_sensors.nitrogen.priors import Constant
from twin.engine.cycle_data import CycleData, air_pressure_pa
from twin.engine.cycles.baselines import Baselines
from twin.engine.signals.faults import Fault
from twin.engine.signals.trace import MINUTE_S
from twin.lab.findings import GasReading

WINDOW_MIN = 6  # at the end of a period
SHORTEST_AERATED_MIN, SHORTEST_STILL_MIN = 12, 25
STILL_SLOWER = 3.0  # a membrane in still water
RESPONSE_SD = 0.5  # relative
MOST_TRAILING_PA = 1500.0  # a wrong response time would spoil every such reading alike
OXYGEN_SD = 0.05  # relative
WEATHER_SD_PA = 1000.0  # of the air pressure, where it is not measured
METER_SD_MG_L = 0.2
# Not the mixing. More gas at the surface might mean less in the bed, but a probe that reads high
# must never make the twin bolder.
_TOLD_BY_GAS = (
    *(Constant.KLA, Constant.REACTION_AIR, Constant.ONSET),
    *(Constant.ABSORPTION, Constant.ADSORPTION, Constant.CO2, Constant.DENITRIFICATION),
)
SETTLED_CYCLES, UNSETTLED_MG_L = 8, 1.0  # at first, the model may be further off than it knows
SURPRISE_CYCLES = 2
SUSPECT_MG_L, SUSPECT_SD, CLEARED_SHARE = 0.4, 2.5, 0.6


@dataclass(frozen=True, slots=True, kw_only=True)
class GasCheck:
    """One cycle's readings of the probe."""

    observations: list[DissolvedGas]
    measured_mg_l: float  # of N₂ alone, in the last of them
    estimated_mg_l: float  # before the twin had learned from it
    sd_mg_l: float
    surprise_mg_l: float  # the mean over all of them
    suspect: bool  # the probe has moved away from what the reactor's air allows

    @property
    def faults(self) -> list[Fault]:
        """What the operator must hear of."""
        return [Fault("gas_pressure", "strayed")] * self.suspect

    def for_baselines(self) -> dict[str, float]:
        """For the next cycle's check."""
        sound = {} if self.suspect else {"gas_sound": 1.0}
        return {"gas_surprise": self.surprise_mg_l, "gas_suspect": float(self.suspect), **sound}


def check_gas(data: CycleData, past: Hindcast, baselines: Baselines) -> GasCheck | None:
    """None if the probe gave nothing that can be used."""
    setting = past.setting
    if "gas_pressure" not in data.reactor.signals:
        return None
    observations = [
        DissolvedGas(gas_at(end.n2_mg_l, setting).plus(Constant.GAS_PROBE_ERROR), *reading)
        for end in past.ends
        if (reading := _reading(data, end))
    ]
    if not observations:
        return None
    belief, last = setting.belief, observations[-1]
    surprise_mg_l, unlearned_mg_l = _surprise_mg_l(observations, belief)
    limit_mg_l = math.hypot(SUSPECT_MG_L, SUSPECT_SD * unlearned_mg_l)
    if "air_pressure" not in data.reactor.signals:
        limit_mg_l = math.hypot(limit_mg_l, SUSPECT_SD * _weather_mg_l(setting.temperature_c))
    if len(baselines.last("gas_sound")) < SETTLED_CYCLES:
        limit_mg_l += UNSETTLED_MG_L
    if any(baselines.last("gas_suspect", 1)):
        limit_mg_l *= CLEARED_SHARE
    lately = statistics.fmean([*baselines.last("gas_surprise", SURPRISE_CYCLES - 1), surprise_mg_l])
    others_mg_l = float(setting.members.other_gases_mg_l.mean())
    return GasCheck(
        observations=observations,
        measured_mg_l=last.measured_mg_l - others_mg_l,
        estimated_mg_l=last.reading.mean(belief) - others_mg_l,
        sd_mg_l=last.reading.sd(belief),
        surprise_mg_l=surprise_mg_l,
        suspect=abs(lately) > limit_mg_l or abs(surprise_mg_l) > 2 * limit_mg_l,
    )


def gas_at(n2_mg_l: Array, setting: Setting) -> Prediction:
    """Each member's N₂ with its argon and CO₂, as the N₂ that would exert their pressure."""
    members = setting.members
    # A member that is warmer than the reactor is thought to be holds less at the same pressure.
    warmth = n2_solubility_mg_l_pa(setting.temperature_c) / n2_solubility_mg_l_pa(
        members.temperature_c
    )
    return Prediction.of(warmth * n2_mg_l + members.other_gases_mg_l, setting, *_TOLD_BY_GAS)


def spot_reading(reading: GasReading, temperature_c: float, air_pa: float) -> tuple[float, float]:
    """On the scale of `gas_at` for an estimate that took this air pressure, and its error."""
    total_pa, error_mg_l = 1000 * reading.gas_pressure_kpa, METER_SD_MG_L
    if reading.air_pressure_kpa is None:
        error_mg_l = math.hypot(error_mg_l, _weather_mg_l(temperature_c))
    else:  # stripped water follows the air pressure
        total_pa -= 1000 * reading.air_pressure_kpa - air_pa
    return without_oxygen_mg_l(total_pa, reading.oxygen_mg_l, temperature_c), error_mg_l


def _reading(data: CycleData, end: PeriodEnd) -> tuple[float, float] | None:
    """The gases beside oxygen and vapour when a period ended, and the error of that."""
    trace, water_c, (start_s, end_s) = data.trace, data.batch.temperature_c, end.period
    shortest_min = SHORTEST_AERATED_MIN if end.aerated else SHORTEST_STILL_MIN
    window = trace.between(end_s - (WINDOW_MIN + 1) * MINUTE_S, end_s - MINUTE_S / 2)
    kpa, oxygen_mg_l = trace["gas_pressure"][window], trace["oxygen"][window]
    usable = kpa.size >= WINDOW_MIN and np.isfinite([kpa, oxygen_mg_l]).all()
    if end.fed or end_s - start_s < shortest_min * MINUTE_S or not usable:
        return None
    # A membrane of the first order trails by its response time multiplied by the slope.
    minutes = trace.time_s[window] / MINUTE_S
    minutes -= minutes.mean()
    response_min = data.reactor.assume.gas_response_min * (1 if end.aerated else STILL_SLOWER)
    trailing_pa = 1000 * response_min * float(minutes @ kpa / (minutes @ minutes))
    if abs(trailing_pa) > MOST_TRAILING_PA:
        return None
    mean_oxygen_mg_l = float(oxygen_mg_l.mean())
    errors_pa = (
        RESPONSE_SD * trailing_pa,
        OXYGEN_SD * oxygen_pa(mean_oxygen_mg_l, water_c),
        WEATHER_SD_PA * air_pressure_pa(data)[1],
    )
    return (
        without_oxygen_mg_l(1000 * float(kpa.mean()) + trailing_pa, mean_oxygen_mg_l, water_c),
        math.hypot(*errors_pa) * float(n2_solubility_mg_l_pa(water_c)),
    )


def _surprise_mg_l(observations: list[DissolvedGas], belief: Belief) -> tuple[float, float]:
    """Measured less estimated, and how much of that may be what is not yet learned."""
    weights = np.array([1 / (seen.error_mg_l**2 + 0.2**2) for seen in observations])
    weights /= weights.sum()
    surprises = [seen.measured_mg_l - seen.reading.mean(belief) for seen in observations]
    slopes = weights @ np.array([seen.reading.slopes for seen in observations])
    return float(weights @ surprises), math.sqrt(belief.variance_of(slopes))


def _weather_mg_l(temperature_c: float) -> float:
    return WEATHER_SD_PA * float(n2_solubility_mg_l_pa(temperature_c))

"""A cycle's airflow at each minute: measured where a meter shows it, else estimated."""

from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.reaction_air import SHORTEST_STRIP_MIN, reaction_air_share
from twin.engine.figures.air import nominal_kla_per_h, stripping_airflow_nm3_h
from twin.engine.figures.baselines import Baselines
from twin.engine.figures.rates import rates_at
from twin.engine.figures.scene import Scene
from twin.engine.validation.trace import Mask, bridged

# All assumed.
LEAST_COVERAGE = 0.8  # of the aerated minutes, for a signal to count as there
ASSUMED_TEMPERATURE_SD_C = 5.0
STRIPPING_AIRFLOW_SPREAD = 0.08  # of its logarithm: a set value is seldom quite met


@dataclass(frozen=True, slots=True, kw_only=True)
class Airflow:
    """In Nm³/h at each point of the trace. Spreads are standard deviations of a logarithm."""

    nm3_h: Array
    estimated: Mask  # the points whose value comes from the oxygen balance
    reaction_spread: float = 0.0  # of those points
    level_spread: float = 0.0  # of all points together
    obstacle: str | None = None  # why the values are only a guess, and what to do

    @property
    def measured(self) -> bool:
        """Whether a meter showed it."""
        return not self.level_spread


def airflow_of(scene: Scene, aerated: Mask, baselines: Baselines) -> Airflow:
    """The airflow in the `aerated` minutes of a finished reaction."""
    trace, reactor, batch = scene.trace, scene.reactor, scene.batch
    if trace.coverage("airflow", aerated) >= LEAST_COVERAGE:
        return Airflow(nm3_h=np.maximum(trace["airflow"], 0.0), estimated=np.zeros_like(aerated))
    stripping_nm3_h = stripping_airflow_nm3_h(reactor, baselines)
    nm3_h = np.full(aerated.size, stripping_nm3_h)
    reacting = aerated & ~trace.during("strip")
    last_strip = aerated & trace.within(sorted(trace.periods("strip"))[-1:])
    spread = 0.0
    obstacle = _obstacle(scene, baselines, aerated, last_strip)
    if reacting.any() and trace.coverage("oxygen", aerated):
        oxygen_mg_l = bridged(trace["oxygen"])
        found = reaction_air_share(
            oxygen_mg_l[reacting],
            _nitrified_mg_l_h(scene)[reacting],
            oxygen_mg_l[last_strip],
            stripping_kla_per_h=float(
                nominal_kla_per_h(reactor, max(stripping_nm3_h, 1.0), batch.temperature_c)
            ),
            mlss_g_l=reactor.sludge.mlss_g_l,
            depth_m=batch.depth_m,
            temperature_c=batch.temperature_c,
            temperature_sd_c=ASSUMED_TEMPERATURE_SD_C * ("temperature" in batch.assumed),
        )
        nm3_h[reacting] *= found.share
        spread = found.spread
    return Airflow(
        nm3_h=nm3_h,
        estimated=reacting,
        reaction_spread=spread,
        level_spread=STRIPPING_AIRFLOW_SPREAD,
        obstacle=obstacle,
    )


def _obstacle(scene: Scene, baselines: Baselines, aerated: Mask, last_strip: Mask) -> str | None:
    trace = scene.trace
    if not (scene.reactor.assume.airflow_nm3_h or baselines.last("strip_airflow")):
        return "Map airflow, or set assume.airflow_nm3_h: no airflow is known for this reactor."
    if min(trace.coverage(name, aerated) for name in ("oxygen", "ammonium")) < LEAST_COVERAGE:
        return "Map airflow: it is estimated from DO and ammonium, and one of them was not usable."
    if last_strip.sum() < SHORTEST_STRIP_MIN or trace.coverage("oxygen", last_strip) < 0.9:
        return (
            f"Map airflow: estimating it takes {SHORTEST_STRIP_MIN} minutes of stripping with "
            "usable DO, and this cycle had fewer."
        )
    for name, label in (("oxygen", "DO"), ("n2o_offgas", "off-gas N₂O")):
        if any(
            _stands_still(trace.values(name, part)) for part in (aerated & ~last_strip, last_strip)
        ):
            return f"Check the {label} probe: its reading did not move at all while air flowed."
    return None


def _stands_still(values: Array) -> bool:
    return values.size >= SHORTEST_STRIP_MIN and not np.ptp(values)


def _nitrified_mg_l_h(scene: Scene) -> Array:
    trace = scene.trace
    fall_mg_l_h = np.zeros(trace.time_s.size)
    for period in trace.air_spans:
        within = trace.between(*period)
        rates = rates_at(trace, period, trace.time_s[within], scene.lag_min)
        fall_mg_l_h[within] = np.nan_to_num(rates.ammonium_fall)
    return balance.nitrified_mg_l_h(fall_mg_l_h, scene.reactor.assume.nitrogen_factor)

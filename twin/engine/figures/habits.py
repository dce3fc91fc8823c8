"""What a finished reaction passes on: the plant's norms, and the size estimate's input."""

import math

import numpy as np

from twin.config.reactor import ReactorConfig
from twin.cycles.cycle import Cycle
from twin.cycles.metrics import Figures
from twin.cycles.rates import MIXING_IN_S, rates_at
from twin.cycles.recent import Recent
from twin.engine.observer import Scene
from twin.signals.trace import MINUTE_S
from twin.signals.zeros import ZERO_SHIFTS, zero_level
from twin.sludge import Operation
from twin.stripping.prospect import Prospect


def remember_reaction(recent: Recent, scene: Scene) -> None:
    """Add a reaction's measured values to the norms."""
    trace, cycle, batch = scene.trace, scene.cycle, scene.batch
    recent.add("batch_m3", math.nan if "batch" in batch.assumed else batch.volume_m3)
    recent.add("temperature_c", math.nan if "temperature" in batch.assumed else batch.temperature_c)
    if cycle.has("feed"):
        recent.add("react_min", cycle.minutes("react"))
    if strips := trace.periods("strip"):
        start_s, end_s = max(strips)
        recent.add("strip_min", (end_s - start_s) / MINUTE_S)
        recent.add("strip_airflow", trace.mean("airflow", trace.between(start_s + MINUTE_S, end_s)))
        mixed_already = any(a <= start_s - MIXING_IN_S and b > start_s for a, b in trace.air_spans)
        period = (start_s - MIXING_IN_S * mixed_already, end_s)
        rates = rates_at(trace, period, np.array([(start_s + end_s) / 2]), 0.0)
        recent.add("strip_nitrate_rise", float(rates.nitrate_rise[0]))
    for name in ZERO_SHIFTS:
        recent.add(f"zero:{name}", zero_level(trace, name))
    now = trace.between(cycle.start_s)
    for name in trace.clean:
        if (values := trace.values(name, now)).size:
            recent.add(f"low:{name}", values.min())
            recent.add(f"high:{name}", values.max())


def remember_timing(recent: Recent, cycle: Cycle) -> None:
    """Add the wait and the length of a cycle whose end was seen."""
    if cycle.end_s is not None and cycle.settle_s is not None and cycle.complete:
        recent.add("settle_min", (cycle.end_s - cycle.settle_s) / MINUTE_S)
        recent.add("cycle_min", (cycle.end_s - cycle.start_s) / MINUTE_S)


def sludge_operation(
    scene: Scene, figures: Figures, reactor: ReactorConfig, prospect: Prospect
) -> Operation:
    """The cycle as the size estimate takes it. What was not seen of it counts as usual."""
    trace, cycle, batch = scene.trace, scene.cycle, scene.batch
    worked_min = (scene.time_s - cycle.start_s) / MINUTE_S
    mixed = trace.within([(start_s + MIXING_IN_S, end_s) for start_s, end_s in trace.air_spans])
    everything = trace.between(-math.inf)
    wasted_m3 = trace.mean("mixed_wasting", everything) * float(np.ptp(trace.time_s)) / 3600
    pressure_m_h = trace.latest("selection_pressure", scene.time_s)
    return Operation(
        start_s=cycle.start_s,
        time_s=scene.time_s,
        cycle_min=worked_min + prospect.wait_min if cycle.has("feed") else reactor.assume.cycle_min,
        feed_min=max(cycle.minutes("feed"), 5.0) if cycle.has("feed") else prospect.feed_min,
        settle_min=prospect.wait_min,
        exchange_ratio=batch.volume_m3 / reactor.volume_m3,
        temperature_c=batch.temperature_c,
        tn_in_mg_l=_known(figures.get("tn_in_mg_l", math.nan)),
        selection_pressure_m_h=pressure_m_h if pressure_m_h > 0 else None,
        mixed_wasting_fraction=_known(float(np.clip(wasted_m3 / reactor.volume_m3, 0, 0.5))),
        solids_g_l=_known(trace.mean("solids", mixed)),
        assumed=tuple(name for name in batch.assumed if name != "airflow"),
    )


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None

"""What the size estimate needs to know about a cycle."""

import math
from dataclasses import dataclass

import numpy as np

from soft_sensors.air_history import MIXING_IN_S
from soft_sensors.compiled import Array
from twin.engine.cycle_data import CycleData
from twin.engine.next_feed import NextFeed
from twin.engine.nutrients.indicators import Figures
from twin.engine.signals.trace import MINUTE_S

_FINAL_S = 15 * MINUTE_S


@dataclass(frozen=True, slots=True, kw_only=True)
class Operation:
    """One cycle, as known when its settling starts. None means not measured."""

    start_s: float
    time_s: float  # start of settling
    cycle_min: float  # expected
    feed_min: float
    settle_min: float  # expected, up to the next feed
    exchange_ratio: float
    temperature_c: float
    tn_in_mg_l: float | None = None  # shows how far rain dilutes the influent
    selection_pressure_m_h: float | None = None
    mixed_wasting_fraction: float | None = None  # share of the volume
    solids_g_l: float | None = None  # the probe's validated mean while the reactor was mixed
    final_solids_g_l: float | None = None  # the same, over the last minutes of mixing
    settled: tuple[Array, Array] | None = None  # the probe's times and values before this feed
    ammonium_over: bool = False  # it was read above its limit as settling started
    assumed: tuple[str, ...] = ()  # which of "batch" and "temperature" are assumed


def operation_of(data: CycleData, figures: Figures, feed: NextFeed) -> Operation:
    """The cycle as the size estimate takes it. What was not seen of it counts as usual."""
    trace, cycle, batch, reactor = data.trace, data.cycle, data.batch, data.reactor
    worked_min = (data.time_s - cycle.start_s) / MINUTE_S
    mixed = data.air.flowing(after_s=MIXING_IN_S)
    everything = trace.between(-math.inf)
    wasted_m3 = trace.mean("mixed_wasting", everything) * float(np.ptp(trace.time_s)) / 3600
    pressure_m_h = trace.latest("selection_pressure", data.time_s)
    before_feed = trace.between(-math.inf, cycle.start_s)
    return Operation(
        start_s=cycle.start_s,
        time_s=data.time_s,
        cycle_min=worked_min + feed.wait_min if cycle.has("feed") else reactor.assume.cycle_min,
        feed_min=max(cycle.minutes("feed"), 5.0) if cycle.has("feed") else feed.feed_min,
        settle_min=feed.wait_min,
        exchange_ratio=batch.volume_m3 / reactor.volume_m3,
        temperature_c=batch.temperature_c,
        tn_in_mg_l=_known(figures.get("tn_in_mg_l", math.nan)),
        selection_pressure_m_h=pressure_m_h if pressure_m_h > 0 else None,
        mixed_wasting_fraction=_known(float(np.clip(wasted_m3 / reactor.volume_m3, 0, 0.5))),
        solids_g_l=_known(trace.mean("solids", mixed)),
        final_solids_g_l=_known(trace.mean("solids", trace.between(data.time_s - _FINAL_S))),
        settled=(trace.time_s[before_feed], trace["solids"][before_feed]),
        ammonium_over=trace.latest("ammonium", data.time_s) > reactor.limits.ammonium_mg_l,
        assumed=tuple(name for name in batch.assumed if name != "airflow"),
    )


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None

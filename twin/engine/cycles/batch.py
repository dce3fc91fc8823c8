"""The conditions of one batch: measured where the plant measures them, else assumed and named."""

import math
from dataclasses import dataclass

from twin.config.reactor import MAX_EXCHANGE_RATIO, ReactorConfig
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.cycle import Cycle
from twin.engine.cycles.own_control import own_strip_min
from twin.engine.signals.trace import Trace
from twin.reasons import Reason, because

# Assumed, after §4.2.8: in rain Dinxperlo's batches grow up to fourfold and its cycles shorten
# from six hours to four.
RAIN_BATCH_FACTOR = 1.6
DRY_BATCH_FACTOR = 1.25
ASSUMED_RAIN_BATCH_FACTOR = 1.8
RAIN_CYCLE_FACTOR = 0.85
SMALLEST_FILL_M = 0.3
LEAST_EXCHANGE_RATIO = 0.005
NORM_CYCLES = 8  # so many of the plant's own cycles outweigh a configured habit
# So many make one, where none is configured. The first batch may have been seen only in part.
FIRST_NORM_CYCLES = {"cycle_min": 1, "settle_min": 1, "batch_m3": 3}


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch:
    """What the models need to know of a cycle."""

    volume_m3: float
    temperature_c: float
    depth_m: float
    rain: bool
    assumed: tuple[str, ...]  # among "batch", "temperature" and "airflow"
    impossible_m3: float | None = None  # what was measured, if that is not what is used


def read_batch(trace: Trace, cycle: Cycle, reactor: ReactorConfig, baselines: Baselines) -> Batch:
    """The batch as far as the trace shows it."""
    now = trace.between(cycle.start_s)
    usual_feed_min = baselines.median("feed_min", reactor.assume.feed_min)
    measured_m3 = _measured_volume_m3(trace, cycle, reactor, usual_feed_min)
    least_m3, most_m3 = (r * reactor.volume_m3 for r in (LEAST_EXCHANGE_RATIO, MAX_EXCHANGE_RATIO))
    volume_m3 = measured_m3 if measured_m3 > least_m3 else math.nan
    temperature_c = trace.mean("temperature", now)
    working = now & trace.during("react", "strip")
    level_m = trace.mean("level", working)
    rain = _rain(volume_m3, cycle, reactor, baselines)
    unmeasured = {
        "batch": math.isnan(volume_m3),
        "temperature": math.isnan(temperature_c),
        "airflow": math.isnan(trace.mean("airflow", working if working.any() else now)),
    }
    if unmeasured["batch"]:
        dry_m3 = baselines.median("batch_m3", reactor.assumed_batch_m3)
        volume_m3 = dry_m3 * (ASSUMED_RAIN_BATCH_FACTOR if rain else 1.0)
    if unmeasured["temperature"]:
        temperature_c = baselines.median("temperature_c", reactor.assume.temperature_c, count=4)
    return Batch(
        volume_m3=min(volume_m3, most_m3),
        temperature_c=temperature_c,
        # A level far from the configured depth is measured from some other zero.
        depth_m=level_m if abs(level_m / reactor.depth_m - 1) < 0.2 else reactor.depth_m,
        rain=rain,
        assumed=tuple(name for name, missing in unmeasured.items() if missing),
        impossible_m3=measured_m3 if measured_m3 <= least_m3 or measured_m3 > most_m3 else None,
    )


def batch_notes(batch: Batch, reactor: ReactorConfig) -> list[Reason]:
    """For the operator, if the batch is not the one that was measured."""
    if batch.impossible_m3 is None:
        return []
    sizes_m3 = {"measured_m3": batch.impossible_m3, "volume_m3": reactor.volume_m3}
    return [because("impossible_batch", used_m3=batch.volume_m3, **sizes_m3)]


def is_dry(batch: Batch, reactor: ReactorConfig, baselines: Baselines) -> bool:
    """Whether the batch is hardly larger than usual, and so holds no rain to speak of."""
    usual_m3 = baselines.median("batch_m3", reactor.assumed_batch_m3)
    return not batch.rain and batch.volume_m3 <= DRY_BATCH_FACTOR * usual_m3


def _measured_volume_m3(
    trace: Trace, cycle: Cycle, reactor: ReactorConfig, usual_feed_min: float
) -> float:
    feed_min = cycle.minutes("feed", until_s=max(span["end_s"] for span in trace.spans))
    if not feed_min or (not cycle.start_seen and feed_min < 0.8 * usual_feed_min):
        return math.nan
    feeding = trace.between(cycle.start_s) & trace.during("feed")
    volume_m3 = trace.mean("flow", feeding) * feed_min / 60
    levels_m = trace.values("level", feeding)
    if math.isnan(volume_m3) and levels_m.size and levels_m[-1] - levels_m[0] > SMALLEST_FILL_M:
        rise_m = float(levels_m[-1] - levels_m[0])
        # A level that was lowered rises only up to the weir, and the rest of the batch overflows.
        if levels_m[-1] - levels_m[2 * levels_m.size // 3] > rise_m / 6:
            volume_m3 = rise_m * reactor.area_m2
    return volume_m3


def _rain(measured_m3: float, cycle: Cycle, reactor: ReactorConfig, baselines: Baselines) -> bool:
    usual_min = _habit("cycle_min", reactor, baselines)
    length_min = baselines.median("cycle_min", usual_min, count=1)
    wait_min = baselines.median("settle_min", _habit("settle_min", reactor, baselines))
    if cycle.complete and cycle.settle_s is not None and not math.isnan(wait_min):
        stripping_saved_min = (own_strip_min(reactor, baselines) or 0.0) - cycle.minutes("strip")
        length_min = (cycle.settle_s - cycle.start_s) / 60 + wait_min + max(stripping_saved_min, 0)
    short = length_min < RAIN_CYCLE_FACTOR * usual_min
    if math.isnan(measured_m3):
        return short
    usual_m3 = _habit("batch_m3", reactor, baselines)
    return measured_m3 > RAIN_BATCH_FACTOR * usual_m3 or (short and measured_m3 > 1.2 * usual_m3)


def _habit(key: str, reactor: ReactorConfig, baselines: Baselines) -> float:
    """What is usual here: as seen, or at first as configured. A default says nothing: NaN."""
    configured = getattr(reactor.assume, key) if key in reactor.assume.model_fields_set else None
    if configured is None:
        return baselines.median(key, math.nan, least=FIRST_NORM_CYCLES[key])
    return baselines.median(key, configured, least=NORM_CYCLES)

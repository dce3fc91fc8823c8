"""The conditions of one batch: measured where the plant measures them, else assumed and named."""

import math
from dataclasses import dataclass

import numpy as np

from soft_sensors.nitrogen.balance import influent_nitrogen_mg_l
from twin.config.reactor import MAX_EXCHANGE_RATIO, ReactorConfig
from twin.config.signals import SIGNALS
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.cycle import Cycle
from twin.engine.cycles.daily_batch import daily_share, noted
from twin.engine.cycles.rain import holds_rain
from twin.engine.signals.faults import Fault
from twin.engine.signals.scans import extremes, tally
from twin.engine.signals.trace import RECENT_CYCLES, RECURRING, Mask, Trace, recurs
from twin.reasons import Reason, because

# All assumed.
DRY_BATCH_FACTOR = 1.25
ASSUMED_RAIN_BATCH_FACTOR = 1.8
SMALLEST_FILL_M = 0.3
LEAST_EXCHANGE_RATIO = 0.005
PEAK_SHOWS_MIN = 30  # of air, after which the ammonium peak has passed the analyser
# Of nitrogen in the influent: strong municipal sewage has about 100 mg/L.
STRONGEST_SEWAGE_MG_L, STRONGEST_INFLUENT_MG_L = 130.0, 300.0
WEAKEST_MG_L = 16.0  # in dry weather
AGREEING_FACTOR, LARGEST_RAIN_FACTOR = 2.0, 5.0  # between a measured and the configured batch
SMALL_BATCH_SHARE, STRONG_FACTOR, LEAST_BATCHES = 0.75, 1.7, 4  # of the usual ones, once known


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch:
    """What the models need to know of a cycle."""

    volume_m3: float
    temperature_c: float
    depth_m: float
    rain: bool
    assumed: tuple[str, ...]  # among "batch", "temperature" and "airflow"
    doubt: Reason | None = None  # why its size is less sure than usual
    unknown: bool = False  # it should have been measured, and no figure may rest on the stand-in
    daily_share: float | None = None  # of an assumed dry batch, which its time of day suggests


def read_batch(trace: Trace, cycle: Cycle, reactor: ReactorConfig, baselines: Baselines) -> Batch:
    """The batch as far as the trace shows it."""
    now = trace.between(cycle.start_s)
    usual_feed_min = baselines.median("feed_min", reactor.assume.feed_min)
    measured_m3 = _measured_volume_m3(trace, now, cycle, reactor, usual_feed_min)
    nitrogen_mg_l = _influent_nitrogen_mg_l(measured_m3, trace, reactor)
    wrong = implausible = _is_implausible(measured_m3, nitrogen_mg_l, trace, reactor)
    if not math.isnan(measured_m3):
        trace.signs["implausible:flow"] = float(wrong)
        wrong = wrong or recurs(baselines.last("implausible:flow"))
    volume_m3 = math.nan if wrong else measured_m3
    temperature_c = trace.mean("temperature", now)
    working = now & trace.during("react", "strip")
    level_m = trace.mean("level", working)
    rain = holds_rain(volume_m3, trace, cycle, reactor, baselines)
    unmeasured = {
        "batch": math.isnan(volume_m3),
        "temperature": math.isnan(temperature_c),
        "airflow": math.isnan(trace.mean("airflow", working if np.count_nonzero(working) else now)),
    }
    if unmeasured["batch"]:
        dry_m3 = baselines.median("batch_m3", reactor.assumed_batch_m3)
        volume_m3 = dry_m3 * (ASSUMED_RAIN_BATCH_FACTOR if rain else 1.0)
    if unmeasured["temperature"]:
        temperature_c = baselines.median("temperature_c", reactor.assume.temperature_c, count=4)
    volume_m3 = min(volume_m3, MAX_EXCHANGE_RATIO * reactor.volume_m3)
    doubt = because("may_be_rain") if rain is None else None
    if implausible:
        doubt = _wrong_batch(measured_m3, volume_m3, reactor)
    elif wrong:
        doubt = because("meter_distrusted", used_m3=volume_m3)
    elif nitrogen_mg_l > STRONGEST_INFLUENT_MG_L or (nitrogen_mg_l < WEAKEST_MG_L and not rain):
        doubt = because("implausible_nitrogen", mg_l=nitrogen_mg_l)
    elif _seems_undermeasured(measured_m3, nitrogen_mg_l, trace, baselines):
        doubt = because("batch_too_small")
    if "next_batch" in trace.clean:
        _judge_announcement(math.nan if wrong else measured_m3, trace, cycle, baselines)
    return Batch(
        volume_m3=volume_m3,
        temperature_c=temperature_c,
        # A level far from the configured depth is measured from some other zero.
        depth_m=level_m if abs(level_m / reactor.depth_m - 1) < 0.2 else reactor.depth_m,
        rain=bool(rain),
        assumed=tuple(name for name, missing in unmeasured.items() if missing),
        doubt=doubt,
        unknown=bool(wrong) or not trace.saw("feed"),
        daily_share=daily_share(baselines, cycle.start_s)
        if unmeasured["batch"] and not rain
        else None,
    )


def load_seen(batch: Batch, trace: Trace, cycle: Cycle, reactor: ReactorConfig) -> dict[str, float]:
    """What a finished reaction adds to the daily pattern of a batch that is not measured."""
    if "batch" not in batch.assumed or batch.rain or not cycle.complete:
        return {}
    return noted(_influent_nitrogen_mg_l(batch.volume_m3, trace, reactor), cycle.start_s)


def is_dry(batch: Batch, reactor: ReactorConfig, baselines: Baselines) -> bool:
    """Whether the batch is hardly larger than usual, and so holds no rain to speak of."""
    usual_m3 = baselines.median("batch_m3", reactor.assumed_batch_m3)
    return not batch.rain and batch.volume_m3 <= DRY_BATCH_FACTOR * usual_m3


def _measured_volume_m3(
    trace: Trace, now: Mask, cycle: Cycle, reactor: ReactorConfig, usual_feed_min: float
) -> float:
    feed_min = cycle.minutes("feed", until_s=max(span["end_s"] for span in trace.spans))
    if not trace.saw("feed"):
        return math.nan
    if not feed_min or (not cycle.start_seen and feed_min < 0.8 * usual_feed_min):
        return math.nan
    feeding = now & trace.during("feed")
    if not math.isnan(volume_m3 := trace.mean("flow", feeding) * feed_min / 60):
        return volume_m3
    levels_m = trace.values("level", feeding)
    if levels_m.size and levels_m[-1] - levels_m[0] > SMALLEST_FILL_M:
        rise_m = float(levels_m[-1] - levels_m[0])
        # A level that was lowered rises only up to the weir, and the rest of the batch overflows.
        if levels_m[-1] - levels_m[2 * levels_m.size // 3] > rise_m / 6:
            volume_m3 = rise_m * reactor.area_m2
    return volume_m3


def _is_implausible(
    measured_m3: float, nitrogen_mg_l: float, trace: Trace, reactor: ReactorConfig
) -> bool:
    """Whether the reactor cannot have taken this batch, or it cannot explain the ammonium."""
    if math.isnan(measured_m3):
        return False
    configured_m3, exchange_ratio = reactor.assume.batch_m3, measured_m3 / reactor.volume_m3
    # A feed that is still running has not brought its whole batch.
    fed = trace.periods("react", "strip") or trace.periods("settle")
    least = LEAST_EXCHANGE_RATIO if fed else -math.inf
    if not least < exchange_ratio <= MAX_EXCHANGE_RATIO:
        return True
    if configured_m3 and measured_m3 > configured_m3 / AGREEING_FACTOR:
        return measured_m3 > LARGEST_RAIN_FACTOR * configured_m3
    return nitrogen_mg_l > STRONGEST_SEWAGE_MG_L


def _seems_undermeasured(
    measured_m3: float, nitrogen_mg_l: float, trace: Trace, baselines: Baselines
) -> bool:
    """A small batch of very strong sewage is likelier a meter that has begun to read low."""
    usual_m3, usual_mg_l = (
        baselines.median(name, math.nan, least=LEAST_BATCHES) for name in ("batch_m3", "tn_mg_l")
    )
    low = measured_m3 < SMALL_BATCH_SHARE * usual_m3 and nitrogen_mg_l > STRONG_FACTOR * usual_mg_l
    if math.isfinite(nitrogen_mg_l):
        trace.signs |= {"tn_mg_l": nitrogen_mg_l, "low:batch": float(low)}
    return low or sum(baselines.last("low:batch", RECENT_CYCLES)) >= RECURRING


def _judge_announcement(fed_m3: float, trace: Trace, cycle: Cycle, baselines: Baselines) -> None:
    """The controller's next batch counts only while the meter bears it out."""
    announced_m3 = trace.latest("next_batch", cycle.start_s - 60)
    if announced_m3 > 0 and fed_m3 > 0 and cycle.has("react"):
        trace.signs["unmet:next_batch"] = float(fed_m3 > DRY_BATCH_FACTOR * announced_m3)
    if trace.signs.get("unmet:next_batch") or recurs(baselines.last("unmet:next_batch")):
        trace.clean["next_batch"][:] = np.nan
        trace.faults = sorted([*trace.faults, Fault("next_batch", "unmet")])


def _influent_nitrogen_mg_l(batch_m3: float, trace: Trace, reactor: ReactorConfig) -> float:
    if not (batch_m3 > 0 and trace.air.minutes >= PEAK_SHOWS_MIN):
        return math.nan
    total_mg_l, count, _ = tally(trace["ammonium"], trace.during("feed"))
    peak_mg_l = extremes(trace.values("ammonium", trace.during("react")))[1]
    ratio, factor = batch_m3 / reactor.volume_m3, reactor.assume.nitrogen_factor
    before_mg_l = total_mg_l / count if count else math.nan
    return influent_nitrogen_mg_l(peak_mg_l, before_mg_l, ratio, factor)


def _wrong_batch(measured_m3: float, used_m3: float, reactor: ReactorConfig) -> Reason:
    """With the unit in which the flow would give about the batch that is expected, if any does."""
    seen = because(
        "impossible_batch", measured_m3=measured_m3, volume_m3=reactor.volume_m3, used_m3=used_m3
    )
    flow, mapped = SIGNALS["flow"], reactor.signals.get("flow")
    if not (mapped and measured_m3 > 0):
        return seen
    raw = measured_m3 / (flow.conversion(mapped.unit) or (1.0, 0.0))[0]
    factors = {flow.unit: 1.0} | {unit: rule[0] for unit, rule in flow.other_units.items()}
    misses = {u: abs(math.log(raw * f / reactor.assumed_batch_m3)) for u, f in factors.items()}
    unit = min(misses, key=misses.__getitem__)
    fits = misses[unit] < math.log(AGREEING_FACTOR) and not math.isclose(
        raw * factors[unit], measured_m3
    )
    return because("likely_unit", seen=seen, unit=unit) if fits else seen

"""Whether a batch holds rain. Each sign counts only as far as it is unusual for this reactor.

The factors are assumed, after §4.2.8: in rain Dinxperlo's batches grow up to fourfold and its
cycles shorten from six hours to four.
"""

import math

from twin.config.reactor import ReactorConfig
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.cycle import Cycle
from twin.engine.cycles.own_control import own_strip_min
from twin.engine.signals.trace import MINUTE_S, Trace

RAIN_BATCH_FACTOR, LARGER_BATCH_FACTOR = 1.6, 1.2
SHORTER_SHARE, LONGER_FEED_SHARE, MORE_DILUTION_SHARE = 0.15, 0.2, 0.5
QUARTILES = 4.0  # a sign lies this much further from the median than the quartile on the dry side
WEAK_PEAK_SHARE = 0.75  # of the lowest usual ammonium peak
LEAST_CYCLES = 3  # that show how much something varies
NORM_CYCLES = 8  # so many of the plant's own cycles outweigh a configured habit
# So many make one, where none is configured. The first batch may have been seen only in part.
FIRST_NORM_CYCLES = {"cycle_min": 1, "settle_min": 1, "batch_m3": 3}
LEAST_NITRATE_MG_L, LEAST_LEFT_MG_L = 2.0, 0.8
DILUTED_MIN, PEAK_MIN = (
    30,
    45,
)  # after the first air, when nitrate and ammonium have shown the batch


def holds_rain(
    measured_m3: float, trace: Trace, cycle: Cycle, reactor: ReactorConfig, baselines: Baselines
) -> bool | None:
    """None if the batch is not measured, and there are signs of rain that do not settle it."""
    short = _is_short(cycle, reactor, baselines)
    if not math.isnan(measured_m3):
        factor = LARGER_BATCH_FACTOR if short else RAIN_BATCH_FACTOR
        return measured_m3 > factor * _habit("batch_m3", reactor, baselines)
    feeds_min, diluted = baselines.last("length:feed"), dilution(trace)
    feed_min = cycle.minutes("feed", until_s=trace.time_s[-1]) if trace.saw("feed") else math.nan
    if (
        short
        or _far_above(feed_min, feeds_min, LONGER_FEED_SHARE, least=1)  # a timer does not scatter
        or _far_above(diluted, baselines.last("dilution:nitrate"), MORE_DILUTION_SHARE)
    ):
        return True
    return None if short is None or _weak_peak(trace, baselines) else False


def signs_of(trace: Trace, cycle: Cycle) -> dict[str, float]:
    """For later cycles. They are kept only after the reaction, so no batch is its own measure."""
    whole = cycle.start_seen and not cycle.has_gap
    feed_min = cycle.minutes("feed") if whole else math.nan
    return {"dilution:nitrate": dilution(trace), "length:feed": feed_min}


def dilution(trace: Trace) -> float:
    """How far the batch thinned the nitrate, in ln; NaN where that cannot be seen."""
    before_mg_l = trace.values("nitrate", trace.during("feed"))[:10].max(initial=0.0)
    until_s = trace.air.first_s + DILUTED_MIN * MINUTE_S
    mixed = trace.between(trace.air.first_s, until_s)
    seen = until_s <= trace.time_s[-1] and trace.coverage("nitrate", mixed) == 1
    if not (seen and before_mg_l > LEAST_NITRATE_MG_L):
        return math.nan
    left_mg_l = trace.values("nitrate", mixed).min()
    # Where nearly all is gone, the sludge took more of it than the batch displaced.
    return math.log(before_mg_l / left_mg_l) if left_mg_l > LEAST_LEFT_MG_L else math.nan


def _is_short(cycle: Cycle, reactor: ReactorConfig, baselines: Baselines) -> bool | None:
    """This cycle, or the last while this one runs. None until it is known how lengths vary."""
    usual_min, lengths_min = _habit("cycle_min", reactor, baselines), baselines.last("cycle_min")
    length_min = lengths_min[-1] if lengths_min else usual_min
    wait_min = baselines.median("settle_min", _habit("settle_min", reactor, baselines))
    if cycle.complete and cycle.settle_s is not None and not math.isnan(wait_min):
        stripping_saved_min = (own_strip_min(reactor, baselines) or 0.0) - cycle.minutes("strip")
        length_min = (cycle.settle_s - cycle.start_s) / 60 + wait_min + max(stripping_saved_min, 0)
    if not length_min < (1 - SHORTER_SHARE) * usual_min:
        return False
    if len(lengths_min) < LEAST_CYCLES:
        return True if "cycle_min" in reactor.assume.model_fields_set else None
    return usual_min - length_min > QUARTILES * (_quantile(lengths_min, 0.75) - usual_min)


def _far_above(
    value: float, earlier: list[float], least_share: float, least: int = LEAST_CYCLES
) -> bool:
    """While too few values show a spread, it takes the widest margin over the lowest."""
    if len(earlier) < least or math.isnan(value):
        return False
    usual, spread = min(earlier), math.inf
    if len(earlier) >= LEAST_CYCLES:
        usual = _quantile(earlier, 0.5)
        spread = usual - _quantile(earlier, 0.25)
    margin = max(least_share * usual, QUARTILES * spread)
    return value > usual + min(margin, (RAIN_BATCH_FACTOR - 1) * usual) > 0


def _weak_peak(trace: Trace, baselines: Baselines) -> bool:
    """Rain thins the sewage. But so does a small batch at night, so this only raises a doubt."""
    peaks_mg_l = baselines.last("high:ammonium")
    if len(peaks_mg_l) < NORM_CYCLES or not trace.air.minutes > PEAK_MIN:
        return False
    peak_mg_l = trace.values("ammonium", trace.during("react")).max(initial=0.0)
    return bool(0 < peak_mg_l < WEAK_PEAK_SHARE * _quantile(peaks_mg_l, 0.15))


def _quantile(values: list[float], share: float) -> float:
    ordered, place = sorted(values), share * (len(values) - 1)
    below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
    return below + place % 1 * (above - below)


def _habit(key: str, reactor: ReactorConfig, baselines: Baselines) -> float:
    """What is usual here: as seen, or at first as configured. A default says nothing: NaN."""
    configured = getattr(reactor.assume, key) if key in reactor.assume.model_fields_set else None
    if configured is None:
        return baselines.median(key, math.nan, least=FIRST_NORM_CYCLES[key])
    return baselines.median(key, configured, least=NORM_CYCLES)

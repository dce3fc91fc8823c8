"""N₂O per cycle and per period, and what would lower it (van Dijk 2022, ch. 4)."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime, tzinfo
from typing import Any, Literal

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import n2o
from soft_sensors.nitrogen.ensemble import Z_90
from twin.engine.aeration.transfer import nominal_kla_per_h
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.emissions.obstacles import airflow_obstacle
from twin.engine.emissions.spread import WIDEST_SPREAD, combined, spreads_by_remedy
from twin.engine.signals.scans import bridged
from twin.engine.signals.trace import MINUTE_S, Mask, Trace
from twin.engine.wording import sentences
from twin.reasons import Reason, because
from twin.records import Value, bounds_of

TOTALLED = (  # the columns that `n2o_totals` reads
    *("start", "end", "n_load_kg", *bounds_of("n2o_emitted", "kg_n"), "n2o_co2e_kg"),
    *("n2o_ipcc_kg_n", "n2o_coverage_pct", "n2o_source", "n2o_reason"),
)
LEAST_COVERAGE = 0.5
LEAST_METERED = 0.8  # of the aerated minutes, for the airflow to count as measured; assumed
LEAST_ESTIMATED_COVERAGE_PCT = 85.0  # of the off-gas, where the airflow is estimated; assumed
DROPOUT_SHARE = 0.2  # the off-gas analyser reads zero for moments, while it samples outside air
# Limits of the hints: §4.4.4 gives the DO; the others are assumed.
LOW_OXYGEN_MG_L = 1.0
NOTABLE_FACTOR_PCT = 0.5  # most of Dinxperlo's batches stayed below this
RESIDUAL_NITRATE_MG_L = 4.0
NOTABLE_DISSOLVED_MG_L = 0.1
NOTABLE_OFFGAS_PPM = 40.0
_PERIOD_FORMATS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}


def emission_g_h(data: CycleData) -> tuple[Array, str | None]:
    """N₂O-N leaving at each point (NaN without air or data), and which probe tells it."""
    trace, batch, reactor, aerated = data.trace, data.batch, data.reactor, data.air.flowing()
    airflow = np.where(aerated, data.airflow.nm3_h, np.nan)
    if trace.coverage("n2o_offgas", aerated) >= LEAST_COVERAGE:
        return n2o.offgas_emission_g_h(_without_dropouts(trace["n2o_offgas"]), airflow), "offgas"
    if trace.coverage("n2o_liquid", aerated) >= LEAST_COVERAGE:
        emitted = n2o.liquid_emission_g_h(
            trace["n2o_liquid"],
            airflow,
            nominal_kla_per_h(reactor, airflow, batch.temperature_c),
            volume_m3=reactor.volume_m3,
            temperature_c=batch.temperature_c,
        )
        return emitted, "liquid"
    return np.full(aerated.size, np.nan), None


def measure_emission(
    data: CycleData, baselines: Baselines, *, load_kg: float, gwp: float
) -> dict[str, Value]:
    """The N₂O columns of a cycle whose reaction has finished. Gaps count at the mean rate."""
    trace = data.trace
    values: dict[str, Value] = {"n2o_ipcc_kg_n": n2o.IPCC_2019_FACTOR * load_kg}
    aerated = data.air.flowing()
    if not any(trace.coverage(name, aerated) for name in ("n2o_offgas", "n2o_liquid")):
        return values
    metered = trace.coverage("airflow", aerated) >= LEAST_METERED
    rate_g_h, source = emission_g_h(data)
    known = aerated & np.isfinite(rate_g_h + (data.air.nm3_h if metered else 0.0))
    if source is None or not known.any():
        return values
    hours = data.air.minutes / 60
    emitted_kg = float(rate_g_h[known].mean()) * hours / 1000
    factor_pct = 100 * emitted_kg / load_kg
    coverage_pct = 100 * float(known.sum() / aerated.sum())
    values |= {
        "n2o_coverage_pct": coverage_pct,
        "n2o_source": source,
        "n2o_hint": None if factor_pct < NOTABLE_FACTOR_PCT else _hints(trace, known, rate_g_h),
    }
    if not metered:
        spreads = spreads_by_remedy(trace, baselines, data.airflow, rate_g_h, known)
        if reason := airflow_obstacle(data, baselines) or _too_unsure(
            source, spreads, coverage_pct
        ):
            return values | {"n2o_reason": sentences([reason])}
        _, low, high = bounds_of("n2o_emitted", "kg_n")
        widening = math.exp(Z_90 * combined(spreads))
        values |= {low: emitted_kg / widening, high: emitted_kg * widening}
    return values | {
        "n2o_emitted_kg_n": emitted_kg,
        "n2o_emission_factor_pct": factor_pct,
        "n2o_co2e_kg": emitted_kg * n2o.N2O_PER_N * gwp,
    }


def _too_unsure(source: str, spreads: dict[str, float], coverage_pct: float) -> Reason | None:
    """Why an emission that rests on an estimated airflow is not given, if so."""
    if source == "liquid":
        return because("liquid_alone")
    if coverage_pct < LEAST_ESTIMATED_COVERAGE_PCT:
        return because("offgas_gaps")
    if combined(spreads) > WIDEST_SPREAD:
        return because(max(spreads, key=spreads.__getitem__))
    return None


def left_before_stripping(trace: Trace, time_s: float) -> Reason | None:
    """A hint if stripping from this moment on would blow N₂O out."""
    dissolved_mg_l = trace.latest("n2o_liquid", time_s, within_min=3)
    blowing = trace.air.flowing() & trace.between(time_s - 5 * MINUTE_S, time_s)
    offgas_ppm = trace.values("n2o_offgas", blowing).max(initial=0.0)
    if dissolved_mg_l > NOTABLE_DISSOLVED_MG_L or offgas_ppm > NOTABLE_OFFGAS_PPM:
        return because("n2o_stripped_out")
    return None


def n2o_totals(
    cycles: Iterable[Mapping[str, Value]], zone: tzinfo, period: Literal["day", "month", "year"]
) -> list[dict[str, Any]]:
    """Sums by calendar period, over the cycles that have an emission; nothing is extrapolated.

    The IPCC figure covers the same cycles. Coverage is the measured share of all cycles' air time.
    An estimated airflow errs alike in neighbouring cycles, so the ends of intervals are added.
    """
    groups = defaultdict(list)
    for values in cycles:
        if isinstance(start_s := values["start"], float | int):
            day = datetime.fromtimestamp(start_s, zone)
            groups[day.strftime(_PERIOD_FORMATS[period])].append(values)
    return [
        _total(name, group) | _span(group, zone, period) for name, group in sorted(groups.items())
    ]


def _span(cycles: list[Mapping[str, Any]], zone: tzinfo, period: str) -> dict[str, Any]:
    """What these cycles cover. A period is partial if one more of them would fit at either end."""
    from_s, last_s = (end(c["start"] for c in cycles) for end in (min, max))
    lengths_s = [c["end"] - c["start"] for c in cycles if c.get("end")]
    longest_s = max(lengths_s, default=0.0)
    ended = all(c.get("end") for c in cycles if c["start"] == last_s)
    to_s = max(c.get("end") or c["start"] for c in cycles)
    before, within, after = (
        datetime.fromtimestamp(time_s, zone).strftime(_PERIOD_FORMATS[period])
        for time_s in (from_s - longest_s, from_s, to_s)
    )
    return {"from_s": from_s, "to_s": to_s, "partial": not ended or within in (before, after)}


def _total(period: str, cycles: list[Mapping[str, Any]]) -> dict[str, Any]:
    measured = [c for c in cycles if c["n2o_emitted_kg_n"] is not None]
    loaded = [c for c in measured if c["n_load_kg"]]

    def total(name: str, among: list[Mapping[str, Any]]) -> Any:
        return sum(c[name] for c in among) if among else None

    def bound(end: str) -> Any:
        name = f"n2o_emitted_{end}_kg_n"
        if all(c.get(name) is None for c in measured):
            return None
        return sum(c.get(name) or c["n2o_emitted_kg_n"] for c in measured)

    reasons = Counter(reason for c in cycles if (reason := c.get("n2o_reason")))
    return {
        "period": period,
        "cycles": len(cycles),
        "emitted_kg_n": total("n2o_emitted_kg_n", measured),
        "emitted_low_kg_n": bound("low"),
        "emitted_high_kg_n": bound("high"),
        "sources": dict(Counter(c.get("n2o_source") for c in measured if c.get("n2o_source"))),
        "withheld_cycles": reasons.total(),
        "withheld_reason": reasons.most_common(1)[0][0] if reasons else None,
        "co2e_kg": total("n2o_co2e_kg", measured),
        "ipcc_kg_n": total("n2o_ipcc_kg_n", loaded),
        "emission_factor_pct": (
            100 * total("n2o_emitted_kg_n", loaded) / total("n_load_kg", loaded) if loaded else None
        ),
        "coverage_pct": (total("n2o_coverage_pct", measured) or 0.0) / len(cycles),
    }


def _without_dropouts(offgas_ppm: Array) -> Array:
    whole_ppm, points = bridged(offgas_ppm), np.arange(offgas_ppm.size)
    around = np.minimum(*(whole_ppm.take(points + shift, mode="clip") for shift in (-3, 3)))
    return np.where((around > 2) & (offgas_ppm < DROPOUT_SHARE * around), around, offgas_ppm)


def _hints(trace: Trace, known: Mask, rate_g_h: Array) -> str | None:
    time_s, rate, oxygen = trace.time_s[known], rate_g_h[known], trace["oxygen"][known]
    opening = time_s < time_s[0] + 40 * MINUTE_S
    hints = []
    rising = np.zeros(rate.size, dtype=np.bool_)
    rising[10:] = rate[10:] - rate[:-10] > 0.05 * rate.max()
    if (rising & ~opening & (oxygen < LOW_OXYGEN_MG_L)).sum() >= 5:
        hints.append(because("n2o_low_oxygen"))
    residual_mg_l = trace.latest("nitrate", float(time_s[0]))
    if residual_mg_l > RESIDUAL_NITRATE_MG_L and rate[opening].mean() > rate.mean():
        hints.append(because("n2o_residual_nitrate", nitrate_mg_l=residual_mg_l))
    strip_s = (trace.air.stripping or (math.nan,))[0]
    if strip_s > time_s[0] and (left := left_before_stripping(trace, strip_s)):
        hints.append(left)
    return sentences(hints) or None

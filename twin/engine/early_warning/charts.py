"""One reactor's charts, taken on by a cycle or drawn up from its lab results."""

import math
from collections.abc import Mapping
from functools import lru_cache

from soft_sensors.control_chart import Chart, Reading
from twin.config import ReactorConfig
from twin.engine.early_warning.indicators import BY_ANALYSIS, BY_CYCLE, Indicator, Values
from twin.engine.signals.faults import parse_faults
from twin.lab import LabResult

Charts = dict[str, Chart]  # by indicator

# The readings are sound in spite of these. A spike is left out, and a drift from the sisters is
# judged by what a cycle ends at, which a sick reactor changes too; no chart reads that level.
_HARMLESS = ("spike", "drift")
# These come on slowly, so the readings before they were found are wrong as well.
_CREEPING = ("zero", "balance")
# Whether these are mapped decides what the charts are corrected for.
_CORRECTING = ("temperature", "ammonium", "oxygen", "flow", "level")
_ON_MLSS = ("mlss", "solids")


def basis_of(reactor: ReactorConfig) -> list[str]:
    """What is normal holds only while this stays the same."""
    return [signal for signal in _CORRECTING if signal in reactor.signals]


def after_cycle(
    charts: Charts,
    reactor: ReactorConfig,
    time_s: float,
    values: Values,
    sisters: Mapping[str, float],
) -> Charts:
    """`sisters` holds their departures from normal, by indicator."""
    faults = [f for f in parse_faults(values["faults"]) if f.kind not in _HARMLESS]
    after = dict(charts)
    for indicator in BY_CYCLE:
        name, chart = indicator.name, charts.get(indicator.name, Chart())
        troubles = [f for f in faults if f.signal in (*indicator.probes, "phase")]
        # Ammonium that is left over inflates the load, which the release is judged against.
        misled = name == "po4_release" and after.get("nitrification", Chart()).warning
        if misled or any(fault.kind in _CREEPING for fault in troubles):
            after[name] = chart.doubted()
        elif not troubles and (reading := indicator.reading(time_s, values, reactor.signals)):
            enough = _enough(indicator, reactor.selection.target_mlss_g_l)
            reading = reading._replace(sisters=sisters.get(name, math.nan), enough=enough)
            after[name] = chart.after(indicator.design, reading)
    return after


@lru_cache(maxsize=64)  # results are edited and deleted, so they are charted anew at each change
def of_analyses(results: tuple[LabResult, ...], target_mlss_g_l: float | None) -> Charts:
    """From results in the order of their sampling."""
    charts = {}
    for indicator in BY_ANALYSIS:
        chart, enough = Chart(), _enough(indicator, target_mlss_g_l)
        for result in results:
            if (value := indicator.of(result)) is not None:
                reading = Reading(result.sampled_s, indicator.charted(value), enough=enough)
                chart = chart.after(indicator.design, reading)
        charts[indicator.name] = chart
    return charts


def _enough(indicator: Indicator, target_mlss_g_l: float | None) -> float:
    """A bed that is thinned to its target is not failing."""
    if target_mlss_g_l is None or indicator.name not in _ON_MLSS:
        return math.inf
    return indicator.charted(target_mlss_g_l)

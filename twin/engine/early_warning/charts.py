"""One reactor's charts, taken on by a cycle or drawn up from its lab results."""

import math
from collections.abc import Mapping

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


class LabCharts:
    """Results may come late, be edited or be deleted. The charts are redone from there on."""

    def __init__(self, reactor: ReactorConfig) -> None:
        self._target_g_l = reactor.selection.target_mlss_g_l
        self._results: list[LabResult] = []
        self._charts: list[Charts] = [{}]  # after none of them, after the first, and so on

    def of(self, results: list[LabResult]) -> Charts:
        """From results in the order of their sampling."""
        same = min(len(results), len(self._results))
        if results[:same] != self._results[:same]:
            same = next(at for at in range(same) if results[at] != self._results[at])
        if same < len(results):
            self._results, self._charts = results, self._charts[: same + 1]
            for result in results[same:]:
                self._charts.append(self._after(self._charts[-1], result))
        return self._charts[len(results)]

    def _after(self, charts: Charts, result: LabResult) -> Charts:
        after = dict(charts)
        for indicator in BY_ANALYSIS:
            if (value := indicator.of(result)) is not None:
                chart, enough = charts.get(indicator.name), _enough(indicator, self._target_g_l)
                reading = Reading(result.sampled_s, indicator.charted(value), enough=enough)
                after[indicator.name] = (chart or Chart()).after(indicator.design, reading)
        return after


def _enough(indicator: Indicator, target_mlss_g_l: float | None) -> float:
    """A bed that is thinned to its target is not failing."""
    if target_mlss_g_l is None or indicator.name not in _ON_MLSS:
        return math.inf
    return indicator.charted(target_mlss_g_l)

"""What a reactor's charts say: its warnings, and the columns that draw them."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo

from connectors.clock import DAY_S
from soft_sensors.control_chart import ALONE, ONSET, Chart
from twin.engine.early_warning.charts import Charts
from twin.engine.early_warning.indicators import BY_ANALYSIS, INDICATORS, Indicator
from twin.engine.signals.faults import listed
from twin.engine.wording import ACTIONS, condition
from twin.reasons import Reason, because
from twin.records import Value
from twin.views import Condition

# Assumed. A warning lapses when its last reading is this old.
CYCLE_SPEAKS_S, ANALYSIS_SPEAKS_S = 3 * DAY_S, 60 * DAY_S
SISTERS_ANALYSIS_S = 10 * DAY_S  # a sister's analysis is compared if it is this near in time


def warned(charts: Charts, now_s: float) -> list[Indicator]:
    """The indicators whose warning stands. The lab overrules the solids probe."""
    return [
        indicator
        for indicator in INDICATORS
        if _stands(indicator, charts, now_s)
        and not (indicator.name == "solids" and _lab_disagrees(charts))
    ]


def columns(charts: Charts, shown_s: Mapping[str, float], now_s: float) -> dict[str, Value]:
    """A trend is given only if it has another last reading than the one that was shown."""
    values: dict[str, Value] = {"warned": listed(each.name for each in warned(charts, now_s))}
    for indicator in INDICATORS:
        chart, pct = charts.get(indicator.name), math.nan
        if chart and chart.time_s != shown_s.get(indicator.name):
            pct = _of_normal_pct(indicator, chart)
        values[f"{indicator.name}_of_normal_pct"] = round(pct, 1) if math.isfinite(pct) else None
    return values


def conditions(
    charts: Charts, sisters: Sequence[Charts], now_s: float, zone: tzinfo
) -> list[Condition]:
    """One for each topic: what changed and since when, whom it concerns, and the likely causes."""
    topics: dict[str, list[Indicator]] = {}
    for indicator in warned(charts, now_s):
        topics.setdefault(indicator.topic, []).append(indicator)
    found = []
    for topic, indicators in topics.items():
        told = {_shared(indicator, charts[indicator.name], sisters) for indicator in indicators}
        scope = "alone" if False in told else "shared" if True in told else "uncompared"
        reasons = [_change(indicator, charts[indicator.name], zone) for indicator in indicators]
        reasons += [because("solids_unconfirmed")] * ([i.name for i in indicators] == ["solids"])
        cause = because(f"{topic}_{'shared' if scope == 'shared' else 'own'}")
        reasons += [because(f"sisters_{scope}"), cause]
        action = ACTIONS[cause["code"]]
        found.append(condition(f"process:{topic}", "process", "medium", *reasons, action=action))
    solids = next(indicator for indicator in INDICATORS if indicator.name == "solids")
    if _stands(solids, charts, now_s) and _lab_disagrees(charts):
        reason = because("solids_contradicted", pct=100 - _of_normal_pct(solids, charts["solids"]))
        found.append(condition("sensor:solids", "sensor", "low", reason))
    return found


def _stands(indicator: Indicator, charts: Charts, now_s: float) -> bool:
    chart = charts.get(indicator.name)
    speaks_s = ANALYSIS_SPEAKS_S if indicator in BY_ANALYSIS else CYCLE_SPEAKS_S
    return chart is not None and chart.warning and now_s - chart.time_s <= speaks_s


def _lab_disagrees(charts: Mapping[str, Chart]) -> bool:
    """A sample from after the probe had clearly fallen shows no fall."""
    probe, lab = charts["solids"], charts.get("mlss", Chart())
    late = lab.time_s > (probe.since_s + probe.time_s) / 2
    return late and lab.departure > ONSET * probe.smoothed[ALONE]


def _shared(indicator: Indicator, chart: Chart, sisters: Sequence[Charts]) -> bool | None:
    if indicator not in BY_ANALYSIS:
        return chart.shared
    # Samples are few and seldom taken together, so a sister's only tells where to look.
    others = [each[indicator.name] for each in sisters if indicator.name in each]
    near = [o for o in others if abs(o.time_s - chart.time_s) < SISTERS_ANALYSIS_S]
    falls = [o.value - o.normal for o in near if math.isfinite(o.normal)]
    return max(falls) < (chart.value - chart.normal) / 2 if falls else None


def _of_normal_pct(indicator: Indicator, chart: Chart) -> float:
    return 100 * indicator.plain(chart.value) / (indicator.plain(chart.normal) or math.nan)


def _change(indicator: Indicator, chart: Chart, zone: tzinfo) -> Reason:
    return because(
        f"{indicator.name}_changed",
        # The reader has the lab's report, so its own figure is given, and not a smoothed one.
        value=indicator.plain(chart.last if indicator in BY_ANALYSIS else chart.value),
        normal=indicator.plain(chart.normal),
        since=datetime.fromtimestamp(chart.since_s, zone).date().isoformat(),
    )

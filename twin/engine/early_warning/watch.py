"""The early warnings of a whole plant. They mark records and alarm, and change no estimate."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from soft_sensors.control_chart import Chart
from twin.config import Config
from twin.engine.early_warning import verdicts
from twin.engine.early_warning.charts import Charts, LabCharts, after_cycle, basis_of
from twin.engine.early_warning.indicators import BY_CYCLE, COLUMNS
from twin.engine.quality.sisters import NEAR_S, REVISABLE_CYCLES
from twin.lab import LabResult
from twin.records import CycleRecord, Value
from twin.views import Condition


@dataclass(frozen=True, slots=True, kw_only=True)
class _Judged:
    """A cycle, with all that takes the charts from the one before to this one."""

    start_s: float
    time_s: float  # when it settled
    values: dict[str, Value]
    sisters: dict[str, float]
    read_s: dict[str, float]  # by indicator: the time of its last reading
    marks: dict[str, Value]  # what its record gets
    charts: Charts


@dataclass(slots=True, kw_only=True)
class _History:
    """One reactor's last cycles, which late data may still change, and its charts before them."""

    basis: list[str]
    before: Charts = field(default_factory=dict)
    cycles: list[_Judged] = field(default_factory=list)
    lab_from_s: float = -math.inf  # earlier samples were forgotten on request

    def charts(self, time_s: float = math.inf) -> Charts:
        return next((c.charts for c in reversed(self.cycles) if c.time_s <= time_s), self.before)


class ProcessWatch:
    """Takes records in the order in which their settling started."""

    def __init__(self, config: Config) -> None:
        self._reactors = {reactor.name: reactor for reactor in config.reactors}
        self._zone = config.plant.zone
        self._histories = {r.name: _History(basis=basis_of(r)) for r in config.reactors}
        self._absent: dict[str, Any] = {}  # the state of reactors that are not configured
        self._lab: dict[str, list[LabResult]] = {}
        self._lab_charts = {reactor.name: LabCharts(reactor) for reactor in config.reactors}

    def set_lab(self, results: Sequence[LabResult]) -> None:
        """All lab results of the plant, as they now stand."""
        ordered = sorted(results, key=lambda result: result.sampled_s)
        self._lab = {name: [r for r in ordered if r.reactor == name] for name in self._reactors}

    def review(self, record: CycleRecord) -> CycleRecord:
        """The record with its trends and warnings. A revision keeps the first verdict."""
        time_s, history = record.values["settle_start"], self._histories.get(record.reactor)
        if history is None or not isinstance(time_s, float):
            return record
        key = (record.start_s, time_s)
        judged = next((c for c in history.cycles if (c.start_s, c.time_s) == key), None)
        marks = dict((judged or self._judge(record, time_s)).marks)
        said = (record.values["warnings"], marks["warnings"])
        marks["warnings"] = " ".join(str(text) for text in said if text) or None
        return replace(record, values=record.values | marks)

    def conditions(self, reactor: str, now_s: float) -> list[Condition]:
        """The warnings that stand at that time."""
        charts = self._charts(reactor, now_s)
        if not any(chart.warning for chart in charts.values()):
            return []
        sisters = [self._charts(name, now_s) for name in self._reactors if name != reactor]
        return verdicts.conditions(charts, sisters, now_s, self._zone)

    def rewind(self, reactor: str, time_s: float) -> None:
        """Take back this reactor's cycles that settled after that time, to review them again."""
        cycles = self._histories[reactor].cycles
        cycles[:] = [cycle for cycle in cycles if cycle.time_s <= time_s]

    def forget(self, reactor: str) -> None:
        """Take the reactor as it is from now on as normal."""
        old = self._histories[reactor]
        last_s = old.cycles[-1].time_s if old.cycles else old.lab_from_s
        self._histories[reactor] = _History(basis=old.basis, lab_from_s=last_s)

    def state(self) -> dict[str, Any]:
        """By reactor, for a checkpoint. The charts of the last cycles follow from the rest."""
        return self._absent | {
            name: {
                "basis": history.basis,
                "before": {key: asdict(chart) for key, chart in history.before.items()},
                "cycles": [asdict(replace(cycle, charts={})) for cycle in history.cycles],
                "lab_from_s": history.lab_from_s,
            }
            for name, history in self._histories.items()
        }

    @classmethod
    def restore(cls, config: Config, state: dict[str, Any]) -> Self:
        """The inverse of `state`, under the configuration as it is now."""
        watch = cls(config)
        watch._absent = dict(state)
        for reactor in config.reactors:
            saved = watch._absent.pop(reactor.name, None)
            if saved := watch._absent.pop(reactor.former_name or "", saved):
                watch.take_over(reactor.name, saved)
        return watch

    def take_over(self, name: str, saved: dict[str, Any]) -> None:
        """Go on from one reactor's part of a `state`, which may be another run's."""
        reactor = self._reactors[name]
        history = _History(basis=basis_of(reactor), lab_from_s=saved["lab_from_s"])
        self._histories[name] = history
        if saved["basis"] != history.basis:
            return
        history.before = {key: Chart(**fields) for key, fields in saved["before"].items()}
        for cycle in (_Judged(**fields) for fields in saved["cycles"]):
            charts = after_cycle(
                history.charts(), reactor, cycle.time_s, cycle.values, cycle.sisters
            )
            history.cycles.append(replace(cycle, charts=charts))

    def _judge(self, record: CycleRecord, time_s: float) -> _Judged:
        name, history = record.reactor, self._histories[record.reactor]
        # The reactor may have aerated and settled again, or its time was set back.
        cycles = history.cycles = [c for c in history.cycles if c.start_s < record.start_s]
        shown_s = cycles[-1].read_s if cycles else {}
        values = {key: record.values[key] for key in COLUMNS if record.values["complete"]}
        values["faults"] = record.values["faults"]
        sisters = self._sisters(name, time_s)
        judged = _Judged(
            start_s=record.start_s,
            time_s=time_s,
            values=values,
            sisters=sisters,
            read_s={},
            marks={},
            charts=after_cycle(history.charts(), self._reactors[name], time_s, values, sisters),
        )
        cycles.append(judged)
        if len(cycles) > REVISABLE_CYCLES:
            history.before = cycles.pop(0).charts
        charts = self._charts(name, time_s)
        judged.read_s.update({key: chart.time_s for key, chart in charts.items()})
        judged.marks.update(verdicts.columns(charts, shown_s, time_s))
        standing = self.conditions(name, time_s)
        judged.marks["warnings"] = " ".join(each["message"] for each in standing)
        return judged

    def _charts(self, reactor: str, time_s: float) -> Charts:
        history = self._histories[reactor]
        known = [
            result
            for result in self._lab.get(reactor, ())
            if result.sampled_s > history.lab_from_s and result.known_s <= time_s
        ]
        return history.charts(time_s) | self._lab_charts[reactor].of(known)

    def _sisters(self, reactor: str, time_s: float) -> dict[str, float]:
        """Their median departure from normal, as it was then. One that is sick is left out."""
        others = [h.charts(time_s) for name, h in self._histories.items() if name != reactor]
        departures = {}
        for name in (indicator.name for indicator in BY_CYCLE):
            near = [o[name] for o in others if name in o and time_s - o[name].time_s < NEAR_S]
            sound = [c.departure for c in near if not (c.warning and c.shared is False)]
            if sound := [departure for departure in sound if math.isfinite(departure)]:
                departures[name] = statistics.median(sound)
        return departures

"""Which points are due to InfluxDB, given what was queued before."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from twin.config import Config
from twin.records import CycleRecord, Record
from twin.store.outputs.points import profile_lines, record_lines, signal_lines
from twin.views import CycleDetail, Snapshot

REVISABLE_CYCLES = 4  # per reactor; the engine revises only the last two


class Exporter:
    """Signals and profiles go out as they become known, and once more when their cycle ends."""

    def __init__(self, config: Config, state: dict[str, Any] | None = None) -> None:
        self._config = config
        self.state = state or {"fields": {}, "signals_s": {}, "profiles_s": {}}

    def of_records(self, records: Iterable[Record]) -> list[str]:
        """Lines for what the engine has just given."""
        if self._config.influxdb is None:
            return []
        lines = []
        for record in records:
            if isinstance(record, CycleRecord):
                lines += self._of_cycle(record)
            else:
                lines += record_lines(self._config.plant, record)
        return lines

    def of_snapshots(self, snapshots: Mapping[str, Snapshot]) -> list[str]:
        """Lines for what is new in the running cycles."""
        if self._config.influxdb is None:
            return []
        return [
            line
            for reactor, snapshot in snapshots.items()
            if snapshot["time_s"] is not None
            for line in self._series(reactor, snapshot, snapshot["time_s"], again=False)
        ]

    def _of_cycle(self, record: CycleRecord) -> list[str]:
        by_start: dict[str, list[str]] = self.state["fields"].setdefault(record.reactor, {})
        key = repr(float(record.start_s))
        written = by_start.get(key, [])
        lines = record_lines(self._config.plant, record, written)
        known = [name for name, value in record.values.items() if value is not None]
        by_start[key] = sorted({*written, *known})
        for old in sorted(by_start, key=float)[:-REVISABLE_CYCLES]:
            del by_start[old]
        if record.detail is not None:
            end_s = record.values["end"]
            just_ended = end_s is not None and "end" not in written
            times_s = record.detail["trends"]["time_s"]
            until_s = float(end_s or (times_s[-1] if times_s.size else -math.inf))
            lines += self._series(record.reactor, record.detail, until_s, again=just_ended)
        return lines

    def _series(self, reactor: str, view: CycleDetail, until_s: float, *, again: bool) -> list[str]:
        plant, settings, lines = self._config.plant, self._config.service, []
        trends, field = view["trends"], view["nitrogen"]
        if settings.write_signals and trends["time_s"].size:
            after_s = self._pass("signals_s", reactor, float(trends["time_s"][-1]))
            lines += signal_lines(plant, reactor, trends, -math.inf if again else after_s)
        if settings.write_profiles and field is not None:
            until_s = min(until_s, field["forecast_from_s"])
            after_s = self._pass("profiles_s", reactor, until_s)
            lines += profile_lines(plant, reactor, field, -math.inf if again else after_s, until_s)
        return lines

    def _pass(self, series: str, reactor: str, time_s: float) -> float:
        """Note how far a series has been queued; gives how far it had been."""
        before_s: float = self.state[series].get(reactor, -math.inf)
        self.state[series][reactor] = max(before_s, time_s)
        return before_s

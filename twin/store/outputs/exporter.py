"""Which points are due to InfluxDB, given what was queued before."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from twin.config import Config
from twin.records import CycleRecord, Record, Value
from twin.store.outputs.points import advice_lines, cycle_lines, profile_lines, signal_lines
from twin.views import CycleDetail, Snapshot

REVISABLE_CYCLES = 32  # per reactor; more than late samples can reach
INSTANT_S = 1e-5


class Exporter:
    """Signals and profiles go out as they become known, and once more when their cycle ends."""

    def __init__(self, config: Config, state: dict[str, Any] | None = None) -> None:
        self._config = config
        # By reactor: how far each series has gone out, and how often each cycle.
        parts = ("signals_s", "profiles_s", "ended_s", "revisions")
        self.state = state or {part: {} for part in parts}
        self._written_s = 0.0

    def of_records(self, records: Iterable[Record]) -> list[str]:
        """Lines for what the engine has just given."""
        if self._config.influxdb is None:
            return []
        lines = []
        for record in records:
            if isinstance(record, CycleRecord):
                lines += self._of_cycle(record)
            else:
                lines += advice_lines(self._config.plant, record)
        return lines

    def of_withdrawn(self, cycles: Iterable[CycleRecord]) -> list[str]:
        """Lines that empty the cycles which later data has shown to be none."""
        warning = "This was no cycle of its own, as samples that came late have shown."
        values: dict[str, Value] = {"end": None, "warnings": warning}
        return self.of_records(replace(cycle, values=values, detail=None) for cycle in cycles)

    def rewind(self, reactor: str, time_s: float) -> None:
        """This reactor's series are due again from that time on."""
        for series in ("signals_s", "profiles_s", "ended_s"):
            self.state[series][reactor] = min(
                self.state[series].get(reactor, -math.inf), time_s - 1
            )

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
        revisions: dict[str, int] = self.state["revisions"].setdefault(record.reactor, {})
        key = repr(float(record.start_s))
        revisions[key] = revisions.get(key, 0) + 1
        self._written_s = max(time.time(), self._written_s + INSTANT_S)
        lines = cycle_lines(self._config.plant, record, revisions[key], self._written_s)
        for old in sorted(revisions, key=float)[:-REVISABLE_CYCLES]:
            del revisions[old]
        if record.detail is not None:
            end_s = float(record.values["end"] or -math.inf)
            just_ended = end_s > self._pass("ended_s", record.reactor, end_s)
            times_s = record.detail["trends"]["time_s"]
            until_s = max(end_s, float(times_s[-1]) if times_s.size else -math.inf)
            lines += self._series(record.reactor, record.detail, until_s, again=just_ended)
        return lines

    def _series(self, reactor: str, view: CycleDetail, until_s: float, *, again: bool) -> list[str]:
        plant, settings, lines = self._config.plant, self._config.service, []
        trends, field = view["trends"], view["nitrogen"]
        if settings.write_signals and trends["time_s"].size:
            after_s = self._pass("signals_s", reactor, float(trends["time_s"][-1]))
            lines += signal_lines(
                plant, reactor, trends, -math.inf if again else after_s, again=again
            )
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

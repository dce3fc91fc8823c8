"""Drift of a probe, seen against the sister reactors that treat the same sewage (§6.7).

Reactors differ for good reasons, so each is compared with how it used to differ from each sister.
A verdict marks the record and alarms; it never changes an estimate.
"""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from connectors.clock import DAY_S
from twin.engine.signals.faults import Fault, listed, parse_faults
from twin.engine.signals.trace import robust_norm
from twin.records import CycleRecord

# All assumed. By signal: the column compared, and the least departure that counts, in mg/L.
WATCHED = {
    "ammonium": ("nh4_end_mg_l", 0.8),
    "nitrate": ("no3_end_mg_l", 1.2),
}
NEAR_S = 8 * 3600.0
NORM_CYCLES = 16
MEMORY_CYCLES = 120
LASTING_CYCLES = 2
ROBUST_DEVIATIONS = 3.0
SLOT_S = 6 * 3600.0
REVISABLE_CYCLES = 16  # more than a day of them


@dataclass(slots=True)
class SisterWatch:
    """Takes records in the order in which their settling started."""

    latest: dict[str, dict[str, Any]] = field(default_factory=dict)  # by reactor
    # By reactor, sister and signal: when, and by how much they differed.
    gaps: dict[str, list[list[float]]] = field(default_factory=dict)
    # By reactor: each cycle's start, its drifting signals, and when it settled.
    drifting: dict[str, list[list[Any]]] = field(default_factory=dict)
    earlier: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # before `latest`

    def rewind(self, reactor: str, time_s: float) -> None:
        """Take back this reactor's cycles that settled after that time, to review them again."""
        verdicts = self.drifting.get(reactor, [])
        first_s = min((v[0] for v in verdicts if v[2] > time_s), default=math.inf)
        verdicts[:] = [verdict for verdict in verdicts if verdict[0] < first_s]
        for key, gaps in self.gaps.items():
            if key.partition("\n")[0] == reactor:
                gaps[:] = [gap for gap in gaps if gap[0] < first_s]
        self._keep(reactor, [seen for seen in self._seen(reactor) if seen["time_s"] <= time_s])

    def forget(self, reactor: str) -> None:
        """Forget how this reactor used to differ from its sisters."""
        self.gaps = {k: gaps for k, gaps in self.gaps.items() if reactor not in k.split("\n")[:2]}
        self.drifting.pop(reactor, None)
        self._keep(reactor, [])

    def rename(self, old: str, new: str) -> None:
        """Go on under a new name."""
        self.forget(new)
        self._keep(new, self._seen(old))
        self.drifting[new] = self.drifting.get(old, [])
        for key, gaps in list(self.gaps.items()):
            *pair, signal = key.split("\n")
            self.gaps["\n".join([*(new if name == old else name for name in pair), signal])] = gaps
        self.forget(old)

    def review(self, record: CycleRecord) -> CycleRecord:
        """The record, with any drift added to its faults. A revision keeps the first verdict."""
        verdicts = self.drifting.setdefault(record.reactor, [])
        signals = next((v[1] for v in verdicts if v[0] == record.start_s), None)
        if signals is None:
            signals = self._judge(record)
            verdict = [record.start_s, signals, settled_s(record)]
            verdicts[:] = [*verdicts[-REVISABLE_CYCLES:], verdict]
        if not signals:
            return record
        faults = {*parse_faults(record.values["faults"]), *(Fault(s, "drift") for s in signals)}
        return replace(record, values=record.values | {"faults": listed(sorted(faults))})

    def faults(self, reactor: str) -> list[Fault]:
        """What the reactor's latest cycle showed."""
        verdicts = self.drifting.get(reactor)
        return [Fault(signal, "drift") for signal in verdicts[-1][1]] if verdicts else []

    def _judge(self, record: CycleRecord) -> list[str]:
        values = record.values
        if not values["complete"]:
            return []
        faulty = {fault.signal for fault in parse_faults(values["faults"]) if fault.kind != "spike"}
        own: dict[str, Any] = {
            signal: values[column]
            for signal, (column, _) in WATCHED.items()
            if values[column] is not None and signal not in faulty and values["weather"] == "dry"
        }
        drifting = [signal for signal in own if self._departs(record, signal, own[signal])]
        sound = {signal: value for signal, value in own.items() if signal not in drifting}
        seen = {"time_s": settled_s(record), **sound}
        self._keep(record.reactor, [*self._seen(record.reactor)[-REVISABLE_CYCLES:], seen])
        return drifting

    def _seen(self, reactor: str) -> list[dict[str, Any]]:
        """What the reactor's recent cycles ended at, oldest first."""
        latest = [self.latest[reactor]] if reactor in self.latest else []
        return [*self.earlier.get(reactor, []), *latest]

    def _keep(self, reactor: str, seen: list[dict[str, Any]]) -> None:
        self.earlier[reactor] = seen[:-1]
        self.latest.pop(reactor, None)
        if seen:
            self.latest[reactor] = seen[-1]

    def _departs(self, record: CycleRecord, signal: str, value: float) -> bool:
        directions, time_s = [], settled_s(record)
        for sister in self.latest:
            # A cycle that arrives late meets its sisters as they were at its own time.
            before = [seen for seen in self._seen(sister) if seen["time_s"] <= time_s]
            seen = before[-1] if before else {}
            near = time_s - seen.get("time_s", -math.inf) < NEAR_S
            if sister != record.reactor and signal in seen and near:
                gaps = self.gaps.setdefault(f"{record.reactor}\n{sister}\n{signal}", [])
                gaps[:] = [*gaps[1 - MEMORY_CYCLES :], [record.start_s, value - seen[signal]]]
                directions.append(_direction(gaps, WATCHED[signal][1]))
        # With two reactors nothing tells which is wrong; the first to depart is named.
        return bool(directions) and abs(sum(directions)) == len(directions)


def settled_s(record: CycleRecord) -> float:
    """The moment by which records are ordered among sisters."""
    moment = record.values["settle_start"]
    return moment if isinstance(moment, float) else record.start_s


def in_order(records: Iterable[CycleRecord]) -> list[CycleRecord]:
    """As `SisterWatch` takes them. Revisions of one cycle keep their order."""
    return sorted(records, key=lambda record: (settled_s(record), record.reactor))


def review_sisters(records: Sequence[CycleRecord]) -> list[CycleRecord]:
    """One plant's finished records, in the order given, with drift added to their faults."""
    watch = SisterWatch()
    reviewed = {(r.reactor, r.start_s): watch.review(r) for r in in_order(records)}
    return [reviewed[record.reactor, record.start_s] for record in records]


def _direction(gaps: list[list[float]], least_mg_l: float) -> float:
    """1 or −1 if the last gaps all lie beyond their norm on that side, else 0."""
    if len(gaps) < NORM_CYCLES + LASTING_CYCLES:
        return 0.0
    time_s, gap_mg_l = np.array(gaps).T
    # Sisters are fed in turn, so the daily load pattern gives each hour a gap of its own.
    slots = (time_s % DAY_S // SLOT_S).astype(int)
    residual = gap_mg_l.copy()
    for slot in set(slots.tolist()):
        norm = gap_mg_l[:-LASTING_CYCLES][slots[:-LASTING_CYCLES] == slot]
        residual[slots == slot] -= statistics.median(norm if norm.size >= 4 else gap_mg_l)
    _, spread = robust_norm(residual[:-LASTING_CYCLES].tolist())
    latest = residual[-LASTING_CYCLES:]
    sides = np.sign(latest) * (np.abs(latest) > max(ROBUST_DEVIATIONS * spread, least_mg_l))
    return float(math.trunc(sides.mean()))

"""From the journal through the engine to the store, one step at a time.

Results, outbox, checkpoint and the place in the journal are committed together. Whatever a crash
interrupts is therefore done again from the journal, with the same outcome.
"""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

from connectors.clock import DAY_S
from connectors.samples import Sample
from twin.config import Config
from twin.engine import PlantEngine
from twin.engine.recording.cycle_record import as_issued
from twin.lab import LabResult
from twin.records import Advice, CycleRecord, Record
from twin.service.follower import Follower
from twin.service.live_snapshot import aged, with_notice, with_standing
from twin.service.losses import DAMAGED
from twin.service.ordering import Supply
from twin.service.progress import CHECKPOINT, PROGRESS, REACHED, WATERMARK, View
from twin.service.routing import is_simulated
from twin.store import Store
from twin.store.health import Gap
from twin.store.learned import save_learned, saved_learned
from twin.store.operators import Request
from twin.store.outputs.exporter import Exporter
from twin.store.queues import Entry
from twin.views import Snapshot

log = logging.getLogger(__name__)

BATCH_SAMPLES = 50_000
CHECKPOINT_EVERY_S = 300.0
CHECKPOINT_SAMPLES = 200_000
SNAPSHOT_SHARE = 0.2  # of the time, at most, goes to redrawing the page
NOTICE_STANDS_S = 3600.0
ALL_WHOLE: Mapping[str, Supply] = MappingProxyType({})


@dataclass(slots=True)
class _Unsaved:
    records: list[Record] = field(default_factory=list)
    withdrawn: list[CycleRecord] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    samples: int = 0


class Processor:
    """Owns the engine. Use it from one thread; others may read `view`."""

    def __init__(self, config: Config, store: Store, *, live: bool = True) -> None:
        self._config, self._store = config, store
        progress, checkpoint = store.document(PROGRESS) or {}, store.read_bytes(CHECKPOINT)
        if checkpoint is None:
            self._engine = PlantEngine(config, live=live)
        else:
            self._engine = PlantEngine.restore(config, checkpoint, live=live)
        self._exporter = Exporter(config, progress.get("exporter"))
        self._entry_id: int = progress.get("entry_id", 0)
        self._followers = {
            r.name: Follower(config, r, self._engine, store) for r in config.reactors
        }
        self._absent = self._resume(progress)
        self._inherited = saved_learned(store)
        for name, follower in self._followers.items():
            follower.inherited = self._inherited.get(name)
        self._readers: dict[str, list[Follower]] = {}  # by tag
        for follower in self._followers.values():
            for tag in follower.tags:
                self._readers.setdefault(tag, []).append(follower)
        self._noticed_s: float | None = None
        self._paused = checkpoint is not None and config.service.speed != 1
        self._unsaved = _Unsaved()
        self._redraw_every_s = max(1.0, 5 / config.service.speed)
        self._lab_revision = -1
        self._snapshots: dict[str, Snapshot] = {}
        self._shown: object = None
        self._redraw = self._moved = True
        self._redrawn_s = self._committed_s = -math.inf
        self._redraw_cost_s = 0.0
        self._lost_ids = set[int]()
        self.view = View()
        if not all(store.read_bytes(name, or_spare=False) for name in (CHECKPOINT, PROGRESS)):
            self._recover()

    def step(self, wall_s: float, supplies: Mapping[str, Supply] = ALL_WHOLE) -> bool:
        """Do what is due, given that all that arrived by `wall_s` is in the journal.

        Gives whether more is waiting. After a StoreError it may simply be called again.
        """
        if self._paused:  # a simulator may have stood still for as long as the twin did
            for follower in self._followers.values():
                follower.ordering.front.paused_until_s = wall_s
            self._paused = False
        if self._is_urgent():
            self.commit(wall_s)  # the last try failed
        entered = self._take_entries_of_people()
        behind = self._take_samples(wall_s, supplies)
        urgent = entered or self._is_urgent()
        due = abs(wall_s - self._committed_s) >= CHECKPOINT_EVERY_S  # the clock may be set back
        due |= self._unsaved.samples >= CHECKPOINT_SAMPLES
        modelled = []
        if urgent or (due and self._moved):
            modelled = self._unsaved.entries
            self.commit(wall_s)
        self._show(wall_s, at_once=urgent and not behind)
        if len(modelled) > 1:
            self._store.journal.merge(modelled)
        return behind

    def commit(self, wall_s: float) -> None:
        """Store everything so far in one transaction, and forget what is past retention."""
        store, unsaved = self._store, self._unsaved
        checkpoint = self._engine.checkpoint()
        states = {name: follower.state() for name, follower in self._followers.items()}
        progress = {
            "entry_id": self._entry_id,
            "reactors": self._absent | states,
            "exporter": self._exporter.state,
        }
        waiting = {name: f.inherited for name, f in self._followers.items() if f.inherited}
        with store.transaction():
            self._forget(wall_s)
            for record in unsaved.withdrawn:
                store.cycles.remove(record.reactor, record.start_s)
            store.save(unsaved.records)
            store.outbox.add(unsaved.lines)
            store.journal.note_gaps(unsaved.gaps)
            store.requests.done(unsaved.requests)
            for follower in self._followers.values():
                follower.last_day.save()
            for reactor, notice in self._engine.notices.items() if self._noticed_s is None else ():
                log.warning("%s: %s", reactor, notice)
                details = {"reason": notice, "learned": []}
                now_s = self._now_s(wall_s) or wall_s
                store.audit.add(now_s, "twin", "configuration-changed", reactor, details)
            store.save_bytes(CHECKPOINT, checkpoint)
            store.save_document(PROGRESS, progress)
            if len(waiting) < len(self._inherited):
                save_learned(store, waiting)
        for follower in self._followers.values():
            follower.last_day.saved()
        _log(unsaved.records)
        self._unsaved, self._moved, self._inherited = _Unsaved(), False, waiting
        self._committed_s, self._noticed_s = wall_s, self._noticed_s or wall_s

    def _resume(self, progress: dict[str, Any]) -> dict[str, Any]:
        """Gives the states of the reactors that are not in the configuration at present."""
        states = dict(progress.get("reactors", {}))
        for reactor in self._config.reactors:
            follower = self._followers[reactor.name]
            if reactor.former_name in states:
                states[reactor.name] = states.pop(reactor.former_name)
            if reactor.name in states:
                follower.restore(states.pop(reactor.name))
        return states

    def _recover(self) -> None:
        """One of the two that belong together is damaged, or the store is new.

        The engine is brought to where the last good progress stood, and the journal gives the rest.
        """
        self._take_lab()
        for follower in self._followers.values():
            follower.recover()
        self._engine.cycles(self._reached_s())  # these are on record
        self._lab_revision = -1  # so that the first step commits
        reached_s = [f.reached_s for f in self._followers.values() if math.isfinite(f.reached_s)]
        if reached_s and not self._entry_id:
            self._entry_id = self._store.journal.id_before(min(reached_s))

    def _is_urgent(self) -> bool:
        return bool(self._unsaved.records or self._unsaved.requests or self._unsaved.withdrawn)

    def _forget(self, wall_s: float) -> None:
        settings = self._config.service
        before_s = wall_s - DAY_S * settings.journal_days
        self._store.journal.forget(before_s=before_s, up_to_id=self._entry_id)
        before_s = min(self._reached_s(), wall_s) - DAY_S * settings.detail_days
        self._store.cycles.forget_details(before_s)
        self._store.advice.forget_provisional(before_s)

    def _take_lab(self) -> bool:
        names = {reactor.name for reactor in self._config.reactors}
        revision = sum(self._store.revisions().get(topic, 0) for topic in ("lab", "findings"))
        entered = revision != self._lab_revision
        if entered:
            results = [fields for fields in self._store.lab.all() if fields["reactor"] in names]
            self._engine.set_lab([LabResult.from_dict(fields) for fields in results])
            self._engine.set_findings(self._store.findings.all())
            self._lab_revision = revision
        return entered

    def _take_entries_of_people(self) -> bool:
        names, entered = self._followers.keys(), self._take_lab()
        for request in self._store.requests.waiting():
            if request.reactor in names:
                self._followers[request.reactor].reset_learning()
                log.info("%s: learning was reset", request.reactor)
            self._unsaved.requests.append(request)
        self._redraw |= entered or bool(self._unsaved.requests)
        return entered

    def _take_samples(self, wall_s: float, supplies: Mapping[str, Supply]) -> bool:
        entries = self._store.journal.after(self._entry_id, BATCH_SAMPLES)
        self._note_lost_entries(wall_s)
        for entry in entries:
            parts: dict[Follower, list[Sample]] = {}
            for sample in entry.block:
                for follower in self._readers.get(sample.tag, ()):
                    parts.setdefault(follower, []).append(sample)
            for follower, own in parts.items():
                follower.admit(entry.source, own, entry.received_s)
                self._redraw |= follower.reached_s == -math.inf  # to show standing values
            self._entry_id, self._moved = entry.id, True
        samples = sum(len(entry.block) for entry in entries)
        self._unsaved.entries += entries
        self._unsaved.samples += samples
        behind = samples >= BATCH_SAMPLES
        if behind:  # a backlog is judged as of its own time
            wall_s, supplies = entries[-1].received_s, ALL_WHOLE
        advice: list[Record] = []
        for name, follower in self._followers.items():
            before_s = follower.reached_s
            advice += follower.step(wall_s, supplies.get(name, Supply.WHOLE))
            self._unsaved.gaps += follower.losses.gaps
            follower.losses.gaps = []
            if follower.rework or follower.reached_s != before_s:
                self._moved = self._redraw = True
        records = advice + self._changed(
            [*map(self._as_issued, self._engine.cycles(self._reached_s()))]
        )
        self._unsaved.records += records
        self._unsaved.lines += self._exporter.of_records(records)
        return behind

    def _note_lost_entries(self, wall_s: float) -> None:
        """Damaged entries leave a gap, unless the models had them before."""
        for row_id, source, first_s, last_s in self._store.damage.of("journal"):
            if row_id > self._entry_id and row_id not in self._lost_ids:
                self._lost_ids.add(row_id)
                start_s, end_s = first_s or min(self._reached_s(), wall_s), last_s or wall_s
                gap = Gap(source=source, start_s=start_s, end_s=end_s, reason=DAMAGED)
                self._unsaved.gaps.append(gap)

    def _as_issued(self, record: CycleRecord) -> CycleRecord:
        """Late data changes what is known of a cycle, and never the advice that it was given."""
        cycles, key = self._store.cycles, (record.reactor, record.start_s)
        stored = cycles.between(*key, math.nextafter(record.start_s, math.inf))
        return (
            as_issued(record, replace(stored[0], detail=cycles.detail(*key))) if stored else record
        )

    def _changed(self, cycles: list[CycleRecord]) -> list[Record]:
        """Of a reactor that was worked out again, only the cycles that differ from the store's."""
        for name, follower in self._followers.items():
            if not (rework := follower.rework):
                continue
            follower.rework = None
            last = {cycle.start_s: cycle for cycle in cycles if cycle.reactor == name}
            stored = self._store.cycles.between(name, min([rework.from_s, *last]))
            gone = [c for c in stored if c.start_s > rework.from_s and c.start_s not in last]
            self._unsaved.withdrawn += gone
            self._exporter.rewind(name, rework.late_s)
            self._unsaved.lines += self._exporter.of_withdrawn(gone)
            cycles = [cycle for cycle in cycles if cycle.reactor != name]
            cycles += [cycle for cycle in last.values() if cycle not in stored]
        return [*cycles]

    def _reached_s(self) -> float:
        return max(follower.reached_s for follower in self._followers.values())

    def _now_s(self, wall_s: float) -> float | None:
        """The plant's present, by which advice expires; None before any data."""
        fronts = [follower.ordering.front for follower in self._followers.values()]
        times_s = [s for front in fronts if math.isfinite(s := front.now_s(wall_s))]
        times_s = times_s or [s for f in fronts if math.isfinite(s := f.standing(wall_s)[1])]
        if not times_s:
            return None
        return max(times_s) if is_simulated(self._config) else wall_s

    def _show(self, wall_s: float, *, at_once: bool) -> None:
        every_s = max(self._redraw_every_s, self._redraw_cost_s / SNAPSHOT_SHARE)
        if self._redraw and (at_once or abs(wall_s - self._redrawn_s) >= every_s):
            began_s = time.perf_counter()
            drawn = self._engine.snapshots().items()
            self._snapshots = {name: self._followers[name].shown(shown) for name, shown in drawn}
            self._unsaved.lines += self._exporter.of_snapshots(self._snapshots)
            self._redrawn_s, self._redraw_cost_s = wall_s, time.perf_counter() - began_s
            self._redraw, self._shown = False, None
        followers, now_s = self._followers.values(), self._now_s(wall_s)
        snapshots = self._as_of(wall_s, now_s)
        pending_s = [s for follower in followers if (s := follower.pending_from_s) is not None]
        outcomes = next(iter(followers)).losses.counts
        self.view = View(
            snapshots=snapshots,
            wall_s=wall_s,
            plant_time_s=now_s,
            watermark_s=min([self._reached_s(), *pending_s]),
            entry_id=self._entry_id,
            failures=dict(self._engine.failures),
            counts={name: sum(f.losses.counts[name] for f in followers) for name in outcomes},
            troubles=[
                trouble for follower in followers for trouble in follower.losses.troubles(wall_s)
            ],
        )
        states = [
            (
                shown["phase"],
                len(shown["conditions"]),
                [s["state"] for s in shown["signals"].values()],
            )
            for shown in snapshots.values()
        ]
        if states != self._shown or self._unsaved.gaps:
            # These lines may be queued again after a crash, which InfluxDB does not mind.
            with self._store.transaction():
                self._store.save_snapshots(snapshots)
                self._store.save_document(WATERMARK, self._reached_s())
                self._store.save_document(REACHED, {f.name: f.reached_s for f in followers})
                self._store.outbox.add(self._unsaved.lines)
                self._store.journal.note_gaps(self._unsaved.gaps)
            self._shown, self._unsaved.lines, self._unsaved.gaps = states, [], []

    def _as_of(self, wall_s: float, now_s: float | None) -> dict[str, Snapshot]:
        settings, snapshots = self._config.service, {}
        lag_s = settings.speed * (settings.reorder_s + 2 * self._redraw_every_s)
        is_news = abs(wall_s - (self._noticed_s or wall_s)) < NOTICE_STANDS_S
        for reactor in (r for r in self._config.reactors if r.name in self._snapshots):
            front = self._followers[reactor.name].ordering.front
            snapshot = self._snapshots[reactor.name]
            if front.newest_s == -math.inf:
                snapshot = with_standing(snapshot, reactor, front.standing(wall_s)[0])
            if is_news and (notice := self._engine.notices.get(reactor.name)):
                snapshot = with_notice(snapshot, notice)
            seen_s = max(front.now_s(wall_s), now_s or -math.inf) - lag_s
            snapshots[reactor.name] = aged(snapshot, reactor, seen_s)
        return snapshots


def _log(records: list[Record]) -> None:
    for record in records:
        if isinstance(record, Advice) and record.final:
            parts = (record.reactor, record.subject, record.value, record.unit, record.status)
            log.info("%s: %s advice %.3g %s (%s)", *parts)

"""From the journal through the engine to the store, one step at a time.

Results, outbox, checkpoint and the place in the journal are committed together. Whatever a crash
interrupts is therefore done again from the journal, with the same outcome.
"""

import logging
import math
import time
from dataclasses import dataclass, field

from connectors.clock import DAY_S
from connectors.samples import Sample, SampleBlock
from twin.config import Config
from twin.engine import PlantEngine
from twin.lab import LabResult
from twin.records import Advice, Record
from twin.service.ordering import Ordering, Supply
from twin.service.present import aged, with_standing
from twin.service.progress import CHECKPOINT, PROGRESS, WATERMARK, View
from twin.store import Store
from twin.store.health import Gap
from twin.store.operators import Request
from twin.store.outputs.exporter import Exporter
from twin.store.queues import Entry
from twin.views import Snapshot

log = logging.getLogger(__name__)

BATCH_SAMPLES = 50_000
CHECKPOINT_EVERY_S = 300.0
CHECKPOINT_SAMPLES = 200_000
SNAPSHOT_SHARE = 0.2  # of the time, at most, goes to redrawing the page


@dataclass(slots=True)
class _Unsaved:
    records: list[Record] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    samples: int = 0


class Processor:
    """Owns the engine. Use it from one thread; others may read `view`."""

    def __init__(self, config: Config, store: Store, *, live: bool = True) -> None:
        self._config, self._store = config, store
        self._ordering = Ordering(config)
        progress, checkpoint = store.document(PROGRESS), store.read_bytes(CHECKPOINT)
        if checkpoint is None:
            self._engine = PlantEngine(config, live=live)
            self._exporter, self._entry_id = Exporter(config), 0
        else:
            self._engine = PlantEngine.restore(config, checkpoint, live=live)
            self._ordering.restore(progress["ordering"])
            self._exporter = Exporter(config, progress["exporter"])
            self._entry_id = progress["entry_id"]
        self._unsaved = _Unsaved()
        self._redraw_every_s = max(1.0, 5 / config.service.speed)
        self._lab_revision = -1
        self._snapshots: dict[str, Snapshot] = {}
        self._shown: object = None
        self._redraw = self._moved = True
        self._redrawn_s = self._committed_s = -math.inf
        self._redraw_cost_s = 0.0
        self.view = View()

    def step(self, wall_s: float, supply: Supply) -> bool:
        """Do what is due, given that all that arrived by `wall_s` is in the journal.

        Gives whether more is waiting. After a StoreError it may simply be called again.
        """
        if self._unsaved.records or self._unsaved.requests:
            self.commit(wall_s)  # the last try failed
        entered = self._take_entries_of_people()
        behind = self._take_samples(wall_s, supply)
        urgent = entered or bool(self._unsaved.records or self._unsaved.requests)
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
        progress = {
            "entry_id": self._entry_id,
            "ordering": self._ordering.state(),
            "exporter": self._exporter.state,
        }
        with store.transaction():
            self._forget(wall_s)
            store.save(unsaved.records)
            store.outbox.add(unsaved.lines)
            store.journal.note_gaps(unsaved.gaps)
            store.requests.done(unsaved.requests)
            store.save_bytes(CHECKPOINT, checkpoint)
            store.save_document(PROGRESS, progress)
        _log(unsaved.records)
        self._unsaved, self._moved = _Unsaved(), False
        self._committed_s = wall_s

    def _forget(self, wall_s: float) -> None:
        settings = self._config.service
        before_s = wall_s - DAY_S * settings.journal_days
        self._store.journal.forget(before_s=before_s, up_to_id=self._entry_id)
        before_s = self._ordering.watermark_s - DAY_S * settings.detail_days
        self._store.cycles.forget_details(before_s)
        self._store.advice.forget_provisional(before_s)

    def _take_entries_of_people(self) -> bool:
        names = {reactor.name for reactor in self._config.reactors}
        revision = self._store.revisions().get("lab", 0)
        entered = revision != self._lab_revision
        if entered:
            results = [fields for fields in self._store.lab.all() if fields["reactor"] in names]
            self._engine.set_lab([LabResult.from_dict(fields) for fields in results])
            self._lab_revision = revision
        for request in self._store.requests.waiting():
            if request.reactor in names:
                self._engine.reset_learning(request.reactor)
                log.info("%s: learning was reset", request.reactor)
            self._unsaved.requests.append(request)
        self._redraw |= entered or bool(self._unsaved.requests)
        return entered

    def _take_samples(self, wall_s: float, supply: Supply) -> bool:
        entries = self._store.journal.after(self._entry_id, BATCH_SAMPLES)
        blocks = []
        for entry in entries:
            block, gap = self._ordering.admit(entry)
            blocks.append(block)
            if gap:
                self._unsaved.gaps.append(gap)
        if entries:
            self._engine.push(SampleBlock.join(blocks))
            self._entry_id, self._moved = entries[-1].id, True
            self._redraw |= self._ordering.watermark_s == -math.inf  # to show standing values
        samples = sum(len(entry.block) for entry in entries)
        self._unsaved.entries += entries
        self._unsaved.samples += samples
        behind = samples >= BATCH_SAMPLES
        if behind:  # a backlog is judged as of its own time
            wall_s, supply = entries[-1].received_s, Supply(entries[-1].supply)
        if self._ordering.advance(wall_s, supply):
            records = self._engine.advance(self._ordering.watermark_s)
            self._unsaved.records += records
            self._unsaved.lines += self._exporter.of_records(records)
            self._moved = self._redraw = True
        return behind

    def _show(self, wall_s: float, *, at_once: bool) -> None:
        every_s = max(self._redraw_every_s, self._redraw_cost_s / SNAPSHOT_SHARE)
        if self._redraw and (at_once or abs(wall_s - self._redrawn_s) >= every_s):
            began_s = time.perf_counter()
            self._snapshots = self._engine.snapshots()
            self._unsaved.lines += self._exporter.of_snapshots(self._snapshots)
            self._redrawn_s, self._redraw_cost_s = wall_s, time.perf_counter() - began_s
            self._redraw, self._shown = False, None
        snapshots, now_s = self._as_of(wall_s)
        for reactor, failure in self._engine.failures.items() - self.view.failures.items():
            log.error("%s: the model failed and was restarted: %s", reactor, failure)
        self.view = View(
            snapshots=snapshots,
            wall_s=wall_s,
            plant_time_s=now_s if math.isfinite(now_s) else None,
            watermark_s=self._ordering.watermark_s,
            entry_id=self._entry_id,
            failures=dict(self._engine.failures),
            counts={**self._ordering.counts, "doubted": self._ordering.clock.discarded},
        )
        states = [view["state"] for s in snapshots.values() for view in s["signals"].values()]
        if states != self._shown:
            # These lines may be queued again after a crash, which InfluxDB does not mind.
            with self._store.transaction():
                self._store.save_snapshots(snapshots)
                self._store.save_document(WATERMARK, self._ordering.watermark_s)
                self._store.outbox.add(self._unsaved.lines)
                self._store.journal.note_gaps(self._unsaved.gaps)
            self._shown, self._unsaved.lines, self._unsaved.gaps = states, [], []

    def _as_of(self, wall_s: float) -> tuple[dict[str, Snapshot], float]:
        clock, settings = self._ordering.clock, self._config.service
        standing: dict[str, Sample] = {}
        now_s = clock.now_s(wall_s)
        if now_s == -math.inf:
            standing, now_s = clock.standing(wall_s)
        seen_s = now_s - settings.speed * (settings.reorder_s + 2 * self._redraw_every_s)
        snapshots = {
            r.name: aged(with_standing(self._snapshots[r.name], r, standing), r, seen_s)
            for r in self._config.reactors
            if r.name in self._snapshots
        }
        return snapshots, now_s


def _log(records: list[Record]) -> None:
    for record in records:
        if isinstance(record, Advice) and record.final:
            parts = (record.reactor, record.subject, record.value, record.unit, record.status)
            log.info("%s: %s advice %.3g %s (%s)", *parts)

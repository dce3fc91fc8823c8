"""One reactor in its own time.

The rule: its samples are used in the order of their stamps, as far as its own data has come. If a
sample comes for a moment that is already past, the reactor is worked out again from before it.
"""

import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from connectors.clock import TOLERANCE_S
from connectors.samples import Sample, SampleBlock
from soft_sensors.compiled import Array
from twin.config import Config, ReactorConfig
from twin.engine import PlantEngine
from twin.records import Advice
from twin.service.advice_log import Issued
from twin.service.arrivals import Arrival, packed, unpacked
from twin.service.last_day import REACH_S, LastDay
from twin.service.losses import OVERRUN, TOO_LATE, Losses
from twin.service.ordering import Ordering, Supply
from twin.service.routing import is_simulated
from twin.store import Store
from twin.store.queues import pack_block, unpack_block
from twin.views import Snapshot

log = logging.getLogger(__name__)

SAVEPOINT_EVERY_S = 3600.0
OVERLAP_S = 6 * 3600.0  # data from so little before the end of a replay will soon pass that end
REWORK_SHARE = 0.05  # of the time, at most, goes to samples that keep coming a little late


@dataclass(frozen=True, slots=True)
class Rework:
    """The cycles that start after `from_s` were worked out again. Samples changed at `late_s`."""

    from_s: float
    late_s: float


class Follower:
    """Gives one reactor's samples to its engine."""

    def __init__(
        self, config: Config, reactor: ReactorConfig, engine: PlantEngine, store: Store
    ) -> None:
        self.name, self.tags = reactor.name, engine.reactor(reactor.name).tags
        self._settings, self._engine = config.service, engine
        self._is_simulated = is_simulated(config)
        self.ordering = Ordering(config, reactor)
        self.losses, self.last_day = Losses(reactor.name), LastDay(reactor.name, store)
        self._issued = Issued(reactor.name, store)
        self.reached_s = -math.inf  # how far the engine has come
        self.rework: Rework | None = None  # to be taken
        self.inherited: bytes | None = None  # a replay's checkpoint, until samples come to go on it
        self._waiting: list[SampleBlock] = []
        self._late: list[Arrival] = []
        self._latest: dict[str, tuple[float, float | str | None]] = {}  # time and value, by tag
        self._unused = Counter[str]()  # what the engine would have counted, had it seen them
        self._resets_s: list[float] = []
        self._reworked_s, self._rework_cost_s = -math.inf, 0.0

    @property
    def pending_from_s(self) -> float | None:
        """From when its results will still change, by what has already arrived."""
        if self._late:
            return min(sample.time_s for sample, _ in self._late) - 1
        return self.reached_s if self.ordering.is_waiting else None

    def admit(self, source: str, samples: Sequence[Sample], received_s: float) -> None:
        """Take this reactor's part of one delivery."""
        self.losses.source_of.update((sample.tag, source) for sample in samples)
        if self._is_overrun(samples, received_s):
            self._set_back(received_s)
        self._sort(self.ordering.admit(samples, received_s), received_s)

    def step(self, wall_s: float, supply: Supply) -> list[Advice]:
        """Work in what came late, and go on as far as the samples are in."""
        self.ordering.advance(wall_s, supply)
        advice = []
        if self._late and self._is_rework_due(wall_s):
            advice = self._work_in_late(wall_s)
        if (until_s := self.ordering.complete_s) > self.reached_s:
            waiting, from_s = SampleBlock.join(self._waiting), self.reached_s
            due = waiting.take(waiting.time_s <= until_s)
            self._waiting = [waiting.take(waiting.time_s > until_s)]
            if len(due) and self.inherited:
                self._inherit(self.inherited, due.time_s)
            if len(due):
                self.last_day.add(due)
            advice += self._issued.admit(self._run(due, until_s), from_s, until_s)
        return advice

    def reset_learning(self) -> None:
        """Now, and at this same moment whenever the reactor is worked out again."""
        self._engine.reset_learning(self.name)
        self.inherited = None
        self._resets_s = [s for s in self._resets_s if s > self.reached_s - 2 * REACH_S]
        self._resets_s.append(self.reached_s)

    def shown(self, snapshot: Snapshot) -> Snapshot:
        """The engine's snapshot, with the advice as it was issued and all samples counted."""
        standing: Any = {subject: asdict(a) for subject, a in self._issued.standing.items()}
        if "plan" in standing and standing["plan"]["cycle_start_s"] != snapshot["cycle_start_s"]:
            del standing["plan"]  # the engine's own expires when the next reaction starts
        if (own := snapshot["stripping"]) and "stripping" in standing:
            standing["stripping"]["cycle_start_s"] = own["cycle_start_s"]  # late data may move it
        counts = {name: count + self._unused[name] for name, count in snapshot["counts"].items()}
        shown: Snapshot = snapshot | standing | {"counts": counts}
        return shown

    def state(self) -> dict[str, Any]:
        """For `twin.packing`."""
        return {
            "tags": sorted(self.tags),
            "ordering": self.ordering.state(),
            "losses": self.losses.state(),
            "issued": self._issued.state(),
            "reached_s": self.reached_s,
            "waiting": np.frombuffer(pack_block(SampleBlock.join(self._waiting)), np.uint8),
            "late": packed(self._late),
            "latest": self._latest,
            "unused": dict(self._unused),
            "resets_s": self._resets_s,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`. The last day cannot be used again under other tags or units."""
        self.ordering.restore(state["ordering"])
        self.losses.restore(state["losses"])
        self._issued.restore(state["issued"])
        self.reached_s, self._resets_s = state["reached_s"], state["resets_s"]
        self._waiting = [unpack_block(state["waiting"].tobytes())]
        self._late, self._unused = unpacked(state["late"]), Counter(state["unused"])
        self._latest = {tag: (time_s, value) for tag, (time_s, value) in state["latest"].items()}
        if set(state["tags"]) - self.tags or self._engine.reactor(self.name).notice:
            self.last_day.clear()
        if not self.last_day.times_s and math.isfinite(self.reached_s):
            self._mark(self.reached_s)

    def recover(self) -> None:
        """The engine's checkpoint does not match: work up to `reached_s` from a savepoint."""
        last_day = self.last_day
        missing_s = last_day.drop_damaged()
        if self.reached_s == -math.inf:
            self.reached_s = self.ordering.complete_s = max(last_day.times_s, default=-math.inf)
        if last_day.times_s and last_day.times_s[0] <= self.reached_s:
            last_day.take_after(self.reached_s)  # the journal gives these again
            self._go_back(math.nextafter(self.reached_s, math.inf), self.reached_s)
            if self.rework and missing_s > self.rework.from_s:
                self.losses.note_damage(self.rework.from_s, missing_s)
            self.rework = None  # what it gave up to here is on record
        elif math.isfinite(self.reached_s):
            self._engine.reactor(self.name).abandon_cycle()
            last_day.clear()
            self._mark(self.reached_s)

    def _drop_damaged(self) -> None:
        """Never go back across missing samples: good records would give way to worse ones."""
        missing_s = self.last_day.drop_damaged()
        self.last_day.times_s = [s for s in self.last_day.times_s if s >= missing_s]
        if not self.last_day.times_s:
            self._mark(self.reached_s)

    def _inherit(self, checkpoint: bytes, due_s: Array) -> None:
        engine = self._engine.inherit(self.name, checkpoint)
        later_s = due_s[due_s > engine.reached_s]
        near = due_s.max() > engine.reached_s - OVERLAP_S
        engine.go_on_at(later_s.min() if later_s.size else engine.reached_s if near else None)
        if near:
            self._engine.inherit_charts(self.name, checkpoint)
        if engine.notice:
            log.warning("%s: %s", self.name, engine.notice)
        self.inherited, self._resets_s = None, []
        self.last_day.clear()  # its savepoints hold the engine that was replaced
        if math.isfinite(self.reached_s):
            self._mark(self.reached_s)

    def _mark(self, time_s: float) -> None:
        self.last_day.mark(time_s, self._engine.reactor(self.name).checkpoint())

    def _sort(self, samples: Sequence[Sample], received_s: float) -> None:
        """Into those that wait for their time, those that came late, and those that are lost."""
        self.losses.counts["doubted"] += self.ordering.front.replaced
        self.ordering.front.replaced, reached_s = 0, self.reached_s
        earliest_s = min(self.last_day.times_s, default=reached_s)
        timely, lost = [], []
        for sample in samples:
            latest, time_s = self._latest.get(sample.tag), round(sample.time_s, 3)
            if time_s > reached_s:
                timely.append(Sample(sample.tag, time_s, sample.value, sample.quality))
            elif time_s > earliest_s:
                late = Sample(sample.tag, time_s, sample.value, sample.quality)
                self._late.append(Arrival(late, received_s))
            else:
                self._unused["late"] += 1
                # On connecting, a source gives what has stood for long. That is no loss.
                lost += [sample] if latest and latest[1] != sample.value else []
            if not latest or time_s >= latest[0]:
                self._latest[sample.tag] = (time_s, sample.value)
        self.losses.discard(lost, TOO_LATE, received_s)
        if timely:
            self._waiting.append(SampleBlock.of(timely))

    def _is_rework_due(self, wall_s: float) -> bool:
        """At once for a few samples, and for a flush when it has ended."""
        settings, first, last = self._settings, self._late[0], self._late[-1]
        pause_s = min(self._rework_cost_s / REWORK_SHARE, settings.burst_wait_s)
        if abs(wall_s - self._reworked_s) < pause_s or self.ordering.awaits_sources(wall_s):
            return False
        if abs(wall_s - first.received_s) >= settings.burst_wait_s:
            return True
        slightly = self.reached_s - first.sample.time_s <= settings.max_late_s
        return slightly or abs(wall_s - last.received_s) >= settings.reorder_s

    def _work_in_late(self, wall_s: float) -> list[Advice]:
        began_s, late = time.perf_counter(), self._without_repeats()
        if late:
            self._drop_damaged()
        if not (late := self._within_reach(late, wall_s)):
            return []
        slightly = sum(self.reached_s - s.time_s <= self._settings.max_late_s for s in late)
        self.losses.counts.update(shifted=slightly, reworked=len(late) - slightly)
        self.last_day.add(SampleBlock.of(late))
        until_s, front = self.reached_s, self.ordering.front
        if until_s > front.now_s(wall_s):  # what was taken for silence is being filled
            until_s = self.ordering.complete_s = front.newest_s
            self._waiting.insert(0, self.last_day.take_after(until_s))
        late_s = min(until_s, *(sample.time_s for sample in late))
        advice = self._go_back(late_s, until_s)
        if len(late) > slightly:
            log.info("%s: worked out again with %d late samples", self.name, len(late))
        self._reworked_s, self._rework_cost_s = wall_s, time.perf_counter() - began_s
        return self._issued.admit(advice, -math.inf, until_s)

    def _within_reach(self, late: list[Sample], wall_s: float) -> list[Sample]:
        earliest_s = min(self.last_day.times_s, default=math.inf)
        self.losses.discard([s for s in late if s.time_s <= earliest_s], TOO_LATE, wall_s)
        return [sample for sample in late if sample.time_s > earliest_s]

    def _without_repeats(self) -> list[Sample]:
        """Take the late samples that say something new."""
        late = [sample for sample, _ in self._late]
        first_s = min((sample.time_s for sample in late), default=math.inf)
        used = {(s.tag, s.time_s): s for s in self.last_day.samples(first_s - 1)}
        last = {(sample.tag, sample.time_s): sample for sample in late}
        new = [sample for key, sample in last.items() if used.get(key) != sample]
        self._unused["repeated"] += len(late) - len(new)
        self._late = []
        return new

    def _go_back(self, late_s: float, until_s: float) -> list[Advice]:
        self.reached_s, checkpoint = self.last_day.back_to(late_s)
        self._note_rework(self.reached_s, late_s)
        earlier = self._engine.reactor(self.name)
        self._engine.rewind(self.name, checkpoint, self.reached_s)
        resets_s = [s for s in self._resets_s if self.reached_s <= s <= until_s]
        advice = self._run(self.last_day.samples(self.reached_s), until_s, resets_s)
        self._engine.reactor(self.name).count_on_from(earlier)
        return advice

    def _note_rework(self, from_s: float, late_s: float) -> None:
        earlier = self.rework or Rework(from_s, late_s)
        self.rework = Rework(min(from_s, earlier.from_s), min(late_s, earlier.late_s))

    def _is_overrun(self, samples: Sequence[Sample], received_s: float) -> bool:
        """Whether a tag that a fast clock had led into the future is on time again."""
        on_time = (s.tag for s in samples if abs(s.time_s - received_s) <= TOLERANCE_S)
        latest_s = (self._latest[tag][0] for tag in on_time if tag in self._latest)
        return not self._is_simulated and any(s > received_s + 2 * TOLERANCE_S for s in latest_s)

    def _set_back(self, time_s: float) -> None:
        log.warning("%s: its time was ahead of the present, and is set back", self.name)
        self.ordering.set_back(time_s)
        waiting = SampleBlock.join(self._waiting)
        self._waiting = [waiting.take(waiting.time_s <= time_s)]
        lost = [*self.last_day.take_after(time_s), *waiting.take(waiting.time_s > time_s)]
        self.losses.discard(lost, OVERRUN, time_s)
        self._late = [late for late in self._late if late.sample.time_s <= time_s]
        self._latest = {tag: last for tag, last in self._latest.items() if last[0] <= time_s}
        if self.reached_s <= time_s:
            return
        self._drop_damaged()
        if self.last_day.times_s[0] < time_s:
            self._go_back(time_s, time_s)
        else:  # its cycles cannot be worked out again, so their records stay
            self._engine.reactor(self.name).set_back()
            self.last_day.clear()
            self.reached_s = -math.inf
            self._note_rework(math.inf, time_s)
        self._issued.set_back(time_s)

    def _run(
        self, block: SampleBlock, until_s: float, resets_s: Sequence[float] = ()
    ) -> list[Advice]:
        """Give these samples to the engine, with a savepoint before each hour that has any."""
        if len(block) and not self.last_day.times_s:
            self._mark(float(block.time_s.min()) - REACH_S)
        hours_s = (np.unique(np.ceil(block.time_s / SAVEPOINT_EVERY_S)) - 1) * SAVEPOINT_EVERY_S
        hours_s = hours_s[max(np.searchsorted(hours_s, until_s - REACH_S) - 1, 0) :]
        last_s = max(self.last_day.times_s, default=-math.inf)
        marks_s = {max(hour_s, self.reached_s) for hour_s in hours_s.tolist() if hour_s > last_s}
        advice = []
        for stop_s in sorted({*marks_s, *resets_s, until_s}):
            engine = self._engine.reactor(self.name)
            engine.push(block.take((block.time_s > self.reached_s) & (block.time_s <= stop_s)))
            advice += self._engine.advance_one(self.name, stop_s)
            self.reached_s = stop_s
            if stop_s in resets_s:
                engine.reset_learning()
            if stop_s in marks_s:
                self._mark(stop_s)
        return advice

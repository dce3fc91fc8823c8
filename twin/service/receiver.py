"""From the sources into the journal. Nothing here waits for a model."""

import asyncio
import logging
import math
from dataclasses import replace
from functools import partial

from connectors.clock import HOST_CLOCK
from connectors.live import Source, SourceStatus
from connectors.samples import Sample, SampleBlock
from twin.service.ordering import Supply
from twin.service.progress import note_start, resume_from_s
from twin.service.routing import Route
from twin.service.upkeep import RestoreGaps
from twin.store import SourceHealth, Store, StoreError
from twin.store.health import DataTrouble, Gap, TroubleKind

log = logging.getLogger(__name__)

WATCH_S = 0.1
HICCUP_S = 1.0  # a loop this late has data waiting in its sockets
RETRY_S = 1.0
OVERLAP_S = 1.0  # other tags may have a sample at the very instant of the watermark


class Receiver:
    """Runs the sources, and says up to which moment the journal is complete."""

    def __init__(
        self,
        routes: list[Route],
        store: Store,
        identity: str,
        min_free_mb: float,
        *,
        is_new_folder: bool,
    ) -> None:
        self._store, self._min_free_mb = store, min_free_mb
        earlier_start_s = note_start(store, HOST_CLOCK.now_s())
        last = store.health()
        fetched_s = {s["name"]: s["reached_s"] for s in last["sources"]} if last else {}
        self._sources, confirmed_s = [], {}
        for route in routes:
            # A reactor may have gone on without this source while it was down.
            limit_s = fetched_s.get(route.settings.label) or math.inf
            reached_s = {r: resume_from_s(store, r) or earlier_start_s for r in route.reactors}
            resume_s = {r: min(s, limit_s) - OVERLAP_S for r, s in reached_s.items() if s}
            self._sources.append((route, route.connect(identity, resume_s)))
            if route.settings.kind == "mqtt" and resume_s:  # a server's refill finds its own gaps
                confirmed_s[route.settings.label] = min(resume_s.values()) + OVERLAP_S
        self._restore_gaps = RestoreGaps(store)
        self._restore_gaps.open(confirmed_s, is_new_folder=is_new_folder)
        self._reactors = {name for route in routes for name in route.reactors}
        self._crashed: dict[str, str] = {}
        self._writing: dict[str, float] = {}  # since when, by source
        self._noted: set[object] = set()
        # Replaced whole, for the models' thread.
        self.complete = (HOST_CLOCK.now_s(), dict.fromkeys(self._reactors, Supply.NONE))
        self.disk_problem = ""
        self.journalled = 0

    async def run(self) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as group:
            for route, source in self._sources:
                group.create_task(self._keep_running(route, source))
            group.create_task(self._watch())

    def health(self) -> list[SourceHealth]:
        """Each source now."""
        found = []
        for number, (route, source) in enumerate(self._sources, start=1):
            status, crash = source.status(), self._crashed.get(route.settings.label)
            up = status.connected and not crash
            found.append(
                SourceHealth(
                    name=route.settings.label,
                    kind=status.kind,
                    state="down"
                    if not up
                    else "backfilling"
                    if status.backfilling
                    else "connected",
                    message=status.warning if up else crash or status.state,
                    reactors=route.reactors,
                    problems=dict(status.tag_problems),
                    counts=dict(status.counters),
                    public_name=route.settings.name or f"{status.kind}-{number}",
                    reached_s=status.reached_s,
                )
            )
        return found

    def troubles(self) -> list[DataTrouble]:
        """What the sources themselves have discarded lately, and the clocks that they replace."""
        found = []
        for route, source in self._sources:
            status, tags = source.status(), dict[tuple[str, TroubleKind, str], list[str]]()
            causes: dict[TroubleKind, dict[str, str]]
            causes = {"discarded": status.discards, "clock": status.wrong_clocks}
            for kind, by_tag in causes.items():
                for use in (use for use in route.uses if use.tag in by_tag):
                    tags.setdefault((use.reactor, kind, by_tag[use.tag]), []).append(use.tag)
            found += [
                DataTrouble(reactor=reactor, source=status.name, kind=kind, tags=own, cause=cause)
                for (reactor, kind, cause), own in tags.items()
            ]
        return found

    async def note_gaps(self) -> None:
        """Store the gaps that the sources have found since the last call."""
        found = {(r.settings.label, gap) for r, s in self._sources for gap in s.status().gaps}
        gaps = [
            Gap(source=name, start_s=gap.start_s, end_s=gap.end_s, reason=gap.reason)
            for name, gap in found
            if (name, gap) not in self._noted
        ]
        if gaps:
            await asyncio.to_thread(self._store.journal.note_gaps, gaps)
        self._noted = set(found)

    async def check_disk(self, store: Store) -> bool:
        """Whether there is room. Stopping early leaves some for saying so on the page."""
        try:
            has_room = await asyncio.to_thread(store.room_bytes) >= 1e6 * self._min_free_mb
        except StoreError as error:
            self._disk_is(f"{error}. No data is taken in meanwhile.")
            return False
        if not has_room:
            self._disk_is(
                f"{self._store.path.parent}: the disk is full, with less than "
                f"{self._min_free_mb:g} MB free. No data is taken in until space is freed."
            )
        elif not self._writing:
            self._disk_is("")
        return has_room

    def _disk_is(self, problem: str) -> None:
        if problem != self.disk_problem:
            log.log(logging.ERROR if problem else logging.INFO, problem or "The disk has room")
        self.disk_problem = problem

    async def _keep_running(self, route: Route, source: Source) -> None:
        name = route.settings.label
        while True:
            try:
                await source.run(partial(self._deliver, route))
            except Exception as error:
                log.exception("%s failed and is restarted", name)
                self._crashed[name] = f"its reader failed ({type(error).__name__}); see the log"
            await asyncio.sleep(RETRY_S)
            self._crashed.pop(name, None)

    async def _deliver(self, route: Route, samples: list[Sample]) -> None:
        if not samples:
            return
        if route.renamed:
            samples = [replace(s, tag=route.renamed.get(s.tag, s.tag)) for s in samples]
        name, block = route.settings.label, SampleBlock.of(samples)
        self._writing[name] = HOST_CLOCK.now_s()
        try:
            while not await self._journal(name, block):
                await asyncio.sleep(RETRY_S)
        finally:
            del self._writing[name]
        self.journalled += len(block)
        self._disk_is("")

    async def _journal(self, name: str, block: SampleBlock) -> bool:
        if not await self.check_disk(self._store):
            return False
        try:
            await asyncio.to_thread(self._append, name, block)
        except StoreError as error:
            self._disk_is(f"{error}. No data is taken in meanwhile.")
            return False
        return True

    def _append(self, name: str, block: SampleBlock) -> None:
        self._restore_gaps.close(name, float(block.time_s.max()))
        self._store.journal.append(HOST_CLOCK.now_s(), name, block)

    async def _watch(self) -> None:
        before_s = HOST_CLOCK.now_s()
        while True:
            await asyncio.sleep(WATCH_S)
            now_s, supplies = HOST_CLOCK.now_s(), self._supplies()
            if abs(now_s - before_s) >= HICCUP_S:
                supplies = dict.fromkeys(supplies, Supply.REFILLING)
            self.complete, before_s = (min([now_s, *self._writing.values()]), supplies), now_s

    def _supplies(self) -> dict[str, Supply]:
        statuses = [(route.reactors, source.status()) for route, source in self._sources]
        return {
            reactor: self._supply([status for readers, status in statuses if reactor in readers])
            for reactor in self._reactors
        }

    def _supply(self, statuses: list[SourceStatus]) -> Supply:
        connected = [status for status in statuses if status.connected]
        if self.disk_problem or not connected:
            return Supply.NONE
        if any(status.backfilling for status in connected):
            return Supply.REFILLING
        return Supply.WHOLE if len(connected) == len(statuses) else Supply.PARTIAL

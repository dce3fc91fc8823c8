"""From the sources into the journal. Nothing here waits for a model."""

import asyncio
import logging
import shutil
import time
from dataclasses import replace
from functools import partial

from connectors.live import Source, SourceStatus
from connectors.samples import Sample, SampleBlock
from twin.service.ordering import Supply
from twin.service.progress import note_start, resume_from_s
from twin.service.routing import Route
from twin.store import SourceHealth, Store, StoreError
from twin.store.health import Gap

log = logging.getLogger(__name__)

WATCH_S = 0.1
HICCUP_S = 1.0  # a loop this late has data waiting in its sockets
RETRY_S = 1.0
OVERLAP_S = 1.0  # other tags may have a sample at the very instant of the watermark


class Receiver:
    """Runs the sources, and says up to which moment the journal is complete."""

    def __init__(
        self, routes: list[Route], store: Store, identity: str, min_free_mb: float
    ) -> None:
        self._store, self._min_free_mb = store, min_free_mb
        earlier_start_s = note_start(store, time.time())
        resume_s = resume_from_s(store) or earlier_start_s
        if resume_s is not None:
            resume_s -= OVERLAP_S
        self._sources = [(route, route.connect(identity, resume_s)) for route in routes]
        self._crashed: dict[str, str] = {}
        self._writing: dict[str, float] = {}  # since when, by source
        self._noted: set[object] = set()
        self.complete = (time.time(), Supply.NONE)  # replaced whole, for the models' thread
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
        for route, source in self._sources:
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
                    message="" if up else crash or status.state,
                    reactors=route.reactors,
                    problems=dict(status.tag_problems),
                    counts=dict(status.counters),
                )
            )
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

    def check_disk(self) -> bool:
        """Whether there is room. Stopping early leaves some for saying so on the page."""
        free_mb = shutil.disk_usage(self._store.path.parent).free / 1e6
        if free_mb < self._min_free_mb:
            self._disk_is(
                f"The disk is full: less than {self._min_free_mb:g} MB is free in "
                f"{self._store.path.parent}. No data is taken in until space is freed."
            )
        elif not self._writing:
            self._disk_is("")
        return free_mb >= self._min_free_mb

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
        self._writing[name] = time.time()
        try:
            while not await self._journal(name, block):
                await asyncio.sleep(RETRY_S)
        finally:
            del self._writing[name]
        self.journalled += len(block)
        self._disk_is("")

    async def _journal(self, name: str, block: SampleBlock) -> bool:
        if not self.check_disk():
            return False
        try:
            entry = (time.time(), name, self._supply(), block)
            await asyncio.to_thread(self._store.journal.append, *entry)
        except StoreError as error:
            self._disk_is(f"{error}. No data is taken in meanwhile.")
            return False
        return True

    async def _watch(self) -> None:
        before_s = time.time()
        while True:
            await asyncio.sleep(WATCH_S)
            now_s = time.time()
            supply = self._supply() if abs(now_s - before_s) < HICCUP_S else Supply.REFILLING
            self.complete, before_s = (min([now_s, *self._writing.values()]), supply), now_s

    def _supply(self) -> Supply:
        statuses: list[SourceStatus] = [source.status() for _, source in self._sources]
        connected = [status for status in statuses if status.connected]
        if self.disk_problem or not connected:
            return Supply.NONE
        if any(status.backfilling for status in connected):
            return Supply.REFILLING
        return Supply.WHOLE if len(connected) == len(statuses) else Supply.PARTIAL

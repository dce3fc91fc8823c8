"""Once a second: the service's health to the store, the alarms, and the published advice."""

import asyncio
import logging
import math
import time
from collections.abc import Mapping

from connectors.clock import HOST_CLOCK, duration_words
from connectors.live import Publisher
from twin.config import Config
from twin.service.engine_thread import Modelling
from twin.service.published_advice import offers_of, problem_of
from twin.service.receiver import Receiver
from twin.service.upkeep import problems_of
from twin.store import Health, Store, StoreError
from twin.store.alarms import update_alarms
from twin.store.alarms.causes import reactors_cut_off
from twin.store.outputs.outbox import Sender
from twin.views import Snapshot

log = logging.getLogger(__name__)

BEAT_S = 1.0
STARTING_BEAT_S = 0.2
CONNECTING_S = 8.0  # sources get this long before their absence is news
GAPS_SHOWN = 20
PATIENCE_S = 10.0  # with a locked store; short enough to say so before the heartbeat is missed


class Heartbeat:
    """Gathers the state of all parts. `health` is the last that was gathered."""

    def __init__(
        self,
        config: Config,
        store: Store,
        intake: Receiver,
        modelling: Modelling,
        sender: Sender | None,
        publishers: Mapping[str, Publisher],
    ) -> None:
        self._config, self._store = config, store
        self._intake, self._modelling = intake, modelling
        self._sender, self._publishers = sender, publishers
        self._began_s = time.monotonic()
        self._store_problem = ""
        self.problems: dict[str, str] = {}  # for others to add to
        self.started = asyncio.Event()
        self.health = self._gather(None)

    def read(self) -> tuple[Health, Mapping[str, Snapshot]]:
        """For monitoring."""
        return self.health, self._modelling.view.snapshots

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            await self._beat()
            await asyncio.sleep(BEAT_S if self.started.is_set() else STARTING_BEAT_S)

    def say_stopped(self) -> None:
        """Tell the page at once, instead of letting it miss the heartbeat."""
        self.health = self.health.copy()
        self.health["state"], self.health["message"] = "stopped", "The service was stopped."
        self._store.save_health(self.health)

    async def _beat(self) -> None:
        await self._intake.check_disk(self._store)
        health, snapshots = self._gather(self.health), self._modelling.view.snapshots
        now_s = health["plant_time_s"] or health["written_s"]
        if health["state"] in ("starting", "running"):  # else the controller's watchdog must trip
            offers = offers_of(self._config, snapshots, reactors_cut_off(health), now_s)
            for publisher in self._publishers.values():
                publisher.update(offers, now_s)
        try:
            await asyncio.to_thread(self._save, health, snapshots, now_s)
            await self._intake.note_gaps()
            self._store_problem = ""
        except StoreError as error:
            if not self._store_problem:
                log.error("%s", error)
            self._store_problem = f"{error}."
            health = self._gather(health)
        self.health = health
        if health["state"] != "starting":
            self.started.set()

    def _save(self, health: Health, snapshots: Mapping[str, Snapshot], now_s: float) -> None:
        store = self._store
        self.problems |= problems_of(store)
        health["backlog"] = store.journal.samples_after(self._modelling.view.entry_id)
        health["gaps"] = store.journal.gaps(GAPS_SHOWN)
        health["influx"] = self._sender.health(store) if self._sender else None
        with store.transaction():
            store.save_health(health)
            if health["state"] != "starting":
                update_alarms(store, snapshots, health, now_s)

    def _gather(self, last: Health | None) -> Health:
        view, wall_s, speed = self._modelling.view, HOST_CLOCK.now_s(), self._config.service.speed
        sources, troubles = self._intake.health(), self._intake.troubles()
        for trouble in view.troubles:  # by the tags as they are configured
            tags = [tag.removeprefix(f"{trouble['source']}|") for tag in trouble["tags"]]
            troubles.append(trouble | {"tags": tags})
        for source in sources:
            own = (trouble for trouble in troubles if trouble["source"] == source["name"])
            source["problems"] = {tag: t["cause"] for t in own for tag in t["tags"]} | source[
                "problems"
            ]
        health = Health(
            written_s=time.time(),
            state="running",
            message="",
            plant_time_s=view.plant_now_s(wall_s, speed),
            speed=speed,
            processed_s=view.watermark_s if math.isfinite(view.watermark_s) else None,
            backlog=last["backlog"] if last else 0,
            sources=sources,
            influx=last["influx"] if last else None,
            failures=view.failures,
            problems=self._problems(),
            data_troubles=troubles,
            gaps=last["gaps"] if last else [],
            counts={"journalled": self._intake.journalled, **view.counts},
        )
        connecting = any(source["state"] == "down" for source in health["sources"])
        connecting &= time.monotonic() - self._began_s < CONNECTING_S
        if (
            disk := self._intake.disk_problem
            or self._modelling.store_problem
            or self._store_problem
        ):
            health["state"], health["message"] = "disk_full", disk
        elif self._modelling.is_stalled:
            health["state"], health["message"] = "stalled", "The models have stopped answering."
        elif not self.started.is_set() and (view.wall_s is None or connecting):
            health["state"], health["message"] = "starting", "The twin is starting."
        return health

    def _problems(self) -> dict[str, str]:
        running_s = time.monotonic() - self._began_s
        problems = self.problems | {
            key: problem_of(publisher, running_s) for key, publisher in self._publishers.items()
        }
        if leap_s := HOST_CLOCK.leap_s:
            problems["clock"] = (
                f"Check this machine's clock. It leapt {'forward' if leap_s > 0 else 'back'} by "
                f"{duration_words(leap_s)}. The twin follows it only if it stays there."
            )
        return {key: problem for key, problem in problems.items() if problem}

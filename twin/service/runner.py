"""Starting the parts, and stopping them in order."""

import asyncio
import contextlib
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from connectors.errors import InputError
from twin.config import Config
from twin.service.engine_thread import Modelling
from twin.service.experience import audit_experience
from twin.service.folder import exclusive, identity_of
from twin.service.heartbeat import PATIENCE_S, Heartbeat
from twin.service.inheriting import inherit
from twin.service.lab_files import LabWatch
from twin.service.monitoring import add_monitoring
from twin.service.published_advice import publishers_of
from twin.service.receiver import Receiver
from twin.service.routing import route
from twin.service.upkeep import search_for_damage
from twin.store import LIVE_NAME, Store, StoreError
from twin.store.learned import Inheritance
from twin.store.outputs.outbox import Sender
from twin.web import WebServer, create_app

log = logging.getLogger(__name__)

LAB_LOOK_S = 2.0
STOP_WAIT_S = 4.0
SPARE_PORTS = 20
SWITCH_INTERVAL_S = 0.001  # Python's 5 ms would let a busy model slow every socket call


class Service:
    """Everything that can be wrong with the set-up is found on construction."""

    def __init__(
        self, config: Config, folder: Path, origin: str, learned: Inheritance | None = None
    ) -> None:
        if not config.sources:
            raise InputError(
                f"{origin}: sources: missing; add a [[sources]] table, or use `replay` for files"
            )
        routes, modelled = route(config, origin)
        path = folder / LIVE_NAME
        with contextlib.ExitStack() as held:
            is_new_folder = held.enter_context(exclusive(folder))

            def connection() -> Store:  # one each, so that no part waits while another reads
                return held.enter_context(Store(path))

            store = held.enter_context(Store(path, patience_s=PATIENCE_S))
            if (
                store.document("config")
                and store.config().plant.simulated != config.plant.simulated
            ):
                raise InputError(
                    f"{folder}: simulated and real data would be mixed; give --data another folder"
                )
            _rename_reactors(store, config)
            if learned:
                inherit(store, modelled, learned)
            identity = identity_of(store)
            self._intake = Receiver(
                routes,
                connection(),
                identity,
                config.service.min_free_mb,
                is_new_folder=is_new_folder,
            )
            self._modelling = Modelling(modelled, path, lambda: self._intake.complete)
            self._sender = Sender(connection(), config.influxdb) if config.influxdb else None
            self._publishers = publishers_of(config, identity)
            self._heartbeat = Heartbeat(
                config, store, self._intake, self._modelling, self._sender, self._publishers
            )
            self._searched = connection()
            place = config.service.lab
            self._lab = LabWatch(connection(), config, place) if place else None
            self._web = _web_server(config, path, self._heartbeat)
            store.save_config(config)
            audit_experience(store, config)
            store.save_health(self._heartbeat.health)
            self._held = held.pop_all()
        self.url = self._web.url
        self._threads: list[threading.Thread] = []
        self._stop = threading.Event()

    def run(self, beside: Callable[[], Awaitable[None]] | None = None) -> None:
        """Serve until SIGTERM or Ctrl-C. `beside` runs once started; its end stops the service."""
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        with self._held:
            try:
                asyncio.run(self._serve(beside))
            finally:
                self._wind_up()

    async def _serve(self, beside: Callable[[], Awaitable[None]] | None) -> None:
        loop, asked = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(
                number, lambda *_: self._stop.is_set() or loop.call_soon_threadsafe(asked.set)
            )
        work = [self._intake.run(), self._heartbeat.run(), self._in_thread(self._modelling.run)]
        work += [self._in_thread(lambda stop: search_for_damage(self._searched, stop))]
        work += [publisher.run() for publisher in self._publishers.values()]
        work += [self._in_thread(self._sender.run)] if self._sender else []
        work += [self._watch_lab(self._lab)] if self._lab else []
        work += [self._once_started(beside)] if beside else []
        tasks = [asyncio.create_task(coroutine) for coroutine in (*work, asked.wait())]
        web = asyncio.create_task(self._web.serve())
        # Every part runs for ever, so the first to end stops the service for a restart.
        ended, _ = await asyncio.wait([*tasks, web], return_when=asyncio.FIRST_COMPLETED)
        log.info("Stopping")
        self._stop.set()
        self._web.stop()
        for task in tasks:
            task.cancel()
        await asyncio.wait([*tasks, web], timeout=STOP_WAIT_S)
        for task in ended:
            task.result()

    async def _once_started(self, beside: Callable[[], Awaitable[None]]) -> None:
        await self._heartbeat.started.wait()
        await beside()

    async def _in_thread(self, run: Callable[[threading.Event], None]) -> None:
        failures: list[Exception] = []

        def guarded() -> None:
            try:
                run(self._stop)
            except Exception as error:
                failures.append(error)

        thread = threading.Thread(target=guarded, name=run.__qualname__, daemon=True)
        self._threads.append(thread)
        thread.start()
        while thread.is_alive():
            await asyncio.sleep(0.5)
        if failures:
            raise failures[0]

    async def _watch_lab(self, lab: LabWatch) -> None:
        while True:
            with contextlib.suppress(StoreError):  # the heartbeat reports it
                await asyncio.to_thread(
                    lab.look, self._heartbeat.health["plant_time_s"] or time.time()
                )
            self._heartbeat.problems["lab"] = lab.problem
            await asyncio.sleep(LAB_LOOK_S)

    def _wind_up(self) -> None:
        self._stop.set()
        deadline_s = time.monotonic() + STOP_WAIT_S
        for thread in self._threads:
            thread.join(max(0.0, deadline_s - time.monotonic()))
        with contextlib.suppress(StoreError):
            self._heartbeat.say_stopped()
        if any(thread.is_alive() for thread in self._threads):
            # A compiler or a stalled server cannot be interrupted, and Python cannot be shut down
            # safely around it. Journal and outbox hold all that it had in hand.
            failure = sys.exception()
            log.log(
                logging.ERROR if failure else logging.INFO, "Stopped mid-step", exc_info=failure
            )
            os._exit(1 if failure else 0)


def _rename_reactors(store: Store, config: Config) -> None:
    for reactor in config.reactors:
        with store.transaction():
            if reactor.former_name and store.rename_reactor(reactor.former_name, reactor.name):
                details = {"reason": f"It was named {reactor.former_name}."}
                store.audit.add(
                    store.now_s(), "twin", "configuration-changed", reactor.name, details
                )


def _web_server(config: Config, path: Path, heartbeat: Heartbeat) -> WebServer:
    app = create_app(config, path, live=True)
    add_monitoring(app, heartbeat.read)
    app.state.plant.unstored_health = lambda: heartbeat.health
    web = config.web
    # A port that nobody asked for is no reason to leave a plant without advice.
    spare = 0 if "port" in web.model_fields_set else SPARE_PORTS
    for port in range(web.port, web.port + spare):
        with contextlib.suppress(InputError):
            return WebServer(app, web.on_port(port))
    return WebServer(app, web)

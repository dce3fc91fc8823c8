"""The plant's side of the demo, in a process of its own: an OPC UA server and an operator."""

import asyncio
import contextlib
import multiprocessing
import signal
import time
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from connectors.samples import SampleBlock
from twin.service.progress import resume_from_s
from twin.simulation.demo.diary import Diary
from twin.simulation.demo.scenario import LEAD_S, DemoPlant
from twin.simulation.loop.following import advised_pressure_m_h, heard_from
from twin.simulation.virtual_plant import VirtualReactor, retagged
from twin.simulation.virtual_plant.live import leap
from twin.simulation.virtual_plant.outlets import Publish, opcua_outlet
from twin.simulation.virtual_plant.playback import Playback, Setting
from twin.simulation.virtual_plant.steering import Heard, Steering
from twin.store import Store

TICK_S = 0.1
ADVICE_WAIT_S = 20.0  # then the plant uses its own settings
MAX_CATCH_UP_S = 2.0  # a slow machine slows the plant, instead of getting it in bursts


def run_plant(
    scenario: DemoPlant, store_path: Path, port: int, speed: float, twin: Connection
) -> None:
    """Send `twin` the history, say when the server listens, and serve until the twin is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the twin's to handle
    with Store(store_path) as store, contextlib.suppress(ConnectionError):  # the twin was killed
        asyncio.run(_Controller(scenario, store, speed).run(port, twin))


class _Controller:
    def __init__(self, scenario: DemoPlant, store: Store, speed: float) -> None:
        self._scenario, self._store, self._speed = scenario, store, speed
        self._plant = scenario.plant()
        self._diary = Diary(store, resume_from_s(store) or scenario.opens_s - LEAD_S)
        self._playback = Playback(self._plant, self._diary.steered_from_s)
        self._steering = Steering(self._plan, ADVICE_WAIT_S)
        self._lab_given = 0

    async def run(self, port: int, twin: Connection) -> None:
        history = self._history()
        self._give_lab_results()
        twin.send(retagged(history, "opcua"))
        async with opcua_outlet(self._plant, port) as publish:
            await publish(_last_of_each_tag(history))
            twin.send(None)
            while _twin_lives() and not twin.poll():
                await asyncio.sleep(TICK_S)
            await self._operate(publish)

    def _history(self) -> SampleBlock:
        """At the plant's own settings; after a restart, as it went before."""
        playback, resume_s = self._playback, resume_from_s(self._store)
        if resume_s is not None:
            return playback.skip(resume_s, self._diary.as_before)
        blocks = [playback.skip(self._scenario.opens_s - LEAD_S, self._diary.as_before)]
        if self._first_strip_s() - LEAD_S < playback.time_s:
            blocks.append(playback.skip(self._first_strip_s() + 1, self._diary.as_before))
        blocks.append(playback.skip(self._first_strip_s() - LEAD_S, self._diary.as_before))
        return SampleBlock.join(blocks)

    def _first_strip_s(self) -> float:
        """When the first reactor starts stripping in its running cycle, by its own timetable."""
        first, table = next(iter(self._plant.reactors.values())), self._plant.spec.timetable
        return first.next_feed.start_s - 60 * (table.strip_min + table.settle_min + table.wait_min)

    async def _operate(self, publish: Publish) -> None:
        playback, ticked_s = self._playback, time.monotonic()
        while _twin_lives():
            await asyncio.sleep(TICK_S)
            now_s = time.monotonic()
            passed_s, ticked_s = min(now_s - ticked_s, MAX_CATCH_UP_S), now_s
            until_s = playback.time_s + self._speed * passed_s
            ticked_s += await leap(playback, [publish], self._advice, until_s)
            self._give_lab_results()

    async def _advice(self, reactor: VirtualReactor) -> Setting:
        orders = await self._steering.orders(reactor)
        selection = self._store.advice.latest(reactor.name, "selection")
        pressure_m_h = advised_pressure_m_h(selection, reactor.time_s)
        return self._diary.noted(reactor, Setting(orders, pressure_m_h))

    async def _plan(self, reactor: VirtualReactor) -> Heard | None:
        plan = self._store.advice.latest(reactor.name, "plan")
        return heard_from(plan, reactor.spec) if plan else None

    def _give_lab_results(self) -> None:
        results = sorted(self._playback.lab, key=lambda result: result.known_s)
        if new := results[self._lab_given :]:
            self._store.lab.put(result.to_dict() for result in new)
            self._lab_given = len(results)


def _last_of_each_tag(block: SampleBlock) -> SampleBlock:
    _, from_end = np.unique(block.tag_index[::-1], return_index=True)
    return block.take(len(block) - 1 - from_end)


def _twin_lives() -> bool:
    parent = multiprocessing.parent_process()
    return parent is not None and parent.is_alive()

"""Running the virtual plant against the clock, and following the twin's advice."""

import asyncio
import json
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any
from urllib.parse import unquote

from connectors.mqtt.link import Link
from connectors.mqtt.settings import MqttPublishSettings
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.outlets import Publish, broker_link
from twin.simulation.virtual_plant.playback import Playback, Setting
from twin.simulation.virtual_plant.reactor import LONGEST_STRIP_MIN, VirtualReactor
from twin.simulation.virtual_plant.spec import Timetable
from twin.simulation.virtual_plant.steering import Heard, Steering, orders_from

Advise = Callable[[VirtualReactor], Awaitable[Setting]]
ADVICE_TOPIC: str = MqttPublishSettings.model_fields["topic"].default
_TICK_S = 0.1
_LARGEST_LEAP_S = 6 * 3600.0  # a slow machine slows the plant, instead of getting it in bursts


async def play(
    playback: Playback, outlets: Sequence[Publish], advise: Advise, *, speed: float, until_s: float
) -> None:
    """Publish samples at `speed` times real time. The clock stands while `advise` is awaited."""
    ticked_s = time.monotonic()
    while playback.time_s < until_s:
        await asyncio.sleep(_TICK_S)
        now_s = time.monotonic()
        leap_s, ticked_s = min(speed * (now_s - ticked_s), _LARGEST_LEAP_S), now_s
        ticked_s += await leap(playback, outlets, advise, min(playback.time_s + leap_s, until_s))


async def leap(
    playback: Playback, outlets: Sequence[Publish], advise: Advise, until_s: float
) -> float:
    """Publish the samples up to then, or up to a stripping. Gives the seconds that advice took."""
    stood_s = 0.0
    while True:
        block = playback.take(until_s)
        for publish in outlets if len(block) else ():
            await publish(block)
        if not (reactor := playback.waiting):
            return stood_s
        began_s, stripping = time.monotonic(), reactor.at_stripping
        playback.resume(reactor, await advise(reactor))
        stood_s += time.monotonic() - began_s
        if stripping:
            return stood_s


class _Follower:
    """Keeps the latest valid advice by reactor and subject, with when it was issued and expires."""

    def __init__(self, link: Link, wait_s: float, planned: Timetable | None) -> None:
        self._link, self._wait_s, self._table = link, wait_s, planned
        self._plans: dict[str, Heard] = {}
        self._steering = Steering(self._plan, wait_s)
        self._advice: dict[tuple[str, ...], tuple[float, float, float]] = {}

    async def advise(self, reactor: VirtualReactor) -> Setting:
        orders = await (self._steering.orders if self._table else self._stripping)(reactor)
        pressure_m_h = self._value(reactor, "selection", -math.inf)
        return Setting(orders, pressure_m_h and min(pressure_m_h, reactor.highest_pressure_m_h))

    async def _plan(self, reactor: VirtualReactor) -> Heard | None:
        await self._read(0)
        return self._plans.get(reactor.name)

    async def _stripping(self, reactor: VirtualReactor) -> Orders:
        deadline_s = time.monotonic() + self._wait_s
        await self._read(0)
        while (strip_min := self._value(reactor, "stripping", reactor.time_s - 1)) is None:
            if time.monotonic() >= deadline_s:
                break
            await self._read(_TICK_S)
        return Orders(strip_min=strip_min and min(strip_min, LONGEST_STRIP_MIN))

    def _value(self, reactor: VirtualReactor, subject: str, since_s: float) -> float | None:
        value, issued_s, expires_s = self._advice.get((reactor.name, subject), (0, 0, 0))
        # Advice from the future is a leftover of an earlier run.
        current = since_s <= issued_s <= reactor.time_s + 1 and reactor.time_s < expires_s
        return value if current and 0 <= value < math.inf else None

    async def _read(self, wait_s: float) -> None:
        for message in await self._link.take(wait_s):
            key = tuple(map(unquote, message.topic.split("/")[-2:]))
            try:
                advice = json.loads(message.payload)
                issued, expires = (datetime.fromisoformat(advice[k]) for k in ("issued", "expires"))
                self._advice[key] = float(advice["value"]), issued.timestamp(), expires.timestamp()
                if self._table and key[-1] == "plan":
                    orders = _orders(advice, self._table)
                    self._plans[key[0]] = Heard(orders, *self._advice[key][1:])
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                self._advice.pop(key, None)  # withdrawn, or not advice
                if key[-1] == "plan":
                    self._plans.pop(key[0], None)


def _orders(plan: dict[str, Any], table: Timetable) -> Orders:
    if plan["aeration_end"] is None:  # a fallback
        return Orders()
    end_s = datetime.fromisoformat(plan["aeration_end"]).timestamp()
    return orders_from(plan | {"aeration_end_s": end_s}, table)


@asynccontextmanager
async def following(
    port: int, wait_s: float, planned: Timetable | None = None
) -> AsyncIterator[Advise]:
    """The twin's advice from its MQTT topics; the plant's own settings if none comes in time.

    With the timetable of the plant that is `planned`, the plan replaces the stripping advice.
    """
    async with broker_link(port) as link:
        for _ in range(2):  # the second is answered after the first one's retained advice
            await link.subscribe({f"{ADVICE_TOPIC}/+/+": 0})
        yield _Follower(link, wait_s, planned).advise

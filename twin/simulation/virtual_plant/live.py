"""Running the virtual plant against the clock, and following the twin's advice."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from typing import Any
from urllib.parse import unquote

from connectors.mqtt.link import Link
from connectors.mqtt.settings import MqttPublishSettings
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.outlets import Publish, broker_link
from twin.simulation.virtual_plant.playback import Playback, Setting
from twin.simulation.virtual_plant.reactor import VirtualReactor
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.steering import Heard, Steering, orders_from, strip_orders

Advise = Callable[[VirtualReactor], Awaitable[Setting]]
ADVICE_TOPIC: str = MqttPublishSettings.model_fields["topic"].default
_TICK_S = 0.1
_NOT_ADVICE = (ValueError, TypeError, KeyError, OverflowError, RecursionError)  # or withdrawn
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
    """Keeps the latest advice by reactor and subject."""

    def __init__(self, link: Link, wait_s: float, planned: bool) -> None:
        self._link, self._subject = link, "plan" if planned else "stripping"
        self._steering = Steering(self._latest, wait_s)
        self._payloads: dict[tuple[str, ...], bytes] = {}

    async def advise(self, reactor: VirtualReactor) -> Setting:
        # Stripping advice alone does not move the start of stripping.
        if self._subject == "stripping" and not reactor.at_stripping:
            return Setting()
        orders, pressure_m_h = await self._steering.orders(reactor), None
        with suppress(*_NOT_ADVICE):
            advice, issued_s, expires_s = self._advice(reactor, "selection")
            valid = issued_s <= reactor.time_s + 1 and reactor.time_s < expires_s
            if valid and advice.get("status") != "fallback" and advice["value"] > 0:
                pressure_m_h = float(advice["value"])
        return Setting(orders, pressure_m_h)

    async def _latest(self, reactor: VirtualReactor) -> Heard | None:
        for message in await self._link.take(0):
            self._payloads[tuple(map(unquote, message.topic.split("/")[-2:]))] = message.payload
        try:
            advice, issued_s, expires_s = self._advice(reactor, self._subject)
            orders = self._orders(advice, reactor.spec)
        except _NOT_ADVICE:
            return None
        return Heard(orders, issued_s, expires_s, advice.get("final") is True)

    def _advice(self, reactor: VirtualReactor, subject: str) -> tuple[dict[str, Any], float, float]:
        advice = json.loads(self._payloads[reactor.name, subject])
        return advice, _seconds(advice["issued"]), _seconds(advice["expires"])

    def _orders(self, advice: dict[str, Any], spec: PlantSpec) -> Orders:
        if advice.get("status") == "fallback":
            return Orders()
        if self._subject == "stripping":
            return strip_orders(advice["value"])
        end = advice.get("aeration_end")
        return orders_from(advice | {"aeration_end_s": end and _seconds(end)}, spec)


def _seconds(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()


@asynccontextmanager
async def following(port: int, wait_s: float, planned: bool = False) -> AsyncIterator[Advise]:
    """The twin's advice from its MQTT topics; the plant's own settings if none comes in time.

    If the plant is `planned`, the plan replaces the stripping advice.
    """
    async with broker_link(port) as link:
        for _ in range(2):  # the second is answered after the first one's retained advice
            await link.subscribe({f"{ADVICE_TOPIC}/+/+": 0})
        yield _Follower(link, wait_s, planned).advise

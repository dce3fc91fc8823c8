"""Live samples from an MQTT broker, acknowledged only once they are stored."""

import asyncio
import math
import time

from connectors.clock import HOST_CLOCK
from connectors.inbox import Inbox
from connectors.live import Deliver, Probe, SourceStatus, Wanted
from connectors.mqtt.link import Broker, Link, passing_client_id, stable_client_id
from connectors.mqtt.payloads import PayloadReader
from connectors.mqtt.routing import Router
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.sparkplug_payload import rebirth_request
from connectors.reconnect import describe, keep_reading

TICK_S = 0.25
# A broker does not say where its queue ends. It has ended at the first pause, or once the data
# is up to date, or else after the longer of these times.
QUEUE_S = (5.0, 60.0)
STOCK_QUEUE_MESSAGES = 1000  # mosquitto's default, beyond which it drops without telling
RESUBSCRIBE_S = 60.0


class MqttSource:
    """See `connectors.live.Source`."""

    def __init__(self, settings: MqttSettings, wanted: Wanted) -> None:
        self._settings = settings
        self._broker = Broker(settings)
        self._intake = Inbox(settings.label, settings.kind, settings, wanted)
        self._client_id = settings.client_id or stable_client_id(wanted.identity, settings.label)
        self._last_connected_s = self._intake.reached_s or -math.inf
        self._unqueued = False  # whether a message came at QoS 0, which no broker keeps for us
        self._readers: dict[str, PayloadReader] = {}
        self._rebirth_asked: dict[str, float] = {}

    async def run(self, deliver: Deliver) -> None:
        """Read until cancelled."""
        await keep_reading(self._intake, lambda: self._session(deliver))

    def status(self) -> SourceStatus:
        """The connection's health."""
        return self._intake.status()

    async def probe(self, timeout_s: float = 5.0, *, watch: bool = False) -> Probe:
        """Listen under a name of our own until every tag has been heard, or time is up."""
        wanted = self._intake.wanted
        intake = Inbox(self._intake.name, self._intake.kind, self._settings, wanted)
        router = Router(self._settings, intake)
        try:
            async with (
                asyncio.timeout(timeout_s),
                self._broker.connect(passing_client_id()) as link,
            ):
                await _subscribe(link, router, router.subscriptions)
                intake.connected = True
                while intake.problems.keys() - _heard(router, intake, watch=watch):
                    for message in await link.take(TICK_S):
                        router.accept(message)
        except Exception as error:
            if not (intake.connected and isinstance(error, TimeoutError)):
                return Probe(error=describe(error))
        for node in router.nodes.values():
            node.give_up_waiting()
        for tag, reading in router.retained.items():
            intake.standing(reading)
            if tag not in _usable_retained(router, intake):
                intake.problems.setdefault(tag, router.unknown_age(tag))
        return intake.as_probe()

    async def _session(self, deliver: Deliver) -> None:
        intake, settings = self._intake, self._settings
        router = Router(settings, intake, self._readers)
        session_s = settings.session_expiry_h * 3600 if router.persistent else 0
        async with self._broker.connect(self._client_id, session_s=session_s) as link:
            # Every time: the broker may have forgotten us, and the tags may have changed.
            refused = await _subscribe(link, router, router.subscriptions)
            intake.connected, intake.backfilling, intake.state = True, True, "catching up"
            intake.counters["connects"] += 1
            if not link.session_present or self._unqueued or router.nodes:
                intake.open_gap(intake.reached_s, "the broker kept nothing during the outage")
            self._ask_rebirths(link, router)
            await self._work_off_queue(link, router, deliver)
            intake.backfilling, intake.state = False, "connected"
            subscribed = time.monotonic()
            while True:
                router.release_retained()
                for node in router.nodes.values():
                    node.tick()
                self._ask_rebirths(link, router)
                await self._turn(link, router, deliver)
                self._last_connected_s = HOST_CLOCK.now_s()
                if refused and time.monotonic() - subscribed > RESUBSCRIBE_S:
                    refused, subscribed = await _subscribe(link, router, refused), time.monotonic()

    async def _work_off_queue(self, link: Link, router: Router, deliver: Deliver) -> None:
        if not link.session_present:
            return
        intake, began_s, queued = self._intake, HOST_CLOCK.now_s(), 0
        router.distrust_arrival = began_s - self._last_connected_s > self._settings.keep_alive_s
        while count := await self._turn(link, router, deliver):
            queued += count
            behind = HOST_CLOCK.now_s() - (intake.clock_s or math.inf) > QUEUE_S[0]
            if HOST_CLOCK.now_s() - began_s > QUEUE_S[behind]:
                queued = 0  # without a pause there is no telling how many were queued
                break
        router.distrust_arrival = False
        if queued >= STOCK_QUEUE_MESSAGES:
            intake.open_gap(intake.reached_s, "the broker's queue may have overflowed")

    async def _turn(self, link: Link, router: Router, deliver: Deliver) -> int:
        messages = await link.take(TICK_S)
        for message in messages:
            router.accept(message)
            self._unqueued |= not (message.qos or message.retained)
        await self._intake.flush(deliver)
        link.acknowledge(messages)
        return len(messages)

    def _ask_rebirths(self, link: Link, router: Router) -> None:
        for node in router.nodes.values() if self._settings.request_rebirth else ():
            waited_s = time.monotonic() - self._rebirth_asked.get(node.command_topic, -math.inf)
            if node.wants_birth and waited_s >= self._settings.rebirth_interval_s:
                link.client.publish(node.command_topic, rebirth_request(HOST_CLOCK.now_s()))
                self._rebirth_asked[node.command_topic] = time.monotonic()
                self._intake.counters["rebirth_requests"] += 1


def _heard(router: Router, intake: Inbox, *, watch: bool) -> set[str]:
    """The tags that have given a value, whatever is remarked on it."""
    retained = _usable_retained(router, intake) if watch else router.retained
    return {sample.tag for sample in intake.pending if sample.value is not None} | set(retained)


def _usable_retained(router: Router, intake: Inbox) -> set[str]:
    return {
        tag for tag, r in router.retained.items() if intake.own_stamp(r) or router.is_trusted(tag)
    }


async def _subscribe(link: Link, router: Router, topics: dict[str, int]) -> dict[str, int]:
    """Gives the topics that were refused."""
    refusals = await link.subscribe(topics) if topics else {}
    for topic, reason in refusals.items():
        router.refused(topic, reason)
    return {topic: topics[topic] for topic in refusals}

"""Live samples from an OPC UA server. Nothing here can write to it."""

import asyncio
import time

from asyncua import Client, ua

from connectors.inbox import Inbox, Reading
from connectors.live import Deliver, Probe, SourceStatus, Wanted
from connectors.opcua.backfill import Refill
from connectors.opcua.nodes import Resolver, read_values, reading_of, status_code
from connectors.opcua.session import Connector
from connectors.opcua.settings import OpcUaSettings
from connectors.opcua.subscription import Notification, Subscription, missing_node
from connectors.reconnect import describe, keep_reading, stop_if_cancelled
from connectors.samples import Quality

TICK_S = 0.2
RETRY_MISSING_S = 5.0
FIRST_VALUES_S = 2.0  # how long the refill waits for nodes that report no initial value
OVERFLOW = 0x480  # the status bits of a value next to which the server dropped others
GONE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


class OpcUaSource:
    """See `connectors.live.Source`."""

    def __init__(self, settings: OpcUaSettings, wanted: Wanted) -> None:
        self._settings = settings
        self._connector = Connector(settings)
        self._resolver = Resolver()
        self._intake = Inbox(settings.label, settings.kind, settings, wanted)

    async def run(self, deliver: Deliver) -> None:
        """Read until cancelled."""

        async def session() -> None:
            async with self._connector.session() as client:
                await _Follower(client, self._settings, self._resolver, self._intake).run(deliver)

        await keep_reading(self._intake, session)

    def status(self) -> SourceStatus:
        """The connection's health."""
        return self._intake.status()

    async def probe(self, timeout_s: float = 5.0) -> Probe:
        """Log in and read each tag once."""
        wanted = self._intake.wanted
        intake = Inbox(self._intake.name, self._intake.kind, self._settings, wanted)
        try:
            async with asyncio.timeout(timeout_s), self._connector.session() as client:
                namespaces = await client.get_namespace_array()
                nodes = {}
                for tag in wanted.tags:
                    try:
                        nodes[tag] = self._resolver.node(tag, namespaces)
                    except LookupError as error:
                        intake.problems[tag] = str(error)
                values = await read_values(client, list(nodes.values()))
        except Exception as error:
            return Probe(error=describe(error))
        for tag, data in zip(nodes, values, strict=True):
            if status_code(data) in GONE:
                intake.problems[tag] = missing_node(status_code(data))
            else:
                intake.change(reading_of(tag, data, intake.clock))
        return intake.as_probe()


class _Follower:
    """Follows the server for as long as one connection lasts."""

    def __init__(
        self, client: Client, settings: OpcUaSettings, resolver: Resolver, intake: Inbox
    ) -> None:
        self._client, self._settings, self._intake = client, settings, intake
        self._subscription = Subscription(client, settings, resolver, intake)
        self._reported: dict[str, Reading] = {}
        self._doubted: dict[str, float] = {}  # since when a read has differed from the report

    async def run(self, deliver: Deliver) -> None:
        intake, subscription = self._intake, self._subscription
        await subscription.create()
        await subscription.watch_missing()
        intake.connected, intake.backfilling, intake.state = True, True, "catching up"
        intake.counters["connects"] += 1
        await self._catch_up(deliver)
        intake.backfilling, intake.state = False, "connected"
        try:
            await self._follow(deliver)
        except Exception:  # keep what arrived before the connection broke
            self._accept(await subscription.take(0))
            await intake.flush(deliver)
            raise

    async def _follow(self, deliver: Deliver) -> None:
        intake, subscription = self._intake, self._subscription
        retry_s = min(RETRY_MISSING_S, self._settings.keep_alive_s)
        looked = time.monotonic()
        while True:
            self._accept(await subscription.take(TICK_S))
            subscription.check_alive()
            await intake.flush(deliver)
            await self._client.check_connection()
            if time.monotonic() - looked > retry_s:
                await subscription.watch_missing()  # first: it notices renumbered namespaces
                await self._confirm_quiet_tags()
                looked = time.monotonic()
            stop_if_cancelled()

    async def _catch_up(self, deliver: Deliver) -> None:
        subscription, later = self._subscription, []
        deadline = time.monotonic() + self._settings.publish_interval_s + FIRST_VALUES_S
        while len(self._reported) < len(subscription.nodes) and time.monotonic() < deadline:
            for tag, data in await subscription.take(TICK_S):
                if tag in self._reported:
                    later.append((tag, data))
                else:
                    self._reported[tag] = reading_of(tag, data, self._intake.clock)
        refill = Refill(self._client, self._intake, self._settings.history_samples)
        await refill.run(subscription.nodes, list(self._reported.values()), deliver)
        await self._intake.flush(deliver)
        self._accept(later)

    def _accept(self, notifications: list[Notification]) -> None:
        intake = self._intake
        reached_s = intake.reached_s
        for tag, data in notifications:
            reading = reading_of(tag, data, intake.clock)
            if status_code(data) & OVERFLOW == OVERFLOW:
                intake.counters["overflows"] += 1
                intake.open_gap(reached_s, f"the server's queue for {tag} overflowed")
            if tag in self._reported:
                intake.change(reading)
            else:
                intake.standing(reading)
            self._reported[tag] = reading
            self._doubted.pop(tag, None)

    async def _confirm_quiet_tags(self) -> None:
        """Tell a steady value from a dead one by reading it."""
        intake, nodes = self._intake, self._subscription.nodes
        tags = [tag for tag in intake.quiet_tags() if tag in nodes and tag in self._reported]
        at_s = intake.clock.now_s  # before the read, so no later than any change it misses
        values = await read_values(self._client, [nodes[tag] for tag in tags])
        patience_s = self._settings.timeout_s + self._settings.sampling_interval_s
        for tag, data in zip(tags, values, strict=True):
            read = reading_of(tag, data, intake.clock)
            if _same(read, self._reported[tag]) or read.quality is Quality.BAD:
                self._doubted.pop(tag, None)
                intake.keep_alive(read, at_s)
                lost = status_code(data) in GONE  # as after a program download
            else:  # its notification should be under way
                since = self._doubted.setdefault(tag, time.monotonic())
                lost = time.monotonic() - since > patience_s
            if lost:
                intake.counters["resubscribed"] += 1
                await self._subscription.unwatch(tag)


def _same(one: Reading, other: Reading) -> bool:
    return one.quality is other.quality and repr(one.raw) == repr(other.raw)  # NaN is NaN here

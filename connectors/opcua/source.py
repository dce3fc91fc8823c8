"""Live samples from an OPC UA server. Nothing here can write to it."""

import asyncio
import time

from asyncua import Client, ua

from connectors.clock import HOST_CLOCK
from connectors.inbox import Inbox, Reading
from connectors.live import Deliver, Probe, SourceStatus, Wanted
from connectors.opcua.backfill import Debt, Refill
from connectors.opcua.nodes import (
    GONE,
    Resolver,
    read_values,
    reading_of,
    status_code,
)
from connectors.opcua.probe import probe
from connectors.opcua.redundancy import HEALTHY, Redundancy, service_level
from connectors.opcua.session import Connector
from connectors.opcua.settings import OpcUaSettings
from connectors.opcua.subscription import Notification, Subscription
from connectors.reconnect import LinkError, keep_reading, stop_if_cancelled
from connectors.samples import Quality

TICK_S = 0.2
RETRY_MISSING_S = 5.0
FIRST_VALUES_S = 2.0  # how long the refill waits for nodes that report no initial value
HEAD_START_S = 5.0  # how long live data waits for the refill
HISTORY_PATIENCE = 3.0  # times timeout_s
OVERFLOW = 0x480  # the status bits of a value next to which the server dropped others


class OpcUaSource:
    """See `connectors.live.Source`."""

    def __init__(self, settings: OpcUaSettings, wanted: Wanted) -> None:
        self._settings = settings
        self._connector = Connector(settings)
        self._resolver = Resolver()
        self._intake = Inbox(settings.label, settings.kind, settings, wanted)
        self._redundancy, self._debt = Redundancy(self._connector), Debt(self._intake)

    async def run(self, deliver: Deliver) -> None:
        """Read until cancelled."""

        async def session() -> None:
            server, settings = await self._redundancy.choose(), self._settings
            async with self._connector.session(server) as client:
                own = self._connector.session(server, patience=HISTORY_PATIENCE)
                refill = Refill((own, client), self._intake, self._debt, settings.history_samples)
                follower = _Follower(
                    client, settings, self._resolver, self._intake, self._redundancy
                )
                await follower.check_level()
                self._debt.renew()
                await follower.run(refill, deliver)

        await keep_reading(self._intake, session)

    def status(self) -> SourceStatus:
        """The connection's health."""
        return self._intake.status()

    async def probe(self, timeout_s: float = 5.0, *, watch: bool = False) -> Probe:
        """Log in and read each tag."""
        intake = Inbox(self._intake.name, self._intake.kind, self._settings, self._intake.wanted)
        return await probe(self._connector, intake, timeout_s, timeout_s if watch else 0.0)


class _Follower:
    """Follows the server for as long as one connection lasts."""

    def __init__(
        self,
        client: Client,
        settings: OpcUaSettings,
        resolver: Resolver,
        intake: Inbox,
        redundancy: Redundancy,
    ) -> None:
        self._client, self._settings, self._intake = client, settings, intake
        self._subscription = Subscription(client, settings, resolver, intake)
        self._redundancy, self._level = redundancy, HEALTHY
        self._reported: dict[str, Reading] = {}
        self._doubted: dict[str, float] = {}  # since when a read has differed from the report

    async def check_level(self) -> None:
        """Raises LinkError if the server has become a standby."""
        self._level = await service_level(self._client)
        self._intake.warning = self._redundancy.judge(self._level)

    async def run(self, refill: Refill, deliver: Deliver) -> None:
        intake, subscription = self._intake, self._subscription
        await subscription.create()
        await subscription.watch_missing()
        intake.connected, intake.backfilling, intake.state = True, True, "catching up"
        intake.counters["connects"] += 1
        later = await self._first_values()
        history = asyncio.create_task(
            refill.run(subscription.places, dict(self._reported), deliver)
        )
        partners = asyncio.create_task(self._until_a_partner_is_better())
        try:
            await asyncio.wait([history], timeout=HEAD_START_S)
            _raise_if_failed(history)
            refill.let_live_data_pass()
            await intake.flush(deliver)
            self._accept(later)
            intake.backfilling, intake.state = False, "connected"
            await self._follow(deliver, history, partners)
        except Exception:  # keep what arrived before the connection broke
            self._accept(await subscription.take(0))
            await intake.flush(deliver)
            raise
        finally:
            history.cancel()
            partners.cancel()

    async def _follow(
        self, deliver: Deliver, history: asyncio.Task[None], partners: asyncio.Task[None]
    ) -> None:
        intake, subscription = self._intake, self._subscription
        retry_s = min(RETRY_MISSING_S, self._settings.keep_alive_s)
        looked = time.monotonic()
        while not partners.done():
            self._accept(await subscription.take(TICK_S))
            subscription.check_alive()
            _raise_if_failed(history)
            await intake.flush(deliver)
            await self._client.check_connection()
            if time.monotonic() - looked > retry_s:
                await self.check_level()  # first: a standby's values must not be confirmed
                await subscription.watch_missing()  # next: it notices renumbered namespaces
                await self._confirm_quiet_tags()
                looked = time.monotonic()
            stop_if_cancelled()
        raise LinkError("a partner has a higher ServiceLevel; changing to it")

    async def _until_a_partner_is_better(self) -> None:
        while self._level >= HEALTHY or not await self._redundancy.has_better(self._level):
            stop_if_cancelled()
            await asyncio.sleep(TICK_S if self._level >= HEALTHY else RETRY_MISSING_S)

    async def _first_values(self) -> list[Notification]:
        """Wait for each node's standing value. Gives what has come after it."""
        subscription, later = self._subscription, []
        deadline = time.monotonic() + self._settings.publish_interval_s + FIRST_VALUES_S
        while len(self._reported) < len(subscription.nodes) and time.monotonic() < deadline:
            for tag, data in await subscription.take(TICK_S):
                if tag in self._reported:
                    later.append((tag, data))
                else:
                    self._reported[tag] = self._reading(tag, data)
        return later

    def _reading(self, tag: str, data: ua.DataValue) -> Reading:
        return reading_of(tag, self._subscription.places[tag], data, self._intake.clock(tag))

    def _accept(self, notifications: list[Notification]) -> None:
        intake = self._intake
        reached_s = intake.reached_s
        for tag, data in notifications:
            reading = self._reading(tag, data)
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
        # Before the read, so no later than any change that it misses.
        at_s, asked_s = {tag: intake.clock(tag).now_s for tag in tags}, HOST_CLOCK.now_s()
        values = await read_values(self._client, [nodes[tag] for tag in tags])
        patience_s = self._settings.timeout_s + self._settings.sampling_interval_s
        for tag, data in zip(tags, values, strict=True):
            read = self._reading(tag, data)
            if read.repeats(self._reported[tag]) or read.quality is Quality.BAD:
                self._doubted.pop(tag, None)
                intake.keep_alive(read, at_s[tag], asked_s)
                lost = status_code(data) in GONE  # as after a program download
            else:  # its notification should be under way
                since = self._doubted.setdefault(tag, time.monotonic())
                lost = time.monotonic() - since > patience_s
            if lost:
                intake.counters["resubscribed"] += 1
                await self._subscription.unwatch(tag)


def _raise_if_failed(task: asyncio.Task[None]) -> None:
    if task.done():
        task.result()

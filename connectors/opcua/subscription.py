"""One connection's subscription: which nodes are watched, and what they have reported."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import Any

from asyncua import Client, ua

from connectors.inbox import Inbox
from connectors.opcua.client import lifetime_s
from connectors.opcua.nodes import Place, Resolver, in_requests, locate, status_text
from connectors.opcua.settings import OpcUaSettings
from connectors.opcua.structures import Layouts
from connectors.reconnect import LinkError

MAX_NOTIFICATIONS = 20_000  # in one answer
# While the journal is busy, values wait here: a server ends a subscription that we leave alone.
MAX_WAITING = 10 * MAX_NOTIFICATIONS
Notification = tuple[str, ua.DataValue]


class Subscription:
    """Uses the bare services: whole answers, in order, and no recovery behind our back."""

    def __init__(
        self, client: Client, settings: OpcUaSettings, resolver: Resolver, intake: Inbox
    ) -> None:
        self._client, self._settings = client, settings
        self._resolver, self._intake = resolver, intake
        self._answers: asyncio.Queue[ua.PublishResult] = asyncio.Queue()
        self._waiting, self._room = 0, asyncio.Event()
        self._tags = sorted(intake.wanted.tags)  # a tag's place is its client handle
        self._id = 0
        self._next_number = 1
        self._heard = time.monotonic()
        self._patience_s = settings.timeout_s
        self._ended: str | None = None
        self._item_ids: dict[str, int] = {}
        self.nodes: dict[str, ua.NodeId] = {}  # of the tags that are watched
        self.places: dict[str, Place] = {}
        self._layouts = Layouts(client)

    async def create(self) -> None:
        """Start the subscription, as yet without nodes."""
        interval_s = self._settings.publish_interval_s
        request = ua.CreateSubscriptionParameters(PublishingEnabled=True, **self._terms(interval_s))
        granted = await self._client.uaclient.create_subscription(request, self._receive)
        self._id = granted.SubscriptionId
        if (slower_s := granted.RevisedPublishingInterval / 1000) > 1.5 * interval_s:
            # The lifetime is a count of intervals, so it has grown with them.
            change = ua.ModifySubscriptionParameters(self._id, **self._terms(slower_s))
            with contextlib.suppress(ua.UaStatusCodeError):  # the smallest servers cannot
                granted = await self._client.uaclient.update_subscription(change)
        keep_alive_s = granted.RevisedPublishingInterval * granted.RevisedMaxKeepAliveCount / 1000
        self._patience_s += keep_alive_s
        self._heard = time.monotonic()

    async def watch_missing(self) -> None:
        """Add the tags that are not watched yet; the ones that fail say why."""
        namespaces = await self._client.get_namespace_array()
        found = {}
        for tag in self._tags:
            try:
                found[tag] = self._resolver.places(tag, namespaces)
            except LookupError as error:
                self._intake.problems[tag] = str(error)
        watched = self.nodes.items()
        if any(node not in (place.node for place in found.get(tag, ())) for tag, node in watched):
            raise LinkError("the server renumbered its namespaces; connecting afresh")
        for tag in found.keys() - self.nodes.keys():
            self.places[tag] = await locate(self._client, found[tag], self._layouts)
        # Ask to hear of equal values with a new stamp too; not every server can do that.
        for every_stamp in (True, False):
            missing = [(tag, self.places[tag].node) for tag in found if tag not in self.nodes]
            for part in in_requests(missing):
                await self._watch(missing[part], every_stamp=every_stamp)

    async def unwatch(self, tag: str) -> None:
        """Let go of one node, so that `watch_missing` takes it up afresh."""
        del self.nodes[tag]
        request = ua.DeleteMonitoredItemsParameters(self._id, [self._item_ids.pop(tag)])
        await self._client.uaclient.delete_monitored_items(request)

    async def take(self, wait_s: float) -> list[Notification]:
        """All that has been reported, waiting at most `wait_s` for the first of it."""
        taken: list[Notification] = []
        more = True
        while more and len(taken) < MAX_WAITING:
            try:
                async with asyncio.timeout(wait_s):
                    answer = await self._answers.get()
            except TimeoutError:
                break
            self._heard = time.monotonic()
            self._waiting -= _size(answer)
            self._room.set()
            taken += self._notifications(answer.NotificationMessage)
            # An answer that was cut short holds some tags' past and not yet the others'.
            more = (answer.MoreNotifications and not self._ended) or not self._answers.empty()
            wait_s = self._settings.timeout_s
        return taken

    def check_alive(self) -> None:
        """Raises once even the server's keep-alive messages have stopped."""
        if self._ended:
            raise LinkError(f"the subscription ended: {self._ended}")
        if self._answers.empty() and time.monotonic() - self._heard > self._patience_s:
            raise LinkError("the subscription went silent; subscribing afresh")

    def _terms(self, interval_s: float) -> dict[str, Any]:
        timeout_s = self._settings.timeout_s
        keep_alive = max(1, round(timeout_s / 4 / interval_s))
        lifetime = max(3 * keep_alive, round(lifetime_s(timeout_s) / interval_s))
        return {
            "RequestedPublishingInterval": interval_s * 1000,
            "RequestedLifetimeCount": lifetime,
            "RequestedMaxKeepAliveCount": keep_alive,
            "MaxNotificationsPerPublish": MAX_NOTIFICATIONS,
        }

    async def _receive(self, answer: ua.PublishResult) -> None:
        """The server is not asked for more until this returns."""
        self._answers.put_nowait(answer)
        self._waiting += _size(answer)
        while self._waiting > MAX_WAITING - MAX_NOTIFICATIONS:
            self._room.clear()
            await self._room.wait()

    async def _watch(self, nodes: Sequence[tuple[str, ua.NodeId]], *, every_stamp: bool) -> None:
        trigger = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValueTimestamp)
        items = [
            ua.MonitoredItemCreateRequest(
                ItemToMonitor=ua.ReadValueId(node, ua.AttributeIds.Value),
                MonitoringMode=ua.MonitoringMode.Reporting,
                RequestedParameters=ua.MonitoringParameters(
                    ClientHandle=self._tags.index(tag),
                    SamplingInterval=self._settings.sampling_interval_s * 1000,
                    Filter=trigger if every_stamp else None,
                    QueueSize=self._settings.queue_size,
                    DiscardOldest=True,
                ),
            )
            for tag, node in nodes
        ]
        request = ua.CreateMonitoredItemsParameters(self._id, ua.TimestampsToReturn.Both, items)
        results = await self._client.uaclient.create_monitored_items(request)
        for (tag, node), result in zip(nodes, results, strict=True):
            if result.StatusCode.is_good():
                self.nodes[tag], self._item_ids[tag] = node, result.MonitoredItemId
            else:
                self._intake.problems[tag] = missing_node(result.StatusCode.value)

    def _notifications(self, message: ua.NotificationMessage) -> list[Notification]:
        taken: list[Notification] = []
        for data in message.NotificationData or []:
            if isinstance(data, ua.StatusChangeNotification):
                self._ended = status_text(data.Status.value)
            for item in getattr(data, "MonitoredItems", None) or []:
                taken.append((self._tags[item.ClientHandle], item.Value))
        if message.NotificationData:
            if message.SequenceNumber > self._next_number:
                self._intake.open_gap(self._intake.reached_s, "a notification was lost")
            self._next_number = message.SequenceNumber + 1
        return taken


def _size(answer: ua.PublishResult) -> int:
    parts = answer.NotificationMessage.NotificationData or []
    return 1 + sum(len(getattr(data, "MonitoredItems", None) or []) for data in parts)


def missing_node(code: int) -> str:
    """The problem shown for a node that cannot be read."""
    return f"the server answers {status_text(code)}; check the tag with `nereda-twin browse`"

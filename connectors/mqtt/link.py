"""One connection to a broker, driven from the event loop.

paho's own network thread dies silently on any exception. Here there is none: whatever goes
wrong ends the connection with an error, and the next connection starts from a fresh client.
"""

import asyncio
import contextlib
import hashlib
import math
import select
import ssl
import time
import uuid
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from connectors.clock import HOST_CLOCK
from connectors.credentials import secret, tls_context
from connectors.mqtt.settings import BrokerSettings
from connectors.reconnect import LinkError, describe

POLL_S = 0.1
READS_PER_TURN = 1000
MAX_INBOX_MESSAGES = 100_000
MAX_INBOX_BYTES = 64_000_000
MAX_PACKET_BYTES = 17_000_000  # MQTT 5 brokers send nothing larger
# As wide as MQTT 5 allows: a broker's own queue is short, and it drops what does not fit.
RECEIVE_WINDOW = 65_535
TOPICS_PER_REQUEST = 8  # AWS IoT Core hangs up on more
UNSUPPORTED_VERSION, BAD_LOGIN, NOT_AUTHORISED = 0x84, 0x86, 0x87


class Message(NamedTuple):
    """As it arrived."""

    topic: str
    payload: bytes
    arrived_s: float
    retained: bool = False
    qos: int = 0
    mid: int = 0


class _VersionRefused(LinkError):
    """The broker may not speak this version of MQTT."""


def stable_client_id(*parts: str) -> str:
    """Within the 23 letters and digits that every broker must accept."""
    return "neredatwin" + hashlib.sha256(repr(parts).encode()).hexdigest()[:13]


def passing_client_id() -> str:
    """One that evicts nobody."""
    return stable_client_id(uuid.uuid4().hex)


class Broker:
    """Makes connections. Raises InputError at once if a secret or certificate is missing."""

    def __init__(self, settings: BrokerSettings) -> None:
        self._settings = settings
        self._password = secret(settings.password_env, "password_env")
        files = (settings.ca_file, settings.certificate, settings.private_key)
        self._tls = tls_context(*files) if settings.tls else None

    @contextlib.asynccontextmanager
    async def connect(
        self, client_id: str, *, session_s: float = 0.0, will: tuple[str, str] | None = None
    ) -> AsyncIterator["Link"]:
        """With `session_s`, the broker queues for us while we are away. `will` is retained."""
        settings = self._settings
        versions = ["5", "3.1.1"] if settings.protocol == "auto" else [settings.protocol]
        for version in versions:
            link = Link(self._client(client_id, version, session_s), settings.timeout_s)
            if will:
                link.client.will_set(*will, qos=1, retain=True)
            try:
                try:
                    await link.open(settings.address, _connect_options(version, session_s))
                except _VersionRefused:
                    if version == versions[-1]:
                        raise
                    continue
                yield link
                return
            finally:
                link.close()

    def _client(self, client_id: str, version: str, session_s: float) -> paho.Client:
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version == "5" else not session_s,
            protocol=paho.MQTTv5 if version == "5" else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = self._settings.timeout_s
        if self._settings.username:
            client.username_pw_set(self._settings.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        return client


class Link:
    """Reads ahead into a bounded inbox; acknowledges only when told to."""

    def __init__(self, client: paho.Client, timeout_s: float) -> None:
        self.client, self._timeout_s = client, timeout_s
        self.session_present = False
        self.refusals: dict[str, str] = {}  # by topic, of its latest confirmed publication
        self._unconfirmed: dict[int, str] = {}  # topics, by message id
        self._inbox: list[Message] = []
        self._inbox_bytes = 0
        self._accepted = False
        self._grants: dict[int, list[ReasonCode]] = {}
        self._failure: Exception | None = None
        self._news = asyncio.Event()
        self._waiter = ThreadPoolExecutor(1, "mqtt")  # only connects and waits for the socket
        self._pump: asyncio.Task[None] | None = None
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish
        client.on_message = self._on_message

    async def open(self, address: tuple[str, int], options: dict[str, Any]) -> None:
        """Connect and wait for the broker's verdict."""
        keep_alive_s = math.ceil(self._timeout_s)
        await asyncio.wrap_future(
            self._waiter.submit(self.client.connect, *address, keep_alive_s, **options)
        )
        self._pump = asyncio.create_task(self._run_pump())
        await self._until(lambda: self._accepted, self._timeout_s)

    def close(self) -> None:
        """Hang up."""
        if self._pump:
            self._pump.cancel()
        self._waiter.submit(self._hang_up)  # after whatever is still using the socket
        self._waiter.shutdown(wait=False)

    async def subscribe(self, topics: Mapping[str, int]) -> dict[str, str]:
        """Subscribe to topics at their QoS; gives the refused ones with the reason."""
        refused, wanted = dict[str, str](), list(topics.items())
        for first in range(0, len(wanted), TOPICS_PER_REQUEST):
            refused |= await self._subscribe(wanted[first : first + TOPICS_PER_REQUEST])
        return refused

    def retain(self, topic: str, payload: str, lifetime_s: int | None = None) -> None:
        """At QoS 0, which no broker queues. Under MQTT 5, it forgets this after `lifetime_s`."""
        self.client.publish(topic, payload, 0, True, self._expiry(lifetime_s))

    def publish_confirmed(self, topic: str, payload: str, lifetime_s: int) -> None:
        """The broker's answer comes to `refusals`. Before MQTT 5 it has none: nothing is sent."""
        if expiry := self._expiry(lifetime_s):
            self._unconfirmed[self.client.publish(topic, payload, 1, False, expiry).mid] = topic

    async def take(self, wait_s: float) -> list[Message]:
        """All that has arrived, waiting at most `wait_s` for the first of it."""
        with contextlib.suppress(TimeoutError):
            await self._until(lambda: bool(self._inbox), wait_s)
        taken, self._inbox, self._inbox_bytes = self._inbox, [], 0
        return taken

    def acknowledge(self, messages: list[Message]) -> None:
        """Let the broker forget these."""
        for message in messages:
            if message.qos and not self._failure:
                self.client.ack(message.mid, message.qos)

    async def _subscribe(self, topics: list[tuple[str, int]]) -> dict[str, str]:
        _, mid = self.client.subscribe(topics)
        await self._until(lambda: mid in self._grants, self._timeout_s)
        grants = zip(topics, self._grants.pop(mid or 0), strict=True)
        return {topic: str(grant) for (topic, _), grant in grants if grant.is_failure}

    def _expiry(self, lifetime_s: int | None) -> Properties | None:
        if lifetime_s is None or self.client.protocol != paho.MQTTv5:
            return None
        properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        properties.MessageExpiryInterval = lifetime_s
        return properties

    async def _until(self, condition: Callable[[], bool], timeout_s: float) -> None:
        async with asyncio.timeout(timeout_s):
            while not condition():
                if self._failure:
                    raise self._failure
                self._news.clear()
                await self._news.wait()

    async def _run_pump(self) -> None:
        try:
            while not self._failure:
                room = len(self._inbox) < MAX_INBOX_MESSAGES and self._inbox_bytes < MAX_INBOX_BYTES
                await asyncio.wrap_future(self._waiter.submit(self._wait_for_socket, room))
                for _ in range(READS_PER_TURN if room else 0):
                    before = len(self._inbox)
                    self.client.loop_read()
                    if len(self._inbox) == before:
                        break
                self.client.loop_write()
                self.client.loop_misc()
                self._news.set()
        except Exception as error:
            self._fail(LinkError(describe(error)))

    def _wait_for_socket(self, reading: bool) -> None:
        sock = self.client.socket()
        if sock is None or (reading and isinstance(sock, ssl.SSLSocket) and sock.pending()):
            return
        if not reading:
            time.sleep(POLL_S)
            return
        with contextlib.suppress(ValueError, OSError):  # closed meanwhile; paho has said why
            select.select([sock], [sock] if self.client.want_write() else [], [], POLL_S)

    def _hang_up(self) -> None:
        self.client.on_disconnect = self.client.on_publish = None
        if self.client.will_topic is None:  # a goodbye would withdraw the will
            self.client.disconnect()
        if sock := self.client.socket():
            sock.close()

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self._news.set()

    def _on_connect(
        self, _client: object, _data: object, flags: paho.ConnectFlags, why: ReasonCode, _: object
    ) -> None:
        self._accepted, self.session_present = not why.is_failure, flags.session_present
        if why.value in (BAD_LOGIN, NOT_AUTHORISED):
            advice = "wrong user name or password; check username and password_env"
            self._fail(LinkError(f"login refused ({why}): {advice}"))
        elif why.is_failure:
            kind = _VersionRefused if why.value == UNSUPPORTED_VERSION else LinkError
            self._fail(kind(f"the broker refused the connection ({why})"))

    def _on_disconnect(
        self, _client: object, _data: object, _flags: object, why: ReasonCode, _: object
    ) -> None:
        if self._accepted:
            advice = "if this repeats, check that no other client uses this client_id"
            self._fail(LinkError(f"connection lost ({why}); {advice}"))
        else:
            advice = "check port, tls, certificate and protocol"
            self._fail(_VersionRefused(f"the broker hung up without an answer; {advice}"))

    def _on_subscribe(
        self, _client: object, _data: object, mid: int, grants: list[ReasonCode], _: object
    ) -> None:
        self._grants[mid] = grants

    def _on_publish(
        self, _client: object, _data: object, mid: int, why: ReasonCode, _: object
    ) -> None:
        topic = self._unconfirmed.pop(mid, None)
        if topic and why.is_failure:
            self.refusals[topic] = str(why)
        elif topic:
            self.refusals.pop(topic, None)

    def _on_message(self, _client: object, _data: object, got: paho.MQTTMessage) -> None:
        try:
            topic = got.topic
        except UnicodeDecodeError:
            topic = ""
        payload = bytes(got.payload)
        self._inbox.append(
            Message(topic, payload, HOST_CLOCK.now_s(), got.retain, got.qos, got.mid)
        )
        self._inbox_bytes += len(payload)


def _connect_options(version: str, session_s: float) -> dict[str, Any]:
    if version != "5":
        return {}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = round(session_s)
    properties.ReceiveMaximum = RECEIVE_WINDOW
    properties.MaximumPacketSize = MAX_PACKET_BYTES
    return {"clean_start": not session_s, "properties": properties}

"""Advice on retained MQTT topics, for a control system to pick up if it wishes.

Each topic holds a state that is renewed every second, at QoS 0. A broker queues none of that, so
a controller that was away gets today's advice and no backlog.
"""

import asyncio
import json
import re
import time
from datetime import UTC, datetime

from connectors.live import NOT_YET, Offer, Part
from connectors.mqtt.link import Broker, Link, passing_client_id, stable_client_id
from connectors.mqtt.settings import MqttPublishSettings
from connectors.offers import SILENT_S, OfferBoard, Shown
from connectors.reconnect import describe, keep_connected

OFFLINE = json.dumps({"online": False})
COPY_LIFETIME_S = 2  # of the copy that the broker is asked to confirm
ASK_AGAIN_S = 5.0  # after a refusal
CONFIRM_HEARTBEAT_S = 3600.0
LAST_WORDS_S = 0.3  # to hang up sooner could discard them
LISTEN_S = 3.0
TOPICS_NAMED = 5


class MqttPublisher(OfferBoard):
    """See `connectors.live.Publisher`."""

    def __init__(self, settings: MqttPublishSettings, identity: str = "") -> None:
        super().__init__(f"the MQTT broker at {settings.url}")
        self._settings = settings
        self._broker = Broker(settings)
        self._client_id = settings.client_id or stable_client_id(identity, "advice", settings.topic)
        self._heartbeat_topic = f"{settings.topic}/heartbeat"

    async def run(self) -> None:
        """Publish until cancelled."""
        name = f"advice to {self._settings.url}"
        await keep_connected(name, self._session, self._lost, self._settings.reconnect_max_s)

    async def check(self) -> str | None:
        """Log in under a name of our own, and publish nothing."""
        try:
            async with self._broker.connect(passing_client_id()):
                return None
        except Exception as error:
            return describe(error)

    async def hears_another(self) -> bool:
        """Whether a heartbeat is beating on our topic. It listens for a few seconds."""
        async with self._broker.connect(passing_client_id()) as link:
            await link.subscribe({self._heartbeat_topic: 0})
            until = time.monotonic() + LISTEN_S
            while time.monotonic() < until:
                messages = await link.take(until - time.monotonic())
                if any(not m.retained and m.payload != OFFLINE.encode() for m in messages):
                    return True
        return False

    async def _session(self) -> None:
        will = (self._heartbeat_topic, OFFLINE)
        async with self._broker.connect(self._client_id, will=will) as link:
            topics = _Topics(link)
            try:
                while True:
                    await link.take(0)  # raises once the connection has failed
                    self._publish(topics)
                    self.problem = _refusal(link.refusals)
                    await self._wait_for_news()
            except asyncio.CancelledError:
                self._publish(topics, leaving=True)
                await asyncio.sleep(LAST_WORDS_S)
                raise

    def _publish(self, topics: "_Topics", *, leaving: bool = False) -> None:
        if self.updated_s is None:
            return
        for shown in self._current(leaving=leaving):
            offer = shown.offer
            advice = NOT_YET if offer.status == NOT_YET else (offer.issued_s, offer.status)
            # A twin that is killed cannot take its word back, so the broker does.
            lifetime_s = max(1, min(SILENT_S, shown.signs["expires_in_s"]))
            is_safe = shown.signs["safe_to_follow"]
            topics.show(
                self._topic(offer), self._payload(shown), advice, lifetime_s if is_safe else None
            )
        beat = {"online": True, "heartbeat": self.heartbeat, "time": _iso(self.updated_s)}
        text = json.dumps(beat | {"test": self._is_test})
        topics.show(self._heartbeat_topic, text, time.monotonic() // CONFIRM_HEARTBEAT_S)

    def _topic(self, offer: Offer) -> str:
        levels = (re.sub(r"[/+#%\x00-\x1f\x7f-\x9f]", _percent, level) for level in offer.path)
        return "/".join([self._settings.topic, *levels])

    def _payload(self, shown: Shown) -> str:
        offer = shown.offer
        return json.dumps(
            {
                "value": offer.value,
                "unit": offer.unit,
                "status": offer.status,
                "reason": offer.reason,
                "issued": _iso(offer.issued_s),
                "expires": _iso(offer.expires_s),
                "heartbeat": self.heartbeat,
                **shown.signs,
                **offer.notes,
                **{name: _as_json(part) for name, part in offer.parts.items()},
            }
        )


class _Topics:
    """What one connection has sent."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._sent: dict[str, str] = {}
        self._asked: dict[str, tuple[object, float]] = {}  # about what, and when

    def show(self, topic: str, text: str, gist: object, lifetime_s: int | None = None) -> None:
        """QoS 0 gets no answer, so each new `gist` goes once more, for the broker to confirm."""
        asked, at = self._asked.get(topic, (None, 0.0))
        if gist != asked or (topic in self._link.refusals and time.monotonic() - at > ASK_AGAIN_S):
            self._link.publish_confirmed(topic, text, COPY_LIFETIME_S)
            self._asked[topic] = (gist, time.monotonic())
        if self._sent.get(topic) != text:
            self._link.retain(topic, text, lifetime_s)
            self._sent[topic] = text


def _refusal(refusals: dict[str, str]) -> str | None:
    named = [f"{topic} ({why})" for topic, why in sorted(refusals.items())]
    if len(named) > TOPICS_NAMED:
        named[TOPICS_NAMED:] = [f"and {len(named) - TOPICS_NAMED} more"]
    return f"the broker refuses {', '.join(named)}; check access rights" if named else None


def _as_json(part: Part) -> float | str | None:
    return _iso(part.value) if part.kind == "time" and part.value is not None else part.value


def _percent(character: re.Match[str]) -> str:
    return f"%{ord(character[0]):02X}"


def _iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")

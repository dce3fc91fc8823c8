"""Advice on retained MQTT topics, for a control system to pick up if it wishes."""

import json
import re
from datetime import UTC, datetime

from connectors.live import Offer, Part
from connectors.mqtt.link import Broker, Link, passing_client_id, stable_client_id
from connectors.mqtt.settings import MqttPublishSettings
from connectors.offers import OfferBoard
from connectors.reconnect import describe, keep_connected

OFFLINE = json.dumps({"online": False})


class MqttPublisher(OfferBoard):
    """See `connectors.live.Publisher`."""

    def __init__(self, settings: MqttPublishSettings, identity: str = "") -> None:
        super().__init__(f"the MQTT broker at {settings.url}")
        self._settings = settings
        self._broker = Broker(settings)
        self._client_id = settings.client_id or stable_client_id(identity, "advice", settings.topic)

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

    async def _session(self) -> None:
        heartbeat_topic = f"{self._settings.topic}/heartbeat"
        async with self._broker.connect(self._client_id, will=(heartbeat_topic, OFFLINE)) as link:
            self.problem = None
            sent: dict[str, str] = {}
            while True:
                await link.take(0)  # raises once the connection has failed
                self._publish_changes(link, heartbeat_topic, sent)
                await self._wait_for_news()

    def _publish_changes(self, link: Link, heartbeat_topic: str, sent: dict[str, str]) -> None:
        if self.updated_s is None:
            return
        payloads = {self._topic(offer): self._payload(offer) for offer in self._current()}
        beat = {"online": True, "heartbeat": self.heartbeat, "time": _iso(self.updated_s)}
        payloads[heartbeat_topic] = json.dumps(beat)
        changed = {topic: text for topic, text in payloads.items() if sent.get(topic) != text}
        for topic, text in changed.items():
            link.client.publish(topic, text, qos=1, retain=True)
        sent |= changed
        if link.refusal:
            self.problem = f"the broker refuses the advice ({link.refusal}); check access rights"
        else:
            self.problem = None

    def _topic(self, offer: Offer) -> str:
        levels = (re.sub(r"[/+#%\x00-\x1f\x7f-\x9f]", _percent, level) for level in offer.path)
        return "/".join([self._settings.topic, *levels])

    def _payload(self, offer: Offer) -> str:
        return json.dumps(
            {
                "value": offer.value,
                "unit": offer.unit,
                "status": offer.status,
                "reason": offer.reason,
                "issued": _iso(offer.issued_s),
                "expires": _iso(offer.expires_s),
                "heartbeat": self.heartbeat,
                **offer.notes,
                **{name: _as_json(part) for name, part in offer.parts.items()},
            }
        )


def _as_json(part: Part) -> float | str | None:
    return _iso(part.value) if part.kind == "time" and part.value is not None else part.value


def _percent(character: re.Match[str]) -> str:
    return f"%{ord(character[0]):02X}"


def _iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")

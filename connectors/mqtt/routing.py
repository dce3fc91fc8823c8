"""From one connection's messages to the readings of the tags they concern."""

from collections.abc import Iterable

from connectors.inbox import Inbox, Reading
from connectors.mqtt.link import Message
from connectors.mqtt.payloads import parse, reading_from
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.sparkplug import EdgeNode, Key
from connectors.mqtt.tags import SPARKPLUG, MetricTag, parse_tag
from connectors.values import Unusable

UNKNOWN_AGE = "holds only a retained value of unknown age; waiting for a new one"


class Router:
    """One bad message costs that message, and one bad value that value."""

    def __init__(self, settings: MqttSettings, intake: Inbox) -> None:
        self._settings, self._intake = settings, intake
        self._paths: dict[str, dict[str, str | None]] = {}  # by topic, then by tag
        metrics: dict[tuple[str, str], dict[str, Key]] = {}
        for tag in sorted(intake.wanted.tags):
            try:
                place = parse_tag(tag)
            except ValueError as error:
                intake.problems[tag] = str(error)
                continue
            if isinstance(place, MetricTag):
                metrics.setdefault(place[:2], {})[tag] = (place.device, place.metric)
            else:
                self._paths.setdefault(place.topic, {})[tag] = place.path
        self.nodes = {name: EdgeNode(*name, tags, intake) for name, tags in metrics.items()}
        self.retained: dict[str, Reading] = {}  # of the tags that have had nothing newer
        self.distrust_arrival = False  # while the broker hands over an old queue
        self._changed: set[str] = set()

    @property
    def persistent(self) -> bool:
        """Whether a queue at the broker is of any use. Sparkplug forbids one."""
        return bool(self._paths)

    @property
    def subscriptions(self) -> dict[str, int]:
        """The QoS of each topic filter."""
        return dict.fromkeys(self._paths, 1) | {n.topic_filter: 0 for n in self.nodes.values()}

    def refused(self, topic: str, reason: str) -> None:
        """The broker did not grant this subscription."""
        nodes = (node.tags for node in self.nodes.values() if node.topic_filter == topic)
        for tag in self._paths.get(topic) or next(nodes):
            self._intake.problems[tag] = f"subscription refused ({reason}); check access rights"

    def accept(self, message: Message) -> None:
        """Pass on what the message holds."""
        paths = self._paths.get(message.topic, {})
        node = None if paths else self._node(message.topic)
        tags: Iterable[str] = node.tags if node else paths
        try:
            if len(message.payload) > (limit := self._settings.max_payload_bytes):
                raise Unusable("oversized", f"sends over {limit:,} bytes; see max_payload_bytes")
            if node:
                node.accept(message)
            elif paths:
                document = parse(message.payload)
                for tag, path in paths.items():
                    self._read(message, document, tag, path)
            else:
                self._intake.counters["other_topics"] += 1
        except Unusable as error:
            self._intake.counters[error.counter] += 1
            self._intake.problems.update(dict.fromkeys(tags, str(error)))

    def release_retained(self) -> None:
        """Pass on the retained values that say when they were measured."""
        while self.retained:
            tag, reading = self.retained.popitem()
            if self._intake.own_stamp(reading):
                self._intake.standing(reading)
            else:
                self._intake.drop(tag, Unusable("unknown_age", UNKNOWN_AGE))

    def _node(self, topic: str) -> EdgeNode | None:
        levels = topic.split("/")
        if levels[0] != SPARKPLUG or len(levels) not in (4, 5):
            return None
        return self.nodes.get((levels[1], levels[3]))

    def _read(self, message: Message, document: object, tag: str, path: str | None) -> None:
        intake = self._intake
        try:
            reading = reading_from(document, tag, path, self._settings, message.arrived_s)
        except Unusable as error:
            return intake.drop(tag, error)
        if reading is None:
            if tag in intake.problems and tag not in self._changed:
                intake.problems[tag] = f"its topic's messages hold no {path!r}; check the tag"
        elif message.retained:
            if tag not in self._changed:
                self.retained[tag] = reading
        elif self.distrust_arrival and not intake.own_stamp(reading):
            intake.drop(tag, Unusable("unknown_age", "queued values without a time were dropped"))
            intake.open_gap(intake.reached_s, "queued MQTT values carry no time")
        else:
            self._changed.add(tag)
            self.retained.pop(tag, None)
            stamp_s = message.arrived_s if reading.stamp_s is None else reading.stamp_s
            intake.change(reading._replace(stamp_s=stamp_s))

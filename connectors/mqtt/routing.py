"""From one connection's messages to the readings of the tags they concern."""

from collections.abc import Iterable

from connectors.inbox import Inbox, Reading
from connectors.mqtt.documents import parse
from connectors.mqtt.link import Message
from connectors.mqtt.payloads import PayloadReader
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.sparkplug import EdgeNode, Key
from connectors.mqtt.tags import SPARKPLUG, MetricTag, parse_tag
from connectors.values import Unusable


class Router:
    """One bad message costs that message, and one bad value that value."""

    def __init__(
        self, settings: MqttSettings, intake: Inbox, readers: dict[str, PayloadReader] | None = None
    ) -> None:
        """`readers` holds, by tag, what earlier connections have seen of the payloads."""
        self._settings, self._intake = settings, intake
        self._paths: dict[str, dict[str, PayloadReader]] = {}  # by topic, then by tag
        readers = {} if readers is None else readers
        metrics: dict[tuple[str, str], dict[str, Key]] = {}
        paths: dict[str, dict[str, str | None]] = {}
        for tag in sorted(intake.wanted.tags):
            try:
                place = parse_tag(tag)
            except ValueError as error:
                intake.problems[tag] = str(error)
                continue
            if isinstance(place, MetricTag):
                metrics.setdefault(place[:2], {})[tag] = (place.device, place.metric)
            else:
                paths.setdefault(place.topic, {})[tag] = place.path
        for topic, own in paths.items():
            others = [path for path in own.values() if path]
            self._paths[topic] = {
                tag: readers.setdefault(tag, PayloadReader(tag, path, settings, others))
                for tag, path in own.items()
            }
        self.nodes = {
            name: EdgeNode(*name, tags, intake, settings) for name, tags in metrics.items()
        }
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
                for reader in paths.values():
                    self._read(message, document, reader)
            else:
                self._intake.counters["other_topics"] += 1
        except Unusable as error:
            self._intake.counters[error.counter] += 1
            for tag in tags:
                self._intake.show(tag, str(error), is_loss=True)

    def release_retained(self) -> None:
        """Pass on the retained values that say when they were measured, or that are trusted."""
        while self.retained:
            tag, reading = self.retained.popitem()
            if self._intake.own_stamp(reading):
                self._intake.standing(reading)
            elif self.is_trusted(tag):
                self._intake.change(reading._replace(stamp_s=None))
            else:
                self._intake.drop(
                    tag, Unusable("unknown_age", self.unknown_age(tag)), is_loss=False
                )

    def is_trusted(self, tag: str) -> bool:
        """Whether its retained value counts as the present one, though it has no time."""
        return self._settings.trust_retained_phase and tag in self._intake.wanted.words

    def unknown_age(self, tag: str) -> str:
        """The problem of a tag that has only a retained value without a time."""
        hint = ", or set trust_retained_phase = true" if tag in self._intake.wanted.words else ""
        return f"holds only a retained value of unknown age; wait for a new one{hint}"

    def _node(self, topic: str) -> EdgeNode | None:
        levels = topic.split("/")
        if levels[0] != SPARKPLUG or len(levels) not in (4, 5):
            return None
        return self.nodes.get((levels[1], levels[3]))

    def _read(self, message: Message, document: object, reader: PayloadReader) -> None:
        intake, tag = self._intake, reader.tag
        readings = reader.read(document, message.arrived_s)
        if not readings and tag in intake.problems and tag not in self._changed:
            intake.problems[tag] = f"its topic's messages hold no {reader.path!r}; check the tag"
        # A batch may come with its newest sample first.
        usable = [reading for reading in readings if isinstance(reading, Reading)]
        for reading in sorted(usable, key=lambda reading: reading.stamp_s or message.arrived_s):
            self._take(message, reading)
        for error in readings:
            if isinstance(error, Unusable):
                intake.drop(tag, error)

    def _take(self, message: Message, reading: Reading) -> None:
        intake, tag = self._intake, reading.tag
        if message.retained:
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

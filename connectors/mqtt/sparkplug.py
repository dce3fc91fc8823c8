"""Following one Sparkplug B edge node through births, data and deaths."""

from collections.abc import Mapping

from connectors.inbox import Inbox, Reading
from connectors.mqtt.link import Message
from connectors.mqtt.payloads import quality_of
from connectors.mqtt.sparkplug_payload import Metric, Payload, decode, typed
from connectors.mqtt.tags import SPARKPLUG
from connectors.samples import Quality
from connectors.values import Unusable

SEQUENCE_LENGTH = 256
NO_BIRTH = "no birth message seen; restart the edge node, or set request_rebirth = true"
Key = tuple[str | None, str]  # device, metric


class EdgeNode:
    """Lives as long as one connection: aliases may change while we are away."""

    def __init__(self, group: str, name: str, tags: Mapping[str, Key], intake: Inbox) -> None:
        self.topic_filter = f"{SPARKPLUG}/{group}/+/{name}/#"
        self.command_topic = f"{SPARKPLUG}/{group}/NCMD/{name}"
        self.tags = tags
        self.wants_birth = True
        self._intake = intake
        self._tags_of: dict[Key, list[str]] = {}
        for tag, key in tags.items():
            self._tags_of.setdefault(key, []).append(tag)
            intake.problems[tag] = NO_BIRTH
        self._aliases: dict[tuple[str | None, int], str] = {}
        self._types: dict[Key, int | None] = {}
        self._current: dict[str, Reading] = {}  # values that hold until the node says otherwise
        self._birth_number: object = None
        self._next_seq: int | None = None

    def accept(self, message: Message) -> None:
        """Raises Unusable if the whole message is."""
        _, _, kind, _, *rest = message.topic.split("/")
        device = rest[0] if rest else None
        if kind not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH"):
            return
        payload = decode(message.payload)
        if message.retained:  # against the specification, and of unknown age
            return
        if kind == "NBIRTH":
            self._aliases, self._types, self._current = {}, {}, {}
            self._birth_number, self.wants_birth = _birth_number(payload), False
            self._next_seq = None
        if kind == "NDEATH":
            return self._node_death(payload)
        self._count(payload.seq)
        if kind == "DDEATH":
            return self._bury(device, "the device is offline")
        if kind.endswith("BIRTH"):
            self._learn(device, payload)
        for metric in payload.metrics:
            self._read(device, metric, birth=kind.endswith("BIRTH"))

    def keep_alive(self) -> None:
        """Nodes report changes only, so a living node's silence confirms its values."""
        at_s = self._intake.clock.now_s
        for tag in self._intake.quiet_tags():
            if tag in self._current and not self.wants_birth:
                self._intake.keep_alive(self._current[tag], at_s)

    def _count(self, seq: int | None) -> None:
        if seq is None:
            return
        if self._next_seq not in (None, seq):
            self._intake.counters["sequence_gaps"] += 1
            self._intake.open_gap(self._intake.reached_s, "Sparkplug messages were lost")
            self.wants_birth = True
        self._next_seq = (seq + 1) % SEQUENCE_LENGTH

    def _learn(self, device: str | None, payload: Payload) -> None:
        self._forget(device)
        for metric in payload.metrics:
            if metric.name and (device, metric.name) in self._tags_of:
                self._types[device, metric.name] = metric.datatype
                if metric.alias is not None:
                    self._aliases[device, metric.alias] = metric.name
        for tag, key in self.tags.items():
            if key[0] == device and key not in self._types:
                self._intake.problems[tag] = "the birth message has no such metric; check the tag"

    def _read(self, device: str | None, metric: Metric, *, birth: bool) -> None:
        name = metric.name
        if name is None and metric.alias is not None:
            name = self._aliases.get((device, metric.alias))
        key = (device, name or "")
        quality = Quality.GOOD if metric.quality is None else quality_of(metric.quality, "opc-da")
        for tag in self._tags_of.get(key, ()):
            try:
                raw = typed(metric.raw, metric.datatype or self._types.get(key))
            except Unusable as error:
                self._current.pop(tag, None)
                self._intake.drop(tag, error)
                continue
            reading = Reading(tag, raw, metric.stamp_s, quality, f"code {metric.quality}")
            if metric.historical:
                self._intake.past(reading)
                continue
            self._current[tag] = reading
            (self._intake.standing if birth else self._intake.change)(reading)

    def _node_death(self, payload: Payload) -> None:
        # A will from an earlier connection can arrive after the node is back.
        if self._birth_number in (None, _birth_number(payload)):
            for device in {device for device, _ in self._tags_of}:
                self._bury(device, "the edge node is offline")
            self._next_seq = None

    def _bury(self, device: str | None, why: str) -> None:
        self._forget(device)
        for tag, key in self.tags.items():
            if key[0] == device:
                self._intake.change(Reading(tag, None, None, Quality.BAD, why))

    def _forget(self, device: str | None) -> None:
        self._aliases = {key: name for key, name in self._aliases.items() if key[0] != device}
        self._types = {key: kind for key, kind in self._types.items() if key[0] != device}
        self._current = {t: r for t, r in self._current.items() if self.tags[t][0] != device}


def _birth_number(payload: Payload) -> object:
    return next((metric.raw for metric in payload.metrics if metric.name == "bdSeq"), None)

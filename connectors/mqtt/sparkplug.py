"""Following one Sparkplug B edge node through births, data and deaths."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from connectors.beside import quality_of
from connectors.inbox import INSTANT_S, Inbox, Reading
from connectors.mqtt.link import Message
from connectors.mqtt.sequence import RECENT, Sequence
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.sparkplug_payload import Metric, Payload, decode, typed
from connectors.mqtt.tags import SPARKPLUG
from connectors.samples import Quality
from connectors.values import Unusable

NO_BIRTH = "no birth message seen; restart the edge node, or set request_rebirth = true"
NO_ALIASES = (
    "messages were lost, so its alias may have changed; it is read again after the node's next "
    "birth, so restart the edge node, or set request_rebirth = true"
)
KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")
FLUSH_WAIT_S = 10.0  # after a birth, for the values that the node stored while it was away
MOST_FILLERS = 16
Key = tuple[str | None, str]  # device, metric


class _Received(NamedTuple):
    kind: str
    device: str | None
    payload: Payload


class Names:
    """The aliases and types that one node's births have defined."""

    def __init__(self) -> None:
        self._aliases: dict[tuple[str | None, int], str] = {}
        self.types: dict[Key, int | None] = {}

    def learn(self, device: str | None, payload: Payload) -> None:
        """From a birth."""
        self.forget(device)
        for name, metric in self.named(device, payload.metrics):
            self.types[device, name] = metric.datatype
            if metric.alias is not None:
                self._aliases[device, metric.alias] = name

    def forget(self, device: str | None) -> None:
        """After a death."""
        self._aliases = {key: name for key, name in self._aliases.items() if key[0] != device}
        self.types = {key: kind for key, kind in self.types.items() if key[0] != device}

    def forget_aliases(self) -> set[Key]:
        """After lost messages, which may have held a birth. Gives the metrics that had one."""
        aliased = {(device, name) for (device, _), name in self._aliases.items()}
        self._aliases = {}
        return aliased

    def named(
        self, device: str | None, metrics: Iterable[Metric], within: str = ""
    ) -> Iterator[tuple[str, Metric]]:
        """Each metric whose name is known. A member of a template is `template/member`."""
        for metric in metrics:
            by_alias = None if metric.alias is None else self._aliases.get((device, metric.alias))
            if name := within + metric.name if metric.name else by_alias:
                yield name, metric
                yield from self.named(device, metric.members or (), f"{name}/")


class EdgeNode:
    """Lives as long as one connection: aliases may change while we are away."""

    def __init__(
        self, group: str, name: str, tags: Mapping[str, Key], intake: Inbox, settings: MqttSettings
    ) -> None:
        self.topic_filter = f"{SPARKPLUG}/{group}/+/{name}/#"
        self.command_topic = f"{SPARKPLUG}/{group}/NCMD/{name}"
        self.tags = tags
        self.wants_birth = True
        self._intake, self._max_bytes = intake, settings.max_unpacked_bytes
        self._tags_of: dict[Key, list[str]] = {}
        for tag, key in tags.items():
            self._tags_of.setdefault(key, []).append(tag)
            intake.problems[tag] = NO_BIRTH
        self._names, self._sequence = Names(), Sequence[_Received](settings.reorder_timeout_s)
        self._current: dict[str, Reading] = {}  # values that hold until the node says otherwise
        self._birth_number: object = None
        self._lately = deque[int](maxlen=RECENT)  # the hashes of the last messages
        # By tag: the stamps of our own keep-alives and marks, each with that of the value before.
        self._fillers = {tag: deque[tuple[float, float]](maxlen=MOST_FILLERS) for tag in tags}
        self._buried: dict[str, tuple[float, Reading]] = {}  # when, and the value that held
        self._died_s: float | None = None
        self._reborn: float | None = None

    def accept(self, message: Message) -> None:
        """Raises Unusable if the whole message is."""
        _, _, kind, _, *rest = message.topic.split("/")
        if kind not in KINDS:
            return
        received = _Received(
            kind, rest[0] if rest else None, decode(message.payload, self._max_bytes)
        )
        if message.retained:  # against the specification, and of unknown age
            return
        if kind == "NDEATH" and self._birth_number not in (None, _birth_number(received.payload)):
            return  # a will from an earlier connection can arrive after the node is back
        if kind in ("NBIRTH", "NDEATH"):
            self.give_up_waiting()
            self._sequence.restart()
        number, mark = received.payload.seq, hash((message.topic, message.payload))
        if number is None or kind == "NDEATH":
            self._handle(received)
        elif not self._sequence.is_past(number):
            self._take_in_turn(number, received)
        elif mark in self._lately:
            return
        elif self._sequence.was_missed(number) and kind.endswith("DATA"):
            self._handle(received, is_straggler=True)
        else:  # the node counts afresh, so its birth was lost
            self.give_up_waiting()
            self._lose()
            self._sequence.restart()
            self._take_in_turn(number, received)
        self._lately.append(mark)
        self._skip_overdue()

    def tick(self) -> None:
        """Nodes report changes only, so a living node's silence confirms its values."""
        self._skip_overdue()
        intake = self._intake
        for tag in () if self._sequence.is_waiting else intake.quiet_tags():
            if tag in self._current:
                before_s = intake.last_s[tag]
                intake.keep_alive(self._current[tag], intake.clock(tag).now_s)
                if intake.last_s[tag] > before_s:
                    self._fillers[tag].append(
                        (intake.last_s[tag], self._current[tag].stamp_s or 0.0)
                    )
        if self._reborn is not None and time.monotonic() - self._reborn > FLUSH_WAIT_S:
            intake.open_gap(self._died_s, "the edge node was offline, and sent no stored values")
            self._died_s = self._reborn = None

    def give_up_waiting(self) -> None:
        """Take the messages that wait for a missing one."""
        while self._sequence.is_waiting:
            self._skip()

    def _skip_overdue(self) -> None:
        while self._sequence.is_overdue:
            self._skip()

    def _take_in_turn(self, number: int, received: _Received) -> None:
        for in_turn in self._sequence.add(number, received):
            self._handle(in_turn)

    def _skip(self) -> None:
        self._lose()
        for received in self._sequence.skip():
            self._handle(received)

    def _lose(self) -> None:
        """Any value may have changed unseen, and so may any alias."""
        self._intake.counters["sequence_gaps"] += 1
        self._intake.open_gap(self._intake.reached_s, "Sparkplug messages were lost")
        self.wants_birth, self._current = True, {}
        for key in self._names.forget_aliases():
            self._intake.problems.update(dict.fromkeys(self._tags_of.get(key, ()), NO_ALIASES))

    def _handle(self, received: _Received, *, is_straggler: bool = False) -> None:
        kind, device, payload = received
        if device is not None and all(device != watched for watched, _ in self._tags_of):
            return
        if kind == "NDEATH":
            for device in {device for device, _ in self._tags_of}:
                self._bury(device, "the edge node is offline")
            return
        if kind == "DDEATH":
            return self._bury(device, "the device is offline")
        if kind == "NBIRTH":
            self._names, self._current = Names(), {}
            self._birth_number, self.wants_birth = _birth_number(payload), False
        if kind.endswith("BIRTH"):
            self._learn(device, payload)
        names = Names() if is_straggler else self._names  # it may be from before the last birth
        for name, metric in names.named(device, payload.metrics):
            for tag in self._tags_of.get((device, name), ()):
                self._read(tag, metric, birth=kind.endswith("BIRTH"), is_straggler=is_straggler)

    def _learn(self, device: str | None, payload: Payload) -> None:
        self._names.learn(device, payload)
        self._current = {t: r for t, r in self._current.items() if self.tags[t][0] != device}
        self._reborn = None if self._died_s is None else time.monotonic()
        for tag, key in self.tags.items():
            if key[0] == device and key not in self._names.types:
                self._intake.problems[tag] = "the birth message has no such metric; check the tag"

    def _read(self, tag: str, metric: Metric, *, birth: bool, is_straggler: bool) -> None:
        intake, key = self._intake, self.tags[tag]
        try:
            if metric.members is not None:
                example = next((member.name for member in metric.members if member.name), "member")
                raise Unusable(
                    "malformed", f"is a template; name a member, as in {key[1]}/{example}"
                )
            raw = typed(metric.raw, metric.datatype or self._names.types.get(key))
        except Unusable as error:
            self._current.pop(tag, None)
            return intake.drop(tag, error)
        quality = Quality.GOOD if metric.quality is None else quality_of(metric.quality, "opc-da")
        reading = Reading(tag, raw, metric.stamp_s, quality, f"code {metric.quality}")
        if metric.historical:
            self._fill_in(reading)
        elif is_straggler and tag in self._current:
            intake.past(reading)
        else:
            self._current[tag] = reading
            (intake.standing if birth else intake.change)(reading)

    def _fill_in(self, reading: Reading) -> None:
        """A stored value. It shows that the node went on measuring while it was taken for dead."""
        intake, self._died_s, self._reborn = self._intake, None, None
        if (stamp_s := intake.own_stamp(reading)) is None:
            return intake.past(reading)
        for tag in [tag for tag in self._buried if tag in self._current]:  # those that are back
            died_s, before = self._buried.pop(tag)
            intake.past(before._replace(stamp_s=died_s))  # in the place of the death's mark
        intake.past(reading)
        for filler_s, since_s in self._fillers[reading.tag]:
            if since_s < stamp_s < filler_s:  # we confirmed a value that had already changed
                intake.past(reading._replace(stamp_s=filler_s))

    def _bury(self, device: str | None, why: str) -> None:
        intake = self._intake
        self._names.forget(device)
        self._died_s, self._reborn = self._died_s or intake.reached_s, None
        for tag in (tag for tag, key in self.tags.items() if key[0] == device):
            at_s = max(intake.clock(tag).substitute_s(), intake.last_s.get(tag, 0.0) + INSTANT_S)
            intake.change(Reading(tag, None, at_s, Quality.BAD, why))
            if before := self._current.pop(tag, None):
                self._fillers[tag].append((at_s, before.stamp_s or 0.0))
                self._buried[tag] = (at_s, before)


def _birth_number(payload: Payload) -> object:
    return next((metric.raw for metric in payload.metrics if metric.name == "bdSeq"), None)

"""Finding the tags that a broker carries, by listening to it."""

import time
from collections.abc import Iterator

from connectors.live import MAX_VALUE_CHARACTERS, Variable
from connectors.mqtt.documents import parse
from connectors.mqtt.link import Broker, Message, passing_client_id
from connectors.mqtt.paths import Found, find, naming_key
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.sparkplug import Names
from connectors.mqtt.sparkplug_payload import decode, typed
from connectors.mqtt.tags import SPARKPLUG
from connectors.reconnect import LinkError
from connectors.values import Unusable

TICK_S = 0.1
MAX_NODES = 10_000  # Sparkplug edge nodes whose aliases are kept


async def browse(
    settings: MqttSettings, *, start: str | None, wait_s: float, match: str, limit: int
) -> tuple[list[Variable], bool]:
    """The latest value of each tag that holds `match`, and whether that is all. It only listens."""
    found, nodes, complete = dict[str, Variable](), dict[tuple[str, str], Names](), True
    topics = start or "#"
    async with Broker(settings).connect(passing_client_id()) as link:
        try:
            refused = await link.subscribe({topics: 0})
        except ValueError:
            raise LinkError("--start: not a topic filter; give one such as plant/#") from None
        if refused:
            raise LinkError(
                f"the broker refuses {topics} ({refused[topics]}); narrow it with --start"
            )
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline:
            for message in await link.take(TICK_S):
                for tag, value in _values(message, settings, nodes):
                    if match.casefold() not in tag.casefold():
                        continue
                    if tag in found or len(found) < limit:
                        found[tag] = Variable(message.topic, tag, value[:MAX_VALUE_CHARACTERS])
                    complete &= tag in found
    return [found[tag] for tag in sorted(found)], complete


def _values(
    message: Message, settings: MqttSettings, nodes: dict[tuple[str, str], Names]
) -> Iterator[tuple[str, str]]:
    try:
        if len(message.payload) > settings.max_payload_bytes:
            raise Unusable("oversized", "is larger than max_payload_bytes")
        if message.topic.startswith(f"{SPARKPLUG}/"):
            yield from _metrics(message, settings, nodes)
            return
        for path, value in _leaves(parse(message.payload), "", settings):
            yield message.topic + (f"#{path}" if path else ""), repr(value)
    except Unusable as error:
        yield message.topic, str(error)


def _leaves(node: object, path: str, settings: MqttSettings) -> Iterator[tuple[str, object]]:
    """Each value, with the shortest path by which this source's keys would read it."""
    if isinstance(node, dict):
        own = next(find(Found(node), settings.value_path, batches=False), None)
        taken = {settings.time_path, settings.quality_path}
        if own and not isinstance(own.value, dict | list):
            yield path, own.value
            taken.add(settings.value_path)
        if path.endswith("]"):
            taken.add(naming_key(node) or "")
        for key, inner in node.items():
            if key not in taken:
                yield from _leaves(inner, f"{path}.{key}" if path else key, settings)
    elif isinstance(node, list):
        for at, entry in enumerate(node):
            if key := naming_key(entry):
                yield from _leaves(entry, f"{path}[{key}={entry[key]}]", settings)
            elif isinstance(entry, dict) and settings.time_path in entry:  # a batch of samples
                yield from _leaves(entry, path, settings)
            else:
                yield from _leaves(entry, f"{path}[{at}]", settings)
    else:
        yield path, node


def _metrics(
    message: Message, settings: MqttSettings, nodes: dict[tuple[str, str], Names]
) -> Iterator[tuple[str, str]]:
    levels = message.topic.split("/")
    if len(levels) not in (4, 5) or not levels[2].endswith(("BIRTH", "DATA")):
        return
    _, group, kind, node, *rest = levels
    device, payload = next(iter(rest), None), decode(message.payload, settings.max_unpacked_bytes)
    names = nodes.get((group, node)) or Names()
    if kind.endswith("BIRTH") and len(nodes) < MAX_NODES:
        nodes.setdefault((group, node), names).learn(device, payload)
    place, named = (
        "/".join([SPARKPLUG, group, node, *rest]),
        list(names.named(device, payload.metrics)),
    )
    for name, metric in named:
        if metric.members is None and metric.raw is not None:
            value = typed(metric.raw, metric.datatype or names.types.get((device, name)))
            yield f"{place}#{name}", repr(value)
    if payload.metrics and not named:
        yield f"{place}#", "sends aliases only; restart the edge node while listening"

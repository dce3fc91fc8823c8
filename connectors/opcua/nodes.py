"""From tags to nodes, and from their values to readings."""

import base64
import re
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import unquote

from asyncua import Client, ua

from connectors.inbox import Reading
from connectors.opcua.settings import NODE_ID, OpcUaSettings
from connectors.opcua.structures import Layout, Layouts, picked
from connectors.samples import Quality
from connectors.stamps import Stamps

NODES_PER_REQUEST = 100  # small controllers refuse more
MOST_STEPS = 8  # into an array or structure
GONE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)
_SEVERITIES = (Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD)


class Place(NamedTuple):
    """Where a tag's value is: a node, and maybe an element or member of it."""

    node: ua.NodeId
    path: str = ""
    layout: Layout | None = None


class Resolver:
    """Finds each tag's node by its namespace URI, whatever number that has today."""

    def __init__(self) -> None:
        self._first_meaning: dict[int, str] = {}

    def node(self, tag: str, namespaces: Sequence[str]) -> ua.NodeId:
        """Raises LookupError with the reason."""
        parts = NODE_ID.fullmatch(tag)
        if parts is None:
            raise LookupError(OpcUaSettings.tag_problem(tag))
        uri = parts["uri"] or self._meaning(int(parts["index"] or 0), namespaces)
        uri = uri if uri in namespaces else unquote(uri)
        if uri not in namespaces:
            raise LookupError(f"the server has no namespace {uri!r}, only: {', '.join(namespaces)}")
        try:
            return ua.NodeId(_identifier(parts["kind"], parts["id"]), namespaces.index(uri))
        except ValueError:
            raise LookupError(f"{parts['id']!r} cannot follow {parts['kind']}=; try s=") from None

    def places(self, tag: str, namespaces: Sequence[str]) -> list[Place]:
        """What the tag may mean, the whole of it first: a node's own id may end in `[0]`."""
        parts = NODE_ID.fullmatch(tag)
        marks = re.compile(r"[#\[]").finditer(tag, parts.start("id") + 1) if parts else ()
        found, errors = [], []
        for cut in [len(tag), *[mark.start() for mark in marks][::-1][:MOST_STEPS]]:
            try:
                found.append(Place(self.node(tag[:cut], namespaces), tag[cut:]))
            except LookupError as error:
                errors.append(error)
        if not found:
            raise errors[-1]
        return found

    def _meaning(self, index: int, namespaces: Sequence[str]) -> str:
        if index not in self._first_meaning:
            if index >= len(namespaces):
                raise LookupError(f"the server has no namespace number {index}")
            self._first_meaning[index] = namespaces[index]
        return self._first_meaning[index]


async def locate(client: Client, places: Sequence[Place], layouts: Layouts) -> Place:
    """The first of these that the server has."""
    if len(places) == 1 and not places[0].path:
        return places[0]
    values = await read_values(client, [place.node for place in places])
    known = (p for p, data in zip(places, values, strict=True) if status_code(data) not in GONE)
    place = next(known, places[0])
    return place._replace(layout=await layouts.of(place.node)) if place.path else place


def tag_of(node: ua.NodeId, namespaces: Sequence[str]) -> str:
    """The tag under which a node stays findable."""
    local: str = ua.NodeId(node.Identifier, 0).to_string()
    if not 0 < node.NamespaceIndex < len(namespaces):
        return f"ns={node.NamespaceIndex};{local}"
    return f"nsu={namespaces[node.NamespaceIndex].replace(';', '%3B')};{local}"


def in_requests(items: Sequence[object]) -> list[slice]:
    """Slices that each fit one request."""
    return [slice(at, at + NODES_PER_REQUEST) for at in range(0, len(items), NODES_PER_REQUEST)]


async def read_values(client: Client, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
    """With their status and stamps, which the library's shortcuts hide or raise on."""
    values = []
    for part in in_requests(nodes):
        asked = [ua.ReadValueId(node, ua.AttributeIds.Value) for node in nodes[part]]
        request = ua.ReadParameters(0, ua.TimestampsToReturn.Both, asked)
        values += await client.uaclient.read(request)
    return values


def status_code(data: ua.DataValue) -> int:
    """A value without a status is good."""
    return int(data.StatusCode.value) if data.StatusCode is not None else 0


def status_text(code: int) -> str:
    """Its name, and the raw code."""
    return f"{ua.StatusCode(code & 0xFFFF0000).name} (0x{code:08X})"


def seconds(stamp: datetime | None) -> float | None:
    """None also for OPC UA's null time, the first moment of 1601."""
    if stamp is None or stamp.year == 1601:
        return None
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)).timestamp()


def reading_of(tag: str, place: Place, data: ua.DataValue, clock: Stamps) -> Reading:
    """Judged by severity alone: a good status need not be zero."""
    code = status_code(data)
    raw = data.Value.Value if data.Value is not None else None
    if place.path or not isinstance(raw, int | float | str | None):
        raw = picked(raw, place.path, place.layout)
    stamp_s = seconds(data.SourceTimestamp)
    if stamp_s is None and not clock.off_the_wall:  # "today" would throw a backlog forward
        stamp_s = seconds(data.ServerTimestamp)
    return Reading(tag, raw, stamp_s, _SEVERITIES[code >> 30], status_text(code) if code else "")


def _identifier(kind: str, text: str) -> int | str | bytes | uuid.UUID:
    if kind == "i":
        if not 0 <= int(text) < 2**32:
            raise ValueError(text)
        return int(text)
    if kind == "g":
        return uuid.UUID(text)
    return base64.b64decode(text, validate=True) if kind == "b" else text

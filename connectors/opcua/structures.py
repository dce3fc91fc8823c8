"""Elements of arrays and members of structures, by the type definitions that the server gives.

The library would generate and run Python code from those definitions. This reads the binary
encoding of OPC 10000-6, §5.2.6 to §5.2.8, directly.
"""

import dataclasses
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, unpack_uatype

from connectors.values import Unusable

MAX_DEPTH = 8
MAX_ELEMENTS = 100_000
LAST_BUILT_IN = 25
_STEP = re.compile(r"[^#.\[\]]+")


class Member(NamedTuple):
    """One field of a structure."""

    name: str
    kind: "ua.VariantType | Layout"
    is_array: bool
    is_optional: bool


class Layout(NamedTuple):
    """A structure's fields, in their order on the wire."""

    members: tuple[Member, ...]
    is_union: bool


class Layouts:
    """Reads each type's definition once per connection."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._kinds: dict[ua.NodeId, ua.VariantType | Layout] = {}

    async def of(self, node: ua.NodeId) -> Layout | None:
        """None if the node holds no structure, or if the server does not define it."""
        try:
            kind = await self._kind(await self._client.get_node(node).read_data_type(), MAX_DEPTH)
        except (ua.UaStatusCodeError, LookupError):
            return None
        return kind if isinstance(kind, Layout) else None

    async def _kind(self, data_type: ua.NodeId, depth: int) -> "ua.VariantType | Layout":
        if data_type.NamespaceIndex == 0 and data_type.Identifier == ua.ObjectIds.Enumeration:
            return ua.VariantType.Int32
        if data_type.NamespaceIndex == 0 and data_type.Identifier in range(1, LAST_BUILT_IN + 1):
            return ua.VariantType(data_type.Identifier)
        if depth < 0:
            raise LookupError("nested too deeply")
        if data_type not in self._kinds:
            self._kinds[data_type] = await self._defined(data_type, depth - 1)
        return self._kinds[data_type]

    async def _defined(self, data_type: ua.NodeId, depth: int) -> "ua.VariantType | Layout":
        node = self._client.get_node(data_type)
        (data,) = await node.read_attributes([ua.AttributeIds.DataTypeDefinition])
        definition = data.Value.Value if data.Value else None
        if isinstance(definition, ua.StructureDefinition):
            members = [
                Member(f.Name, await self._kind(f.DataType, depth), f.ValueRank > 0, f.IsOptional)
                for f in definition.Fields or []
            ]
            return Layout(tuple(members), definition.StructureType == ua.StructureType.Union)
        parents = await node.get_references(ua.ObjectIds.HasSubtype, ua.BrowseDirection.Inverse)
        kind = await self._kind(parents[0].NodeId, depth)
        if kind == ua.VariantType.ExtensionObject:
            raise LookupError("a structure without a definition")
        return kind


def opened(raw: object, layout: Layout | None) -> object:
    """The value with its structures as dicts. Raises Unusable."""
    if isinstance(raw, list):
        return [opened(element, layout) for element in raw]
    if isinstance(raw, ua.ExtensionObject):
        if layout is None or not isinstance(raw.Body, bytes):
            raise Unusable(
                "malformed",
                "is a structure; `nereda-twin browse` lists the members that can be read",
            )
        try:
            return _Decoder(raw.Body).structure(layout)
        except (ua.UaError, struct.error, ValueError, IndexError):
            raise Unusable("malformed", "is a structure that differs from its definition") from None
    if isinstance(raw, ua.LocalizedText):
        return raw.Text
    if dataclasses.is_dataclass(raw) and not isinstance(raw, type):  # one that the library knows
        return {f.name: opened(getattr(raw, f.name), None) for f in dataclasses.fields(raw)}
    return raw


def picked(raw: object, path: str, layout: Layout | None) -> object:
    """The single value at a path such as `[2]` or `#Inlet.PV`; else an Unusable that says why."""
    try:
        value = opened(raw, layout)
    except Unusable as error:
        return error
    for step in _STEP.findall(path) if value is not None else ():
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        elif isinstance(value, dict) and step in value:
            value = value[step]
        else:
            return Unusable("malformed", f"has no {step!r}; it is {_described(value)}")
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, list | dict) and value:
        example = "[0]" if isinstance(value, list) else f"#{next(iter(value))}"
        return Unusable("malformed", f"is {_described(value)}; add one to the tag, as in {example}")
    return value


def leaves(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    """Each single value within an opened one, with what to add to its tag."""
    if isinstance(value, list):
        for at, element in enumerate(value):
            yield from leaves(element, f"{path}[{at}]")
    elif isinstance(value, dict):
        for name, member in value.items():
            yield from leaves(member, f"{path}{'.' if '#' in path else '#'}{name}")
    else:
        yield path, value


def _described(value: object) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)} values"
    return (
        f"a structure of {', '.join(value):.200}" if isinstance(value, dict) else "a single value"
    )


class _Decoder:
    def __init__(self, body: bytes) -> None:
        self._data, self._left = Buffer(body), MAX_ELEMENTS

    def structure(self, layout: Layout) -> dict[str, Any]:
        present = list(layout.members)
        if layout.is_union:
            chosen = Primitives.UInt32.unpack(self._data)
            present = [layout.members[chosen - 1]] if chosen else []
        elif optional := [member for member in present if member.is_optional]:
            mask = Primitives.UInt32.unpack(self._data)
            absent = [member for bit, member in enumerate(optional) if not mask >> bit & 1]
            present = [member for member in present if member not in absent]
        return {member.name: self._member(member) for member in present}

    def _member(self, member: Member) -> Any:
        if not member.is_array:
            return self._one(member.kind)
        return [self._one(member.kind) for _ in range(Primitives.Int32.unpack(self._data))]

    def _one(self, kind: "ua.VariantType | Layout") -> Any:
        self._left -= 1
        if self._left < 0:
            raise Unusable("oversized", f"is a structure of over {MAX_ELEMENTS:,} values")
        if isinstance(kind, Layout):
            return self.structure(kind)
        value = unpack_uatype(kind, self._data)
        value = value.Value if isinstance(value, ua.Variant) else value
        return value.Text if isinstance(value, ua.LocalizedText) else value

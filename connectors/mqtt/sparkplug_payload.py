"""The wire format of Sparkplug B: those of its protobuf fields that carry single values.

Data sets are left as unknown fields, so they cost nothing. Templates are opened level by level.
"""

import zlib
from contextlib import suppress
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from connectors.values import Unusable

# Field numbers as in the Eclipse Tahu schema. Text is read as bytes: one metric with broken
# UTF-8 must not discard the others.
_VALUES = "int:uint64 long:uint64 float:float double:double boolean:bool string:bytes"
_SCHEMA = {
    "Property": {3: _VALUES},
    "Properties": {1: "keys:*bytes values:*Property"},
    "Metric": {
        1: "name:bytes alias:uint64 timestamp:uint64 datatype:uint32 historical:bool",
        7: "null:bool",
        9: f"properties:Properties {_VALUES}",
        18: "template:bytes",
    },
    "Template": {2: "metrics:*Metric"},
    "Payload": {1: "timestamp:uint64 metrics:*Metric seq:uint64 uuid:bytes body:bytes"},
}
_VALUE_FIELDS = [field.partition(":")[0] for field in _VALUES.split()]
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by Sparkplug data type
_UNSIGNED_BITS = {5: 8, 6: 16, 7: 32, 8: 64}
BOOLEAN = 11
COMPRESSED = b"SPBV1.0_COMPRESSED"
MAX_TEMPLATE_DEPTH = 8
REBIRTH = "Node Control/Rebirth"


class Metric(NamedTuple):
    """None stands for whatever the message left out."""

    name: str | None
    alias: int | None
    stamp_s: float | None
    datatype: int | None
    historical: bool
    quality: int | float | str | None
    raw: int | float | str | None
    members: "tuple[Metric, ...] | None" = None  # of a template


class Payload(NamedTuple):
    """One message."""

    seq: int | None
    metrics: list[Metric]


def decode(data: bytes, max_unpacked_bytes: int) -> Payload:
    """Raises Unusable."""
    try:
        payload = outer = _PayloadMessage.FromString(data)
        if outer.uuid == COMPRESSED:
            payload = _PayloadMessage.FromString(_unpacked(outer.body, max_unpacked_bytes))
        whole = Metric(None, None, payload.timestamp / 1000 or None, None, False, None, None)
        metrics = [_metric(metric, whole, MAX_TEMPLATE_DEPTH) for metric in payload.metrics]
    except DecodeError:
        raise Unusable("malformed", "sends something that is not Sparkplug B") from None
    return Payload(next((p.seq for p in (payload, outer) if p.HasField("seq")), None), metrics)


def _unpacked(body: bytes, limit: int) -> bytes:
    for window_bits in (32 + zlib.MAX_WBITS, -zlib.MAX_WBITS):  # zlib or gzip; bare DEFLATE
        unpacker = zlib.decompressobj(window_bits)
        with suppress(zlib.error):
            data = unpacker.decompress(body, limit + 1)
            if len(data) > limit:
                problem = f"unpacks to over {limit:,} bytes; see max_unpacked_bytes"
                raise Unusable("oversized", problem)
            if unpacker.eof:
                return data
    raise Unusable("malformed", "sends a compressed payload that is not DEFLATE or GZIP")


def typed(raw: int | float | str | None, datatype: int | None) -> int | float | str | None:
    """Integers travel unsigned, and often wider than declared: mask first, then sign."""
    if isinstance(raw, bool) or not isinstance(raw, int):
        return raw
    if datatype in _UNSIGNED_BITS:
        return raw % (1 << _UNSIGNED_BITS[datatype])
    if datatype is None:  # its birth was missed; encoders widen a negative number to 32 or 64 bits
        datatype = 3 if raw < 1 << 32 else 4
    if datatype not in _SIGNED_BITS:
        raise Unusable("malformed", f"sends an integer under data type {datatype}")
    half = 1 << (_SIGNED_BITS[datatype] - 1)
    return (raw + half) % (2 * half) - half


def rebirth_request(now_s: float) -> bytes:
    """The one command that we ever send."""
    payload = _PayloadMessage(timestamp=round(now_s * 1000))
    payload.metrics.add(
        name=REBIRTH.encode(), timestamp=payload.timestamp, datatype=BOOLEAN, boolean=True
    )
    return bytes(payload.SerializeToString())


def _metric(metric: Any, around: Metric, depth: int) -> Metric:
    """What a metric leaves out of time and quality, it has from its template or payload."""
    properties = zip(metric.properties.keys, metric.properties.values, strict=False)
    quality = next((_value(value) for key, value in properties if key.lower() == b"quality"), None)
    own = Metric(
        name=metric.name.decode(errors="replace") or None,
        alias=metric.alias if metric.HasField("alias") else None,
        stamp_s=metric.timestamp / 1000 or around.stamp_s,
        datatype=metric.datatype or None,
        historical=metric.historical or around.historical,
        quality=around.quality if quality is None else quality,
        raw=None if metric.null else _value(metric),
    )
    if not metric.HasField("template"):
        return own
    members = _TemplateMessage.FromString(metric.template).metrics if depth else ()
    return own._replace(members=tuple(_metric(member, own, depth - 1) for member in members))


def _value(holder: Any) -> int | float | str | None:
    value: int | float | bytes | None
    value = next((getattr(holder, name) for name in _VALUE_FIELDS if holder.HasField(name)), None)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _message_classes(*names: str) -> list[Any]:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for name, runs in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for first, fields in runs.items():
            for number, text in enumerate(fields.split(), first):
                field_name, kind = text.replace("*", "").split(":")
                field = message.field.add(name=field_name, number=number)
                field.label = field.LABEL_REPEATED if "*" in text else field.LABEL_OPTIONAL
                if kind in _SCHEMA:
                    field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
                else:
                    field.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in names]


_PayloadMessage, _TemplateMessage = _message_classes("Payload", "Template")

"""The qualities and times that stand around a value in a message, under keys that nobody set."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from connectors.beside import Role, role_of
from connectors.mqtt.paths import Found

_ENVELOPES = ("meta", "metadata", "header", "info", "properties", "attributes", "diagnostics")


class Mark(NamedTuple):
    """One key near a value."""

    path: str  # as `quality_path` or `time_path` would name it
    key: str
    role: Role | None
    content: object
    is_own: bool  # the key names this value, and not all that its object holds


def marks_around(found: Found, own: str, signals: Collection[str]) -> Iterator[list[Mark]]:
    """For each object that holds the value, the nearest first. A key in `signals` is no mark."""
    inner = found.value
    for holder in found.around:
        if isinstance(holder, dict):
            others = {k: v for k, v in holder.items() if k not in signals and not _holds(v, inner)}
            yield list(_marks(others, own, ""))
        inner = holder


def own_part(content: object, own: str) -> object:
    """Some gateways send all qualities in one object, under the names of their values."""
    return content[own] if isinstance(content, dict) and own in content else content


def _holds(content: object, inner: object) -> bool:
    if isinstance(content, list):
        return any(entry is inner for entry in content)
    return isinstance(content, dict) and content is inner


def _marks(holder: dict[str, object], own: str, within: str) -> Iterator[Mark]:
    for key, content in holder.items():
        if isinstance(content, dict) and key.casefold() in _ENVELOPES and not within:
            yield from _marks(content, own, f"{key}.")
        elif (part := own_part(content, own)) is not None:
            role = role_of(key, own)
            yield Mark(within + key, key, role, part, part is not content or role != role_of(key))

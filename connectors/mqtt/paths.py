"""Paths into JSON: keys, list positions, and list entries chosen by a key."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_POSITION = re.compile(r"(?:(\d{1,9})|\[(\d{1,9})\])(?=$|[.\[])", re.ASCII)
_CHOICE = re.compile(r"\[([^=\]]+)=")
_CHOICE_END = re.compile(r"\](?=$|[.\[])")
_KEY_END = re.compile(r"[.\[]")
# The keys by which gateways name the entries of a list, the likeliest first.
NAMING_KEYS = ("id", "tag", "tagname", "name", "nodeid", "key", "address", "alias", "channel")

Shape = tuple[int, object]  # a list's length, and the name of the entry that was taken from it


class Found(NamedTuple):
    """A part of a document."""

    value: object
    around: tuple[object, ...] = ()  # the objects that hold it, the nearest first
    shapes: tuple[Shape, ...] = ()  # of the lists from which it was taken by position


def find(start: Found, path: str, *, batches: bool = True) -> Iterator[Found]:
    """All that the path leads to. A key that meets a list is looked up in each of its entries."""
    node = start.value
    if not path:
        yield start
    elif isinstance(node, dict):
        for cut in [len(path), *(mark.start() for mark in _KEY_END.finditer(path))]:
            if path[:cut] in node:  # a key may hold dots itself
                inner = Found(node[path[:cut]], (node, *start.around), start.shapes)
                if found := list(find(inner, path[cut:].removeprefix("."), batches=batches)):
                    yield from found
                    return
        if _CHOICE.match(path):  # some gateways send a list of one without its brackets
            yield from _chosen(start, [node], path, batches)
    elif isinstance(node, list):
        if position := _POSITION.match(path):
            if (at := int(position[1] or position[2])) < len(node):
                shape = (len(node), node[at][key] if (key := naming_key(node[at])) else None)
                inner = Found(node[at], start.around, (*start.shapes, shape))
                yield from find(inner, path[position.end() :].removeprefix("."), batches=batches)
        elif _CHOICE.match(path):
            yield from _chosen(start, node, path, batches)
        elif batches:
            for entry in node:
                yield from find(start._replace(value=entry), path)


def nearest(found: Found, document: object, path: str) -> Found | None:
    """The path, looked up in the object that holds a value and then in those around it."""
    for holder in (*found.around, document):
        if near := next(find(Found(holder), path, batches=False), None):
            return near
    return None


def naming_key(entry: object) -> str | None:
    """The key that says which tag an entry of a list is about, if it has one."""
    if not isinstance(entry, dict):
        return None
    plain = {k.casefold().replace("_", ""): k for k, v in entry.items() if isinstance(v, str | int)}
    return next((plain[key] for key in NAMING_KEYS if key in plain), None)


def last_key(path: str) -> str:
    """The key in which a path ends; empty if it ends in an entry of a list."""
    return "" if path.endswith("]") else path.rpartition(".")[2]


def uses_position(path: str) -> bool:
    """Whether the path may take an entry by its place in a list."""
    steps = re.sub(r"\[[^=\]]+=.*\]", "", path)
    return any(step.isdecimal() for step in re.split(r"[.\[\]]", steps))


def _chosen(start: Found, entries: list[object], path: str, batches: bool) -> Iterator[Found]:
    choice = _CHOICE.match(path)
    assert choice
    for end in _CHOICE_END.finditer(path, choice.end()):  # a name may hold brackets itself
        wanted, rest = path[choice.end() : end.start()], path[end.end() :].removeprefix(".")
        if chosen := [entry for entry in entries if _is_named(entry, choice[1], wanted)]:
            for entry in chosen:
                yield from find(start._replace(value=entry), rest, batches=batches)
            return


def _is_named(entry: object, key: str, wanted: str) -> bool:
    if not isinstance(entry, dict):
        return False
    name = entry[key] if key in entry else next(find(Found(entry), key), Found(None)).value
    if isinstance(name, str):
        return wanted in (name, f'"{name}"', f"'{name}'")
    try:
        return isinstance(name, int | float) and (str(name) == wanted or name == float(wanted))
    except ValueError:
        return False

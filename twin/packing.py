"""Trees of JSON values and arrays as bytes, with a checksum. No pickle."""

import contextlib
import functools
import json
import math
import struct
import zlib
from typing import Any

import numpy as np
import pyarrow as pa

_LENGTH = struct.Struct("<I")
_LEAD = struct.Struct("<4sII")
LEAD_BYTES = _LEAD.size  # they hold the checksum, so they differ where the content does
MARK = b"zstd"
_ARRAY_KEY = "$array"
_NUMERIC_KINDS = "biuf"


class DamagedError(ValueError):
    """These bytes are not what was stored."""


def pack(tree: Any) -> bytes:
    """Store dicts with text keys, lists, numbers, text, None and numeric arrays exactly.

    The content is the header's length, a JSON header and the arrays' bytes. It is compressed with
    Zstandard, after a mark, its length and a checksum. Tuples return as lists.
    """
    arrays, size = list[bytes](), 0

    def describe(item: Any) -> Any:
        nonlocal size
        if isinstance(item, np.ndarray):
            entry = {_ARRAY_KEY: (_code_of(item.dtype), item.shape, size)}
            arrays.append(item.tobytes())
            size += item.nbytes
            return entry
        if isinstance(item, np.generic):
            return item.item()
        raise TypeError(f"cannot store a {type(item).__name__}")

    header = json.dumps(tree, default=describe, separators=(",", ":")).encode()
    raw = b"".join([_LENGTH.pack(len(header)), header, *arrays])
    compressed: bytes = pa.compress(raw, "zstd", asbytes=True)
    return _LEAD.pack(MARK, len(raw), zlib.crc32(compressed)) + compressed


@functools.cache
def _code_of(dtype: np.dtype[Any]) -> str:
    if dtype.kind not in _NUMERIC_KINDS:
        raise TypeError(f"cannot store an array of {dtype}")
    return dtype.str


def unpack(packed: bytes) -> Any:
    """The tree that `pack` was given."""
    return tree_of(_content(packed))


def checked(packed: bytes) -> bytes:
    """The same bytes, if `unpack` can read them."""
    _content(packed)
    return packed


def _content(packed: bytes) -> bytes:
    compressed = packed[_LEAD.size :]
    mark, size, checksum = _LEAD.unpack_from(packed) if compressed else (None, 0, 0)
    if mark == MARK and zlib.crc32(compressed) == checksum:
        with contextlib.suppress(OSError, MemoryError):  # the checksum does not cover the length
            return bytes(pa.decompress(compressed, size, "zstd", asbytes=True))
    raise DamagedError("the stored data is damaged")


def tree_of(raw: bytes) -> Any:
    """The tree in content that is no longer compressed."""
    body_at = _LENGTH.size + _LENGTH.unpack_from(raw)[0]

    def revive(entry: dict[str, Any]) -> Any:
        if entry.keys() != {_ARRAY_KEY}:
            return entry
        dtype, shape, offset = entry[_ARRAY_KEY]
        return np.frombuffer(raw, dtype, math.prod(shape), body_at + offset).reshape(shape).copy()

    return json.loads(raw[_LENGTH.size : body_at], object_hook=revive)


def plain(tree: Any, decimals: int = 4) -> Any:
    """The tree as strict JSON values: arrays become lists and NaN becomes None."""
    if isinstance(tree, np.ndarray | np.generic):
        return plain(tree.tolist(), decimals)
    if isinstance(tree, dict):
        return {key: plain(item, decimals) for key, item in tree.items()}
    if isinstance(tree, list | tuple):
        return [plain(item, decimals) for item in tree]
    if isinstance(tree, float):
        return round(tree, decimals) if math.isfinite(tree) else None
    return tree

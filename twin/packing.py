"""Trees of JSON values and arrays as bytes, for checkpoints and cycle details. No pickle."""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np
import pyarrow as pa

_LENGTH = struct.Struct("<I")
_LEAD = struct.Struct("<4sII")
MARK = b"zstd"
_ARRAY_KEY = "$array"
_NUMERIC_KINDS = "biuf"


def pack(tree: Any) -> bytes:
    """Store dicts with text keys, lists, numbers, text, None and numeric arrays exactly.

    The content is the header's length, a JSON header and the arrays' bytes. It is compressed with
    Zstandard, after a mark, its length and a checksum. Tuples return as lists.
    """
    body = bytearray()

    def describe(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if not isinstance(item, np.ndarray) or item.dtype.kind not in _NUMERIC_KINDS:
            raise TypeError(f"cannot store a {type(item).__name__}")
        entry = {_ARRAY_KEY: [item.dtype.str, item.shape, len(body)]}
        body.extend(item.tobytes())
        return entry

    header = json.dumps(tree, default=describe, separators=(",", ":")).encode()
    raw = _LENGTH.pack(len(header)) + header + body
    compressed: bytes = pa.compress(raw, "zstd", asbytes=True)
    return _LEAD.pack(MARK, len(raw), zlib.crc32(compressed)) + compressed


def unpack(packed: bytes) -> Any:
    """The tree that `pack` was given."""
    compressed = packed[_LEAD.size :]
    mark, size, checksum = _LEAD.unpack_from(packed) if compressed else (None, 0, 0)
    if mark != MARK or zlib.crc32(compressed) != checksum:
        raise ValueError("the stored data is damaged")
    return tree_of(bytes(pa.decompress(compressed, size, "zstd", asbytes=True)))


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

"""Packed trees as any format wrote them."""

import zlib
from typing import Any

from twin.packing import MARK, DamagedError, tree_of, unpack

Tree = dict[str, Any]


def unpacked(packed: bytes) -> Any:
    """Format 1 compressed with zlib, and no zlib stream starts with the present mark."""
    try:
        return unpack(packed) if packed.startswith(MARK) else tree_of(zlib.decompress(packed))
    except (ValueError, zlib.error) as error:
        raise DamagedError from error

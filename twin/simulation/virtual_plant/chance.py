"""Random streams named by what they are for, so that no draw depends on an earlier one."""

import zlib

import numpy as np


def stream(seed: int, *keys: str | int) -> np.random.Generator:
    """The same numbers for the same seed and keys."""
    return np.random.default_rng([seed, zlib.crc32(repr(keys).encode())])

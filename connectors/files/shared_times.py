"""Samples of one tag that share a time and disagree."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files.settings import remedy
from connectors.samples import Quality, SampleBlock

_PRIME = np.uint64(65_537)  # above the limit of tags
# Assumed: one signal moves no more within a stamp than between stamps, whatever their resolution.
_JUMP_RATIO = 3.0
_ENOUGH = 10  # clashes, to judge that by


class SharedTimes:
    """Looks within each block, and between it and the first, which bounds the memory."""

    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._first: SampleBlock | None = None
        self._counted: Counter[str] = Counter()  # within the first block
        self._clashes: Counter[str] = Counter()

    def see(self, block: SampleBlock) -> None:
        """InputError if several signals stand under one tag."""
        if not len(block):
            return
        if self._first is None:
            self._first, self._counted = block, self._count(block)
            self._clashes += self._counted
        elif block.time_s.min() < self._first.time_s.max() and (
            block.time_s.max() > self._first.time_s.min()
        ):
            self._clashes += self._count(SampleBlock.join([self._first, block])) - self._counted
        else:
            self._clashes += self._count(block)

    def cautions(self) -> list[str]:
        """One phrase, if there were any."""
        tags = ", ".join(repr(tag) for tag, _ in self._clashes.most_common(3))
        phrase = (
            f"at least {self._clashes.total():,} samples share their time with another value of "
            f"the same tag, most in {tags}; the later row counts"
        )
        return [phrase] * bool(self._clashes)

    def _count(self, block: SampleBlock) -> Counter[str]:
        keys = (block.time_s * 1e6).astype(np.uint64) * _PRIME + block.tag_index.astype(np.uint64)
        keys.sort()
        if (keys[1:] != keys[:-1]).all():
            return Counter()
        block = block.take(np.flatnonzero(block.quality == Quality.GOOD))
        block = block.take(np.lexsort((block.time_s, block.tag_index)))
        starts = np.flatnonzero(np.diff(block.tag_index, prepend=-1))
        counts: Counter[str] = Counter()
        for start, end in zip(starts, [*starts[1:], len(block)], strict=False):
            tag, values = block.tags[block.tag_index[start]], block.value[start:end]
            shared = np.diff(block.time_s[start:end]) == 0
            steps = np.abs(np.diff(values))
            clash = shared & ((steps > 0) | (np.diff(block.text_index[start:end]) != 0))
            counts[tag] = int(clash.sum())
            if counts[tag] > max(_ENOUGH, values.size / 4) and _interleaved(values, steps, shared):
                raise InputError(
                    f"{self._origin}: {counts[tag]:,} of {values.size:,} samples of {tag!r} share "
                    "their time with a very different value, so they are several signals; give "
                    "each its own tag in the file, or if a column names them, "
                    f"{remedy('tag_column')}"
                )
        return +counts


def _interleaved(
    values: NDArray[np.float64], steps: NDArray[np.float64], shared: NDArray[np.bool_]
) -> bool:
    within = steps[shared & ~np.isnan(steps)]
    between = np.abs(np.diff(values[np.append(~shared, True) & ~np.isnan(values)]))
    return bool(within.size and between.size and within.mean() > _JUMP_RATIO * between.mean())

"""The unit of each tag, where a file states one for each sample."""

import re
from collections import Counter

import numpy as np

from connectors.files.table import Cells, distinct, folded
from connectors.samples import Quality, SampleBlock

# Dashboards choose the prefix for each value: 830 µg/L, then 1.2 mg/L.
_PREFIXED = re.compile(r"([kcmμu]?)(g.*/.+|l/.+|m|pa|w|bar)")
_PREFIXES = {"k": 1e3, "": 1.0, "c": 1e-2, "m": 1e-3, "μ": 1e-6, "u": 1e-6}
_MICROGRAMS = re.compile(r"^[μu](?=g)")


class TagUnits(dict[str, str]):
    """By tag: the unit of its heading, or else the one that most of its first samples have."""

    def __init__(self) -> None:
        self.foreign: Counter[tuple[str, str]] = Counter()  # samples, by tag and their other unit

    def align(self, block: SampleBlock, cells: Cells) -> None:
        """Bring the block's values to their tags' units; one that cannot be brought is bad."""
        units, index = distinct(cells)
        pair_of = block.tag_index.astype(np.int64) * len(units) + index
        pairs, counts = np.unique(pair_of, return_counts=True)
        for at in np.argsort(-counts, kind="stable").tolist():
            tag, unit = block.tags[pairs[at] // len(units)], units[pairs[at] % len(units)]
            if not unit:
                continue
            factor = _factor(
                unit, self.setdefault(tag, _MICROGRAMS.sub("m", unit.replace("µ", "μ")))
            )
            if factor is None:
                self.foreign[tag, unit] += int(counts[at])
                block.quality[pair_of == pairs[at]] = Quality.BAD
            elif factor != 1:
                block.value[pair_of == pairs[at]] *= factor

    def cautions(self) -> list[str]:
        """A phrase for each tag and unit that did not fit."""
        return [
            f"samples of {tag!r} in {unit}, and not in {self[tag]}, are taken as bad: {count:,}"
            for (tag, unit), count in self.foreign.items()
        ]


def _factor(unit: str, to: str) -> float | None:
    one, other = (folded(text).replace(" ", "").replace("^", "") for text in (unit, to))
    if one == other:
        return 1.0
    given, wanted = _PREFIXED.fullmatch(one), _PREFIXED.fullmatch(other)
    if given and wanted and given[2] == wanted[2]:
        return _PREFIXES[given[1]] / _PREFIXES[wanted[1]]
    return None

"""Spikes and unchanged values, found as the minutes come in. All limits are assumed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.spikes import spike_sizes
from twin.engine.signals.scans import Mask, bridged

# By signal: the median's window in minutes, and the departure from it that is a spike, as an
# amount plus a share. An analyser holds its spike for a whole sampling interval.
SPIKES = {
    "ammonium": (25, 2.0, 0.35),
    "phosphate": (25, 3.0, 0.5),
    "nitrate": (9, 1.5, 0.2),
    "oxygen": (5, 1.5, 0.5),
    "temperature": (9, 2.0, 0.0),
    "turbidity": (5, 15.0, 1.0),
    "n2o_offgas": (5, 15.0, 1.0),
}
_NEVER_SPIKES = (0, 0.0, 0.0)


class Patterns(NamedTuple):
    """By signal and time."""

    spikes: Mask
    unchanged: NDArray[np.int64]  # how many points before this one had the same value


def find_patterns(
    names: list[str], values: Array, usable: Array, known: Patterns | None, kept: int
) -> Patterns:
    """Go on from the first `kept` points of what is `known`.

    The last few of those are looked at again: only later values tell a spike from a step.
    """
    found = Patterns(np.zeros(values.shape, dtype=np.bool_), np.zeros(values.shape, dtype=np.int64))
    if known is None:
        kept = 0
    else:
        found.spikes[:, :kept] = known.spikes[:, :kept]
        found.unchanged[:, :kept] = known.unchanged[:, :kept]
    limits = np.array([SPIKES.get(name, _NEVER_SPIKES) for name in names]).reshape(-1, 3)
    _go_on(values, usable, limits, kept, *found)
    return found


@kernel
def _go_on(
    values: Array,
    usable: Array,
    limits: Array,
    kept: int,
    spikes: Mask,
    unchanged: NDArray[np.int64],
) -> None:
    for row in range(len(values)):
        for i in range(max(kept, 1), values.shape[1]):
            unchanged[row, i] = (unchanged[row, i - 1] + 1) * (values[row, i] == values[row, i - 1])
        half = int(limits[row, 0]) // 2
        if half:
            own = usable[row]
            open_from = max(_last_known(own, kept - 1) - half + 1, 0)
            first = max(_last_known(own, open_from - half), 0)
            sizes = spike_sizes(bridged(own[first:]), half, limits[row, 1], limits[row, 2])
            for i in range(open_from, own.size):
                spikes[row, i] = sizes[i - first] > 0 and math.isfinite(own[i])


@inner
def _last_known(values: Array, index: int) -> int:
    """At or before this index; negative if there is none."""
    while index >= 0 and not math.isfinite(values[index]):
        index -= 1
    return index

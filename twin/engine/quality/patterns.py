"""Spikes and unchanged values, found as the minutes come in. All limits are assumed."""

import math

from soft_sensors.compiled import Array, inner
from soft_sensors.spikes import spike_sizes
from twin.engine.signals.scans import Flags, bridged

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
# These may rightly stand still on one plant, and never do on the next. By signal, the level up to
# which it may always stand still.
RESTING_LEVELS = {
    "airflow": 0.0,
    "flow": 0.0,
    "buffer": 0.0,
    "ammonium": 0.5,
    "nitrate": 0.5,
    "phosphate": 0.5,
    "oxygen": 0.5,
}


@inner
def flag_spikes(
    usable: Array, kept: int, half: int, amount: float, share: float, faulty: Flags, flag: int
) -> None:
    """Go on from the first `kept` points.

    The last few of those are looked at again: only later values tell a spike from a step.
    """
    open_from = max(_last_known(usable, kept - 1) - half + 1, 0)
    first = max(_last_known(usable, open_from - half), 0)
    sizes = spike_sizes(bridged(usable[first:]), half, amount, share)
    for i in range(open_from, usable.size):
        spike = sizes[i - first] > 0 and math.isfinite(usable[i])
        faulty[i] = faulty[i] & ~flag | flag * spike


@inner
def longest_unchanged(values: Array, resting_level: float) -> tuple[int, int]:
    """For how many points a value was repeated at most: any value, and one above that level."""
    longest = above = repeated = 0
    for i in range(1, values.size):
        repeated = repeated + 1 if values[i] == values[i - 1] else 0
        longest = max(longest, repeated)
        above = max(above, repeated * (values[i] > resting_level))
    return longest, above


@inner
def _last_known(values: Array, index: int) -> int:
    """At or before this index; negative if there is none."""
    while index >= 0 and not math.isfinite(values[index]):
        index -= 1
    return index

"""Eight members of an ensemble as one number, for use inside kernels.

A kernel is written as for one member, and each operation becomes one vector instruction, or a few
on a narrower processor. Left to itself, LLVM vectorises such short loops only behind checks that
cost as much as the work. Arithmetic, comparisons, `abs`, `min`, `max`, `sqrt`, `ceil` and `floor`
work as on floats, and mix with them. Members cannot branch apart: use `where`.
"""

from soft_sensors.lanes.arrays import (
    blocks,
    interpolate_rows,
    load,
    load_rows,
    lookup,
    store,
    store_rows,
    weights,
    zeros,
)
from soft_sensors.lanes.vector import (
    LANES,
    ZERO,
    LaneArray,
    Lanes,
    anywhere,
    as_lanes,
    following,
    lane,
    largest,
    preceding,
    total,
    where,
)

__all__ = [
    "LANES",
    "ZERO",
    "LaneArray",
    "Lanes",
    "anywhere",
    "as_lanes",
    "blocks",
    "following",
    "interpolate_rows",
    "lane",
    "largest",
    "load",
    "load_rows",
    "lookup",
    "preceding",
    "store",
    "store_rows",
    "total",
    "weights",
    "where",
    "zeros",
]

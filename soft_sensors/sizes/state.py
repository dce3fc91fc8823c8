"""What the sectional model takes and gives. The first axis of every array is the member."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array


class Sludge(NamedTuple):
    """The mixed reactor at the end of a reaction phase, by member and section."""

    g_l: Array
    age_d: Array  # sludge age: the mean time since this mass grew


class Traits(NamedTuple):
    """How each member's plant differs from the given constants and conditions, as factors."""

    gfs: Array  # on the granule-forming substrate; total COD stays the same
    growth: Array  # on both yields, and so on the load
    settling: Array  # on every velocity
    outgrowth: Array  # on the velocity of granules alone
    breakage: Array  # on the size at which granules split
    reach: Array  # on selective wasting: a real outlet takes only part of what is above it
    crumbling: Array  # no factor: the chance per day that a granule of 1 mm falls apart

    @classmethod
    def published(cls, members: int = 1) -> "Traits":
        """No difference at all."""
        return cls(*np.ones((len(cls._fields), members)))._replace(crumbling=np.zeros(members))


class Wasting(NamedTuple):
    """How each member is wasted."""

    pressure_m_h: Array
    ceiling_g_l: Array  # whatever exceeds this is wasted mixed
    depth_m: float  # of selective wasting, below the surface


class Meals(NamedTuple):
    """A solved feeding. Who gets what changes slowly, so several cycles may share one."""

    by_class: Array  # [members, rows of `feed`, classes]
    stored_share: Array  # of the granule-forming substrate
    bed_height_m: Array  # on coarse layers: good for differences between members only


class MassLedger(NamedTuple):
    """What happened in a step. Masses are totals over the step."""

    grown_g_l: Array
    selected_g_l: Array  # removed by selective wasting: [members, flocs and granules]
    mixed_g_l: Array  # removed by mixed wasting
    substrate_mg_l: Array  # by section: the mean concentration at which it took its substrate


ByMember = TypeVar("ByMember", Sludge, Traits, Meals)


def pick(arrays: ByMember, members: NDArray[np.intp]) -> ByMember:
    """Those members, in that order; one may occur several times."""
    return type(arrays)(*(array[members] for array in arrays))

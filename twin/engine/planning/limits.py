"""Whether an ending keeps each of the effluent's limits. No limit makes up for another."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, kernel
from soft_sensors.nutrients.forecast import Nutrients, Stages
from soft_sensors.small import mean
from soft_sensors.spread import by_case, moments, normal_share
from twin.config.plan import LimitsConfig

ORGANIC_NITROGEN_MG_L = 1.5  # in the effluent; van Dijk (2022), eq. 4.3
# All assumed.
PROBE_SD = 0.05  # as a share of the limit: the water may hold more than its probe shows
UNLIKELY_PCT = 2.0  # a limit is kept if it is passed no more often than this
CLEARANCE_M, SAME_CLEARANCE = 2.0, 0.95  # a bed that is nearer the weir may lose solids
SAME_NITRATE_MG_L, SAME_PHOSPHATE_MG_L = 0.1, 0.05
SAME_SHARE = 0.005  # of the limit: so little more is no more


class Limit(NamedTuple):
    """One limit, and by case what each ending does to it."""

    name: str
    limit_mg_l: float
    mg_l: Array  # the mean
    median_mg_l: Array  # which a plan shows
    over_pct: Array

    def kept(self, own: int, *, sure: bool) -> NDArray[np.bool_]:
        """Where no more is left than in case `own`, or, if the twin is sure, little enough."""
        same_mg_l, left, median = SAME_SHARE * self.limit_mg_l, self.mg_l, self.median_mg_l
        no_more = (left <= left[own] + same_mg_l) & (median <= median[own] + same_mg_l)
        return np.asarray(no_more | (self.over_pct <= UNLIKELY_PCT) if sure else no_more)


def watched_limits(water: Nutrients, limits: LimitsConfig) -> list[Limit]:
    """Those that apply and that a signal watches, for the water as [case, member]."""
    total_mg_l = None
    if limits.total_n_mg_l:
        total_mg_l = water.ammonium_mg_l + water.nitrate_mg_l + ORGANIC_NITROGEN_MG_L
    each = (
        ("ammonium", limits.ammonium_mg_l, water.ammonium_mg_l),
        ("phosphate", limits.phosphate_applies and limits.phosphate_mg_l, water.phosphate_mg_l),
        ("nitrate", limits.nitrate_mg_l, water.nitrate_mg_l),
        ("total nitrogen", limits.total_n_mg_l, total_mg_l),
    )
    return [
        Limit(name, limit_mg_l, *_summary(np.sort(mg_l), float(limit_mg_l)))
        for name, limit_mg_l, mg_l in each
        if limit_mg_l and mg_l is not None
    ]


def keeps_bed_in(clearance_m: Array, own: int) -> NDArray[np.bool_]:
    """Where the bed stays well below the weir, or no nearer to it than in case `own`."""
    least_m = np.minimum(CLEARANCE_M, SAME_CLEARANCE * clearance_m[own])
    return np.asarray((clearance_m >= least_m).all(axis=1))


def hands_on_more(left_mg_l: Array, own: int) -> NDArray[np.bool_]:
    """Nitrate that is left takes the next feed's COD from the bacteria that store phosphate."""
    return np.asarray(left_mg_l > left_mg_l[own] + SAME_NITRATE_MG_L)


def air_adds_phosphate(stages: Stages, own: int) -> bool:
    """Whether the forecast has stripping raise phosphate, which no real stripping does.

    It does so after a trickle of air, under which phosphate was released as if there were none.
    """
    before_mg_l, after_mg_l = stages.rested.phosphate_mg_l, stages.stripped.phosphate_mg_l
    if before_mg_l is None or after_mg_l is None:
        return False
    return mean(after_mg_l[own]) > mean(before_mg_l[own]) + SAME_PHOSPHATE_MG_L


def is_unwatched(water: Nutrients, limits: LimitsConfig) -> bool:
    """Whether the phosphate limit applies, though no signal watches it."""
    return limits.phosphate_applies and water.phosphate_mg_l is None


def chance_over(mg_l: Array, limit_mg_l: float) -> Array:
    """By case, from [case, member]."""
    return _summary(by_case(mg_l), float(limit_mg_l))[2].reshape(mg_l.shape[:-1]) / 100


@kernel
def _summary(mg_l: Array, limit_mg_l: float) -> tuple[Array, Array, Array]:
    """By case: the mean, the median if the members are sorted, and the chance in per cent."""
    cases, members = mg_l.shape
    mean_mg_l, median_mg_l, over_pct = np.empty(cases), np.empty(cases), np.zeros(cases)
    for case in range(cases):
        mean_mg_l[case] = moments(mg_l[case])[0]
        median_mg_l[case] = (mg_l[case, (members - 1) // 2] + mg_l[case, members // 2]) / 2
        for m in range(members):
            over_pct[case] += normal_share((mg_l[case, m] / limit_mg_l - 1) / PROBE_SD)
        over_pct[case] *= 100 / members
    return mean_mg_l, median_mg_l, over_pct

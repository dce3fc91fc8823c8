"""Whether an ending keeps the effluent's limits as well as the plant's own setting does."""

import numpy as np

from soft_sensors.compiled import Array, kernel
from soft_sensors.nutrients.forecast import Nutrients
from soft_sensors.nutrients.members import MEMBERS
from soft_sensors.spread import by_case, normal_share
from twin.config.plan import LimitsConfig

# All assumed.
PROBE_SD = 0.05  # as a share of the limit: the water may hold more than its probe shows
CHANCE_SLACK = 1 / MEMBERS  # the ensemble cannot tell chances apart that differ by less
EXCESS_SLACK = 0.025  # as a share of the limit: a breach that is certain must not grow either
STAND_IN_SHARE = 0.5  # of the ammonium limit: the air that gets it so low also takes up phosphate


def chance_over(mg_l: Array, limit_mg_l: float) -> Array:
    """By case, from [case, member]."""
    return _breaches(by_case(mg_l), float(limit_mg_l))[0].reshape(mg_l.shape[:-1])


@kernel
def _breaches(mg_l: Array, limit_mg_l: float) -> tuple[Array, Array]:
    """By case: the chance, and the mean excess as a share of the limit."""
    cases, members = mg_l.shape
    chance, excess = np.zeros(cases), np.zeros(cases)
    for case in range(cases):
        for m in range(members):
            over = mg_l[case, m] / limit_mg_l - 1
            chance[case] += normal_share(over / PROBE_SD)
            excess[case] += max(over, 0.0)
        chance[case], excess[case] = chance[case] / members, excess[case] / members
    return chance, excess


def overstep(water: Nutrients, own: int, limits: LimitsConfig) -> Array:
    """By case: how far it does worse than case `own`, in slacks. Up to 1 it is as good.

    Where phosphate is not measured, ammonium stands in for it.
    """
    worse = []
    for mg_l, limit_mg_l in (
        (water.ammonium_mg_l, limits.ammonium_mg_l),
        (water.ammonium_mg_l, STAND_IN_SHARE * limits.ammonium_mg_l)
        if water.phosphate_mg_l is None
        else (water.phosphate_mg_l, limits.phosphate_mg_l),
    ):
        chance, excess = _breaches(by_case(mg_l), float(limit_mg_l))
        worse += [(chance - chance[own]) / CHANCE_SLACK, (excess - excess[own]) / EXCESS_SLACK]
    return np.asarray(np.max(worse, axis=0))

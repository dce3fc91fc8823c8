"""The mixed wasting that holds a bed at its MLSS, by the bed's own mass balance."""

import math
from typing import TypedDict

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.sizes.lookahead import APPROACH_D
from twin.engine.sludge.estimator import SizeEstimate

# All assumed.
_NEAR_TARGET = (0.95, 0.98)  # shares of the target MLSS, which is known to about 2 %
_LEARNING_D = 45.0  # an MLSS that is 5 % off then moves the surplus by only 0.1 % a day
# Unless it is measured, the wasting is taken to be the advised one. A plant that wastes otherwise
# would drive the advice to its limit, so what rests on that guess fades.
_FADING_D = 240.0


class Balance(TypedDict):
    """What the last advice rested on. Rates are shares of the sludge per day."""

    time_s: float
    mlss_g_l: float
    surplus_d: float  # what grows, less what selective wasting and the effluent take
    unforeseen_d: float  # the part of it that the model does not give
    advised_d: float | None  # None while the twin was blind


def mixed_wasting(
    sizes: SizeEstimate, modelled_d: float, goal_g_l: float, most_d: float, last: Balance | None
) -> tuple[float, Balance | None]:
    """The share to waste per day: the surplus, and what brings the bed to its goal.

    `modelled_d` is the model's surplus. A bed on its first way up is spared, and has no balance.
    So is one that treatment needs, until it is surely near its goal.
    """
    mlss_g_l = float(sizes.ensemble.mlss_g_l.mean())
    unforeseen_d = _unforeseen_d(last, sizes, mlss_g_l) if last else 0.0
    surplus_d = modelled_d + unforeseen_d
    if last and sizes.evidence.decline.suspected:
        most_d = min(most_d, last["advised_d"] or 0.0)
    advised_d = min(max(surplus_d + math.log(mlss_g_l / goal_g_l) / APPROACH_D, 0.0), most_d)
    needed = sizes.evidence.needed
    sure_g_l = float(np.quantile(sizes.ensemble.mlss_g_l, 0.05)) if needed else mlss_g_l
    begun = float(np.interp(sure_g_l / goal_g_l, _NEAR_TARGET, [0, 1]))
    if (needed or not last) and begun < 1:
        return begun * advised_d, None
    return advised_d, Balance(
        time_s=sizes.usual.time_s,
        mlss_g_l=mlss_g_l,
        surplus_d=surplus_d,
        unforeseen_d=unforeseen_d,
        advised_d=None if sizes.evidence.blind else advised_d,
    )


def _unforeseen_d(last: Balance, sizes: SizeEstimate, mlss_g_l: float) -> float:
    """Corrected by how much more the bed has gained and wasted than was expected."""
    days, measured_d = (sizes.usual.time_s - last["time_s"]) / DAY_S, sizes.mixed_d
    if last["advised_d"] is None or sizes.evidence.blind:
        return last["unforeseen_d"]
    wasted_d = last["advised_d"] if measured_d is None else measured_d
    missed = math.log(mlss_g_l / last["mlss_g_l"]) + (wasted_d - last["surplus_d"]) * days
    kept = math.exp(-days / _FADING_D) if measured_d is None else 1.0
    return kept * last["unforeseen_d"] + missed / max(_LEARNING_D, days)

"""How well the last sieve analyses were foreseen, beside "same as last time"."""

from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array

JUDGED = 8  # forecasts
NO_CHECKS = np.empty((0, 2, 3))


class Skill(NamedTuple):
    """Mean absolute errors over flocs, small and large granules."""

    forecasts: int
    error_g_l: float
    last_time_g_l: float


def checked(checks: Array, foreseen_g_l: Array, found_g_l: Array) -> Array:
    """With one more analysis: [analysis, foreseen or found, class]."""
    return np.concatenate((checks[-JUDGED:], [[foreseen_g_l, found_g_l]]))


def skill_of(checks: Array) -> Skill | None:
    """None until there is a last time."""
    if len(checks) < 2:
        return None
    foreseen_g_l, found_g_l = checks[:, 0], checks[:, 1]
    return Skill(
        forecasts=len(checks) - 1,
        error_g_l=float(np.abs(foreseen_g_l - found_g_l)[1:].mean()),
        last_time_g_l=float(np.abs(np.diff(found_g_l, axis=0)).mean()),
    )

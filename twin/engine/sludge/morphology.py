"""The reversed Thiele modulus of the live sludge, and the warning of outgrowths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import SMALL_FROM_UM
from soft_sensors.models.morphology.thiele import RT_THRESHOLD, rt_modulus
from soft_sensors.sizes.ensemble import GRANULES, MODEL
from twin.engine.sludge.summary import EMPTY_G_L

# Outgrowths take days to grow and to wear off, so one weak batch means nothing (all assumed).
_MEMORY_D = 5.0
_EVIDENCE_D = 3.0
_CLEARS_ABOVE = 1.2 * RT_THRESHOLD
_FEW_GRANULES_G_L = 0.1


def rt_by_class(g_l: Array, substrate_mg_l: Array, sieves_um: Sequence[float]) -> Array:
    """Geometric mean by mass in each sieve class; NaN if it is empty, or nothing was fed."""
    weights = g_l[:, None] * MODEL.grid.class_shares(sieves_um)
    class_g_l = weights.sum(axis=0)
    logs = np.log(rt_modulus(MODEL.grid.diameters_um, substrate_mg_l))
    known = (class_g_l >= EMPTY_G_L) & substrate_mg_l.any()
    return np.where(known, np.exp(logs @ weights / np.maximum(class_g_l, EMPTY_G_L)), np.nan)


def granule_rt(g_l: Array, substrate_mg_l: Array) -> float | None:
    """The same for all granules together, if there are enough to matter."""
    if g_l @ GRANULES < _FEW_GRANULES_G_L or not substrate_mg_l.any():
        return None
    return float(rt_by_class(g_l, substrate_mg_l, [SMALL_FROM_UM])[1])


class Watch(NamedTuple):
    """The modulus over the last days, and whether the warning stands."""

    ln_rt: float = 0.0
    seen_d: float = 0.0
    warning: bool = False

    def after(self, rt: float | None, days: float) -> "Watch":
        """One cycle later. Without a modulus the evidence fades, and the warning with it."""
        if rt is None:
            seen_d = max(self.seen_d - days, 0.0)
            return Watch(self.ln_rt, seen_d, self.warning and seen_d > 0)
        seen_d = min(self.seen_d + days, _MEMORY_D)
        ln_rt = self.ln_rt + days / seen_d * (math.log(rt) - self.ln_rt)
        limit = _CLEARS_ABOVE if self.warning else RT_THRESHOLD
        convinced = self.warning or seen_d >= _EVIDENCE_D
        return Watch(ln_rt, seen_d, convinced and ln_rt < math.log(limit))

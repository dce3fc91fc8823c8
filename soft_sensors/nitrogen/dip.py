"""The settling model, set to a bed whose height was measured by hand during one feed.

Water holds about 2 mg/L less N₂ for each metre that the bed's top lies higher, and no signal in it
tells that height. The model rests on one plant's granules, and on no measurement of flocs under
upflow.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.settling import bed_height_m
from soft_sensors.nitrogen.bed import SizeClasses
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.observations import Prediction
from soft_sensors.nitrogen.priors import MEMORY_CYCLES, PRIOR_SD, Constant, slopes_of

# All assumed. The last two are by speed, expansion and bulk; the deviations are in ln.
DIP_SD = 0.07
DEPARTURE_SD = np.array([0.3, 1.0, 0.25])
FURTHEST = (0.3, 0.35, 0.5), (3.0, 2.0, 2.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Dip:
    """The bed's height above the floor when a feed started and when it ended."""

    start_m: float
    end_m: float
    settled_min: float  # before that feed
    feed_min: float
    upflow_m_h: float


@dataclass(frozen=True, slots=True)
class DippedBed:
    """A dip during a feed that the twin has followed, as an observation of the bed's height."""

    kind: ClassVar[str] = "dip"
    off: float  # ln of the measured height over that before anything is learned
    share: float  # see `bed_height_share`
    cycles_ago: int

    def update(self, belief: Belief) -> Belief:
        """An old dip tells less, as the sludge has changed since."""
        kept = math.exp(-self.cycles_ago / MEMORY_CYCLES[Constant.BED_HEIGHT])
        drift_sd = self.share * PRIOR_SD[Constant.BED_HEIGHT] * math.sqrt(1 - kept**2)
        height = Prediction(0.0, kept * self.share * slopes_of(Constant.BED_HEIGHT), drift_sd)
        return height.measured(belief, self.off, DIP_SD)


def heights_m(sludge: SizeClasses, dip: Dip, *, depth_m: float, temperature_c: float) -> Array:
    """What a dip of this sludge would find, as that feed starts and as it ends."""
    spans_h = sludge.speed * (np.array([dip.settled_min, dip.feed_min]) / 60)
    upflows_m_h = np.array([0.0, dip.upflow_m_h / sludge.speed])
    solids_g_l = sludge.suspension(depth_m, temperature_c).settle(spans_h, upflows_m_h)
    return sludge.bulk * bed_height_m(solids_g_l.sum(axis=1), depth_m)


def fitted_to(
    sludge: SizeClasses, dip: Dip, *, depth_m: float, temperature_c: float
) -> SizeClasses:
    """The least departure from the settling model that agrees with both heights.

    Two rough heights cannot settle three factors, and an exact fit would take their errors for
    the sludge's nature. That would show in rain, when the upflow is far from that of the dip.
    """
    from scipy.optimize import least_squares  # slow to import, and most beds are not dipped

    def departed(factors: Array) -> SizeClasses:
        speed, expansion, bulk = factors.tolist()
        return replace(sludge, speed=speed, expansion=expansion, bulk=bulk)

    def misfit(factors: Array) -> Array:
        found_m = heights_m(departed(factors), dip, depth_m=depth_m, temperature_c=temperature_c)
        off = np.log(found_m / (dip.start_m, dip.end_m))
        return np.append(off / DIP_SD, np.log(factors) / DEPARTURE_SD)

    steps = [0.02] * 3  # the bed's height moves in layers, so smaller ones would see no slope
    best = least_squares(
        misfit, np.ones(3), bounds=FURTHEST, diff_step=steps, ftol=0.003, xtol=0.01
    )
    return replace(departed(best.x), dipped_at_m_h=dip.upflow_m_h)

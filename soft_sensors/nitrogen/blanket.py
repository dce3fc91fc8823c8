"""A sludge-blanket meter as an observation of the bed's height."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.hindcast import Setting
from soft_sensors.nitrogen.observations import Prediction
from soft_sensors.nitrogen.priors import Constant

BLANKET_SD = 0.1  # of the ln of one feed's heights; assumed


@dataclass(frozen=True, slots=True)
class BlanketLevel:
    """The blanket's height during a feed. Its edge is not quite the top of the model's bed."""

    kind: ClassVar[str] = "blanket"
    level: Prediction  # ln of the height over that of the ensemble's mean
    measured: float

    @classmethod
    def of(cls, measured_m: Array, modelled_m: Array, setting: Setting) -> Self:
        """From heights at the same moments. The median ignores a false echo."""
        factors = setting.members.bed_height_factor
        level = Prediction.of(np.log(factors / factors.mean()), setting, Constant.BED_HEIGHT)
        measured = float(np.median(np.log(measured_m / modelled_m)))
        return cls(level.plus(Constant.BLANKET_ERROR), measured)

    def update(self, belief: Belief) -> Belief:
        """Tells the bed's height."""
        return self.level.measured(belief, self.measured, BLANKET_SD)

"""N₂O and effluent turbidity. Both are empirical: shaped after measurements, not mechanistic."""

import math
from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from twin.simulation.virtual_plant.schedule import PlannedFeed
from twin.simulation.virtual_plant.spec import Instruments

GUTTER_FNU = 1.0  # standing water; van Dijk (2022), Figure 2.3
AMBIENT_PPM = 0.33
PPM_PER_G_NM3 = 1e6 * 0.022414 / 28.01
_N2O_KLA_SHARE = 0.45  # of oxygen's: N₂O is soluble enough to load the bubbles
_N2O_REDUCTION_PER_S = 3 / 3600


@dataclass(slots=True)
class NitrousOxide:
    """Dissolved N₂O at the surface, with the tendencies of van Dijk (2022), §4.3 and §4.4.

    More forms in cold water, at low DO and at high nitrate; it is reduced where DO and nitrate
    are low. It is too little to count in the nitrogen balance, and is left out of it.
    """

    mg_l: float = 0.0
    batch_yield: float = 0.0

    def begin(
        self, plant_yield: float, batch: PlannedFeed, temperature_c: float, luck: float
    ) -> None:
        """Set this batch's yield; `luck` is a standard normal number."""
        cold = 1 / (1 + math.exp(temperature_c - 14))
        scatter = math.exp((0.45 + 0.35 * cold) * luck)
        self.batch_yield = plant_yield * (1 + 0.6 * cold) * scatter * (1 - batch.rain_share) ** 2

    def aerate(
        self, step_s: float, kla_per_h: float, nitrified: float, oxygen: float, nitrate: float
    ) -> float:
        """Advance a mixed step; returns what is emitted, in g N per m³ of reactor."""
        formed = self.batch_yield * nitrified * (1 + 1 / (1 + oxygen**2)) * (0.6 + nitrate / 8)
        stripping = _N2O_KLA_SHARE * kla_per_h / 3600 * step_s
        reduction = _N2O_REDUCTION_PER_S * step_s / (1 + oxygen) / (1 + (nitrate / 6) ** 2)
        self.mg_l = (self.mg_l + formed) / (1 + stripping + reduction)
        return stripping * self.mg_l


def effluent_fnu(
    instruments: Instruments, batch: PlannedFeed, exchanged: Array, excess_mg_l: Array, luck: float
) -> Array:
    """Turbidity through a feed, by the share `exchanged` so far and the bed's excess of N₂.

    As in van Dijk (2022), Figure 2.3: nothing until the weir runs, then a bump that fades. A bed
    that degasses adds a step, and more as scum gathers. Rain washes out fines.
    """
    past_weir = np.maximum(exchanged - instruments.weir_exchange_ratio, 0)
    running = 1 - np.exp(-((past_weir / 0.012) ** 2))
    bump = 7.0 * np.exp(-past_weir / 0.07)
    fines = 14.0 * batch.rain_share * exchanged[-1] / 0.4
    clear = (instruments.clear_fnu + bump + fines) * math.exp(0.18 * luck)
    bubbling = np.maximum.accumulate(1 - np.exp(-np.maximum(excess_mg_l, 0) / 0.4))
    scum = np.cumsum(bubbling * np.diff(exchanged, prepend=0)) / 0.33
    floating = instruments.floating_fnu * (0.85 * bubbling + scum**3)
    return np.asarray(GUTTER_FNU + running * (clear + floating - GUTTER_FNU))

"""N₂O and the effluent's solids. Both are empirical: shaped after measurements, not mechanistic."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.water import viscosity_pa_s
from twin.simulation.virtual_plant.buffer import PlannedFeed
from twin.simulation.virtual_plant.spec import PlantSpec

GUTTER_FNU = 1.0  # standing water; van Dijk (2022), Figure 2.3
AMBIENT_PPM = 0.33
PPM_PER_G_NM3 = 1e6 * 0.022414 / 28.01
_N2O_KLA_SHARE = 0.45  # of oxygen's: N₂O is soluble enough to load the bubbles
_N2O_REDUCTION_PER_S = 3 / 3600
_MG_L_PER_FNU = 1.6  # 7.8 mg/L (§2.3.6) over 4.9 FNU (§2.3.2)
_PASSING_BAFFLES = 7.2 / 23  # of the solids; §2.3.6
# Assumed. The settling model has one speed for all flocs, but some are slower: this share of them
# falls at less than this speed at 15 °C, and the share goes with the cube of the speed.
_SLOW_SHARE, _SLOW_M_H = 0.06, 4.5
_CLEARED_M = 1.0  # a floc that has not sunk this far reaches the weir
_DRAWN_M = 0.25  # the weir's pull on the bed fades by a factor e over this depth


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


class Effluent(NamedTuple):
    """Of one feed."""

    turbidity_fnu: Array  # by step
    solids_mg_l: float  # weighted by flow


def unsettled_mg_l(
    flocs_g_l: float, settled_h: float, fed_h: Array, upflow_m_h: float, temperature_c: float
) -> Array:
    """The flocs that are too slow to have left the top, by the time that has been fed."""
    needed_m_h = (_CLEARED_M + upflow_m_h * fed_h) / (settled_h + fed_h)
    slow_m_h = _SLOW_M_H * viscosity_pa_s(15.0) / viscosity_pa_s(temperature_c)
    return np.asarray(1000 * flocs_g_l * np.minimum(_SLOW_SHARE * (needed_m_h / slow_m_h) ** 3, 1))


def drawn_mg_l(solids_g_l: Array, depths_m: Array) -> Array:
    """What the weir draws from a bed that stands near it, given its solids by step and depth."""
    pull = np.exp(-depths_m / _DRAWN_M)
    return np.asarray(1000 * solids_g_l @ pull / pull.sum())


def effluent(
    spec: PlantSpec, batch: PlannedFeed, lifted_mg_l: Array, excess_mg_l: Array, luck: float
) -> Effluent:
    """From the sludge that the upflow lifts to the weir, and the bed's excess of N₂, by step.

    As in van Dijk (2022), Figure 2.3: nothing until the weir runs, then a bump that fades. A bed
    that degasses adds a step, and more as scum gathers. Rain washes out fines. The turbidity probe
    may see more or less of the floating sludge than there is.
    """
    instruments, steps = spec.instruments, lifted_mg_l.size
    exchanged = batch.volume_m3 / spec.volume_m3 * np.arange(1, steps + 1) / steps
    past_weir = np.maximum(exchanged - instruments.weir_exchange_ratio, 0)
    running = 1 - np.exp(-((past_weir / 0.012) ** 2))
    bump = 7.0 * np.exp(-past_weir / 0.07)
    fines = 14.0 * batch.rain_share * exchanged[-1] / 0.4
    clear = instruments.clear_fnu + bump + fines + lifted_mg_l / _MG_L_PER_FNU
    clear *= math.exp(0.18 * luck)
    bubbling = np.maximum.accumulate(1 - np.exp(-np.maximum(excess_mg_l, 0) / 0.4))
    floating = 0.85 * bubbling + (bubbling.cumsum() * exchanged[0] / 0.33) ** 3
    if spec.physics.baffles:
        clear, floating = _PASSING_BAFFLES * clear, _PASSING_BAFFLES * floating
    solids_mg_l = _MG_L_PER_FNU * clear + spec.physics.floating_mg_l * floating
    weights = running + 1e-9
    return Effluent(
        GUTTER_FNU + running * (clear + instruments.floating_fnu * floating - GUTTER_FNU),
        float(solids_mg_l @ weights / weights.sum()),
    )

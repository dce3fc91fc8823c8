"""The reversed Thiele modulus (RT): how much of an aggregate's appetite transport can meet.

Wu, de los Reyes and Ducoste (2020), doi:10.1016/j.watres.2019.115384, eq. 1 and 7 to 10. The
formulae are those of a disc, not a sphere, because the threshold was found with them.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import PUBLISHED
from soft_sensors.water import diffusivity_factor

RT_THRESHOLD = 0.1  # Wu et al., §3.3: from simulation, not from measurement
OUTGROWTH_SETTLING_FACTOR = 0.73  # van Dijk (2022), §3.3.1: up to 27 % slower
HYDRAULIC_LAYER_M = 4.8e-3  # Wu et al., §2.1
FEED_VELOCITY_M_S = 1.5 / 0.5 / 3600  # assumed: 1.5 m/h through a bed of voidage 0.5


@dataclass(frozen=True, slots=True, kw_only=True)
class MonodUptake:
    """Monod uptake of the one limiting substrate (as COD), and its diffusion."""

    max_uptake_per_s: float  # g substrate per g biomass
    half_saturation_mg_l: float
    biomass_mg_l: float  # inside the aggregate
    water_diffusivity_m2_s: float

    def __post_init__(self) -> None:
        if not all(0 < value < math.inf for value in astuple(self)):
            raise ValueError(f"every constant must be finite and > 0: {self}")


# Anaerobic storage during feeding: van Dijk (2022), Table 5.2, at its 20 °C.
ANAEROBIC_FEEDING = MonodUptake(
    max_uptake_per_s=PUBLISHED.max_uptake_g_g_s,
    half_saturation_mg_l=PUBLISHED.gfs_half_saturation_mg_l,
    biomass_mg_l=1000 * PUBLISHED.settling.granule_solids_g_l,
    water_diffusivity_m2_s=PUBLISHED.water_diffusivity_m2_s * diffusivity_factor(20.0),
)


def concentration_layer_m(velocity_m_s: float) -> float:
    """Thickness of the stagnant layer around an aggregate (eq. 1)."""
    return 200e-6 + 800e-6 * math.exp(-200 * velocity_m_s)


def rt_modulus(
    diameter_um: Array | float,
    substrate_mg_l: Array | float,
    *,
    velocity_m_s: float = FEED_VELOCITY_M_S,
    kinetics: MonodUptake = ANAEROBIC_FEEDING,
) -> Array:
    """Largest transport over largest uptake; below `RT_THRESHOLD` fingers are expected.

    Diameters and bulk concentrations broadcast, and an unknown (NaN) one gives NaN. The defaults
    describe a settled bed being fed from below. `velocity_m_s` is that of water past the granule.
    """
    substrate = np.asarray(substrate_mg_l, dtype=np.float64)
    if np.any(substrate < 0):
        raise ValueError("substrate_mg_l must be >= 0")
    slope = _rt_per_mg_l(diameter_um, velocity_m_s, kinetics)
    return slope * (kinetics.half_saturation_mg_l + substrate)


def substrate_for_rt_mg_l(
    diameter_um: Array | float,
    rt: Array | float,
    *,
    velocity_m_s: float = FEED_VELOCITY_M_S,
    kinetics: MonodUptake = ANAEROBIC_FEEDING,
) -> Array:
    """The inverse of `rt_modulus`; negative where even a trace of substrate gives a higher RT."""
    return rt / _rt_per_mg_l(diameter_um, velocity_m_s, kinetics) - kinetics.half_saturation_mg_l


def _rt_per_mg_l(diameter_um: Array | float, velocity_m_s: float, kinetics: MonodUptake) -> Array:
    """RT / (K + C). The C of eq. 8 and 9 cancels against that of eq. 10."""
    radius_m = 0.5e-6 * np.asarray(diameter_um, dtype=np.float64)
    if np.any(radius_m <= 0) or not velocity_m_s >= 0:
        raise ValueError("diameter_um must be > 0 and velocity_m_s >= 0")
    diffusivity = kinetics.water_diffusivity_m2_s
    transfer_m_s = min(
        diffusivity / concentration_layer_m(velocity_m_s),
        velocity_m_s + diffusivity / HYDRAULIC_LAYER_M,
    )
    return 2 * transfer_m_s / (radius_m * kinetics.max_uptake_per_s * kinetics.biomass_mg_l)

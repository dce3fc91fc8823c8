"""What an aggregate is made of, and the water it grows in."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from soft_sensors.models.granulation.parameters import PUBLISHED
from soft_sensors.models.morphology.thiele import ANAEROBIC_FEEDING, MonodUptake

MAX_SHEAR_PER_S = 300.0  # the highest in Wu et al. (2020)
MAX_SUBSTRATE_MG_L = 1e6
MIN_DIAMETER_UM = 100.0
MAX_DIAMETER_UM = 1000.0

_YIELD = 0.625  # assumed: the usual value for heterotrophs
MAX_GROWTH_PER_D = 3.0  # Wu et al., §4.2.1
_DIFFUSIVITY_RATIO = PUBLISHED.granule_diffusivity_m2_s / PUBLISHED.water_diffusivity_m2_s

# Wu et al.'s parameter table is in a supplement that was not available. Density and diffusivity
# are van Dijk's (2022). The half-saturation is calibrated, and far below usual values: it puts
# 300 S_min at 250/s on RT 0.1, as in their §3.3. Fingers at RT 0.02 depend on it.
HETEROTROPHS = replace(
    ANAEROBIC_FEEDING,
    max_uptake_per_s=MAX_GROWTH_PER_D / _YIELD / 86_400,
    half_saturation_mg_l=0.065,
)
S_MIN_MG_L = HETEROTROPHS.half_saturation_mg_l / MAX_GROWTH_PER_D  # eq. 6, the paper's unit

# Wu et al., §3.1: 0.01 m/s gives an average shear rate of 20/s, and 0.05 m/s gives 250/s.
_SHEAR_EXPONENT = math.log(250 / 20) / math.log(0.05 / 0.01)


@dataclass(frozen=True, slots=True, kw_only=True)
class AggregateParameters:
    """The biomass and the numerics. A cell divides at `kinetics.biomass_mg_l`."""

    kinetics: MonodUptake = HETEROTROPHS
    biomass_yield: float = _YIELD
    diffusivity_ratio: float = _DIFFUSIVITY_RATIO  # in biomass over in water
    strength_pa: float = 0.5  # Wu et al., §2.2
    cell_um: float = 10.0  # §2.1
    rotation_deg: float = 15.0  # §2.1
    solves_per_step: int = 6  # of the substrate field; the paper's single one rounds off fingers
    hydraulic_layer: bool = True  # False: bulk concentration right at the stagnant layer

    def __post_init__(self) -> None:
        positive = (self.biomass_yield, self.diffusivity_ratio, self.strength_pa)
        if not (all(value > 0 for value in positive) and math.isfinite(self.rotation_deg)):
            raise ValueError(f"yield, diffusivity and strength must be > 0, angles finite: {self}")
        if not (2 <= self.cell_um <= 25 and 1 <= self.solves_per_step <= 100):
            raise ValueError(f"cell_um must be 2 to 25 and solves_per_step 1 to 100: {self}")


@dataclass(frozen=True, slots=True, kw_only=True)
class BatchFeeding:
    """Substrate decays from its start (eq. 12); shear swings between its peak and zero."""

    cycle_h: float = 4.0  # Wu et al., §3.4
    decay_per_h: float = 1.0  # §3.4
    shear_period_h: float = 1.0  # assumed, as is the start at the peak

    def __post_init__(self) -> None:
        if not all(1e-3 <= x <= 1e3 for x in (self.cycle_h, self.decay_per_h, self.shear_period_h)):
            raise ValueError(
                "a batch's cycle, decay rate and shear period must each be from 0.001 to 1000, "
                f"got {self.cycle_h:g}, {self.decay_per_h:g} and {self.shear_period_h:g}"
            )


class Moment(NamedTuple):
    """The bulk at one instant, and the share of the time it stands for."""

    substrate_mg_l: float
    velocity_m_s: float
    share: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Environment:
    """Constant conditions or, with a `batch`, those at the start of every cycle."""

    substrate_mg_l: float
    shear_per_s: float
    batch: BatchFeeding | None = None

    def __post_init__(self) -> None:
        if not 1e-6 <= self.substrate_mg_l <= MAX_SUBSTRATE_MG_L:
            raise ValueError(
                f"the substrate must be from 1e-6 to {MAX_SUBSTRATE_MG_L:g} mg/L, "
                f"got {self.substrate_mg_l:g}"
            )
        velocity_for_shear_m_s(self.shear_per_s)

    @property
    def velocity_m_s(self) -> float:
        """The free stream that gives this shear."""
        return velocity_for_shear_m_s(self.shear_per_s)

    def moments(self, draw: int, count: int = 4) -> list[Moment]:
        """Instants whose share-weighted uptake is the mean over time.

        A batch is sampled where its substrate is: one instant from each equal part of the
        integral of C dt, shifted from draw to draw so that no phase of the shear is favoured.
        """
        if self.batch is None:
            return [Moment(self.substrate_mg_l, self.velocity_m_s, 1.0)]
        decays = self.batch.decay_per_h * self.batch.cycle_h
        used = -math.expm1(-decays)
        shift = (0.5 + draw * (math.sqrt(5) - 1) / 2) % 1
        moments = []
        for part in range(count):
            left = 1 - used * (part + shift) / count
            time_h = -math.log(left) / self.batch.decay_per_h
            swing = math.cos(math.pi * time_h / self.batch.shear_period_h) ** 2
            share = used / (decays * count * left)
            moments.append(Moment(self.substrate_mg_l * left, self.velocity_m_s * swing, share))
        return moments


def check_diameter(diameter_um: float) -> None:
    """Refuse a size too coarse for the lattice, or too large for steady flow."""
    if not MIN_DIAMETER_UM <= diameter_um <= MAX_DIAMETER_UM:
        raise ValueError(
            f"the diameter must be from {MIN_DIAMETER_UM:g} to {MAX_DIAMETER_UM:g} µm, "
            f"got {diameter_um:g}"
        )


def velocity_for_shear_m_s(shear_per_s: float) -> float:
    """Free-stream velocity for an average shear rate: a power law through the paper's pairs."""
    if not 0 <= shear_per_s <= MAX_SHEAR_PER_S:
        raise ValueError(
            f"the shear rate must be from 0 to {MAX_SHEAR_PER_S:g} per second, got {shear_per_s:g}"
        )
    return 0.05 * math.pow(shear_per_s / 250, 1 / _SHEAR_EXPONENT)

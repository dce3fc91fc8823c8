"""Spherical granules of several sizes: their radial grid and how fast solutes get in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics.stoichiometry import NH4, SOLUTES
from soft_sensors.water import DENSITY_KG_M3, diffusivity_factor, viscosity_pa_s

# Carver (2020), Appendix A, in the order of the solutes; assumed to hold at 20 °C.
DIFFUSIVITY_M2_S = np.array([2.31, 1.97, 0.5, 1.11, 1.85, 1.27, 1.0]) * 1e-9
BED_VOIDAGE = 0.5  # eq. 5
FLOC_UM = 200.0


@dataclass(frozen=True, kw_only=True)
class Granules:
    """The size classes. Each has the same shells, relative to its radius, thinnest outside."""

    diameters_um: tuple[float, ...]
    shells: int = 12
    solids_kg_m3: float = 50.0  # Carver (2020), §2.1.1
    diffusivity_share: float = 1.0  # inside, of that in water; the thesis makes no difference
    adsorbed_per_dissolved: float = 0.0  # ammonium inside a granule; the thesis has none
    capture_share: float = 0.25  # how well a granule's skin holds particles, beside flocs; assumed

    def __post_init__(self) -> None:
        if not self.diameters_um or not all(10 <= d <= 10_000 for d in self.diameters_um):
            raise ValueError(f"diameters must be 10 to 10,000 µm, got {self.diameters_um}")
        if not 2 <= self.shells <= 400:
            raise ValueError(f"shells must be 2 to 400, got {self.shells}")
        if min(self.solids_kg_m3, self.diffusivity_share, self.capture_share) <= 0:
            raise ValueError(f"solids, diffusivity and capture must be positive: {self}")

    @cached_property
    def faces(self) -> Array:
        """Shell boundaries over the radius, from 0 to 1."""
        return 1 - np.linspace(1, 0, self.shells + 1) ** 2

    @cached_property
    def centres(self) -> Array:
        """Shell middles over the radius."""
        return np.asarray((self.faces[1:] + self.faces[:-1]) / 2)

    @cached_property
    def shell_share(self) -> Array:
        """Each shell's share of the volume."""
        return np.diff(self.faces**3)

    @cached_property
    def radii_m(self) -> Array:
        """By size class."""
        return np.asarray(0.5e-6 * np.array(self.diameters_um))

    @cached_property
    def depth_um(self) -> Array:
        """`[shell, size]`: of each shell's middle below the surface."""
        return np.asarray(np.outer(1 - self.centres, self.radii_m * 1e6))

    @cached_property
    def capacity(self) -> Array:
        """By solute, what a granule holds per unit dissolved in it."""
        return np.where(np.arange(SOLUTES) == NH4, 1.0 + self.adsorbed_per_dissolved, 1.0)

    @cached_property
    def capture(self) -> Array:
        """`[shell, size]`: where influent particles end up, per volume. Flocs, and a skin."""
        radii_um = self.radii_m * 1e6
        top_um, thickness_um = (
            np.outer(relative, radii_um) for relative in (1 - self.faces[1:], np.diff(self.faces))
        )
        in_skin = np.clip((FLOC_UM / 2 - top_um) / thickness_um, 0, 1)
        return np.asarray(in_skin * np.where(2 * radii_um <= FLOC_UM, 1, self.capture_share))

    def conductance_per_s(self, temperature_c: float, velocity_m_h: float, *, bed: bool) -> Array:
        """`[solute, shell, size]`: of each shell's outer face, per granule volume.

        The outermost includes the film (eq. 3 and 4): eq. 5 in a bed, eq. 6 in suspension.
        """
        diffusivity = DIFFUSIVITY_M2_S[:, None] * diffusivity_factor(temperature_c, 20.0)
        kinematic_m2_s = viscosity_pa_s(temperature_c) / DENSITY_KG_M3
        reynolds = velocity_m_h / 3600 * 2 * self.radii_m / kinematic_m2_s
        flow = 1.51 * np.sqrt((1 - BED_VOIDAGE) * reynolds) if bed else 0.6 * np.sqrt(reynolds)
        sherwood = 2 + flow * np.cbrt(kinematic_m2_s / diffusivity)
        path_m = np.outer(np.diff(self.centres, append=1.0), self.radii_m)
        resistance_s_m = path_m / (self.diffusivity_share * diffusivity[:, None])
        resistance_s_m[:, -1] += 2 * self.radii_m / (sherwood * diffusivity)
        return np.asarray(np.outer(3 * self.faces[1:] ** 2, 1 / self.radii_m) / resistance_s_m)

"""The clusters, and what happens to them between two feeds (van Dijk 2022, §5.2.2)."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import GranulationParameters


class Origin(IntEnum):
    """How a cluster came to be. Splitting keeps it; breakage changes it for both fragments."""

    SEED = 0
    FLOC = 1
    BREAKAGE = 2


@dataclass(frozen=True, slots=True, eq=False)
class Population:
    """Clusters of identical granules. Every array has one value per cluster."""

    diameter_um: Array
    g_l: Array  # its share of the MLSS
    origin: NDArray[np.int8]
    age_cycles: NDArray[np.int32]  # since its first ancestor entered the reactor or grew as a floc

    @classmethod
    def new(
        cls, diameters_um: ArrayLike, g_l: ArrayLike, cluster_g_l: float, origin: Origin
    ) -> Self:
        """These masses of these sizes, each cut into equal clusters of about `cluster_g_l`."""
        masses = np.atleast_1d(np.asarray(g_l, dtype=np.float64))
        counts = np.maximum(np.rint(masses / cluster_g_l), masses > 0).astype(np.intp)
        return cls(
            np.repeat(np.asarray(diameters_um, dtype=np.float64), counts),
            np.repeat(masses / np.maximum(counts, 1), counts),
            np.full(counts.sum(), origin, dtype=np.int8),
            np.zeros(counts.sum(), dtype=np.int32),
        )

    def __len__(self) -> int:
        return self.g_l.size

    def __getitem__(self, which: NDArray[Any]) -> "Population":
        return Population(
            self.diameter_um[which], self.g_l[which], self.origin[which], self.age_cycles[which]
        )

    def __add__(self, other: "Population") -> "Population":
        return Population(
            np.concatenate((self.diameter_um, other.diameter_um)),
            np.concatenate((self.g_l, other.g_l)),
            np.concatenate((self.origin, other.origin)),
            np.concatenate((self.age_cycles, other.age_cycles)),
        )

    def scaled(self, factor: Array) -> "Population":
        """The same number of granules, each with `factor` times its volume (eq. 5.15)."""
        return replace(self, diameter_um=self.diameter_um * np.cbrt(factor), g_l=self.g_l * factor)

    def broken(
        self, parameters: GranulationParameters, random: np.random.Generator
    ) -> "Population":
        """After breakage: two fragments of random volume, neither smaller than a floc."""
        least = (parameters.new_floc_um / self.diameter_um) ** 3
        breaks = random.random(len(self)) < parameters.breakage_chance(self.diameter_um)
        breaks &= least < 0.5
        if not breaks.any():
            return self
        parents = self[breaks]
        parents.origin[:] = Origin.BREAKAGE
        share = random.uniform(least[breaks], 1 - least[breaks])
        return self[~breaks] + parents.scaled(share) + parents.scaled(1 - share)

    def split(self, max_g_l: float) -> "Population":
        """With every cluster above `max_g_l` halved, as often as that takes."""
        if not (self.g_l > max_g_l).any():
            return self
        parts = 2 ** np.ceil(np.log2(np.maximum(self.g_l / max_g_l, 1.0))).astype(np.intp)
        return replace(self, g_l=self.g_l / parts)[np.repeat(np.arange(len(self)), parts)]

    def thinned(self, wasted_g_l: float, random: np.random.Generator) -> "Population":
        """After mixed wasting: whole clusters leave at random, on average exactly this mass."""
        if wasted_g_l <= 0:
            return self
        order = random.permutation(len(self))
        masses = self.g_l[order]
        return self[order[np.cumsum(masses) - random.random() * masses > wasted_g_l]]

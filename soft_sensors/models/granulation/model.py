"""The cluster model: one reactor's sludge, cycle by cycle (van Dijk 2022, §5.2)."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.column import Grid, feed, settle
from soft_sensors.models.granulation.inequality import lorenz_curve
from soft_sensors.models.granulation.parameters import (
    FLOCS,
    PUBLISHED,
    CycleConditions,
    GranulationParameters,
    SeedSludge,
)
from soft_sensors.models.granulation.population import Origin, Population

DEFAULT_CLUSTERS = 4000
MIN_CLUSTERS, MAX_CLUSTERS = 100, 100_000
DEFAULT_GRID = Grid()
_COARSEST_G_L = 0.02  # a heavier cluster would fill too much of a cell
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, slots=True, kw_only=True)
class CycleBalance:
    """Where a cycle's substrate and sludge went, per litre of reactor."""

    stored_mg_l: float  # granule-forming substrate taken up during the feed
    residual_mg_l: float  # left for the reaction phase
    effluent_mg_l: float  # pushed out during the feed
    grown_g_l: float  # on stored and residual substrate
    new_flocs_g_l: float
    selective_waste_g_l: float
    mixed_waste_g_l: float


def mixed_heights(count: int, random: np.random.Generator) -> Array:
    """Heights in a mixed tank, as fractions of its depth, for clusters in random order.

    Steps of the golden ratio spread any run of clusters evenly. Independent random heights would
    leave clumps that billions of granules never form.
    """
    turns = random.random() + _GOLDEN * np.arange(count)
    heights: Array = turns - np.floor(turns)
    return heights


class ClusterModel:
    """A reactor's sludge as clusters of identical granules, each with its own fate.

    `clusters` is their number at the start (with a seed under 2 g/L, on reaching that much). It
    grows with the MLSS. The same seed gives the same result on any number of threads.
    """

    def __init__(
        self,
        seed: int = 0,
        clusters: int = DEFAULT_CLUSTERS,
        parameters: GranulationParameters = PUBLISHED,
        sludge: SeedSludge = FLOCS,
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        if not MIN_CLUSTERS <= clusters <= MAX_CLUSTERS:
            raise ValueError(f"give {MIN_CLUSTERS} to {MAX_CLUSTERS} clusters, not {clusters}")
        self.parameters = parameters
        self._grid = grid
        self._random = np.random.default_rng(seed)
        self._cluster_g_l = min(max(sum(sludge.g_l), sum(FLOCS.g_l)) / clusters, _COARSEST_G_L)
        self.population = Population.new(
            sludge.diameters_um, sludge.g_l, self._cluster_g_l, Origin.SEED
        )
        self._last_fed = self.population, np.zeros(len(self.population))

    @property
    def mlss_g_l(self) -> float:
        """All sludge, at the end of the reaction phase."""
        return float(self.population.g_l.sum())

    def mass_between(self, sieves_um: ArrayLike) -> Array:
        """Sludge [g/L] per class of these rising sieves: one more than sieves, finest first."""
        sieves = np.asarray(sieves_um, dtype=np.float64)
        retained_on = np.searchsorted(sieves, self.population.diameter_um, side="right")
        masses = np.bincount(retained_on, self.population.g_l, minlength=sieves.size + 1)
        return masses.astype(np.float64)

    def lorenz_curve(self) -> tuple[Array, Array]:
        """Cumulative shares of the granules and of the substrate they stored in the last feed."""
        fed, pha_mg_l = self._last_fed
        return lorenz_curve(fed.g_l / fed.diameter_um**3, fed.g_l * pha_mg_l)

    def cycle(self, conditions: CycleConditions) -> CycleBalance:
        """Settle from a mixed tank, waste from the top, feed, react, and waste mixed liquor."""
        parameters = self.parameters
        height, sludge, selective_waste_g_l = self._select(conditions)
        fed = feed(height, sludge.diameter_um, sludge.g_l, conditions, parameters, self._grid)
        self._last_fed = sludge, fed.pha_mg_l

        stored_mg_l = fed.pha_mg_l * sludge.g_l / parameters.settling.granule_solids_g_l
        residual_mg_l = float(fed.dissolved_mg_l.sum())
        surface = sludge.g_l / sludge.diameter_um
        eaten_mg_l = stored_mg_l + residual_mg_l * surface / surface.sum()
        grown_g_l = 1e-3 * parameters.gfs_yield_g_g * eaten_mg_l
        ngfs_mg_l = conditions.exchange_ratio * conditions.ngfs_mg_l
        flocs_g_l = 1e-3 * parameters.ngfs_yield_g_g * ngfs_mg_l

        sludge = sludge.scaled(1 + grown_g_l / sludge.g_l)
        sludge = replace(sludge, age_cycles=sludge.age_cycles + 1)
        sludge += Population.new(parameters.new_floc_um, flocs_g_l, self._cluster_g_l, Origin.FLOC)
        sludge = sludge.broken(parameters, self._random).split(2 * self._cluster_g_l)

        mlss_g_l = float(sludge.g_l.sum())
        excess_g_l = mlss_g_l - conditions.max_mlss_g_l
        wasted_g_l = max(conditions.mixed_wasting_fraction * mlss_g_l, excess_g_l)
        self.population = sludge.thinned(wasted_g_l, self._random)
        return CycleBalance(
            stored_mg_l=float(stored_mg_l.sum()),
            residual_mg_l=residual_mg_l,
            effluent_mg_l=fed.effluent_mg_l,
            grown_g_l=float(grown_g_l.sum()),
            new_flocs_g_l=flocs_g_l,
            selective_waste_g_l=selective_waste_g_l,
            mixed_waste_g_l=mlss_g_l - self.mlss_g_l,
        )

    def _select(self, conditions: CycleConditions) -> tuple[Array, Population, float]:
        """The heights and clusters that settle below the wasting depth, and the mass above it."""
        count = len(self.population)
        sludge = self.population[self._random.permutation(count)]
        mixed = mixed_heights(count, self._random)
        height = settle(
            mixed, sludge.diameter_um, sludge.g_l, conditions, self.parameters, self._grid
        )
        stays = height < 1 - conditions.wasting_depth_m / conditions.depth_m
        return height[stays], sludge[stays], float(sludge.g_l[~stays].sum())

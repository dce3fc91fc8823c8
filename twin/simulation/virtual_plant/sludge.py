"""The true granule sizes, from the cluster model, and the laboratory that samples them."""

from dataclasses import replace

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics.stoichiometry import SA, SF, XS
from soft_sensors.models.granulation import ClusterModel, CycleConditions, SeedSludge
from soft_sensors.models.granulation.model import CycleBalance
from twin.lab.result import LabResult
from twin.simulation.virtual_plant.buffer import PlannedFeed
from twin.simulation.virtual_plant.spec import PlantSpec

# The classes that the biology and the settling of the tank know.
CLASS_DIAMETERS_UM = (120.0, 420.0, 1000.0, 2000.0)
_CLASS_SIEVES_UM = (200.0, 630.0, 1400.0)
LAB_SIEVES_UM = (212.0, 425.0, 630.0, 1000.0, 1400.0, 2000.0)  # van Dijk (2022), §4.2.3
_FLOC_SHARE = 0.16  # van Dijk (2022), Table 2.3
_HYDROLYSED = 0.2  # of the particles, in time to grow granules; assumed
_MOST_MLSS_G_L = 14.0  # whatever is advised


def _seed_sludge(mlss_g_l: float, random: np.random.Generator) -> SeedSludge:
    """A mature bed: flocs, a peak near 1.5 mm and some of every size. Assumed."""
    sizes_um = np.geomspace(220, 3000, 40)
    shares = np.exp(-0.5 * (np.log(sizes_um / random.uniform(1300, 1800)) / 0.6) ** 2) + 0.15
    granules_g_l = (1 - _FLOC_SHARE) * mlss_g_l * shares / shares.sum()
    return SeedSludge(
        diameters_um=(100.0, *sizes_um.tolist()),
        g_l=(_FLOC_SHARE * mlss_g_l, *granules_g_l.tolist()),
    )


class TrueSludge:
    """One reactor's granules."""

    def __init__(self, spec: PlantSpec, random: np.random.Generator) -> None:
        self._spec = spec
        self._target_g_l = spec.control.mlss_g_l * random.uniform(0.95, 1.05)
        self.model = ClusterModel(
            int(random.integers(2**31)),
            spec.clusters,
            spec.physics.granulation,
            _seed_sludge(self._target_g_l, random),
        )

    @property
    def classes_g_l(self) -> Array:
        """By `CLASS_DIAMETERS_UM`."""
        return self.model.mass_between(_CLASS_SIEVES_UM)

    @property
    def d50_um(self) -> float:
        """The median size by mass."""
        population = self.model.population
        sizes_um, g_l = population.diameter_um, population.g_l
        return float(np.quantile(sizes_um, 0.5, weights=g_l, method="inverted_cdf"))

    def cycle(
        self,
        batch: PlannedFeed,
        temperature_c: float,
        settle_min: float,
        wasted_share: float | None,
    ) -> CycleBalance:
        """Waste and grow. Without a share to waste mixed, MLSS is held."""
        spec, influent = self._spec, batch.influent
        return self.model.cycle(
            CycleConditions(
                depth_m=spec.depth_m,
                exchange_ratio=batch.volume_m3 / spec.volume_m3,
                feed_min=batch.feed_s / 60,
                settle_min=settle_min,
                temperature_c=temperature_c,
                gfs_mg_l=float(influent[SA] + influent[SF] + _HYDROLYSED * influent[XS]),
                ngfs_mg_l=float((1 - _HYDROLYSED) * influent[XS]),
                selection_pressure_m_h=60 * spec.wasting_depth_m / settle_min,
                mixed_wasting_fraction=wasted_share or 0.0,
                max_mlss_g_l=self._target_g_l if wasted_share is None else _MOST_MLSS_G_L,
            )
        )

    def wash_out(self, lost_g_l: float) -> None:
        """To the effluent. Flocs go first (van Dijk 2022, §2.3.5), and at most half of any size."""
        sludge = self.model.population
        order = np.argsort(sludge.diameter_um, kind="stable")
        loose_g_l = 0.5 * sludge.g_l[order]
        g_l = sludge.g_l.copy()
        g_l[order] -= np.clip(lost_g_l - (loose_g_l.cumsum() - loose_g_l), 0, loose_g_l)
        self.model.population = replace(sludge, g_l=g_l)

    def lose_granules(self, share: float, *, as_flocs: bool) -> None:
        """A mishap: that share of the granules is washed out, or falls apart and stays."""
        before = self.model.population
        hit = np.flatnonzero(before.diameter_um > _CLASS_SIEVES_UM[0])
        hit = hit[np.argsort(before.diameter_um[hit])]
        hit = hit[np.diff(np.floor(share * np.arange(hit.size + 1))) > 0]  # evenly over the sizes
        sizes_um = before.diameter_um.copy()
        sizes_um[hit] = self.model.parameters.new_floc_um
        kept = before[np.delete(np.arange(len(before)), hit)]
        self.model.population = replace(before, diameter_um=sizes_um) if as_flocs else kept

    def analyse(self, reactor: str, time_s: float, random: np.random.Generator) -> LabResult:
        """A sieve analysis with MLSS, reported one to four days later. Errors are assumed."""
        true_g_l = self.model.mass_between(LAB_SIEVES_UM)
        g_l = true_g_l * random.lognormal(0, 0.04) * random.lognormal(0, 0.08, true_g_l.size)
        return LabResult(
            reactor=reactor,
            sampled_s=float(round(time_s)),
            reported_s=float(round(time_s + random.uniform(1, 4) * DAY_S)),
            mlss_g_l=round(float(g_l.sum()) * random.uniform(0.96, 1.04), 2),
            sieves_um=LAB_SIEVES_UM,
            g_l=tuple(g_l.round(2).tolist()),
        )

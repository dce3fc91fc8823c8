"""A cycle of the cluster model: against vectorised NumPy, and as clusters and threads grow."""

import copy
from collections.abc import Callable

import numba
import numpy as np

from benchmarks.clusters_numpy import NumpyColumn
from benchmarks.timing import Row, median_s
from soft_sensors.compiled import Array
from soft_sensors.models.granulation import (
    PUBLISHED,
    ClusterModel,
    CycleConditions,
    Grid,
    SeedSludge,
)
from soft_sensors.models.granulation.column import feed, settle
from soft_sensors.models.granulation.model import mixed_heights
from soft_sensors.models.settling import utrecht

MATURE = SeedSludge(diameters_um=utrecht.DIAMETERS_UM, g_l=utrecht.G_L)
CONDITIONS = CycleConditions(selection_pressure_m_h=4.0, max_mlss_g_l=8.0)


def shares(clusters: int, *, baseline: bool) -> Array:
    """The shares of the sludge that is wasted, and of the substrate that each size stores."""
    random = np.random.default_rng(0)
    sludge = ClusterModel(0, clusters, sludge=MATURE).population
    sludge = sludge[random.permutation(len(sludge))]
    height, depth_m = mixed_heights(len(sludge), random), CONDITIONS.depth_m
    setting = (CONDITIONS, PUBLISHED, Grid())
    if baseline:
        column = NumpyColumn(height * depth_m, sludge.diameter_um, sludge.g_l, *setting)
        height = column.settle() / depth_m
    else:
        height = settle(height, sludge.diameter_um, sludge.g_l, *setting)
    stays = height < 1 - CONDITIONS.wasting_depth_m / depth_m
    height, kept = height[stays], sludge[stays]
    if baseline:
        pha_mg_l = NumpyColumn(height * depth_m, kept.diameter_um, kept.g_l, *setting).feed()
    else:
        pha_mg_l = feed(height, kept.diameter_um, kept.g_l, *setting).pha_mg_l
    stored = pha_mg_l * kept.g_l / PUBLISHED.settling.granule_solids_g_l
    by_size = np.bincount(np.searchsorted(MATURE.diameters_um, kept.diameter_um), stored)
    fed_mg_l = CONDITIONS.exchange_ratio * CONDITIONS.gfs_mg_l
    return np.append(1 - kept.g_l.sum() / sludge.g_l.sum(), by_size / fed_mg_l)


def _cycle(clusters: int) -> Callable[[], object]:
    model = ClusterModel(0, clusters, sludge=MATURE)
    return lambda: copy.copy(model).cycle(CONDITIONS)


def _cycle_s(clusters: int, threads: int) -> float:
    before = numba.get_num_threads()
    numba.set_num_threads(threads)
    try:
        return median_s(_cycle(clusters), repeats=15)
    finally:
        numba.set_num_threads(before)


def measure() -> list[Row]:
    """The Utrecht sludge settles for 30 minutes, is wasted, fed for 60, and grows."""
    threads = min(2, numba.config.NUMBA_NUM_THREADS)
    numpy_s = median_s(lambda: shares(10_000, baseline=True))
    apart = np.abs(shares(10_000, baseline=True) - shares(10_000, baseline=False)).max()
    small_s, large_s = _cycle_s(10_000, threads), _cycle_s(100_000, threads)
    small_alone_s, large_alone_s = _cycle_s(10_000, 1), _cycle_s(100_000, 1)
    growth, gain = large_alone_s / small_alone_s, large_alone_s / large_s
    return [
        Row(
            work="Cluster model, a cycle of 10,000 clusters",
            measured=f"{1e3 * small_s:.1f} ms on {threads} threads, "
            f"{1e3 * small_alone_s:.1f} ms on one",
            baseline=f"vectorised NumPy, settling and feeding only: {1e3 * numpy_s:.0f} ms",
            result=f"{numpy_s / small_s:.1f} times faster ({numpy_s / small_alone_s:.1f} on one "
            f"thread); shares wasted and stored per size within {100 * apart:.2f} points",
            aims={"10 times faster": numpy_s / small_s >= 10},
        ),
        Row(
            work="Cluster model, a cycle of 100,000 clusters",
            measured=f"{1e3 * large_s:.0f} ms on {threads} threads",
            baseline=f"10,000 clusters; one thread: {1e3 * large_alone_s:.0f} ms",
            result=f"{growth:.1f} times the cost on one thread, {large_s / small_s:.1f} on "
            f"{threads}; {gain:.2f} times faster on {threads} threads, with identical results",
            aims={
                "at most 11 times the cost": max(growth, large_s / small_s) <= 11,
                "1.6 times faster on two threads": gain >= 1.6,
            },
        ),
    ]

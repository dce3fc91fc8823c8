import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.clusters import MATURE, shares
from soft_sensors.models.granulation import (
    PUBLISHED,
    ClusterModel,
    CycleConditions,
    Grid,
    Origin,
    SeedSludge,
)
from soft_sensors.models.granulation.column import feed, settle
from soft_sensors.models.granulation.model import mixed_heights
from soft_sensors.models.settling import CHAPTER_5, settling_properties, solids_history

pytestmark = pytest.mark.slow

CYCLE = CycleConditions()
SIEVES_UM = [212, 425, 630, 1000, 1400, 2000]


def mixed(sludge, clusters):
    random = np.random.default_rng(0)
    population = ClusterModel(0, clusters, sludge=sludge).population
    population = population[random.permutation(len(population))]
    return mixed_heights(len(population), random), population.diameter_um, population.g_l


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"feeding": "mixed"},
        {"feeding": "unselective"},
        {"feed_min": 15, "exchange_ratio": 0.95},
        {"feed_min": 240, "gfs_mg_l": 3000},
        {"mixed_wasting_fraction": 0.1, "selection_pressure_m_h": 8},
        {"depth_m": 1, "settle_min": 0, "temperature_c": 5, "max_mlss_g_l": 5},
        {"exchange_ratio": 0},
    ],
)
@pytest.mark.parametrize("clusters", [300, 9000])
def test_substrate_and_biomass_balance(change, clusters):
    conditions = replace(CYCLE, **change)
    model = ClusterModel(1, clusters, sludge=MATURE)
    for _ in range(2):
        before_g_l = model.mlss_g_l
        went = model.cycle(conditions)
        gfs_mg_l = conditions.exchange_ratio * conditions.gfs_mg_l
        found_mg_l = went.stored_mg_l + went.residual_mg_l + went.effluent_mg_l
        assert found_mg_l == pytest.approx(gfs_mg_l, rel=1e-9)
        assert min(went.stored_mg_l, went.residual_mg_l, went.effluent_mg_l) > -1e-12
        eaten_mg_l = gfs_mg_l - went.effluent_mg_l + conditions.exchange_ratio * 300
        wasted_g_l = went.selective_waste_g_l + went.mixed_waste_g_l
        expected_g_l = before_g_l + 0.32e-3 * eaten_mg_l - wasted_g_l
        assert model.mlss_g_l == pytest.approx(expected_g_l, rel=1e-9)
        assert model.mass_between(SIEVES_UM).sum() == pytest.approx(model.mlss_g_l)


def test_a_floc_blanket_is_wasted_down_to_the_selection_depth():
    _, fluidising_m_h, index = settling_properties(100, CYCLE.temperature_c, CHAPTER_5)
    fallen_m = 0.5 * fluidising_m_h * (1 - 2 / 50) ** (index - 1)
    went = ClusterModel().cycle(replace(CYCLE, selection_pressure_m_h=5))
    assert went.selective_waste_g_l == pytest.approx(2 * (2.5 - fallen_m) / 6, rel=0.01)


def test_clusters_settle_where_the_continuum_does():
    height, diameter_um, g_l = mixed(MATURE, 8000)
    height = settle(height, diameter_um, g_l, CYCLE, PUBLISHED, Grid())
    column = {"depth_m": 6, "temperature_c": CYCLE.temperature_c, "upflow_m_h": 0, "layers": 120}
    profiles = solids_history(
        MATURE.diameters_um, MATURE.g_l, times_min=[30], parameters=CHAPTER_5, **column
    )[0]
    layer_m = 6 - (np.arange(120) + 0.5) * 0.05
    for size_um, profile in zip(MATURE.diameters_um, profiles, strict=True):
        centre_m = 6 * height[diameter_um == size_um].mean()
        assert centre_m == pytest.approx(np.average(layer_m, weights=profile), abs=0.1)  # two cells
    cell_g_l = 120 * np.bincount((120 * height).astype(int), g_l)
    assert 24 < cell_g_l.max() <= 25 + 1e-9


def test_the_kernels_agree_with_plain_numpy():
    # Clusters crowd into the bed in another order, so the two differ by sampling noise.
    assert shares(4000, baseline=False) == pytest.approx(shares(4000, baseline=True), abs=0.006)


def test_a_stirred_pulse_is_taken_up_at_the_monod_rate():
    went = ClusterModel(0, 200).cycle(replace(CYCLE, feeding="mixed", feed_min=10))
    solids = 2 / 50  # flocs of 100 µm are fully penetrated

    def rate(_, held):
        return -1.39 * solids * held / (1 - solids + held)

    left_mg_l = solve_ivp(rate, (0, 600), [50.0], rtol=1e-8).y[0, -1]
    assert went.stored_mg_l == pytest.approx(50 - left_mg_l, rel=0.005)


def test_a_long_rich_feed_fills_the_granules_and_no_more():
    conditions = replace(CYCLE, feed_min=180, gfs_mg_l=4000)
    pha_mg_l = feed(*mixed(SeedSludge(), 500), conditions, PUBLISHED, Grid()).pha_mg_l
    assert pha_mg_l.max() == pytest.approx(7500, abs=0.5 * 1.39 * 15)  # half a step's uptake


def test_feeding_from_the_floor_favours_granules_unless_all_settle_alike():
    height, diameter_um, g_l = mixed(SeedSludge(diameters_um=(100, 400), g_l=(2.9, 0.1)), 3000)

    def advantage(feeding):
        conditions = replace(CYCLE, feeding=feeding)
        pha_mg_l = feed(height, diameter_um, g_l, conditions, PUBLISHED, Grid()).pha_mg_l
        return pha_mg_l[diameter_um == 400].mean() / pha_mg_l[diameter_um == 100].mean()

    assert advantage("plug-flow") > 1.5
    assert 0.6 < advantage("unselective") < 1.3


def test_uptake_and_wasting_converge_with_the_grid():
    def outcome(cells, step_s):
        model = ClusterModel(0, 60 * cells, sludge=MATURE, grid=Grid(cells=cells, step_s=step_s))
        before_g_l = model.mass_between([150, 1100])
        went = model.cycle(replace(CYCLE, selection_pressure_m_h=0, ngfs_mg_l=0))
        return (model.mass_between([150, 1100]) - before_g_l) / went.grown_g_l

    coarse, default, fine = outcome(30, 60), outcome(120, 15), outcome(480, 3.75)
    assert np.abs(default - fine).max() < min(0.03, np.abs(coarse - fine).max() / 2)


def test_the_result_does_not_depend_on_the_threads():
    script = """
import numba
from soft_sensors.models.granulation import *
for threads in (1, 2, 3):
    numba.set_num_threads(threads)
    model = ClusterModel(5, 17_000, sludge=SeedSludge().with_granules(5))
    model.cycle(CycleConditions(settle_min=10, feed_min=10))
    print(hash(model.population.diameter_um.tobytes()))
"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "3", "OMP_WAIT_POLICY": "passive"}
    hashes = subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    assert len(hashes) == 3
    assert len(set(hashes)) == 1


def test_a_hundred_thousand_clusters_store_what_ten_thousand_do():
    few, many = (ClusterModel(0, count, sludge=MATURE) for count in (10_000, 100_000))
    assert len(many.population) == pytest.approx(100_000, abs=5)
    assert many.cycle(CYCLE).stored_mg_l == pytest.approx(few.cycle(CYCLE).stored_mg_l, rel=0.01)


def test_a_washed_out_reactor_starts_again_from_flocs():
    model = ClusterModel(0, 200)
    went = model.cycle(replace(CYCLE, selection_pressure_m_h=50))
    assert went.selective_waste_g_l == pytest.approx(2)
    assert model.mlss_g_l == pytest.approx(0.32 * 0.25 * 0.3)
    assert set(model.population.origin) == {Origin.FLOC}


def test_each_cluster_knows_its_origin_and_age():
    model = ClusterModel(0, 200, sludge=SeedSludge(diameters_um=(1000, 5000), g_l=(1, 1)))
    for _ in range(3):
        model.cycle(CYCLE)
    sludge = model.population
    assert set(sludge.age_cycles[sludge.origin != Origin.FLOC]) == {3}
    assert set(sludge.age_cycles[sludge.origin == Origin.FLOC]) == {0, 1, 2}
    assert sludge.g_l[sludge.origin == Origin.BREAKAGE].sum() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("change", [{"feeding": "stirred"}, {"depth_m": np.nan}, {"feed_min": 0}])
def test_impossible_conditions_are_refused(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        CycleConditions(**change)

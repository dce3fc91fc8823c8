from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soft_sensors.lanes import LANES, as_lanes
from soft_sensors.models.granulation.model import ClusterModel
from soft_sensors.models.granulation.parameters import (
    PUBLISHED,
    REFERENCE,
    SCENARIOS,
    CycleConditions,
    SeedSludge,
)
from soft_sensors.models.granulation.startup import lag_day
from soft_sensors.models.settling import CHAPTER_5, settling_properties
from soft_sensors.sizes import SectionalModel, SizeGrid, Sludge, Traits, run_startup
from soft_sensors.sizes.grid import ln_volume, resolved
from soft_sensors.sizes.population import break_up, grow
from soft_sensors.sizes.state import Wasting, pick

MODEL = SectionalModel()
GRID = MODEL.grid
SIEVES_UM = [200, 1000]


def sieved(g_l, sieves_um=SIEVES_UM):
    sections = GRID.rescale(GRID.shape(sieves_um, np.ones(1)), sieves_um, np.array([g_l], float))
    return Sludge(sections, np.zeros_like(sections))


def of_sizes(diameters_um, g_l):
    sections = np.histogram(ln_volume(diameters_um), GRID.edges, weights=g_l)[0][None]
    return Sludge(sections.astype(float), np.zeros(sections.shape))


def through(mechanism, g_l, *by_section, arguments, times=1):
    """`g_l` after a mechanism of `population`, which only a kernel can call."""
    rows = np.repeat(np.array([g_l, 0 * g_l, *by_section])[..., None], LANES, axis=2)
    if mechanism is grow:
        call = numba.njit(lambda r, *rest: grow(*lanes_of(r), as_lanes(r[3]), *rest))
    else:
        call = numba.njit(lambda r, *rest: break_up(*lanes_of(r), *rest))
    for _ in range(times):
        call(rows, *arguments)
    return rows[0, :, 0]


@numba.extending.register_jitable
def lanes_of(rows):
    return as_lanes(rows[0]), as_lanes(rows[1]), as_lanes(rows[2])


@given(
    g_l=st.tuples(st.floats(0.05, 6), st.floats(0, 6), st.floats(0, 10)),
    conditions=st.builds(
        CycleConditions,
        exchange_ratio=st.floats(0, 0.9),
        feed_min=st.sampled_from([5.0, 60.0, 240.0]),
        gfs_mg_l=st.floats(0, 1500),
        selection_pressure_m_h=st.floats(0, 20),
        mixed_wasting_fraction=st.floats(0, 0.1),
        max_mlss_g_l=st.floats(3, 25),
        feeding=st.sampled_from(["plug-flow", "mixed", "unselective"]),
    ),
    cycles=st.sampled_from([1, 3, 8]),
)
def test_biomass_balances_and_stays_positive(g_l, conditions, cycles):
    before = sieved(g_l)
    kept = before.g_l.copy()
    traits = Traits.published()._replace(crumbling=np.array([0.01]))
    after, account = MODEL.advance(before, traits, conditions, cycles=cycles)
    fed_g_l = cycles * conditions.exchange_ratio * (conditions.gfs_mg_l + 300) / 1000
    wasted_g_l = account.selected_g_l.sum() + account.mixed_g_l.sum()
    assert after.g_l.sum() == pytest.approx(sum(g_l) + 0.32 * fed_g_l - wasted_g_l, abs=1e-6)
    assert after.g_l.min() >= 0
    assert 0 <= after.age_d.min() <= after.age_d.max() <= cycles / 4 + 1e-9
    assert np.array_equal(before.g_l, kept)


@pytest.mark.parametrize("cycles", [1, 8])
def test_a_member_fares_the_same_alone_as_among_others(cycles):
    random, members = np.random.default_rng(1), LANES + 3
    beds = [sieved(g_l) for g_l in random.uniform(0.01, 4, (members, 3)) ** 1.5]
    sludge = Sludge(*map(np.vstack, zip(*beds, strict=True)))
    traits = Traits(*random.uniform(0.5, 1.5, (7, members)))
    traits = traits._replace(crumbling=np.linspace(0, 0.01, members))
    pressures_m_h, ceilings_g_l = np.linspace(0, 12, members), random.uniform(4, 20, members)

    def advanced(some):
        wasting = Wasting(pressures_m_h[some], ceilings_g_l[some], 2.0)
        given = pick(sludge, some), pick(traits, some), CycleConditions()
        after, account = MODEL.advance(*given, cycles=cycles, wasting=wasting)
        return np.column_stack([*after, *account])

    alone = np.vstack([advanced(np.array([member])) for member in range(members)])
    assert advanced(np.arange(members)) == pytest.approx(alone, rel=1e-9, abs=1e-12)


def test_even_growth_moves_a_distribution_without_smearing_it():
    size = ln_volume(GRID.diameters_um)
    g_l = np.exp(-0.5 * ((size - 3) / 0.4) ** 2)
    gain = np.full(g_l.size, 0.005)
    g_l = through(grow, g_l, gain, 0 * g_l, arguments=(1.0, GRID.step, 0.0), times=400)
    mean = np.average(size, weights=g_l)
    assert mean == pytest.approx(3 + 400 * np.log(1.005), abs=0.01)
    # First-order upwinding would give 0.59.
    assert np.sqrt(np.average((size - mean) ** 2, weights=g_l)) == pytest.approx(0.4, abs=0.02)


def test_a_split_at_a_random_volume_leaves_a_quarter_of_the_mass_in_the_smaller_halves():
    g_l = np.zeros(GRID.diameters_um.size)
    g_l[100] = 1.0
    half_um = GRID.diameters_um[100] / 2 ** (1 / 3)
    g_l = through(break_up, g_l, 1e9 * g_l, arguments=(1.0, 2 * GRID.step))
    assert g_l @ GRID.class_shares([half_um]) == pytest.approx([0.25, 0.75], abs=0.002)


def test_flocs_are_wasted_as_richardson_and_zaki_predict():
    conditions = CycleConditions(selection_pressure_m_h=4.0)
    _, account = MODEL.advance(of_sizes([110], [3.0]), Traits.published(), conditions)
    _, free_m_h, index = settling_properties(110.0, conditions.temperature_c, CHAPTER_5)
    fallen_m = 0.5 * free_m_h * (1 - 3 / 50) ** (index - 1)
    assert account.selected_g_l.sum() == pytest.approx(3 * (2.0 - fallen_m) / 6, rel=0.002)


def test_a_mixed_bed_is_wasted_and_fed_as_the_clusters_are():
    sizes_um, g_l = tuple(GRID.diameters_um[[3, 35, 60, 85]]), (1.5, 0.8, 1.2, 2.5)
    conditions = CycleConditions(selection_pressure_m_h=5.0, ngfs_mg_l=0.0)
    clusters = ClusterModel(0, 4000, PUBLISHED, SeedSludge(diameters_um=sizes_um, g_l=g_l))
    balance = clusters.cycle(conditions)
    after, account = MODEL.advance(of_sizes(sizes_um, g_l), Traits.published(), conditions)
    # 10 %: the clusters' cells blur the front that the sectional model solves exactly.
    assert account.selected_g_l.sum() == pytest.approx(balance.selective_waste_g_l, rel=0.1)
    sieves_um = [200, 500, 1200]
    ours_g_l = (after.g_l @ GRID.class_shares(sieves_um))[0]
    # 0.002 g/L is an eighth of what grows in the cycle.
    assert ours_g_l[2:] == pytest.approx(clusters.mass_between(sieves_um)[2:], abs=0.002)


@pytest.mark.parametrize(
    ("name", "published_d"),
    [("reference", 193), ("mixed-feeding", 205), ("feed-30-min", 205), ("feed-15-min", 290)],
)
def test_the_lag_is_near_the_published_one(name, published_d):
    # van Dijk (2022), Table 5.3: one run of a stochastic model whose ramp is not published.
    mlss_g_l = run_startup(SCENARIOS[name], MODEL).sum(axis=1)
    assert lag_day(mlss_g_l, SCENARIOS[name]) == pytest.approx(published_d, rel=0.25)


@pytest.mark.parametrize("name", ["no-selective-wasting", "low-gfs"])
def test_without_selection_or_storable_substrate_the_lag_never_ends(name):
    assert lag_day(run_startup(SCENARIOS[name], MODEL).sum(axis=1), SCENARIOS[name]) is None


def test_refining_converges():
    scenario = replace(REFERENCE, days=240)
    models = [
        SectionalModel(grid=SizeGrid(0.2 / n), layers=10 * n, steps=24 * n) for n in (1, 2, 4)
    ]
    coarse, middle, fine = (run_startup(scenario, model).sum(axis=1) for model in models)
    # First order: halving everything at least halves the difference.
    assert np.abs(middle - fine).max() < 0.5 * np.abs(coarse - fine).max()


def test_sludge_age_settles_at_mass_over_production():
    conditions = CycleConditions(selection_pressure_m_h=0.0, max_mlss_g_l=3.0)
    sludge = sieved([3.0, 0.0, 0.0])
    for _ in range(600):
        sludge, _ = MODEL.advance(sludge, Traits.published(), conditions)
    production_g_l_d = 4 * 0.25 * 0.5 * 0.32
    age_d = np.average(sludge.age_d[0], weights=sludge.g_l[0])
    assert age_d == pytest.approx(3.0 / production_g_l_d, rel=0.01)


@given(st.lists(st.floats(0, 5), min_size=4, max_size=4).filter(lambda g_l: sum(g_l) > 0.1))
def test_sieving_gives_back_the_analysis(g_l):
    sieves_um = [212, 630, 2000]
    # An empty class beside a full one shares a section with it, which is 3 % of a diameter wide.
    found_g_l = (sieved(g_l, sieves_um).g_l @ GRID.class_shares(sieves_um))[0]
    assert found_g_l == pytest.approx(g_l, abs=0.005)


def test_percentiles_fall_on_the_sieves():
    sizes_um = GRID.percentiles_um(sieved([1.0, 4.0, 5.0]).g_l, [0.1, 0.5])[0]
    assert sizes_um == pytest.approx([200, 1000], rel=0.01)


def test_sieves_that_the_grid_cannot_use_are_joined():
    assert resolved([63, 200, 205, 1000, 8000], [1, 2, 3, 4, 5, 6]) == ((200, 1000), (3, 7, 11))


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="each of the 1 members"):
        MODEL.advance(sieved([1, 1, 1]), Traits.published(2), REFERENCE.conditions)

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc, erfcx

from soft_sensors.models.granulation import PUBLISHED
from soft_sensors.models.granulation.bulk import transport
from soft_sensors.models.granulation.radial import stored_pha_mg_l
from soft_sensors.models.granulation.uptake import uptake_mg_l_s
from soft_sensors.water import viscosity_pa_s

BED = {"upflow_m_h": 1.5, "voidage": 0.6, "temperature_c": 25.0}


def film_m_s(diameter_m, voidage):
    """Eq. 5.9 as printed."""
    kinematic = viscosity_pa_s(25) / 1000
    reynolds, schmidt = diameter_m * 1.5 / 3600 / kinematic, kinematic / 1.21e-9
    flow = max(0.6 * (reynolds / voidage) ** 0.5, 1.51 * ((1 - voidage) * reynolds) ** 0.5)
    return (2 + flow * schmidt ** (1 / 3)) * 1.21e-9 / diameter_m


@pytest.mark.parametrize("voidage", [0.6, 0.95])
@pytest.mark.parametrize("diameter_um", [100, 700, 3000])
def test_first_order_uptake_matches_thieles_solution(diameter_um, voidage):
    parameters = replace(PUBLISHED, gfs_half_saturation_mg_l=100.0)
    rate_per_s, radius_m = 1.39 / 100, diameter_um / 2e6
    thiele = radius_m * (rate_per_s / 2.4e-10) ** 0.5
    inside = 3 * (thiele / np.tanh(thiele) - 1) / thiele**2
    overall = 1 / (1 / inside + rate_per_s * radius_m / 3 / film_m_s(2 * radius_m, voidage))
    ours = uptake_mg_l_s(diameter_um, 0.05, parameters=parameters, **BED | {"voidage": voidage})
    assert ours == pytest.approx(overall * rate_per_s * 0.05, rel=0.01)  # linear interpolation


def test_without_uptake_a_granule_fills_as_cranks_series_says():
    parameters = replace(
        PUBLISHED, max_uptake_g_g_s=1e-7, water_diffusivity_m2_s=1e-7, max_pha_mg_l=100.0
    )
    _, dissolved = stored_pha_mg_l(
        2000, np.full(400, 5000.0), step_s=1, parameters=parameters, **BED
    )
    n = np.arange(1, 50)
    filled = 1 - 6 / np.pi**2 * np.sum(np.exp(-((n * np.pi) ** 2) * 2.4e-10 * 400 / 1e-6) / n**2)
    assert dissolved[-1] / 5000 == pytest.approx(filled, rel=0.005)  # film and uptake are not nil


@pytest.mark.parametrize("bulk_mg_l", [2, 20, 200])
@pytest.mark.parametrize("diameter_um", [100, 450, 1000, 4000])
def test_the_table_is_within_two_percent_of_the_transient_solution(diameter_um, bulk_mg_l):
    stored, _ = stored_pha_mg_l(diameter_um, np.full(240, bulk_mg_l), step_s=15, **BED)
    assert 3600 * uptake_mg_l_s(diameter_um, bulk_mg_l, **BED) == pytest.approx(
        stored[-1], rel=0.02
    )


def test_the_radial_solution_converges_at_second_order():
    coarse, middle, fine = (
        stored_pha_mg_l(2000, np.full(60, 100), step_s=15, shells=shells, **BED)[0][-1]
        for shells in (32, 64, 512)
    )
    assert abs(middle - fine) < min(abs(coarse - fine) / 3, 2e-3 * fine)


def test_storage_stops_when_a_granule_is_full():
    stored, _ = stored_pha_mg_l(100, np.full(240, 200), step_s=30, **BED)
    assert stored[119] == pytest.approx(1.39 * 3600 * 200 / 201, rel=0.005)
    assert stored[-1] == pytest.approx(7500, rel=1e-6)


@pytest.mark.parametrize("peclet", [50, 250])
def test_a_front_in_clear_water_disperses_as_the_analytic_solution(peclet):
    # The semi-infinite column with a flux inlet, after half a volume has entered.
    dissolved, voidage = np.zeros(120), np.ones(120)
    for _ in range(240):
        transport(dissolved, voidage, voidage, 0.25, 1.0, float(peclet))
    x, spread = (np.arange(120) + 0.5) / 120, 2 * np.sqrt(0.5 / peclet)
    ahead, behind = (x - 0.5) / spread, (x + 0.5) / spread
    tail = np.sqrt(0.5 * peclet / np.pi) - 0.5 * (1 + peclet * (x + 0.5)) * erfcx(behind)
    assert dissolved == pytest.approx(0.5 * erfc(ahead) + np.exp(-(ahead**2)) * tail, abs=0.01)


def test_displaced_water_neither_concentrates_nor_dilutes():
    before = np.full(40, 0.75)
    after = before + np.linspace(-0.25, 0.25, 40)
    dissolved = 200 * before
    left = transport(dissolved, before, after, 0.2, 200.0, 250.0)
    assert dissolved / after == pytest.approx(200, rel=1e-12)
    assert left == pytest.approx(0.2 * 200)

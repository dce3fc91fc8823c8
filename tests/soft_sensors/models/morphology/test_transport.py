import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.special import gamma, i0, i1

from soft_sensors.models.morphology import MonodUptake
from soft_sensors.models.morphology.flow import ANGLES_RAD, flow_past_circle, stress_pattern
from soft_sensors.models.morphology.hydraulic_layer import surface_gradient
from soft_sensors.models.morphology.shape import Circle
from soft_sensors.models.morphology.substrate import Surroundings, solve_substrate
from validation.morphology import PUBLISHED_DRAG, drag_coefficient

CELL_M, DIFFUSIVITY, DENSITY, RATIO = 1e-5, 1e-9, 5e4, 0.5
DISC = DENSITY * (np.hypot(*np.indices((61, 61)) - 30) <= 25)
RADIUS_M = math.sqrt(np.count_nonzero(DISC) / math.pi) * CELL_M


@pytest.mark.parametrize("reynolds", PUBLISHED_DRAG)
def test_drag_matches_dennis_and_chang(reynolds):
    # 3 %: published solutions differ by 2 % among themselves.
    assert drag_coefficient(reynolds) == pytest.approx(PUBLISHED_DRAG[reynolds], rel=0.03)


def test_creeping_flow_matches_stokes_between_two_circles():
    # The stream function is (a r³ + b r ln r + c r + d / r) sin θ, with no slip at r = 1, and the
    # free stream without vorticity at r = 100. 3 %: the outer rings are 30 % of their radius wide.
    far = 100
    conditions = [
        [1, 0, 1, 1],
        [3, 1, 1, -1],
        [far**3, far * math.log(far), far, 1 / far],
        [8 * far, 2 / far, 0, 0],
    ]
    a, b, _, _ = np.linalg.solve(conditions, [0, 0, far, 0])
    exact = -(8 * a + 2 * b) * np.sin(ANGLES_RAD)
    np.testing.assert_allclose(
        flow_past_circle(0).vorticity[0], exact, atol=0.03 * abs(exact).max()
    )


def test_creeping_stress_follows_the_sine_on_both_halves():
    angles = np.linspace(-7, 7, 50)
    exact = math.pi / 2 * np.abs(np.sin(angles))
    np.testing.assert_allclose(stress_pattern(0, angles), exact, atol=0.02)


def test_still_water_transfers_as_an_annulus():
    gradient = surface_gradient(reynolds=0, schmidt=1000, outer_radii=6)
    np.testing.assert_allclose(gradient, 1 / math.log(6))


@pytest.mark.parametrize(("reynolds", "schmidt"), [(1, 10_000), (4, 1000)])
def test_transfer_matches_the_thin_layer_solution(reynolds, schmidt):
    # Lighthill's formula from the wall shear, before the flow separates. 5 %: it neglects
    # curvature, which adds about 0.5 to a gradient of 7.
    shear = np.abs(flow_past_circle(reynolds).vorticity[0])
    run = cumulative_trapezoid(np.sqrt(shear), ANGLES_RAD)[-1]
    total = 1.5 / gamma(4 / 3) * (reynolds * schmidt / 2 / 9) ** (1 / 3) * run ** (2 / 3)
    gradient = surface_gradient(reynolds=reynolds, schmidt=schmidt, outer_radii=10)
    assert gradient.mean() == pytest.approx(total / math.pi, rel=0.05)
    assert gradient[-1] > 2 * gradient[0]  # the front gets more than the wake


def solve(*, uptake_per_s, half_saturation, bulk, border_cells=45.0, film_m=np.zeros_like):
    kinetics = MonodUptake(
        max_uptake_per_s=uptake_per_s,
        half_saturation_mg_l=half_saturation,
        biomass_mg_l=DENSITY,
        water_diffusivity_m2_s=DIFFUSIVITY,
    )
    around = Surroundings(border=Circle(30, 30, border_cells), bulk_mg_l=bulk, film_m=film_m)
    return solve_substrate(DISC, around, cell_m=CELL_M, kinetics=kinetics, diffusivity_ratio=RATIO)


@pytest.mark.parametrize(("border_cells", "film_m"), [(45, 0), (45, 1e-4), (125, 2e-3)])
def test_first_order_disc_matches_bessel_solution(border_cells, film_m):
    # Three resistances in series: the disc, the annulus and the film. 2 % for the pixel edge.
    rate_per_s, border_m = 0.1, border_cells * CELL_M
    thiele = RADIUS_M * math.sqrt(rate_per_s / (RATIO * DIFFUSIVITY))
    disc = i0(thiele) / (RATIO * thiele * i1(thiele))
    exact = 2 * math.pi * DIFFUSIVITY / (disc + math.log(border_m / RADIUS_M) + film_m / border_m)
    field = solve(
        uptake_per_s=rate_per_s * 1e6 / DENSITY,
        half_saturation=1e6,
        bulk=1.0,
        border_cells=border_cells,
        film_m=lambda angles: np.full_like(angles, film_m),
    )
    assert field.supply_g_m_s == pytest.approx(exact, rel=0.02)


def test_zero_order_disc_matches_the_dead_core_solution():
    # The bulk concentration that just reaches in to 0.8 of the radius. 2 % for the pixel edge.
    rate, core_m = 2.0, 0.8 * RADIUS_M
    supply = math.pi * rate * (RADIUS_M**2 - core_m**2)
    depth = RADIUS_M**2 - core_m**2 * (1 + 2 * math.log(RADIUS_M / core_m))
    layer = supply * math.log(45 * CELL_M / RADIUS_M) / (2 * math.pi * DIFFUSIVITY)
    bulk = rate * depth / (4 * RATIO * DIFFUSIVITY) + layer
    field = solve(uptake_per_s=rate / DENSITY, half_saturation=1e-3, bulk=bulk)
    assert field.supply_g_m_s == pytest.approx(supply, rel=0.02)
    assert field.uptake_mg_l_s.sum() * CELL_M**2 == pytest.approx(field.supply_g_m_s, rel=1e-3)
    assert field.lattice_mg_l[30, 30] < 1e-6


def test_the_side_with_the_thin_film_is_better_fed():
    field = solve(
        uptake_per_s=4e-5, half_saturation=1, bulk=10, film_m=lambda at: 1e-3 * (1 - np.cos(at))
    )
    assert field.lattice_mg_l[55, 30] > 1.2 * field.lattice_mg_l[5, 30]
    assert field.lattice_mg_l[30, 55] == pytest.approx(field.lattice_mg_l[30, 5])

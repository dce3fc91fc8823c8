from dataclasses import replace

import numpy as np
import pytest

from soft_sensors.models.settling import (
    CHAPTER_3,
    CHAPTER_5,
    expanded_voidage,
    hindrance,
    particle_gap_um,
    settling_properties,
    terminal_velocity_m_h,
)
from soft_sensors.water import viscosity_pa_s


def test_a_granule_of_1500_um_has_the_published_velocity_and_index():
    # van Dijk (2022), §3.3.2 and §3.4.2: 60.4 m/h and 5.79, to the digits given.
    _, fluidising_m_h, index = settling_properties(1500, 20, CHAPTER_3)
    assert terminal_velocity_m_h(1500, 20, CHAPTER_3) == pytest.approx(60.4, abs=0.05)
    assert fluidising_m_h == pytest.approx(30.2, abs=0.05)
    assert index == pytest.approx(5.79, abs=0.01)


@pytest.mark.parametrize("temperature_c", [5, 30])
def test_drag_balances_weight_at_the_terminal_velocity(temperature_c):
    diameter_m = np.array([0.3, 1.0, 4.0]) * 1e-3
    speed_m_s = terminal_velocity_m_h(1e6 * diameter_m, temperature_c, CHAPTER_3) / 3600
    reynolds = 1000 * diameter_m * speed_m_s / viscosity_pa_s(temperature_c)
    drag_n = np.pi / 8 * 22.57 * reynolds**-0.69 * 1000 * diameter_m**2 * speed_m_s**2
    assert drag_n == pytest.approx(np.pi / 6 * diameter_m**3 * 35 * 9.81, rel=1e-10)


def test_bed_expansion_follows_the_published_fit():
    # §3.3.2 fitted 29.9 m/h and 5.65; the correlations give 30.2 and 5.79.
    upflow_m_h = np.array([3.3, 8.0, 14.1])
    fitted = (upflow_m_h / 29.9) ** (1 / 5.65)
    assert expanded_voidage(1500, upflow_m_h, 20, CHAPTER_3) == pytest.approx(fitted, abs=0.006)
    assert expanded_voidage(1500, [0, 100], 20, CHAPTER_3).tolist() == [0.5, 1.0]


@pytest.mark.parametrize("margin", [CHAPTER_3.apparent_margin, CHAPTER_5.apparent_margin])
def test_hindrance_equals_the_printed_equations(margin):
    random = np.random.default_rng(0)
    for _ in range(500):
        solids = 0.5 * random.random() ** 3
        mean_um, own_um = random.uniform(100, 4000, 2)
        index = random.uniform(3, 17)
        voidage = 1 - solids
        apparent = 1 - (1 + mean_um / own_um * (solids ** (-1 / 3) - 1)) ** -3  # eq. 3.15
        felt = voidage if apparent - voidage < margin else apparent
        bed_kg_m3 = 1035 * solids + 1000 * voidage
        printed = felt ** (index - 2) * (1035 - bed_kg_m3) / 35  # eq. 3.12
        gap_um = particle_gap_um(solids, solids * mean_um)
        # The power is a series, good to about 1e-4 of the free velocity.
        assert hindrance(voidage, gap_um / own_um, index, margin) == pytest.approx(
            printed, abs=3e-4
        )


def test_flocs_settle_alike_in_chapter_5():
    size_um, fluidising_m_h, _ = settling_properties([100, 200, 300], 20, CHAPTER_5)
    assert size_um.tolist() == [210, 210, 300]
    assert fluidising_m_h[0] == fluidising_m_h[1] < fluidising_m_h[2]


@pytest.mark.parametrize("change", [{"granule_density_kg_m3": 990}, {"floc_um": float("nan")}])
def test_impossible_parameters_are_refused(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        replace(CHAPTER_3, **change)

"""The gases beside N₂ against published values, and their terms in the column against formulas."""

import numpy as np
import pytest

from soft_sensors.nitrogen import other_gases
from soft_sensors.nitrogen.column import aerate, layer_depths_m, stand
from soft_sensors.nitrogen.gas import N2_IN_AIR
from tests.soft_sensors.nitrogen.test_column import uniform

# By °C: vapour pressure in Pa (IAPWS steam tables), and in mg/L the oxygen (Standard Methods
# 4500-O) and N₂ (Hamme and Emerson 2004) of fresh water under one atmosphere of moist air.
PUBLISHED = {10: (1228.2, 11.29, 18.29), 20: (2339.3, 9.09, 15.03)}


@pytest.mark.parametrize("temperature_c", PUBLISHED)
def test_water_that_is_saturated_with_air_adds_up_to_one_atmosphere(temperature_c):
    vapour_pa, oxygen_mg_l, n2_mg_l = PUBLISHED[temperature_c]
    assert other_gases.vapour_pa(temperature_c) == pytest.approx(vapour_pa, rel=1e-3)
    oxygen_pa = other_gases.oxygen_pa(oxygen_mg_l, temperature_c)
    assert oxygen_pa == pytest.approx(0.2095 * (101_325 - vapour_pa), rel=0.01)
    left_mg_l = other_gases.without_oxygen_mg_l(101_325, oxygen_mg_l, temperature_c)
    argon_mg_l = other_gases.argon_and_co2_mg_l(np.array(0.0), temperature_c, 0.0)
    # Van Dijk's solubility of N₂, with its one temperature coefficient, is 3.6 % low at 10 °C.
    assert left_mg_l - argon_mg_l == pytest.approx(n2_mg_l, rel=0.04)


# Weiss (1974), fresh water, in mol/L/atm. Sander's rounded constants are 4.6 % low at 10 °C.
@pytest.mark.parametrize(("temperature_c", "solubility"), [(10, 0.0537), (20, 0.0391)])
def test_co2_follows_its_published_solubility(temperature_c, solubility):
    pure_mg_l = np.array(44_010 * solubility)
    assert other_gases.co2_pa(pure_mg_l, temperature_c) == pytest.approx(101_325, rel=0.05)


def test_bubbles_shrink_by_the_oxygen_that_they_give():
    # A normal cubic metre of air holds 299 g of oxygen. A third of that is 7 % of its volume.
    share = other_gases.absorbed_share(np.array([0.0, 299 / 3 * 4, 1e6]), 4.0)
    assert share[:2] == pytest.approx([0, 0.0698], abs=2e-4)
    assert share[2] < 0.2095


def test_without_mixing_each_depth_comes_to_equilibrium_with_its_enriched_bubbles():
    column, absorbed = uniform(n2=15.0), 0.1
    rates = {"kla_n2_per_h": 10.0, "dispersion_m2_s": 0.0, "absorbed_share": absorbed}
    passage = aerate(column, steps=120, step_s=60, **rates)
    risen = 1 - layer_depths_m(7.0, 32)[:, np.newaxis] / 7.0
    expected = N2_IN_AIR / (1 - absorbed * risen) * column.saturation_mg_l
    # The kernel's series leaves out the cube of the absorbed share.
    assert passage.column.n2_mg_l == pytest.approx(expected, rel=1.1 * absorbed**3)
    assert passage.n2_lost_mg_l == pytest.approx(15.0 - passage.column.n2_mg_l.mean(), abs=1e-9)


@pytest.mark.parametrize("oxygen_mg_l", [0.0, 2.0, 6.0, 30.0])
def test_oxygen_delays_denitrification_in_a_third_of_the_sludge(oxygen_mg_l):
    passage = stand(
        uniform(nitrate=5000.0),  # so that the rate is of order zero
        steps=60,
        step_s=60,
        upflow_m_h=0.0,
        denitrification_mg_g_h=0.25,
        solids_g_l=np.full(32, 8.0),
        bed_top_m=0.0,
        oxygen_mg_l=oxygen_mg_l,
    )
    # 2.86 g of oxygen takes the electrons of 1 g of nitrate-N, and goes 1 / 0.7 times as fast.
    expected_mg_l = max(0.25 * 8.0 - 0.7 * oxygen_mg_l / 2.86 / 3, 0.0)
    assert passage.column.n2_mg_l - 20.0 == pytest.approx(expected_mg_l, abs=1e-3)
    assert 5000.0 - passage.column.nitrate_mg_l == pytest.approx(expected_mg_l, abs=1e-3)

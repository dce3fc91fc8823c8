import numpy as np
import pytest

from twin.simulation.virtual_plant import PLANTS, VirtualPlant, dinitrogen, gases
from twin.simulation.virtual_plant.settings import changed

START_S = 1_760_000_400.0

LOST_MG_L = 0.01  # the sludge that degassing washes out changes the next deficit by less


def two_cycles(*settings):
    spec = changed(PLANTS["demo"], settings)
    reactor = VirtualPlant(spec, seed=3, start_s=START_S).reactors["R1"]
    reactor.run_cycle()
    reactor.run_cycle()
    return reactor.truth[0]


@pytest.fixture(scope="module")
def usual():
    return two_cycles()


def test_a_bubble_that_gives_up_oxygen_keeps_its_n2():
    # 1000 Nm³ of air hold 299 kg of oxygen. Without 30 % of it, 937.2 Nm³ hold 780.8 of N₂.
    shares = gases.bubble_n2_shares(np.array([0.3 * 299e3]), np.array([1000.0]), np.array([0, 1.0]))
    assert shares[0] == pytest.approx([0.7808, 780.8 / 937.2], abs=2e-4)


# Standard Methods 4500-O: fresh water under air at one atmosphere. Steam tables give the vapour.
@pytest.mark.parametrize(
    ("water_c", "oxygen_mg_l", "vapour_pa"), [(10, 11.29, 1228), (20, 9.09, 2339)]
)
def test_the_gases_of_water_saturated_with_air_add_up_to_one_atmosphere(
    water_c, oxygen_mg_l, vapour_pa
):
    n2_pa = dinitrogen.air_equilibrium_mg_l(water_c) / dinitrogen.solubility_mg_l_pa(water_c)
    others_pa = gases.argon_pa(n2_pa) + gases.oxygen_pa(np.array(oxygen_mg_l), water_c)
    assert dinitrogen.vapour_pa(water_c) == pytest.approx(vapour_pa, rel=0.005)
    # 200 Pa is 1 % of the oxygen. Leaving argon out would miss by 900.
    assert n2_pa + others_pa + vapour_pa == pytest.approx(101_325, abs=200)


# Under one atmosphere of CO₂, by Weiss (1974): 0.0537 and 0.0392 mol/L.
@pytest.mark.parametrize(("water_c", "mol_l"), [(10, 0.0537), (20, 0.0392)])
def test_carbon_dioxide_is_as_soluble_as_published(water_c, mol_l):
    # 5 %: one temperature coefficient. That is 50 Pa at the plants' 20 mg/L.
    assert gases.carbon_dioxide_pa(44_010 * mol_l, water_c) == pytest.approx(101_325, rel=0.05)


def test_richer_bubbles_leave_more_n2_behind(usual):
    plain = two_cycles("physics.bubble_n2_share=0.78")
    assert plain.bubble_n2_share == pytest.approx(0.78)
    assert usual.bubble_n2_share > 0.79
    assert usual.n2_after_strip_mg_l > plain.n2_after_strip_mg_l + 0.2


def test_carbon_dioxide_brings_degassing_nearer_by_its_own_pressure(usual):
    sour, water_c = two_cycles("physics.co2_mg_l=120"), usual.temperature_c
    as_n2_mg_l = gases.carbon_dioxide_pa(100, water_c) * dinitrogen.solubility_mg_l_pa(water_c)
    assert sour.min_bed_deficit_mg_l == pytest.approx(usual.min_bed_deficit_mg_l, abs=LOST_MG_L)
    lost_mg_l = usual.degassing_margin_mg_l - sour.degassing_margin_mg_l
    assert lost_mg_l == pytest.approx(as_n2_mg_l, rel=0.01)  # the next feed's temperature differs


@pytest.mark.parametrize("above_mg_l", [-0.1, 0.1])
def test_a_given_threshold_replaces_the_total_pressure(usual, above_mg_l):
    threshold_mg_l = usual.min_bed_deficit_mg_l + above_mg_l
    cycle = two_cycles(f"physics.degassing_deficit_mg_l={threshold_mg_l}")
    assert cycle.degassing_margin_mg_l == pytest.approx(-above_mg_l, abs=LOST_MG_L)
    assert cycle.degassed == (above_mg_l > 0)

import json

import pytest

from soft_sensors.models.biokinetics.experiments import Experiment, run, spin_up
from soft_sensors.models.biokinetics.outcome import RATES
from soft_sensors.models.biokinetics.stoichiometry import NH4, NO3, XA, XPAO

pytestmark = pytest.mark.slow

QUICK = {"layers": 8, "shells": 6, "step_s": 150}
TABLE_4_AMMONIUM = {50: 11.4, 150: 13.4}  # Carver (2020)


@pytest.fixture(scope="module")
def outcomes():
    return {mg_l: run(Experiment(acetate_mg_l=mg_l, days=50, **QUICK)) for mg_l in (50, 150)}


def test_the_spin_up_ends_steady_and_nitrifying():
    effluent = spin_up(QUICK["shells"]).effluent
    assert effluent[-1, NH4] <= 4  # the setpoint of §2.1.2
    assert effluent[-1] == pytest.approx(effluent[-10], rel=0.05, abs=0.1)


def test_every_rate_rises_with_acetate_as_in_table_4(outcomes):
    low, high = (outcome.rates_mg_l_h() for outcome in outcomes.values())
    assert all(high[rate] > low[rate] > 0 for rate in RATES)
    for mg_l, outcome in outcomes.items():
        ammonium = outcome.rates_mg_l_h()["ammonium_removal"]
        assert ammonium == pytest.approx(TABLE_4_AMMONIUM[mg_l], rel=0.35)


def test_small_granules_hold_the_nitrifiers_and_larger_ones_the_pao(outcomes):
    nitrifiers, pao = (outcomes[150].content_kg_m3(species) for species in (XA, XPAO))
    assert nitrifiers[0] > 2 * nitrifiers[-1]
    assert pao[2:].min() > pao[0]


def test_phosphate_removal_fades_later_with_more_acetate_and_not_with_wasting(outcomes):
    assert outcomes[50].phosphate_fades_d < outcomes[150].phosphate_fades_d
    assert (
        run(Experiment(acetate_mg_l=150, days=50, wasting=True, **QUICK)).phosphate_fades_d is None
    )


def test_an_anoxic_phase_needs_hydrolysis_to_denitrify():
    def removed(particles_mg_l):
        experiment = Experiment(particles_mg_l=particles_mg_l, anoxic_min=60, days=12, **QUICK)
        cycle = run(experiment).cycles[-1]
        return cycle.water[cycle.aeration[1], NO3] - cycle.water[-1, NO3]

    assert abs(removed(0)) < 0.5  # §5.3: "no carbon donors remaining"
    assert removed(300) > 0.5


def test_a_fermenter_converts_no_more_than_there_is():
    assert Experiment(acetate_mg_l=50).prefermented(2, 21).acetate_mg_l == 92
    assert Experiment(acetate_mg_l=50).prefermented(24, 21).acetate_mg_l == 167


def test_the_command_prints_the_rates_and_draws(cli, tmp_path):
    done = cli(
        "simulate", "nutrients", "--acetate-mg-l", 70, "--days", 1, "--json", "--out", tmp_path
    )
    result = json.loads(done.stdout)
    assert result["acetate_mg_l"] == 70
    assert all(result[rate] > 0 for rate in RATES)
    assert not result["stable"]  # a day is too short, and it says so
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"nutrients.csv", "cycle.csv", "cycle.png", "granules.png"}


def test_the_command_names_a_wrong_option(cli):
    done = cli("simulate", "nutrients", "--acetate-mg-l", "nan")
    assert done.returncode == 2
    assert "--acetate-mg-l: nan is impossible" in done.stderr
